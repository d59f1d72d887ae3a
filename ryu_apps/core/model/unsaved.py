"""The model notes here which records differ from the store, and `Storage` saves them."""

from collections.abc import Iterable
from dataclasses import field
from typing import Literal

from ryu_apps.core.model.ownership import OwnedDict, owned

Key = tuple[str, str]  # a kind of record, and a name
Kind = Literal["uav", "host", "flow", "retirement", "plan", "evidence", "airframe"]


@owned
class Unsaved:
    """This holds the keys of the changed records, oldest first."""

    keys: OwnedDict[Key, None] = field(default_factory=dict)
    urgent: OwnedDict[Key, None] = field(default_factory=dict)

    def note(self, kind: Kind, key: str, urgent: bool = False) -> None:
        """Mark a record as changed. An urgent one is saved before the change is announced."""
        self.keys[kind, key] = None
        if urgent:
            self.urgent[kind, key] = None

    def forget(self, keys: Iterable[Key]) -> None:
        """Mark these records as saved."""
        for key in keys:
            self.keys.pop(key, None)
            self.urgent.pop(key, None)
