from dataclasses import replace
from queue import SimpleQueue

import pytest

from ryu_apps.core.state.outbox import PlanJob
from ryu_apps.planning.offline import snapshot_of
from ryu_apps.runtime import planners
from topologies.generator import generate
from topologies.layout import lay_out


@pytest.fixture
def place_of(monkeypatch):
    places = {"here": SimpleQueue(), "quick": SimpleQueue(), "slow": SimpleQueue()}

    class Process:
        def __init__(self, _deliver, warm):
            self.jobs = places["quick" if warm else "slow"]

    monkeypatch.setattr(planners, "SolverProcess", Process)
    subject = planners.Planners(lambda work: work(), places["here"].put)

    def submit(size=(40, 100, 10), **changes):
        subject.submit(PlanJob(1, replace(snapshot_of(lay_out(generate(*size))), **changes)))
        return [name for name, jobs in places.items() if not jobs.empty()]

    return submit


@pytest.mark.parametrize(
    ("case", "place"),
    [
        ({}, "here"),
        ({"size": (40, 100, 11)}, "quick"),
        ({"size": (40, 400, 10)}, "quick"),
        ({"size": (120, 20, 2)}, "quick"),
        ({"rates_mbit_s": {("u1", "u2"): 1.0}}, "quick"),
        ({"solver": "cpsat"}, "slow"),
        ({"preview": True}, "slow"),
    ],
)
def test_only_a_plan_that_is_sure_to_be_quick_holds_up_the_switches(place_of, case, place):
    assert place_of(**case) == [place]


def test_a_small_plan_that_fails_is_not_dropped(place_of, monkeypatch):
    monkeypatch.setattr(planners, "make_plan", lambda _: 1 / 0)
    assert place_of() == ["quick"]
