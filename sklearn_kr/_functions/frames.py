"""Point clouds from a long table."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from .._common.messages import brief
from .._measures.labels import column_names, plain_labels
from .._measures.measure import Measure
from .._measures.numbers import as_floats, check_finite, check_masses


def _listed(names: Any) -> list[Any]:
    return [names] if isinstance(names, str) or not np.iterable(names) else list(names)


def _values(column: Any) -> list[Any]:
    return (
        column.to_pylist() if hasattr(type(column), "to_pylist") else column.to_list()
    )


def _group_rows(frame: Any, by: list[Any]) -> dict[tuple[Any, ...], list[int]]:
    """Map each key to its rows, in order of first appearance."""
    for name in by:
        column = frame[name]
        if hasattr(column, "isna"):
            has_missing = column.isna().any()
        else:
            has_missing = any(key is None or key != key for key in _values(column))
        if has_missing:
            raise ValueError(
                f"Column {name!r} has missing values, so some rows belong to no "
                "sample. Fill them in or drop those rows."
            )
    groups: dict[tuple[Any, ...], list[int]] = {}
    for row, key in enumerate(zip(*(_values(frame[n]) for n in by), strict=True)):
        groups.setdefault(key, []).append(row)
    return groups


def measures_from_frame(
    frame: Any,
    *,
    by: Hashable | Sequence[Hashable],
    coords: Hashable | Sequence[Hashable],
    mass: Hashable | None = None,
) -> tuple[list[Measure], list[Any]]:
    """Turn a table with one row for each point into one measure for each sample.

    Parameters
    ----------
    frame : pandas or polars DataFrame, or Arrow Table
        The long table.
    by : column name or list of column names
        The columns that say which sample a row belongs to.
    coords : column name or list of column names
        The columns that hold the coordinates. The measures keep their names.
    mass : column name, default=None
        The column that holds the masses. By default each row has mass 1.

    Returns
    -------
    measures : list of Measure
        One for each sample, in order of first appearance.
    keys : list
        Each sample's value of `by`; a tuple where `by` names several columns.

    Examples
    --------
    >>> import pandas as pd
    >>> from sklearn_kr import measures_from_frame
    >>> cells = pd.DataFrame({"slide": list("aab"), "x": [0, 1, 5], "y": [2, 2, 3]})
    >>> measures, keys = measures_from_frame(cells, by="slide", coords=["x", "y"])
    >>> keys
    ['a', 'b']
    >>> measures[0]
    Measure(2 points in 2-D, mass=2)
    """
    columns = column_names(frame)
    if columns is None:
        raise TypeError(
            "frame must be a pandas or polars DataFrame, or an Arrow Table; got a "
            f"{type(frame).__name__}."
        )
    key_names, axes = _listed(by), _listed(coords)
    if not key_names or not axes:
        raise ValueError("by and coords must each name at least one column.")
    for name in [*key_names, *axes, *([] if mass is None else [mass])]:
        if columns.count(name) != 1:
            raise ValueError(
                f"The frame has {columns.count(name) or 'no'} columns named {name!r}. "
                f"Name exactly one of its columns: {brief(columns)}."
            )

    def read(name: Any, check: Any) -> Any:
        values = as_floats(frame[name], f"frame[{name!r}]")
        check(values, f"frame[{name!r}]")
        return values

    points = np.column_stack([read(name, check_finite) for name in axes])
    masses = np.ones(len(points)) if mass is None else read(mass, check_masses)
    groups = _group_rows(frame, key_names)
    names = plain_labels(axes)
    measures = [Measure(points[k], masses[k])._named(names) for k in groups.values()]
    return measures, [key if len(key) > 1 else key[0] for key in groups]
