"""Each airframe's way through its sortie, and the handover of a post to its relief."""

import math
from typing import Literal

from ryu_apps.core.fleet.telemetry import Telemetry
from ryu_apps.core.model import Airframe, Refusal, Retirement, RetireRequest, State, Uav
from ryu_apps.core.retirement.commands import Commands
from ryu_apps.core.retirement.spares import is_on_station, why_spares_are_not_ready
from ryu_apps.planning.endurance import MARGIN, UNTRIED_MARGIN
from scheduler.fleet.problem import FleetProblem
from topologies.physics import Position

NEAR_M = 25.0
CHARGED_PERCENT = 80.0
OVERDUE_S = 20.0
OVERDUE_TRIPS = 0.5
RETRY_S = 5.0
FORECAST_MARGIN = 0.02  # of the endurance, for an airframe whose readings give a forecast

LaunchStatus = Literal["planned", "due", "late", "under_way", "on_station"]


class Sorties:
    """The upkeep of each airframe's duty, from the mesh and from its readings."""

    def __init__(
        self, state: State, problem: FleetProblem, commands: Commands, telemetry: Telemetry
    ) -> None:
        self._state = state
        self._mesh = state.mesh
        self._airframes = state.airframes
        self._problem = problem
        self._commands = commands
        self._telemetry = telemetry
        self._places = {uav.id: uav.position_m for uav in state.scenario.uavs}
        self._tried_at: dict[str, float] = {}
        self.lateness_s = 0.0  # with which reliefs have lately come on station
        self.handover_s = state.settings.proof_s

    def reserve_at(self, name: str) -> float:
        """Return the time at which an airframe will reach its reserve."""
        airframe = self._airframes.by_id[name]
        return airframe.reserve_at or airframe.launched_at + self._problem.endurance_s

    def leave_by(self, name: str, with_margin: bool = True) -> float:
        """Return the time by which an airframe must leave, to land above its reserve."""
        airframe = self._airframes.by_id[name]
        reserve_at = self.reserve_at(name)
        latest = reserve_at - self._trip_s(airframe)
        if not with_margin:
            return latest
        share = FORECAST_MARGIN if airframe.reserve_at else UNTRIED_MARGIN
        ahead_s = max(reserve_at - self._state.now, 0.0)
        return latest - MARGIN * ahead_s - share * self._problem.endurance_s

    def launch_status(self, relief: str | None, launch_by: float) -> LaunchStatus:
        """Say how a launch stands. Only a position away from the base shows that it took place."""
        now = self._state.now
        if relief is None:
            return "planned" if now < launch_by else "late"
        airframe = self._airframes.by_id[relief]
        if airframe.arrived_at:
            return "on_station"
        if now > launch_by + self._trip_s(airframe):
            return "late"
        position = self._fresh_position(relief)
        fleet = self._state.scenario.fleet
        if position is None or fleet is None:
            return "due"
        if math.dist(position, fleet.base_m) > NEAR_M:
            return "under_way"
        return "late" if now > launch_by + NEAR_M / fleet.speed_m_s else "due"

    def _fresh_position(self, name: str) -> Position | None:
        placed_at = self._telemetry.positions.placed_at.get(name, -math.inf)
        is_fresh = self._state.now - placed_at < self._state.settings.stale_s
        return self._mesh.uavs[name].position_m if is_fresh else None

    def _trip_s(self, airframe: Airframe) -> float:
        return self._problem.trips_s.get(airframe.post or "", 0.0)

    def follow(self) -> None:
        """Update every airframe's duty, and retire each UAV whose relief has come."""
        for uav in self._mesh.uavs.values():
            airframe = self._airframes.by_id.get(uav.id)
            if airframe is None:
                self._enrol(uav)
            elif airframe.duty in ("on_station", "out") and uav.state == "released":
                self._send_home(uav.id, airframe)
            elif airframe.duty in ("on_station", "out"):
                self._forecast(uav.id, airframe)
            elif airframe.duty != "ready":
                self._follow_home(uav, airframe)
        holders = self._airframes.by_post("on_station")
        for post, relief in self._airframes.by_post("out").items():
            self._meet(relief, holders.get(post))

    def _enrol(self, uav: Uav) -> None:
        has_reported = self._telemetry.forecasts.percent(uav.id) is not None
        is_known = uav.seen or has_reported or uav.state == "released"
        if uav.state == "spare" and (uav.connected or not uav.node.implied):
            self._airframes.put(uav.id, Airframe("ready"))
        elif uav.id in self._problem.trips_s and is_known:
            self._put_on_station(uav.id, uav.id)

    def _put_on_station(self, name: str, post: str | None) -> None:
        """Note an airframe whose launch we did not see, as if it had only just arrived."""
        now = self._state.now
        trip_s = self._problem.trips_s.get(post or "", 0.0)
        self._airframes.put(name, Airframe("on_station", post, now - trip_s, now))

    def _forecast(self, name: str, airframe: Airframe) -> None:
        at = self._telemetry.forecasts.reserve_at(name)
        has_launched = self._state.now >= airframe.launched_at
        least_change_s = self._problem.endurance_s / 300  # each change is stored
        if at and has_launched and abs(at - (airframe.reserve_at or 0.0)) > least_change_s:
            self._airframes.change(name, reserve_at=at)

    def _send_home(self, name: str, airframe: Airframe) -> None:
        lands_at = self._state.now + self._trip_s(airframe)
        ready_at = lands_at + self._problem.turnaround_s
        home = Airframe("home", airframe.post, lands_at=lands_at, ready_at=ready_at, was_away=False)
        self._airframes.put(name, home)
        latest_first = reversed(list(self._state.retirements.by_id.values()))
        spare = next(
            (one.replacements.get(name) for one in latest_first if name in one.released), None
        )
        if spare and airframe.duty == "on_station":
            relief = self._airframes.by_id.get(spare)
            if relief and relief.duty == "out":
                self._airframes.change(spare, duty="on_station", post=airframe.post)
            elif not relief or relief.duty != "on_station":  # someone else has launched it
                self._put_on_station(spare, airframe.post)

    def _follow_home(self, uav: Uav, airframe: Airframe) -> None:
        is_charged = (self._telemetry.forecasts.percent(uav.id) or 0.0) >= CHARGED_PERCENT
        if uav.state == "active" and airframe.post not in self._airframes.by_post("on_station"):
            self._put_on_station(uav.id, airframe.post)  # it was put back in service
        elif uav.state == "spare" and (airframe.duty == "home" or uav.connected):
            self._airframes.put(uav.id, Airframe("ready"))
        elif not airframe.was_away and (is_charged or not uav.connected):
            self._airframes.change(uav.id, was_away=True)

    def _meet(self, relief: str, holder: str | None) -> None:
        airframe = self._airframes.by_id[relief]
        spare = self._mesh.uavs[relief]
        now = self._state.now
        trip_s = self._trip_s(airframe)
        if holder and self._state.retirements.naming(holder) and spare.state == "active":
            return
        late_s = now - airframe.launched_at - trip_s
        if not self._has_arrived(spare, airframe, holder):
            if late_s > OVERDUE_TRIPS * trip_s + OVERDUE_S and not spare.connected:
                self._airframes.put(relief, Airframe("missing"))
                self._mesh.assign(spare, None)
                text = f"{relief} has not come to the post of {airframe.post}"
                self._state.outbox.warn("policy", text, uav=relief)
            return
        if airframe.arrived_at is None:
            self._airframes.change(relief, arrived_at=now)
            change_s = min(max(late_s, 0.0), OVERDUE_S) - self.lateness_s
            self.lateness_s += change_s / (2 if change_s > 0 else 8)  # it rises fast, falls slowly
        overlap_ends_at = (airframe.arrived_at or now) + self._problem.overlap_s
        if holder is None:
            self._mesh.set_state(spare, "active")
            self._airframes.change(relief, duty="on_station")
        elif now >= min(overlap_ends_at, self.leave_by(holder) - self.handover_s):
            self._relieve(holder, relief)

    def _has_arrived(self, spare: Uav, airframe: Airframe, holder: str | None) -> bool:
        """Say whether a relief is at its post, by its position or else by links and time."""
        mesh = self._mesh
        now = self._state.now
        place = self._places.get(airframe.post or "")
        if not is_on_station(mesh, spare.id):
            return False
        if holder:
            request = RetireRequest(uavs=[holder])
            draft = Retirement(0, request, {holder: spare.id}, {holder: 0}, "waiting", now, now)
            # Should it lack something for long, detours are better than a flat battery.
            can_wait = now < self.leave_by(holder, with_margin=False)
            if can_wait and why_spares_are_not_ready(self._state, draft, [holder]):
                return False
        is_due = now >= airframe.launched_at + self._trip_s(airframe)
        if position := self._fresh_position(spare.id):
            spots = filter(None, (place, mesh.uavs[holder].position_m if holder else None))
            return any(math.dist(spot, position) < NEAR_M for spot in spots)
        if is_due or not holder:
            return is_due
        serving = {uav for uav in mesh.neighbours[holder] if mesh.uavs[uav].state == "active"}
        return serving <= {spare.id, *mesh.neighbours[spare.id]}

    def _relieve(self, holder: str, relief: str) -> None:
        state = self._state
        is_due = state.now - self._tried_at.get(holder, -math.inf) > RETRY_S
        if is_due and not state.retirements.naming(holder):
            self._tried_at[holder] = state.now
            request = RetireRequest(uavs=[holder], replacements={holder: relief})
            try:
                self._commands.retire(request, "relief")
            except Refusal as refusal:
                state.outbox.warn("policy", f"{relief} cannot relieve {holder} yet: {refusal}")
