"""Failover on real switches, judged by real packets of full size."""

import time

import pytest

from tests.meshes import mesh
from topologies.scenario import Conditions
from uavctl.testbed.controller import wait_for

pytestmark = pytest.mark.live
RATE = 200
FLOWS = 2
# Around c, the way leads back through a.
RING = "a-b b-c c-d d-e e-f f-g g-a"


def flows(bed):
    return {flow["id"]: flow for flow in bed.client.get("/v1/flows?rules=false")["flows"]}


def wait_until_protected(bed):
    names = [flow.id for flow in bed.mesh.layout.flows]
    wait_for(lambda: all(flows(bed)[name]["protected"] for name in names), "the backups")
    time.sleep(2)  # a new BFD session is slow at first


@pytest.mark.parametrize(("medium", "control"), [("wifi", "in-band"), ("wires", "out-of-band")])
def test_a_crash_costs_a_moment_with_no_controller_and_its_return_nothing(testbed, medium, control):
    bed = testbed(mesh(RING, "abcd dcba", heartbeat_ms=100), medium=medium, control=control)
    wait_until_protected(bed)
    bed.start_traffic(RATE, [1500])
    bed.controller.process.kill()
    bed.controller.process.wait()
    bed.mesh.switch_off("c")
    time.sleep(2)
    crash = bed.stop_traffic()
    assert 0 < crash.longest_loss < RATE / FLOWS  # a repair by the controller would take 3 s

    pairs = dict(zip("xy", [tuple(bed.mesh.hosts), tuple(bed.mesh.hosts)[::-1]], strict=True))
    bed.mesh.start_traffic(pairs, RATE, [1500])
    bed.controller.start()
    bed.controller.wait_until_up()
    wait_for(lambda: flows(bed)["abcd"]["path"] == list("agfed"), "the flow to settle")
    wait_for(lambda: flows(bed)["dcba"]["path"] == list("defga"), "the flow to settle")
    wait_for(  # protection is judged anew on a timer, and so a moment after the move
        lambda: flows(bed)["abcd"]["unprotected_because"].startswith("no other way leads around"),
        "the reason why it is unprotected",
    )
    after = bed.mesh.stop_traffic()
    assert after.lost == 0
    assert after.duplicated == 0
    assert "Traceback" not in bed.controller.log.read_text()


@pytest.mark.slow
def test_a_lossy_link_stays_and_a_released_uav_is_on_no_backup(testbed):
    layout = mesh("a-b b-c a-d d-c a-e e-c", "abc cba")
    bed = testbed(layout, medium="wifi", control="in-band")
    bed.mesh.set_conditions(dict.fromkeys([("a", "e"), ("e", "a")], Conditions(loss_percent=30)))
    wait_until_protected(bed)
    spare = flows(bed)["abc"]["backups"][0][1]
    bed.start_traffic(RATE, [1500])
    assert bed.retire(uavs=[spare]).state == "done"
    wait_for(lambda: flows(bed)["abc"]["protected"] and flows(bed)["cba"]["protected"], "backups")
    assert bed.stop_traffic().lost == 0
    assert "a and e is down" not in bed.controller.log.read_text() or spare == "e"
    bed.start_traffic(RATE, [1500])
    bed.mesh.switch_off("b")
    time.sleep(2)
    assert 0 < bed.stop_traffic().longest_loss < RATE / FLOWS
