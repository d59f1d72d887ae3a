"""The limit that keeps one port's packet-ins from crowding out everything else."""

from ryu_apps.core.model import Interface, State
from ryu_apps.core.model.messages import MutePort
from ryu_apps.core.switches.channels import Channel
from ryu_apps.core.switches.control_plane import ControlPlane

PACKETS_A_SECOND = 500


class FloodGuard:
    """The count of each port's packet-ins. A port that sends too many is muted."""

    def __init__(self, state: State, control: ControlPlane) -> None:
        self._state = state
        self._control = control
        self._counts: dict[Interface, int] = {}

    def reset(self) -> None:
        """Begin a new second."""
        self._counts.clear()

    def admits(self, channel: Channel, port: int) -> bool:
        """Count a packet-in, and say whether it is within its port's limit for this second."""
        iface = (channel.uav.id, port)
        count = self._counts[iface] = self._counts.get(iface, 0) + 1
        if count == PACKETS_A_SECOND + 1:
            text = f"Port {port} of {iface[0]} floods the controller"
            self._state.outbox.warn("flood", text, uav=iface[0])
            # A muted trunk would lose its links, and a muted ground station its ARP.
            if iface not in self._state.mesh.trunks and not self._control.runs_controller(
                channel.uav
            ):
                self._state.outbox.send(MutePort(channel.conn, port))
        return count <= PACKETS_A_SECOND
