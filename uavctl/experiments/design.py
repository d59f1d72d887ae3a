"""The design of an experiment: which runs it has, and in which order."""

import random
from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from typing import Any, NamedTuple

from ryu_apps.planning.plan import Mode
from uavctl.sweep import Point, Sweep


class Run(NamedTuple):
    """One trial. All its fields but the seed are its case."""

    scenario: str
    solver: str
    mode: Mode
    point: Point
    seed: int

    def cells(self, sweep: Sweep) -> Mapping[str, Any]:
        """Return the cells that tell this run's row from all others."""
        case = {"scenario": self.scenario, "solver": self.solver, "mode": self.mode}
        return case | sweep.cells(self.point) | {"seed": self.seed}


def interleaved(
    scenarios: Sequence[str],
    solvers: Sequence[str],
    modes: Sequence[Mode],
    sweep: Sweep,
    seeds: range,
) -> Iterator[Run]:
    """Yield each case once for each seed, so that the machine's drift favours none.

    Every second seed takes the cases in reverse, which cancels a steady drift. Each pair of seeds
    shuffles them anew, so that no case always follows the same one.
    """
    cases = list(product(scenarios, solvers, modes, sweep.points()))
    chance = random.Random(seeds.start)
    for number, seed in enumerate(seeds):
        if number % 2:
            cases.reverse()
        else:
            chance.shuffle(cases)
        yield from (Run(*case, seed) for case in cases)
