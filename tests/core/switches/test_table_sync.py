from ryu_apps.core.model import messages as m
from tests.core.helpers import RELEASE_S
from tests.fakes.network import Network
from tests.meshes import diamond, line, mesh


def test_an_emptied_table_is_filled_again():
    net = Network(line())
    net.kill("b")
    net.switches["b"].alive = True
    net.run(2)
    assert net.path_of("abc") == tuple("abc")
    assert net.tables_agree()


def test_the_audit_repairs_missing_wrong_and_stray_rules():
    net = Network(diamond())
    net.running.clear()
    forth = net.flows["abc"].pair
    back = net.flows["cba"].pair
    del net.switches["b"].table[forth]
    net.switches["c"].table[back] = m.Action(77)
    net.switches["d"].table |= {forth: m.Action(1), ("10.9.9.9", "10.9.9.8"): m.Action(1)}
    net.run(5 + RELEASE_S)  # a stray rule goes only once no packet comes to it
    assert net.path_of("abc") == tuple("abc")
    assert net.path_of("cba") == tuple("cba")
    assert not net.switches["d"].table


def test_a_restart_without_state_adopts_the_rules():
    net = Network(line())
    net.store.rows.clear()
    net.restart()
    net.run(3)
    assert net.sent == []
    assert net.flows["abc"].working is True
    assert len(net.flows) == 2


def test_only_idle_learned_flows_expire():
    net = Network(mesh("a-b b-c", "abc"), hosts="acb", idle_s=3)
    busy = ("10.0.0.2", "10.0.0.1")
    idle = ("10.0.0.3", "10.0.0.1")
    net.open_flow(*busy)
    net.open_flow(*idle)
    net.run(0.1)
    assert len(net.flows) == 3
    assert net.delivered[idle] == 1
    for _ in range(10):
        net.send_packet(*busy)
        net.run(1)
    assert set(net.flows) == {"abc", "-".join(busy)}
    assert net.tables_agree()


def test_the_audit_takes_only_the_reply_to_its_own_request():
    net = Network(line())
    switch = net.switches["b"]
    net.run(5, until=lambda: any(isinstance(one, m.ReadTable) for one in switch.inbox))
    stray = m.TableEntry(net.flows["abc"].pair, m.Action(77))
    own = next(one.xid for one in switch.inbox if isinstance(one, m.ReadTable))
    net.feed(m.TableReply(switch.conn, own + 1000, [stray], 0, []))
    net.run(1)
    assert net.sent == []
    assert net.core.state.outbox.counts["audit"] == 0


def test_half_a_table_is_not_taken_for_the_whole():
    net = Network(line())
    switch = net.switches["b"]
    net.run(5, until=lambda: any(isinstance(one, m.TableReply) for one in switch.outbox))
    reply = next(one for one in switch.outbox if isinstance(one, m.TableReply))
    reply.entries = []
    reply.is_last = False
    net.run(1)
    assert net.sent == []
    assert net.core.state.outbox.counts["switch_error"] == 1


def test_a_table_that_was_emptied_in_our_absence_draws_a_warning():
    net = Network(line())
    net.wipe("b")
    net.restart()
    net.run(1)
    (warning,) = [notice.text for notice in net.notices if notice.kind == "fail_mode"]
    assert warning.startswith("b came back with an empty table")
