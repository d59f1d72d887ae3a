"""Reaching an in-band switch whose control flows do not work: at the start, or behind a dead relay.

The controller then carries that channel's packets itself. The ground station reports those for the
switch, and a neighbour, the `Helper`, sends them on. Its starting rules answer the same way.
This changes rules only on switches that we can reach, so the mesh comes up outward from the ground.
"""

import math
from collections import Counter
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise
from typing import NamedTuple

from ryu_apps.core.sensing.control_flows import control_flows
from ryu_apps.core.sensing.cuts import Cuts
from ryu_apps.core.sensing.quality import Quality
from ryu_apps.core.sensing.resending import Resending
from ryu_apps.core.state.members import End, Uav
from ryu_apps.core.state.switch_messages import LIFELINE_RULE_S, LOCAL, Divert, Listen, Onboarding
from ryu_apps.core.state.world import World
from ryu_apps.core.switches import frames, segments
from ryu_apps.core.switches.channels import Channels
from ryu_apps.planning.routing import Path
from topologies.in_band import CALL_MAC, LEARNED_S, LIFELINE_DSCP, computer_mac

PERIOD_S = 0.05
ANSWER_S = 0.25  # for the switch to answer through one helper
SECOND_CALL_S = 0.5  # a switch that still has flows gets this long to connect by them
LEAST_AFTER_STALL_S = 3.5  # in which a dead link of its flows is found out
LINGER_S = LEARNED_S + 1.0  # that the switch may go on answering by its last helper
EAGER_S, FORGET_S = 5.0, 30.0
MOST_LINES = 2000
# A lifeline's packets cost twice the airtime, and joining is talkative. So few join at a time.
MOST_JOINING, JOINING_S = 6, 3.0


class Helper(NamedTuple):
    end: End
    far_mac: bytes  # of the switch's own port


@dataclass(eq=False)
class _Line:
    switch: Onboarding
    began_at: float
    stays_until: float
    heard_at: float  # from the switch
    paths: list[Path]  # of its control flows, as they were then
    callers: dict[Helper, float] = field(default_factory=dict)
    failures: Counter[Helper] = field(default_factory=Counter)
    helper: Helper | None = None
    tcp: Resending = field(default_factory=Resending)
    sent_at: float = -math.inf
    was_repeated: bool = False  # through its present helper
    renewed_at: float = -math.inf


