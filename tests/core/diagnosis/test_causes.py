"""Each fault of docs/operation.md is told to the operator, with its cause."""

import re
from contextlib import suppress

import pytest

from ryu_apps.core import views
from ryu_apps.core.model import Refusal, RetireRequest
from ryu_apps.core.model import messages as m
from tests.core.helpers import busy
from tests.fakes.datapath import Host
from tests.fakes.in_band import InBandNetwork
from tests.meshes import diamond, line, mesh
from tests.programs import ROOT

A = "10.0.0.1"
C = "10.0.0.2"
# By the start of a row: how to make the fault, and what an alert or an event must say.
ALERTS = {}
EVENTS = {}
# These need a real process or real switches. Each test asserts on the words that it gets.
ELSEWHERE = {
    "A second controller": "test_refusals_at_start",
    "The database is damaged": "test_a_damaged_or_newer_database_is_refused_untouched",
    "A switch lacks OpenFlow 1.3": "test_a_switch_without_openflow_13_is_turned_away",
    "The ground station's time of day": "test_a_step_during_a_retirement_changes_no_duration",
    "A foreign web page": "test_a_foreign_page_cannot_retire",
    "The solver's process dies": "test_a_dead_solver_process_falls_back_to_algorithm_1",
    "The controller has an internal error": "test_an_internal_error_is_an_alert_for_five_minutes",
}
# The operator meets nothing of these: no flow, link or request is the worse for them.
UNSEEN = (
    "A packet-in is truncated",
    "A host forges probes",
    "A flow starts",
    "Retirements overlap",
)


def fault(table, row, words, layout=line, seconds=12, **options):
    def register(function):
        table[row] = function, words, layout, seconds, options

    return register


def switches_fault(row, words, name, **values):
    @fault(ALERTS, row, words, seconds=25)
    def _(net):
        vars(net.switches[name]).update(values)
        net.retire("b")


switches_fault(
    "A switch refuses a FlowMod", "b cannot leave.*b-spare refused a rule", "b-spare", full=True
)
switches_fault(
    "A barrier is never", "b cannot leave.*b-spare.*channel", "b-spare", ignores_barriers=True
)


@fault(ALERTS, "Two hosts have one address", f"address {A}: the one on a keeps it.* on c gets")
def _(net):
    rival = Host(A, bytes([2, 0, 0, 0, 0, 9]))
    net.plug(rival, "c")
    net.run(0.1)
    net.arp(rival, C)


@fault(ALERTS, "The mesh outgrows its standing routes", "more than 4 UAVs", standing_uavs=4)
def _(net):
    net.feed(m.SwitchUp(999, 77, [1]))


@fault(EVENTS, "The controller is killed", "Took over 2 flows")
def _(net):
    net.restart()


@fault(ALERTS, "The disk is full", "cannot be saved: database or disk is full", seconds=1)
def _(net):
    net.store.full = True
    with suppress(Refusal):
        net.retire("b")


@fault(EVENTS, "A switch returns with an empty table", "b came back with an empty table")
def _(net):
    net.kill("b")
    net.switches["b"].alive = True


@fault(ALERTS, "Switches fell back to flooding", "set fail_mode=secure")
def _(net):
    net.wipe("b")
    net.hang_up(net.switches["b"])


@fault(ALERTS, "The spare fails halfway", "b cannot leave: its spare b-spare lost")
def _(net):
    net.retire("b")
    net.run(0.01)
    net.kill("b-spare")


@fault(
    ALERTS, "A host does not move", f"a cannot leave.*{A}", lambda: mesh("a-b b-c", "abc", "a"), 25
)
def _(net):
    net.hosts[A].answers = False
    net.retire("a")


@fault(ALERTS, "A link of the spare is silent", "b cannot leave.*b-spare", seconds=25)
def _(net):
    net.impair("a", "b-spare", loss=1)
    net.retire("b")


@fault(EVENTS, "A host is listed on a UAV that it has left", f"Host {A} is on a$")
def _(net):
    net.plug(net.hosts[A], "b")
    net.arp(net.hosts[A], A)
    net.run(2)
    net.notices.clear()
    net.impair("b", A, loss=0.999999)
    net.command(lambda _: net.core.parts.uplinks.check_others(net.core.state.mesh.hosts[A]))


@fault(
    ALERTS,
    "The old path has a delay",
    "b cannot leave: .* over the link from b to c still comes",
    seconds=6,
)
def _(net):
    net.impair("b", "c", both_ways=False, queueing="fair", gap_s=0.4, depth=20)
    for _ in range(15):
        net.send_packet(A, C)
    net.retire("b")


@fault(ALERTS, "An MTU or a foreign rule", "b cannot leave.*passes no frame of over 1000 bytes")
def _(net):
    net.impair("a", "b-spare", longest=1000)
    net.retire("b")


@fault(ALERTS, "The new path drops", "none of its packets got through the link from a to b-spare")
def _(net):
    net.impair("a", "b-spare", both_ways=False, drops_data=True)
    net.retire("b")


@fault(ALERTS, "A foreign rule keeps traffic", "b cannot leave.*the rule on a with", seconds=40)
def _(net):
    net.pin((A, C), "a")
    net.retire("b")


