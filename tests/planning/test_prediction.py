import pytest

from ryu_apps.planning.offline import snapshot_of
from ryu_apps.planning.planner import make_plan
from ryu_apps.planning.prediction import Timing
from tests.meshes import mesh
from topologies.generator import generate
from topologies.layout import lay_out


@pytest.mark.parametrize(
    ("mode", "expected_ms"),
    [
        # Insert, modify, drain, the proof and its readings. Serial mode deletes, and reads again.
        ("pipelined", (5 + 2) + (10 + 2) + 50 + 3200 + 5 * 2),
        ("serial", (5 + 2) + (10 + 2) + 50 + 3200 + 5 * 2 + (5 + 2) + 2 * 2),
    ],
)
def test_the_prediction_for_one_relay_is_as_worked_out_by_hand(mode, expected_ms):
    snapshot = snapshot_of(mesh("a-b b-c", "abc", "b"))
    snapshot.timing = Timing(snapshot.timing.step_ms, 50, 8, round_trip_ms=2)
    assert make_plan(snapshot)["predicted"][mode]["releases"] == [
        {"uav": "b", "time_ms": expected_ms}
    ]


def test_a_source_moves_without_a_modify():
    snapshot = snapshot_of(mesh("a-b", "ab", "a"))
    snapshot.preview = True
    (flow,) = make_plan(snapshot)["flows"]
    assert flow["inserts"] == 1
    assert flow["modifies"] == 0
    assert flow["deletes"] == 1
    assert flow["time_ms"] == 10


def test_an_old_path_that_ends_at_a_host_takes_no_longer():
    snapshot = snapshot_of(mesh("a-b", "ab", "b"))
    (release,) = make_plan(snapshot)["predicted"]["pipelined"]["releases"]
    assert release["time_ms"] == 5 + 10 + 30 + 3200


def test_the_parallel_order_is_used_where_it_beats_the_serial_one(monkeypatch):
    monkeypatch.setattr(Timing, "proved_ms", lambda self, at: at)  # which both modes have alike
    monkeypatch.setattr(Timing, "settling_ms", lambda self, _: 0.0)
    plans = [make_plan(snapshot_of(lay_out(generate(seed=seed)))) for seed in range(8)]
    serial_orders = [[release["uav"] for release in plan["releases"]] for plan in plans]
    assert serial_orders != [plan["predicted"]["pipelined"]["uav_order"] for plan in plans]
    for plan in plans:
        assert (
            plan["predicted"]["pipelined"]["energy_j"] < plan["predicted"]["serial"]["energy_j"] / 2
        )


def test_the_order_that_runs_is_the_one_that_is_proved():
    snapshot = snapshot_of(lay_out(generate()))
    snapshot.preview = True
    plan = make_plan(snapshot)
    shop = plan["open_shop"]
    assert shop["optimal"] is True
    assert shop["uav_order"] == plan["predicted"]["pipelined"]["uav_order"]
    assert shop["lower_bound_j"] < min(
        *shop["baselines"].values(), plan["predicted"]["pipelined"]["energy_j"]
    )


def test_a_slow_switch_counts_as_slow():
    snapshot = snapshot_of(mesh("a-b b-c", "abc", "b"))
    snapshot.timing = Timing(snapshot.timing.step_ms, slowness={"a": 3, "b-spare": 0.2})
    assert (
        make_plan(snapshot)["predicted"]["pipelined"]["releases"][0]["time_ms"]
        == 1 + 30 + 30 + 3200
    )
