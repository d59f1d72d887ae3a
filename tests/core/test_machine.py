"""`TEST_SEQUENCES=10000` makes the long run; `TEST_SEED` picks other sequences."""

import os
from contextlib import suppress

import pytest
from hypothesis import HealthCheck, Phase, seed, settings
from hypothesis import strategies as st
from hypothesis.stateful import RULE_MARKER, initialize, run_state_machine_as_test

from ryu_apps.core.failover import protection
from ryu_apps.core.failover.backup_paths import BackupChoice
from ryu_apps.core.failover.protection import Protection
from ryu_apps.core.model.standing.rules import Mode
from ryu_apps.core.proof import UnknownError, uav_traffic, window
from ryu_apps.core.proof.new_paths import NewPaths
from ryu_apps.core.proof.window import Window
from ryu_apps.core.routing import flow_activity, moves, reconciler
from ryu_apps.core.routing.obstacles import ObstacleSearch
from ryu_apps.core.standing.inlets import InletsOfHost
from ryu_apps.core.standing.trees import Tree
from ryu_apps.planning import steps
from tests.core.in_band_machine import InBandHandovers
from tests.core.machine import LONGEST_LAG_S, STARTS, UAVS, Handovers


def run_machine(sequences, machine=Handovers):
    limits = settings(
        max_examples=sequences,
        stateful_step_count=25,
        deadline=None,
        database=None,
        phases=[Phase.generate],  # shrinking takes minutes, and a sequence is short already
        report_multiple_bugs=False,
        suppress_health_check=list(HealthCheck),
    )
    seeded = seed(int(os.environ.get("TEST_SEED", 1)))(lambda: machine())
    run_state_machine_as_test(seeded, settings=limits)


def with_only(*names, slots=False, **start):
    """The machine without its other faults, which would only delay finding a planted one."""
    rules = [name for name, one in vars(Handovers).items() if hasattr(one, RULE_MARKER)]
    kept = {"interleave", "wait", "retire", *names}
    assert kept <= set(rules)
    chosen = {name: st.just(value) for name, value in start.items()}
    chosen["unwatched"] = st.just("" if slots else UAVS)
    begin = initialize(**STARTS | chosen)(lambda self, **drawn: Handovers.start(self, **drawn))
    others = {name: None for name in rules if name not in kept}
    return type("Handovers", (Handovers,), others | {"start": begin})


def test_no_sequence_of_faults_breaks_the_promise():
    run_machine(int(os.environ.get("TEST_SEQUENCES", 60)))


