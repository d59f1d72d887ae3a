"""The product on ns-3's air, where radios that cannot hear each other collide."""

import os
import signal
import time
from pathlib import Path

import pytest

from benchmarks.collisions import OCTETS, layout_of
from tests.meshes import mesh
from topologies.emulation.delivery import MOST_LATE_PERCENT
from topologies.emulation.machine import EmulationError
from topologies.emulation.ns3 import build
from topologies.scenario import Conditions
from uavctl.testbed.controller import wait_for
from uavctl.testbed.session import packet_counts
from uavctl.testbed.trial import why_failed


def find_ns3():
    try:
        build.library()
    except EmulationError as error:
        return str(error)
    return ""


live = pytest.mark.live
needs_ns3 = pytest.mark.skipif(bool(find_ns3()), reason=build.MISSING)


def simulator_of(bed):
    helper = bed.mesh._conditions._air.process.pid
    return int(Path(f"/proc/{helper}/task/{helper}/children").read_text())


@live
@needs_ns3
@pytest.mark.real_time
@pytest.mark.slow
def test_a_relay_of_a_heavy_stream_retires_with_little_loss_and_no_failover(testbed):
    bed = testbed(layout_of("grid"), medium="ns3", control="in-band")
    bed.start_traffic(165, [OCTETS])
    wait_for(lambda: bed.get("/v1/flows")["flows"][0]["protected"], "the backups")
    time.sleep(5)  # in which each radio is read, and the budget falls
    outcome = bed.retire([bed.paths()["video"][-2]])
    time.sleep(2)
    delivery = bed.stop_traffic()
    assert delivery.simulator_late_percent <= MOST_LATE_PERCENT
    assert outcome.state == "done"
    assert delivery.lost == 0
    assert delivery.dropped_by_links < delivery.sent / 100
    assert "has lost the heartbeats" not in bed.controller.log.read_text()


@live
@needs_ns3
def test_the_air_counts_what_it_drops_and_says_when_it_falls_behind(testbed):
    bed = testbed(mesh("a-b b-c", "abc"), medium="ns3")
    bed.start_traffic(200)
    bed.mesh.set_conditions({("a", "b"): Conditions(loss_percent=70)})
    time.sleep(1)
    os.kill(simulator_of(bed), signal.SIGSTOP)
    time.sleep(0.2)
    os.kill(simulator_of(bed), signal.SIGCONT)
    bed.mesh.set_conditions({("a", "b"): Conditions()})
    delivery = bed.stop_traffic()
    assert delivery.dropped_by_links > 0
    assert delivery.lost == 0
    assert "ns-3 fell behind the clock" in why_failed(packet_counts(delivery))


@live
@needs_ns3
def test_a_link_follows_a_uav_that_moves_out_of_range(testbed):
    bed = testbed(layout_of("ladder"), medium="ns3")
    bed.move("u4", (40, 400, 50))
    wait_for(lambda: all("u4" not in one.values() for one in bed.get("/v1/links")["links"]), "u4")
    bed.move("u4", (40, 40, 50))
    wait_for(lambda: any("u4" in one.values() for one in bed.get("/v1/links")["links"]), "u4")
    bed.start_traffic(50)
    assert bed.stop_traffic().lost == 0


def test_a_machine_without_ns3_is_told_what_to_install(monkeypatch):
    monkeypatch.setenv("PATH", "")
    with pytest.raises(EmulationError, match=r"apt-get install g\+\+ libns3-dev libgsl-dev"):
        build.simulator()
