"""The decision, flow by flow, of what should change.

Setting a flow up, handing it over, repairing it and picking it up after a restart are one job, the
*review*: compare the rules that it has with the path that it should have, and start a move.
"""

from ryu_apps.core.hosts.tracker import HostTracker
from ryu_apps.core.model import Action, BlockerKind, Flow, Host, HostPair, State
from ryu_apps.core.proof.flushes import Flushes
from ryu_apps.core.proof.route import route_of, uavs_of
from ryu_apps.core.routing.flow_activity import is_dead, last_departure_at
from ryu_apps.core.routing.moves import Moves, Subject
from ryu_apps.core.routing.path_choice import candidates, why_leaving
from ryu_apps.core.routing.staging import Staging
from ryu_apps.core.routing.trace import Trace, actions_along, source_of, target_of, trace
from ryu_apps.core.switches.channels import Channels
from ryu_apps.core.switches.control_plane import ControlPlane
from ryu_apps.core.switches.foreign_rules import diverting_uavs, overriding_rule
from ryu_apps.planning.steps import Step, steps_between
from ryu_apps.planning.stranding import summary

DISCOVERY_GRACE_S = 3.0  # for the links of a scenario's path to be found
REFUSAL_S = 1.0  # before a switch that refused a rule is asked again
OBSTACLE_S = 30.0  # before a hop that did not carry a flow is tried again
REVIEWS_AT_ONCE = 64  # before the switches and REST are heard again


