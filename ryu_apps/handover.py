"""The Ryu app. Run it as `ryu-manager ryu_apps.handover`."""

import gc
import logging
import os
import resource
import signal
from collections.abc import Callable
from functools import partial
from itertools import count
from typing import Any

import eventlet

from ryu_apps.api.server import ApiServer
from ryu_apps.core import packets
from ryu_apps.core.model import messages as m
from ryu_apps.core.settings import Settings
from ryu_apps.openflow import decoding, framework, rules
from ryu_apps.openflow.connection import Connection
from ryu_apps.openflow.listener import OpenFlowListener
from ryu_apps.runtime.driver import Driver, Work
from topologies.fields import InputError

App: Any = framework.app_base()
Event: Any = framework.load("controller.event").EventBase
handler = framework.load("controller.handler")
ofp_event = framework.load("controller.ofp_event")
QUEUED_EVENTS = 20_000
CLOSING_S = 3
log = logging.getLogger("handover")


class _WorkEvent(Event):  # type: ignore[misc]
    def __init__(self, work: Work) -> None:
        super().__init__()
        self.work = work


class Handover(App):  # type: ignore[misc]
    """The app passes the framework's events to the driver, and its messages to the switches."""

    OFP_VERSIONS = (rules.ofp.OFP_VERSION,)

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        framework.stamp_log_lines()  # for Ryu's own launcher, which has not done so
        self._connections: dict[int, Connection] = {}
        self._numbers: dict[Any, int] = {}
        self._next_number = count(1)
        framework.on_unreadable_message(
            lambda *what: self._post(partial(self._on_unreadable, *what))
        )
        framework.deepen_queue(self, QUEUED_EVENTS)
        self.register_handler(_WorkEvent, self._do_work)
        framework.replace_listener(OpenFlowListener)
        try:
            settings = Settings.from_environment(os.environ)
            self._driver = Driver(settings, self._post, self._send)
            self._services: list[Any] = [
                ApiServer(self._driver, *framework.api_address(), framework.take_over_web_apps())
            ]
            if settings.mavlink:
                self._services.append(_mavlink_station(self._driver, settings.mavlink))
        except InputError as error:
            log.error("%s", error)
            raise SystemExit(2) from None
        if not settings.state_dir:
            log.info("UAV_STATE_DIR is not set, so a restart forgets retirements and cordons")

    def start(self) -> None:
        """Start the core, the REST API and the MAVLink station."""
        super().start()
        _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
        gc.freeze()
        # A collection stalls every switch, so keep the young ones small and the full ones rare.
        gc.set_threshold(5000, 0, 10_000)
        framework.keep_from_other_apps(self, _is_our_own_packet)
        _stop_on_signals(self.close)
        self._driver.start()
        for service in self._services:
            service.start()

    def close(self) -> None:
        """Save the state, and stop the solver processes."""
        self._driver.stop()

    def _post(self, work: Work) -> None:
        self.send_event(self.name, _WorkEvent(work))

    def _do_work(self, event: _WorkEvent) -> None:
        with self._driver.containing("the event queue"):
            event.work()

    def _send(self, message: m.ToSwitch | m.Disconnect) -> None:
        connection = self._connections.get(message.conn)
        if connection and isinstance(message, m.Disconnect):
            connection.close()
        elif connection and not isinstance(message, m.Disconnect):
            connection.send(message)

    @handler.set_ev_cls(  # type: ignore[untyped-decorator]
        ofp_event.EventOFPStateChange, [handler.MAIN_DISPATCHER, handler.DEAD_DISPATCHER]
    )
    def _on_state(self, event: Any) -> None:
        with self._driver.containing("the handling of a connection"):
            self._change_state(event.datapath, event.state == handler.MAIN_DISPATCHER)

    def _change_state(self, datapath: Any, is_up: bool) -> None:
        if is_up:
            conn = self._numbers[datapath] = next(self._next_number)
            self._connections[conn] = Connection(datapath)
            self._driver.feed(decoding.switch_up(conn, datapath.id, datapath.ports.values()))
        elif conn := self._numbers.pop(datapath, 0):
            self._connections.pop(conn).close()
            self._driver.feed(m.SwitchDown(conn))

    @handler.set_ev_cls(  # type: ignore[untyped-decorator]
        [
            ofp_event.EventOFPAggregateStatsReply,
            ofp_event.EventOFPBarrierReply,
            ofp_event.EventOFPPacketIn,
            ofp_event.EventOFPErrorMsg,
            ofp_event.EventOFPFlowStatsReply,
            ofp_event.EventOFPMeterStatsReply,
            ofp_event.EventOFPPortStatsReply,
            ofp_event.EventOFPPortStatus,
        ],
        handler.MAIN_DISPATCHER,
    )
    def _on_message(self, event: Any) -> None:
        conn = self._numbers.get(event.msg.datapath)
        if conn and (decoded := decoding.decode(conn, event.msg)):
            self._driver.feed(decoded)

    def _on_unreadable(self, datapath: Any, xid: int) -> None:
        if conn := self._numbers.get(datapath):
            self._driver.feed(m.ErrorReply(conn, xid, decoding.UNREADABLE))


def _is_our_own_packet(event: Any) -> bool:
    """Say whether another app must not see this event, lest it flood a probe."""
    return isinstance(event, ofp_event.EventOFPPacketIn) and packets.is_our_own(
        bytes(event.msg.data)
    )


def _stop_on_signals(close: Callable[[], None]) -> None:
    """Pass signals to the main loop, for the framework swallows those that hit a handler."""
    main = eventlet.getcurrent()
    earlier = count()

    def leave() -> None:
        try:
            close()
        finally:
            os._exit(0)

    def stop(*_: object) -> None:
        if next(earlier):  # a second signal may even interrupt this handler
            eventlet.spawn_n(leave)
            return
        eventlet.spawn_after(CLOSING_S, leave)  # ryu.topology.switches never ends its own closing
        eventlet.spawn_n(eventlet.kill, main, KeyboardInterrupt)

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, stop)


def _mavlink_station(driver: Driver, address: str) -> Any:
    try:
        from ryu_apps.mavlink.station import Station
    except ModuleNotFoundError:
        raise InputError("UAV_MAVLINK needs pymavlink: run `pip install pymavlink`") from None
    return Station(driver, address)
