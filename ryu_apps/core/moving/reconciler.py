"""Deciding, flow by flow, what should change.

Setting a flow up, handing it over, repairing it and picking it up after a restart are one job:
compare the rules that it has with the path that it should have, and start the move between them.
"""

from collections.abc import Iterable
from functools import partial

from ryu_apps.core.moving.candidates import candidates
from ryu_apps.core.moving.executor import Executor, Order
from ryu_apps.core.moving.legs import Checks, checks_of, every_way_left
from ryu_apps.core.moving.tracing import Trace, actions_along, trace
from ryu_apps.core.moving.vitals import is_dead
from ryu_apps.core.sensing.hosts import Hosts
from ryu_apps.core.state.flows import Flow, Obstacle
from ryu_apps.core.state.ledger import Departure, Lane, Rank
from ryu_apps.core.state.members import Host
from ryu_apps.core.state.switch_messages import Action, HostPair
from ryu_apps.core.state.world import World
from ryu_apps.core.switches.channels import Priority
from ryu_apps.core.switches.foreign import diverting, pin_of
from ryu_apps.planning.routing import Path
from ryu_apps.planning.steps import PHASE, Step, deletes, steps_between

DISCOVERY_GRACE_S = 3.0  # for the links of a scenario's path to be found
REPAIR, CHORE = Rank(Lane.REPAIR), Rank(Lane.CHORE)


