"""Pictures, drawn with matplotlib."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from matplotlib import rc_context
from matplotlib.figure import Figure

COLUMN_INCHES = 3.5  # the width of one column of a paper


@contextmanager
def drawing(path: Path, size: tuple[float, float], dpi: int = 100) -> Iterator[Figure]:
    """Yield a figure, and save it at the end. Only the warning of a missing font is shown."""
    # A name may hold a $, and publishers refuse the default Type 3 fonts.
    style = {"text.parse_math": False, "pdf.fonttype": 42}
    style |= {"font.size": 8, "axes.titlesize": 8, "legend.fontsize": 7}
    with rc_context(style), warnings.catch_warnings(record=True) as caught:  # type: ignore[arg-type,unused-ignore]
        warnings.simplefilter("always")
        yield (figure := Figure(figsize=size, layout="constrained"))
        figure.savefig(path, dpi=dpi)
    texts = (str(one.message).partition("missing from font(s) ")[2] for one in caught)
    if font := next(filter(None, texts), None):
        logging.getLogger(__name__).warning(
            "the font %s lacks characters of some names, which show as boxes; install a font that "
            "has them, such as Noto Sans CJK, and name it as font.family in matplotlibrc",
            font.rstrip("."),
        )
