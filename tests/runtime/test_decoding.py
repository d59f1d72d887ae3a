"""What a switch may send, on real connections to Ryu and to os-ken."""

import struct

import pytest

from benchmarks.simulated import FLOW_MOD, RULE_COUNT, STATS_REQUEST
from tests.meshes import diamond, line
from tests.programs import FRAMEWORKS
from uavctl.testbed.controller import wait_for

ERROR = 1
PORT_STATUS = 12
MODIFIED = 2


@pytest.mark.parametrize("framework", FRAMEWORKS)
def test_any_error_counts_against_its_change(start, framework):
    controller = start(line(), framework)
    client = controller.client
    spare = controller.fleet.switches["b-spare"]
    handle = spare._handle
    for error, reason in [
        (struct.pack("!HHI", 0xFFFF, 2, 0x2320) + bytes(64), "error 2 of experimenter 0x2320"),
        (struct.pack("!HH", 99, 7) + bytes(64), "(7)"),
        (struct.pack("!H", 5), "cannot be read"),
        (b"", "cannot be read"),
    ]:

        def refuse(kind, xid, body, error=error):
            spare.send(ERROR, xid, error) if kind == FLOW_MOD else handle(kind, xid, body)

        spare._handle = refuse
        outcome = client.outcome(client.post("/v1/retirements", {"uavs": ["b"]})["id"])
        assert outcome["state"] == "failed"
        assert outcome["released"] == []
        assert reason in outcome["blocked"][0]["reason"]
        assert all(flow["path"][1] == "b" for flow in client.get("/v1/flows")["flows"])
        wait_for(lambda: not client.get("/v1/uavs")["uavs"][3]["flows"], "the spare to be left")


def test_a_port_that_passes_no_data_is_down(start):
    controller = start(diamond())
    client = controller.client
    fleet = controller.fleet

    def links_after(config, state):
        status = struct.pack("!B7xI28xII24x", MODIFIED, 1, config, state)
        fleet.loop.call_soon_threadsafe(fleet.switches["a"].send, PORT_STATUS, 0, status)
        return lambda: len(client.get("/v1/links")["links"])

    no_receive = (1 << 2, 0)
    no_forward = (1 << 5, 0)
    blocked = (0, 1 << 1)
    for config, state in (no_receive, no_forward, blocked):
        for flags, expected in (((config, state), 3), ((0, 0), 4)):
            links = links_after(*flags)
            wait_for(lambda links=links, expected=expected: links() == expected, "the links", 5)


def test_audits_read_the_standing_rules_back_and_repair_nothing(start):
    controller = start(diamond(), audit_s=0.2)
    client = controller.client
    fleet = controller.fleet
    wait_for(lambda: client.get("/v1/health")["standing"] == "in place", "the standing rules")
    switch = fleet.switches["a"]
    handle = switch._handle
    audits = []

    def count_audits(kind, xid, body):
        if kind == STATS_REQUEST and body[1] == RULE_COUNT:
            audits.append(xid)
        handle(kind, xid, body)

    fleet.take_tally()
    switch._handle = count_audits
    wait_for(lambda: len(audits) >= 5, "five audits")
    assert fleet.take_tally()["flow_mods"] == 0
