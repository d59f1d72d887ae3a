"""The budget of airtime for the messages to in-band switches, and for their answers.

A radio gives a frame up after seven tries, which take some 15 ms. A burst of our frames from a
radio that the sender cannot hear lasts longer than that, and so costs the user a packet. Therefore
one switch at a time is sent all that has gathered for it, and a pause follows.
"""

import math
from collections.abc import Iterator

from ryu_apps.core.inband.control_flows import control_flows, is_in_band
from ryu_apps.core.links.airtime import Airtime
from ryu_apps.core.model import Output, State
from ryu_apps.core.model import messages as m
from ryu_apps.core.switches.channels import Channel, Channels

# In frames a second, for all switches together. A frame counts once for each hop.
MOST_FRAMES = 1500.0
LEAST_FRAMES = 120.0
LEAST_FRAMES_A_SWITCH = 10.0
REPAIR_FRAMES = 400.0  # for a while after a flow has broken, since that loses more
REPAIR_S = 4.0
MOST_HOPS = 3  # those further along a path are out of earshot

AHEAD_S = 0.02  # by which the budget may be overdrawn, so that an idle one delays nothing
LONGEST_PAUSE_S = 0.5
SEGMENT_OCTETS = 1200
MESSAGE_OCTETS = 120
WHOLE_REPLY_SEGMENTS = 4  # of a table, or of all ports
WITH_ACKS = 1.5


class Budget:
    """The messages that wait for airtime, by channel. The channel that has waited longest is next.

    A frame that we pass on for a host or a lifeline does not wait, nor do the messages before it.
    """

    def __init__(self, state: State, channels: Channels, airtime: Airtime) -> None:
        self._state = state
        self._channels = channels
        self._airtime = airtime
        self._held: dict[Channel, list[m.ToSwitch]] = {}
        self._spent_until = 0.0
        self._wakes_at = 0.0
        self._repairs_at = -math.inf
        self.frames_a_second = MOST_FRAMES

    def update(self) -> None:
        """Set the budget. It falls as the users' data takes more of the air."""
        state = self._state
        if not state.mesh.onboarded:
            return
        least = max(LEAST_FRAMES, LEAST_FRAMES_A_SWITCH * len(state.mesh.onboarded))
        broken = (flow for flow in state.flows.by_pair.values() if flow.rules and not flow.working)
        self._repairs_at = max([self._repairs_at, *(flow.activity.broken_at for flow in broken)])
        if state.now < self._repairs_at + REPAIR_S:
            least = max(least, REPAIR_FRAMES)
        self.frames_a_second = max(MOST_FRAMES * (1 - self._airtime.crowding), least)
        self._channels.is_airtime_scarce = self._airtime.is_crowded

    def let_through(self, outputs: list[Output]) -> list[Output]:
        """Take a cycle's outputs, and return all that may go out now."""
        if not self._state.mesh.onboarded and not self._held:
            return outputs
        passing: list[Output] = []
        for output in outputs:
            passing += self._take(output)
        now = self._state.now
        while self._held and self._spent_until <= now + AHEAD_S + 1e-9:
            passing += self._release(next(iter(self._held)))
        self._note_backlog()
        if self._held and self._wakes_at <= now:
            self._wakes_at = self._spent_until - AHEAD_S
            self._state.loop.sleep(self._wakes_at - now + 1e-9)
        return passing

    def _take(self, output: Output) -> list[Output]:
        if not isinstance(output, m.ToSwitch):
            return [output]
        channel = self._channels.by_conn.get(output.conn)
        if channel is None or not self._is_budgeted(channel):
            return [output]
        if isinstance(output, m.PacketOut) and not output.is_probe:
            return [*self._release(channel), output]
        if isinstance(output, m.Barrier):
            self._channels.set_sent_at(channel, output.xid, None)
        self._held.setdefault(channel, []).append(output)
        return []

    def _is_budgeted(self, channel: Channel) -> bool:
        return channel in self._held or is_in_band(self._state.mesh, channel.uav)

    def _release(self, channel: Channel) -> list[m.ToSwitch]:
        messages = self._held.pop(channel, [])
        if not messages or channel.conn not in self._channels.by_conn:
            return []
        now = self._state.now
        for message in messages:
            if isinstance(message, m.Barrier):
                self._channels.set_sent_at(channel, message.xid, now)
        messages = list(_with_fewest_barriers(messages))
        pause_s = self._frames(channel, messages) / self.frames_a_second
        self._spent_until = min(max(self._spent_until, now) + pause_s, now + LONGEST_PAUSE_S)
        return messages

    def _note_backlog(self) -> None:
        backlog_s = 0.0
        if self._held:
            frames = sum(self._frames(*batch) for batch in self._held.items())
            backlog_s = self._spent_until - self._state.now + frames / self.frames_a_second
        self._channels.backlog_s = backlog_s

    def _frames(self, channel: Channel, messages: list[m.ToSwitch]) -> float:
        """Estimate the frames that these messages and their answers put on the air."""
        paths = (flow.path for flow in control_flows(self._state, channel.uav) if flow.working)
        hops = max((len(path) - 1 for path in paths), default=MOST_HOPS)
        segments = 1 + sum(map(_octets, messages)) // SEGMENT_OCTETS
        answers = sum(map(_answering_segments, messages))
        return WITH_ACKS * (segments + answers) * min(hops, MOST_HOPS)


def _octets(message: m.ToSwitch) -> int:
    return len(message.data) if isinstance(message, m.PacketOut) else MESSAGE_OCTETS


def _answering_segments(message: m.ToSwitch) -> int:
    if isinstance(message, m.PacketOut):
        return 1 + len(message.data) // SEGMENT_OCTETS  # a neighbour reports the probe
    reads_all_ports = isinstance(message, m.ReadPorts) and message.port is None
    if reads_all_ports or isinstance(message, m.ReadTable):
        return WHOLE_REPLY_SEGMENTS
    return int(isinstance(message, m.Query | m.Barrier))


def _with_fewest_barriers(messages: list[m.ToSwitch]) -> Iterator[m.ToSwitch]:
    """Leave out each barrier for which a later one can answer, with no other answer in between."""
    waiting: m.Barrier | None = None
    for message in messages:
        if isinstance(message, m.Barrier):
            waiting = message
            continue
        if waiting and isinstance(message, m.Query):
            yield waiting
            waiting = None
        yield message
    if waiting:
        yield waiting
