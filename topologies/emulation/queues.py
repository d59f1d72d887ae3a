"""When a frame leaves the queue of an emulated link, by that queue's discipline.

The time is fixed when the frame arrives, so a frame that overtakes others does not delay them.
"""

from collections import defaultdict, deque
from collections.abc import Hashable

from topologies.frames import untagged
from topologies.scenario import Conditions

_IPV4 = b"\x08\x00"
_NOT_IP = 8  # above every IP precedence


def class_of(frame: bytes, conditions: Conditions) -> Hashable:
    """Return what is equal for the frames that this link keeps in order."""
    frame = untagged(frame)
    is_ip = frame[12:14] == _IPV4 and len(frame) >= 38
    if conditions.queueing == "priority":
        return frame[15] >> 5 if is_ip else _NOT_IP
    if conditions.queueing == "fair":
        return frame[23:24] + frame[26:38] if is_ip else frame[12:14]  # protocol, addresses, ports
    return None


class Queue:
    """The queue of one direction of a link."""

    def __init__(self) -> None:
        self._leaving: defaultdict[Hashable, deque[float]] = defaultdict(deque)  # times, by class

    def admit(self, frame: bytes, conditions: Conditions, now: float) -> float | None:
        """Return when the frame will have been sent, or None if its class has no room for it."""
        if not conditions.rate_mbit_s:
            return now
        for name, times in list(self._leaving.items()):
            while times and times[0] <= now:
                times.popleft()
            if not times:
                del self._leaving[name]
        name = class_of(frame, conditions)
        own = self._leaving[name]
        if len(own) >= conditions.queue_packets:
            return None
        start = own[-1] if own else now
        sending_s = len(frame) * 8e-6 / conditions.rate_mbit_s
        if conditions.queueing == "fair":  # the classes that have frames share the rate
            sending_s *= len(self._leaving)
        elif isinstance(name, int):
            above = (
                times for one, times in self._leaving.items() if isinstance(one, int) and one > name
            )
            start = max([start, *(times[-1] for times in above)])
        own.append(start + sending_s)
        return own[-1]
