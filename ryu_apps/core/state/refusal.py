"""The one way in which the core says no."""

from collections.abc import Sequence


class Refusal(Exception):
    """A request that changes nothing. `status` is its HTTP status."""

    def __init__(self, status: int, detail: str, stranded: Sequence[str] = ()) -> None:
        super().__init__(detail)
        self.status, self.stranded = status, stranded
