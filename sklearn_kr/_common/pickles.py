"""Pickles that refer to large objects by name, if the reader already has them."""

import io
import pickle
from collections.abc import Callable
from typing import Any


def dumps(
    value: Any,
    name_of: Callable[..., Any],
    base: Any = pickle.Pickler,
    take_buffer: Callable[..., Any] | None = None,
) -> bytes:
    """Pickle `value`, storing a part by name wherever `name_of` gives it one.

    With `take_buffer`, the memory of arrays is handed to it instead of being copied.
    """

    class Pickler(base):
        def persistent_id(self, part: Any) -> Any:
            return name_of(part)

    stream = io.BytesIO()
    Pickler(stream, pickle.HIGHEST_PROTOCOL, buffer_callback=take_buffer).dump(value)
    return stream.getvalue()


def loads(packed: bytes, part_named: Callable[..., Any], buffers: Any = None) -> Any:
    """Undo `dumps`."""

    class Unpickler(pickle.Unpickler):
        def persistent_load(self, name: Any) -> Any:
            return part_named(name)

    return Unpickler(io.BytesIO(packed), buffers=buffers).load()


def pickled_result(
    call: Callable[[], Any], shared: dict[Any, Any], base: Any = pickle.Pickler
) -> bytes:
    """Make a call, and pickle its result with only the key of each `shared` object."""
    keys = {id(part): key for key, part in shared.items()}
    return dumps(call(), lambda part: keys.get(id(part)), base)
