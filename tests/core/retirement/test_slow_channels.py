"""On slow control channels each hop of the old path costs a round trip, and is still flushed."""

from itertools import pairwise

import pytest

from tests.core.helpers import busy, has_sent, modes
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
def test_a_release_takes_five_trips_and_the_drain_as_predicted(trip_ms):
    net = busy(line())
    net.slow_down_channels(trip_ms / 1000)
    retirement = net.retire("b")
    net.run(1)
    # Two trips change the rules. After the drain, two flush the path and one reads the counters.
    expected_ms = 5 * trip_ms + 30
    assert retirement.released["b"] == pytest.approx(expected_ms, abs=0.5)
    (predicted,) = retirement.plan["predicted"]["pipelined"]["releases"]
    times = net.layout.scenario.rule_time_ms
    assert (
        expected_ms - 0.5 <= predicted["time_ms"] <= expected_ms + times.insert + times.modify + 0.5
    )


def test_each_further_hop_costs_one_trip():
    net = slow_line(0.1)
    retirement = net.retire(*UAVS)
    net.run(2)
    assert max(retirement.released.values()) < 31 + (3 + len(HOPS)) * TRIP_S * 1000
    assert len(retirement.evidence["h"]["old_way"]) == len(HOPS)


def retire_behind_delays(delay_s, mode="pipelined"):
    """One packet is sent just as the flow moves. It is too lone for any counter to save it."""
    net = slow_line(None)
    for hop in HOPS:
        net.impair(*hop, both_ways=False, delay_s=delay_s)
    retirement = net.retire(*UAVS, mode=mode)
    host, pair = net.hosts["10.0.0.1"], net.flows[UAVS].pair
    before, peer = net.traffic.arrived[pair], net.address_of(host, pair[1])
    old_uplinks = host.toward(peer)
    net.run(2, until=lambda: host.toward(peer) != old_uplinks)
    new_uplink, host.learned[peer] = host.learned[peer], old_uplinks[0]
    net.send_packet(*pair)
    host.learned[peer] = new_uplink
    net.run(5)
    assert (retirement.state, net.traffic.arrived[pair] - before) == ("done", 1)


@modes
@pytest.mark.parametrize("delay_s", [0.002, 0.011, 0.035, 0.3])
def test_markers_follow_a_lone_packet_over_every_slow_hop(mode, delay_s):
    retire_behind_delays(delay_s, mode)


@pytest.mark.parametrize("hop", HOPS[::2])
@pytest.mark.parametrize(
    "conditions", [{"gap_s": 0.04, "depth": 12}, {"delay_s": 0.5, "loss": 0.4}]
)
def test_a_full_or_lossy_hop_anywhere_delays_the_release(hop, conditions):
    net = slow_line(0.02)
    net.impair(*hop, both_ways=False, **conditions)
    net.run(2)
    retirement = net.retire(*UAVS)
    net.run(6)
    assert (retirement.state, net.excused) == ("done", set())
    assert retirement.released["h"] > 450


def test_a_reading_taken_ahead_does_not_serve_after_a_long_flush():
    net = busy(line(), None)
    net.slow_down_channels(TRIP_S)
    net.impair("a", "b", both_ways=False, delay_s=0.3)
    retirement = net.retire("b")
    net.run(1, until=has_sent(net, "modify"))
    net.run(2)
    assert retirement.evidence["b"]["quiet_ms"] > 300
