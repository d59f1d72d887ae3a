"""A fake network that carries its own control: a switch talks only if its packets would arrive."""

import struct
from ipaddress import IPv4Address

from ryu_apps.core import packets
from ryu_apps.core.model import messages as m
from ryu_apps.core.model.outbox import Notice
from tests.fakes.datapath import Host
from tests.fakes.network import Network
from tests.fakes.traffic import Traffic
from topologies.in_band import CALL_MAC, LEARNED_S, LIFELINE_DSCP, computer_mac

PORT = 6653
RETRANSMIT_S = 0.25
GIVES_UP_S = 30


def segment(pair, ports, to_mac, from_mac, dscp=0):
    addresses = b"".join(IPv4Address(ip).packed for ip in pair)
    header = struct.pack("!BBHIBBH", 0x45, dscp << 2, 40, 0, 64, 6, 0) + addresses
    return to_mac + from_mac + b"\x08\x00" + header + struct.pack("!HH8xBB6x", *ports, 0x50, 2)


class ControlTraffic(Traffic):
    """Adds what the onboarding script's rules do."""

    def _to_switch(self, switch, port, frame):
        net = self.net
        is_tcp = frame[12:14] == b"\x08\x00" and frame[23:24] == b"\x06"
        if not is_tcp or frame[:6] == CALL_MAC:
            super()._to_switch(switch, port, frame)
        elif frame[:6] == switch.macs[port]:
            own = net.onboardings.get(switch.name)
            if own and packets.parse(frame, b"").target_ip == own.address and not own.is_ground:
                net.learned[switch.name] = port, frame[6:12], net.now + LEARNED_S
                answer = segment(own.pairs[0], (9, PORT), frame[6:12], frame[:6], LIFELINE_DSCP)
                self._own(switch, port, answer)
            elif net.listening.get((switch.name, port), 0) > net.now:
                self._packet_in(switch, port, frame)

    def _own(self, switch, port, frame):
        switch.received[m.LOCAL] += 1
        self.emit(switch, port, frame)

    def retransmit(self, number=0):
        net = self.net
        self.at(net.now + RETRANSMIT_S, self.retransmit, number + 1)
        for name, own in net.onboardings.items():
            switch = net.switches[name]
            ground = net.switches[net.ground]
            if own.is_ground:
                continue
            is_calling = switch.alive and switch.reachable and not switch.conn
            if is_calling and number % 4 == 0:
                for port in sorted({port for port, _ in switch.links()}):
                    self._own(
                        switch, port, segment(own.pairs[0], (9, PORT), CALL_MAC, switch.macs[port])
                    )
            if not switch.conn or net.reaches(switch):
                net.heard_at[name] = net.now
            elif net.now - net.heard_at.get(name, net.now) > GIVES_UP_S:
                net.hang_up(switch, tell=False)
            if name in net.rebooted and net.reaches(switch):
                net.rebooted.remove(name)
                net.hang_up(switch)
            is_reported = net.is_diverted(own) or own.pairs[1] not in ground.table
            if is_reported and (switch.conn or is_calling) and ground.alive:
                macs = computer_mac(own.address), computer_mac(own.controller)
                self._packet_in(ground, m.LOCAL, segment(own.pairs[1], (PORT, 9), *macs))

    def _to_host(self, host, uplink, frame):
        if frame[23:24] != b"\x06" or frame[12:14] != b"\x08\x00":
            super()._to_host(host, uplink, frame)


