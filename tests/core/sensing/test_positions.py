import pytest

from tests.core.helpers import report
from tests.fakes.network import Network
from tests.meshes import diamond, line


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
