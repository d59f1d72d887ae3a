"""Which records differ from the store. Owners note their own changes; `Records` saves them."""

from collections.abc import Iterable
from typing import Literal

Kind = Literal["uav", "host", "flow", "retirement", "plan", "evidence"]


class Unsaved:
    def __init__(self) -> None:
        self.keys: dict[tuple[str, str], None] = {}
        self.is_pressing = False  # the outbox may hold news that a restart must not contradict

    def note(self, kind: Kind, key: str, pressing: bool = False) -> None:
        self.keys[kind, key] = None
        self.is_pressing = self.is_pressing or pressing

    def forget(self, keys: Iterable[tuple[str, str]]) -> None:
        for key in keys:
            self.keys.pop(key, None)

    def ease(self) -> None:
        self.is_pressing = False
