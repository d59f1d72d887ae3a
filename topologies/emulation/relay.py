"""The relay of OpenFlow between the mesh's namespace and the controller.

On the way it can make each switch slow, add a radio's latency, record, and fail.
"""

import asyncio
import select
import selectors
import socket
import threading
from collections import deque
from collections.abc import Callable, Coroutine
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, cast

from topologies.addresses import favour_channel
from topologies.emulation.helper import serve
from topologies.emulation.namespaces import socket_in

FLOW_MOD = 14
BARRIER_REQUEST = 20
BARRIER_REPLY = 21
KIND_AT = 15  # the cookie's last byte
COMMAND_AT = 25
FLOW_RULE = 1
# Open vSwitch gets a FlowMod so long before its time is up, so that its own work is part of that.
OWN_WORK_S = 0.002


@dataclass(frozen=True)
class Delays:
    insert_ms: float = 0.0
    modify_ms: float = 0.0
    delete_ms: float = 0.0
    round_trip_ms: float = 0.0

    def work_s(self, message: bytes) -> float:
        """Return the time that a slow switch takes for this message.

        Only the rules of flows take any, so that the times are those of the paper's model.
        """
        if message[1] != FLOW_MOD or message[KIND_AT] != FLOW_RULE:
            return 0.0
        command = message[COMMAND_AT]
        return (
            self.delete_ms if command > 2 else self.modify_ms if command else self.insert_ms
        ) / 1000


class Sent(NamedTuple):
    time: float
    switch: str
    message: bytes


class _PreciseSelector(selectors.DefaultSelector):
    """epoll rounds every wait up to a millisecond, which is a fifth of an insert."""

    def select(self, timeout: float | None = None) -> list[tuple[selectors.SelectorKey, int]]:
        select.select([self.fileno()], [], [], timeout)
        return super().select(0)


class _Lane:
    """One direction of one channel. Messages leave in order, each at its time."""

    def __init__(self, delays: Delays, admits: Callable[[bytes], bool]) -> None:
        self._delays = delays
        self._admits = admits
        self._loop = asyncio.get_running_loop()
        self.outlet: asyncio.Transport | None = None
        self._unread = b""
        self._waiting: deque[tuple[float, bytes]] = deque()
        self._busy_until = 0.0
        self._timer: asyncio.TimerHandle | None = None
        self.barriers_end_at: dict[bytes, float] = {}  # by xid; shared by both directions

    def take(self, data: bytes) -> None:
        data = self._unread + data
        at = 0
        while len(data) - at >= 8:
            end = at + max(int.from_bytes(data[at + 2 : at + 4], "big"), 8)
            if end > len(data):
                break
            message = data[at:end]
            at = end
            if self._admits(message):
                self._waiting.append((self._time_for(message), message))
        self._unread = data[at:]
        self.deliver()

    def _time_for(self, message: bytes) -> float:
        """Return when to pass a message on. A barrier is answered only once the work is over."""
        kind = message[1]
        xid = message[4:8]
        sent_at = self._loop.time()
        if kind == BARRIER_REPLY:
            sent_at = max(sent_at, self.barriers_end_at.pop(xid, sent_at))
        arrival = sent_at + self._delays.round_trip_ms / 2000
        self._busy_until = max(self._busy_until, arrival) + self._delays.work_s(message)
        if kind == BARRIER_REQUEST:
            self.barriers_end_at[xid] = self._busy_until
        return max(arrival, self._busy_until - OWN_WORK_S)

    def deliver(self) -> None:
        """Write what is due, and come back for the rest."""
        if self.outlet is None or self.outlet.is_closing():
            return
        due = b""
        now = self._loop.time()
        while self._waiting and self._waiting[0][0] <= now:
            due += self._waiting.popleft()[1]
        if self._timer:
            self._timer.cancel()
        self.outlet.write(due)
        if self._waiting:
            self._timer = self._loop.call_at(self._waiting[0][0], self.deliver)


