"""The controller's carrying of the broadcasts that no tree takes, and the count of all.

It hands each frame to the hosts, so none loops. A meter in each switch drops what exceeds
UAV_BROADCASTS_PER_S, before it can crowd out unicast.
"""

from collections import Counter, defaultdict
from collections.abc import Collection
from functools import partial
from itertools import chain

from ryu_apps.core import packets
from ryu_apps.core.hosts.outlets import Outlets
from ryu_apps.core.model import Interface, State
from ryu_apps.core.model.messages import CountDropped
from ryu_apps.core.model.standing.rules import Counted, Mode
from ryu_apps.core.switches.channels import Channels
from ryu_apps.planning.stranding import islands

COPIES_A_SECOND = 5000  # in the whole mesh
COPY_S = 0.2  # within which the same frame on another uplink is a copy


class Broadcasts:
    """The copying of each frame to the other hosts, within limits on the rate."""

    def __init__(self, state: State, channels: Channels, outlets: Outlets) -> None:
        self._state = state
        self._mesh = state.mesh
        self._channels = channels
        self._outlets = outlets
        self._recent: dict[bytes, tuple[Interface, float]] = {}
        self._taken: Counter[str] = Counter()  # this second, by UAV
        self._busy: set[str] = set()  # whose meters may have dropped something in the last one
        self._copies = 0
        self._offered: dict[str, int] = {}  # to the tree, as each switch last said
        self._dropped: dict[tuple[str, bool], int] = {}  # the same, by the tree's meters or not
        self._version = -1
        self._island: dict[str, str] = {}
        self._by_island: dict[str, list[Interface]] = {}

    def is_taken_elsewhere(self, iface: Interface, mac: bytes) -> bool:
        """Say whether another uplink of this sender takes its broadcasts."""
        mesh = self._mesh
        tables = self._state.standing.tables
        uplinks = {one for host in mesh.hosts_by_mac.get(mac, ()) for one in host.ports.items()}
        return any(
            tables[uav].mode(port, mac) is Mode.TAKE
            for uav, port in uplinks - {iface}
            if mesh.uavs[uav].state != "released" and not mesh.is_out_of_reach(uav)
        )

    def on_frame(self, iface: Interface, frame: bytes, only: Collection[str] = ()) -> None:
        """Send a host's frame to every other host in its part of the mesh, or `only` to these."""
        mesh = self._mesh
        now = self._state.now
        source = frame[6:12]
        self._taken[iface[0]] += 1
        first_iface, at = self._recent.get(frame, (iface, now))
        if first_iface != iface and now - at < COPY_S:
            return
        self._recent[frame] = iface, now
        senders = mesh.hosts_by_mac.get(source, ())
        if not senders and self._outlets.saw_newcomer(source, iface):
            self._version = -1
        heard_it = {iface, *(uplink for host in senders for uplink in host.ports.items())}
        outlets = [one for one in self._outlets_around(iface[0]) if one not in heard_it]
        if only:
            wanted = {up for ip in only if ip in mesh.hosts for up in mesh.hosts[ip].ports.items()}
            outlets = [one for one in outlets if one in wanted]
        # Twice the rate, for the meter's burst. A switch that has no meters passes everything.
        is_over = self._taken[iface[0]] > 2 * self._state.settings.broadcasts_per_s
        if is_over or self._copies + len(outlets) > COPIES_A_SECOND:
            self._count_dropped(iface[0], 1)
            return
        self._copies += len(outlets)
        self._state.outbox.count("broadcast")
        for outlet in outlets:
            self._channels.packet_out(*outlet, packets.for_delivery(frame, frame[:6]))

    def send_to_newcomer(self, frame: bytes) -> bool:
        """Deliver a frame to a host that has no address yet, as a DHCP server's answer needs."""
        if iface := self._outlets.port_of_newcomer(frame[:6]):
            self._channels.packet_out(*iface, packets.for_delivery(frame, frame[:6]))
        return iface is not None

    def all_outlets(self) -> list[Interface]:
        """Return the ports on which a frame of our own reaches every host."""
        self._update_outlets()
        return list(chain.from_iterable(self._by_island.values()))

    def _outlets_around(self, uav: str) -> list[Interface]:
        self._update_outlets()
        return self._by_island[self._island[uav]]

    def _update_outlets(self) -> None:
        mesh = self._mesh
        if self._version != mesh.version:
            self._version = mesh.version
            self._island = islands(mesh.neighbours, set())
            self._by_island = defaultdict(list)
            for iface in self._outlets.among(self._channels.by_uav):
                self._by_island[self._island[iface[0]]].append(iface)

    def reset_rates(self) -> None:
        """Begin a new second, and ask the busy switches what their meters have dropped."""
        now = self._state.now
        limit = self._state.settings.broadcasts_per_s
        busy = {uav for uav, taken in self._taken.items() if taken > limit / 2}
        for uav in sorted(self._busy | busy):
            self._state.loop.spawn(self._read_meters(uav, by_tree=False))
        self._busy = busy
        self._taken.clear()
        self._copies = 0
        self._version = -1  # ports may have come up
        self._recent = {frame: one for frame, one in self._recent.items() if now - one[1] < COPY_S}
        self._outlets.forget_old()
        self._count_trees()

    def _count_trees(self) -> None:
        """Count what the audits show of the trees' frames. The first shows an earlier time's."""
        limit = self._state.settings.broadcasts_per_s
        for uav, table in self._state.standing.tables.items():
            if not self._mesh.uavs[uav].seen:
                continue
            total = table.counts.get(Counted.BROADCAST, 0)
            is_first = uav not in self._offered
            offered = total - self._offered.get(uav, total)
            self._offered[uav] = total
            self._state.outbox.count("broadcast", max(offered, 0))
            if offered > limit / 2 or (is_first and total):
                self._state.loop.spawn(self._read_meters(uav, by_tree=True, counts=not is_first))

    async def _read_meters(self, uav: str, by_tree: bool, counts: bool = True) -> None:
        if parts := await self._channels.ask(uav, partial(CountDropped, by_tree=by_tree)):
            total = parts[0].count
            earlier = self._dropped.get((uav, by_tree), 0)
            self._dropped[uav, by_tree] = total
            if counts:
                self._count_dropped(uav, total - earlier if total >= earlier else total)

    def _count_dropped(self, uav: str, number: int) -> None:
        if number:
            self._state.outbox.count("broadcast_dropped", number)
            text = f"Hosts on {uav} send more broadcast and multicast than is carried"
            self._state.outbox.warn("broadcast_limit", text)
