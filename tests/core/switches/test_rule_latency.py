from ryu_apps.core.switches.rule_latency import RuleLatency


def test_a_busy_controller_does_not_make_a_switch_look_slow():
    rule_latency = RuleLatency()
    for measured_ms in (5, 40, 5, 25, 5, 60, 15, 30):
        rule_latency.add("quick", measured_ms, 5)
    for _ in range(4):
        rule_latency.add("slow", 15, 5)
    rule_latency.add("new", 100, 5)
    assert rule_latency.slowness(["quick", "slow", "new", "spare"]) == {
        "quick": 1,
        "slow": 3,
        "new": 3,
        "spare": 3,
    }


def test_with_no_measurement_the_scenario_is_believed():
    assert RuleLatency().slowness(["a"]) == {"a": 1}
