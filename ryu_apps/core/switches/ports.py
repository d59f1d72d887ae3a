"""Port counters. Unlike a rule's, they are up to date when they are read."""

from collections import Counter
from collections.abc import Callable

from ryu_apps.core.state.switch_messages import PortCount, PortsReply, ReadPorts
from ryu_apps.core.switches.channels import Channels


def read_ports(
    channels: Channels, uav: str, then: Callable[[dict[int, PortCount] | None], None]
) -> None:
    channel = channels.by_uav.get(uav)
    ours = channel.frames_sent.copy() if channel else Counter()

    def answered(parts: list[PortsReply] | None) -> None:
        reports = channel.reports if channel else Counter()
        counts = {
            port: count._replace(sent_by_us=ours[port], reported=reports[port])
            for part in parts or ()
            for port, count in part.counts.items()
        }
        then(counts if parts else None)

    channels.ask(uav, ReadPorts, answered)
