"""The design of an experiment says which runs it has, and in which order."""

import random
from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

from ryu_apps.planning.plan import Mode


class Run(NamedTuple):
    """A run is one trial. Its first three fields are its case."""

    scenario: str
    solver: str
    mode: Mode
    seed: int


def interleaved(
    scenarios: Sequence[str], solvers: Sequence[str], modes: Sequence[Mode], seeds: range
) -> Iterator[Run]:
    """Yield each case once for each seed, so that the machine's drift favours none.

    Every second seed takes the cases in reverse, which cancels a steady drift. Each pair of seeds
    shuffles them anew, so that no case always follows the same one.
    """
    cases, chance = list(product(scenarios, solvers, modes)), random.Random(seeds.start)
    for number, seed in enumerate(seeds):
        if number % 2:
            cases.reverse()
        else:
            chance.shuffle(cases)
        yield from (Run(*case, seed) for case in cases)
