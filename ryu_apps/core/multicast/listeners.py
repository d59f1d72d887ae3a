"""This knows which hosts listen to which groups, from their reports and by asking them."""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

from ryu_apps.core.hosts.broadcast import Broadcasts
from ryu_apps.core.model import Host, Interface, State
from ryu_apps.core.multicast.igmp import QUERY_INTERVAL_S, Mode, Record, query_frame
from topologies.scenario import is_routed_group

MOST_GROUPS, MOST_SOURCES = 256, 64  # of one host, and that it names for one group
MOST_MISSES = 2  # queries in a row that a listener may leave unanswered
QUERY_GAP_S = 2.0  # at least, for one group


@dataclass(slots=True)
class _Membership:
    sources: frozenset[str] | None = None  # None for all; the host drops those that it excludes
    misses: int = 0


class Listeners:
    """Reports end here, for hosts of version 2 would keep silent if they heard each other's."""

    def __init__(self, state: State, broadcasts: Broadcasts) -> None:
        self._state, self._mesh, self._broadcasts = state, state.mesh, broadcasts
        self._members: dict[str, dict[str, _Membership]] = {}  # by group and host
        self._groups: Counter[str] = Counter()  # of each host
        self._asked: dict[str, tuple[float, frozenset[str]]] = {}  # when, and through which UAVs

    def of(self, source: str, group: str) -> list[str]:
        """Return the hosts that want what this source sends to this group."""
        members = self._members.get(group, {}).items()
        return [ip for ip, one in members if one.sources is None or source in one.sources]

    def assume(self, host: str, group: str) -> None:
        """Take a host for a listener until it is asked, as when its flow was found in a table."""
        if host not in self._members.get(group, ()):
            self._set(host, group, _Membership())

    def on_report(self, iface: Interface, host: Host, records: Iterable[Record]) -> None:
        """Note what a host has joined and left."""
        for record in (record for record in records if is_routed_group(record.group)):
            members = self._members.get(record.group, {})
            sources = _sources_after(members.get(host.ip), record)
            is_member = sources is None or bool(sources)
            self._set(host.ip, record.group, _Membership(sources) if is_member else None)
            for other in self._mesh.hosts_at(iface) if record.speaks_for_others else ():
                if other.ip in members:
                    members[other.ip].misses = 0

    def _set(self, host: str, group: str, membership: _Membership | None) -> None:
        members = self._members.setdefault(group, {})
        if membership is None:
            self._groups -= Counter({host: int(members.pop(host, None) is not None)})
        elif host in members or self._groups[host] < MOST_GROUPS:
            self._groups[host] += host not in members
            members[host] = membership
        else:
            text = f"Host {host} has joined {MOST_GROUPS} groups, and its further joins are ignored"
            self._state.outbox.warn("limit", text)
        if not members:
            del self._members[group]

    def ask_if_due(self, groups: Iterable[str]) -> None:
        """Ask for each of these groups: at first, when a switch has come, and then each minute."""
        now, asked = self._state.now, dict(self._asked)
        self._asked = {group: asked.get(group, (-math.inf, frozenset())) for group in groups}
        uavs = self._mesh.uavs.values() if self._asked else ()
        ready = frozenset(uav.id for uav in uavs if uav.ready)
        for group, (asked_at, reached) in self._asked.items():
            if now >= asked_at + (QUERY_INTERVAL_S if ready <= reached else QUERY_GAP_S):
                self._asked[group] = now, ready
                self._count_misses(group, ready)
                self._broadcasts.send_to_all(query_frame(group))
            else:
                self._asked[group] = asked_at, reached & ready

    def _count_misses(self, group: str, ready: frozenset[str]) -> None:
        """A host whose switch has no channel cannot be asked, and stays a listener."""
        for ip, membership in list(self._members.get(group, {}).items()):
            host = self._mesh.hosts.get(ip)
            membership.misses += not (host and host.ports and ready.isdisjoint(host.ports))
            if membership.misses > MOST_MISSES + 1:  # the query that goes out now is counted
                self._set(ip, group, None)


def _sources_after(old: _Membership | None, record: Record) -> frozenset[str] | None:
    sources = old.sources if old else frozenset()
    if record.mode in (Mode.IS_EXCLUDE, Mode.TO_EXCLUDE):
        return None
    if record.mode in (Mode.IS_INCLUDE, Mode.TO_INCLUDE):
        sources = record.sources
    elif sources is not None and record.mode == Mode.ALLOW:
        sources |= record.sources
    elif sources is not None and record.mode == Mode.BLOCK:
        sources -= record.sources
    return None if sources is None or len(sources) > MOST_SOURCES else sources