class InBandNetwork(Network):
    make_traffic = ControlTraffic

    def __init__(self, layout, ground="a", cabled="", **options):
        """The switches named in `cabled` have a channel of their own, and were never onboarded."""
        self.ground = ground
        self.computers = {}
        self.rebooted = set()
        self.learned = {}
        self.listening = {}
        self.diverted = {}
        self.heard_at = {}
        addresses = {name: f"10.128.0.{n}" for n, name in enumerate(layout.nodes, 1)}
        self.onboardings = {
            name: m.Onboarding(address, addresses[ground], PORT)
            for name, address in addresses.items()
            if name not in set(cabled)
        }
        super().__init__(layout, **options)

    def boot(self):
        for name, own in self.onboardings.items():
            self.computers[own.address] = Host(own.address, computer_mac(own.address))
            self.plug(self.computers[own.address], name, m.LOCAL)
        self.restart()
        self.traffic.retransmit()
        self.run(40, until=self.is_whole)
        self.run(3)

    def is_whole(self):
        known = self.core.state.mesh
        alive = [name for name, switch in self.switches.items() if switch.alive]
        is_ready = all(known.uavs[name].ready for name in alive)
        return is_ready and not any(
            self.core.parts.lifelines.helper_of(known.uavs[n]) for n in alive
        )

    def check(self, after_a_fault=False):
        """A switch that is never heard cannot be told from a dead one, though it may hear."""
        if after_a_fault and (mute := self._mute()):
            self.excused |= {
                pair for pair in self.running if any(mute & set(p) for _, p in self.fates_of(pair))
            }
        super().check(after_a_fault)
        # A channel is gone when either of its directions is.
        self.excused |= {pair[::-1] for pair in self.excused if pair[0] not in self.hosts}

    def _mute(self):
        heard = {self.ground, *(self.switches.keys() - self.onboardings.keys())}
        while more := {
            a
            for a in self.switches.keys() - heard
            if self.switches[a].alive and any(w.loss < 1 for b in heard for w in self.wires(a, b))
        }:
            heard |= more
        return self.switches.keys() - heard

    def host_of(self, ip):
        return self.computers.get(ip) or super().host_of(ip)

    def is_diverted(self, own):
        return self.diverted.get(own.address, 0) > self.now

    def _arrives(self, pair, without):
        found = self.fates_of(pair)
        return bool(found) and all(f == "arrives" and without not in path for f, path in found)

    def _by_helper(self, switch, without, chain):
        port, mac, until = self.learned.get(switch.name, (0, b"", 0))
        for outlet in switch.outlets(port) if until > self.now else ():
            helper, far_port = (None, 0) if isinstance(outlet.far, Host) else outlet.far
            if helper and helper.macs[far_port] == mac:
                wires = [outlet.wire, *self.wires(helper.name, switch.name)]
                return (
                    helper.name not in (without, *chain)
                    and all(wire.loss < 1 for wire in wires)
                    and self.listening.get((helper.name, far_port), 0) > self.now
                    and bool(helper.conn and self.switches[self.ground].conn)
                    and self.reaches(helper, without, (*chain, switch.name))
                )
        return None

    def reaches(self, switch, without=None, chain=()):
        own = self.onboardings.get(switch.name)
        if own is None or own.is_ground:
            return True
        by_helper = self._by_helper(switch, without, chain)
        is_reported = self.is_diverted(own) or own.pairs[1] not in self.switches[self.ground].table
        down = by_helper if is_reported else self._arrives(own.pairs[1], without)
        up = self._arrives(own.pairs[0], without) if by_helper is None else by_helper
        return bool(switch.alive and down and up)

    def can_talk(self, switch):
        return switch.name not in self.rebooted and self.reaches(switch)

    def kill(self, uav):
        """Nothing tells the controller, until the switch is back and resets the connection."""
        switch = self.switches[uav]
        if uav in self.onboardings and uav != self.ground and switch.conn:
            self.wipe(uav)
            switch.alive = False
            switch.outbox.clear()
            self.rebooted.add(uav)
        else:
            super().kill(uav)

    def hang_up(self, switch, tell=True):
        self.rebooted.discard(switch.name)
        super().hang_up(switch, tell)

    def wipe(self, uav):
        self.learned.pop(uav, None)
        self.listening = {end: at for end, at in self.listening.items() if end[0] != uav}
        self.diverted = {} if uav == self.ground else self.diverted
        super().wipe(uav)

    def to_switch(self, switch):
        message = switch.inbox[0]
        until = self.now + m.LIFELINE_RULE_S
        if isinstance(message, m.Divert):
            self.diverted[message.switch.address] = until * message.is_on
        elif isinstance(message, m.Listen):
            self.listening[switch.name, message.port] = until
        super().to_switch(switch)

    def _table(self, switch, xid):
        reply = super()._table(switch, xid)
        reply.onboarding = self.onboardings.get(switch.name)
        return reply

    def _take(self, outputs):
        for notice in outputs:
            if isinstance(notice, Notice) and notice.kind == "released":
                self._check_channels(notice.data["uav"], notice.data["evidence"]["lacked"])
        super()._take(outputs)

    def _check_channels(self, name, lacked):
        own = self.onboardings.get(name)
        self.running -= set(own.pairs if own else ())
        for switch in () if lacked else self.switches.values():
            if switch.name not in (name, *self.released) and switch.conn and self.can_talk(switch):
                assert self.reaches(switch, name), f"{switch.name} needs a released UAV: {name}"
