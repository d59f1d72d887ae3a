from dataclasses import replace
from queue import SimpleQueue

import pytest

from ryu_apps.core.model import PlanJob
from ryu_apps.planning.offline import snapshot_of
from ryu_apps.runtime import planners
from tests.meshes import example


@pytest.mark.parametrize(
    ("changes", "place"),
    [({}, "quick"), ({"solver": "cpsat"}, "slow"), ({"preview": True}, "slow")],
)
def test_no_live_retirement_waits_behind_a_slow_plan(monkeypatch, changes, place):
    places = {"quick": SimpleQueue(), "slow": SimpleQueue()}

    class Process:
        def __init__(self, _deliver, warm):
            self.jobs = places["quick" if warm else "slow"]

    monkeypatch.setattr(planners, "SolverProcess", Process)
    planners.Planners(print).submit(PlanJob(1, replace(snapshot_of(example()), **changes)))
    assert [name for name, jobs in places.items() if not jobs.empty()] == [place]
