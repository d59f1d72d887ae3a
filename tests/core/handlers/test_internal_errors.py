"""An internal error shows, ends only its own piece of work, and never leads to a release."""

import inspect
import sys
from contextlib import contextmanager
from itertools import count
from random import Random

import pytest

from ryu_apps.core import views
from ryu_apps.core.controller import PlanReady
from ryu_apps.core.hosts.table_miss import TableMiss
from ryu_apps.core.inband.pacing import Pacing
from ryu_apps.core.links.keepalives import Keepalives
from ryu_apps.core.links.load import LinkLoad
from ryu_apps.core.model import messages as m
from ryu_apps.core.probing.frame_sizes import FrameSizes
from ryu_apps.core.probing.markers import Markers
from ryu_apps.core.proof.window import Window
from ryu_apps.core.retirement.lifecycle import Lifecycle
from ryu_apps.core.retirement.release_gate import ReleaseGate
from ryu_apps.core.routing.executor import Executor
from ryu_apps.core.routing.obstacles import ObstacleSearch
from ryu_apps.core.routing.reconciler import Reconciler
from ryu_apps.core.storage import Storage
from ryu_apps.core.switches.channels import Channels
from ryu_apps.core.switches.foreign_scan import ForeignRuleScan
from ryu_apps.core.switches.table_sync import TableSync
from ryu_apps.core.switches.watches import Watches
from tests.core.helpers import RELEASE_S, busy, has_sent, rate_of
from tests.fakes.datapath import ipv4_frame
from tests.fakes.network import Network
from tests.meshes import diamond, line, mesh

pytestmark = pytest.mark.internal_errors
RESUMABLE = inspect.CO_GENERATOR | inspect.CO_COROUTINE


@pytest.fixture(autouse=True)
def expect_errors(monkeypatch):
    monkeypatch.setattr(Network, "expects_errors", True)


@pytest.fixture
def spoil(monkeypatch):
    def begin(owner, name, times=1):
        """Make a method raise, the next so many times. Returns the list of its calls."""
        original = getattr(owner, name)
        calls = []

        def spoiled(*arguments, **options):
            calls.append(arguments)
            if len(calls) <= times:
                raise ZeroDivisionError("a bug")
            return original(*arguments, **options)

        monkeypatch.setattr(owner, name, spoiled)
        return calls

    return begin


def health(net):
    return views.health_view(net.core, starting=False)


def test_errors_are_counted_and_told_once_and_degrade_health_for_a_while(spoil):
    net = Network(line())
    (switch, port) = net.hosts["10.0.0.1"].uplinks[0]
    frame = ipv4_frame(*net.hosts.values())
    spoil(TableMiss, "on_ipv4", times=416)
    for _ in range(416):
        net.feed(m.PacketIn(switch.conn, port, frame))
    (notice,) = [one for one in net.notices if one.kind == "internal_error"]
    assert health(net).status == "degraded"
    assert health(net).internal_errors == 416
    assert health(net).last_internal_error == notice.text
    assert "PacketIn" in notice.text
    assert "in spoiled" in notice.data["traceback"]
    net.run(301)
    assert health(net).status == "ok"
    assert health(net).internal_errors == 416


def test_the_rest_of_a_batch_is_handled(spoil):
    net = Network(line())
    (switch, port) = net.hosts["10.0.0.1"].uplinks[0]
    frame = ipv4_frame(*net.hosts.values())
    spoil(TableMiss, "on_ipv4")
    outputs = net.core.handle([m.PacketIn(switch.conn, port, frame)] * 3, net.now)
    assert sum(isinstance(output, m.PacketOut) for output in outputs) == 2


@pytest.mark.parametrize(
    ("owner", "name"),
    [
        (TableSync, "_compare"),
        (Keepalives, "_probe_port"),
        (LinkLoad, "_compare"),
        (Pacing, "is_in_band"),
        (Pacing, "skips_keepalives"),
    ],
)
def test_periodic_work_goes_on_for_every_switch(spoil, owner, name):
    net = busy(diamond())
    calls = spoil(owner, name, times=8)
    net.run(12)
    assert health(net).internal_errors == 8
    assert len(calls) > 16
    net.switches["b"].table["10.9.9.9", "10.9.9.8"] = m.Action(1)
    net.impair("c", "d", loss=1)
    net.run(5)
    assert net.tables_agree()
    assert "d" not in net.core.state.mesh.neighbours["c"]