@fault(ALERTS, "A foreign rule drops a flow", r"A rule on b that is not ours \(drop.* abc, cba")
def _(net):
    net.add_filter("b")


@fault(
    ALERTS,
    "A link passes probes, but no data",
    "abc is down: its packets leave a and do not reach b",
)
def _(net):
    net.impair("a", "b", both_ways=False, drops_data=True)


@fault(EVENTS, "A link is full or lossy", "moved to a d c, as that path has less loss", diamond, 30)
def _(net):
    net.impair("a", "b", loss=0.3)


@fault(ALERTS, "A port is set not to forward", r"between a and b is down, as port \d of a is down")
def _(net):
    net.set_link("a", "b", False)


@fault(ALERTS, "A switch's answer cannot be read", "b refused a message: it cannot be read")
def _(net):
    net.feed(m.ErrorReply(net.switches["b"].conn, 0, "it cannot be read"))


@fault(
    ALERTS,
    "The leaving UAV has no control",
    "b cannot leave: b has no control channel",
    seconds=25,
)
def _(net):
    net.set_channel("b", False)
    net.retire("b")


@fault(
    EVENTS,
    "A link or a relay of a protected",
    "a has lost the heartbeats of b",
    diamond,
    slots="abcd",
)
def _(net):
    net.impair("a", "b", loss=1)


@fault(
    EVENTS, "Heartbeats stop on a link", "a has regained the heartbeats of b", diamond, slots="abcd"
)
def _(net):
    net.stall_heartbeats("a", "b", 1)


@fault(ALERTS, "A link keeps failing", "between a and b keeps going down", diamond)
def _(net):
    for is_up in (False, True) * 3:
        net.set_link("a", "b", is_up)
        net.run(2)


@fault(EVENTS, "A drone comes back into range", "The link between c and d is up again", diamond)
def _(net):
    net.set_link("a", "d", False)
    net.set_link("c", "d", False)
    net.run(5)
    net.set_link("c", "d", True)


@fault(ALERTS, "A drone is missing after a restart", "d has not connected", diamond, 25)
def _(net):
    net.kill("d")
    net.restart()


@fault(
    EVENTS,
    "A link or a UAV of an unprotected",
    "moved to a d c, as the link between (a and b|b and c) is down",
    diamond,
)
def _(net):
    net.kill("b")


@fault(ALERTS, "The leaving UAV is in a part", "b cannot leave: b cannot be reached", seconds=25)
def _(net):
    for name in ("a", "b", "b-spare"):
        net.kill(name)
    net.run(5)
    net.command(lambda commands: commands.retire(RetireRequest(uavs=["b"]), at_once=True))


@fault(ALERTS, "Only the control channel is lost", "^b has no control channel$")
def _(net):
    net.set_channel("b", False)


@fault(ALERTS, "Two switches claim one dpid", "A second switch claims dpid 2 of b", seconds=17)
def _(net):
    net.feed(m.SwitchUp(999, 2, []))


@fault(ALERTS, "Packet-ins flood", r"Port \d of a floods")
def _(net):
    for _ in range(600):
        net.arp(net.hosts[A], C)


@fault(EVENTS, "A retirement is cancelled", "r1: cancelled; 0 of 1")
def _(net):
    net.retire("b")
    net.command(lambda commands: commands.cancel("r1"))


@fault(EVENTS, "Our rules are missing", "The table of b was not as left")
def _(net):
    net.switches["b"].table["10.9.9.9", "10.9.9.8"] = m.Action(1)


@pytest.mark.parametrize("row", [*ALERTS, *EVENTS])
def test_the_cause_of_each_fault_is_named(row):
    make, words, layout, seconds, options = (ALERTS | EVENTS)[row]
    net = busy(layout(), **options)
    net.run(3)
    assert views.alert_views(net.core) == []
    net.notices.clear()
    make(net)

    def told():
        return [one.text for one in (views.alert_views(net.core) if row in ALERTS else net.notices)]

    net.run(seconds, until=lambda: any(re.search(words, text) for text in told()))
    assert any(re.search(words, text) for text in told()), told()


def test_no_row_of_the_table_is_left_out():
    table = (
        (ROOT / "docs" / "operation.md").read_text().partition("|---|\n")[2].partition("\n\n")[0]
    )
    rows = [one[2:] for one in table.splitlines()]
    known = (*ALERTS, *EVENTS, *ELSEWHERE, *UNSEEN)
    assert [row for row in rows if not row.startswith(known)] == []
    assert len(rows) > 20
    source = "".join(path.read_text() for path in (ROOT / "tests").rglob("test_*.py"))
    assert [name for name in ELSEWHERE.values() if f"def {name}(" not in source] == []


def test_diagnosis_sends_nothing_to_a_healthy_mesh():
    def messages(is_on):
        net = InBandNetwork(diamond(), radios="abcd", slots="abcd")
        sent = []
        net.traffic.start(0.1)
        take = net._reach
        net._reach = lambda message: (sent.append(message), take(message))
        if not is_on:
            net.core.parts.delivery._is_suspect = lambda flow: False
        net.run(30)
        return len(sent)

    assert messages(True) == messages(False)
