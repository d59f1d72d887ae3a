"""Following each airframe through its round, and handing a post over when its relief is there."""

import math

from ryu_apps.core.retiring.operator_commands import Commands
from ryu_apps.core.retiring.spares import is_on_station, what_spare_lacks
from ryu_apps.core.retiring.telemetry import Telemetry
from ryu_apps.core.state.ledger import Retirement
from ryu_apps.core.state.members import Uav
from ryu_apps.core.state.refusal import Refusal
from ryu_apps.core.state.request_bodies import RetireRequest
from ryu_apps.core.state.roster import Airframe
from ryu_apps.core.state.world import World
from ryu_apps.planning.endurance import MARGIN, UNTRIED_MARGIN
from scheduler.fleet.problem import FleetProblem

NEAR_M = 25.0
CHARGED_PERCENT = 80.0
OVERDUE_S, OVERDUE_TRIPS = 20.0, 0.5
RETRY_S = 5.0


class Sorties:
    def __init__(
        self, world: World, problem: FleetProblem, commands: Commands, telemetry: Telemetry
    ) -> None:
        self._world, self._mesh, self._roster = world, world.mesh, world.roster
        self._problem, self._commands, self._telemetry = problem, commands, telemetry
        self._places = {uav.id: uav.position_m for uav in world.scenario.uavs}
        self._tried_at: dict[str, float] = {}
        self.lateness_s = 0.0  # with which reliefs have lately come on station

    def reserve_at(self, name: str) -> float:
        airframe = self._roster.airframes[name]
        return airframe.reserve_at or airframe.launched_at + self._problem.endurance_s

    def leave_by(self, name: str, with_margin: bool = True) -> float:
        """So that it lands above its reserve."""
        airframe, endurance_s = self._roster.airframes[name], self._problem.endurance_s
        ahead_s = max(self.reserve_at(name) - self._world.now, 0.0)
        margin_s = MARGIN * ahead_s + endurance_s * (
            0.02 if airframe.reserve_at else UNTRIED_MARGIN
        )
        return self.reserve_at(name) - self._trip_s(airframe) - margin_s * with_margin

    def _trip_s(self, airframe: Airframe) -> float:
        return self._problem.trips_s.get(airframe.post or "", 0.0)

    def follow(self) -> None:
        for uav in self._mesh.uavs.values():
            airframe = self._roster.airframes.get(uav.id)
            if airframe is None:
                self._enrol(uav)
            elif airframe.duty in ("on_station", "out") and uav.state == "released":
                self._send_home(uav.id, airframe)
            elif airframe.duty in ("on_station", "out"):
                self._forecast(uav.id, airframe)
            elif airframe.duty != "ready":
                self._await(uav, airframe)
        holders = self._roster.by_post("on_station")
        for post, relief in self._roster.by_post("out").items():
            self._meet(relief, holders.get(post))

    def _enrol(self, uav: Uav) -> None:
        now, has_reported = self._world.now, self._telemetry.charges.percent(uav.id) is not None
        if uav.state == "spare" and (uav.connected or not uav.node.implied):
            self._roster.put(uav.id, Airframe("ready"))
        elif uav.id in self._problem.trips_s and (
            uav.seen or has_reported or uav.state == "released"
        ):
            self._roster.put(
                uav.id, Airframe("on_station", uav.id, now - self._problem.trips_s[uav.id], now)
            )

    def _forecast(self, name: str, airframe: Airframe) -> None:
        at = (
            self._telemetry.charges.reserve_at(name)
            if self._world.now >= airframe.launched_at
            else None
        )
        if at and abs(at - (airframe.reserve_at or 0.0)) > self._problem.endurance_s / 300:
            self._roster.change(name, reserve_at=at)

    def _send_home(self, name: str, airframe: Airframe) -> None:
        now, trip_s, ledger = self._world.now, self._trip_s(airframe), self._world.ledger
        ready_at = now + trip_s + self._problem.turnaround_s
        self._roster.put(
            name,
            Airframe(
                "home", airframe.post, lands_at=now + trip_s, ready_at=ready_at, was_away=False
            ),
        )
        retirements = (one for one in reversed(ledger.by_id.values()) if name in one.released)
        spare = next((one.replacements.get(name) for one in retirements), None)
        if spare and airframe.duty == "on_station":
            own = self._roster.airframes.get(spare)
            if own and own.duty == "out":
                self._roster.change(spare, duty="on_station", post=airframe.post)
            elif not own or own.duty != "on_station":  # someone else has launched it
                self._roster.put(spare, Airframe("on_station", airframe.post, now - trip_s, now))

    def _await(self, uav: Uav, airframe: Airframe) -> None:
        is_charged = (self._telemetry.charges.percent(uav.id) or 0.0) >= CHARGED_PERCENT
        is_vacant = (
            airframe.post not in self._roster.by_post("on_station")
            if uav.state == "active"
            else False
        )
        if is_vacant:  # put back in service
            launched_at = self._world.now - self._trip_s(airframe)
            self._roster.put(
                uav.id, Airframe("on_station", airframe.post, launched_at, self._world.now)
            )
        elif uav.state == "spare" and (airframe.duty == "home" or uav.connected):
            self._roster.put(uav.id, Airframe("ready"))
        elif not airframe.was_away and (is_charged or not uav.connected):
            self._roster.change(uav.id, was_away=True)

    def _meet(self, relief: str, holder: str | None) -> None:
        airframe, now, spare = (
            self._roster.airframes[relief],
            self._world.now,
            self._mesh.uavs[relief],
        )
        trip_s = self._trip_s(airframe)
        if holder and self._world.ledger.naming(holder) and spare.state == "active":
            return
        if not self._has_arrived(spare, airframe, holder):
            if (
                now > airframe.launched_at + (1 + OVERDUE_TRIPS) * trip_s + OVERDUE_S
                and not spare.connected
            ):
                self._roster.put(relief, Airframe("missing"))
                self._mesh.assign(spare, None)
                self._world.outbox.warn(
                    "policy", f"{relief} has not come to the post of {airframe.post}", uav=relief
                )
            return
        if airframe.arrived_at is None:
            self._roster.change(relief, arrived_at=now)
            late_s = min(max(now - airframe.launched_at - trip_s, 0.0), OVERDUE_S)
            self.lateness_s += (late_s - self.lateness_s) / (2 if late_s > self.lateness_s else 8)
        if holder is None:
            self._mesh.set_state(spare, "active")
            self._roster.change(relief, duty="on_station")
        elif now >= min(
            (airframe.arrived_at or now) + self._problem.overlap_s, self.leave_by(holder)
        ):
            self._relieve(holder, relief)

    def _has_arrived(self, spare: Uav, airframe: Airframe, holder: str | None) -> bool:
        """On its way it may have links too. Its position tells, or else its links and the time."""
        mesh, now, place = self._mesh, self._world.now, self._places.get(airframe.post or "")
        if not is_on_station(mesh, spare.id):
            return False
        if holder:
            draft = Retirement(
                0,
                RetireRequest(uavs=[holder]),
                {holder: spare.id},
                {holder: 0},
                "waiting",
                now,
                now,
            )
            # Should it lack something for long, detours are better than a flat battery.
            if what_spare_lacks(self._world, draft, holder) and now < self.leave_by(holder, False):
                return False
        is_due = now >= airframe.launched_at + self._trip_s(airframe)
        if now - self._telemetry.placed_at.get(spare.id, -math.inf) < self._world.settings.stale_s:
            spots = filter(None, (place, mesh.uavs[holder].position_m if holder else None))
            return any(math.dist(spot, spare.position_m or spot) < NEAR_M for spot in spots)
        serving = {
            u for u in mesh.neighbours.get(holder or "", ()) if mesh.uavs[u].state == "active"
        }
        return is_due or bool(holder and serving <= {spare.id, *mesh.neighbours[spare.id]})

    def _relieve(self, holder: str, relief: str) -> None:
        now = self._world.now
        if (
            not self._world.ledger.naming(holder)
            and now - self._tried_at.get(holder, -math.inf) > RETRY_S
        ):
            self._tried_at[holder] = now
            try:
                self._commands.retire(
                    RetireRequest(uavs=[holder], replacements={holder: relief}), "relief"
                )
            except Refusal as refusal:
                self._world.outbox.warn(
                    "policy", f"{relief} cannot relieve {holder} yet: {refusal}"
                )
