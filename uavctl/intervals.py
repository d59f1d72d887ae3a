"""The 95% confidence interval of a mean."""

import math
import statistics
from collections.abc import Sequence

# Student's t for 1 to 4 degrees of freedom. Beyond them, the series below is right to 0.1%.
_FEW = (12.706, 4.303, 3.182, 2.776)
_SERIES = (1.95996, 2.37227, 2.82250, 2.55585, 1.58953)


def half_width(values: Sequence[float]) -> float | None:
    """Return how far the interval reaches to either side, or None for fewer than two values."""
    freedom = len(values) - 1
    if freedom < 1:
        return None
    by_series = sum(term / freedom**power for power, term in enumerate(_SERIES))
    t = _FEW[freedom - 1] if freedom <= len(_FEW) else by_series
    return t * statistics.stdev(values) / math.sqrt(len(values))
