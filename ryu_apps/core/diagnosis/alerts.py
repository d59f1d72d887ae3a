"""Alerts: what is wrong now. Each is raised once, and clears by itself."""

import logging
from typing import NamedTuple

from ryu_apps.core.diagnosis.findings import KINDS, Finding, Findings
from ryu_apps.core.model import State
from ryu_apps.core.model.outbox import Notice

MOST_EVENTS = 50  # of each kind, in one update
WHILE_JOINING = ("split", "channel_lost")  # faults that cannot be told from a slow start at first


class Alert(NamedTuple):
    """A finding that has lasted."""

    finding: Finding
    since: float


class Alerts:
    """The alerts that are raised, causes first."""

    def __init__(self, state: State, findings: Findings) -> None:
        self._state = state
        self._findings = findings
        self._seen: dict[tuple[str, str], Alert] = {}
        self.raised: list[Alert] = []
        self.is_complete = False  # or else a fault may exist that has no alert yet

    def update(self) -> None:
        """Look for faults, and raise an event for each alert that has come or gone."""
        now = self._state.now
        earlier = self._seen
        self._seen = {
            one[:2]: Alert(one, earlier[one[:2]].since if one[:2] in earlier else now)
            for one in self._findings
        }
        was_raised = {alert.finding[:2]: alert for alert in self.raised}
        raised = {
            key: alert
            for key, alert in self._seen.items()
            if key in was_raised or now >= alert.since + alert.finding.after_s
        }
        self.raised = sorted(raised.values(), key=lambda alert: KINDS.index(alert.finding.kind))
        suspected = {kind for kind, _ in self._seen.keys() - raised.keys()}
        self.is_complete = not self._state.recovery.is_on and suspected.isdisjoint(WHILE_JOINING)
        new = [alert for alert in self.raised if alert.finding[:2] not in was_raised]
        gone = [alert for key, alert in was_raised.items() if key not in raised]
        for alerts, event, word, level in (
            (new, "alert", "Alert", logging.WARNING),
            (gone, "alert_cleared", "Cleared", logging.INFO),
        ):
            for one, _ in alerts[:MOST_EVENTS]:
                about = {"alert": one.kind, "subject": one.subject, "uavs": list(one.uavs)}
                self._state.outbox.send(Notice(event, f"{word}: {one.text}", about, level))
