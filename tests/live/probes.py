"""Looking at real switches."""

import re
import socket
import time

from topologies.emulation.relay import COMMAND_AT, FLOW_MOD, KIND_AT

RATE = 1000
KINDS = {0: "insert", 2: "modify", 4: "delete"}


def rules_on_switches(bed):
    return {
        (uav, *found)
        for uav in bed.mesh.bridges.keys() - bed.crew.switched_off
        for found in re.findall(
            r"cookie=0x5541564800000001.*nw_src=([\d.]+),nw_dst=([\d.]+) .*output:(\d+)",
            bed.mesh.ofctl(uav, "dump-flows"),
        )
    }


def rules_in_controller(bed):
    return {
        (rule["uav"], flow["src_ip"], flow["dst_ip"], str(rule["port"]))
        for flow in bed.client.get("/v1/flows")["flows"]
        for rule in flow["rules"]
    }


def paths(bed):
    return {flow["id"]: flow["path"] for flow in bed.client.get("/v1/flows")["flows"]}


def is_flow_mod_of_a_flow(message):
    return message[1] == FLOW_MOD and message[KIND_AT] == 1


def flow_mods(bed):
    """(time, UAV, kind, pair of addresses) of each flow's FlowMod, from the bytes on the wire."""
    for at, uav, message in bed.mesh.recorded():
        if is_flow_mod_of_a_flow(message):
            fields = (
                message.partition(bytes([0x80, 0, field << 1, 4]))[2][:4] for field in (11, 12)
            )
            yield at, uav, KINDS[message[COMMAND_AT]], tuple(map(socket.inet_ntoa, fields))


def finish_traffic(bed):
    """Send on for a moment after the cut, for that is when a premature release loses packets."""
    time.sleep(0.3)
    return bed.stop_traffic()