class Lifelines:
    def __init__(self, world: World, channels: Channels, quality: Quality, cuts: Cuts) -> None:
        self._world, self._mesh = world, world.mesh
        self._channels, self._quality = channels, quality
        self._cuts = cuts
        self._lines: dict[str, _Line] = {}  # by the switch's address, as are the next two
        self._first_calls: dict[str, float] = {}
        self._leaning: dict[str, dict[str, float]] = {}  # on which UAVs, and until when
        world.clock.every(PERIOD_S, self._look)

    def helper_of(self, uav: Uav) -> str | None:
        line = self._lines.get(uav.onboarding.address) if uav.onboarding else None
        return line.helper.end[0] if line and line.helper else None

    def leaning_on(self, name: str) -> str | None:
        """A UAV whose control channel may pass through this one by a lifeline."""
        for address, helpers in self._leaning.items():
            uav = self._mesh.in_band.get(address)
            is_served = uav and uav.connected and not self._mesh.is_dismissed(uav.id)
            if uav and is_served and helpers.get(name, 0.0) > self._world.now:
                return uav.id
        return None

    # Packets

    def takes(self, end: End, packet: frames.Ipv4 | frames.Arp, frame: bytes) -> bool:
        """True for all that belongs to a control channel, which nothing else may relay."""
        ground = self._mesh.ground
        if ground is None or ground.onboarding is None:
            return frame[:6] == CALL_MAC
        controller, port = ground.onboarding.controller, ground.onboarding.port
        if isinstance(packet, frames.Arp):
            return end == (ground.id, LOCAL) and self._answer(end, packet)
        segment = segments.read(frame)
        if segment and (packet.target_ip, segment.target_port) == (controller, port):
            self._from_switch(end, ground, Onboarding(packet.source_ip, controller, port), frame)
        elif segment and (packet.source_ip, segment.source_port) == (controller, port):
            address = packet.target_ip
            uav = self._mesh.in_band.get(address)
            if end == (ground.id, LOCAL) and (address in self._lines or (uav and uav.connected)):
                self._to_switch(self._open(Onboarding(address, controller, port)), segment, frame)
            return self._is_ours(address)
        else:
            return frame[:6] == CALL_MAC
        return frame[:6] == CALL_MAC or self._is_ours(packet.source_ip)

    def _is_ours(self, address: str) -> bool:
        """Otherwise a host speaks to the controller's port, which is ordinary traffic."""
        return address in self._lines or address in self._mesh.in_band

    def _answer(self, end: End, arp: frames.Arp) -> bool:
        """The ground station asks for a caller that is no host yet."""
        host = self._mesh.hosts.get(arp.target_ip)
        if not arp.is_request or arp.target_ip not in self._lines or (host and host.ports):
            return False
        answer = frames.Arp(False, computer_mac(arp.target_ip), arp.target_ip, arp.sender_ip)
        self._channels.packet_out(*end, frames.arp_frame(answer, arp.sender_mac))
        return True

    def _from_switch(self, end: End, ground: Uav, switch: Onboarding, frame: bytes) -> None:
        now, is_call = self._world.now, frame[:6] == CALL_MAC
        line = self._lines.get(switch.address)
        if (
            is_call
            and (line is None or line.helper is None)
            and self.helper_of(self._mesh.uavs[end[0]])
        ):
            return
        if is_call and line is None:
            if not self._is_in_need(ground, switch):
                return
            line = self._open(switch)
        if line and (is_call or frame[:6] == self._mesh.mac_of(end)):
            if is_call:
                line.callers[Helper(end, frame[6:12])] = now
            elif line.helper and line.helper.end == end:
                self._hurry(line, frame)
                line.tcp.on_heard()
                line.failures.pop(line.helper, None)
            line.heard_at = now
        if self._is_ours(switch.address) and LOCAL in ground.macs:
            self._channels.packet_out(
                ground.id, LOCAL, frames.for_delivery(frame, ground.macs[LOCAL])
            )

    def _hurry(self, line: _Line, frame: bytes) -> None:
        """The switch is heard, but it would send what was lost only at its next timeout."""
        if self._is_stalled(line) and (theirs := segments.read(frame)):
            for report in line.tcp.reports_for(theirs, self._world.now):
                self._send(line, report)

    def _is_stalled(self, line: _Line) -> bool:
        uav = self._mesh.in_band.get(line.switch.address)
        return uav is not None and uav.connected and not self._channels.is_prompt(uav.id)

    def _is_in_need(self, ground: Uav, switch: Onboarding) -> bool:
        """Of a caller. After a restart of the controller, most connect by their flows."""
        host, now = self._mesh.hosts.get(switch.address), self._world.now
        is_no_switch = host and host.ports and host.mac != computer_mac(switch.address)
        if is_no_switch or len(self._lines) >= MOST_LINES or not frames.is_unicast(switch.address):
            return False
        joining = [
            one for one in self._lines.values() if one.helper and now - one.began_at < JOINING_S
        ]
        if len(joining) >= MOST_JOINING:
            return False
        flow = self._world.flows.by_pair.get(switch.pairs[1])
        if flow is None or ground.id not in flow.rules:
            return not switch.is_ground
        return now - self._first_calls.setdefault(switch.address, now) >= SECOND_CALL_S

    def _to_switch(self, line: _Line, segment: segments.Segment, frame: bytes) -> None:
        is_waiting = line.tcp.held is not None
        line.tcp.on_ours(frame, segment)
        self._choose(line)
        if not self._send(line, frame):
            self._send_by_flow(line, frame)
        elif not is_waiting:
            line.sent_at = self._world.now

    def _send_by_flow(self, line: _Line, frame: bytes) -> None:
        """While no neighbour can help. Its flows may be only slow, and we must not cut them."""
        flow, ground = self._world.flows.by_pair.get(line.switch.pairs[1]), self._mesh.ground
        if flow and ground and (rule := flow.rules.get(ground.id)) and rule.hop:
            self._channels.packet_out(ground.id, rule.port, rule.hop + frame[12:])

    def _send(self, line: _Line, frame: bytes) -> bool:
        if line.helper:
            end, far_mac = line.helper
            marked = segments.with_dscp(frame, LIFELINE_DSCP, far_mac, self._mesh.mac_of(end))
            self._channels.packet_out(*end, marked)
            self._leaning.setdefault(line.switch.address, {})[end[0]] = self._world.now + LINGER_S
            self._world.outbox.count("lifeline")
        return line.helper is not None

    # Lines

    def _open(self, switch: Onboarding, least_s: float = 0.0) -> _Line:
        now, uav = self._world.now, self._mesh.in_band.get(switch.address)
        if switch.address not in self._lines:
            paths = [flow.path for flow in control_flows(self._world, uav)] if uav else []
            line = self._lines[switch.address] = _Line(switch, now, now + least_s, now, paths)
            self._first_calls.pop(switch.address, None)
            self._renew(line)
            self._sound_out(line)
        return self._lines[switch.address]

    def _sound_out(self, line: _Line) -> None:
        """A neighbour may be cut off too, so it helps only once it has answered."""
        uav, channels = self._mesh.in_band.get(line.switch.address), self._channels
        for name in self._mesh.neighbours[uav.id] if uav and not line.helper else ():
            if channels.is_idle(name) and channels.by_uav[name].caught_up_to < line.began_at:
                channels.fence(name, lambda _: None)

    def _look(self) -> None:
        now, mesh = self._world.now, self._mesh
        if not (mesh.ground and mesh.ground.connected):
            return
        for uav in mesh.in_band.values():
            if (
                uav.onboarding
                and uav.onboarding.address not in self._lines
                and self._cuts.has_cut_off(uav)
            ):
                self._open(uav.onboarding, LEAST_AFTER_STALL_S)
        self._first_calls = {ip: at for ip, at in self._first_calls.items() if now - at < EAGER_S}
        self._leaning = {ip: on for ip, on in self._leaning.items() if max(on.values()) > now}
        for address, line in list(self._lines.items()):
            if self._is_over(line):
                del self._lines[address]
                self._divert(line, False)
                continue
            self._sound_out(line)
            self._choose(line)
            self._nudge(line)
            if now - line.renewed_at > LIFELINE_RULE_S / 3:
                self._renew(line)

    def _is_over(self, line: _Line) -> bool:
        mesh, now = self._mesh, self._world.now
        uav = mesh.in_band.get(line.switch.address)
        if uav and not uav.connected and mesh.is_dismissed(uav.id):
            return now - line.heard_at > EAGER_S
        if uav is None or not uav.connected:
            return now - line.heard_at > FORGET_S and not (uav and mesh.neighbours[uav.id])
        flows = [flow for flow in control_flows(self._world, uav) if flow.working]
        ways = {way for flow in flows for way in pairwise(flow.path)}
        is_doubted = any((leg.uav, leg.to) in ways for leg in mesh.on_trial)
        is_well = uav.ready and self._channels.is_prompt(uav.id) and len(flows) == 2
        has_moved = [flow.path for flow in flows] != line.paths
        return is_well and not is_doubted and (has_moved or now >= line.stays_until)

    def _nudge(self, line: _Line) -> None:
        """Send our last packet again, before TCP would."""
        now, uav = self._world.now, self._mesh.in_band.get(line.switch.address)
        if uav and self._channels.is_prompt(uav.id):
            line.sent_at = now
        elif uav and uav.connected and not line.tcp.held and now - line.sent_at > LEARNED_S / 2:
            line.tcp.ask_again()  # or the switch forgets its helper before its next timeout
            line.sent_at = -math.inf
        channel = self._channels.by_uav.get(line.helper.end[0]) if line.helper else None
        pause_s = ANSWER_S if now - line.heard_at < EAGER_S else 4 * ANSWER_S
        if line.tcp.held and channel and now - line.sent_at > pause_s + 2 * channel.round_trip_s:
            if line.helper and line.sent_at > -math.inf:
                line.failures[line.helper] += 1
                self._choose(line)
            self._send(line, line.tcp.held)
            line.sent_at = now
        elif line.tcp.held and not line.was_repeated and self._is_stalled(line):
            # The first packet teaches the switch its way back, too late for its own answer.
            line.was_repeated = self._send(line, line.tcp.held)

    def _renew(self, line: _Line) -> None:
        line.renewed_at = self._world.now
        self._divert(line, True)
        if line.helper and (channel := self._channels.by_uav.get(line.helper.end[0])):
            port, mac = line.helper.end[1], self._mesh.mac_of(line.helper.end)
            self._world.outbox.send(Listen(channel.conn, port, mac, line.switch))

    def _divert(self, line: _Line, is_on: bool) -> None:
        if channel := self._mesh.ground and self._channels.by_uav.get(self._mesh.ground.id):
            self._world.outbox.send(Divert(channel.conn, line.switch, is_on))

    # Helpers

    def _choose(self, line: _Line) -> None:
        mesh, now = self._mesh, self._world.now
        uav = mesh.in_band.get(line.switch.address)
        line.callers = {one: at for one, at in line.callers.items() if now - at < FORGET_S}
        flaws = dict.fromkeys(line.callers, 0.0)
        for leg in mesh.links_from(uav.id) if uav else ():
            helper = Helper(mesh.reverse(leg).end, mesh.mac_of(leg.end))
            flaws[helper] = self._quality.flaws(leg).likely

        def rank(helper: Helper) -> tuple[object, ...]:
            near = mesh.uavs[helper.end[0]]
            is_leaving = near.state in ("draining", "released")
            is_carried = self.helper_of(near) is not None
            failures = line.failures[helper] + 2 * is_leaving
            return failures, is_carried, helper != line.helper, flaws[helper]

        best = min((one for one in flaws if self._can_help(line, one)), key=rank, default=None)
        if best != line.helper:
            line.helper, line.sent_at = best, -math.inf
            line.was_repeated = False
            line.tcp.on_new_way()
            if uav and best and line.tcp.held is None and self._is_stalled(line):
                # New data for it gives us a packet to carry, sooner than TCP's timeout would.
                prod = partial(self._channels.fence, uav.id, lambda _: None)
                self._world.clock.after(PERIOD_S, prod)
            self._renew(line)

    def _can_help(self, line: _Line, helper: Helper) -> bool:
        mesh, name = self._mesh, helper.end[0]
        channel, uav = self._channels.by_uav.get(name), mesh.in_band.get(line.switch.address)
        if not (channel and helper.far_mac and self._channels.is_prompt(name)):
            return False
        is_leaving = channel.uav.state in ("draining", "released")
        if is_leaving and uav and mesh.is_dismissed(uav.id):
            return False
        # A helper may hang on a lifeline itself, but not on a chain of them.
        behind = mesh.uavs.get(self.helper_of(channel.uav) or "")
        if behind and (behind is uav or self.helper_of(behind) or not (uav and uav.connected)):
            return False
        has_shown_life = channel.caught_up_to >= line.began_at or helper in line.callers
        return has_shown_life or not mesh.is_in_band(channel.uav)
