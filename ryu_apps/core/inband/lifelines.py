"""A lifeline reaches an in-band switch whose control flows do not work, as behind a dead relay.

The controller then carries that channel's packets itself. The ground station reports those for the
switch, and a neighbour, the helper, sends them on. The switch's starting rules answer the same way.
Rules change only on switches that we can reach, so the mesh comes up outward from the ground. A
call is the broadcast by which a switch with no channel tries to connect.
"""

import math
from collections import Counter
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

from ryu_apps.core import packets
from ryu_apps.core.inband import tcp
from ryu_apps.core.inband.control_flows import control_flows, is_in_band
from ryu_apps.core.inband.path_check import PathCheck
from ryu_apps.core.links.quality import Quality
from ryu_apps.core.model import LOCAL, Interface, Onboarding, State, Uav
from ryu_apps.core.model.messages import LIFELINE_RULE_S, Divert, Listen
from ryu_apps.core.switches.channels import Channels
from ryu_apps.planning.routing import Path
from topologies.in_band import CALL_MAC, LEARNED_S, LIFELINE_DSCP, computer_mac

PROMPTING_S = 0.05  # after a change of helper, before a stalled switch is sent new data
ANSWER_S = 0.25  # for the switch to answer through one helper
SECOND_CALL_S = 0.5  # a switch that still has flows gets this long to connect by them
LEAST_AFTER_STALL_S = 3.5  # in which a dead link of its flows is found out
LINGER_S = LEARNED_S + 1.0  # that the switch may go on answering by its last helper
EAGER_S = 5.0
FORGET_S = 30.0
MOST_LINES = 2000
# A lifeline's packets cost twice the airtime, and joining is talkative. So few join at a time.
MOST_JOINING = 6
JOINING_S = 3.0


class Helper(NamedTuple):
    """The port of a neighbour that passes a lifeline's packets on."""

    iface: Interface
    far_mac: bytes  # of the switch's own port


@dataclass(eq=False)
class _Lifeline:
    switch: Onboarding
    began_at: float
    stays_until: float
    heard_at: float  # from the switch
    paths: list[Path]  # of its control flows, as they were then
    callers: dict[Helper, float] = field(default_factory=dict)
    failures: Counter[Helper] = field(default_factory=Counter)
    helper: Helper | None = None
    last_segment: bytes | None = None  # our last that draws an answer
    unanswered: bytes | None = None  # the same, until the switch is heard
    sent_at: float = -math.inf
    was_repeated: bool = False  # through its present helper
    renewed_at: float = -math.inf


