"""The real core over a row of posts, with airframes that fly as they are told and run flat."""

from dataclasses import dataclass
from itertools import pairwise
from random import Random

from ryu_apps.core.model import Reading, SpareRequest
from ryu_apps.core.model import messages as m
from tests.fakes.datapath import Host, Switch
from tests.fakes.network import Network
from topologies.layout import lay_out
from topologies.scenario import Fleet, Scenario

RESERVE = 30
SPREAD = 0.1


@dataclass
class Flight:
    post: str
    launched_at: float
    endurance_s: float
    is_there: bool = False

    def percent(self, now):
        return 100 - (100 - RESERVE) * (now - self.launched_at) / self.endurance_s


class Sky:
    """One flow crosses every post. The fake network judges its packets."""

    def __init__(self, problem, spares, seed=1, step_s=0.5, **settings):
        posts = list(problem.trips_s)
        self.problem = problem
        self.step_s = step_s
        times = {
            name: getattr(problem, name) for name in ("endurance_s", "turnaround_s", "overlap_s")
        }
        scenario = Scenario(
            uavs=[
                {"id": post, "position_m": [trip, 0, 0]} for post, trip in problem.trips_s.items()
            ],
            links=list(pairwise(posts)),
            flows=[{"id": "f", "src": posts[0], "dst": posts[-1]}],
            fleet=Fleet(speed_m_s=1, **times),
        )
        usual = {"reserve_percent": RESERVE, "launch_notice_s": 2 * step_s, "audit_s": 30}
        net = self.net = Network(lay_out(scenario), **usual | settings)
        self.random = Random(seed)
        self.events = []
        self.obeys = True
        self.flights = {
            post: self.flight(post, net.now - problem.trips_s[post], True) for post in posts
        }
        self.hosts = dict(zip((posts[0], posts[-1]), net.hosts.values(), strict=True))
        self.ready_at = {}
        self.replacements = 0
        self.lowest = 100
        self.unmanned = set()
        for number in range(spares):
            name = f"s{number}"
            dpid = 1000 + number
            net.switches[name] = Switch(name, dpid, alive=False)
            net.command(lambda c, one=SpareRequest(id=name, dpid=dpid): c.register_spare(one))  # noqa: B008
        net.notices.clear()
        net.traffic.start(step_s)

    def flight(self, post, at, is_there=False):
        endurance_s = self.problem.endurance_s * self.random.uniform(1 - SPREAD, 1 + SPREAD)
        return Flight(post, at, endurance_s, is_there)

    @property
    def is_sound(self):
        return self.lowest >= RESERVE and not self.unmanned and not self.net.excused

    def fly(self, seconds=float("inf"), until=lambda: False):
        net = self.net
        end = self.net.now + seconds
        while net.now < end and not until():
            net.run(self.step_s)
            for notice in net.notices:
                self._hear(notice)
            self.events = [*self.events, *net.notices][-300:]
            net.notices.clear()
            net.sent.clear()
            aloft = {n: f for n, f in self.flights.items() if f.launched_at <= net.now}
            for name, flight in aloft.items():
                if not flight.is_there and net.now >= flight.launched_at + self.trip_s(flight):
                    self._arrive(name, flight)
                if flight.is_there:
                    self.lowest = min(self.lowest, flight.percent(net.now + self.trip_s(flight)))
            readings = [
                Reading(uav=n, battery_percent=max(int(f.percent(net.now)), 0))
                for n, f in aloft.items()
            ]
            net.command(lambda _, readings=readings: net.core.parts.telemetry.report(readings))

    def trip_s(self, flight):
        return self.problem.trips_s[flight.post]

    def _hear(self, notice):
        if notice.kind == "launch" and self.obeys:
            name = notice.data["spare"]
            at = notice.data["launch_by"]
            assert name not in self.flights
            assert at >= self.ready_at.get(name, 0) - self.step_s
            self.flights[name] = self.flight(notice.data["post"], at)
        elif notice.kind == "released":
            flight = self.flights.pop(name := notice.data["uav"])
            self.ready_at[name] = self.net.now + self.trip_s(flight) + self.problem.turnaround_s
            self.replacements += 1
            if not any(one.post == flight.post and one.is_there for one in self.flights.values()):
                self.unmanned.add(flight.post)
            self._leave(self.net.switches[name])

    def _arrive(self, name, flight):
        net = self.net
        posts = list(self.problem.trips_s)
        net.released.discard(name)
        flight.is_there = net.switches[name].alive = True
        net.switches[name].wiped = False
        for other, theirs in self.flights.items():
            if theirs.is_there and abs(posts.index(theirs.post) - posts.index(flight.post)) == 1:
                net.add_link(name, other)
        if flight.post in self.hosts:
            net.plug(self.hosts[flight.post], name)

    def _leave(self, switch):
        self.net.kill(switch.name)
        for port, (outlet,) in switch.ports.items():
            if isinstance(outlet.far, Host):
                outlet.far.uplinks.remove((switch, port))
                del outlet.far.wires[switch, port]
                outlet.far.learned = {
                    k: v for k, v in outlet.far.learned.items() if v[0] is not switch
                }
            else:
                far, far_port = outlet.far
                del far.ports[far_port], far.macs[far_port]
                self.net.report(far, m.PortChanged(far.conn, far_port, False, True))
        switch.ports = {}
        switch.macs = {}
