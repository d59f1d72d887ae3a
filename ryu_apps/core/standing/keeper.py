"""The upkeep of the standing rules: when they are planned anew, and when old ones go."""

import math
from collections import defaultdict
from typing import Literal, Protocol

from ryu_apps.core.hosts.outlets import Outlets
from ryu_apps.core.model import Interface, State, Uav
from ryu_apps.core.model.standing.rules import ROOT, Base, Inlet
from ryu_apps.core.standing.inlets import InletsOfHost
from ryu_apps.core.standing.installer import Installer
from ryu_apps.core.standing.lookups import Lookups
from ryu_apps.core.standing.progress import Progress
from ryu_apps.core.standing.routes import RoutesToHost
from ryu_apps.core.standing.takeover import Takeover
from ryu_apps.core.standing.trees import Tree
from ryu_apps.core.standing.view import (
    HOSTS_A_UAV,
    Keeping,
    View,
    role_of,
    routed_hosts,
    uplinks_of,
)
from ryu_apps.core.switches.channels import Channels
from ryu_apps.core.switches.control_plane import ControlPlane
from ryu_apps.planning.stranding import islands

LOOK_S = 0.25  # between two looks at the mesh, unless a UAV is waiting
LONGEST_DELAY_S = 3.0  # for a mesh that keeps changing to settle
STALL_S = 0.25  # without progress, after which a handover no longer holds the standing rules up
PAUSE_S_A_GOAL = 0.003  # between two steps, which so take about a tenth of the processor
IMPROVE_S = 30.0  # between two searches for better routes
OLD_TREE_S = 30.0  # for the frames of an old generation to arrive

Status = Literal["in place", "changing", "off"]


class Goal(Protocol):
    """Some rules that the switches should have."""

    def advance(self) -> Progress:
        """Ask for the changes that are safe now, and say what remains."""


