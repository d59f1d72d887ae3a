"""Reading from one switch, with a short cut for the answers on which releases wait.

The framework reads a message in two system calls, parses it into objects and queues it alone. That
is most of the controller's time in a handover.
"""

from collections.abc import Callable
from typing import Any

Take = Callable[[list[bytes]], None]


class Intake:
    """Stands in for the socket. Messages that `wants` go to `take`, and the rest to the framework.

    Both get them in the order in which they came. `on_pass` is called as the framework gets any.
    """

    def __init__(
        self,
        connection: Any,
        wants: Callable[[bytes], bool],
        take: Take,
        on_pass: Callable[[], None] = lambda: None,
    ) -> None:
        self._connection, self._wants, self._take, self._on_pass = connection, wants, take, on_pass
        self._read, self._at, self._passing = b"", 0, b""

    def __getattr__(self, name: str) -> Any:
        return getattr(self._connection, name)

    def recv(self, size: int) -> bytes:
        while not self._passing:
            if not self._sort():
                data = self._connection.recv(1 << 16)
                if not data:
                    return b""
                self._read, self._at = self._read[self._at :] + data, 0
        self._on_pass()
        data, self._passing = self._passing[:size], self._passing[size:]
        return data

    def _sort(self) -> bool:
        """Take whole messages, up to one that is the framework's. False if there is none."""
        taken: list[bytes] = []
        while not self._passing and len(self._read) - self._at >= 8:
            end = self._at + max(int.from_bytes(self._read[self._at + 2 : self._at + 4], "big"), 8)
            if end > len(self._read):
                break
            message, self._at = self._read[self._at : end], end
            if self._wants(message):
                taken.append(message)
            else:
                self._passing = message
        if taken:
            self._take(taken)
        return bool(self._passing)