class Lifelines:
    """The open lifelines, with their helpers and their packets."""

    def __init__(
        self, state: State, channels: Channels, quality: Quality, path_check: PathCheck
    ) -> None:
        self._state = state
        self._mesh = state.mesh
        self._channels = channels
        self._quality = quality
        self._path_check = path_check
        self._lines: dict[str, _Lifeline] = {}  # by the switch's address, as are the next two
        self._first_calls: dict[str, float] = {}
        self._helped: dict[str, dict[str, float]] = {}  # by which UAVs, and until when

    def helper_of(self, uav: Uav) -> str | None:
        """Return the UAV that carries this one's lifeline, if it has one."""
        line = self._lines.get(uav.onboarding.address) if uav.onboarding else None
        return line.helper.iface[0] if line and line.helper else None

    def helped_by(self, name: str) -> str | None:
        """Return a UAV whose control channel may pass through this one by a lifeline."""
        for address, helpers in self._helped.items():
            uav = self._mesh.onboarded.get(address)
            is_served = uav and uav.connected and not self._mesh.has_left(uav.id)
            if uav and is_served and helpers.get(name, 0.0) > self._state.now:
                return uav.id
        return None

    # Packets

    def takes(self, iface: Interface, packet: packets.Ipv4 | packets.Arp, frame: bytes) -> bool:
        """Handle a packet that belongs to a control channel, and say whether this one does."""
        ground = self._mesh.ground
        if ground is None or ground.onboarding is None:
            return frame[:6] == CALL_MAC
        controller = ground.onboarding.controller
        port = ground.onboarding.port
        if isinstance(packet, packets.Arp):
            return iface == (ground.id, LOCAL) and self._answer(iface, packet)
        segment = tcp.read(frame)
        if segment and (packet.target_ip, segment.target_port) == (controller, port):
            switch = Onboarding(packet.source_ip, controller, port)
            self._from_switch(iface, ground, switch, segment, frame)
        elif segment and (packet.source_ip, segment.source_port) == (controller, port):
            address = packet.target_ip
            uav = self._mesh.onboarded.get(address)
            # A reset answers a switch that has missed our restart, and would not call for 30 s.
            is_alive = uav and (uav.connected or segment.is_reset)
            if iface == (ground.id, LOCAL) and (address in self._lines or is_alive):
                self._to_switch(self._open(Onboarding(address, controller, port)), segment, frame)
            return self._is_ours(address)
        else:
            return frame[:6] == CALL_MAC
        return frame[:6] == CALL_MAC or self._is_ours(packet.source_ip)

    def on_beacon(self, iface: Interface, source_mac: bytes) -> None:
        """Try a neighbour that hears a cut-off switch again, which may be far from its next try."""
        uav = self._mesh.uavs.get(self._mesh.uav_with_mac(source_mac) or "")
        line = self._lines.get(uav.onboarding.address) if uav and uav.onboarding else None
        if line:
            helper = Helper(iface, source_mac)
            line.callers[helper] = self._state.now
            line.failures.pop(helper, None)
            line.heard_at = self._state.now
            line.unanswered = line.unanswered or line.last_segment

    def _is_ours(self, address: str) -> bool:
        """Say whether a switch has this address, and not a host that uses the controller's port."""
        return address in self._lines or address in self._mesh.onboarded

    def _answer(self, iface: Interface, arp: packets.Arp) -> bool:
        """Answer the ground station's ARP request for a caller that is not a known host yet."""
        host = self._mesh.hosts.get(arp.target_ip)
        if not arp.is_request or arp.target_ip not in self._lines or (host and host.ports):
            return False
        answer = packets.Arp(False, computer_mac(arp.target_ip), arp.target_ip, arp.sender_ip)
        self._channels.packet_out(*iface, packets.arp_frame(answer, arp.sender_mac))
        return True

    def _from_switch(
        self, iface: Interface, ground: Uav, switch: Onboarding, segment: tcp.Segment, frame: bytes
    ) -> None:
        now = self._state.now
        line = self._lines.get(switch.address)
        has_helper = line is not None and line.helper is not None
        is_call = frame[:6] == CALL_MAC or (not has_helper and self._is_stale(iface, switch, frame))
        if is_call and not has_helper and self.helper_of(self._mesh.uavs[iface[0]]):
            return  # the neighbour that heard it is on a lifeline itself
        if is_call and line is None:
            if not self._is_in_need(ground, switch, segment):
                return
            line = self._open(switch)
        if line and (is_call or frame[:6] == self._mesh.mac_of(iface)):
            if is_call:
                line.callers[Helper(iface, frame[6:12])] = now
            elif line.helper and line.helper.iface == iface:
                line.unanswered = None
                line.failures.pop(line.helper, None)
            line.heard_at = now
        if self._is_ours(switch.address) and LOCAL in ground.macs:
            delivered = packets.for_delivery(frame, ground.macs[LOCAL])
            self._channels.packet_out(ground.id, LOCAL, delivered)

    def _is_stale(self, iface: Interface, switch: Onboarding, frame: bytes) -> bool:
        """Say whether a switch sent this to its neighbour, on a channel that we have closed.

        It missed that while it was out of reach, and will not call until our answer gets to it.
        """
        mesh = self._mesh
        uav = self._mesh.onboarded.get(switch.address)
        from_mac = frame[6:12]
        if uav is None or uav.connected or frame[:6] != mesh.mac_of(iface):
            return False
        return mesh.uav_with_mac(from_mac) == uav.id or not mesh.is_from_a_switch(iface, from_mac)

    def _is_stalled(self, line: _Lifeline) -> bool:
        uav = self._mesh.onboarded.get(line.switch.address)
        return uav is not None and uav.connected and not self._channels.is_responsive(uav.id)

    def _is_in_need(self, ground: Uav, switch: Onboarding, call: tcp.Segment) -> bool:
        """Say whether a caller needs a lifeline. After a restart, most connect by their flows."""
        host = self._mesh.hosts.get(switch.address)
        now = self._state.now
        is_no_switch = host and host.ports and host.mac != computer_mac(switch.address)
        if is_no_switch or len(self._lines) >= MOST_LINES or not packets.is_unicast(switch.address):
            return False
        helped = (line for line in self._lines.values() if line.helper)
        if sum(now - line.began_at < JOINING_S for line in helped) >= MOST_JOINING:
            return False
        flow = self._state.flows.by_pair.get(switch.pairs[1])
        # Only an attempt to connect goes by the switch's flow as well.
        if flow is None or ground.id not in flow.rules or not call.is_syn:
            return not switch.is_ground
        return now - self._first_calls.setdefault(switch.address, now) >= SECOND_CALL_S

    def _to_switch(self, line: _Lifeline, segment: tcp.Segment, frame: bytes) -> None:
        is_waiting = line.unanswered is not None
        if segment.draws_answer:
            line.last_segment = line.unanswered = frame
        self._choose(line)
        if not self._send(line, frame):
            self._send_by_flow(line, frame)
        elif not is_waiting:
            line.sent_at = self._state.now

    def _send_by_flow(self, line: _Lifeline, frame: bytes) -> None:
        """Send a packet by its flow while no neighbour can help, for that may be only slow."""
        flow = self._state.flows.by_pair.get(line.switch.pairs[1])
        ground = self._mesh.ground
        if flow is None or ground is None:
            return
        rule = flow.rules.get(ground.id)
        if rule and rule.macs:
            self._channels.packet_out(ground.id, rule.port, rule.macs + frame[12:])

    def _send(self, line: _Lifeline, frame: bytes) -> bool:
        if line.helper:
            iface, far_mac = line.helper
            marked = tcp.with_dscp(frame, LIFELINE_DSCP, far_mac, self._mesh.mac_of(iface))
            self._channels.packet_out(*iface, marked)
            self._helped.setdefault(line.switch.address, {})[iface[0]] = self._state.now + LINGER_S
            self._state.outbox.count("lifeline")
        return line.helper is not None

    # Lines

    def _open(self, switch: Onboarding, least_s: float = 0.0) -> _Lifeline:
        now = self._state.now
        uav = self._mesh.onboarded.get(switch.address)
        if switch.address not in self._lines:
            paths = [flow.path for flow in control_flows(self._state, uav)] if uav else []
            line = self._lines[switch.address] = _Lifeline(switch, now, now + least_s, now, paths)
            self._first_calls.pop(switch.address, None)
            self._renew(line)
            self._poll_neighbours(line)
        return self._lines[switch.address]

    def _poll_neighbours(self, line: _Lifeline) -> None:
        """Send the neighbours a barrier. They may be cut off too, so they help once they answer."""
        uav = self._mesh.onboarded.get(line.switch.address)
        if uav and not line.helper:
            for name in self._mesh.neighbours[uav.id]:
                channel = self._channels.by_uav.get(name)
                if channel and not channel.barriers and channel.caught_up_to < line.began_at:
                    self._channels.barrier(name)

    def update(self) -> None:
        """Open a lifeline for each switch that is cut off, and look after those that are open."""
        now = self._state.now
        mesh = self._mesh
        if not (mesh.ground and mesh.ground.connected):
            return
        for uav in mesh.onboarded.values():
            switch = uav.onboarding
            if switch and switch.address not in self._lines and self._path_check.is_cut_off(uav):
                self._open(switch, LEAST_AFTER_STALL_S)
        self._first_calls = {ip: at for ip, at in self._first_calls.items() if now - at < EAGER_S}
        self._helped = {ip: on for ip, on in self._helped.items() if max(on.values()) > now}
        for address, line in list(self._lines.items()):
            if self._is_over(line):
                del self._lines[address]
                self._divert(line, False)
                continue
            self._poll_neighbours(line)
            self._choose(line)
            self._retransmit(line)
            if now - line.renewed_at > LIFELINE_RULE_S / 3:
                self._renew(line)

    def _is_over(self, line: _Lifeline) -> bool:
        mesh = self._mesh
        uav = mesh.onboarded.get(line.switch.address)
        silent_s = self._state.now - line.heard_at
        if uav is None:
            return silent_s > FORGET_S
        if uav.connected:
            return self._has_working_path(line, uav)
        if mesh.has_left(uav.id):
            return silent_s > EAGER_S
        return silent_s > FORGET_S and not mesh.neighbours[uav.id]

    def _has_working_path(self, line: _Lifeline, uav: Uav) -> bool:
        """Say whether a switch can do without its lifeline again."""
        mesh = self._mesh
        flows = [flow for flow in control_flows(self._state, uav) if flow.working]
        is_answering = uav.ready and self._channels.is_responsive(uav.id)
        if not is_answering or len(flows) != 2:
            return False
        ways = {way for flow in flows for way in pairwise(flow.path)}
        doubted = filter(mesh.is_in_doubt, mesh.health)
        if any((hop.uav, hop.to) in ways for hop in doubted):
            return False
        has_moved = [flow.path for flow in flows] != line.paths
        return has_moved or self._state.now >= line.stays_until

    def _retransmit(self, line: _Lifeline) -> None:
        """Send our last packet again, before TCP would."""
        now = self._state.now
        uav = self._mesh.onboarded.get(line.switch.address)
        may_forget_its_helper = not line.unanswered and now - line.sent_at > LEARNED_S / 2
        if uav and self._channels.is_responsive(uav.id):
            line.sent_at = now
        elif uav and uav.connected and may_forget_its_helper:
            line.unanswered = line.last_segment
            line.sent_at = -math.inf
        if not line.unanswered:
            return
        if self._is_answer_overdue(line):
            if line.helper and line.sent_at > -math.inf:
                line.failures[line.helper] += 1
                self._choose(line)
            self._send(line, line.unanswered)
            line.sent_at = now
        elif not line.was_repeated and self._is_stalled(line):
            # The first packet teaches the switch its way back, too late for its own answer.
            line.was_repeated = self._send(line, line.unanswered)

    def _is_answer_overdue(self, line: _Lifeline) -> bool:
        now = self._state.now
        channel = self._channels.by_uav.get(line.helper.iface[0]) if line.helper else None
        if channel is None:
            return False
        pause_s = ANSWER_S if now - line.heard_at < EAGER_S else 4 * ANSWER_S
        return now - line.sent_at > pause_s + 2 * channel.round_trip_s

    def _renew(self, line: _Lifeline) -> None:
        line.renewed_at = self._state.now
        self._divert(line, True)
        if line.helper and (channel := self._channels.by_uav.get(line.helper.iface[0])):
            port = line.helper.iface[1]
            mac = self._mesh.mac_of(line.helper.iface)
            self._state.outbox.send(Listen(channel.conn, port, mac, line.switch))

    def _divert(self, line: _Lifeline, is_on: bool) -> None:
        if channel := self._mesh.ground and self._channels.by_uav.get(self._mesh.ground.id):
            self._state.outbox.send(Divert(channel.conn, line.switch, is_on))

    # Helpers

    def _choose(self, line: _Lifeline) -> None:
        mesh = self._mesh
        now = self._state.now
        uav = mesh.onboarded.get(line.switch.address)
        line.callers = {one: at for one, at in line.callers.items() if now - at < FORGET_S}
        penalty = dict.fromkeys(line.callers, 0.0)
        if uav:
            for hop in mesh.links_from(uav.id):
                helper = Helper(mesh.reverse(hop).iface, mesh.mac_of(hop.iface))
                penalty[helper] = self._quality.penalty(hop).likely

        def rank(helper: Helper) -> tuple[object, ...]:
            near = mesh.uavs[helper.iface[0]]
            is_leaving = near.state in ("draining", "released")
            is_carried = self.helper_of(near) is not None
            failures = line.failures[helper] + (2 if is_leaving else 0)
            return failures, is_carried, helper != line.helper, penalty[helper]

        best = min((one for one in penalty if self._can_help(line, one)), key=rank, default=None)
        if best != line.helper:
            line.helper = best
            line.sent_at = -math.inf
            line.was_repeated = False
            if uav and best and line.unanswered is None and self._is_stalled(line):
                self._state.loop.spawn(self._prompt(uav))
            self._renew(line)

    async def _prompt(self, uav: Uav) -> None:
        """Send a switch new data, which gives us a packet to carry sooner than TCP's timeout."""
        await self._state.loop.sleep(PROMPTING_S)
        self._channels.barrier(uav.id)

    def _can_help(self, line: _Lifeline, helper: Helper) -> bool:
        mesh = self._mesh
        name = helper.iface[0]
        channel = self._channels.by_uav.get(name)
        uav = mesh.onboarded.get(line.switch.address)
        if not (channel and helper.far_mac and self._channels.is_responsive(name)):
            return False
        is_leaving = channel.uav.state in ("draining", "released")
        if is_leaving and uav and mesh.has_left(uav.id):
            return False
        # A helper may hang on a lifeline itself, but not on a chain of them.
        behind = mesh.uavs.get(self.helper_of(channel.uav) or "")
        if behind:
            is_chain = behind is uav or self.helper_of(behind)
            is_connected = uav is not None and uav.connected
            if is_chain or not is_connected:
                return False
        has_shown_life = channel.caught_up_to >= line.began_at or helper in line.callers
        return has_shown_life or not is_in_band(mesh, channel.uav)
