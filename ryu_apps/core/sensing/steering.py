"""Turning a source host toward another UAV, one peer at a time.

We ask the host for its address through the new uplink, in the peer's name. A host whose uplinks
form a learning bridge sends to that peer there from then on, and its answer proves that it does.
On a shared port the question also gives the port's address as the peer's, which turns a lone radio.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

from ryu_apps.core.state.flows import Flow
from ryu_apps.core.state.members import Host
from ryu_apps.core.state.switch_messages import HostPair
from ryu_apps.core.state.world import World
from ryu_apps.core.switches.channels import Channels, Outcome
from ryu_apps.core.switches.frames import SEEKER_MAC, Arp, arp_frame
from ryu_apps.core.switches.sharing import SharedPorts

TRIES = 5
RETRY_S = 0.3
Finish = Callable[[Outcome, str], None]


@dataclass(eq=False)
class _Turn:
    uav: str
    began_at: float
    flows: dict[Flow, Finish] = field(default_factory=dict)
    tries: int = 0


class Steering:
    def __init__(self, world: World, channels: Channels, shared: SharedPorts) -> None:
        self._world, self._channels, self._shared = world, channels, shared
        self._turns: dict[HostPair, _Turn] = {}
        self._answers_in_flight: Counter[HostPair] = Counter()

    def steer(self, flow: Flow, ends: HostPair, uav: str, finish: Finish) -> None:
        turn = self._turns.get(ends)
        if turn and turn.uav != uav:
            self._end(ends, "unknown", f"another flow of host {ends[0]} needs it on {uav}")
        if turn is None or turn.uav != uav:
            turn = self._turns[ends] = _Turn(uav, self._world.now)
            self._world.clock.after(RETRY_S, partial(self._ask_again, ends, turn))
        turn.flows[flow] = finish
        if not turn.tries:
            self._ask(ends, turn)

    def _ask_again(self, ends: HostPair, turn: _Turn) -> None:
        """Once the switch has answered a barrier, or a slow channel would use up the tries."""

        def go_on(_answered: bool) -> None:
            if self._turns.get(ends) is turn:
                self._world.clock.after(RETRY_S, partial(self._ask_again, ends, turn))
                self._ask(ends, turn)

        if self._turns.get(ends) is turn:
            self._channels.fence(turn.uav, go_on)

    def _ask(self, ends: HostPair, turn: _Turn) -> None:
        world = self._world
        host, peer = (world.mesh.hosts.get(ip) for ip in ends)
        # Flows to or from the addresses behind a gateway can only turn together.
        siblings = world.flows.by_ends.get(ends, ())
        late = [
            f for f in siblings if f not in turn.flows and f.working and f.ingress != {turn.uav}
        ]
        if not host or not peer or turn.uav not in host.ports or turn.tries == TRIES:
            self._end(ends, "unknown", f"host {ends[0]} does not answer through {turn.uav}")
        elif late and world.now - turn.began_at > world.settings.patience_s:
            self._end(ends, "unknown", f"it can only turn with flow {late[0].id}, which does not")
        elif not (late or self._answers_in_flight[ends]):
            turn.tries += 1
            end = (turn.uav, host.ports[turn.uav])
            question = Arp(True, self._shared.face(end, peer), peer.ip, host.ip)
            self._channels.packet_out(*end, arp_frame(question, host.mac))

    def _end(self, ends: HostPair, outcome: Outcome, detail: str) -> None:
        for finish in self._turns.pop(ends).flows.values():
            finish(outcome, detail)

    def on_reply(self, ends: HostPair, uav: str) -> None:
        turn = self._turns.get(ends)
        if turn and turn.tries and turn.uav == uav:
            self._end(ends, "done", "")

    def answer(self, host: Host, peer: Host, heard_on: str) -> None:
        """Answer an ARP request. In the peer's name that steers too, so it must suit the flows."""
        ends, uavs = (host.ip, peer.ip), self._world.mesh.uavs
        if heard_on not in host.ports:
            return
        # The uplinks that the host should use. A broadcast request reaches them all.
        right = {uav for uav in host.ports if uavs[uav].state == "active" or len(host.ports) == 1}
        if flows := self._world.flows.by_ends.get(ends):
            ingress = {uav for flow in flows for uav in flow.ingress}
            right = ingress if len(ingress) == 1 and ends not in self._turns else set()
        steers, end = heard_on in right, (heard_on, host.ports[heard_on])
        face = self._shared.face(end, peer)
        if not steers and any(uavs[uav].connected for uav in right):
            return  # an answer here could come first, and the host would send on both uplinks
        if not steers and face != peer.mac and ends in self._turns:
            return  # the address itself would steer; the turn's question serves as the answer
        frame = arp_frame(
            Arp(False, face, peer.ip, host.ip), host.mac, None if steers else SEEKER_MAC
        )
        self._channels.packet_out(*end, frame)
        if steers and len(host.ports) > 1:  # a turn must not be overtaken by this answer
            self._answers_in_flight[ends] += 1
            self._channels.fence(heard_on, lambda _: self._answered(ends))

    def _answered(self, ends: HostPair) -> None:
        self._answers_in_flight[ends] -= 1
        if not self._answers_in_flight[ends]:
            del self._answers_in_flight[ends]
            if turn := self._turns.get(ends):
                self._ask(ends, turn)
