"""The conditions of the mesh's links, as seen from outside its namespaces."""

import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack, closing

from topologies.emulation.helper import Helper
from topologies.emulation.machine import favour
from topologies.emulation.sandbox import Wire
from topologies.emulation.shaper import Way, side_track, turn_aside
from topologies.scenario import Conditions

LONGEST_FLIGHT_S = 120


class LinkConditions:
    """Its process starts with the first link that needs it. Nodes have the sandbox's names."""

    def __init__(self, sandbox: Helper, namespace_of: Callable[[str], str]) -> None:
        self._sandbox, self._namespace_of = sandbox, namespace_of
        self._shaper: Helper | None = None
        self._stack = ExitStack()
        self._interfaces: dict[Way, str] = {}
        self.now: dict[Way, Conditions] = {}

    def close(self) -> None:
        self._stack.close()

    def change(self, wanted: Mapping[Way, Conditions], wires: list[Wire]) -> None:
        if not wanted:
            return
        if self._shaper is None:
            self._shaper = self._stack.enter_context(closing(Helper("topologies.emulation.shaper")))
            favour(self._shaper.process.pid)
        ports = {way: port for a, p, b, q in wires for way, port in (((a, b), p), ((b, a), q))}
        new = {way: f"{way[0]}-eth{ports[way]}" for way in wanted if way not in self._interfaces}
        self._run({way: turn_aside(interface)[0] for way, interface in new.items()})
        for way, conditions in wanted.items():
            if way in new:
                self._shaper.call("open", way, self._namespace_of(way[0]), new[way])
            self._shaper.call("set_conditions", way, conditions)
        self._run({way: turn_aside(interface)[1] for way, interface in new.items()})
        self._interfaces |= new
        self.now |= wanted

    def _run(self, commands: Mapping[Way, list[str]]) -> None:
        scripts: dict[str, list[str]] = {}
        for (node, _), lines in commands.items():
            scripts.setdefault(node, []).extend(lines)
        self._sandbox.call("shell", scripts)

    def remove(self, node: str) -> None:
        gone = {way: self._interfaces.pop(way) for way in list(self._interfaces) if node in way}
        for way in gone if self._shaper else ():
            del self.now[way]
            self._call("close", way)
        self._run({way: [f"ip link del {side_track(name)}"] for way, name in gone.items()})

    def _call(self, method: str, *arguments: object) -> object:
        return self._shaper.call(method, *arguments) if self._shaper else None

    def set_power(self, node: str, is_on: bool) -> None:
        self._call("set_power", node, is_on)

    def wait_until_empty(self) -> None:
        """Twice in a row, for a packet may be between two links."""
        deadline, empty = time.monotonic() + LONGEST_FLIGHT_S, 0
        while self._shaper and empty < 2 and time.monotonic() < deadline:
            time.sleep(0.05)
            empty = 0 if self._call("holds_test_packets") else empty + 1

    def take_dropped(self) -> set[tuple[int, int]]:
        dropped: set[tuple[int, int]] = self._shaper.call("take_dropped") if self._shaper else set()
        return dropped
