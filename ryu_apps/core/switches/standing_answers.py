"""ARP answers that the switches give by themselves, so that flows outlast a dead controller.

They steer no host: one that has several uplinks only has what it believes confirmed.
"""

from collections.abc import Iterable, Iterator

from ryu_apps.core.state.members import Host, Uav
from ryu_apps.core.state.switch_messages import SetAnswer, Sharing, StandingAnswer
from ryu_apps.core.state.world import World
from ryu_apps.core.switches.channels import Channels

PERIOD_S = 0.1
ANSWERS_A_PERIOD = 400  # looked at
CHANGES_A_PERIOD = 100


class StandingAnswers:
    def __init__(self, world: World, channels: Channels) -> None:
        self._world, self._mesh, self._channels = world, world.mesh, channels
        self._in_place: dict[str, set[StandingAnswer]] = {}
        self._due: dict[str, None] = {}
        self._versions = (-1, -1)
        world.clock.every(PERIOD_S, self._keep_up)

    def found(self, uav: Uav, answers: Iterable[StandingAnswer]) -> None:
        """In its table."""
        self._in_place[uav.id], self._due[uav.id] = set(answers), None

    def _keep_up(self) -> None:
        world = self._world
        if world.recovery.is_on or any(one.state == "running" for one in world.ledger.open):
            return
        versions = (self._mesh.version, world.flows.ends_version)
        if not self._due and versions != self._versions:
            self._versions, self._due = versions, dict.fromkeys(self._channels.by_uav)
        looked = changed = 0
        most = CHANGES_A_PERIOD if not self._mesh.in_band else not self._channels.is_congested
        while self._due and looked < ANSWERS_A_PERIOD and changed < most:
            name = self._due.popitem()[0]
            channel = self._channels.by_uav.get(name)
            if channel and channel.uav.ready and channel.uav.state != "released":
                hosts = self._mesh.hosts_on[name].values()
                wanted = {answer for host in hosts for answer in self._for(channel.uav, host)}
                there, self._in_place[name] = self._in_place.get(name, set()), wanted
                # Removals first: two answers may differ in nothing that a rule matches.
                for answer in [*sorted(there - wanted), *sorted(wanted - there)]:
                    world.outbox.send(SetAnswer(channel.conn, answer, answer in wanted))
                looked, changed = looked + 1 + len(wanted), changed + len(there ^ wanted)

    def _for(self, uav: Uav, host: Host) -> Iterator[StandingAnswer]:
        mesh, port = self._mesh, host.ports[uav.id]
        for flow in self._world.flows.by_host.get(host.ip, ()) if host.answers_arp else ():
            peer = mesh.hosts.get(flow.ends[1]) if flow.ends and flow.ends[0] == host.ip else None
            if peer:
                is_beside = peer.ports.get(uav.id) == port  # it may well answer by itself
                faces_port = is_beside or uav.sharing.get(port) is Sharing.FILTERED
                face = uav.macs.get(port, peer.mac) if faces_port else peer.mac
                only_confirms = is_beside or len(host.ports) > 1
                yield StandingAnswer(port, host.ip, host.mac, peer.ip, face, only_confirms)
