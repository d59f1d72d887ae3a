from ryu_apps.core.switches.speeds import Speeds


def test_a_busy_controller_does_not_make_a_switch_look_slow():
    speeds = Speeds()
    for measured_ms in (5, 40, 5, 25, 5, 60, 15, 30):
        speeds.add("quick", measured_ms, 5)
    for _ in range(4):
        speeds.add("slow", 15, 5)
    speeds.add("new", 100, 5)
    assert speeds.slowness(["quick", "slow", "new", "spare"]) == {
        "quick": 1,
        "slow": 3,
        "new": 3,
        "spare": 3,
    }


def test_with_no_measurement_the_scenario_is_believed():
    assert (Speeds().slowness(["a"]), Speeds().message_ms) == ({"a": 1}, 0)
