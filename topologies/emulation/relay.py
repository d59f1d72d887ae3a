"""The control channels: carries OpenFlow between the mesh's namespace and the controller.

On the way it can make each switch slow, add a radio's latency, record, and fail.
"""

import asyncio
import select
import selectors
import socket
import threading
from collections import deque
from collections.abc import Coroutine
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

from topologies.addresses import favour_channel
from topologies.emulation.helper import serve
from topologies.emulation.namespaces import socket_in

FLOW_MOD, BARRIER_REQUEST = 14, 20
COMMAND_AT = 25


@dataclass(frozen=True)
class Delays:
    insert_ms: float = 0.0
    modify_ms: float = 0.0
    delete_ms: float = 0.0
    round_trip_ms: float = 0.0

    def work_s(self, message: bytes) -> float:
        if message[1] != FLOW_MOD:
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

    def __init__(self, writer: asyncio.StreamWriter) -> None:
        self._writer, self._loop = writer, asyncio.get_running_loop()
        self._waiting: deque[tuple[float, bytes]] = deque()
        self._busy_until = 0.0
        self._timer: asyncio.TimerHandle | None = None

    def put(self, message: bytes, latency_s: float, work_s: float) -> None:
        self._busy_until = max(self._busy_until, self._loop.time() + latency_s) + work_s
        self._waiting.append((self._busy_until, message))

    def deliver(self) -> None:
        """Write what is due, and come back for the rest."""
        due, now = b"", self._loop.time()
        while self._waiting and self._waiting[0][0] <= now:
            due += self._waiting.popleft()[1]
        if self._timer:
            self._timer.cancel()
        if not self._writer.is_closing():
            self._writer.write(due)
            if self._waiting:
                self._timer = self._loop.call_at(self._waiting[0][0], self.deliver)


class Relay:
    def __init__(self) -> None:
        self._loop = asyncio.SelectorEventLoop(_PreciseSelector())
        threading.Thread(target=self._loop.run_forever, daemon=True).start()
        self._writers: dict[str, list[asyncio.StreamWriter]] = {}
        self._by_address: dict[str, str] = {}
        self._faults: dict[str, str] = {}
        self._record: list[Sent] | None = None

    def _run(self, coroutine: Coroutine[Any, Any, Any]) -> None:
        asyncio.run_coroutine_threadsafe(coroutine, self._loop).result()

    def start(self, controller: tuple[str, int], delays: tuple[float, ...]) -> None:
        self._controller, self._delays = controller, Delays(*delays)

    def listen(self, switch: str, path: str) -> None:
        self._run(asyncio.start_unix_server(partial(self._carry, switch), path))

    def listen_in_band(self, namespace: str, port: int, switches: dict[str, str]) -> None:
        """At the ground station, for the switches with these addresses. Call again to add some."""
        if not self._by_address:
            listener = socket_in(namespace, socket.AF_INET, socket.SOCK_STREAM)
            favour_channel(listener)
            listener.bind(("", port))
            self._run(asyncio.start_server(self._carry_in_band, sock=listener, backlog=1024))
        self._by_address |= switches

    async def _carry_in_band(
        self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
    ) -> None:
        address = (writer.get_extra_info("peername") or [""])[0]
        writer.get_extra_info("socket").setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        await self._carry(self._by_address.get(address, address), reader, writer)

    def set_fault(self, switch: str, fault: str) -> None:
        """`down` closes the channel, `no-barriers` swallows barriers, and "" mends it."""
        self._faults[switch] = fault
        for writer in self._writers.get(switch, ()) if fault == "down" else ():
            self._loop.call_soon_threadsafe(writer.close)

    def record(self) -> None:
        self._record = []

    def recorded(self) -> list[tuple[float, str, bytes]]:
        return [(*sent,) for sent in list(self._record or ())]

    async def _carry(
        self, switch: str, from_switch: asyncio.StreamReader, to_switch: asyncio.StreamWriter
    ) -> None:
        writers = [to_switch]
        with suppress(OSError):
            if self._faults.get(switch) != "down":
                from_controller, to_controller = await asyncio.open_connection(*self._controller)
                writers = self._writers[switch] = [to_switch, to_controller]
                pumps = [
                    asyncio.ensure_future(self._pump(from_controller, _Lane(to_switch), switch)),
                    asyncio.ensure_future(self._pump(from_switch, _Lane(to_controller), None)),
                ]
                await asyncio.wait(pumps, return_when=asyncio.FIRST_COMPLETED)
        for writer in writers:
            writer.close()

    async def _pump(self, reader: asyncio.StreamReader, lane: _Lane, switch: str | None) -> None:
        latency_s, buffer = self._delays.round_trip_ms / 2000, b""
        with suppress(OSError):
            while data := await reader.read(1 << 16):
                buffer, at = buffer + data, 0
                while len(buffer) - at >= 8:
                    end = at + max(int.from_bytes(buffer[at + 2 : at + 4], "big"), 8)
                    if end > len(buffer):
                        break
                    message, at = buffer[at:end], end
                    if switch is None or self._admits(switch, message):
                        lane.put(message, latency_s, self._delays.work_s(message))
                buffer = buffer[at:]
                lane.deliver()

    def _admits(self, switch: str, message: bytes) -> bool:
        if message[1] == BARRIER_REQUEST and self._faults.get(switch) == "no-barriers":
            return False
        if self._record is not None:
            self._record.append(Sent(self._loop.time(), switch, message))
        return True


if __name__ == "__main__":
    serve(Relay())
