"""This carries broadcast, and multicast that is no stream. The controller hands each frame to the
hosts, so none loops.

A meter in each switch drops what exceeds UAV_BROADCASTS_PER_S, before it can crowd out unicast.
"""

from collections import Counter, defaultdict
from collections.abc import Collection
from itertools import chain

from ryu_apps.core import packets
from ryu_apps.core.model import LOCAL, Interface, State
from ryu_apps.core.model.messages import CountDropped
from ryu_apps.core.switches.channels import Channels
from ryu_apps.planning.stranding import islands

COPIES_A_SECOND = 5000  # in the whole mesh
COPY_S = 0.2  # within which the same frame on another uplink is a copy
NEWCOMER_S = 60.0
MOST_NEWCOMERS = 1000


class Broadcasts:
    """This copies each frame to the other hosts, within limits on the rate."""

    def __init__(self, state: State, channels: Channels) -> None:
        self._state, self._mesh, self._channels = state, state.mesh, channels
        self._recent: dict[bytes, tuple[Interface, float]] = {}
        self._newcomers: dict[
            bytes, tuple[Interface, float]
        ] = {}  # senders that have no address yet
        self._taken: Counter[str] = Counter()  # this second, by UAV
        self._busy: set[str] = set()  # whose meters may have dropped something in the last one
        self._copies = 0
        self._dropped: dict[str, int] = {}  # as each switch last said
        self._version = -1
        self._island: dict[str, str] = {}
        self._outlets: dict[str, list[Interface]] = {}

    def on_frame(self, iface: Interface, frame: bytes, only: Collection[str] = ()) -> None:
        """Send a host's frame to every other host in its part of the mesh, or `only` to these."""
        mesh, now, source = self._mesh, self._state.now, frame[6:12]
        self._taken[iface[0]] += 1
        first_iface, at = self._recent.get(frame, (iface, now))
        if first_iface != iface and now - at < COPY_S:
            return
        self._recent[frame] = iface, now
        senders = mesh.hosts_by_mac.get(source, ())
        if not senders and len(self._newcomers) < MOST_NEWCOMERS:
            if source not in self._newcomers:
                self._version = -1
            self._newcomers[source] = iface, now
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
        if newcomer := self._newcomers.get(frame[:6]):
            self._channels.packet_out(*newcomer[0], packets.for_delivery(frame, frame[:6]))
        return newcomer is not None

    def send_to_all(self, frame: bytes) -> None:
        """Send a frame of our own to every host."""
        self._update_outlets()
        for outlet in chain.from_iterable(self._outlets.values()):
            self._channels.packet_out(*outlet, frame)

    def _outlets_around(self, uav: str) -> list[Interface]:
        self._update_outlets()
        return self._outlets[self._island[uav]]

    def _update_outlets(self) -> None:
        """List ports that reach each known host once, and those that may have unknown hosts."""
        if self._version == self._mesh.version:
            return
        mesh, covered, self._version = self._mesh, set[bytes](), self._mesh.version
        self._island, self._outlets = islands(mesh.neighbours, set()), defaultdict(list)
        with_newcomers = {iface for iface, _ in self._newcomers.values()}
        connected = [uav for uav in mesh.uavs.values() if uav.connected]
        for uav in sorted(connected, key=lambda uav: uav.state != "active"):
            ports = uav.ports & {LOCAL} if uav.state == "released" else uav.ports
            for iface in ((uav.id, port) for port in sorted(ports)):
                hosts = mesh.hosts_at(iface) if mesh.may_have_hosts(iface) else []
                macs = {host.mac for host in hosts}
                is_unknown = iface in with_newcomers or not (macs or iface in mesh.trunks)
                if is_unknown or macs - covered:
                    self._outlets[self._island[uav.id]].append(iface)
                    covered |= macs

    def reset_rates(self) -> None:
        """Begin a new second, and ask the busy switches what their meters have dropped."""
        now, limit = self._state.now, self._state.settings.broadcasts_per_s
        busy = {uav for uav, taken in self._taken.items() if taken > limit / 2}
        for uav in sorted(self._busy | busy):
            self._state.loop.spawn(self._read_meter(uav))
        self._busy = busy
        self._taken.clear()
        self._copies, self._version = 0, -1  # ports may have come up
        self._recent = {frame: one for frame, one in self._recent.items() if now - one[1] < COPY_S}
        newcomers = self._newcomers.items()
        self._newcomers = {mac: one for mac, one in newcomers if now - one[1] < NEWCOMER_S}

    async def _read_meter(self, uav: str) -> None:
        if parts := await self._channels.ask(uav, CountDropped):
            total, earlier = parts[0].count, self._dropped.get(uav, 0)
            self._dropped[uav] = total
            self._count_dropped(uav, total - earlier if total >= earlier else total)

    def _count_dropped(self, uav: str, number: int) -> None:
        if number:
            self._state.outbox.count("broadcast_dropped", number)
            text = f"Hosts on {uav} send more broadcast and multicast than is carried"
            self._state.outbox.warn("broadcast_limit", text)
