"""Phrases that several sentences share."""

from collections.abc import Iterable

from ryu_apps.core.model.messages import ForeignRule

MOST_NAMED = 5


def clock(time_s: float) -> str:
    """Return the time of day."""
    minutes, seconds = divmod(int(time_s) % 86_400, 60)
    return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02} UTC"


def listed(names: Iterable[str]) -> str:
    """Join the first few names, and count the others."""
    names = list(names)
    more = f" and {len(names) - MOST_NAMED} more" if len(names) > MOST_NAMED else ""
    return ", ".join(names[:MOST_NAMED]) + more


def foreign(uav: str, rule: ForeignRule) -> str:
    """Name a foreign rule by its switch, its priority and its match."""
    return f"a rule on {uav} that is not ours ({rule.name})"
