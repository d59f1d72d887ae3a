"""Broadcast and multicast. The controller hands each frame to the hosts, so none can loop.

A meter in each switch drops what exceeds UAV_BROADCASTS_PER_S, before it can crowd out unicast.
"""

from collections import Counter, defaultdict
from functools import partial

from ryu_apps.core.state.members import End
from ryu_apps.core.state.switch_messages import LOCAL, CountDropped, CountReply
from ryu_apps.core.state.world import World
from ryu_apps.core.switches import frames
from ryu_apps.core.switches.channels import Channels
from ryu_apps.planning.stranding import islands

COPIES_A_SECOND = 5000  # in the whole mesh
TWIN_S = 0.2  # within which the same frame on another uplink is a copy
NEWCOMER_S = 60.0
MOST_NEWCOMERS = 1000


class Broadcasts:
    def __init__(self, world: World, channels: Channels) -> None:
        self._world, self._mesh, self._channels = world, world.mesh, channels
        self._recent: dict[bytes, tuple[End, float]] = {}
        self._newcomers: dict[bytes, tuple[End, float]] = {}  # senders that have no address yet
        self._taken: Counter[str] = Counter()  # this second, by UAV
        self._busy: set[str] = set()  # whose meters may have dropped something in the last one
        self._copies = 0
        self._dropped: dict[str, int] = {}  # as each switch last said
        self._version = -1
        self._island: dict[str, str] = {}
        self._outlets: dict[str, list[End]] = {}
        world.clock.every(1.0, self._next_second)

    def on_frame(self, end: End, frame: bytes) -> None:
        mesh, now, source = self._mesh, self._world.now, frame[6:12]
        self._taken[end[0]] += 1
        first_end, at = self._recent.get(frame, (end, now))
        if first_end != end and now - at < TWIN_S:
            return
        self._recent[frame] = end, now
        senders = mesh.hosts_by_mac.get(source, ())
        if not senders and len(self._newcomers) < MOST_NEWCOMERS:
            self._version = self._version if source in self._newcomers else -1
            self._newcomers[source] = end, now
        heard_it = {end, *(uplink for host in senders for uplink in host.ports.items())}
        outlets = [one for one in self._outlets_around(end[0]) if one not in heard_it]
        # Twice the rate, for the meter's burst. A switch that has no meters passes everything.
        is_over = self._taken[end[0]] > 2 * self._world.settings.broadcasts_per_s
        if is_over or self._copies + len(outlets) > COPIES_A_SECOND:
            self._count_dropped(end[0], 1)
            return
        self._copies += len(outlets)
        self._world.outbox.count("broadcast")
        for outlet in outlets:
            self._channels.packet_out(*outlet, frames.for_delivery(frame, frame[:6]))

    def send_to_newcomer(self, frame: bytes) -> bool:
        """A DHCP server may answer to an address that its client does not have yet."""
        if newcomer := self._newcomers.get(frame[:6]):
            self._channels.packet_out(*newcomer[0], frames.for_delivery(frame, frame[:6]))
        return newcomer is not None

    def _outlets_around(self, uav: str) -> list[End]:
        """Ports that reach each host of its part of the mesh once, and those that may have any."""
        mesh = self._mesh
        if self._version != mesh.version:
            self._version, self._island = mesh.version, islands(mesh.neighbours, set())
            self._outlets, covered = defaultdict(list), set[bytes]()
            with_newcomers = {end for end, _ in self._newcomers.values()}
            for one in sorted(mesh.uavs.values(), key=lambda one: one.state != "active"):
                for port in sorted(one.ports) if one.connected else ():
                    end = (one.id, port)
                    macs = (
                        {host.mac for host in mesh.hosts_at(end)}
                        if mesh.may_have_hosts(end)
                        else set()
                    )
                    is_unknown = end in with_newcomers or not (macs or end in mesh.trunks)
                    if (is_unknown or macs - covered) and (
                        one.state != "released" or port == LOCAL
                    ):
                        self._outlets[self._island[one.id]].append(end)
                        covered |= macs
        return self._outlets[self._island[uav]]

    def _next_second(self) -> None:
        now = self._world.now
        limit = self._world.settings.broadcasts_per_s
        earlier, self._busy = (
            self._busy,
            {u for u, taken in self._taken.items() if taken > limit / 2},
        )
        for uav in sorted(earlier | self._busy):
            self._channels.ask(uav, CountDropped, partial(self._on_dropped, uav))
        self._taken.clear()
        self._copies, self._version = 0, -1  # ports may have come up
        self._recent = {frame: one for frame, one in self._recent.items() if now - one[1] < TWIN_S}
        self._newcomers = {
            m: one for m, one in self._newcomers.items() if now - one[1] < NEWCOMER_S
        }

    def _on_dropped(self, uav: str, parts: list[CountReply] | None) -> None:
        if parts:
            total, earlier = parts[0].count, self._dropped.get(uav, 0)
            self._dropped[uav] = total
            self._count_dropped(uav, total - earlier if total >= earlier else total)

    def _count_dropped(self, uav: str, number: int) -> None:
        if number:
            self._world.outbox.count("broadcast_dropped", number)
            text = f"Hosts on {uav} send more broadcast and multicast than is carried"
            self._world.outbox.warn("broadcast_limit", text)
