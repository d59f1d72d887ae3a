"""Drives the core: gives it events and the time, and carries out what it returns."""

import math
import secrets
from collections.abc import Callable
from functools import partial
from pathlib import Path
from time import monotonic, time
from typing import Any, TypeVar

import eventlet
import eventlet.event

from ryu_apps.core.controller import Controller, Event, PlanReady, Tick
from ryu_apps.core.link_list import LinkList
from ryu_apps.core.state import switch_messages as m
from ryu_apps.core.state.outbox import Measure, Notice, Output, PlanJob
from ryu_apps.core.state.records import StorageError
from ryu_apps.core.state.refusal import Refusal
from ryu_apps.core.state.request_bodies import RetireRequest
from ryu_apps.core.state.settings import Settings
from ryu_apps.planning.plan import Plan
from ryu_apps.runtime.journal import Journal
from ryu_apps.runtime.metrics import Metrics
from ryu_apps.runtime.pace import Pace
from ryu_apps.runtime.planners import Planners
from ryu_apps.runtime.store import FILE_NAME, NoStore, SqliteStore, damaged
from ryu_apps.runtime.stored_dpids import as_stored
from topologies.fields import InputError
from topologies.layout import lay_out, load_layout
from topologies.scenario import Scenario

T = TypeVar("T")
Work = Callable[[], None]
LONGEST_RUN_S = 0.002  # without letting the sockets have their turn
MOST_PREVIEWS = 16


class Driver:
    """`post` puts work on the app's event queue, which is the only way into the core."""

    def __init__(
        self,
        settings: Settings,
        post: Callable[[Work], None],
        send: Callable[[m.ToSwitch | m.Disconnect], None],
    ) -> None:
        self.settings, self._post, self._send = settings, post, send
        self._epoch = time() - monotonic()  # steady within a run, and comparable across runs
        layout = load_layout(settings.scenario) if settings.scenario else lay_out(Scenario(uavs=[]))
        store = SqliteStore(settings.state_dir) if settings.state_dir else NoStore()
        try:
            if settings.scenario and settings.state_dir:
                layout = as_stored(layout, settings.scenario, store)
            self.core = Controller(settings, layout, store, secrets.token_bytes(32), self._now())
        except StorageError as error:
            raise InputError(damaged((settings.state_dir or Path()) / FILE_NAME, error)) from None
        self.journal, self.metrics = Journal(), Metrics(self.core)
        self.link_list = LinkList(self.core)
        self._pace = Pace(self.core.channels.speeds.add_message_ms)
        self._previews: dict[int, Any] = {}
        self._timer: Any = None
        self._timer_at, self._yielded_at = math.inf, 0.0

    def start(self) -> None:
        self._planners = Planners(self._post, self._on_plan)
        self._post(self._tick)

    def stop(self) -> None:
        self.core.records.flush()
        self._planners.stop()

    @property
    def is_starting(self) -> bool:
        return self._planners.is_starting

    def _now(self) -> float:
        return self._epoch + monotonic()

    def feed(self, *events: Event) -> None:
        """Only from the event queue."""
        try:
            self._carry_out(self.core.handle(events, self._now()))
        finally:
            self._arm()
        if monotonic() - self._yielded_at > LONGEST_RUN_S:
            eventlet.sleep(0)
            self._yielded_at = monotonic()

    def call(self, command: Callable[[], T]) -> T:
        """Run a command in the core's turn, and wait for its result."""
        done, arrival = eventlet.event.Event(), self._now()

        def work() -> None:
            try:
                with self.core.turn(arrival):
                    result = command()
            except Exception as error:
                done.send_exception(error)
            else:
                done.send(result)
            self._carry_out(self.core.take_outputs())
            eventlet.sleep(0)  # so that its messages are written before the next turn
            self._arm()

        self._post(work)
        answer: T = done.wait()
        return answer

    def preview(self, request: RetireRequest) -> Plan:
        ready = eventlet.event.Event()

        def ask() -> None:
            if len(self._previews) >= MOST_PREVIEWS:
                raise Refusal(429, f"{MOST_PREVIEWS} dry runs are in the queue; try again")
            self._previews[self.core.commands.preview(request)] = ready

        self.call(ask)
        plan: Plan = ready.wait()
        return plan

    def _on_plan(self, event: PlanReady) -> None:
        self.feed(event)
        self.journal.wake()
        if waiter := self._previews.pop(event.job, None):
            waiter.send(event.plan)

    def _tick(self) -> None:
        self._timer_at = math.inf
        self.feed(Tick())

    def _arm(self) -> None:
        wake_at = self.core.wake_at
        if wake_at < self._timer_at:
            if self._timer is not None:
                self._timer.cancel()
            self._timer_at = wake_at
            self._timer = eventlet.spawn_after(
                wake_at - self._now(), partial(self._post, self._tick)
            )

    def _carry_out(self, outputs: list[Output]) -> None:
        for output in outputs:
            if isinstance(output, Measure):
                self.metrics.record(output)
            elif isinstance(output, Notice):
                self.journal.add(output)
            elif isinstance(output, PlanJob):
                self._planners.submit(output)
            elif isinstance(output, m.RuleMod):
                self.metrics.flow_mods[output.kind] += 1
                self._pace.count(is_rule=True)
                self._send(output)
            else:
                self._pace.count(is_rule=False)
                self._send(output)
        self._pace.end_turn()
