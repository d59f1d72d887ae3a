"""Keeps one port's packet-ins from crowding out everything else."""

from ryu_apps.core.state.members import End
from ryu_apps.core.state.switch_messages import MutePort
from ryu_apps.core.state.world import World
from ryu_apps.core.switches.channels import Channel

PACKETS_A_SECOND = 500


class FloodGuard:
    def __init__(self, world: World) -> None:
        self._world = world
        self._counts: dict[End, int] = {}
        world.clock.every(1.0, self._counts.clear)

    def admits(self, channel: Channel, port: int) -> bool:
        end = (channel.uav.id, port)
        count = self._counts[end] = self._counts.get(end, 0) + 1
        if count == PACKETS_A_SECOND + 1:
            self._world.outbox.warn("flood", f"Port {port} of {end[0]} floods the controller")
            # A muted trunk would lose its links, and a muted ground station its ARP.
            if end not in self._world.mesh.trunks and channel.uav is not self._world.mesh.ground:
                self._world.outbox.send(MutePort(channel.conn, port))
        return count <= PACKETS_A_SECOND
