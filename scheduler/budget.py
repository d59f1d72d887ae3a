"""How long a solver may think."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from time import perf_counter


@dataclass(frozen=True)
class Budget:
    started: float
    deadline: float
    hover_power_w: float = 0.0  # burnt while the solver thinks; 0 offline
    seed: int = 0

    def remaining_s(self) -> float:
        """Return the seconds that are left."""
        return self.deadline - perf_counter()

    def rounds(self, count: int, size: Callable[[], int]) -> Iterator[int]:
        """Count rounds, and stop where one of `size` would not fit at the last pace."""
        began = perf_counter()
        last_size = size()
        for number in range(count):
            pace_s = (perf_counter() - began) / last_size
            began = perf_counter()
            last_size = size()
            if self.remaining_s() <= pace_s * last_size:
                return
            yield number

    def share(self, fraction: float) -> "Budget":
        """Return a budget that ends after this fraction of the time that is left."""
        return replace(self, deadline=perf_counter() + fraction * self.remaining_s())

    def worth(self, saving_j: float) -> "Budget":
        """Return a budget that ends once hovering has burnt what the search could save."""
        if not self.hover_power_w:
            return self
        break_even = self.started + saving_j / self.hover_power_w
        return replace(self, deadline=min(self.deadline, break_even))
