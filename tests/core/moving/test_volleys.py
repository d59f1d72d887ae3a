"""On slow control channels a sweep's markers go out together, and prove no less."""

from itertools import pairwise

import pytest

from ryu_apps.core.moving.volleys import Volley
from tests.core.helpers import busy, has_sent, modes
from tests.meshes import line, mesh

TRIP_S = 0.04
UAVS = "abcdefgh"
LEGS = list(pairwise(["10.0.0.1", *UAVS, "10.0.0.2"]))


def slow_line(period_s):
    links = " ".join(map("-".join, pairwise(UAVS)))
    net = busy(mesh(links, UAVS, " ".join(UAVS)), period_s, patience_s=5)
    net.slow_down_channels(TRIP_S)
    return net


@pytest.mark.parametrize("trip_ms", [10, 20, 100])
def test_a_release_takes_about_three_trips_and_the_drain_as_predicted(trip_ms):
    net = busy(line())
    net.slow_down_channels(trip_ms / 1000)
    retirement = net.retire("b")
    net.run(1)
    # Two trips change the rules. Then come the drain and the volley, or else the glance.
    expected_ms = 2 * trip_ms + max(30 + 1.25 * trip_ms, 20 + 2 * trip_ms)
    assert retirement.released["b"] == pytest.approx(expected_ms, abs=0.5)
    (predicted,) = retirement.plan["predicted"]["pipelined"]["releases"]
    rule_times_ms = (
        net.layout.scenario.rule_time_ms.insert + net.layout.scenario.rule_time_ms.modify
    )
    assert expected_ms - 0.5 <= predicted["time_ms"] <= expected_ms + rule_times_ms + 0.5


def test_each_further_leg_costs_a_quarter_of_a_trip():
    net = slow_line(0.1)
    retirement = net.retire(*UAVS)
    net.run(2)
    assert max(retirement.released.values()) < 31 + (4 + len(UAVS) / 4) * TRIP_S * 1000
    assert len(retirement.evidence["h"]["old_way"]) == len(LEGS)


def retire_behind_delays(delay_s, mode="pipelined"):
    """One packet is sent just as the flow turns. It is too lone for any counter to save it."""
    net = slow_line(None)
    for leg in LEGS:
        net.impair(*leg, both_ways=False, delay_s=delay_s)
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
def test_markers_that_were_not_in_time_prove_nothing(mode, delay_s):
    retire_behind_delays(delay_s, mode)


def test_that_test_fails_if_their_order_is_not_checked(monkeypatch):
    monkeypatch.setattr(Volley, "_was_in_time", lambda *_: True)
    with pytest.raises(AssertionError, match="needed a released UAV"):
        retire_behind_delays(0.035)


@pytest.mark.parametrize("leg", LEGS[::2])
@pytest.mark.parametrize(
    "conditions", [{"gap_s": 0.04, "depth": 12}, {"delay_s": 0.5, "loss": 0.4}]
)
def test_the_sweep_goes_on_from_the_first_leg_that_is_not_proved(leg, conditions):
    net = slow_line(0.02)
    net.impair(*leg, both_ways=False, **conditions)
    net.run(2)
    retirement = net.retire(*UAVS)
    net.run(6)
    assert (retirement.state, net.excused) == ("done", set())
    assert retirement.released["h"] > 450


def test_a_reading_taken_ahead_does_not_serve_after_a_long_sweep():
    net = busy(line(), None)
    net.slow_down_channels(TRIP_S)
    net.impair("a", "b", both_ways=False, delay_s=0.3)
    retirement = net.retire("b")
    net.run(1, until=has_sent(net, "modify"))
    net.run(2)
    assert retirement.evidence["b"]["quiet_ms"] > 300
