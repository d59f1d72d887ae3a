"""The proof that flows have left their old paths for new ones. `window.py` has the argument.

A check has three outcomes: it returns, or it raises one of the two errors below.
"""


class UnprovedError(Exception):
    """A claim that is not proved. The text tells people why."""


class RefutedError(UnprovedError):
    """Readings that contradict the claim."""


class UnknownError(UnprovedError):
    """A reading that is missing, or for which it is too early."""
