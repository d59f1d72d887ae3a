"""A liveness test decides whether a link that lost a probe is dead, or only lossy, slow or full."""

from ryu_apps.core.links.discovery import Discovery
from ryu_apps.core.links.quality import Quality
from ryu_apps.core.loop import first
from ryu_apps.core.model import Hop, State
from ryu_apps.core.model.failover import slot_of
from ryu_apps.core.probing.markers import Markers
from ryu_apps.core.probing.port_stats import read_ports
from ryu_apps.core.switches.channels import Channels
from ryu_apps.core.switches.control_plane import ControlPlane
from ryu_apps.core.switches.table_sync import TableSync

TEST_S = 1.7
QUICK_TEST_S = 0.35  # where a switch has lost its channel too
SIGN_OF_LIFE = 10  # packets received in a test: more than a radio's own chatter


class LivenessTests:
    """A direction is alive if one of many markers crosses it, or its far end receives traffic."""

    def __init__(
        self,
        state: State,
        channels: Channels,
        control: ControlPlane,
        table_sync: TableSync,
        markers: Markers,
        discovery: Discovery,
        quality: Quality,
    ) -> None:
        self._state, self._mesh, self._loop = state, state.mesh, state.loop
        self._channels, self._control, self._table_sync = channels, control, table_sync
        self._markers, self._discovery, self._quality = markers, discovery, quality
        self._running: set[tuple[Hop, float]] = set()

    def after_lost_probe(self, hop: Hop) -> None:
        """Test a link both ways, unless too many tests run. The next lost probe then asks again."""
        if len(self._running) < self._control.limits.liveness_tests:
            self._begin([hop, self._mesh.reverse(hop)], TEST_S)

    def after_silence(self, hop: Hop) -> None:
        """Test a link whose heartbeats have stopped, or that we know only from before a restart."""
        has_lost_both = slot_of(self._mesh, hop) and not self._mesh.uavs[hop.to].connected
        trip_s = 2 * self._quality.of(hop).latest_delay_s
        self._begin([hop], QUICK_TEST_S + trip_s if has_lost_both else TEST_S)

    def after_disconnect(self, uav: str) -> None:
        """See quickly whether the links of a switch went with its control channel."""
        for hop in self._mesh.links_from(uav):
            trip_s = 2 * self._quality.of(hop).latest_delay_s
            self._begin([self._mesh.reverse(hop), hop], QUICK_TEST_S + trip_s)

    def after_stall(self, uav: str) -> None:
        """Test the links to a switch that has stopped answering, from neighbours that answer."""
        hops = self._mesh.links_from(uav)
        self._begin(
            [self._mesh.reverse(h) for h in hops if self._channels.is_responsive(h.to)], TEST_S
        )

    def _begin(self, hops: list[Hop], limit_s: float) -> None:
        for hop in hops:
            if (hop, limit_s) not in self._running:
                self._loop.spawn(self._test(hop, limit_s))

    async def _test(self, hop: Hop, limit_s: float) -> None:
        began_at, is_responsive = self._loop.now, self._channels.is_responsive
        self._running.add((hop, limit_s))
        try:
            with self._mesh.testing(hop):
                is_alive = await self._shows_life(hop, limit_s)
        finally:
            self._running.remove((hop, limit_s))
        could_tell = is_responsive(hop.uav) or is_responsive(hop.to)
        is_dead = not is_alive and self._markers.heard_at(hop) <= began_at
        if is_dead and could_tell and not self._control.is_congested and self._mesh.has_hop(hop):
            self._discovery.drop_link(hop, hop.silence)

    async def _shows_life(self, hop: Hop, limit_s: float) -> bool:
        back = self._mesh.reverse(hop)
        silent = self._markers.cross([hop], limit_s=limit_s)
        # After the lag, the count has all earlier packets.
        await first(silent, self._loop.sleep(self._state.settings.counter_lag_s))
        if silent.done:
            return not silent.result()
        counting = self._loop.spawn(self._count_received(back))
        if not await silent:
            return True
        if not self._channels.is_responsive(back.uav):
            return False
        before, after = await counting, await self._count_received(back)
        return before is not None and after is not None and after - before >= SIGN_OF_LIFE

    async def _count_received(self, back: Hop) -> int | None:
        """Count what has come from a neighbour: by the port on a cable, and by rules on a radio."""
        mesh = self._mesh
        if not mesh.is_shared(back.iface):
            counts = await read_ports(self._channels, back.uav)
            return counts[back.port].received if counts and back.port in counts else None
        table = await self._table_sync.read(mesh.uavs[back.uav])
        if table is None:
            return None
        received = 0
        for flow in self._state.flows.with_rule_on[back.to]:
            hop = mesh.hop_taken(back.to, flow.rules[back.to])
            if flow.pair in table and hop and hop.to == back.uav:
                received += table[flow.pair].packets
        return received
