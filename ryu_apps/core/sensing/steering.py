"""Turning a source host toward another UAV, one peer at a time.

We ask the host for its address through the new uplink, in the peer's name. A host whose uplinks
form a learning bridge sends to that peer there from then on, and its answer proves that it does.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from ryu_apps.core.state.mesh import Host
from ryu_apps.core.state.switch_messages import HostPair
from ryu_apps.core.state.world import World
from ryu_apps.core.switches.channels import Channels, Outcome
from ryu_apps.core.switches.frames import SEEKER_MAC, Arp, arp_frame

TRIES = 5
RETRY_S = 0.3


@dataclass(eq=False)
class _Turn:
    uav: str
    finish: Callable[[Outcome, str], None]
    tries: int = 0


class Steering:
    def __init__(self, world: World, channels: Channels) -> None:
        self._world, self._channels = world, channels
        self._turns: dict[HostPair, _Turn] = {}
        self._answers_in_flight: Counter[HostPair] = Counter()

    def steer(self, pair: HostPair, uav: str, finish: Callable[[Outcome, str], None]) -> None:
        turn = self._turns[pair] = _Turn(uav, finish)
        if not self._answers_in_flight[pair]:
            self._ask(pair, turn)

    def _ask(self, pair: HostPair, turn: _Turn) -> None:
        if self._turns.get(pair) is not turn:
            return
        host, peer = (self._world.mesh.hosts.get(ip) for ip in pair)
        if not host or not peer or turn.uav not in host.ports or turn.tries == TRIES:
            del self._turns[pair]
            turn.finish("unknown", f"host {pair[0]} does not answer through {turn.uav}")
            return
        turn.tries += 1
        question = arp_frame(Arp(True, peer.mac, peer.ip, host.ip), host.mac)
        self._channels.packet_out(turn.uav, host.ports[turn.uav], question)
        self._world.clock.after(RETRY_S, partial(self._ask, pair, turn))

    def on_reply(self, pair: HostPair, uav: str) -> None:
        turn = self._turns.get(pair)
        if turn and turn.tries and turn.uav == uav:
            del self._turns[pair]
            turn.finish("done", "")

    def answer(self, host: Host, peer: Host, heard_on: str) -> None:
        """Answer an ARP request. In the peer's name that steers too, so it must suit the flow."""
        pair, uavs = (host.ip, peer.ip), self._world.mesh.uavs
        if heard_on not in host.ports:
            return
        flow = self._world.flows.by_pair.get(pair)
        # The uplinks that the host should use. A broadcast request reaches them all.
        right = {uav for uav in host.ports if uavs[uav].state == "active" or len(host.ports) == 1}
        if flow:
            right = flow.ingress if len(flow.ingress) == 1 and pair not in self._turns else set()
        steers = heard_on in right
        if not steers and any(uavs[uav].connected for uav in right):
            return  # an answer here could come first, and the host would send on both uplinks
        reply = Arp(False, peer.mac, peer.ip, host.ip)
        frame = arp_frame(reply, host.mac, None if steers else SEEKER_MAC)
        self._channels.packet_out(heard_on, host.ports[heard_on], frame)
        if steers and len(host.ports) > 1:  # a turn must not be overtaken by this answer
            self._answers_in_flight[pair] += 1
            self._channels.fence(heard_on, lambda _: self._answered(pair))

    def _answered(self, pair: HostPair) -> None:
        self._answers_in_flight[pair] -= 1
        if not self._answers_in_flight[pair]:
            del self._answers_in_flight[pair]
            if turn := self._turns.get(pair):
                self._ask(pair, turn)
