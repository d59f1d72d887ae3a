"""Which records differ from the store. Owners note their own changes; `Records` saves them."""

from collections.abc import Iterable
from typing import Literal

Key = tuple[str, str]  # a kind, and a name
Kind = Literal["uav", "host", "flow", "retirement", "plan", "evidence", "airframe"]


class Unsaved:
    def __init__(self) -> None:
        self.keys: dict[Key, None] = {}
        self.pressing: dict[
            Key, None
        ] = {}  # the outbox has news that a restart must not contradict

    def note(self, kind: Kind, key: str, pressing: bool = False) -> None:
        self.keys[kind, key] = None
        if pressing:
            self.pressing[kind, key] = None

    def forget(self, keys: Iterable[Key]) -> None:
        for key in keys:
            self.keys.pop(key, None)
            self.pressing.pop(key, None)
