"""The health of a hop: its states, and the one table of their transitions.

A hop is *settled* while it is sound, fading or flapping. Flows leave the last two, if they can. It
is *in doubt* while it may be dead. Routing then treats it as it did before, and what would change
its settled state takes effect when the doubt ends. A link that is found dead leaves the mesh.

`links/health.py` decides when a link is weak or unsteady, with hysteresis and damping.
"""

from enum import Enum, auto
from typing import NamedTuple


class Health(Enum):
    """The states of a hop."""

    SOUND = "sound"
    FADING = "fading"  # its signal is about to be too weak
    FLAPPING = "flapping"  # it has failed again and again
    SUSPECT = "suspect"  # a liveness test runs
    SILENT = "silent"  # markers have failed to cross it


class Sign(Enum):
    """What has been observed of a hop."""

    WEAK = auto()
    STRONG = auto()
    UNSTEADY = auto()
    STEADY = auto()
    TEST_BEGAN = auto()
    TEST_ENDED = auto()
    UNANSWERED = auto()
    ANSWERED = auto()


AS_BEFORE = None  # the hop returns to its settled state
TRANSITIONS: dict[Health, dict[Sign, Health | None]] = {
    Health.SOUND: {
        Sign.WEAK: Health.FADING,
        Sign.UNSTEADY: Health.FLAPPING,
        Sign.TEST_BEGAN: Health.SUSPECT,
        Sign.UNANSWERED: Health.SILENT,
    },
    Health.FADING: {
        Sign.STRONG: Health.SOUND,
        Sign.UNSTEADY: Health.FLAPPING,
        Sign.TEST_BEGAN: Health.SUSPECT,
        Sign.UNANSWERED: Health.SILENT,
    },
    Health.FLAPPING: {
        Sign.STEADY: Health.SOUND,
        Sign.TEST_BEGAN: Health.SUSPECT,
        Sign.UNANSWERED: Health.SILENT,
    },
    Health.SUSPECT: {
        Sign.TEST_ENDED: AS_BEFORE,
        Sign.UNANSWERED: Health.SILENT,
    },
    Health.SILENT: {
        Sign.ANSWERED: AS_BEFORE,
    },
}
IN_DOUBT = frozenset({Health.SUSPECT, Health.SILENT})


class HopHealth(NamedTuple):
    """A hop's state, and the settled state to which a doubt would return."""

    state: Health = Health.SOUND
    settled: Health = Health.SOUND

    def after(self, sign: Sign) -> "HopHealth":
        """Return the health that follows from this sign."""
        settled = TRANSITIONS[self.settled].get(sign) or self.settled
        if settled in IN_DOUBT:
            settled = self.settled
        state = TRANSITIONS[self.state].get(sign, self.state) or settled
        return HopHealth(state, settled)
