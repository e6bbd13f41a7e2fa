"""A task's result that comes back from another process without the support.

A centre of histograms refers to all their bins, and so may a solver's state. The caller
has those already.
"""

import io
import pickle
from typing import Any, Generic, TypeVar

from .._geometry.space import Space
from .._measures.packed import Measures

_Value = TypeVar("_Value")


def _ground(space: Space, samples: Measures) -> list[Any]:
    return [space, samples.locations] if samples.shared else [space]


class Reply(Generic[_Value]):
    """A value whose pickle only names the space and the bins of these samples."""

    def __init__(self, value: _Value, space: Space, samples: Measures) -> None:
        self._value, self._ground, self._packed = value, _ground(space, samples), b""

    def __getstate__(self) -> dict[str, bytes]:
        if self._packed:
            return {"_packed": self._packed}
        numbers = {id(part): k for k, part in enumerate(self._ground)}

        class Pickler(pickle.Pickler):
            def persistent_id(self, part: Any) -> int | None:
                return numbers.get(id(part))

        stream = io.BytesIO()
        Pickler(stream, pickle.HIGHEST_PROTOCOL).dump(self._value)
        return {"_packed": stream.getvalue()}

    def value(self, space: Space, samples: Measures) -> _Value:
        """Return the value, with the caller's own space and bins in it."""
        if not self._packed:
            return self._value

        class Unpickler(pickle.Unpickler):
            def persistent_load(self, number: int) -> Any:
                return _ground(space, samples)[number]

        value: _Value = Unpickler(io.BytesIO(self._packed)).load()
        return value
