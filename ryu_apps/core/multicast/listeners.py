"""Which hosts listen to which groups, by their reports and by asking them."""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

from ryu_apps.core.hosts.broadcast import Broadcasts
from ryu_apps.core.model import LOCAL, Host, Interface, State
from ryu_apps.core.multicast import igmp
from ryu_apps.core.multicast.igmp import QUERY_INTERVAL_S, Mode, Record
from ryu_apps.core.switches.channels import Channels
from topologies.scenario import is_routed_group

MOST_GROUPS = 256  # of one host
MOST_SOURCES = 64  # that a host names for one group
MOST_MISSES = 2  # queries in a row that a listener may leave unanswered
QUERY_GAP_S = 2.0  # at least, for one group
LAST_QUERIES = 2  # after a leave, for the others on that port


@dataclass(slots=True)
class _Membership:
    sources: frozenset[str] | None = None  # None for all; the host drops those that it excludes
    misses: int = 0
    is_for_port: bool = False  # the host stands for all others on its port
    reports: int = 0


@dataclass(slots=True)
class _Round:
    at: float = -math.inf
    outlets: frozenset[Interface] = field(default_factory=frozenset)


class Listeners:
    """The members of each group. Reports end here, lest hosts of version 2 hear each other's.

    On one port they do, and all but one keep silent. So there a listener of version 1 or 2 stands
    for the whole port, and its stream is delivered to the group's MAC address.
    """

    def __init__(self, state: State, channels: Channels, broadcasts: Broadcasts) -> None:
        self._state = state
        self._mesh = state.mesh
        self._channels = channels
        self._broadcasts = broadcasts
        self._members: dict[str, dict[str, _Membership]] = {}  # by group and host
        self._groups: Counter[str] = Counter()  # of each host
        self._asked: dict[str, _Round] = {}  # by group

    def of(self, source: str, group: str) -> list[str]:
        """Return the hosts to which what this source sends to this group must be delivered."""
        members = self._members.get(group, {})
        speakers = [ip for ip, one in members.items() if one.is_for_port]
        served = {uplink for ip in speakers for uplink in self._uplinks(ip)}
        wanting = (
            ip for ip, one in members.items() if one.sources is None or source in one.sources
        )
        return [ip for ip in wanting if ip in speakers or served.isdisjoint(self._uplinks(ip))]

    def is_for_port(self, host: str, group: str) -> bool:
        """Say whether a listener stands for all hosts on its port."""
        membership = self._members.get(group, {}).get(host)
        return membership is not None and membership.is_for_port

    def _uplinks(self, ip: str) -> Iterable[Interface]:
        host = self._mesh.hosts.get(ip)
        return host.ports.items() if host else ()

    def assume(self, host: str, group: str, is_for_port: bool) -> None:
        """Take a host for a listener until it is asked, as when its flow was found in a table."""
        if host not in self._members.get(group, ()):
            self._set(host, group, _Membership(is_for_port=is_for_port))

    def on_report(self, iface: Interface, host: Host, records: Iterable[Record]) -> None:
        """Note what a host has joined and left."""
        # On a radio, a frame for the group would be slow, and would not be repeated.
        is_lan = iface[1] != LOCAL and not self._mesh.is_shared(iface)
        for record in (record for record in records if is_routed_group(record.group)):
            is_for_port = record.speaks_for_others and is_lan
            if is_for_port or self.is_for_port(host.ip, record.group):
                self._on_report_for_port(iface, host, record)
            else:
                self._on_own_report(iface, host, record)

    def _on_own_report(self, iface: Interface, host: Host, record: Record) -> None:
        members = self._members.get(record.group, {})
        sources = _sources_after(members.get(host.ip), record)
        is_member = sources is None or bool(sources)
        self._set(host.ip, record.group, _Membership(sources) if is_member else None)
        if is_member and record.speaks_for_others:
            for other in self._mesh.hosts_at(iface):
                if other.ip in members:
                    members[other.ip].misses = 0

    def _on_report_for_port(self, iface: Interface, host: Host, record: Record) -> None:
        group = record.group
        on_port = (one.ip for one in self._mesh.hosts_at(iface))
        speaker = next((ip for ip in on_port if self.is_for_port(ip, group)), None)
        is_leave = record.mode == Mode.TO_INCLUDE and not record.sources
        if speaker and is_leave:
            self._state.loop.spawn(self._drop_if_last(iface, speaker, group))
        elif speaker:
            self._members[group][speaker].misses = 0
            self._members[group][speaker].reports += 1
        else:
            self._set(host.ip, group, None if is_leave else _Membership(is_for_port=True))

    async def _drop_if_last(self, iface: Interface, speaker: str, group: str) -> None:
        """End a port's membership after a leave, unless another host there answers."""
        membership = self._members[group][speaker]
        reports = membership.reports
        for _ in range(LAST_QUERIES):
            self._channels.packet_out(*iface, igmp.query_frame(group))
            await self._channels.barrier(iface[0])
            await self._state.loop.sleep(igmp.ANSWER_S)
        is_asked = await self._channels.barrier(iface[0])
        is_current = self._members.get(group, {}).get(speaker) is membership
        if is_asked and is_current and membership.reports == reports:
            self._set(speaker, group, None)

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

    def advertise(self, iface: Interface) -> None:
        """Pose as a router, for a snooping switch passes reports and streams only toward those."""
        self._channels.packet_out(*iface, igmp.advertisement_frame())

    def ask_if_due(self, groups: Iterable[str]) -> None:
        """Ask for each of these groups: at first, when a port has come, and then each minute."""
        now = self._state.now
        self._asked = {group: self._asked.get(group, _Round()) for group in groups}
        outlets = self._broadcasts.all_outlets() if self._asked else []
        outlets = [one for one in outlets if self._mesh.uavs[one[0]].ready]
        due = []
        for group, last in self._asked.items():
            last.outlets = last.outlets.intersection(outlets)
            has_new_port = len(last.outlets) < len(outlets)
            if now >= last.at + (QUERY_GAP_S if has_new_port else QUERY_INTERVAL_S):
                due.append(group)
                self._asked[group] = _Round(now, frozenset(outlets))
                self._count_misses(group)
        for outlet in outlets if due else ():
            if outlet[1] != LOCAL:
                self.advertise(outlet)
            for group in due:
                self._channels.packet_out(*outlet, igmp.query_frame(group))

    def _count_misses(self, group: str) -> None:
        """Count unanswered queries, but not of a host whose switch has no channel to ask by."""
        for ip, membership in list(self._members.get(group, {}).items()):
            uavs = [self._mesh.uavs[uav] for uav, _ in self._uplinks(ip)]
            membership.misses += not uavs or any(uav.ready for uav in uavs)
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
