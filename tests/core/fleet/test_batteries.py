import pytest

from tests.core.helpers import RELEASE_S, report
from tests.fakes.network import Network
from tests.meshes import example, line


def drain(net, uav, percents, seconds=0.6):
    for percent in percents:
        report(net, {"uav": uav, "battery_percent": percent}, seconds=seconds)


def test_a_low_battery_retires_its_uav_once():
    net = Network(line(), reserve_percent=25)
    drain(net, "b", [26, 25, 25, 25, 24, 24])
    assert net.state("b") == "active"
    drain(net, "b", [24, 23])
    net.run(RELEASE_S)
    drain(net, "b", [9, 8, 7, 6])
    assert [(r.cause, r.state) for r in net.core.state.retirements.by_id.values()] == [
        ("low battery", "done")
    ]


@pytest.mark.parametrize(
    ("percents", "seconds", "status"),
    [
        ([80, 3, 80, 3, 80, 3], 0.6, "unconfirmed"),
        ([-1, 101, None, 255], 0.6, "unknown"),
        ([5, 5], 6, "stale"),
        ([5, 5, 5, 5], 0.01, "unconfirmed"),
    ],
)
def test_doubtful_readings_retire_nothing(percents, seconds, status):
    net = Network(line(), reserve_percent=25)
    drain(net, "b", percents, seconds)
    net.run(1)
    assert net.state("b") == "active"
    assert net.core.parts.telemetry.batteries.battery("b")[1] == status


def test_the_policy_is_opt_in():
    net = Network(line())
    drain(net, "b", [1] * 5)
    assert net.state("b") == "active"
    assert net.core.parts.telemetry.batteries.battery("b") == (1, "critical")


@pytest.mark.parametrize("period_s", [5.5, 7, 20])
def test_a_battery_that_reports_slowly_retires_its_uav_at_the_third_reading(period_s):
    net = Network(line(), reserve_percent=25)
    drain(net, "b", [9, 9], period_s)
    assert net.state("b") == "active"
    drain(net, "b", [9], 1 + RELEASE_S)
    assert net.state("b") == "released"


def policy_warnings(net):
    return [notice.text for notice in net.notices if notice.kind == "policy"]


def test_the_policy_says_when_it_is_off():
    net = Network(line())
    drain(net, "b", [1] * 5)
    assert policy_warnings(net) == ["b is low, and stays, for UAV_RESERVE_PERCENT is not set"]


def test_the_policy_says_once_whose_charge_it_does_not_hear():
    net = Network(line(), reserve_percent=25)
    drain(net, "c", [80])
    for _ in range(8):
        report(net, {"uav": "a", "battery_percent": 80}, {"uav": "b", "battery_percent": None})
        net.run(5)
    told = " ".join(policy_warnings(net)).replace(";", "").split()
    assert "cannot" in told
    assert {uav: told.count(uav) for uav in "abc"} == {"a": 0, "b": 1, "c": 1}


def test_uavs_that_fall_due_together_leave_together_and_the_critical_first():
    net = Network(example(), reserve_percent=25)
    for _ in range(4):
        report(net, {"uav": "U1", "battery_percent": 20}, {"uav": "U4", "battery_percent": 5})
    (retirement,) = net.core.state.retirements.by_id.values()
    assert retirement.request.uavs == ["U1", "U4"]
    assert retirement.request.urgent == ["U4"]


def test_a_low_uav_that_would_strand_flows_waits_for_a_spare():
    net = Network(line(spares="none"), reserve_percent=25)
    drain(net, "b", [20] * 6)
    assert [r.state for r in net.core.state.retirements.by_id.values()] == ["waiting"]
    assert net.path_of("abc") == tuple("abc")
