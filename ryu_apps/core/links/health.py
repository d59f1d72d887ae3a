"""The decision that a link is weak or unsteady. The model has the states that follow from it.

Each threshold has a lower one for the way back, so that a link near it does not change without end.
Failures are damped as BGP damps a route (RFC 2439): each adds to a count that decays.
"""

import math
from typing import Literal, NamedTuple

from ryu_apps.core.links.estimates import Range
from ryu_apps.core.model import Sign, State
from ryu_apps.planning.routing import link_key

Link = tuple[str, str]
Source = Literal["positions", "beacons"]

RECOVERY_DB = 1.0  # above the fade margin, before a link counts as strong again
WEAK_LOSS = 0.25
STRONG_LOSS = 0.15

HALF_LIFE_S = 60.0
UNSTEADY_FAILURES = 2.0  # so that it takes a third one
STEADY_FAILURES = 1.0
MOST_FAILURES = 4.0  # so that two minutes without one are always enough
FORGOTTEN_FAILURES = 0.02


class _Failures(NamedTuple):
    number: float = 0.0
    at: float = 0.0


class LinkHealth:
    """The evidence about each link. Its failures outlast the link itself."""

    def __init__(self, state: State) -> None:
        self._state = state
        self._mesh = state.mesh
        self._weak: dict[Link, set[Source]] = {}
        self._failures: dict[Link, _Failures] = {}
        self.unsteady: set[Link] = set()

    def rate_snr(self, link: Link, snr_db: float | None) -> None:
        """Judge a link by the signal that its UAVs' positions give."""
        state = self._state
        limit_db = state.scenario.radio.snr_threshold_db + state.settings.fade_margin_db
        if "positions" in self._weak.get(link, ()):
            limit_db += RECOVERY_DB
        self._set_weak(link, "positions", snr_db is not None and snr_db < limit_db)

    def is_weak_by(self, recent: Range, usual: float) -> bool:
        """Say whether a link loses many beacons, and surely more than it used to."""
        return recent.likely >= WEAK_LOSS and recent.least > usual

    def rate_beacons(self, link: Link, recent: Range, usual: float) -> None:
        """Judge a link by the loss of its beacons that collisions do not explain."""
        if self.is_weak_by(recent, usual):
            self._set_weak(link, "beacons", True)
        elif recent.likely < max(STRONG_LOSS, usual):
            self._set_weak(link, "beacons", False)

    def _set_weak(self, link: Link, source: Source, is_weak: bool) -> None:
        sources = self._weak.setdefault(link, set())
        if is_weak:
            sources.add(source)
        else:
            sources.discard(source)
        self._tell(link)

    def on_failure(self, a: str, b: str) -> None:
        """Count one interruption of a link."""
        link = link_key(a, b)
        number = min(self._recent_failures(link) + 1, MOST_FAILURES)
        self._failures[link] = _Failures(number, self._state.now)
        if number > UNSTEADY_FAILURES:
            self.unsteady.add(link)
            self._tell(link)

    def on_found(self, link: Link) -> None:
        """Give a link that has come up the health that its past earns it."""
        self._weak.pop(link, None)
        self._tell(link)

    def update(self) -> None:
        """Take back the links that have been steady for long enough."""
        for link in list(self._failures):
            number = self._recent_failures(link)
            if link in self.unsteady and number < STEADY_FAILURES:
                self.unsteady.remove(link)
                self._tell(link)
            elif number < FORGOTTEN_FAILURES:
                del self._failures[link]

    def _recent_failures(self, link: Link) -> float:
        failures = self._failures.get(link, _Failures())
        return failures.number * math.pow(0.5, (self._state.now - failures.at) / HALF_LIFE_S)

    def _tell(self, link: Link) -> None:
        steadiness = Sign.UNSTEADY if link in self.unsteady else Sign.STEADY
        strength = Sign.WEAK if self._weak.get(link) else Sign.STRONG
        for hop in self._mesh.hops_of(link):
            self._mesh.observe(hop, steadiness)
            self._mesh.observe(hop, strength)
