"""On slow control channels a release takes some round trips longer, and is as safe."""

from itertools import pairwise

import pytest

from tests.core.helpers import RELEASE_MS, busy, modes
from tests.meshes import line, mesh

TRIP_S = 0.04
UAVS = "abcdefgh"
HOPS = list(pairwise(["10.0.0.1", *UAVS, "10.0.0.2"]))


def slow_line(period_s):
    links = " ".join(map("-".join, pairwise(UAVS)))
    net = busy(mesh(links, UAVS, " ".join(UAVS)), period_s, patience_s=5)
    net.slow_down_channels(TRIP_S)
    return net


@pytest.mark.parametrize("trip_ms", [10, 20, 100])
def test_a_release_takes_seven_trips_and_one_proof_as_predicted(trip_ms):
    net = busy(line())
    net.slow_down_channels(trip_ms / 1000)
    retirement = net.retire("b")
    net.run(4)
    # Two trips change the rules, and the others read the counters.
    expected_ms = 7 * trip_ms + RELEASE_MS
    assert retirement.released["b"] == pytest.approx(expected_ms, abs=0.5)
    (predicted,) = retirement.plan["predicted"]["pipelined"]["releases"]
    times = net.layout.scenario.rule_time_ms
    assert (
        expected_ms - 0.5 <= predicted["time_ms"] <= expected_ms + times.insert + times.modify + 0.5
    )


def test_further_hops_cost_no_further_time():
    net = slow_line(0.1)
    retirement = net.retire(*UAVS)
    net.run(4)
    assert retirement.released["d"] < RELEASE_MS + 1 + 9 * TRIP_S * 1000
    assert len(retirement.evidence["h"]["old_way"]) == len(HOPS)


def retire_behind_delays(delay_s, mode="pipelined"):
    """One packet is sent just as the flow moves."""
    net = slow_line(None)
    for hop in HOPS:
        net.impair(*hop, both_ways=False, delay_s=delay_s)
    retirement = net.retire(*UAVS, mode=mode)
    host = net.hosts["10.0.0.1"]
    pair = net.flows[UAVS].pair
    before = net.traffic.arrived[pair]
    peer = net.address_of(host, pair[1])
    old_uplinks = host.toward(peer)
    net.run(2, until=lambda: host.toward(peer) != old_uplinks)
    new_uplink = host.learned[peer]
    host.learned[peer] = old_uplinks[0]
    net.send_packet(*pair)
    host.learned[peer] = new_uplink
    net.run(12)
    assert retirement.state == "done"
    assert net.traffic.arrived[pair] - before == 1


@modes
@pytest.mark.parametrize("delay_s", [0.002, 0.011, 0.035, 0.3])
def test_a_lone_packet_is_waited_for_over_every_slow_hop(mode, delay_s):
    retire_behind_delays(delay_s, mode)


@pytest.mark.parametrize("hop", HOPS[::2])
@pytest.mark.parametrize(
    "conditions", [{"gap_s": 0.04, "depth": 12}, {"delay_s": 0.5, "loss": 0.4}]
)
def test_a_full_or_lossy_hop_anywhere_is_empty_at_the_release(hop, conditions):
    net = slow_line(0.02)
    net.impair(*hop, both_ways=False, **conditions)
    net.run(2)
    retirement = net.retire(*UAVS)
    net.run(6)
    assert retirement.state == "done"
    assert net.excused == set()
