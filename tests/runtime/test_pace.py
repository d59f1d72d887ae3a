from ryu_apps.runtime import pace


def test_only_bursts_of_rule_changes_are_timed(monkeypatch):
    clock, reported = [0.0], []
    monkeypatch.setattr(pace, "monotonic", lambda: clock[0])
    monkeypatch.setattr(pace, "process_time", lambda: clock[0] / 2)
    meter = pace.Pace(reported.append)
    for rules in (2, 20):
        for number in range(50):
            meter.count(is_rule=number < rules)
        clock[0] += 0.125
        meter.end_turn()
    assert reported == [62.5 / 50]
