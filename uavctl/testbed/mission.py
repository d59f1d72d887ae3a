"""A mission that outlasts every battery. The controller makes all decisions."""

import math
import socket
import time
from collections import Counter
from dataclasses import replace
from itertools import count
from typing import Any, NamedTuple

from ryu_apps.core.settings import Settings
from ryu_apps.planning.endurance import fleet_problem
from scheduler.fleet.problem import FleetProblem
from scheduler.fleet.timetable import timetable
from topologies.addresses import free_port
from topologies.emulation.mesh import Control
from topologies.fields import InputError
from topologies.layout import Layout, lay_out
from topologies.scenario import Fleet as FleetBlock
from uavctl.errors import JobFailed
from uavctl.output import say
from uavctl.testbed.controller import wait_for
from uavctl.testbed.session import emulate, packet_counts
from uavctl.testbed.testbed import Testbed
from uavctl.testbed.trial import Setup

RESERVE_PERCENT = 30
ROUNDS = 2
USUAL_FLEET = FleetBlock(endurance_s=1500, turnaround_s=120, overlap_s=15)
USUAL_TRIP_S = 90.0
# On the wall: what the emulator takes to wire a spare in, and for each post in one round.
EMULATOR_S = {False: (1.5, 1.5), True: (6.0, 4.0)}  # by whether control is in band


class Mission(NamedTuple):
    least: int  # replacements
    speed: float
    uavs: int | None  # airframes


def _lateness_s(control: Control) -> float:
    """Return how late a spare can come. The crew wires none in during another UAV's handover."""
    wiring_s = EMULATOR_S[control != "out-of-band"][0]
    return Settings().proof_s + wiring_s


def _for_mission(layout: Layout, speed: float, control: Control) -> tuple[Layout, float]:
    """Return the scenario with no spares and its fleet's times sped up, and that speed."""
    scenario = layout.scenario
    uavs = [
        uav.model_copy(update={"position_m": uav.position_m or (0.0, 0.0, 0.0)})
        for uav in scenario.uavs
        if not uav.replaces
    ]
    x, y, z = uavs[0].position_m or (0, 0, 0)
    across_m = max(math.dist((x, y, z), uav.position_m or (x, y, z)) for uav in uavs)
    speed_m_s = max(USUAL_FLEET.speed_m_s, across_m / USUAL_TRIP_S)
    base = {"base_m": (x - USUAL_TRIP_S * speed_m_s, y, z), "speed_m_s": speed_m_s}
    fleet = scenario.fleet or USUAL_FLEET.model_copy(update=base)
    post_s = EMULATOR_S[control != "out-of-band"][1]
    stint_s = min(fleet.endurance_s - 2 * fleet.trip_s(u.position_m or (x, y, z)) for u in uavs)
    relief_s = _lateness_s(control) + Settings().proof_s  # which cannot be sped up
    speed = min(speed, (stint_s - fleet.overlap_s) / (post_s * len(uavs) + 4 * relief_s))
    times = {
        name: getattr(fleet, name) / speed for name in ("endurance_s", "turnaround_s", "overlap_s")
    }
    times["overlap_s"] += _lateness_s(control)  # so that the controller calls spares in time
    names = {uav.id for uav in uavs}
    changes = {
        "uavs": uavs,
        "fleet": fleet.model_copy(update=times | {"speed_m_s": fleet.speed_m_s * speed}),
        "links": scenario.links and [link for link in scenario.links if names.issuperset(link)],
        "link_conditions": [
            c for c in scenario.link_conditions if names.issuperset(c.between or ())
        ],
    }
    return lay_out(scenario.model_copy(update=changes)), speed


def _airframes_for(problem: FleetProblem) -> int:
    """Return enough airframes for the weakest batteries, and for the time of each handover."""
    overlap_s = problem.overlap_s + Settings().proof_s
    weakest_s = problem.endurance_s - min(map(problem.stint_s, problem.trips_s)) / 5
    return timetable(replace(problem, endurance_s=weakest_s, overlap_s=overlap_s), 1).uavs_needed


