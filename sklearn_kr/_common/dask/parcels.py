"""Large objects that many tasks share, sent to a cluster once.

An object is scattered as a `Parcel`, and the workers pass it on among themselves, so
the client's memory does not grow with their number. A parcel only names the other
shared objects that it contains, and its arrays are never copied into a pickle.
"""

import threading
import weakref
from collections.abc import Iterable
from typing import Any
from uuid import uuid4

import numpy as np

from ..pickles import dumps, loads

# A smaller object travels with each task, which is quicker than a message of its own.
_SMALL_BYTES = 2**14

_opening = threading.RLock()


class Parcel:
    """A pickle, with the memory of its arrays and the names of the parcels inside."""

    def __init__(self, pickled: bytes, buffers: list[Any], inside: list[str]) -> None:
        self.pickled, self.buffers, self.inside = pickled, buffers, inside
        self._opened: list[Any] = []

    def __reduce__(self) -> tuple[Any, ...]:
        return Parcel, (self.pickled, self.buffers, self.inside)

    def __sizeof__(self) -> int:
        return len(self.pickled) + sum(buffer.nbytes for buffer in self.buffers)

    def open(self, others: dict[str, "Parcel"]) -> Any:
        """Return the object, which all the threads of a worker share."""
        with _opening:
            if not self._opened:
                # Kernels need arrays that are writable, and aligned to eight bytes.
                self.buffers = [
                    own
                    if own.flags.writeable and not own.ctypes.data % 8
                    else own.copy()
                    for own in self.buffers
                ]
                inner = {name: others[name].open(others) for name in self.inside}
                self._opened = [loads(self.pickled, inner.__getitem__, self.buffers)]
        return self._opened[0]


class Shipments:
    """The shared objects of one public call, and their copies on one cluster.

    A copy is dropped when its object dies, or at the latest by `close`.
    """

    def __init__(self, client: Any) -> None:
        self._client = client
        self._values: dict[str, weakref.ref[Any]] = {}
        self._names: dict[int, str] = {}  # by the `id` of the object
        # The shared objects inside each one, or None if it is too small to send.
        self._inside: dict[str, list[str] | None] = {}
        # Parcels that were packed to learn their size, kept until they are first sent.
        self._unsent: dict[str, Parcel] = {}
        self._futures: dict[str, Any] = {}

    def share(self, values: Iterable[Any]) -> None:
        """Register objects, each to be sent when a task first uses it.

        The objects must not change afterwards.
        """
        for value in values:
            if (key := id(value)) not in self._names:
                name = self._names[key] = f"sklearn_kr-shared-{uuid4().hex}"
                self._values[name] = weakref.ref(value, lambda _, k=key: self._drop(k))  # type: ignore[misc]

    def _drop(self, key: int) -> None:
        name = self._names.pop(key, "")
        for record in (self._values, self._inside, self._unsent, self._futures):
            record.pop(name, None)

    def close(self) -> None:
        """Drop all copies."""
        for key in list(self._names):
            self._drop(key)

    def value(self, name: str) -> Any:
        """Return the shared object of this name."""
        return self._values[name]()

    def name_of(self, value: Any) -> str | None:
        """Return the name of an object that is shared and large, or else None."""
        if (name := self._names.get(id(value))) is None:
            return None
        if name not in self._inside:
            parcel, self._inside[name] = self.pack(value), None
            if parcel.__sizeof__() > _SMALL_BYTES:
                self._inside[name], self._unsent[name] = parcel.inside, parcel
        return None if self._inside[name] is None else name

    def pack(self, value: Any) -> Parcel:
        """Return a parcel in which other shared objects are only named."""
        import cloudpickle

        inside: dict[str, None] = {}
        buffers: list[Any] = []

        def name_of(part: Any) -> str | None:
            if (name := None if part is value else self.name_of(part)) is not None:
                inside.update(dict.fromkeys([*(self._inside[name] or ()), name]))
            return name

        pickled = dumps(value, name_of, cloudpickle.Pickler, buffers.append)
        arrays = [np.frombuffer(own.raw(), np.uint8) for own in buffers]
        return Parcel(pickled, arrays, list(inside))

    def future(self, name: str) -> Any:
        """Return the cluster's copy of an object, and send it if there is none."""
        if name not in self._futures or self._futures[name].status != "finished":
            parcel = self._unsent.pop(name, None) or self.pack(self.value(name))
            [self._futures[name]] = self._client.scatter([parcel], hash=False)
        return self._futures[name]