def test_an_unrelated_timer_costs_neither_a_command_nor_its_retirement(spoil):
    net = busy(line())
    spoil(Pacing, "is_in_band", times=1000)  # which the audit asks
    net.run(RELEASE_S)
    net.now += 0.5
    retirement = net.retire("b")
    net.run(RELEASE_S)
    assert retirement.state == "done"
    assert health(net).status == "degraded"


@pytest.mark.parametrize(
    ("owner", "name"),
    [
        (Lifecycle, "_plan"),
        (Lifecycle, "_drain"),
        (Reconciler, "_choose_path"),
        (Executor, "_note_outcome"),
        (Executor, "_note_left"),
        (Channels, "_send_batch"),
        (Channels, "_measure"),
        (Markers, "_send"),
        (FrameSizes, "_longest_of"),
        (ObstacleSearch, "_foreign_rules"),
        (Watches, "read"),
        (ForeignRuleScan, "refresh"),
        (Window, "_update_claim"),
        (ReleaseGate, "_evidence"),
        (Storage, "commit_release"),
    ],
)
def test_a_retirement_that_an_error_touches_fails_and_can_be_retried(spoil, owner, name):
    net = busy(line(), patience_s=5, barrier_timeout_s=5)
    net.deliver_all()
    spoil(owner, name)
    retirement = net.retire("b")
    net.run(4)
    assert retirement.state == "failed"
    assert net.released == set()
    assert net.state("b") == "cordoned"
    assert "internal error in" in retirement.blocked["b"]
    assert "a bug" in retirement.blocked["b"]
    assert rate_of(net, "abc") == pytest.approx(20, abs=1)
    again = net.command(lambda commands: commands.retry("r1"))
    net.run(4)
    assert again.state == "done"
    assert health(net).internal_errors == 1
    assert net.excused == set()


def test_a_plan_that_cannot_be_made_fails_its_retirement():
    net = busy(line())
    retirement = net.retire("b")
    net.feed(PlanReady(net.jobs.pop().job, ZeroDivisionError("a bug")))
    assert retirement.state == "failed"
    assert health(net).internal_errors == 1
    assert "the making of a plan" in retirement.blocked["b"]


def test_a_retirement_elsewhere_goes_on(spoil):
    net = busy(mesh("a-b b-c c-d d-e e-f", "abc def", "b e"))
    one = net.retire("b")
    other = net.retire("e")
    net.run(1, until=has_sent(net, "insert"))
    spoil(Executor, "_note_left")
    net.run(RELEASE_S)
    assert sorted([one.state, other.state]) == ["done", "failed"]


@pytest.mark.parametrize("mode", ["serial", "pipelined"])
@pytest.mark.parametrize("seed", range(4))
def test_an_error_at_any_call_leaves_nothing_running_and_breaks_no_promise(mode, seed):
    """The fake network judges every packet, while a random call in the core raises."""
    random = Random(seed)
    errors = 0
    for _ in range(12):
        net = busy(mesh("a-b b-c c-d", "abcd dcb", "a b"))
        retirement = net.retire("a", "b", mode=mode)
        with raising_at_call(random.randrange(1, 900)):
            net.run(0.1)
        net.run(12)
        errors += health(net).internal_errors
        assert not retirement.is_open
        assert rate_of(net, "abcd") == pytest.approx(20, abs=1)
        assert net.tables_agree()
    assert errors == 12


@contextmanager
def raising_at_call(number):
    """This spares the code that does the containing, the model, and what the fakes call too."""
    calls = count()

    def trace(frame, _event, _argument):
        path = frame.f_code.co_filename
        is_resumed = frame.f_code.co_flags & RESUMABLE
        is_part = "/ryu_apps/core/" in path and not path.endswith(
            ("loop.py", "controller.py", "packets.py")
        )
        if is_part and "/model/" not in path and not is_resumed and next(calls) == number:
            raise ZeroDivisionError(f"a bug in {frame.f_code.co_name}")

    sys.settrace(trace)
    try:
        yield
    finally:
        sys.settrace(None)
