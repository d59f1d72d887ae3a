"""A mission that outlasts every battery. The controller decides all; we only fly and count."""

import socket
import time
from collections import Counter
from typing import Any

from topologies.addresses import free_port
from topologies.emulation.mesh import Control, Medium
from topologies.emulation.relay import Delays
from topologies.fields import InputError
from topologies.layout import Layout
from uavctl.errors import JobFailed
from uavctl.output import say
from uavctl.testbed.controller import wait_for
from uavctl.testbed.session import Testbed, open_testbed, packet_counts

RESERVE_PERCENT = 30
ROUNDS = 2
STALL_S = 60


def fly_mission(
    layout: Layout,
    delays: Delays,
    medium: Medium,
    control: Control,
    rate: float,
    least: int,
    speed: float,
) -> dict[str, Any]:
    """Fly until each post has been relieved twice, and `least` UAVs in all."""
    try:
        from uavctl.testbed.fleet import Fleet
    except ModuleNotFoundError:
        raise JobFailed("--mission needs pymavlink: run `pip install pymavlink`") from None
    posts = {name: name for name, node in layout.nodes.items() if not node.replaces}
    posts |= {spare: uav for uav, spare in layout.replacements.items()}
    port = free_port(socket.SOCK_DGRAM)
    settings = {
        "UAV_MAVLINK": str(port),
        "UAV_RETURN_TO_LAUNCH": "1",
        "UAV_RESERVE_PERCENT": str(RESERVE_PERCENT),
        "UAV_CONFIRM_S": "0.2",
        "UAV_WAIT_FOR_SPARE": "1",
    }
    fleet = Fleet(port, speed)
    for number, node in enumerate(layout.nodes.values()):
        if node.system_id is None:
            raise InputError(f"--mission needs a system_id for {node.id}")
        charge = 1.0 if node.replaces else 0.4 + 0.6 * number / len(layout.nodes)
        fleet.add(node.id, node.system_id, node.hover_power_w, charge)
        fleet.airframes[node.id].flying = not node.replaces

    with open_testbed(layout, delays, settings, medium=medium, control=control) as testbed:
        testbed.crew.on_launch = fleet.launch
        testbed.crew.reuse = lambda names: next(
            (n for n in names if not fleet.airframes[n].flying), None
        )
        testbed.start_traffic(rate)
        log = _Log(testbed, posts)
        with fleet:
            while len(log.samples) < least or min(log.reliefs.values()) < ROUNDS:
                for spare in log.wait_for_news(STALL_S + 3600 / speed):
                    fleet.airframes[spare].flying = True
        wait_for(log.is_quiet, "the last retirement")
        delivery = testbed.mesh.stop_traffic()
    return {
        "replacements": len(log.samples),
        "fewest_at_one_post": min(log.reliefs.values()),
        "spares_in_pool": len(fleet.airframes) - len(log.reliefs),
        "returns_to_launch": len(fleet.sent_home),
        "lowest_battery_percent": 100 * fleet.lowest_charge,
        "measured_energy_j": log.energy_j,
        **packet_counts(delivery),
        "samples": log.samples,
    }


class _Log:
    def __init__(self, testbed: Testbed, posts: dict[str, str]) -> None:
        self._client, self._posts = testbed.client, posts
        self.reliefs = Counter(dict.fromkeys(posts.values(), 0))
        self.samples: list[dict[str, float]] = []
        self.energy_j = 0.0
        self._counted: set[str] = set()

    def _retirements(self) -> list[dict[str, Any]]:
        listed: list[dict[str, Any]] = self._client.get("/v1/retirements")["retirements"]
        return listed

    def is_quiet(self) -> bool:
        return all(one["state"] not in ("waiting", "running") for one in self._retirements())

    def wait_for_news(self, timeout_s: float) -> list[str]:
        """The spares that have taken over since the last call."""
        deadline = time.monotonic() + timeout_s
        while time.monotonic() < deadline:
            time.sleep(0.25)
            fresh = [one for one in self._retirements() if one["id"] not in self._counted]
            if spares := [spare for one in fresh for spare in self._count(one)]:
                return spares
        raise JobFailed(f"no UAV was replaced for {timeout_s:.0f} s")

    def _count(self, retirement: dict[str, Any]) -> list[str]:
        if retirement["state"] == "failed":
            raise JobFailed(f"{retirement['id']} failed: {retirement['blocked'][0]['reason']}")
        if retirement["state"] != "done":
            return []
        self._counted.add(retirement["id"])
        self.energy_j += retirement["measured_energy_j"]
        metrics, spares = self._client.metrics(), []
        for uav, spare in retirement["replacements"].items():
            if uav in self._posts:  # two retirements may share one UAV
                post = self._posts[spare] = self._posts.pop(uav)
                self.reliefs[post] += 1
                memory_mb = metrics["process_resident_memory_bytes"] / 1e6
                self.samples.append({"rules": metrics["uav_rules"], "memory_mb": memory_mb})
                say(f"{len(self.samples):4}  {spare} took over from {uav} at the post of {post}")
                spares.append(spare)
        return spares
