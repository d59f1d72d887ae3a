"""What a draining UAV has passed on, by its port counters."""

from collections.abc import Callable
from typing import NamedTuple

from ryu_apps.core.sensing.first_packets import FirstPackets
from ryu_apps.core.state.clock import Clock
from ryu_apps.core.state.members import Uav
from ryu_apps.core.state.switch_messages import LOCAL, PortCount
from ryu_apps.core.switches.channels import Channels
from ryu_apps.core.switches.ports import read_ports


class Reading(NamedTuple):
    conn: int
    asked_at: float
    answered_at: float
    passed: dict[int, int]  # by port: packets that it sent, or that we took from it to deliver
    own: int  # those that its own computer gave it to forward, such as its control channel's

    def since(self, earlier: "Reading") -> dict[int, int]:
        changes = {port: count - earlier.passed.get(port, 0) for port, count in self.passed.items()}
        are_all_own = sum(map(abs, changes.values())) == self.own - earlier.own
        return {port: change for port, change in changes.items() if change and not are_all_own}


Then = Callable[[Reading | None], None]


class Request:
    """One reading, asked for at once, perhaps before anyone waits for it."""

    def __init__(
        self, clock: Clock, channels: Channels, first_packets: FirstPackets, uav: Uav
    ) -> None:
        self._clock, self._first_packets, self._uav = clock, first_packets, uav
        self._channel, self.asked_at = channels.by_uav.get(uav.id), clock.now
        self._waiting: list[Then] | None = []
        self._reading: Reading | None = None
        read_ports(channels, uav.id, self._on_answer)

    def answer(self, then: Then) -> None:
        if self._waiting is None:
            then(self._reading)
        else:
            self._waiting.append(then)

    def _on_answer(self, counts: dict[int, PortCount] | None) -> None:
        uav, relayed = self._uav, self._first_packets.relayed_from
        if self._channel and counts is not None and uav.ports - {LOCAL} <= counts.keys():
            passed = {
                port: one.sent - one.sent_by_us + relayed[uav.id, port]
                for port, one in counts.items()
                if port != LOCAL
            }
            local = counts.get(LOCAL, PortCount(0, 0))
            own = local.received - local.reported if uav.onboarding else 0
            self._reading = Reading(self._channel.conn, self.asked_at, self._clock.now, passed, own)
        waiting, self._waiting = self._waiting, None
        for then in waiting or ():
            then(self._reading)
