"""What the runs of one replicate have in common, so that it is worked out once."""

from collections.abc import Callable
from typing import Any, TypeVar

T = TypeVar("T")


class Shared:
    """It holds the last thing of each name. No result depends on whether it is found here."""

    def __init__(self) -> None:
        self._held: dict[str, tuple[Any, Any]] = {}
        #: The years that have been lived, as a `Past`; and whether a run is to come that could use more.
        self.past: Any = None
        self.wanted = False

    def get(self, name: str, causes: Any, make: Callable[[], T]) -> T:
        """`causes` is everything that `make` depends on."""
        if name not in self._held or self._held[name][0] != causes:
            self._held.pop(name, None)  # first, so that memory never holds two
            self._held[name] = causes, make()
        return self._held[name][1]
