"""Liveness tests: whether a link that lost a probe is dead, or only lossy, slow or full."""

from collections.abc import Iterator
from functools import partial

from ryu_apps.core.links.discovery import Discovery
from ryu_apps.core.links.quality import Quality
from ryu_apps.core.loop import first
from ryu_apps.core.model import Flow, Hop, Sign, State
from ryu_apps.core.model.messages import CountPackets
from ryu_apps.core.model.topology.failover import is_bare_channel, slot_of
from ryu_apps.core.probing.markers import Markers
from ryu_apps.core.probing.port_stats import read_ports
from ryu_apps.core.switches.channels import Channels
from ryu_apps.core.switches.control_plane import ControlPlane

TEST_S = 1.7
QUICK_TEST_S = 0.35  # where a switch has lost its channel too
SIGN_OF_LIFE = 10  # packets received in a test: more than a radio's own chatter


class LivenessTests:
    """The running tests. A hop lives if a marker crosses it, or its far end gets traffic."""

    def __init__(
        self,
        state: State,
        channels: Channels,
        control: ControlPlane,
        markers: Markers,
        discovery: Discovery,
        quality: Quality,
    ) -> None:
        self._state = state
        self._mesh = state.mesh
        self._loop = state.loop
        self._channels = channels
        self._control = control
        self._markers = markers
        self._discovery = discovery
        self._quality = quality
        self._running: set[tuple[Hop, float]] = set()

    def after_lost_probe(self, hop: Hop) -> None:
        """Test a link both ways, unless too many tests run. The next lost probe then asks again."""
        if len(self._running) < self._control.limits.liveness_tests:
            self._begin([hop, self._mesh.reverse(hop)], TEST_S)

    def after_lost_beacons(self, hop: Hop) -> None:
        """Test a link whose beacons have stopped, unless it leads to a UAV that has left.

        That UAV is most likely switched off, so its flows get no other link until it is heard anew.
        """
        mesh = self._mesh
        if not self._control.is_left_alone(hop):
            self.after_lost_probe(hop)
            return
        is_in_use = self._state.flows.is_in_use(hop.uav, hop.to)
        lost_hops = [hop]
        if is_in_use and mesh.has_left(hop.to):
            lost_hops = mesh.links_from(hop.to)
        for lost in lost_hops:
            if mesh.has_hop(lost):
                self._discovery.drop_link(lost, "its beacons have stopped")

    def after_silence(self, hop: Hop) -> None:
        """Test a link whose heartbeats have stopped, or that we know only from before a restart."""
        self._begin([hop], TEST_S)
        if slot_of(self._mesh, hop):
            self._loop.spawn(self._look_for_crash(hop))

    async def _look_for_crash(self, hop: Hop) -> None:
        """Test all links of the far UAV quickly, if it has stopped answering too."""
        channel = self._channels.by_uav.get(hop.to)
        if channel and not self._control.is_resting(channel.uav):
            barrier = self._channels.barrier(hop.to)
            while not barrier.done and self._channels.is_responsive(hop.to):
                await first(barrier, self._loop.sleep(QUICK_TEST_S / 3))
        if not self._channels.is_responsive(hop.to) and self._mesh.is_in_doubt(hop):
            self._test_from_neighbours(hop.to, QUICK_TEST_S)

    def after_disconnect(self, uav: str) -> None:
        """See quickly whether the links of a switch went with its control channel."""
        for hop in self._mesh.links_from(uav):
            trip_s = 2 * self._quality.of(hop).latest_delay_s
            self._begin([self._mesh.reverse(hop), hop], QUICK_TEST_S + trip_s)

    def after_stall(self, uav: str) -> None:
        """Test the links to a switch that has stopped answering, from neighbours that answer."""
        self._test_from_neighbours(uav, TEST_S)

    def _test_from_neighbours(self, uav: str, limit_s: float) -> None:
        for hop in self._mesh.links_from(uav):
            if self._channels.is_responsive(hop.to):
                trip_s = 2 * self._quality.of(hop).latest_delay_s
                self._begin([self._mesh.reverse(hop)], max(limit_s, QUICK_TEST_S + trip_s))

    def _begin(self, hops: list[Hop], limit_s: float) -> None:
        for hop in hops:
            if self._control.is_left_alone(hop):
                continue
            if (hop, limit_s) not in self._running:
                self._loop.spawn(self._test(hop, limit_s))

    async def _test(self, hop: Hop, limit_s: float) -> None:
        began_at = self._loop.now
        self._running.add((hop, limit_s))
        self._mesh.observe(hop, Sign.TEST_BEGAN)
        try:
            is_alive = await self._shows_life(hop, limit_s)
        finally:
            self._running.remove((hop, limit_s))
            if all(hop != other for other, _ in self._running):
                self._mesh.observe(hop, Sign.TEST_ENDED)
        if is_alive:
            self._mesh.observe(hop, Sign.ANSWERED)
        elif self._is_surely_dead(hop, began_at):
            self._discovery.drop_link(hop, hop.silence)

    def _is_surely_dead(self, hop: Hop, began_at: float) -> bool:
        """Say whether nothing but the hop itself explains the silence of a test."""
        was_heard = self._markers.heard_at(hop) > began_at
        could_tell = any(map(self._channels.is_responsive, (hop.uav, hop.to)))
        may_be_late = self._control.is_congested_beside(hop)
        if was_heard or may_be_late:
            return False
        return could_tell and self._mesh.has_hop(hop)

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
        before = await counting
        after = await self._count_received(back)
        if before is None or after is None:
            return False
        return after - before >= SIGN_OF_LIFE

    async def _count_received(self, back: Hop) -> int | None:
        """Count what has come from a neighbour: by the port on a cable, and by rules on a radio."""
        if self._mesh.is_shared(back.iface):
            return await self._count_by_rules(back)
        counts = await read_ports(self._channels, back.uav)
        if not counts or back.port not in counts:
            return None
        return counts[back.port].received

    def _data_flows_toward(self, back: Hop) -> Iterator[Flow]:
        """Yield the flows of users' data that come over a link, against this hop."""
        mesh = self._mesh
        flows = self._state.flows
        for flow in flows.with_rule_on[back.to]:
            takes_the_link = mesh.hop_taken(back.to, flow.rules[back.to]) == mesh.peers.get(back)
            if takes_the_link and not is_bare_channel(mesh, flows, flow):
                yield flow

    async def _count_by_rules(self, back: Hop) -> int | None:
        asked = [
            self._channels.ask(back.uav, partial(CountPackets, pair=flow.pair))
            for flow in self._data_flows_toward(back)
            if flow.pair
        ]
        received = 0
        for reply in asked:
            parts = await reply
            if not parts:
                return None
            received += parts[0].packets or 0
        return received
