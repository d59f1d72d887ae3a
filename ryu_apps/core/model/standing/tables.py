"""The standing rules that each switch has, and those that are on their way to it."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import field

from ryu_apps.core.loop import Loop
from ryu_apps.core.model.standing.rules import (
    FIXED_RULES,
    ROOT,
    Base,
    Branch,
    Counted,
    Inlet,
    Key,
    Mode,
    Rule,
)
from ryu_apps.core.ownership import OwnedDict, owned

BASE: Key = (Base,)
LATELY_S = 30.0  # within which a packet that standing rules have relayed has left the mesh
REFUSAL_S = 30.0  # before a switch that refused a rule is asked again


@owned
class Table:
    """The standing rules of one switch."""

    rules: OwnedDict[Key, Rule] = field(default_factory=dict)  # that are in effect
    pending: OwnedDict[Key, Rule | None] = field(default_factory=dict)  # None for a deletion
    changes_begun: int = 0
    adoptions: int = 0  # reads that showed other rules than we knew
    refused_at: float = -math.inf
    counts: Mapping[Counted, int] = field(default_factory=dict)
    relayed_at: float = -math.inf  # when a read last showed that the count had grown

    @property
    def size(self) -> int:
        """Return the number of OpenFlow rules that these stand for."""
        return len(self.rules) + (FIXED_RULES - 1) * (BASE in self.rules)

    @property
    def root(self) -> Branch | None:
        """Return the rule by which the broadcasts of the switch's own hosts enter the tree."""
        rule = self.rules.get(ROOT)
        return rule if isinstance(rule, Branch) else None

    def branches(self) -> list[Branch]:
        """Return the rules of all generations of the tree, as they will be once none is pending."""
        rules = {**self.rules, **self.pending}
        return [rule for rule in rules.values() if isinstance(rule, Branch)]

    def all_branches(self) -> list[Branch]:
        """Return the rules of the tree that are in effect, and those that are about to be."""
        rules = (*self.rules.values(), *self.pending.values())
        return [rule for rule in rules if isinstance(rule, Branch)]

    def mode(self, port: int, mac: bytes) -> Mode:
        """Return what the switch does with the broadcasts of this host."""
        rule = self.rules.get(Inlet(port, mac, Mode.REPORT).key)
        return rule.mode if isinstance(rule, Inlet) else Mode.REPORT


@owned
class Standing:
    """The owner of all switches' standing rules."""

    _loop: Loop
    tables: OwnedDict[str, Table] = field(default_factory=lambda: defaultdict(Table))
    # The draining UAVs around which the rules lead as far as they can, each with since when.
    bypassed: OwnedDict[str, float] = field(default_factory=dict)

    def adopt(self, uav: str, rules: Iterable[Rule]) -> None:
        """Take the rules that a switch has reported in place of those that we knew."""
        table = self.tables[uav]
        found = {rule.key: rule for rule in rules}
        if found != table.rules:
            table.rules = found
            table.adoptions += 1

    def saw_counts(self, uav: str, counts: Mapping[Counted, int]) -> None:
        """Note what a switch's standing rules have counted."""
        table = self.tables[uav]
        if counts.get(Counted.RELAYED, 0) not in (0, table.counts.get(Counted.RELAYED)):
            table.relayed_at = self._loop.now
        table.counts = counts

    def has_relayed_lately(self, uav: str) -> bool:
        """Say whether a packet that a switch's standing rules relayed may still be on its way."""
        return self._loop.now <= self.tables[uav].relayed_at + LATELY_S

    def begin_change(self, uav: str, key: Key, rule: Rule | None) -> None:
        """Note that a rule is about to be set or deleted."""
        table = self.tables[uav]
        table.pending[key] = rule
        table.changes_begun += 1

    def end_change(self, uav: str, key: Key, is_in_effect: bool) -> None:
        """Note the end of a change. After one that is not in effect, the table must be read."""
        table = self.tables[uav]
        rule = table.pending.pop(key)
        if is_in_effect and rule:
            table.rules[key] = rule
        elif is_in_effect:
            table.rules.pop(key, None)

    def refused(self, uav: str) -> None:
        """Note that a switch has refused a standing rule."""
        self.tables[uav].refused_at = self._loop.now

    def has_refused(self, uav: str) -> bool:
        """Say whether a switch has lately refused a standing rule."""
        return self._loop.now < self.tables[uav].refused_at + REFUSAL_S

    def set_bypassed(self, uavs: Iterable[str]) -> None:
        """Note the draining UAVs for which no rule has to change any more."""
        self.bypassed = {uav: self.bypassed.get(uav, self._loop.now) for uav in uavs}
