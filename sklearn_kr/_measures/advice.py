"""Recognising point clouds that were passed in another form, to give the right call."""

import re
from collections.abc import Sized
from itertools import islice
from typing import Any

import numpy as np

from .labels import is_one_sample
from .tables import column_names, ndim_of

# What `Measure.table` and `value_counts` call the masses.
_MASSES = re.compile(r"mass_*|count|proportion")


def cloud_advice(sample: Any, name: str) -> str:
    """Give the line for each reading of `name` as a cloud, or as many like `sample`."""
    if not (is_one_sample(name) or name in ("X", "Y", "init")):
        return ""
    rows = islice(sample, 3) if np.iterable(sample) else ()
    lengths = [len(row) if isinstance(row, Sized) else 0 for row in rows]
    if not any(lengths):
        calls = {"raw observations": "Measure(@)"}
    elif len(lengths) == 2 and lengths[1] == lengths[0] + 1:
        calls = {"counts and edges": "Measure((@[1][:-1] + @[1][1:]) / 2, @[0])"}
    else:
        calls = {"points": "Measure(@)"}
        if set(lengths) == {2}:
            calls["rows of (position, mass)"] = "Measure(*np.transpose(@))"
        if len(lengths) == 2:
            calls["(positions, masses)"] = "Measure(*@)"
    if is_one_sample(name):
        lines = [call.replace("@", name) for call in calls.values()]
    else:
        lines = [
            f"[{call.replace('@', 'x')} for x in {name}]" for call in calls.values()
        ]
    pairs = zip(calls, lines, strict=True)
    return " ".join(f"For {kind}: `{name} = {line}`." for kind, line in pairs)


def refuse_masses_as_points(points: Any) -> None:
    """Refuse a Series or a table without `masses`, if it seems to hold them itself."""
    columns, call = column_names(points) or [], ""
    if len(columns) > 1 and _MASSES.fullmatch(str(columns[-1])):
        call = f"Measure(points[list(points.columns)[:-1]], points[{columns[-1]!r}])"
    elif ndim_of(points) == 1 and hasattr(type(points), "iat"):
        index = points.index
        is_grouped = points.name is None and index.name and index.dtype.kind in "iu"
        is_counted = points.name in ("count", "proportion")
        if is_counted or is_grouped or index.dtype.kind == "f":
            call = "Measure(points.index.to_frame(), points)"
    if call:
        raise ValueError(
            f"points seems to hold the masses too. If so, call `{call}`. If all its "
            "values are coordinates, call `Measure(points, np.ones(len(points)))`."
        )