def test_no_sequence_of_faults_breaks_the_promise_with_control_in_band():
    run_machine(int(os.environ.get("TEST_SEQUENCES", 60)) // 10, InBandHandovers)


async def find_nothing(*_):
    return None


def test_the_machine_catches_modify_before_insert(monkeypatch):
    def hasty(*arguments):
        planned = steps.steps_between(*arguments)
        for step in planned:
            step.after = [] if step.kind == "modify" else step.after
        return planned

    monkeypatch.setattr(reconciler, "steps_between", hasty)
    # These two wait for the new way's switches, and so would hide the fault.
    monkeypatch.setattr(moves, "hops_ahead", lambda *_: [])
    monkeypatch.setattr(ObstacleSearch, "find", find_nothing)
    with pytest.raises(AssertionError, match=r"black hole|loops"):
        run_machine(1000, with_only())


def test_the_machine_catches_a_new_way_that_was_not_tried(monkeypatch):
    monkeypatch.setattr(moves, "hops_ahead", lambda *_: [])
    monkeypatch.setattr(ObstacleSearch, "find", find_nothing)
    with pytest.raises(AssertionError, match="turned onto a silent link"):
        run_machine(1000, with_only("spare_fails_just_before_the_request"))


@pytest.mark.slow
def test_the_machine_catches_a_new_way_that_only_markers_have_tried(monkeypatch):
    monkeypatch.setattr(ObstacleSearch, "find", find_nothing)
    with pytest.raises(AssertionError, match="turned onto an obstacle"):
        run_machine(1000, with_only("spare_gets_an_obstacle_before_the_request"))


def test_the_machine_catches_an_old_way_that_only_markers_have_flushed(monkeypatch):
    monkeypatch.setattr(Window, "_check_old_hops", find_nothing)
    monkeypatch.setattr(window, "check_samples", lambda *_: None)
    with pytest.raises(
        AssertionError, match=r"a packet (needed a released UAV|meets a black hole)"
    ):
        run_machine(1000, with_only("a_backlog_builds_before_the_request"))


def test_the_machine_catches_an_unheard_uav_that_is_taken_for_dead(monkeypatch):
    for module in (uav_traffic, flow_activity):
        monkeypatch.setattr(module, "why_unreachable", lambda *_: None)
    with pytest.raises(AssertionError, match="released UAV"):
        run_machine(1000, with_only("a_flow_is_cut_off_from_the_controller"))


def test_the_machine_catches_a_slow_flow_that_passes_for_an_idle_one(monkeypatch):
    undelivered = NewPaths._undelivered

    async def if_many(self, handovers):
        return {one: sent for one, sent in (await undelivered(self, handovers)).items() if sent > 4}

    monkeypatch.setattr(NewPaths, "_undelivered", if_many)
    with pytest.raises(AssertionError, match="the new path drops"):
        run_machine(1000, with_only("spare_drops_what_it_should_relay", spared=UAVS))


@pytest.mark.slow
def test_the_machine_catches_a_missing_reading_that_passes_for_an_idle_flow(monkeypatch):
    close = NewPaths.close
    compare = Window._check_old_hops

    async def close_anyway(*arguments):
        with suppress(UnknownError):
            await close(*arguments)

    async def compare_anyway(*arguments):
        with suppress(UnknownError):
            await compare(*arguments)

    monkeypatch.setattr(NewPaths, "close", close_anyway)
    monkeypatch.setattr(Window, "_check_old_hops", compare_anyway)
    with pytest.raises(AssertionError, match="the new path drops"):
        run_machine(1000, with_only("spare_drops_what_it_should_relay", spared=UAVS))


def test_the_machine_catches_a_proof_that_looks_only_at_our_own_flows(monkeypatch):
    monkeypatch.setattr(Window, "_check_old_hops", find_nothing)
    monkeypatch.setattr(window, "check_samples", lambda *_: None)
    with pytest.raises(AssertionError, match="released UAV"):
        run_machine(1000, with_only("someone_leads_a_flow_aside"))


@pytest.mark.slow
def test_the_machine_catches_a_release_that_ignores_backups(monkeypatch):
    monkeypatch.setattr(Protection, "why_needed", lambda *_: None)
    monkeypatch.setattr(protection, "leaving_uavs", lambda *_: [])
    with pytest.raises(AssertionError, match="a backup needs a released UAV"):
        run_machine(1000, with_only(slots=True))


@pytest.mark.slow
def test_the_machine_catches_a_backup_through_the_uav_that_it_should_avoid(monkeypatch):
    def along_the_path(choice, place, _unfit):
        mesh = choice._mesh
        (flow, hop, target, _) = place
        rest = flow.path[flow.path.index(hop.uav) :] if hop.uav in flow.path else ()
        return rest if rest and mesh.graph.is_path(rest) and rest[-1] in target.ports else None

    monkeypatch.setattr(BackupChoice, "best", along_the_path)
    monkeypatch.setattr(Protection, "why_unprotected", lambda _, flow: not flow.backups)
    with pytest.raises(AssertionError, match="does not fail over"):
        run_machine(1000, with_only("a_protected_flow_loses_a_hop", slots=True))


def retire_each_under_standing_traffic(spared):
    for number, uav in enumerate(UAVS):
        machine = Handovers()
        machine.start(spared, LONGEST_LAG_S, cabled=UAVS)
        machine.standing_traffic_runs_through_a_retirement([uav], None, number)


def test_standing_traffic_outlasts_the_retirement_of_each_uav():
    retire_each_under_standing_traffic("ae")


def test_the_machine_catches_a_broadcast_tree_that_is_changed_in_place(monkeypatch):
    monkeypatch.setattr(Tree, "_fits_in_place", lambda self, _: bool(self.generation))
    with pytest.raises(AssertionError, match=r"tree has a loop|lost or doubled"):
        retire_each_under_standing_traffic("ae")


def test_the_machine_catches_two_uplinks_that_swap_their_roles_at_once(monkeypatch):
    def swap(self, entry):
        others = [uplink for uplink in self._uplinks if uplink != entry]
        return self._set(others, Mode.DROP) & self._set([entry], Mode.TAKE)

    monkeypatch.setattr(InletsOfHost, "_take_step", swap)
    with pytest.raises(AssertionError, match="lost or doubled"):
        retire_each_under_standing_traffic("ae")
