"""Port counters. Unlike a rule's counters, they are up to date when they are read."""

from collections import Counter

from ryu_apps.core.model.messages import PortCount, ReadPorts
from ryu_apps.core.switches.channels import Channels
from topologies.slots import BEACON

PortCounts = dict[int, PortCount]


async def read_ports(channels: Channels, uav: str) -> PortCounts | None:
    """Return a switch's counters by port, or None if it does not say.

    Our own share of what a port has sent is our packet-outs, and the heartbeats and beacons.
    """
    channel = channels.by_uav.get(uav)
    if channel is None:
        return None
    ours = channel.packet_outs.copy()
    parts = await channels.ask(uav, ReadPorts)
    if not parts:
        return None
    sent = Counter({slot: count for part in parts for slot, count in part.heartbeats.items()})
    ours.update(dict.fromkeys(channel.uav.beacon_ports, sent[BEACON]))
    for slot in channel.uav.slots.values():
        if slot.toward:
            ours[slot.toward.port] += sent[slot.number]
    return {
        port: counts._replace(sent_by_us=ours[port])
        for part in parts
        for port, counts in part.counts.items()
    }