class Reconciler:
    def __init__(self, world: World, executor: Executor, hosts: Hosts) -> None:
        self._world, self._mesh, self._flows = world, world.mesh, world.flows
        self._executor, self._hosts = executor, hosts
        self._departures = world.ledger.departures
        self._staged: dict[str, str] = {}  # the spare of each UAV whose rules go in ahead
        self.parked: dict[Flow, None] = {}  # flows whose deletes wait for the releases
        self._version = -1
        world.clock.every(0.05, self._retry_on_change)
        world.clock.every(1.0, self._retry)

    @property
    def backlog(self) -> int:
        waiting = len(self._flows.to_repair) + len(self._flows.to_review)
        return (
            waiting if waiting and not self._world.recovery.is_on and self._executor.has_room else 0
        )

    def run(self, reviews: int) -> None:
        flows = self._flows
        if self.parked and not self._deletes_must_wait():
            flows.review(self.parked)
            self.parked = {}
        for _ in range(reviews):
            if not self.backlog:
                return
            flow = flows.next_to_look_at()
            if flow.pair and not flow.move and flows.by_pair.get(flow.pair) is flow:
                self._review(flow, flow.pair)
                if self._mesh.in_band:  # so that `has_room` counts its steps
                    self._executor.flush()

    def _retry_on_change(self) -> None:
        if self._version != self._mesh.version:
            self._version = self._mesh.version
            self._flows.review(self._flows.troubles)
            for a, b in sorted(self._mesh.weak):
                self._flows.review(self._flows.crossing(a, b))
            self._restage()

    def _retry(self) -> None:
        for flow, trouble in self._flows.troubles.items():
            if self._world.now - trouble.since >= 1.0:
                self._flows.forget_refusals(flow)
            if (
                flow.learned
                and not flow.working
                and not self._ready_ingress(flow) & (flow.holds | flow.own)
            ):
                is_idle = self._world.now - flow.active_at >= self._world.settings.idle_s
                self._flows.set_expired(flow, is_idle and is_dead(self._world, flow))
        self._flows.review(self._flows.troubles)

    def _ready_ingress(self, flow: Flow) -> set[str]:
        """Where the audit can see the flow's counter, and so judge whether it is idle."""
        return {uav for uav in flow.ingress if uav in flow.rules and self._mesh.uavs[uav].ready}

    def _restage(self) -> None:
        staged = {
            uav.id: spare.id
            for uav in self._mesh.uavs.values()
            if uav.staged and uav.state == "cordoned" and (spare := self._mesh.spare_of(uav.id))
        }
        for uav in {**self._staged, **staged}:
            self._flows.review(self._flows.holders[uav])
        self._staged = staged

    def _deletes_must_wait(self) -> bool:
        return any(not departure.serial for departure in self._departures.values())

    def _review(self, flow: Flow, pair: HostPair) -> None:
        if not (flow.via or (pair[0] in self._mesh.hosts and pair[1] in self._mesh.hosts)):
            self._find_gateways(flow, pair)
        ends = flow.ends or pair
        source, target = (self._mesh.hosts.get(ip) for ip in ends)
        self._flows.set_own(
            flow, frozenset(filter(None, [h.aboard for h in (source, target) if h]))
        )
        if source and source.aboard and len(source.ports) == 1:  # it has nowhere else to send
            self._flows.set_ingress(flow, source.ports)
            self._flows.steered(flow, source.aboard)
        elif source:
            if source.answers_arp and flow.ingress and flow.ingress.isdisjoint(source.ports):
                self._flows.set_adopted(flow)  # its host may go on sending to the lost uplink
            self._flows.set_ingress(flow, (flow.ingress & source.ports.keys()) or source.ports)
        now = trace(self._mesh, flow, target)
        reached = flow.holds | now.exposed if flow.stirred else now.exposed
        # The flow of a UAV that has been sent away gives way, if it cannot move.
        is_abandoned = flow in self._flows.troubles and any(map(self._mesh.is_dismissed, flow.own))
        reached = reached - self._departures.keys() if is_abandoned else reached
        self._flows.hold(flow, reached if flow.rules or not now.broken else ())
        self._flows.set_path(flow, now.path or flow.path or now.likely or (), not now.broken)
        for name in flow.rules.keys() - now.exposed:
            if self._mesh.uavs[name].state == "released" and not self._mesh.uavs[name].connected:
                self._flows.set_rule(flow, name, None)  # gone with the UAV
        for ip, host in zip(ends, (source, target), strict=True):
            if not (host and host.ports):
                self._hosts.search(ip)
        if flow.expired:
            self._tear_down(flow, pair)
        elif is_abandoned and (steps := self._deletes_on_leaving(flow)):
            self._executor.begin(Order(flow, pair, steps, lambda _: REPAIR, needs_census=False))
        elif not (source and target):
            self._stuck(flow, pair, Obstacle.NO_HOSTS, "its hosts have not been found")
        elif not self._wish_is_pending(flow):
            self._improve(flow, pair, now, (source, target))

    def _deletes_on_leaving(self, flow: Flow) -> list[Step[Action]]:
        leaving = [uav for uav in flow.rules if uav in self._departures and uav not in flow.own]
        return deletes([], [uav for uav in leaving if self._mesh.uavs[uav].ready])

    def _find_gateways(self, flow: Flow, pair: HostPair) -> None:
        """For a flow adopted from the tables: a rule that delivers names the host."""
        hosts, back = self._mesh.hosts, self._flows.by_pair.get((pair[1], pair[0]))

        def host_of(ip: str, toward: Flow | None) -> str:
            macs = (
                [rule.host_mac for rule in toward.rules.values() if rule.host_mac] if toward else []
            )
            known = [host.ip for mac in macs for host in self._mesh.hosts_by_mac.get(mac, ())]
            return ip if ip in hosts or not known else known[0]

        ends = host_of(pair[0], back), host_of(pair[1], flow)
        if ends[0] in hosts and ends[1] in hosts:
            self._flows.set_ends(flow, ends)

    def _wish_is_pending(self, flow: Flow) -> bool:
        """A scenario's new flow waits a moment for its own path, rather than take a detour."""
        wait = flow.active_at + DISCOVERY_GRACE_S - self._world.now
        if flow.learned or flow.rules or wait <= 0:
            return False
        terrain = self._mesh.terrain
        if terrain.is_path(flow.path) and terrain.deaf.isdisjoint(flow.path):
            return False
        self._flows.set_trouble(flow, Obstacle.NO_LINKS_YET, "its links are not found yet")
        return True

    def _improve(self, flow: Flow, pair: HostPair, now: Trace, hosts: tuple[Host, Host]) -> None:
        trouble = self._flows.troubles.get(flow)
        is_unswept = now.path is not None and flow.stirred
        # A sweep comes before any new move, unless it has failed: then the move must not wait.
        may_move = not is_unswept or (trouble and trouble.obstacle is Obstacle.NOT_EMPTY)
        uavs, silent = self._mesh.uavs, []
        for path in candidates(self._world, flow, now, hosts) if may_move else ():
            wanted = actions_along(self._mesh, flow, path, hosts[1])
            steer = flow.adopted or flow.ingress != {path[0]}
            # On a link that we do not know, its packets may reach any UAV.
            exposed = now.exposed | wanted.keys() if now.is_doubtful else now.exposed
            # Where a foreign rule leads it elsewhere, no part of its path is known to work.
            in_turn = pin_of(self._mesh, flow) is not None
            steps = steps_between(flow.rules, now.path, sorted(exposed), wanted, steer, in_turn)
            if deaf := [step.uav for step in steps if not uavs[step.uav].ready]:
                silent = deaf
            elif is_unswept and not steps:
                break
            elif flow.refused_by.isdisjoint(step.uav for step in steps):
                self._start(flow, pair, now, wanted, steps, hosts)
                return
        if is_unswept and now.path:
            self._sweep(flow, pair, now.path, hosts)
            return
        if not now.path and not now.broken:
            silent = sorted(uav for uav in now.exposed if not uavs[uav].ready) or silent
        if silent:
            self._stuck(flow, pair, Obstacle.NO_CHANNEL, f"{silent[0]} has no control channel")
        else:
            self._stuck(flow, pair, Obstacle.NO_PATH, self._why_no_path(flow, hosts))

    def _why_no_path(self, flow: Flow, hosts: tuple[Host, Host]) -> str:
        for host in hosts:
            if not host.aboard and host.ports.keys() <= self._departures.keys():
                for spare in filter(None, map(self._mesh.replacements.get, host.ports)):
                    return f"host {host.ip} does not answer through {spare}"
        if traps := diverting(self._mesh, flow) - flow.holds:
            return f"there is no path that avoids a rule on {min(traps)} which is not ours"
        return "there is no path"

    def _sweep(self, flow: Flow, pair: HostPair, path: Path, hosts: tuple[Host, Host]) -> None:
        step: Step[Action] = Step("sweep", path[0], frees=sorted(flow.holds.difference(path)))
        checks = {step: every_way_left(self._mesh, flow, path, hosts)}
        self._executor.begin(
            Order(flow, pair, [step], lambda _: CHORE, checks, leaves_nothing=True)
        )

    def _start(
        self,
        flow: Flow,
        pair: HostPair,
        now: Trace,
        wanted: dict[str, Action],
        steps: list[Step[Action]],
        hosts: tuple[Host, Host],
    ) -> None:
        leaving = [
            self._departures[uav] for uav in now.exposed - flow.own if uav in self._departures
        ]
        self._flows.prefer(flow, None)
        ahead = {} if steps else self._staged_rules(flow, tuple(wanted), hosts[1])
        if not flow.refused_by.isdisjoint(ahead):
            return  # until refusals are forgotten, or the spare would be asked without a pause
        if not steps:
            self._flows.clear_trouble(flow)
            if not leaving:
                self._flows.forget_refusals(flow)
            if stays := [uav for uav in wanted if uav in self._departures and uav not in flow.own]:
                reason = f"it has no path but through {stays[0]}"
                self._stuck(flow, pair, Obstacle.NO_WAY_AROUND, reason)
        checks = {} if now.is_cut and not leaving else self._checks(flow, now, wanted, steps, hosts)
        if not now.path:  # which legs its packets are on is not known, so a sweep will follow
            for step in steps:
                step.frees = ()
        steps += [
            Step("modify" if uav in flow.rules else "insert", uav, action)
            for uav, action in ahead.items()
            if flow.rules.get(uav) != action
        ]
        kept = (flow.holds | wanted.keys() | ahead.keys()).difference(*(s.frees for s in steps))
        unwanted = [uav for uav in flow.rules if uav not in kept and self._mesh.uavs[uav].ready]
        if any(self._mesh.strangers_at(unwanted, self._world.now)):
            unwanted = []  # a switch that we cannot see may still be sending the flow to them
        if unwanted and self._deletes_must_wait() and not any(d.serial for d in leaving):
            self.parked[flow] = None
        elif unwanted and not pin_of(self._mesh, flow):
            steps += deletes(steps, unwanted)
        if steps:
            reached = flow.holds
            self._flows.hold(flow, reached | wanted.keys() | self._diverted_to(flow, wanted))
            first = min(leaving, key=lambda departure: departure.rank, default=None)
            began = max((departure.began for departure in leaving), default=0)
            trouble = self._flows.troubles.get(flow)  # on a second try, a late marker counts too
            is_retry = trouble and trouble.obstacle is Obstacle.UNANSWERED
            is_tidy = bool(now.path) and not flow.stirred
            is_last = flow in self.parked if leaving else all(s.kind == "delete" for s in steps)
            order = Order(
                flow,
                pair,
                steps,
                partial(self._priority, flow, now.broken, first),
                checks,
                since=began,
                markers_since=began or (0 if is_retry else self._world.clock.moment()),
                unreached=wanted.keys() - reached,
                serial=bool(first and first.serial and not now.broken),
                is_blind=now.is_doubtful,
                rests_on=tuple(wanted) if is_tidy and is_last else None,
                leaves_nothing=is_tidy,
            )
            self._executor.begin(order)

    def _diverted_to(self, flow: Flow, way: Iterable[str]) -> set[str]:
        """Leaving UAVs that a foreign rule on this way may lead it to. They need a new watch."""
        is_at_risk = not diverting(self._mesh, flow).isdisjoint(way)
        return flow.rules.keys() & self._departures.keys() - flow.own if is_at_risk else set()

    def _checks(
        self,
        flow: Flow,
        now: Trace,
        wanted: dict[str, Action],
        steps: list[Step[Action]],
        hosts: tuple[Host, Host],
    ) -> dict[Step[Action], Checks]:
        turns = [step for step in steps if step.kind == "steer" or step.uav in now.exposed]
        checks = {s: checks_of(self._mesh, flow, s, wanted, now.path, hosts) for s in turns}
        forced = [uav for uav in now.exposed - flow.own if self._mesh.uavs[uav].forced]
        for one in checks.values():
            if now.broken:  # a repair must not wait for the way that has failed
                one.behind = []
            # Such a leg is the last resort, and the flow will lose its present way in any case.
            for leg in [leg for leg in one.ahead if forced and leg in self._mesh.unanswered]:
                one.ahead.remove(leg)
                self._world.ledger.note_lack(forced, f"flow {flow.id} was moved, but {leg.silence}")
        return checks

    def _priority(
        self, flow: Flow, broken: bool, first: Departure | None, step: Step[Action]
    ) -> Priority:
        if broken or first is None:
            return REPAIR if broken else CHORE
        place = first.flow_ranks.get(flow.id, len(first.flow_ranks))
        if first.serial:
            return first.rank.lane, first.rank.retirement, place, PHASE[step.kind]
        served = [self._departures[uav].rank for uav in step.serves if uav in self._departures]
        return *min(served, default=CHORE), place

    def _staged_rules(self, flow: Flow, path: Path, target: Host) -> dict[str, Action]:
        if self._staged.keys().isdisjoint(path):
            return {}
        later = tuple(self._staged.get(uav, uav) for uav in path)
        if later[-1] not in target.ports or not self._mesh.terrain.is_path(later):
            return {}
        rules = actions_along(self._mesh, flow, later, target)
        return {uav: rules[uav] for uav in later if uav not in path and self._mesh.uavs[uav].ready}

    def _stuck(self, flow: Flow, pair: HostPair, obstacle: Obstacle, reason: str) -> None:
        trouble = self._flows.set_trouble(flow, obstacle, reason)
        if trouble.obstacle not in (Obstacle.NO_PATH, Obstacle.NO_HOSTS):
            return
        if forced := [uav for uav in flow.holds if self._mesh.uavs[uav].forced]:
            self._world.ledger.note_lack(forced, f"flow {flow.id} lost its rules: {reason}")
            self._tear_down(flow, pair)
            return
        # A flow that is dead anyway must not keep a UAV in the air.
        began = [self._departures[uav].began_at for uav in flow.holds if uav in self._departures]
        if began and is_dead(self._world, flow, read_after=max(began)):
            self._tear_down(flow, pair)

    def _tear_down(self, flow: Flow, pair: HostPair) -> None:
        ready = [uav for uav in flow.rules if self._mesh.uavs[uav].ready]
        first: list[Step[Action]] = [Step("delete", uav) for uav in ready if uav in flow.ingress]
        rest = [Step("delete", uav, after=first) for uav in ready if uav not in flow.ingress]
        if ready:
            self._executor.begin(
                Order(flow, pair, first + rest, lambda _: REPAIR, needs_census=False)
            )
        elif flow.expired:
            self._flows.remove(flow)
        else:
            self._flows.hold(flow, ())