def fly_mission(layout: Layout, setup: Setup, mission: Mission) -> dict[str, Any]:
    """Fly until each post has been relieved twice, and `least` UAVs in all."""
    try:
        from uavctl.testbed.fleet import Fleet
    except ModuleNotFoundError:
        raise JobFailed("--mission needs pymavlink: run `pip install pymavlink`") from None
    control = setup.control
    layout, speed = _for_mission(layout, mission.speed, control)
    problem = fleet_problem(layout.scenario)
    port = free_port(socket.SOCK_DGRAM)
    assert problem
    spares = _pool(layout, (mission.uavs or _airframes_for(problem)) - len(layout.nodes))
    say(f"{len(layout.nodes)} posts and {len(spares)} spares; time runs {speed:.0f} times as fast")
    settings = {
        "UAV_MAVLINK": str(port),
        "UAV_RETURN_TO_LAUNCH": "1",
        "UAV_RESERVE_PERCENT": str(RESERVE_PERCENT),
        "UAV_CONFIRM_S": "0.2",
        "UAV_LAUNCH_NOTICE_S": "0.2",
    }
    fleet = Fleet(port, problem.endurance_s, RESERVE_PERCENT)
    for node in layout.nodes.values():
        if node.system_id is None:
            raise InputError(f"--mission needs a system_id for {node.id}")
        fleet.add(node.id, node.system_id)

    with emulate(layout, settings=settings, **setup.for_emulate()) as testbed:
        say(f"Dashboard: {testbed.url}/")
        testbed.crew.on_launch = lambda spare, post: fleet.launch(spare, problem.trips_s[post])
        testbed.start_traffic(setup.rate)
        log = _Log(testbed)
        for post, trip_s in problem.trips_s.items():
            fleet.launch(post, trip_s, flown_s=trip_s)
        with fleet:
            wait_for(log.has_readings, "the first readings")
            for spare in spares:
                fleet.add(spare["id"], spare["system_id"])
                testbed.client.post("/v1/spares", spare)
            while len(log.samples) < mission.least or min(log.reliefs.values()) < ROUNDS:
                log.wait_for_news(2 * problem.endurance_s + problem.turnaround_s)
        delivery = testbed.stop_traffic()
    return {
        "replacements": len(log.samples),
        "fewest_at_one_post": min(log.reliefs.values()),
        "spares_in_pool": len(spares),
        "speed": speed,
        "returns_to_launch": len(fleet.sent_home),
        "lowest_battery_percent": fleet.lowest_percent,
        "reserve_percent": RESERVE_PERCENT,
        "measured_energy_j": log.energy_j,
        "rules_energy_j": log.rules_energy_j,
        **packet_counts(delivery),
        "samples": log.samples,
    }


def _pool(layout: Layout, number: int) -> list[dict[str, Any]]:
    nodes = layout.nodes.values()
    names = (name for n in count(1) if (name := f"spare-{n}") not in layout.nodes)
    taken = {*(node.dpid for node in nodes), *(node.system_id for node in nodes)}
    free = [n for n in range(1, 254) if n not in taken]
    if not 0 < number <= len(free):
        raise InputError(
            f"--uavs: give {len(nodes) + 1} to {len(nodes) + len(free)} for these posts"
        )
    return [
        {"id": name, "dpid": n, "system_id": n}
        for n, name in zip(free[:number], names, strict=False)
    ]


class _Log:
    def __init__(self, testbed: Testbed) -> None:
        self._client = testbed.client
        self._posts = {uav: uav for uav in testbed.mesh.layout.nodes}
        self.reliefs = Counter(dict.fromkeys(self._posts, 0))
        self.samples: list[dict[str, float]] = []
        self.energy_j = 0.0
        self.rules_energy_j = 0.0
        self._counted: set[str] = set()

    def has_readings(self) -> bool:
        return all(uav["battery_percent"] for uav in self._client.get("/v1/uavs")["uavs"])

    def wait_for_news(self, timeout_s: float) -> None:
        deadline = time.monotonic() + timeout_s
        before = len(self.samples)
        while len(self.samples) == before:
            if time.monotonic() > deadline:
                raise JobFailed(f"no UAV was replaced for {timeout_s:.0f} s")
            time.sleep(0.25)
            for retirement in self._client.get("/v1/retirements")["retirements"]:
                if retirement["id"] not in self._counted:
                    self._count(retirement)

    def _count(self, retirement: dict[str, Any]) -> None:
        if retirement["state"] == "failed":
            raise JobFailed(f"{retirement['id']} failed: {retirement['blocked'][0]['reason']}")
        if retirement["state"] != "done":
            return
        self._counted.add(retirement["id"])
        self.energy_j += retirement["measured_energy_j"]
        self.rules_energy_j += retirement["rules_energy_j"]
        metrics = self._client.metrics()
        for uav in filter(self._posts.__contains__, retirement["uavs"]):  # two may share one UAV
            post = self._posts.pop(uav)
            if (spare := retirement["replacements"].get(uav)) is None:
                raise JobFailed(f"the post of {post} went unmanned; give more --uavs")
            self._posts[spare] = post
            self.reliefs[post] += 1
            memory_mb = metrics["process_resident_memory_bytes"] / 1e6
            self.samples.append({"rules": metrics["uav_rules"], "memory_mb": memory_mb})
            say(f"{len(self.samples):4}  {spare} took over from {uav} at the post of {post}")
