"""The conditions of the mesh's cables and air, set from outside its namespaces."""

import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from topologies.emulation.carrier import Way
from topologies.emulation.helper import Helper
from topologies.emulation.machine import favour
from topologies.emulation.sandbox import Wire
from topologies.emulation.shaper import side_track, turn_aside
from topologies.physics import Radio
from topologies.scenario import Conditions

LONGEST_FLIGHT_S = 120


class LinkConditions:
    """The processes that shape links, by the sandbox's names. Each starts when first needed."""

    def __init__(self, sandbox: Helper, namespace_of: Callable[[str], str]) -> None:
        self._sandbox = sandbox
        self._namespace_of = namespace_of
        self._shaper: Helper | None = None
        self._air: Helper | None = None
        self._radios: set[str] = set()
        self.margins_db: dict[Way, float] = {}  # of the pairs of radios that hear each other
        self._stack = ExitStack()
        self._interfaces: dict[Way, str] = {}
        self.now: dict[Way, Conditions] = {}

    def close(self) -> None:
        """End the helper processes."""
        self._stack.close()

    def _start(self, module: str) -> Helper:
        helper = self._stack.enter_context(closing(Helper(f"topologies.emulation.{module}")))
        favour(helper.process.pid)
        return helper

    def change(self, wanted: Mapping[Way, Conditions], wires: list[Wire]) -> None:
        """Set the conditions of these directions of links."""
        self.now |= wanted
        for way in wanted:
            if self._air and self._radios.issuperset(way):
                self._air.call("set_conditions", way, wanted[way])
        wanted = {way: one for way, one in wanted.items() if not self._radios.issuperset(way)}
        if not wanted:
            return
        self._shaper = self._shaper or self._start("shaper")
        ports = {way: port for a, p, b, q in wires for way, port in (((a, b), p), ((b, a), q))}
        new = {way: f"{way[0]}-eth{ports[way]}" for way in wanted if way not in self._interfaces}
        self._run({way: turn_aside(interface)[0] for way, interface in new.items()})
        for way, conditions in wanted.items():
            if way in new:
                self._shaper.call("open", way, self._namespace_of(way[0]), new[way])
            self._shaper.call("set_conditions", way, conditions)
        self._run({way: turn_aside(interface)[1] for way, interface in new.items()})
        self._interfaces |= new

    def _run(self, commands: Mapping[Way, list[str]]) -> None:
        scripts: dict[str, list[str]] = {}
        for (node, _), lines in commands.items():
            scripts.setdefault(node, []).extend(lines)
        self._sandbox.call("shell", scripts)

    def remove(self, node: str) -> None:
        """Forget the links of a node."""
        gone = {way: self._interfaces.pop(way) for way in list(self._interfaces) if node in way}
        for way in gone:
            if self._shaper:
                self._shaper.call("close", way)
        self.now = {way: one for way, one in self.now.items() if node not in way}
        self.set_margins({way: one for way, one in self.margins_db.items() if node not in way})
        self._run({way: [f"ip link del {side_track(name)}"] for way, name in gone.items()})

    def _call(self, method: str, *arguments: object) -> list[Any]:
        return [one.call(method, *arguments) for one in (self._shaper, self._air) if one]

    def set_power(self, node: str, is_on: bool) -> None:
        """Switch a node on or off."""
        self._call("set_power", node, is_on)

    def wait_until_empty(self) -> None:
        """Wait until the links are twice empty, for a packet may be between two."""
        deadline = time.monotonic() + LONGEST_FLIGHT_S
        empty = 0
        while (self._shaper or self._air) and empty < 2 and time.monotonic() < deadline:
            time.sleep(0.05)
            empty = 0 if any(self._call("holds_test_packets")) else empty + 1

    def take_dropped(self) -> set[tuple[int, int]]:
        """Return and forget the test packets that the links have dropped."""
        return set().union(*self._call("take_dropped"))

    # The air

    def start_air(self, radio: Radio, simulator: Path | None) -> None:
        """Start the air: on this program of ns-3, or else on our own model."""
        self._air = self._start("ns3.air" if simulator else "air")
        self._air.call("set_promiscuous", radio.promiscuous)
        if simulator:
            self._air.call("start", simulator, str(radio.rate_control))

    def take_late_percent(self) -> float:
        """Return and reset the share of the simulator's steps that came late."""
        assert self._air
        return float(self._air.call("take_late_percent"))

    def add_radios(self, names: list[str]) -> None:
        """Put the radios of these switches on the air."""
        assert self._air
        macs = {name: (0x06 << 40 | int(name[1:])).to_bytes(6, "big") for name in names}
        self._sandbox.call("add_radios", {name: mac.hex(":") for name, mac in macs.items()})
        for name, mac in macs.items():
            self._air.call("open", name, self._namespace_of(name), mac)
        self._radios.update(names)

    def set_margins(self, margins_db: dict[Way, float]) -> None:
        """Set how well each pair of radios hear each other."""
        self.margins_db = margins_db
        if self._air:
            self._air.call("set_margins", margins_db)

    def take_overhead_s(self) -> dict[str, float]:
        """Return and reset the airtime of all but test packets, by radio."""
        return dict(self._air.call("take_overhead_s")) if self._air else {}
