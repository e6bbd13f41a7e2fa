"""A Dask worker's copy of a constant. Importing this module imports Dask."""

import threading
from typing import Any

from distributed import WorkerPlugin

from .constants import unpack

_unpacking = threading.RLock()


class WorkerCopy(WorkerPlugin):
    """Stays packed until a task needs it, by when the constants inside have arrived."""

    def __init__(self, packed: bytes) -> None:
        self._packed: bytes | None = packed
        self._value: Any = None

    def value(self) -> Any:
        """Return the object, which all of the worker's threads share."""
        with _unpacking:
            if self._packed is not None:
                self._value, self._packed = unpack(self._packed), None
        return self._value
