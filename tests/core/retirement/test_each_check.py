"""Each check of the proof holds by itself, for in a whole retirement another often covers it."""

from dataclasses import replace

import pytest

from ryu_apps.core.failover.protection import Protection
from ryu_apps.core.model import Count, Hop, Obstacle
from ryu_apps.core.model.messages import WatchRule
from ryu_apps.core.model.standing.rules import Counted
from ryu_apps.core.proof import RefutedError, UnknownError, new_paths
from ryu_apps.core.proof.claim import Claim
from ryu_apps.core.proof.handover import Handover, handover_from
from ryu_apps.core.proof.uav_traffic import Sample, check_samples
from ryu_apps.core.switches.foreign_scan import ForeignRuleScan
from ryu_apps.core.switches.watches import Watch
from tests.core.helpers import GIVE_UP_S, busy, has_sent
from tests.fakes.network import Network
from tests.meshes import line

READ_AT = 10.0
OLD_HOP = Hop("a", 1, "b")
NEW_HOP = Hop("a", 2, "b-spare")
WATCH = Watch("b", WatchRule(None))
NOTHING_COUNTED = Sample("connection", 0.0, {}, {})


@pytest.fixture
def net():
    return busy(line())


@pytest.fixture
def claim(net):
    handover = Handover(net.flows["abc"], frozenset("b"), [OLD_HOP], [], [NEW_HOP], READ_AT - 1)
    return Claim([handover], {OLD_HOP: None}, {WATCH: "flow abc"})


def move_the_flow(net):
    net.retire("b")
    net.run(0.5)
    return net.flows["abc"]


def test_readings_cover_a_claim_that_has_only_shrunk(claim):
    replace(claim, hops={}, watches={}).check_covered_by(claim, READ_AT)


@pytest.mark.parametrize("change", [{"changed_at": READ_AT}, {"new_hops": [Hop("a", 3, "d")]}])
def test_readings_do_not_cover_a_path_that_has_changed_since(claim, change):
    later = replace(claim, handovers=[replace(claim.handovers[0], **change)])
    with pytest.raises(UnknownError, match="flow abc keeps changing"):
        later.check_covered_by(claim, READ_AT)


def test_readings_do_not_cover_standing_traffic_that_left_after_them(claim):
    later = replace(claim, has_standing_traffic=True, standing_at=READ_AT + 1)
    with pytest.raises(UnknownError, match="standing routes"):
        later.check_covered_by(claim, READ_AT)


@pytest.mark.parametrize("part", ["hops", "watches"])
def test_readings_do_not_cover_what_they_left_out(claim, part):
    with pytest.raises(UnknownError, match="has not been checked yet"):
        claim.check_covered_by(replace(claim, **{part: {}}), READ_AT)


def test_samples_from_two_connections_prove_nothing(net):
    later = NOTHING_COUNTED._replace(basis="another connection", at=2.0)
    with pytest.raises(UnknownError, match="b has connected anew"):
        check_samples(net.core.state, "b", NOTHING_COUNTED, later)


@pytest.mark.parametrize(
    ("rule", "words"),
    [
        (("10.0.0.1", "10.0.0.2"), "traffic from 10.0.0.1 to 10.0.0.2"),
        (Counted.RELAYED, "standing route"),
        (7, "a backup"),
        ("priority=9", "its rule with priority=9"),
    ],
)
def test_one_relayed_packet_refutes_a_proof_though_the_ports_hide_it(net, rule, words):
    later = NOTHING_COUNTED._replace(at=2.0, rules={rule: Count(1, 100)})
    with pytest.raises(RefutedError, match=words):
        check_samples(net.core.state, "b", NOTHING_COUNTED, later)


def test_a_flow_that_has_lost_packets_on_its_new_path_has_not_left(net):
    flow = move_the_flow(net)
    mesh = net.core.state.mesh
    hop = handover_from(mesh, flow, "b").new_links[0]
    flow.routing.obstacles[hop] = Obstacle(hop, "it drops", net.now, has_lost_packets=True)
    with pytest.raises(UnknownError, match="flow abc: it drops"):
        handover_from(mesh, flow, "b")


def test_a_flow_whose_new_link_is_down_has_not_left(net, monkeypatch):
    flow = move_the_flow(net)
    mesh = net.core.state.mesh
    monkeypatch.setattr(type(mesh), "has_hop", lambda _, hop: hop.to != "b-spare")
    with pytest.raises(UnknownError, match="which is down"):
        handover_from(mesh, flow, "b")


def test_a_flow_that_a_backup_has_taken_off_its_new_path_holds_the_uav(net, monkeypatch):
    net.impair("b-spare", "c", drops_data=True)
    monkeypatch.setattr(new_paths, "has_failed_over", lambda *_: True)
    retirement = net.retire("b")
    net.run(GIVE_UP_S)
    assert "does not stay on its new path" in retirement.blocked["b"]


def test_a_table_that_cannot_be_scanned_holds_the_uav(net, monkeypatch):
    async def fail():
        return False

    retirement = net.retire("b")
    net.run(1, until=has_sent(net, "modify"))
    monkeypatch.setattr(ForeignRuleScan, "scan", lambda *_: net.core.state.loop.spawn(fail()))
    net.run(GIVE_UP_S)
    assert "what its rules do is unknown" in retirement.blocked["b"]


def test_an_old_hop_that_no_marker_crosses_in_time_holds_the_uav():
    net = Network(line(), patience_s=0.3)
    net.impair("a", "b", both_ways=False, delay_s=2.6)
    net.retire("b")
    net.run(2.5)
    assert net.released == set()


def test_the_window_opens_only_after_the_backups_have_left(monkeypatch):
    net = busy(line(), patience_s=10)
    until = net.now + 3
    monkeypatch.setattr(Protection, "why_needed", lambda *_: "backup" if net.now < until else None)
    retirement = net.retire("b")
    net.run(6)
    assert retirement.released["b"] >= 3000 + 1000 + 600  # the quiet second, and the counters' lag
