"""Types that let only `model/` change the model, so that no change goes unsaved or unnoticed.

mypy runs twice. In the first run the types are ordinary containers and dataclasses. The second
run sets READ_ONLY, which makes them read-only, and reports every write outside that folder.
"""

from dataclasses import dataclass, field
from typing import TypeVar

from typing_extensions import dataclass_transform

__all__ = ["OwnedDict", "OwnedList", "OwnedSet", "owned"]

T = TypeVar("T")
READ_ONLY = False

if READ_ONLY:
    from collections.abc import Mapping as OwnedDict
    from collections.abc import Sequence as OwnedList
    from collections.abc import Set as OwnedSet

    @dataclass_transform(frozen_default=True, field_specifiers=(field,))
    def owned(cls: type[T]) -> type[T]:
        """Make a class look like a frozen dataclass to mypy."""
        return cls

else:
    from builtins import dict as OwnedDict
    from builtins import list as OwnedList
    from builtins import set as OwnedSet

    @dataclass_transform(field_specifiers=(field,))
    def owned(cls: type[T]) -> type[T]:
        """Make a class a dataclass whose instances are compared by identity."""
        return dataclass(eq=False, slots=True)(cls)
