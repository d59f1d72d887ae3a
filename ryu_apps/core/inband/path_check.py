"""Whether a stalled in-band channel has lost its path, or is only slow.

A lifeline helps the first. For the second it would add to the load that causes the stall.
"""

from collections.abc import Iterator
from itertools import pairwise

from ryu_apps.core.inband.control_flows import control_flows
from ryu_apps.core.links.liveness import QUICK_TEST_S, LivenessTests
from ryu_apps.core.model import Hop, State, Uav
from ryu_apps.core.probing.markers import Markers
from ryu_apps.core.switches.channels import Channels
from ryu_apps.core.switches.control_plane import ControlPlane
from ryu_apps.planning.routing import Path

RECHECK_S = 0.5
LONGEST_STALL_S = 3.0


class PathCheck:
    """Markers over the links where the switches that answer meet those that do not."""

    def __init__(
        self,
        state: State,
        channels: Channels,
        control: ControlPlane,
        markers: Markers,
        liveness: LivenessTests,
    ) -> None:
        self._state = state
        self._mesh = state.mesh
        self._channels = channels
        self._control = control
        self._markers = markers
        self._liveness = liveness
        self._is_silent: dict[Hop, bool] = {}  # of the hops being checked, or just checked

    def is_cut_off(self, uav: Uav) -> bool:
        """Say whether a switch is known to need a lifeline, and else begin to find out."""
        channel = self._channels.by_uav.get(uav.id)
        if channel is None or self._channels.is_responsive(uav.id) or uav.state == "released":
            return False
        flows = [flow for flow in control_flows(self._state, uav) if flow.working]
        is_long = channel.waiting_s(self._state.now) > LONGEST_STALL_S
        if len(flows) < 2 or (is_long and not self._control.is_congested):
            return True
        edges = {hop for flow in flows for hop in self._edges_of(flow.path)}
        for hop in sorted(edges - self._is_silent.keys()):
            self._state.loop.spawn(self._check(hop))
        return any(map(self._is_silent.get, edges))

    def _edges_of(self, path: Path) -> Iterator[Hop]:
        """Yield the hops of a path that lead from a switch that answers to one that does not."""
        is_responsive = self._channels.is_responsive
        for link in pairwise(path):
            for near, far in (link, link[::-1]):
                is_edge = is_responsive(near) and not is_responsive(far)
                if is_edge and far in self._mesh.neighbours[near]:
                    yield self._mesh.hop_between(near, far)

    async def _check(self, hop: Hop) -> None:
        self._is_silent[hop] = False
        try:
            if await self._markers.cross([hop], limit_s=QUICK_TEST_S):
                self._is_silent[hop] = True
                self._liveness.after_stall(hop.to)
            await self._state.loop.sleep(RECHECK_S)
        finally:
            del self._is_silent[hop]
