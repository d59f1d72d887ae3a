"""The driver, which gives the core its events and the time, and carries out its outputs."""

import math
import secrets
from collections.abc import Callable, Coroutine, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import eventlet
import eventlet.event

from ryu_apps.core.controller import Controller, Event, PlanReady, Tick
from ryu_apps.core.model import Measure, Output, PlanJob, Refusal, RetireRequest
from ryu_apps.core.model import messages as m
from ryu_apps.core.model.outbox import Notice
from ryu_apps.core.settings import Settings
from ryu_apps.core.storage import StorageError
from ryu_apps.planning.plan import Plan
from ryu_apps.runtime.clock import Clock
from ryu_apps.runtime.journal import Journal
from ryu_apps.runtime.metrics import Metrics
from ryu_apps.runtime.planners import Planners
from ryu_apps.runtime.store import FILE_NAME, NoStore, SqliteStore, damaged
from ryu_apps.runtime.stored_dpids import as_stored
from topologies.fields import InputError
from topologies.layout import lay_out, load_layout
from topologies.scenario import Scenario

T = TypeVar("T")
Work = Callable[[], None]
MOST_PREVIEWS = 16


class Driver:
    """The core's driver. `post` puts work on the event queue, the only way into the core."""

    def __init__(
        self,
        settings: Settings,
        post: Callable[[Work], None],
        send: Callable[[m.ToSwitch | m.Disconnect], None],
    ) -> None:
        self.settings = settings
        self._post = post
        self._send = send
        layout = load_layout(settings.scenario) if settings.scenario else lay_out(Scenario(uavs=[]))
        store = SqliteStore(settings.state_dir) if settings.state_dir else NoStore()
        try:
            if settings.scenario and settings.state_dir:
                layout = as_stored(layout, settings.scenario, store)
            self._clock = Clock(store)
            self.core = Controller(settings, layout, store, secrets.token_bytes(32), self._now())
        except StorageError as error:
            raise InputError(damaged((settings.state_dir or Path()) / FILE_NAME, error)) from None
        self.journal = Journal(settings.state_dir)
        self.metrics = Metrics(self.core)
        self._previews: dict[int, Any] = {}
        self._events: list[Event] = []
        self._timer: Any = None
        self._timer_at = math.inf

    def start(self) -> None:
        """Start the solver processes and the core's timers."""
        self._planners = Planners(self._on_plan)
        self._tick()

    def stop(self) -> None:
        """Save the state, and stop the solver processes."""
        self.core.parts.storage.save_all()
        self._planners.stop()

    @property
    def is_starting(self) -> bool:
        """Say whether the solvers are still being loaded."""
        return self._planners.is_starting

    def _now(self) -> float:
        return self._clock.now()

    def feed(self, event: Event) -> None:
        """Give the core an event. Those that are queued together share one cycle."""
        self._events.append(event)
        if len(self._events) == 1:  # the queue's own reader must not wait for room in the queue
            eventlet.spawn_n(self._post, self._run_cycle)

    def _run_cycle(self) -> None:
        events = self._events
        self._events = []
        self._carry_out(self.core.handle(events, self._now()))
        if any(isinstance(event, PlanReady) for event in events):
            self.journal.wake()  # a request may be waiting for that plan
        eventlet.sleep(0)  # so that the sockets are read and written before the next cycle

    def call(self, command: Callable[[], T]) -> T:
        """Run a command in a cycle of its own. Return its result, or raise its own error."""
        done = eventlet.event.Event()
        arrival = self._now()

        def work() -> None:
            with self.core.cycle(arrival):
                try:
                    done.send(command())
                except Exception as error:
                    done.send_exception(error)
            self._carry_out(self.core.take_outputs())

        self._post(work)
        answer: T = done.wait()
        return answer

    def call_and_wait(self, begin: Callable[[], Coroutine[Any, Any, T]]) -> T:
        """Run a task in the core, and return its result."""
        done = eventlet.event.Event()

        async def run(work: Coroutine[Any, Any, T]) -> None:
            try:
                done.send(await work)
            except Exception as error:
                done.send_exception(error)

        self.call(lambda: self.core.state.loop.spawn(run(begin())))
        answer: T = done.wait()
        return answer

    def report(self, error: Exception, what: str) -> None:
        """Report an internal error of the code around the core. Any green thread may call this."""
        eventlet.spawn_n(self.call, partial(self.core.on_error, error, what))

    @contextmanager
    def containing(self, what: str) -> Iterator[None]:
        """Report an error in a `with` block, and go on after the block."""
        try:
            yield
        except Exception as error:
            self.report(error, what)

    def preview(self, request: RetireRequest) -> Plan:
        """Return the plan of a dry run."""
        ready = eventlet.event.Event()

        def ask() -> None:
            if len(self._previews) >= MOST_PREVIEWS:
                raise Refusal(429, f"{MOST_PREVIEWS} dry runs are in the queue; try again")
            self._previews[self.core.parts.commands.preview(request)] = ready

        self.call(ask)
        plan: Plan | Exception = ready.wait()
        if isinstance(plan, Exception):
            raise Refusal(500, f"an internal error kept the plan from being made: {plan!r}")
        return plan

    def _on_plan(self, event: PlanReady) -> None:
        self.feed(event)
        if waiter := self._previews.pop(event.job, None):
            waiter.send(event.plan)

    def _tick(self) -> None:
        self._timer_at = math.inf
        self._clock.follow()
        self.core.state.loop.unix_offset_s = self._clock.unix_offset_s
        self.feed(Tick())

    def _arm(self) -> None:
        wake_at = self.core.wake_at
        if wake_at < self._timer_at:
            if self._timer is not None:
                self._timer.cancel()
            self._timer_at = wake_at
            self._timer = eventlet.spawn_after(wake_at - self._now(), self._tick)

    def _carry_out(self, outputs: list[Output]) -> None:
        self._arm()
        for output in outputs:
            try:
                self._put_out(output)
            except Exception as error:
                self.report(error, f"the output of {type(output).__name__}")
                if isinstance(output, m.ToSwitch):  # or the next barrier would seem to confirm it
                    self._send(m.Disconnect(output.conn))

    def _put_out(self, output: Output) -> None:
        if isinstance(output, Measure):
            self.metrics.record(output)
        elif isinstance(output, Notice):
            self.journal.add(output)
        elif isinstance(output, PlanJob):
            self._planners.submit(output)
        else:
            self._send(output)
            if isinstance(output, m.RuleMod):
                self.metrics.flow_mods[output.kind] += 1
