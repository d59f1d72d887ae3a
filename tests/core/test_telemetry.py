import pytest

from ryu_apps.core.requests import Reading
from tests.fakes.network import Network
from tests.meshes import diamond, example, line


def report(net, *readings, seconds=0.6):
    net.command(lambda _: net.core.telemetry.report([Reading(**one) for one in readings]))
    net.run(seconds)


def drain(net, uav, percents, seconds=0.6):
    for percent in percents:
        report(net, {"uav": uav, "battery_percent": percent}, seconds=seconds)


def test_a_low_battery_retires_its_uav_once():
    net = Network(line(), reserve_percent=25)
    drain(net, "b", [26, 25, 25, 25, 24, 24])
    assert net.state("b") == "active"
    drain(net, "b", [24, 23, 9, 8, 7, 6])
    assert [(r.cause, r.state) for r in net.core.retirements.by_id.values()] == [
        ("low battery", "done")
    ]


@pytest.mark.parametrize(
    ("percents", "seconds", "status"),
    [
        ([80, 3, 80, 3, 80, 3], 0.6, "unconfirmed"),
        ([-1, 101, None, 255], 0.6, "unknown"),
        ([5, 5, 5, 5], 6, "stale"),
        ([5, 5, 5, 5], 0.01, "unconfirmed"),
    ],
)
def test_doubtful_readings_retire_nothing(percents, seconds, status):
    net = Network(line(), reserve_percent=25)
    drain(net, "b", percents, seconds)
    net.run(1)
    assert (net.state("b"), net.core.telemetry.battery("b")[1]) == ("active", status)


def test_the_policy_is_opt_in():
    net = Network(line())
    drain(net, "b", [1] * 5)
    assert (net.state("b"), net.core.telemetry.battery("b")) == ("active", (1, "critical"))


def test_uavs_that_fall_due_together_leave_together_and_the_critical_first():
    net = Network(example(), reserve_percent=25)
    for _ in range(4):
        report(net, {"uav": "U1", "battery_percent": 20}, {"uav": "U4", "battery_percent": 5})
    (retirement,) = net.core.retirements.by_id.values()
    assert (retirement.request.uavs, retirement.request.urgent) == (["U1", "U4"], ["U4"])


def test_a_low_uav_that_would_strand_flows_waits_for_a_spare():
    net = Network(line(spares="none"), reserve_percent=25)
    drain(net, "b", [20] * 6)
    assert [r.state for r in net.core.retirements.by_id.values()] == ["waiting"]
    assert net.path_of("abc") == tuple("abc")


def test_flows_leave_a_fading_link_and_do_not_flap():
    net = Network(diamond())
    places = {"a": [0, 0, 50], "b": [25, 10, 50], "c": [50, 0, 50], "d": [25, -10, 50]}
    report(net, *({"uav": uav, "position_m": place} for uav, place in places.items()))
    assert net.sent == []
    for y in (32, 30, 32, 30, 32, 10):  # 32 m is within 1 dB of the threshold, and 30 m is not
        report(net, {"uav": "b", "position_m": [25, y, 50]})
        assert net.path_of("abc") == tuple("adc")
        assert bool(net.core.world.mesh.weak) == (y > 10)
    assert [mod.kind for _, _, mod in net.sent].count("modify") == 2


def test_latitude_and_longitude_give_metres_and_latitude_0_is_no_fix():
    net = Network(line())
    fixes = {"a": 47.0, "b": 47.0002, "c": 0.0}
    report(
        net, *({"uav": u, "latitude_deg": lat, "longitude_deg": 8.0} for u, lat in fixes.items())
    )
    uavs = net.core.world.mesh.uavs
    assert uavs["b"].position_m == pytest.approx((0, 22.24, 0), abs=0.01)
    assert uavs["c"].position_m is None
