"""Watching a UAV that no flow holds, to see that nothing else passes through it either."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from ryu_apps.core.retiring.readings import Reading, Request, Then
from ryu_apps.core.sensing.first_packets import FirstPackets
from ryu_apps.core.sensing.lifelines import Lifelines
from ryu_apps.core.sensing.markers import Markers
from ryu_apps.core.sensing.quality import Quality
from ryu_apps.core.state.flows import Flow
from ryu_apps.core.state.members import Uav
from ryu_apps.core.state.procedure import Procedure, Script
from ryu_apps.core.state.world import World
from ryu_apps.core.switches.audit import Audit, Table
from ryu_apps.core.switches.census import Census
from ryu_apps.core.switches.channels import Channels
from ryu_apps.core.switches.foreign import feeding, is_led_through, pin_of, taking
from ryu_apps.planning.prediction import GLANCE_MS

GLANCE_S = GLANCE_MS / 1000
GLANCES_S = (GLANCE_S, GLANCE_S, 4 * GLANCE_S)
POLL_S = 0.25
FRESH_TRIPS = 2  # the greatest age of a reading that was asked for ahead
OWN_SLACK = 2  # its own computer's packets are counted later by their rules than by the ports
CHATTER_A_SECOND = 2  # on one port: what a drone's own kernel and other apps' probes may send


@dataclass(frozen=True)
class Senses:
    channels: Channels
    audit: Audit
    census: Census
    markers: Markers
    first_packets: FirstPackets
    quality: Quality
    lifelines: Lifelines


def area_of(world: World, name: str) -> list[str]:
    """The switches on which a rule could make traffic pass through this UAV.

    That takes a rule on the UAV itself. If that is one of ours, it also takes a rule that outranks
    ours, somewhere on that flow's path.
    """
    area = {name}.union(*(flow.rules for flow in world.flows.with_rule_on[name]))
    return sorted(uav for uav in area if world.mesh.neighbours[uav] or uav == name)


class Watch:
    """Where only our rules can send packets to the UAV, a glance at its ports is enough. Where
    others may, or the glances see traffic, its rules' counters must stand still for UAV_QUIET_S,
    and then for as long as the release `is_delayed` by something else.
    """

    def __init__(
        self, world: World, senses: Senses, uav: Uav, since: int, is_delayed: Callable[[], bool]
    ) -> None:
        self._world, self._mesh, self._senses = world, world.mesh, senses
        self._uav, self._since, self._is_delayed = uav, since, is_delayed
        self.lack: str | None = "it has not been watched yet"
        self.quiet_s: float | None = None
        self.tables_checked = 0
        self.began_at: float | None = None
        self.ended_at = 0.0
        self._early: Reading | None = None
        self._late: Request | None = None
        self._has_stared = False
        self._procedure: Procedure | None = None

    def prepare(self) -> None:
        """Its last flow has turned away. Do during the drain what need not wait for its end."""
        self._senses.census.begin(area_of(self._world, self._uav.id), self._since)
        Procedure(self._read_ahead())

    def _read_ahead(self) -> Script[None]:
        """On a slow channel both readings of the glance: the second travels with the sweep."""
        clock, trip_s = self._world.clock, self._senses.channels.slow_trip_s
        yield partial(clock.after, self._world.settings.drain_s - GLANCE_S - trip_s)
        self._early = yield self._read
        if trip_s:
            yield clock.sleep(GLANCE_S)
            self._late = self._ask()

    def begin(self) -> None:
        self.stop()
        self.began_at = self._world.now
        self._procedure = Procedure(self._watch())

    def stop(self) -> None:
        if self._procedure:
            self._procedure.stop()
        self.lack, self.quiet_s, self.began_at = "it has not been watched yet", None, None

    def _watch(self) -> Script[None]:
        self.lack = "the rules around it have not been read yet"
        area = area_of(self._world, self._uav.id)
        unread = yield partial(self._senses.census.take, area, self._since)
        self.tables_checked = len(area) - len(unread)
        doubt = self._doubt(unread)
        self.lack = doubt or "its counters have not been read yet"
        if doubt or self._has_stared or not (yield from self._glance()):
            self._has_stared = True
            while not (yield from self._stare()):
                yield self._world.clock.sleep(POLL_S)
        self.lack, self.ended_at = None, self._world.now
        self._world.flows.reconsider(self._uav.id)

    def _suspect(self) -> str | None:
        pins = (pin_of(self._mesh, flow) for flow in self._world.flows.with_rule_on[self._uav.id])
        return next(feeding(self._mesh, self._uav.id), None) or next(filter(None, pins), None)

    def _doubt(self, unread: list[str]) -> str | None:
        """Why traffic too slow for a glance could be passing."""
        if unread:
            return f"the rules of {unread[0]} cannot be read"
        for _, port in self._mesh.strangers_at([self._uav.id], self._world.now):
            return f"a switch that has no link to it answers on its port {port}"
        suspect = self._suspect()
        return suspect and f"{suspect} is not ours, and may send traffic through it"

    def _glance(self) -> Script[bool]:
        before, self._early = self._early, None
        for length_s in GLANCES_S:
            before = before or (yield self._read)
            if before is None:
                return False
            after = yield from self._read_from(before.answered_at + length_s)
            if after is None or after.conn != before.conn:
                return False
            if not (busy := after.since(before)):
                self.quiet_s = after.asked_at - before.answered_at
                return True
            self.lack = self._on_port(min(busy))
            if not (yield from self._empty(set(busy))):
                return False
            before = None
        return False

    def _read_from(self, earliest: float) -> Script[Reading | None]:
        late, self._late = self._late, None
        oldest = self._world.now - FRESH_TRIPS * self._senses.channels.slow_trip_s
        if late is None or late.asked_at < max(earliest, oldest):
            yield self._world.clock.sleep(earliest - self._world.now)
            late = self._ask()
        reading: Reading | None = yield late.answer
        return reading

    def _stare(self) -> Script[bool]:
        read_table = partial(self._senses.audit.read, self._uav)
        table, before = (yield read_table), (yield self._read)
        if table is None or before is None:
            how = (
                "does not report its counters" if self._uav.connected else "has no control channel"
            )
            self.lack = f"it {how}, so what passes through it is unknown"
            return False
        offered = yield from self._offered()
        if not (yield from self._empty(self._uav.ports)):
            return False
        own_packets, until = 0, before.answered_at + self._world.settings.quiet_s
        # One that ended before the release could follow would have to begin again.
        while self._world.now < until or self._is_delayed():
            yield self._world.clock.sleep(POLL_S)
            latest: Table | None = yield read_table
            if latest is None:
                return False
            flows = self._world.flows.with_rule_on[self._uav.id]
            own = {flow.pair for flow in flows if self._uav.id in flow.own and flow.pair}
            own_packets = sum(latest.get(pair, 0) - table.get(pair, 0) for pair in own)
            if risen := [
                r for r, count in latest.items() if count != table.get(r, 0) and r not in own
            ]:
                self.lack = self._by_rule(risen[0])
                return False
        for flow, packets in (yield from self._offered()).items():
            if flow.pair and (packets is None or packets != offered.get(flow)):
                self.lack = self._by_rule(flow.pair)
                return False
        after = yield self._read
        if after is None or after.conn != before.conn:
            return False
        length_s = after.asked_at - before.answered_at
        allowed = CHATTER_A_SECOND * length_s + OWN_SLACK * own_packets
        busy = [p for p, count in after.since(before).items() if count > allowed]
        if busy:
            self.lack = self._on_port(min(busy))
            return False
        self.quiet_s = length_s
        return True

    def _offered(self) -> Script[dict[Flow, int | None]]:
        """What flows that a foreign rule leads here have sent, counted where they enter the mesh.

        A full link further on could starve one for longer than we watch.
        """
        name, offered = self._uav.id, dict[Flow, int | None]()
        for flow in list(self._world.flows.with_rule_on[name]):
            if flow.pair and name not in flow.own and is_led_through(self._mesh, flow, name):
                first = self._mesh.uavs[min(flow.ingress)]
                table = yield partial(self._senses.audit.read, first)
                rules = [flow.pair, *(rule.name for rule in taking(self._mesh, first.id, flow))]
                offered[flow] = None if table is None else sum(table.get(r, 0) for r in rules)
        return offered

    def _empty(self, ports: set[int]) -> Script[bool]:
        """What it has queued on these ports would go down with it."""
        name = self._uav.id
        legs = self._mesh.links_from(name) + [h.leg(name) for h in self._mesh.passengers(name)]
        # All that a radio sends is in one queue, but a neighbour far off may well miss the marker.
        flaws = self._senses.quality.flaws
        best_last = sorted(legs, key=lambda leg: 0.0 if leg.is_host else -flaws(leg).likely)
        legs = list({leg.port: leg for leg in best_last if leg.port in ports}.values())
        since, limit_s = self._world.clock.moment(), self._world.settings.patience_s
        if silent := (yield partial(self._senses.markers.cross, legs, since, limit_s=limit_s)):
            self.lack = f"its queues are not known to be empty, as {silent.silence}"
        return not silent

    def _ask(self) -> Request:
        senses = self._senses
        return Request(self._world.clock, senses.channels, senses.first_packets, self._uav)

    def _read(self, then: Then) -> None:
        self._ask().answer(then)

    def _on_port(self, port: int) -> str:
        legs = self._mesh.legs_at((self._uav.id, port))
        return f"traffic still passes its port {port}" + (
            f", to or from {legs[0].to}" if len(legs) == 1 else ""
        )

    def _by_rule(self, rule: tuple[str, str] | str) -> str:
        if isinstance(rule, str):
            return f"traffic passes through it by its rule with {rule}, which is not ours"
        flow = self._world.flows.by_pair.get(rule)
        cause = (flow and pin_of(self._mesh, flow)) or self._suspect()
        text = f"traffic from {rule[0]} to {rule[1]} still passes through it"
        return f"{text}: {cause} is not ours" if cause else text
