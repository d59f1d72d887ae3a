"""The ports on which broadcasts are delivered, whether by the tree or by the controller."""

from collections.abc import Iterable, Iterator

from ryu_apps.core.model import LOCAL, Interface, State, Uav

NEWCOMER_S = 60.0
MOST_NEWCOMERS = 1000
_PREFERENCE = "active", "cordoned", "spare", "draining", "released"


class Outlets:
    """The outlets, and the *newcomers*: senders that have no address yet."""

    def __init__(self, state: State) -> None:
        self._state = state
        self._mesh = state.mesh
        self._newcomers: dict[bytes, tuple[Interface, float]] = {}

    def saw_newcomer(self, mac: bytes, iface: Interface) -> bool:
        """Note a newcomer's frame, and say whether that newcomer is new on this port."""
        is_new = self.port_of_newcomer(mac) != iface
        if mac in self._newcomers or len(self._newcomers) < MOST_NEWCOMERS:
            self._newcomers[mac] = iface, self._state.now
        return is_new

    def port_of_newcomer(self, mac: bytes) -> Interface | None:
        """Return the port on which the newcomer with this address was last heard."""
        return self._newcomers[mac][0] if mac in self._newcomers else None

    def newcomers(self) -> set[Interface]:
        """Return the ports that have a newcomer."""
        return {iface for iface, _ in self._newcomers.values()}

    def forget_old(self) -> None:
        """Forget the newcomers that have fallen silent."""
        oldest = self._state.now - NEWCOMER_S
        self._newcomers = {mac: one for mac, one in self._newcomers.items() if one[1] > oldest}

    def among(self, names: Iterable[str]) -> list[Interface]:
        """Return ports of these UAVs that reach each known host once, or may have unknown hosts."""
        mesh = self._mesh
        with_newcomers = self.newcomers()
        outlets = []
        covered: set[bytes] = set()
        for uav in sorted(map(mesh.uavs.__getitem__, names), key=_preference):
            for iface in _ifaces(uav):
                hosts = mesh.hosts_at(iface) if mesh.may_have_hosts(iface) else []
                macs = {host.mac for host in hosts}
                is_unknown = iface in with_newcomers or not (macs or iface in mesh.trunks)
                # What a draining UAV sent to unknown hosts would keep it in the air.
                may_guess = uav.state != "draining" or iface[1] == LOCAL
                if (is_unknown and may_guess) or macs - covered:
                    outlets.append(iface)
                    covered |= macs
        return outlets


def _preference(uav: Uav) -> tuple[int, str]:
    return _PREFERENCE.index(uav.state), uav.id


def _ifaces(uav: Uav) -> Iterator[Interface]:
    ports = uav.ports & {LOCAL} if uav.state == "released" else uav.ports
    return ((uav.id, port) for port in sorted(ports))
