"""The printing of alerts and events."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from typing import Any

import click

SHOWN_ALERTS = 20


def _time(unix_s: float) -> str:
    return datetime.fromtimestamp(unix_s).isoformat(" ", "milliseconds")


def print_alerts(alerts: Sequence[Mapping[str, Any]]) -> None:
    """Print the first alerts, each on one line."""
    for alert in alerts[:SHOWN_ALERTS]:
        click.echo(f"ALERT since {_time(alert['since'])[:-4]}: {alert['text']}")
    if len(alerts) > SHOWN_ALERTS:
        click.echo(f"{len(alerts) - SHOWN_ALERTS} more alerts; --json lists them all")


def print_events(events: Iterable[Mapping[str, Any]]) -> None:
    """Print each event on one line, with its local time and its level."""
    for event in events:
        click.echo(f"{_time(event['time'])} {event['level'].upper():7} {event['text']}")
