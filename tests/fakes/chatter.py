"""Traffic that only the standing rules carry, and what arrives of it."""

from collections import Counter
from itertools import count

from ryu_apps.core import packets
from tests.fakes.datapath import ipv4_frame

_numbers = count()


def broadcast(net, host, target="10.0.0.255"):
    """Send one numbered frame, and return its payload."""
    to_mac = packets.BROADCAST if target.endswith(".255") else packets.group_mac(target)
    payload = b"broadcast %d" % next(_numbers)
    frame = to_mac + ipv4_frame(host, host, (host.ip, target))[6:] + payload
    net.from_host(host, to_mac, frame)
    return payload


def copies(net, payload):
    """How often each host got a broadcast."""
    return {ip: net.traffic.heard[ip, payload] for ip in net.hosts}


def arrives_unaided(net, source, target):
    """Whether a host that knows nothing of its peer reaches it, while the controller is dead."""
    host = net.hosts[source]
    host.next_hop_macs.pop(target, None)
    net.arp(host, target)
    net.traffic.run_until(net.now + 0.001)
    before = net.traffic.arrived[source, target]
    if target in host.next_hop_macs:
        net.send_packet(source, target, is_noticed=False)
        net.traffic.run_until(net.now + 0.001)
    return net.traffic.arrived[source, target] == before + 1


def settle(net, seconds=10):
    ends_at = net.now + seconds
    while net.core.parts.standing.status == "changing" and net.now < ends_at:
        net.run(0.1)


class Chatter:
    """The senders broadcast in each period, and each pair sends a packet that starts no flow."""

    def __init__(self, net, senders, pairs=(), period_s=0.02):
        self.net = net
        self.pairs = list(pairs)
        self.sent = []
        self.is_on = True
        self._before = self._unicast()
        self._send(senders, period_s)

    def _send(self, senders, period_s):
        if self.is_on:
            self.sent += [(ip, broadcast(self.net, self.net.hosts[ip])) for ip in senders]
            for pair in self.pairs:
                self.net.send_packet(*pair, is_noticed=False)
            self.net.traffic.at(self.net.now + period_s, self._send, senders, period_s)

    def _unicast(self):
        traffic = self.net.traffic
        return Counter(
            {
                pair: traffic.sent[pair] - traffic.arrived[pair] + traffic.cut[pair]
                for pair in self.pairs
            }
        )

    def stop(self):
        """Return the packets that each pair lost, and the broadcasts that did not come once."""
        self.is_on = False
        self.net.run(1)
        faults = Counter(self._unicast() - self._before)
        for sender, payload in self.sent:
            for ip, number in copies(self.net, payload).items():
                if number != (ip != sender):
                    faults[f"{ip} got {number} copies from {sender}"] += 1
        return dict(faults)
