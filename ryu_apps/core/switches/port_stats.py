"""This reads port counters. Unlike a rule's counters, they are up to date when they are read."""

from ryu_apps.core.model.messages import PortCount, ReadPorts
from ryu_apps.core.switches.channels import Channels

PortCounts = dict[int, PortCount]


async def read_ports(channels: Channels, uav: str) -> PortCounts | None:
    """Return a switch's counters by port, with our own share, or None if it does not say."""
    channel = channels.by_uav.get(uav)
    if channel is None:
        return None
    ours = channel.packet_outs.copy()
    parts = await channels.ask(uav, ReadPorts)
    if not parts:
        return None
    return {
        port: counts._replace(sent_by_us=ours[port], reported=channel.packet_ins[port])
        for part in parts
        for port, counts in part.counts.items()
    }
