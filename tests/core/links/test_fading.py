import pytest

from tests.core.helpers import report
from tests.fakes.network import Network
from tests.meshes import diamond, line
from topologies.layout import lay_out
from topologies.scenario import Scenario


def test_flows_leave_a_fading_link_and_do_not_flap():
    net = Network(diamond())
    places = {"a": [0, 0, 50], "b": [25, 10, 50], "c": [50, 0, 50], "d": [25, -10, 50]}
    report(net, *({"uav": uav, "position_m": place} for uav, place in places.items()))
    assert net.sent == []
    for y in (32, 30, 32, 30, 32, 10):  # 32 m is within 1 dB of the threshold, and 30 m is not
        report(net, {"uav": "b", "position_m": [25, y, 50]})
        assert net.path_of("abc") == tuple("adc")
        assert bool(net.core.state.mesh.unsound_links()) == (y > 10)
    assert [mod.kind for _, _, mod in net.sent].count("modify") == 2


def test_latitude_and_longitude_give_metres_and_latitude_0_is_no_fix():
    net = Network(line())
    fixes = {"a": 47.0, "b": 47.0002, "c": 0.0}
    report(
        net, *({"uav": u, "latitude_deg": lat, "longitude_deg": 8.0} for u, lat in fixes.items())
    )
    uavs = net.core.state.mesh.uavs
    assert uavs["b"].position_m == pytest.approx((0, 22.24, 0), abs=0.01)
    assert uavs["c"].position_m is None


@pytest.mark.parametrize(("planned_m", "expected_m"), [(50, [50, 60]), (500, [500, 510])])
def test_heights_above_the_sea_are_put_as_the_scenario_counts(planned_m, expected_m):
    uavs = [{"id": name, "position_m": [x, 0, planned_m]} for name, x in (("a", 0), ("b", 20))]
    net = Network(lay_out(Scenario(uavs=uavs, origin={"latitude_deg": 47, "longitude_deg": 8})))
    for name, sea_m, home_m in (("a", 500, 50), ("b", 510, 10)):  # b took off from a hill
        fix = {"latitude_deg": 47, "longitude_deg": 8, "above_sea_m": sea_m, "above_home_m": home_m}
        report(net, {"uav": name, **fix})
    assert [uav.position_m[2] for uav in net.core.state.mesh.uavs.values()] == expected_m
