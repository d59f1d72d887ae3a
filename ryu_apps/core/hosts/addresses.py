"""Who holds an IPv4 address, when a second host claims it or asks whether it is free.

A host that we know may have left without a word, so it is asked each time.
"""

from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

from ryu_apps.core import packets
from ryu_apps.core.loop import first
from ryu_apps.core.model import Host, Interface, State
from ryu_apps.core.probing.markers import ANSWER_S, Markers
from ryu_apps.core.switches.channels import Channels

RECHECK_S = 3.0
MOST_MISSES = 3  # questions in a row that a rival leaves unanswered
MOST_RIVALS = 100


class Presence(Enum):
    """Whether a host is still there."""

    ANSWERS = auto()
    SILENT = auto()
    UNKNOWN = auto()


class Rival(NamedTuple):
    """A host that uses the address of another."""

    ip: str
    mac: bytes
    iface: Interface


@dataclass
class _Dispute:
    misses: int = 0
    rival_answers: bool = False  # a router that only forwards the holder's packets does not
    holder_answers: bool = False


class Addresses:
    """The disputes over addresses. The first holder keeps one for as long as it answers."""

    def __init__(self, state: State, channels: Channels, markers: Markers) -> None:
        self._state = state
        self._mesh = state.mesh
        self._channels = channels
        self._markers = markers
        self._disputes: dict[Rival, _Dispute] = {}

    def duplicates(self) -> list[Rival]:
        """Return the rivals that answer for an address, as its holder does."""
        disputes = self._disputes.items()
        return [rival for rival, one in disputes if one.rival_answers and one.holder_answers]

    async def presence_of(self, host: Host) -> Presence:
        """Ask a host through each of its UAVs."""
        mesh = self._mesh
        in_reach = [uav for uav in host.ports if not mesh.is_out_of_reach(uav)]
        connected = [uav for uav in in_reach if mesh.uavs[uav].connected]
        questions = [self._markers.cross([host.hop(uav)]) for uav in connected]
        too_late = self._state.loop.sleep(ANSWER_S + self._state.settings.patience_s)
        while not any(one.done and one.result() is None for one in questions):
            unanswered = [one for one in questions if not one.done]
            if not unanswered:
                return Presence.SILENT if connected == in_reach else Presence.UNKNOWN
            if too_late.done:
                return Presence.UNKNOWN
            await first(*unanswered, too_late)
        return Presence.ANSWERS

    async def wins(self, rival: Rival, by_arp: bool) -> bool:
        """Note that a rival has spoken. The first call waits until it wins or falls silent."""
        if dispute := self._disputes.get(rival):
            if by_arp:
                dispute.misses = 0
                dispute.rival_answers = True
            return False
        if len(self._disputes) >= MOST_RIVALS:
            return False
        dispute = self._disputes[rival] = _Dispute(rival_answers=by_arp)
        try:
            return await self._outlasts_holder(rival, dispute)
        finally:
            del self._disputes[rival]

    async def _outlasts_holder(self, rival: Rival, dispute: _Dispute) -> bool:
        while dispute.misses < MOST_MISSES:
            holder = self._mesh.hosts.get(rival.ip)
            if holder is None or holder.mac == rival.mac:
                return True
            holder_mac = holder.mac
            presence = await self.presence_of(holder)
            if presence is Presence.SILENT and holder.mac == holder_mac:
                return dispute.misses == 0
            dispute.holder_answers |= presence is Presence.ANSWERS
            dispute.misses += 1
            self._channels.packet_out(*rival.iface, packets.question_frame(rival.ip, rival.mac))
            await self._state.loop.sleep(RECHECK_S)
        return False
