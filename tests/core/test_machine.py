"""`TEST_SEQUENCES=10000` makes the long run; `TEST_SEED` picks other sequences."""

import os

import pytest
from hypothesis import HealthCheck, Phase, seed, settings
from hypothesis.stateful import run_state_machine_as_test

from ryu_apps.core.moving import reconciler
from ryu_apps.core.state.settings import Settings
from ryu_apps.planning import steps
from tests.core.machine import Handovers


def run_machine(sequences):
    limits = settings(
        max_examples=sequences,
        stateful_step_count=25,
        deadline=None,
        database=None,
        phases=[Phase.generate],  # shrinking takes minutes, and a sequence is short already
        report_multiple_bugs=False,
        suppress_health_check=list(HealthCheck),
    )
    seeded = seed(int(os.environ.get("TEST_SEED", 1)))(lambda: Handovers())
    run_state_machine_as_test(seeded, settings=limits)


def test_no_sequence_of_faults_breaks_the_promise():
    run_machine(int(os.environ.get("TEST_SEQUENCES", 150)))


def test_it_catches_modify_before_insert(monkeypatch):
    def hasty(*arguments):
        planned = steps.steps_between(*arguments)
        for step in planned:
            step.after = [] if step.kind == "modify" else step.after
        return planned

    monkeypatch.setattr(reconciler, "steps_between", hasty)
    with pytest.raises(AssertionError, match="black hole"):
        run_machine(150)


def test_it_catches_a_missing_drain(monkeypatch):
    monkeypatch.setattr(Settings, "drain_s", 0.0)
    with pytest.raises(AssertionError, match=r"released UAV|black hole|loops"):
        run_machine(150)
