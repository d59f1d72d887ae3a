"""Every timetable is replayed by a checker that shares no code with the solver."""

from collections import defaultdict
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.fleets import random_fleets
from scheduler.fleet.problem import FleetProblem
from scheduler.fleet.timetable import timetable

E = 1e-6


def replay(problem, result, until_s):
    by_post = defaultdict(list)
    by_airframe = defaultdict(list)
    for one in sorted(result.sorties, key=lambda one: one.launch_s):
        trip_s = problem.trips_s[one.post]
        assert one.on_station_s - one.launch_s == pytest.approx(trip_s, abs=E)
        assert one.lands_s - one.leaves_s == pytest.approx(trip_s, abs=E)
        assert -E <= one.on_station_s <= one.leaves_s
        assert one.lands_s - one.launch_s <= problem.endurance_s - (result.slack_s or 0) + E
        by_post[one.post].append(one)
        by_airframe[one.airframe].append(one)
    assert len(by_airframe) <= result.uavs
    for earlier, later in (pair for flights in by_airframe.values() for pair in pairwise(flights)):
        assert later.launch_s >= earlier.lands_s + problem.turnaround_s - E
    for post in problem.trips_s:
        flights = by_post[post]
        assert flights[0].on_station_s == 0
        assert flights[-1].leaves_s >= min(until_s, result.lasts_s or until_s) - E
        for earlier, later in pairwise(flights):
            assert later.on_station_s + problem.overlap_s <= earlier.leaves_s + E


def solved(trips, endurance, turnaround, overlap=0, uavs=None):
    problem = FleetProblem(
        {f"p{n}": g for n, g in enumerate(trips)}, endurance, turnaround, overlap
    )
    result = timetable(problem, 20 * endurance, uavs)
    replay(problem, result, 20 * endurance)
    return result


@pytest.mark.parametrize(
    ("trips", "endurance", "turnaround", "needed"),
    [
        ([5] * 3, 45, 0.25, 4),
        ([1, 5, 9], 45, 5, 5),
        ([5, 6, 9, 10, 15], 45, 0.25, 10),  # the paper needs 11
        ([2] * 20, 25, 3, 27),
        ([2] * 10, 25, 60, 41),
        ([0], 25, 0, 1),
    ],
)
def test_the_papers_examples(trips, endurance, turnaround, needed):
    result = solved(trips, endurance, turnaround)
    assert result.uavs_needed == needed
    assert result.lower_bound == needed


@given(st.integers(1, 30), st.integers(0, 10), st.integers(0, 90), st.integers(0, 5))
def test_equal_trips_are_exact_with_the_overlap_counted(posts, trip, turnaround, overlap):
    spares = -(-posts * (2 * trip + turnaround + overlap) // (30 - 2 * trip - overlap))
    result = solved([trip] * posts, 30, turnaround, overlap)
    assert result.uavs_needed == result.lower_bound == posts + spares


@given(
    st.lists(st.floats(0, 12).map(lambda g: round(g, 3)), min_size=1, max_size=12),
    st.integers(0, 40),
    st.integers(0, 3),
    st.integers(0, 30),
)
@pytest.mark.slow
def test_any_number_of_airframes_gets_a_sound_timetable(trips, turnaround, overlap, spares):
    result = solved(trips, 30, turnaround, overlap, len(trips) + spares)
    assert (result.lasts_s is None) == (result.uavs >= result.uavs_needed)


def test_slack_and_lasting_by_hand():
    # Two spares relieve each of three posts every 3 * 10.25 / 2 minutes, of a possible 35.
    assert solved([5] * 3, 45, 0.25, uavs=5).slack_s == pytest.approx(35 - 15.375)
    assert solved([5] * 3, 45, 0.25, uavs=3).lasts_s == 35
    assert timetable(FleetProblem({"a": 1, "b": 1}, 9), 9, uavs=1).lasts_s == 0


def test_random_fleets_come_near_the_bound():
    ratios = []
    for problem in random_fleets(40):
        result = timetable(problem, 36_000)
        replay(problem, result, 36_000)
        ratios.append(result.uavs_needed / result.lower_bound)
    assert 1 <= min(ratios) <= sum(ratios) / len(ratios) <= 1.06