class Keeper:
    """The goals that follow from the latest view, until each is reached."""

    def __init__(
        self,
        state: State,
        channels: Channels,
        control: ControlPlane,
        installer: Installer,
        outlets: Outlets,
        takeover: Takeover,
    ) -> None:
        self._state = state
        self._mesh = state.mesh
        self._tables = state.standing.tables
        self._channels = channels
        self._control = control
        self._installer = installer
        self._outlets = outlets
        self._takeover = takeover
        self._goals: list[Goal] = []
        self._untidy: list[Lookups] = []
        self._trees: dict[str, Tree] = {}  # by UAV
        self._in_use_at: dict[int, float] = {}  # by generation
        self._facts: object = None  # as of the last look
        self._looked_at = -math.inf
        self._looked_at_version = -1
        self._stale_since: float | None = None  # the goals
        self._advance_at = -math.inf
        self._improved_at = state.now
        self._improved_for: object = None

    @property
    def status(self) -> Status:
        """Say whether the switches have all the standing rules that they should have."""
        if self._is_too_large():
            return "off"
        is_planned = self._stale_since is None and self._facts == self._gather_facts()
        is_pending = any(table.pending for table in self._tables.values())
        if not is_planned or is_pending or self._goals:
            return "changing"
        return "in place"

    def why_limited(self) -> str | None:
        """Return a sentence if the mesh has outgrown its standing rules."""
        most = self._state.settings.standing_uavs
        if most and self._is_too_large():
            return (
                f"The mesh has more than {most} UAVs, so new flows and broadcast need the "
                "controller; UAV_STANDING_UAVS sets that limit"
            )
        if most and len(routed_hosts(self._mesh)) > HOSTS_A_UAV * most:
            return (
                f"The mesh has more than {HOSTS_A_UAV * most} hosts, and the others need the "
                "controller for new flows and for broadcast; UAV_STANDING_UAVS sets that limit"
            )
        return None

    def _is_too_large(self) -> bool:
        serving = sum(uav.state != "released" for uav in self._mesh.uavs.values())
        return serving > self._state.settings.standing_uavs

    def update(self) -> None:
        """Plan anew if that is due, and take each goal a step further."""
        state = self._state
        self._installer.send()
        if self._is_too_large():
            self._remove_all()
            state.standing.set_bypassed(state.retirements.departures)
        elif not (self._takeover.must_wait() or self._are_flows_moving()):
            self._look()
            # Each step is safe only for the switches that the goals know of.
            if self._stale_since is None and state.now >= self._advance_at:
                self._advance()
        self._installer.send()

    def _are_flows_moving(self) -> bool:
        """Say whether a handover is under way, which thousands of standing rules would slow."""
        state = self._state
        retirements = self._state.retirements
        if state.now >= retirements.progressed_at + STALL_S:
            return False
        flows = (flow for uav in retirements.departures for flow in state.flows.holders[uav])
        return any(flow.move and flow.move.path for flow in flows)

    def _remove_all(self) -> None:
        self._goals = []
        self._untidy = []
        self._facts = None
        for name, table in self._tables.items():
            if table.rules and self._can_be_sent(self._mesh.uavs[name]):
                inlets = [key for key, rule in table.rules.items() if isinstance(rule, Inlet)]
                for key in inlets or list(table.rules):
                    self._installer.ensure_none(name, key)

    def _can_be_sent(self, uav: Uav) -> bool:
        return uav.ready and not self._control.is_resting(uav)

    # When to plan

    def _look(self) -> None:
        """Plan once the mesh has stopped changing, or at once while a UAV is leaving."""
        now = self._state.now
        is_awaited = bool(self._state.retirements.departures or self._mesh.in_farewell)
        may_have_changed = self._mesh.version != self._looked_at_version
        is_at_work = is_awaited or (bool(self._goals) and self._stale_since is None)
        if now < self._looked_at + LOOK_S and not (is_at_work and may_have_changed):
            return
        self._looked_at = now
        self._looked_at_version = self._mesh.version
        facts = self._gather_facts()
        has_changed = facts != self._facts
        self._facts = facts
        if has_changed and self._stale_since is None:
            self._stale_since = now
        if self._stale_since is not None:
            is_overdue = now >= self._stale_since + LONGEST_DELAY_S
            is_calm = not has_changed and not self._control.is_congested
            if is_awaited or is_overdue or is_calm:
                self._plan(Keeping.WHILE_IT_WORKS)
        elif self._is_improvement_due():
            self._improved_at = now
            self._improved_for = facts, self._mesh.costs
            self._plan(Keeping.IF_NO_WORSE)
        if self._stale_since is None:
            self._untidy = [lookups for lookups in self._untidy if lookups.tidy()]
            self._delete_old_trees()

    def _gather_facts(self) -> object:
        """Return all that the goals depend on, but for the costs of links."""
        state = self._state
        mesh = self._mesh
        uavs = [
            (
                role_of(state, uav),
                uav.ready,
                uav.state,
                mesh.has_left(uav.id),
                set(uav.ports),
                dict(uav.sharing),
                self._tables[uav.id].adoptions,
            )
            for uav in mesh.uavs.values()
        ]
        hosts = [(host.ip, host.mac, dict(host.ports)) for host in mesh.hosts.values()]
        links = mesh.links_version, mesh.silent_hops()
        return uavs, hosts, links, self._outlets.newcomers(), self._base()

    def _is_improvement_due(self) -> bool:
        is_time = self._state.now >= self._improved_at + IMPROVE_S
        has_news = self._improved_for != (self._facts, self._mesh.costs)
        is_busy = self._state.retirements.departures or self._channels.is_airtime_scarce
        return is_time and has_news and not is_busy

    # The goals

    def _base(self) -> Base:
        limits = self._control.limits
        rate = self._state.settings.broadcasts_per_s
        return Base(rate, rate * limits.broadcast_octets * 8 // 1000, limits.notices_per_s)

    def _plan(self, keeping: Keeping) -> None:
        state = self._state
        installer = self._installer
        self._stale_since = None
        self._advance_at = -math.inf
        self._prepare_switches()
        view = View(state, self._control)
        self._trees = self._plan_trees(view)
        uplinks: dict[bytes, dict[Interface, None]] = defaultdict(dict)
        for host in view.hosts:
            uplinks[host.mac] |= dict.fromkeys(uplinks_of(self._mesh, host).items())
        self._untidy = [Lookups(state, installer, view, uav) for uav in view.members]
        self._goals = [
            *self._untidy,
            *dict.fromkeys(self._trees.values()),
            *(InletsOfHost(state, installer, view, self._trees, *one) for one in uplinks.items()),
            *(RoutesToHost(state, installer, view, host, keeping) for host in view.hosts),
        ]

    def _prepare_switches(self) -> None:
        """Give each switch the base rules. The controller carries what a released UAV sends."""
        for uav in filter(self._can_be_sent, self._mesh.uavs.values()):
            if uav.state == "released":
                self._installer.ensure_none(uav.id, ROOT)
            elif not self._state.standing.has_refused(uav.id):
                self._installer.ensure(uav.id, self._base())

    def _plan_trees(self, view: View) -> dict[str, Tree]:
        left = self._mesh.uavs.keys() - view.roles.keys()
        by_island: dict[str, list[str]] = defaultdict(list)
        for uav, island in islands(self._mesh.neighbours, left).items():
            by_island[island].append(uav)
        latest = {uav: tree.generation for uav, tree in self._trees.items() if uav in tree.members}
        trees: dict[str, Tree] = {}
        for uavs in by_island.values():
            tree = Tree(self._state, self._installer, view, self._outlets, sorted(uavs), latest)
            trees |= dict.fromkeys(uavs, tree)
        return trees

    def _advance(self) -> None:
        remaining = []
        awaiting: set[str] = set()
        for goal in self._goals:
            progress = goal.advance()
            if not progress.is_done:
                remaining.append(goal)
                awaiting |= progress.awaiting
        self._goals = remaining
        self._advance_at = self._state.now + PAUSE_S_A_GOAL * len(remaining)
        draining = self._state.retirements.departures
        self._state.standing.set_bypassed(uav for uav in draining if uav not in awaiting)

    def _delete_old_trees(self) -> None:
        """Delete the generations that nobody has used for some time."""
        now = self._state.now
        in_use_at: dict[int, float] = {}
        for tree in dict.fromkeys(self._trees.values()):
            in_use = tree.generations_in_use() | {tree.generation}
            in_use_at |= dict.fromkeys(in_use, now)
            for uav in tree.members:
                for branch in self._tables[uav].branches():
                    generation = branch.generation
                    since = in_use_at.setdefault(generation, self._in_use_at.get(generation, now))
                    is_old = branch.sender and now >= since + OLD_TREE_S
                    if is_old and self._installer.is_worth_tidying(uav):
                        self._installer.ensure_none(uav, branch.key)
        self._in_use_at = in_use_at
