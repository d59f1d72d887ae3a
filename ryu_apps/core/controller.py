"""The core's one entrance: events and the time go in, and outputs come out.

A *cycle* handles one batch of events or one command, and runs every task that this lets go on.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

from ryu_apps.core.loop import Loop
from ryu_apps.core.model import Activity, Flow, Multicast, Output, State
from ryu_apps.core.model import messages as m
from ryu_apps.core.parts import Parts
from ryu_apps.core.settings import Settings
from ryu_apps.core.storage import Store
from ryu_apps.core.switches.channels import Channel
from ryu_apps.core.timers import periodic_timers, repeat
from ryu_apps.planning.plan import Plan
from topologies.layout import Layout


@dataclass(slots=True)
class PlanReady:
    """The answer to a `PlanJob`: the plan, or the error that kept it from being made."""

    job: int
    plan: Plan | Exception


@dataclass(slots=True)
class Tick:
    """A call to look at the timers."""


Event = m.SwitchUp | m.SwitchEvent | PlanReady | Tick


class Controller:
    """The core. `secret` signs its probes, and the caller must hand in a `Tick` at `wake_at`."""

    def __init__(
        self, settings: Settings, layout: Layout, store: Store, secret: bytes, now: float
    ) -> None:
        self._loop = loop = Loop(now, self.on_error)
        self.state = state = State(settings, layout, loop)
        self.parts = parts = Parts(state, store, secret)
        for node in layout.nodes.values():
            state.mesh.add(node)
        for route in layout.flows:
            multicast = Multicast(route.group) if route.group else None
            activity = Activity(declared_mbit_s=route.rate_mbit_s)
            state.flows.add(Flow(route.id, route.path, multicast=multicast, activity=activity))
        parts.storage.restore()
        for hop in state.mesh.peers:
            parts.shared_ports.consider(hop.iface)
        parts.hosts.declared_flows.index_unbound()
        state.recovery.begin(settings.recovery_s * parts.control.limits.recovery_factor)
        for retirement in list(state.retirements.open):
            parts.lifecycle.start(retirement)
        for period_s, job in periodic_timers(state, parts):
            loop.spawn(repeat(loop, period_s, job))

    @property
    def wake_at(self) -> float:
        """Return the time of the next timer."""
        return self._loop.next_timer

    def handle(self, events: Sequence[Event], now: float) -> list[Output]:
        """Run one cycle for events that came together, and return its outputs."""
        with self.cycle(now):
            for event in events:
                self._on_event(event)
                self._loop.run_ready()
        return self.take_outputs()

    @contextmanager
    def cycle(self, now: float) -> Iterator[None]:
        """Run one cycle around the commands in a `with` block. `take_outputs` must follow."""
        loop = self._loop
        parts = self.parts
        loop.advance_to(now)
        try:
            yield
        finally:
            is_busy = True
            while is_busy:
                loop.run_ready()
                is_busy = loop.run_conditions()
                with loop.containing("the end of a cycle", self.state):
                    parts.executor.send_queued()
                    parts.markers.send_due()
                is_busy |= loop.run_ready()
            with loop.containing("the saving of state"):
                parts.storage.save_urgent()

    def take_outputs(self) -> list[Output]:
        """Return all that the core has given out since the last call, and has airtime for."""
        outputs = self.state.outbox.take()
        with self._loop.containing("the budget of airtime"):
            return self.parts.budget.let_through(outputs)
        # Messages that were waiting may be lost, and a later barrier would seem to confirm them.
        channels = self.parts.channels.by_conn.values()
        in_band = (one.conn for one in channels if self.parts.control.is_in_band(one.uav))
        return [*map(m.Disconnect, in_band), *outputs]

    def on_error(self, error: Exception, what: str, subject: object = None) -> None:
        """Report an internal error, from the core or from the code around it."""
        self.parts.errors.on_error(error, what, subject)

    def _on_event(self, event: Event) -> None:
        parts = self.parts
        what = f"the handling of {type(event).__name__}"
        if isinstance(event, Tick):
            self._loop.fire_timers()
        elif isinstance(event, PlanReady):
            with self._loop.containing("the making of a plan"):
                parts.lifecycle.on_plan(event.job, event.plan)
        elif isinstance(event, m.SwitchUp):
            with parts.channels.hanging_up_on_error(event.conn, what):
                parts.switch_events.on_switch_up(event)
        elif channel := parts.channels.by_conn.get(event.conn):
            if isinstance(event, m.PacketIn):  # a host must not be able to close the channel
                with self._loop.containing(what, channel.uav):
                    parts.packet_ins.on_packet(channel, event)
            else:
                with parts.channels.hanging_up_on_error(event.conn, what):
                    self._on_switch_event(channel, event)

    def _on_switch_event(self, channel: Channel, event: m.SwitchEvent) -> None:
        parts = self.parts
        if isinstance(event, m.BarrierReply):
            parts.channels.on_barrier(channel, event.xid)
        elif isinstance(event, m.ErrorReply):
            parts.channels.on_error(channel, event)
        elif isinstance(event, m.Reply):
            parts.channels.on_reply(channel, event)
        elif isinstance(event, m.WatchReport):
            parts.watches.on_report(event)
        elif isinstance(event, m.PortChanged):
            parts.switch_events.on_port_changed(channel.uav, event)
        elif isinstance(event, m.SlotChanged):
            parts.heartbeats.on_slot_changed(channel.uav, event)
        else:
            parts.switch_events.on_switch_down(channel, "disconnected")
