"""Which spare the operator must launch for which post, and by when."""

import logging
import math
from dataclasses import replace
from typing import NamedTuple

from ryu_apps.core.fleet.sorties import CHARGED_PERCENT, Sorties
from ryu_apps.core.fleet.telemetry import Telemetry
from ryu_apps.core.model import Airframe, Refusal, SpareRequest, State
from ryu_apps.core.retirement.commands import Commands
from ryu_apps.planning.endurance import MARGIN
from ryu_apps.planning.stranding import islands
from scheduler.fleet.ahead import Situation, plan_ahead
from scheduler.fleet.problem import FleetProblem, Relief
from topologies.words import counted

LEAST_PERIOD_S = 0.1
PLANS_A_FLIGHT = 300
SORTIES_AHEAD = 3
HARM_OF_A_CUT = 100.0  # beside one for each flow, and for each Mbit/s, that must find another way


class Gap(NamedTuple):
    """A time from which a post may go unmanned."""

    post: str
    at: float
    flows: int


class Launches:
    """The coming launches, their announcements, and warnings of gaps."""

    def __init__(
        self, state: State, problem: FleetProblem, commands: Commands, telemetry: Telemetry
    ) -> None:
        self._state = state
        self._mesh = state.mesh
        self._airframes = state.airframes
        self._problem = problem
        self._commands = commands
        self._forecasts = telemetry.forecasts
        self.trips_s = problem.trips_s
        self.sorties = Sorties(state, problem, commands, telemetry)
        self.coming: list[Relief] = []  # the next for each post that has no relief out
        self.gaps: list[Gap] = []  # the most harmful first
        self._period_s = min(max(problem.endurance_s / PLANS_A_FLIGHT, LEAST_PERIOD_S), 1.0)
        self._period_s = max(self._period_s, len(problem.trips_s) / 50)
        self._plan_at = 0.0
        self._warned_at = dict[str, float]()
        self._is_cut: dict[str, bool] = {}  # whether a UAV is the only way for one of its flows
        self._links_version = -1

    def update(self) -> None:
        """Follow the airframes, and plan afresh if that is due."""
        if not self._state.recovery.is_on:
            self.sorties.follow()
            if self._state.now >= self._plan_at:
                self._plan_at = self._state.now + self._period_s
                self._plan()

    def _pool(self) -> dict[str, float]:
        """Return the airframes that are at the base or flying there, and when each is ready."""
        now = self._state.now
        pool = {}
        for name, one in self._airframes.by_id.items():
            is_free = self._mesh.uavs[name].state in ("spare", "released")
            if is_free and one.duty in ("ready", "home"):
                percent = self._forecasts.percent(name, read_after=one.ready_at)
                is_flat = one.duty == "home" and percent is not None and percent < CHARGED_PERCENT
                is_late = (is_flat or not one.was_away) and one.ready_at <= now
                pool[name] = now + self._problem.turnaround_s + 1 if is_late else one.ready_at
        return pool

    def _situation(self, with_margin: bool) -> tuple[FleetProblem, Situation]:
        now = self._state.now
        stated = self._problem
        airframes = self._airframes.by_id
        holders = self._airframes.by_post("on_station")
        reliefs = self._airframes.by_post("out")
        known = {one.post for one in airframes.values()}
        trips_s = {post: trip_s for post, trip_s in stated.trips_s.items() if post in known}
        slack_s = min(map(stated.stint_s, trips_s), default=0.0) / 3 if with_margin else 0.0
        delay_s = self.sorties.lateness_s + self.sorties.handover_s
        problem = replace(
            stated,
            trips_s=trips_s,
            endurance_s=stated.endurance_s - min(MARGIN * stated.endurance_s, slack_s),
            overlap_s=stated.overlap_s + min(delay_s, slack_s),
        )
        leave_by = {}
        arrives = {}
        ready = list(self._pool().values())
        for post, trip_s in trips_s.items():
            holder = holders.get(post)
            relief = reliefs.get(post)
            if relief:
                leave_by[post] = self.sorties.leave_by(relief, with_margin)
                expected_at = max(airframes[relief].launched_at + trip_s, now)
                arrives[post] = airframes[relief].arrived_at or expected_at
                if holder:
                    ready.append(arrives[post] + problem.absence_s(post) - trip_s)
            elif holder:
                retirements = self._state.retirements.naming(holder)
                is_awaiting = any(one.state == "waiting" for one in retirements)
                due_at = now + trip_s + problem.overlap_s if is_awaiting else math.inf
                leave_by[post] = min(self.sorties.leave_by(holder, with_margin), due_at)
            else:
                leave_by[post] = now
        vacant = trips_s.keys() - holders.keys() - reliefs.keys()
        aloft = (one for one in airframes.values() if one.duty in ("out", "on_station"))
        launched = (one.launched_at for one in aloft)
        return problem, Situation(now, leave_by, ready, vacant, arrives, max(launched, default=now))

    def _plan(self) -> None:
        now = self._state.now
        harm = self._harm()
        problem, situation = self._situation(with_margin=True)
        until = now + SORTIES_AHEAD * (problem.endurance_s + problem.turnaround_s)
        plan = plan_ahead(problem, situation, until, harm) if problem.trips_s else []
        firsts = {relief.post: relief for relief in reversed(plan)}
        waiting = (one for one in firsts.values() if one.post not in situation.arrives_s)
        possible = (one for one in waiting if one.launch_s < math.inf)
        self.coming = sorted(possible, key=lambda one: one.launch_s)
        if any(relief.gap_s for relief in plan):  # a margin that is eaten into is no gap yet
            problem, situation = self._situation(with_margin=False)
            plan = plan_ahead(problem, situation, until, harm)
        self._foresee(plan, situation, until, harm)
        soon = now + self._state.settings.launch_notice_s + self._period_s
        while self.coming and self.coming[0].launch_s <= soon and self._call(self.coming[0]):
            self.coming.pop(0)

    def _harm(self) -> dict[str, float]:
        mesh = self._mesh
        harm = {}
        if self._links_version != mesh.links_version:
            self._links_version = mesh.links_version
            self._is_cut = {}
        for post, name in self._airframes.by_post("on_station").items():
            flows = self._state.flows.holders[name]
            if flows and name not in self._is_cut and self.gaps:
                parts = islands(mesh.neighbours, {name, *mesh.graph.gone, *mesh.graph.reserved})
                ends = [{parts.get(f.path[0]), parts.get(f.path[-1])} for f in flows if f.path]
                self._is_cut[name] = any(len(pair) > 1 or None in pair for pair in ends)
            load = sum(1 + flow.rate_mbit_s for flow in flows)
            harm[post] = 1 + load * (HARM_OF_A_CUT if self._is_cut.get(name) else 1)
        return harm

    def _foresee(
        self, plan: list[Relief], now: Situation, until: float, harm: dict[str, float]
    ) -> None:
        holders = self._airframes.by_post("on_station")
        trips_s = self._problem.trips_s
        starts = {}
        for one in reversed(plan):
            if one.gap_s > self._problem.overlap_s:
                latest_s = (until if one.launch_s == math.inf else one.launch_s) - one.gap_s
                starts[one.post] = latest_s + trips_s[one.post] + self._problem.overlap_s
        for post, arrives_s in now.arrives_s.items():
            leaves_s = self.sorties.leave_by(holders[post], False) if post in holders else math.inf
            if leaves_s < arrives_s:
                starts[post] = leaves_s
        had_gaps = bool(self.gaps)
        holding = self._state.flows.holders
        flows = {post: len(holding[name]) for post, name in holders.items()}
        posts = sorted(starts, key=lambda post: (-harm.get(post, 1.0), starts[post]))
        self.gaps = [Gap(post, max(starts[post], now.now_s), flows.get(post, 0)) for post in posts]
        if self.gaps and not had_gaps:  # now that it matters, the harm is worked out in full
            self._foresee(plan, now, until, self._harm())
        elif self.gaps:
            self._warn(self.gaps[0])

    def _warn(self, worst: Gap) -> None:
        now = self._state.now
        if now - self._warned_at.get(worst.post, -math.inf) <= self._problem.endurance_s / 4:
            return
        self._warned_at[worst.post] = now
        text = (
            f"Too few spares: {counted(len(self.gaps), 'post')} may go unmanned. The post of "
            f"{worst.post} would hurt traffic most, in {worst.at - now:.0f} s; "
            f"it carries {counted(worst.flows, 'flow')}"
        )
        posts = [gap.post for gap in self.gaps]
        told = worst._replace(at=self._state.unix(worst.at))
        self._state.outbox.notify("gap", text, logging.WARNING, posts=posts, **told._asdict())

    def _is_free_for(self, name: str, holder: str | None) -> bool:
        """Say whether an airframe of the pool may be called to relieve this UAV."""
        if self._airframes.by_id[name].phase(self._state.now) == "flying_home":
            return False
        is_for_another = self._mesh.uavs[name].replaces not in (None, holder)
        return not is_for_another or not self._mesh.neighbours[name]

    def _call(self, relief: Relief) -> bool:
        now = self._state.now
        post = relief.post
        uavs = self._mesh.uavs
        holder = self._airframes.by_post("on_station").get(post)
        launch_by = max(relief.launch_s, now)
        options = {
            name: ready_at
            for name, ready_at in self._pool().items()
            if ready_at <= launch_by + 1e-6 and self._is_free_for(name, holder)
        }
        promised = {name for name in options if holder and uavs[name].replaces == holder}
        for name in sorted(options, key=lambda name: (name not in promised, options[name])):
            try:
                self._commands.register_spare(SpareRequest(id=name, replaces=holder))
            except Refusal:  # it is promised to another, or the post is being handed over
                continue
            self._forecasts.forget(name)
            self._airframes.put(name, Airframe("out", post, launch_by))
            self._state.outbox.notify(
                "launch",
                f"Launch {name} within {launch_by - now:.0f} s, for the post of {post}",
                spare=name,
                post=post,
                uav=holder,
                launch_by=self._state.unix(launch_by),
                on_station_by=self._state.unix(launch_by + self._problem.trips_s[post]),
            )
            return True
        return False
