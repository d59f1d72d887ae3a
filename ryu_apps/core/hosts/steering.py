"""Steering: making a source host send to another UAV, for one peer at a time.

We ask the host for its address through the new uplink, in the peer's name. A host whose uplinks
form a learning bridge sends to that peer there from then on, and its answer proves that it does.
On a shared port the question also gives the port's address as the peer's, which steers a radio.
"""

from collections import Counter
from dataclasses import dataclass, field

from ryu_apps.core.loop import Future, Task, first
from ryu_apps.core.model import Flow, Host, HostPair, State
from ryu_apps.core.packets import CONTROLLER_MAC, Arp, arp_frame
from ryu_apps.core.switches.channels import Channels, Outcome
from ryu_apps.core.switches.shared_ports import SharedPorts

TRIES = 5
RETRY_S = 0.3
ENTRY_POLL_S = 0.05


@dataclass(eq=False)
class _Attempt:
    uav: str
    began_at: float
    task: Task[None] = field(init=False)
    flows: set[Flow] = field(default_factory=set)
    tries: int = 0
    outcome: Future[Outcome] = field(default_factory=Future)


class Steering:
    """The steering of hosts, and answers to their ARP requests that do not undo it."""

    def __init__(self, state: State, channels: Channels, shared: SharedPorts) -> None:
        self._state = state
        self._channels = channels
        self._shared = shared
        self._attempts: dict[HostPair, _Attempt] = {}
        self._answers_in_flight: Counter[HostPair] = Counter()

    async def steer(self, flow: Flow, hosts: HostPair, uav: str) -> Outcome:
        """Make the first of these hosts send to this UAV what is meant for the second."""
        if flow.multicast:
            return await self._wait_for_entry(flow, uav)
        attempt = self._attempts.get(hosts)
        if attempt and attempt.uav != uav:
            self._end(
                hosts, Outcome("unknown", f"another flow of host {hosts[0]} needs it on {uav}")
            )
        if attempt is None or attempt.uav != uav:
            attempt = self._attempts[hosts] = _Attempt(uav, self._state.now)
            attempt.task = self._state.loop.spawn(self._keep_asking(hosts, attempt))
        attempt.flows.add(flow)
        try:
            if not attempt.tries:
                self._ask(hosts, attempt)
            await first(attempt.outcome, attempt.task)  # the task ends only by an error
        finally:
            if self._attempts.get(hosts) is attempt:
                self._end(hosts, Outcome("unknown", f"steering host {hosts[0]} has failed"))
        return attempt.outcome.result()

    async def _wait_for_entry(self, flow: Flow, uav: str) -> Outcome:
        """Wait for `multicast/stream.py`, for a host sends multicast to all its uplinks."""
        loop = self._state.loop
        settings = self._state.settings
        ends_at = loop.now + settings.patience_s + settings.quiet_s
        while flow.multicast and flow.move and not flow.move.aborted and loop.now < ends_at:
            if flow.multicast.entries == {uav}:
                return Outcome("done")
            await loop.sleep(ENTRY_POLL_S)
        if loop.now < ends_at:
            return Outcome("unsent")
        return Outcome("unknown", f"not all flows of its stream can enter the mesh at {uav}")

    async def _keep_asking(self, hosts: HostPair, attempt: _Attempt) -> None:
        while True:
            await self._state.loop.sleep(RETRY_S)
            await self._channels.barrier(attempt.uav)  # or a slow channel would use up the tries
            self._ask(hosts, attempt)

    def _ask(self, hosts: HostPair, attempt: _Attempt) -> None:
        state = self._state
        uav = attempt.uav
        host, peer = (state.mesh.hosts.get(ip) for ip in hosts)
        # Flows to or from the addresses behind a gateway can only be steered together.
        others = [f for f in state.flows.by_endpoints.get(hosts, ()) if f not in attempt.flows]
        late = [flow for flow in others if flow.working and flow.ingress != {uav}]
        if not host or not peer or uav not in host.ports or attempt.tries == TRIES:
            self._end(hosts, Outcome("unknown", f"host {hosts[0]} does not answer through {uav}"))
        elif late and state.now - attempt.began_at > state.settings.patience_s:
            reason = f"it can only move with flow {late[0].id}, which does not"
            self._end(hosts, Outcome("unknown", reason))
        elif not (late or self._answers_in_flight[hosts]):
            attempt.tries += 1
            iface = (uav, host.ports[uav])
            question = Arp(True, self._shared.next_hop_mac(iface, peer), peer.ip, host.ip)
            self._channels.packet_out(*iface, arp_frame(question, host.mac))

    def _end(self, hosts: HostPair, outcome: Outcome) -> None:
        attempt = self._attempts.pop(hosts)
        attempt.task.cancel()
        attempt.outcome.set(outcome)

    def on_reply(self, hosts: HostPair, uav: str) -> None:
        """Note that a host has answered its peer through this UAV."""
        attempt = self._attempts.get(hosts)
        if attempt and attempt.tries and attempt.uav == uav:
            self._end(hosts, Outcome("done"))

    def answer(self, host: Host, peer: Host, heard_on: str) -> None:
        """Answer an ARP request. In the peer's name that steers too, so it must suit the flows."""
        if heard_on not in host.ports:
            return
        hosts = (host.ip, peer.ip)
        iface = (heard_on, host.ports[heard_on])
        right = self._right_uplinks(host, hosts)
        next_hop_mac = self._shared.next_hop_mac(iface, peer)
        reply = Arp(False, next_hop_mac, peer.ip, host.ip)
        if heard_on in right:
            self._channels.packet_out(*iface, arp_frame(reply, host.mac))
            if len(host.ports) > 1:
                self._state.loop.spawn(self._delay_steering(hosts, heard_on))
        elif any(self._state.mesh.uavs[uav].connected for uav in right):
            return  # an answer here could come first, and the host would send on both uplinks
        elif next_hop_mac == peer.mac or hosts not in self._attempts:  # or the address would steer
            self._channels.packet_out(*iface, arp_frame(reply, host.mac, CONTROLLER_MAC))

    def _right_uplinks(self, host: Host, hosts: HostPair) -> set[str]:
        """Return the UAVs to which the host should send. Its broadcast request reaches them all."""
        if flows := self._state.flows.by_endpoints.get(hosts):
            ingress = {uav for flow in flows for uav in flow.ingress}
            return ingress if len(ingress) == 1 and hosts not in self._attempts else set()
        uavs = self._state.mesh.uavs
        return {uav for uav in host.ports if uavs[uav].state == "active" or len(host.ports) == 1}

    async def _delay_steering(self, hosts: HostPair, uav: str) -> None:
        """Send no question until our answer has left the switch, or the answer could undo it."""
        self._answers_in_flight[hosts] += 1
        await self._channels.barrier(uav)
        self._answers_in_flight[hosts] -= 1
        if not self._answers_in_flight[hosts]:
            del self._answers_in_flight[hosts]
            if attempt := self._attempts.get(hosts):
                self._ask(hosts, attempt)
