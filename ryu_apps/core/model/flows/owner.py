"""The flows, their rules on each switch, and the UAVs that their packets may cross."""

from collections import OrderedDict, defaultdict
from collections.abc import Collection, Iterable
from dataclasses import field
from typing import Any, TypeVar

from ryu_apps.core.loop import Loop
from ryu_apps.core.model.flows.activity import Activity
from ryu_apps.core.model.flows.flow import UNKNOWN, Flow, Move, Multicast
from ryu_apps.core.model.flows.routing import Blocker, BlockerKind, Obstacle
from ryu_apps.core.model.messages import Action, Backup, HostPair
from ryu_apps.core.model.outbox import Unsaved
from ryu_apps.core.ownership import OwnedDict, OwnedSet, owned
from ryu_apps.planning.routing import Path

K = TypeVar("K")
FlowSet = OwnedDict[Flow, None]


def _index() -> defaultdict[Any, FlowSet]:
    return defaultdict(dict)


def _drop(index: dict[K, dict[Flow, None]], key: K, flow: Flow) -> None:
    del index[key][flow]
    if not index[key]:
        del index[key]


@owned
class Flows:
    """The owner of every `Flow`, and of the queues of flows that the reconciler must review.

    Dictionaries serve as ordered sets here, so that the same events give the same messages.
    """

    _loop: Loop
    _unsaved: Unsaved
    by_id: OwnedDict[str, Flow] = field(default_factory=dict)
    by_pair: OwnedDict[HostPair, Flow] = field(default_factory=dict)
    by_endpoints: OwnedDict[HostPair, FlowSet] = field(default_factory=_index)  # only unicast
    with_alias: FlowSet = field(default_factory=dict)
    by_host: OwnedDict[str, FlowSet] = field(default_factory=_index)
    holders: OwnedDict[str, FlowSet] = field(default_factory=_index)  # by UAV, as are the next
    with_rule_on: OwnedDict[str, FlowSet] = field(default_factory=_index)
    blockers: OwnedDict[Flow, Blocker] = field(default_factory=dict)
    to_repair: FlowSet = field(default_factory=OrderedDict)  # quick to pop from the front
    to_review: FlowSet = field(default_factory=OrderedDict)
    rerouted: FlowSet = field(default_factory=dict)  # whose new paths have not been announced
    with_user_data: OwnedSet[Flow] = field(default_factory=set)  # counts for control flows
    endpoints_version: int = 0
    rules_version: int = 0  # rises with each change of a rule, a backup or a path

    def _changed(self, flow: Flow) -> None:
        self._unsaved.note("flow", flow.id)

    # Which flows there are

    def add(self, flow: Flow) -> None:
        """Add a flow, and have it set up if its hosts are known."""
        self.by_id[flow.id] = flow
        if flow.pair:  # until then the scenario says all that there is
            self._changed(flow)
            self.by_pair[flow.pair] = flow
            self._add_to_indexes(flow)
            self.to_repair[flow] = None

    def _free_name(self, name: str) -> str:
        while name in self.by_id:
            name += "+"
        return name

    def rename(self, flow: Flow, name: str) -> None:
        """Give a flow this name, or the nearest one that is free."""
        del self.by_id[flow.id]
        self._changed(flow)
        flow.id = self._free_name(name)
        self.by_id[flow.id] = flow
        self._changed(flow)

    def learn(self, pair: HostPair, name: str = "") -> Flow:
        """Add a flow that was found in traffic or in a table."""
        name = self._free_name(name or "-".join(pair))
        activity = Activity(active_at=self._loop.now, broken_at=self._loop.now)
        flow = Flow(name, (), pair, learned=True, activity=activity)
        self.add(flow)
        return flow

    def bind(self, flow: Flow, pair: HostPair) -> None:
        """Give a scenario's flow its hosts. A flow that was learned for them takes its name."""
        flow.pair = pair
        flow.activity.active_at = self._loop.now
        if learned := self.by_pair.get(pair):
            del self.by_id[learned.id]
            self._changed(learned)
            learned.activity.declared_mbit_s = flow.activity.declared_mbit_s
            learned.id = flow.id
            learned.learned = False
            learned.activity.expired = False
        self.add(learned or flow)

    def remove(self, flow: Flow) -> None:
        """Forget a flow that has no rules left to delete."""
        self.hold(flow, ())
        for uav in list(flow.rules):
            self.set_rule(flow, uav, None)
        del self.by_id[flow.id]
        self._changed(flow)
        for pending in (self.blockers, self.to_repair, self.to_review, self.rerouted):
            pending.pop(flow, None)
        self.with_user_data.discard(flow)
        if flow.pair:
            del self.by_pair[flow.pair]
            self._drop_from_indexes(flow)

    def _add_to_indexes(self, flow: Flow) -> None:
        if ends := flow.endpoints:
            self.endpoints_version += 1
            (self.with_alias if flow.has_alias else self.by_endpoints[ends])[flow] = None
            for ip in ends:
                self.by_host[ip][flow] = None

    def _drop_from_indexes(self, flow: Flow) -> None:
        if ends := flow.endpoints:
            self.endpoints_version += 1
            if flow.has_alias:
                del self.with_alias[flow]
            else:
                _drop(self.by_endpoints, ends, flow)
            for ip in set(ends):
                _drop(self.by_host, ip, flow)

    def set_endpoints(self, flow: Flow, ends: HostPair) -> None:
        """Note which hosts send and receive a flow."""
        if ends != flow.endpoints:
            self._drop_from_indexes(flow)
            flow.via = ends if ends != flow.pair else None
            self._add_to_indexes(flow)
            self._changed(flow)
            self.interrupt([flow])

    def set_multicast(self, flow: Flow, multicast: Multicast) -> None:
        """Note a multicast flow's group, and where its stream enters the mesh."""
        if multicast != flow.multicast:
            flow.multicast = multicast
            self._changed(flow)
            self.review([flow])

    # Where a flow runs

    def set_path(self, flow: Flow, path: Path, working: bool) -> None:
        """Note a flow's path, and whether its packets arrive."""
        if (path, working) != (flow.path, flow.working):
            if flow.working:
                flow.activity.broken_at = self._loop.now
            if path != flow.path:
                flow.routing.previous_path = flow.path
                self.rerouted[flow] = None
            flow.path = path
            flow.working = working
            self.rules_version += 1
            self._changed(flow)

    def take_rerouted(self) -> list[Flow]:
        """Return the flows whose paths have changed since the last call."""
        flows = list(self.rerouted)
        self.rerouted.clear()
        return flows

    def set_ingress(self, flow: Flow, uavs: Iterable[str]) -> None:
        """Note the UAVs to which the source host may be sending."""
        ingress = set(uavs)
        if flow.rules and not flow.ingress <= ingress:
            flow.old_paths.lose_track(self._loop.now)
        flow.ingress = ingress

    def set_own(self, flow: Flow, uavs: frozenset[str]) -> None:
        """Note the UAVs whose own computer is one of the flow's hosts."""
        flow.own = uavs

    def set_adopted(self, flow: Flow) -> None:
        """Note that the source host must be steered before we know where it sends."""
        flow.adopted = True

    def steered(self, flow: Flow, uavs: Iterable[str]) -> None:
        """Note that the source host is known to send to no other UAVs than these."""
        flow.adopted = False
        flow.ingress = flow.ingress.intersection(uavs)

    def set_rule(self, flow: Flow, uav: str, action: Action | None) -> None:
        """Note the flow's rule on a switch, or with None that it has no rule there.

        The rule has no backup and no bundle, unless it is `UNKNOWN` and so may have its old ones.
        """
        self.rules_version += 1
        if action is not UNKNOWN:
            self.set_backup(flow, uav, None)
        if action:
            flow.rules[uav] = action
            self.with_rule_on[uav][flow] = None
        elif flow.rules.pop(uav, None):
            del self.with_rule_on[uav][flow]
            flow.activity.counters.pop(uav, None)

    def set_user_data(self, flow: Flow, has_data: bool) -> None:
        """Note whether a control flow carries more than its channel."""
        self.rules_version += has_data != (flow in self.with_user_data)
        if has_data:
            self.with_user_data.add(flow)
        else:
            self.with_user_data.discard(flow)

    def set_backup(
        self, flow: Flow, uav: str, backup: Backup | None, bundle: int | None = None
    ) -> None:
        """Note the backup and the bundle of the flow's rule on a switch."""
        self.rules_version += flow.backups.get(uav) != backup
        flow.backups.pop(uav, None)
        flow.bundles.pop(uav, None)
        if backup and uav in flow.rules:
            flow.backups[uav] = backup
        if bundle is not None and uav in flow.rules:
            flow.bundles[uav] = bundle

    def hold(self, flow: Flow, uavs: Iterable[str]) -> None:
        """Set the UAVs that a flow's packets may reach. None of them can be released.

        A flow of a UAV's own computer does not hold that UAV, for it ends when the UAV leaves.
        """
        held = set(uavs) - flow.own
        for uav in held - flow.holds:
            self.holders[uav][flow] = None
        for uav in flow.holds - held:
            del self.holders[uav][flow]
        flow.holds = held

    def let_go(self, flow: Flow, uavs: Iterable[str]) -> None:
        """Note that a flow's packets can no longer reach these UAVs."""
        self.hold(flow, flow.holds.difference(uavs))

    def crossing(self, a: str, b: str) -> list[Flow]:
        """Return the flows whose packets may reach both these UAVs."""
        own = {flow: None for flow in self.with_rule_on[a] if a in flow.own}
        return [flow for flow in {**self.holders[a], **own} if b in flow.holds or b in flow.own]

    def is_in_use(self, a: str, b: str) -> bool:
        """Say whether any flow has rules on both these UAVs."""
        return any(b in flow.rules for flow in self.with_rule_on[a])

    def note_empty(self, flow: Flow, uavs: Collection[str]) -> None:
        """Note that no packet of the flow is on a hop to or from these UAVs, and let go of them."""
        flow.old_paths.forget_hops_of(uavs)
        self.let_go(flow, set(uavs).difference(flow.move.path if flow.move else ()))
        self.review([flow])

    # What keeps it from moving

    def set_blocker(self, flow: Flow, kind: BlockerKind, reason: str) -> Blocker:
        """Note what blocks a flow.

        A blocker keeps its age when its cause changes, and a refusal outlasts other causes.
        """
        now = self._loop.now
        blocker = self.blockers.setdefault(flow, Blocker(kind, reason, now, now))
        blocker.seen_at = now
        if not blocker.final:
            blocker.kind = kind
            blocker.reason = reason
        return blocker

    def refused(self, flow: Flow, uav: str, reason: str) -> None:
        """Note that a switch refused the flow's rule, or that its host did not move there."""
        flow.routing.refused_by |= {uav}
        self.blockers[flow] = Blocker(BlockerKind.REFUSED, reason, self._loop.now, self._loop.now)

    def note_obstacle(self, flow: Flow, obstacle: Obstacle) -> None:
        """Keep a flow off a hop that does not carry it, and have it look for another path."""
        flow.routing.obstacles[obstacle.hop] = obstacle
        self.interrupt([flow])

    def stop_after_error(self, flow: Flow, reason: str) -> None:
        """Leave a flow where it is after an internal error, until blocked flows are tried again."""
        if flow.move:
            flow.move.aborted = True
        flow.old_paths.lose_track(self._loop.now)
        if self.by_id.get(flow.id) is flow:
            self.set_blocker(flow, BlockerKind.INTERNAL_ERROR, reason)

    def clear_blocker(self, flow: Flow) -> None:
        """Note that nothing keeps the flow from its path."""
        self.blockers.pop(flow, None)

    # Moves, and the review queues

    def begin_move(self, flow: Flow, path: Path) -> Move:
        """Note that a move of this flow begins."""
        flow.move = Move(path)
        flow.routing.moves_begun += 1
        return flow.move

    def end_move(self, flow: Flow) -> None:
        """Note that a move is complete, and have the flow reviewed again."""
        flow.move = None
        self.to_review[flow] = None

    def next_to_review(self) -> Flow:
        """Take a flow off the queues, repairs first. An aborted move ends here, once drained."""
        flow = next(iter(self.to_repair or self.to_review))
        self.to_repair.pop(flow, None)
        self.to_review.pop(flow, None)
        if flow.move and flow.move.aborted and not flow.move.in_flight:
            flow.move = None
        return flow

    def review(self, flows: Iterable[Flow]) -> None:
        """Queue these flows for review, which waits for any move that they are in."""
        self.to_review.update(dict.fromkeys(flows))

    def interrupt(self, flows: Iterable[Flow]) -> None:
        """Abort the moves of these flows, and put the flows at the front of the review queue."""
        for flow in flows:
            if flow.move:
                flow.move.aborted = True
            self.to_repair[flow] = None

    def is_settled(self, flow: Flow) -> bool:
        """Say whether a flow is neither moving nor queued for review."""
        return not (flow.move or flow in self.to_repair or flow in self.to_review)