class Reconciler:
    """The work through the queues of flows to review."""

    def __init__(
        self,
        state: State,
        channels: Channels,
        control: ControlPlane,
        moves: Moves,
        hosts: HostTracker,
        flushes: Flushes,
    ) -> None:
        self._state = state
        self._mesh = state.mesh
        self._flows = state.flows
        self._channels = channels
        self._control = control
        self._moves = moves
        self._hosts = hosts
        self._departures = state.retirements.departures
        self._staging = Staging(state)
        self._flushes = flushes
        self._version = -1

    async def review_queued(self) -> None:
        """Wait until there are flows to review, and review a batch of them."""
        await self._state.loop.until(self._has_work)
        for _ in range(REVIEWS_AT_ONCE):
            flow = self._flows.next_to_review()
            if flow.pair and self._is_reviewable(flow, flow.pair):
                with self._state.loop.containing("the review of a flow", flow):
                    self._review(flow, flow.pair)
            if self._control.limits.markers_at_once:
                self._channels.send_queued()  # so that `awaits_too_much` counts this flow's steps
            if not self._has_work():
                return

    def _is_reviewable(self, flow: Flow, pair: HostPair) -> bool:
        """Say whether a flow still exists, and is in no move. The end of a move queues it again."""
        return self._flows.by_pair.get(pair) is flow and not flow.move

    def _has_work(self) -> bool:
        if not (self._flows.to_repair or self._flows.to_review):
            return False
        return not self._state.recovery.is_on and not self._control.awaits_too_much

    def review_if_mesh_changed(self) -> None:
        """Queue the flows that a change of the mesh may help: blocked, unsound and staged ones."""
        if self._version != self._mesh.version:
            self._version = self._mesh.version
            self._flows.review(self._flows.blockers)
            for a, b in sorted(self._mesh.unsound_links()):
                self._flows.review(self._flows.crossing(a, b))
            self._staging.update()

    def retry_blocked(self) -> None:
        """Queue every blocked flow, and let those expire whose counters the audit cannot see."""
        state = self._state
        for flow, blocker in self._flows.blockers.items():
            if state.now - blocker.since >= REFUSAL_S:
                flow.routing.forget_refusals()
            if flow.may_expire and not flow.working and not self._is_counted(flow):
                is_idle = state.now - flow.activity.active_at >= state.settings.idle_s
                flow.activity.set_expired(is_idle and is_dead(state, flow))
        self._flows.review(self._flows.blockers)

    def forget_old_obstacles(self) -> None:
        """Let flows try again what they have long avoided, unless a UAV is waiting for them."""
        oldest = self._state.now - OBSTACLE_S
        for flow in self._flows.by_pair.values():
            times = [obstacle.found_at for obstacle in flow.routing.obstacles.values()]
            is_awaited = not self._departures.keys().isdisjoint(flow.holds)
            if times and max(times) < oldest and not is_awaited:
                flow.routing.forget_obstacles()

    def _is_counted(self, flow: Flow) -> bool:
        entered = flow.ingress & flow.rules.keys() & (flow.holds | flow.own)
        return any(self._mesh.uavs[uav].ready for uav in entered)

    def _review(self, flow: Flow, pair: HostPair) -> None:
        are_hosts_known = flow.via or flow.has_alias or all(ip in self._mesh.hosts for ip in pair)
        if not are_hosts_known:
            self._find_gateways(flow, pair)
        addresses = flow.endpoints or pair
        source = source_of(self._mesh, flow)
        target = target_of(self._mesh, flow)
        self._update_own(flow, source, target)
        if source:
            self._update_ingress(flow, source)
        present = trace(self._mesh, flow, target)
        # The flow of a UAV that has left gives way to a retirement, if it cannot move.
        is_abandoned = flow in self._flows.blockers and any(map(self._mesh.has_left, flow.own))
        self._apply_trace(flow, present, is_abandoned)
        self._state.loop.spawn(self._flushes.flush_if_due(flow), flow)
        for ip, host in zip(addresses, (source, target), strict=True):
            if not (host and host.ports):
                self._hosts.search(ip)
        if flow.activity.expired:
            self._tear_down(flow, pair)
        elif is_abandoned and (draining := self._draining_with_rule(flow)):
            self._moves.delete(flow, pair, draining, ())
        elif not (source and target):
            self._block(flow, pair, BlockerKind.NO_HOSTS, "its hosts have not been found")
        elif self._awaits_declared_path(flow):
            self._flows.set_blocker(flow, BlockerKind.NO_LINKS_YET, "its links are not found yet")
        else:
            self._choose_path(Subject(flow, pair, (source, target), present))

    def _update_own(self, flow: Flow, source: Host | None, target: Host | None) -> None:
        """Note the UAVs whose own computer is a host of the flow, or was until it left."""
        own = {host.runs_on for host in (source, target) if host and host.runs_on}
        own |= {uav for uav in flow.own if self._mesh.uavs[uav].state == "released"}
        self._flows.set_own(flow, frozenset(own))

    def _find_gateways(self, flow: Flow, pair: HostPair) -> None:
        """Find the hosts of a flow that was adopted from the tables, by the rules that deliver."""
        back = self._flows.by_pair.get((pair[1], pair[0]))
        source = self._host_of(pair[0], back)
        target = self._host_of(pair[1], flow)
        if source and target:
            self._flows.set_endpoints(flow, (source.ip, target.ip))

    def _host_of(self, ip: str, toward: Flow | None) -> Host | None:
        if ip in self._mesh.hosts or toward is None:
            return self._mesh.hosts.get(ip)
        for rule in toward.rules.values():
            if rule.host_mac and rule.host_mac in self._mesh.hosts_by_mac:
                return self._mesh.hosts_by_mac[rule.host_mac][0]
        return None

    def _update_ingress(self, flow: Flow, source: Host) -> None:
        uplinks = set(source.ports)
        if flow.multicast:
            self._fix_ingress(flow, uplinks & flow.multicast.entries)
        elif source.runs_on and len(uplinks) == 1:
            self._fix_ingress(flow, uplinks)
        else:
            remaining = flow.ingress & uplinks
            has_lost_its_uplink = bool(flow.ingress) and not remaining
            if has_lost_its_uplink and source.answers_arp:
                self._flows.set_adopted(flow)  # its host may go on sending there
            self._flows.set_ingress(flow, remaining or uplinks)

    def _fix_ingress(self, flow: Flow, uavs: set[str]) -> None:
        """Set the ingress of a flow whose source has no choice of where it sends."""
        self._flows.set_ingress(flow, uavs)
        self._flows.steered(flow, uavs)

    def _apply_trace(self, flow: Flow, present: Trace, is_abandoned: bool) -> None:
        """Set what the flow holds, and its path, from where its rules lead."""
        if not flow.rules:
            flow.old_paths.forget()
        held = self._reachable(flow, present)
        if is_abandoned:
            held -= self._departures.keys()
        if present.broken and not flow.rules:
            held = set()
        self._flows.hold(flow, held)
        path = present.path or flow.path or present.likely or ()
        self._flows.set_path(flow, path, working=not present.broken)
        for name in flow.rules.keys() - present.reachable:
            uav = self._mesh.uavs[name]
            if uav.state == "released" and not uav.connected:
                self._flows.set_rule(flow, name, None)  # gone with the UAV

    def _reachable(self, flow: Flow, present: Trace) -> set[str]:
        """Return the UAVs that the flow's packets may reach, by its rules or on its old hops."""
        reachable = set(present.reachable)
        # A link that fails far away must not make the flow hold the UAVs that it has left.
        if present.path is None and (route := route_of(self._mesh, flow)):
            reachable = {*present.walked, *(hop.uav for hop in route)}
        reachable.update(uav for hop in flow.old_paths.hops for uav in uavs_of(hop))
        if flow.old_paths.is_track_lost:
            reachable |= flow.holds
        return reachable

    def _draining_with_rule(self, flow: Flow) -> list[str]:
        draining = (uav for uav in flow.rules if uav in self._departures and uav not in flow.own)
        return [uav for uav in draining if self._mesh.uavs[uav].ready]

    def _awaits_declared_path(self, flow: Flow) -> bool:
        """Say whether a scenario's new flow should wait for its path, and not take a detour."""
        is_overdue = self._state.now >= flow.activity.active_at + DISCOVERY_GRACE_S
        if flow.learned or flow.rules or is_overdue:
            return False
        graph = self._mesh.graph
        return not (graph.is_path(flow.path) and graph.unreachable.isdisjoint(flow.path))

    def _choose_path(self, subject: Subject) -> None:
        flow, pair, hosts, present = subject
        uavs = self._mesh.uavs
        unreachable = []
        for path in candidates(self._state, flow, present, hosts):
            wanted = actions_along(self._mesh, flow.rules, path, hosts[1])
            steps = self._steps_to(flow, present, wanted)
            if not_ready := [step.uav for step in steps if not uavs[step.uav].ready]:
                unreachable = not_ready
            elif flow.routing.refused_by.isdisjoint(step.uav for step in steps):
                self._take_path(subject, wanted, steps)
                return
        if not present.path and not present.broken:
            unreachable = sorted(u for u in present.reachable if not uavs[u].ready) or unreachable
        if unreachable:
            reason = f"{unreachable[0]} has no control channel"
            self._block(flow, pair, BlockerKind.NO_CHANNEL, reason)
        else:
            self._block(flow, pair, BlockerKind.NO_PATH, self._why_no_path(flow, hosts))

    def _steps_to(
        self, flow: Flow, present: Trace, wanted: dict[str, Action]
    ) -> list[Step[Action]]:
        must_steer = flow.adopted or flow.ingress != {next(iter(wanted))}
        reachable = set(present.reachable)
        if present.is_doubtful:  # on a link that we do not know, its packets may reach any UAV
            reachable.update(wanted)
        # Where a foreign rule leads it elsewhere, no part of its path is known to work.
        one_by_one = overriding_rule(self._mesh, flow) is not None
        return steps_between(
            flow.rules, present.path, sorted(reachable), wanted, must_steer, one_by_one
        )

    def _take_path(
        self, subject: Subject, wanted: dict[str, Action], steps: list[Step[Action]]
    ) -> None:
        flow, pair, hosts, present = subject
        if steps and tuple(wanted) != flow.path:
            flow.routing.note_cause(why_leaving(self._state, flow))
        flow.routing.prefer(None)
        staged: dict[str, Action] = {}
        if not steps:  # it is on that path already
            staged = self._staging.rules(flow, tuple(wanted), hosts[1])
            if not flow.routing.refused_by.isdisjoint(staged):
                return  # until refusals are forgotten, or the spare would be asked without a pause
            self._flows.clear_blocker(flow)
            if self._departures.keys().isdisjoint(present.reachable - flow.own):
                flow.routing.forget_refusals()
            stays = [uav for uav in wanted if uav in self._departures and uav not in flow.own]
            if stays:
                reason = f"it has no path but through {stays[0]}"
                self._block(flow, pair, BlockerKind.NO_WAY_AROUND, reason)
        self._moves.follow(subject, wanted, steps, staged)

    def _why_no_path(self, flow: Flow, hosts: tuple[Host, Host]) -> str:
        if flow.routing.obstacles:
            reasons = [obstacle.reason for obstacle in flow.routing.obstacles.values()]
            return summary(list(dict.fromkeys(reasons)))
        for host in hosts:
            if not host.runs_on and host.ports.keys() <= self._departures.keys():
                for spare in filter(None, map(self._mesh.replacements.get, host.ports)):
                    return f"host {host.ip} does not answer through {spare}"
        if diverting := diverting_uavs(self._mesh, flow) - flow.holds:
            return f"there is no path that avoids a rule on {min(diverting)} which is not ours"
        return "there is no path"

    def _block(self, flow: Flow, pair: HostPair, kind: BlockerKind, reason: str) -> None:
        blocker = self._flows.set_blocker(flow, kind, reason)
        if blocker.kind not in (BlockerKind.NO_PATH, BlockerKind.NO_HOSTS):
            return
        departure_at = last_departure_at(self._state, flow)
        if forced := [uav for uav in flow.holds if self._mesh.uavs[uav].forced]:
            self._state.retirements.note_unmet(forced, f"flow {flow.id} lost its rules: {reason}")
            self._tear_down(flow, pair)
        elif departure_at and is_dead(self._state, flow, read_after=departure_at):
            self._tear_down(flow, pair)  # a flow that is dead anyway must not keep a UAV in the air

    def _tear_down(self, flow: Flow, pair: HostPair) -> None:
        ready = [uav for uav in flow.rules if self._mesh.uavs[uav].ready]
        if ready:
            first = [uav for uav in ready if uav in flow.ingress]
            self._moves.delete(flow, pair, first, [uav for uav in ready if uav not in first])
        elif flow.activity.expired:
            self._flows.remove(flow)
        else:
            self._flows.hold(flow, ())
