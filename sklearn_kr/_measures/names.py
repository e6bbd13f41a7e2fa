"""Finding labels among the names of a support's bins, or of a tree's nodes."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

from .labels import Labels, spelling

#: The results of `find` for a label that is no name, and for one that names two places.
ABSENT, AMBIGUOUS = -1, -2


class NameIndex:
    """Names, searched as they are written and failing that by their `spelling`.

    `places` tells where each name lies. A repeated name is ambiguous only if it lies in
    different places.
    """

    def __init__(self, names: Labels, places: Any = None) -> None:
        self.names = names
        self._places = range(len(names)) if places is None else places

    def _positions(self, keys: Iterable[Any]) -> dict[Any, int]:
        positions: dict[Any, int] = {}
        for position, key in enumerate(keys):
            first = positions.setdefault(key, position)
            if first != position and (
                first == AMBIGUOUS or self._places[first] != self._places[position]
            ):
                positions[key] = AMBIGUOUS
        positions.pop("", None)
        return positions

    @cached_property
    def _as_written(self) -> dict[Any, int]:
        return self._positions(map(str, self.names))

    @cached_property
    def _by_spelling(self) -> dict[Any, int]:
        return self._positions(map(spelling, self.names))

    def has_as_written(self, label: Any) -> bool:
        """Tell whether `label` is a name, letter for letter."""
        return str(label) in self._as_written

    def find(self, label: Any) -> int:
        """Return the position of the name that `label` means, ABSENT or AMBIGUOUS."""
        position = self._as_written.get(str(label))
        if position is None:
            return self._by_spelling.get(spelling(label), ABSENT)
        return position
