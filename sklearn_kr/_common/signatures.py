"""The types with which each kernel is called, so that it can be compiled in advance.

`signatures.json` lists them. The tests fail if they call a kernel with types that are
not listed, and `pytest -m "" --record-signatures` adds those.
"""

import importlib
import json
from importlib.resources import files
from typing import Any

import numba
import numpy as np
from numba import types

_PACKAGE = __name__.partition(".")[0]


def resolve(path: str) -> Any:
    """Return a kernel or a class, given its module and name within the package."""
    module, _, name = path.rpartition(".")
    return getattr(importlib.import_module(f"{_PACKAGE}.{module}"), name)


def spell(kind: Any) -> Any:
    """Return a numba type as JSON: "int64", "float64 2 C", a list, or {class: list}."""
    if isinstance(kind, types.Array) and isinstance(kind.dtype, types.Record):
        fields = ",".join(f"{name}:{own}" for name, own in kind.dtype.members)
        return f"{fields} {kind.ndim} {kind.layout}"
    if isinstance(kind, types.Array):
        return f"{kind.dtype} {kind.ndim} {kind.layout}" + " read-only" * (
            not kind.mutable
        )
    if not isinstance(kind, types.BaseTuple):
        return str(kind)
    members = [spell(member) for member in getattr(kind, "types", ())]
    if (home := getattr(kind, "instance_class", None)) is None:
        return members
    return {f"{home.__module__.partition('.')[2]}.{home.__name__}": members}


def read(spelt: Any) -> Any:
    """Undo `spell`."""
    if isinstance(spelt, list):
        return types.BaseTuple.from_types(list(map(read, spelt)))
    if isinstance(spelt, dict):
        [(path, members)] = spelt.items()
        return types.BaseTuple.from_types(list(map(read, members)), resolve(path))
    if spelt == "none":
        return types.none
    name, *shape = spelt.split()
    fields = [tuple(field.split(":")) for field in name.split(",")]
    scalar = numba.from_dtype(np.dtype(fields if ":" in name else name))
    if not shape:
        return scalar
    return types.Array(scalar, int(shape[0]), shape[1], readonly=len(shape) > 2)


def listed() -> list[Any]:
    """Return each kernel's name with the spelt types of its arguments, as pairs."""
    return json.loads(files(__package__).joinpath("signatures.json").read_text("utf-8"))
