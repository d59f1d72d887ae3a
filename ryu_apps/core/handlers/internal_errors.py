"""Internal errors: exceptions that our own code did not expect.

The error ends only the event or the task that raised it. It is counted, logged with its traceback
and raised as an event, and it degrades health. What it may have left half done is not trusted: a
UAV whose evidence it touches stays cordoned, and its retirement fails.
"""

import logging
import math
import traceback
from collections.abc import Set

from ryu_apps.core.loop import ReportedError
from ryu_apps.core.model import Flow, Retirement, State, Uav
from ryu_apps.core.retirement.departures import Departures
from ryu_apps.core.retirement.lifecycle import Lifecycle

DEGRADED_S = 300.0  # after the latest error


class InternalErrors:
    """The report of each error, and the end of the work that it touches."""

    def __init__(self, state: State, lifecycle: Lifecycle, departures: Departures) -> None:
        self._state = state
        self._lifecycle = lifecycle
        self._departures = departures
        self._latest = -math.inf, ""

    @property
    def recent(self) -> str | None:
        """Return the latest error, for as long as it degrades health."""
        at, text = self._latest
        return text if self._state.now - at < DEGRADED_S else None

    def on_error(self, error: Exception, what: str, subject: object) -> None:
        """Handle an error in this piece of work, whose subject is as `Loop.spawn` describes."""
        if not isinstance(error, ReportedError):
            text = f"Internal error in {what}: {error!r}"
            self._latest = self._state.now, text
            trace = "".join(traceback.format_exception(error))
            self._state.outbox.warn("internal_error", text, logging.ERROR, traceback=trace)
        if subject is not None:
            with self._state.loop.containing("the handling of an error"):
                self._stop(subject, self._latest[1].replace("Internal", "internal", 1))

    def _stop(self, subject: object, reason: str) -> None:
        if isinstance(subject, Retirement):
            self._lifecycle.fail(subject, reason)
        elif isinstance(subject, Flow):
            self._state.flows.stop_after_error(subject, reason)
            self._give_up({*subject.holds, *subject.rules}, reason)
        elif isinstance(subject, Uav):
            self._give_up(self._depending_on(subject.id), reason)
        elif isinstance(subject, State):
            self._give_up(self._state.mesh.uavs.keys(), reason)

    def _depending_on(self, name: str) -> set[str]:
        """Return a UAV, the one that it replaces, and all UAVs that share a flow with it."""
        flows = self._state.flows
        replaced = {uav for uav, spare in self._state.mesh.replacements.items() if spare == name}
        sharing = (
            {*flow.holds, *flow.rules} for flow in {*flows.with_rule_on[name], *flows.holders[name]}
        )
        return replaced.union([name], *sharing)

    def _give_up(self, uavs: Set[str], reason: str) -> None:
        for name in sorted(uavs & self._state.retirements.departures.keys()):
            self._departures.give_up(name, reason)