class _End(asyncio.BufferedProtocol):
    """A channel's socket. A stream would wake a task for each read, on cores that switches need."""

    _buffer = memoryview(bytearray(1 << 16))  # shared, for each read is copied at once

    def __init__(self, on_open: Callable[["_End"], None]) -> None:
        self._on_open = on_open
        self.lane: _Lane  # for what it reads; set by `on_open`
        self.other: _End | None = None

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)
        self._on_open(self)

    def get_buffer(self, sizehint: int) -> memoryview:
        return self._buffer

    def buffer_updated(self, nbytes: int) -> None:
        self.lane.take(bytes(self._buffer[:nbytes]))

    def connection_lost(self, exc: Exception | None) -> None:
        if self.other:
            self.other.transport.close()


class Relay:
    def __init__(self) -> None:
        self._loop = asyncio.SelectorEventLoop(_PreciseSelector())
        threading.Thread(target=self._loop.run_forever, daemon=True).start()
        self._ends: dict[str, _End] = {}
        self._dialling: set[asyncio.Task[None]] = set()  # the loop holds tasks only weakly
        self._by_address: dict[str, str] = {}
        self._faults: dict[str, str] = {}
        self._record: list[Sent] | None = None

    def _run(self, coroutine: Coroutine[Any, Any, Any]) -> None:
        asyncio.run_coroutine_threadsafe(coroutine, self._loop).result()

    def start(self, controller: tuple[str, int], delays: tuple[float, ...]) -> None:
        """Set the controller's address, and the delays."""
        self._controller = controller
        self._delays = Delays(*delays)

    def listen(self, switch: str, path: str) -> None:
        """Accept a switch's control channel on this socket file."""
        self._run(self._loop.create_unix_server(partial(_End, partial(self._carry, switch)), path))

    def listen_in_band(self, namespace: str, port: int, switches: dict[str, str]) -> None:
        """Accept channels from these addresses at the ground station. Call it again for more."""
        if not self._by_address:
            listener = socket_in(namespace, socket.AF_INET, socket.SOCK_STREAM)
            favour_channel(listener)
            listener.bind(("", port))
            accept = partial(_End, self._carry_in_band)
            self._run(self._loop.create_server(accept, sock=listener, backlog=1024))
        self._by_address |= switches

    def _carry_in_band(self, end: _End) -> None:
        address = (end.transport.get_extra_info("peername") or [""])[0]
        end.transport.get_extra_info("socket").setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._carry(self._by_address.get(address, address), end)

    def set_fault(self, switch: str, fault: str) -> None:
        """Set a fault. `down` closes the channel, and `no-barriers` swallows barriers.

        An empty fault mends the channel.
        """
        self._faults[switch] = fault
        if fault == "down" and (end := self._ends.get(switch)):
            self._loop.call_soon_threadsafe(end.transport.close)

    def record(self) -> None:
        """Begin to record what the controller sends."""
        self._record = []

    def recorded(self) -> list[tuple[float, str, bytes]]:
        """Return the time, switch and bytes of each message that was recorded."""
        return [(*sent,) for sent in list(self._record or ())]

    def _carry(self, switch: str, end: _End) -> None:
        end.lane = _Lane(self._delays, lambda _: True)
        if self._faults.get(switch) == "down":
            end.transport.close()
        else:
            self._ends[switch] = end
            task = self._loop.create_task(self._dial_controller(switch, end))
            self._dialling.add(task)
            task.add_done_callback(self._dialling.discard)

    async def _dial_controller(self, switch: str, near: _End) -> None:
        def join(far: _End) -> None:
            far.lane = _Lane(self._delays, partial(self._admits, switch))
            near.other = far
            far.other = near
            far.lane.barriers_end_at = near.lane.barriers_end_at
            near.lane.outlet = far.transport
            far.lane.outlet = near.transport
            near.lane.deliver()
            if near.transport.is_closing():
                far.transport.close()

        try:
            await self._loop.create_connection(partial(_End, join), *self._controller)
        except OSError:
            near.transport.close()

    def _admits(self, switch: str, message: bytes) -> bool:
        if message[1] == BARRIER_REQUEST and self._faults.get(switch) == "no-barriers":
            return False
        if self._record is not None:
            self._record.append(Sent(self._loop.time(), switch, message))
        return True


if __name__ == "__main__":
    serve(Relay())
