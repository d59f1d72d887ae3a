"""`TEST_REPLACEMENTS=10000` makes the long run."""

import gc
import os
import sys

import pytest

from ryu_apps.core import views
from ryu_apps.planning.endurance import Forecast
from scheduler.fleet.problem import FleetProblem
from tests.core.helpers import RELEASE_S, busy, report
from tests.fakes.sky import Sky
from tests.meshes import diamond, line

ROW = FleetProblem({"a": 6, "b": 8, "c": 10, "d": 12}, 150, 10, 2)


def told(sky, kind):
    return [one.data for one in sky.events if one.kind == kind]


def test_posts_stay_manned_and_batteries_above_their_reserve():
    sky = Sky(ROW, spares=2)
    sky.fly(until=lambda: sky.replacements >= 14 or not sky.is_sound)
    causes = {one.cause for one in sky.net.core.state.retirements.by_id.values()}
    assert sky.is_sound is True
    assert causes == {"relief"}
    assert told(sky, "gap") == []
    assert sky.net.traffic.arrived.total() > 500


def test_an_airframe_is_followed_through_its_round_across_restarts():
    sky = Sky(ROW, spares=2)
    phases = []
    for _ in range(200):
        sky.fly(1)
        phase = views.uav_view(sky.net.core, sky.net.core.state.mesh.uavs["d"]).phase
        if phases[-1:] != [phase]:
            phases.append(phase)
            sky.net.restart()
    assert [one for one in phases if one not in ("ready", "called")][:5] == [
        *("on_station", "flying_home", "turnaround", "flying_out", "on_station")
    ]
    assert sky.is_sound is True
    assert sky.net.unsaved_changes() == []


@pytest.mark.parametrize(
    ("position", "statuses"),
    [(None, ["due", "late"]), ([0, 0, 0], ["due", "late"]), ([0, 90, 0], ["under_way", "late"])],
)
def test_a_launch_is_under_way_only_once_its_position_shows_that(position, statuses):
    sky = Sky(FleetProblem({"a": 10, "b": 12}, 150, 10, 2), spares=1)
    sky.obeys = False
    seen = []
    sky.fly(until=lambda: told(sky, "launch"))
    for _ in range(16):
        report(sky.net, {"uav": "s0", "position_m": position}, seconds=1)
        seen += [one.status for one in views.fleet_view(sky.net.core).launches if one.spare]
    assert list(dict.fromkeys(seen)) == statuses


def test_a_launch_is_told_in_the_time_of_day_after_that_has_stepped():
    sky = Sky(ROW, spares=2)
    sky.obeys = False
    sky.net.core.state.loop.unix_offset_s = -3600
    sky.fly(until=lambda: told(sky, "launch"))
    assert told(sky, "launch")[0]["launch_by"] == pytest.approx(sky.net.now - 3600, abs=3)


def test_a_gap_is_foreseen_at_once_with_the_post_that_hurts_most():
    sky = Sky(ROW, spares=0)
    sky.hosts["x"] = sky.net.add_host("c")
    sky.net.arp(sky.hosts["x"], "10.0.0.3")
    sky.net.open_flow("10.0.0.3", "10.0.0.2")
    sky.net.open_flow("10.0.0.3", "10.0.0.1")
    sky.fly(3)
    worst = views.fleet_view(sky.net.core).gaps[0]
    assert worst.post == "c"
    assert worst.flows == 3
    assert 100 < worst.in_s < 150
    assert told(sky, "gap")[-1]["post"] == "c"


def test_a_spare_that_never_comes_is_replaced_by_another():
    sky = Sky(ROW, spares=6)
    sky.obeys = False
    sky.fly(until=lambda: told(sky, "launch"))
    sky.obeys = True
    first = told(sky, "launch")[0]
    sky.fly(45)
    assert sky.net.core.state.airframes.by_id[first["spare"]].duty == "missing"
    assert [one["post"] for one in told(sky, "launch")].count(first["post"]) == 2


@pytest.mark.slow
def test_memory_is_level(monkeypatch):
    monkeypatch.setattr("ryu_apps.core.model.retirements.KEPT_RETIREMENTS", 10)
    sky = Sky(FleetProblem({"a": 0.5, "b": 0.5, "c": 0.5}, 12, 0.5), 2, step_s=0.25, confirm_s=0.2)
    total = int(os.environ.get("TEST_REPLACEMENTS", 150))
    blocks = []
    for share in (0.5, 1):
        sky.fly(until=lambda share=share: sky.replacements >= share * total or sky.unmanned)
        sky.events.clear()
        gc.collect()
        blocks.append(sys.getallocatedblocks())
    print(f"Objects after {total // 2:,} and {total:,} replacements: {blocks}")
    assert sky.unmanned == set()
    assert blocks[1] - blocks[0] < 1500


@pytest.mark.parametrize("endurance_s", [700, 1000, 1300])
def test_a_forecast_follows_the_readings_and_no_glitch(endurance_s):
    forecast = Forecast(1000, 20)
    for second in range(-200, 400):  # it stands on the ground at first
        percent = min(100 - 80 * second / endurance_s, 100)
        forecast.add(0 if second == 390 else int(percent), second)
    assert forecast.reserve_at() == pytest.approx(endurance_s, rel=0.03)


def test_a_uav_that_leaves_by_itself_is_urgent_and_waits_for_no_spare():
    net = busy(diamond(retire="b"), absent=["b-spare"], reserve_percent=20, wait_for_spare=True)
    report(net, {"uav": "b", "battery_percent": 90, "leaving": True}, seconds=RELEASE_S)
    (retirement,) = net.core.state.retirements.by_id.values()
    assert retirement.state == "done"
    assert retirement.request.urgent_uavs == ["b"]


def test_without_the_policy_a_uav_that_leaves_by_itself_only_draws_a_warning():
    net = busy(line())
    report(net, {"uav": "b", "leaving": True})
    assert net.core.state.retirements.by_id == {}
    assert net.notices[-1].kind == "leaving"
