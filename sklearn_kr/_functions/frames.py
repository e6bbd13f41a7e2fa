"""Point clouds from a long table."""

import unicodedata
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from .._common.messages import brief
from .._measures.labels import plain_labels, spelling
from .._measures.measure import Measure
from .._measures.numbers import as_floats, check_finite, check_masses
from .._measures.tables import column_names
from .._validation.headers import find_total

_MISREAD = " If its file was misread, pass sep=, or skiprows= after a title."


def _listed(names: Any) -> list[Any]:
    return [names] if isinstance(names, str) or not np.iterable(names) else list(names)


def _values(column: Any) -> list[Any]:
    return (
        column.to_pylist() if hasattr(type(column), "to_pylist") else column.to_list()
    )


def _keys(frame: Any, name: Any) -> list[Any]:
    """Return the keys in one column, with the same text in the same Unicode form."""
    column, keys = frame[name], _values(frame[name])
    if hasattr(column, "isna"):
        is_missing = column.isna().to_numpy()
    else:
        is_missing = np.array([key is None or key != key for key in keys], dtype=bool)
    if is_missing.any():
        raise ValueError(
            f"Column {name!r} has missing values, first in row {is_missing.argmax()}"
            ", so some rows belong to no sample. Fill them in or drop those rows."
        )
    first_forms: dict[Any, Any] = {}
    alike: dict[str, Any] = {}
    same = {}
    for key in dict.fromkeys(keys):
        is_text = isinstance(key, str)
        form = unicodedata.normalize("NFC", key) if is_text else key
        same[key] = first_forms.setdefault(form, key)
        look = (
            " ".join(form.replace("\ufeff", "").split()) if is_text else spelling(key)
        )
        if (twin := alike.setdefault(look, same[key])) != same[key]:
            raise ValueError(
                f"Column {name!r} has the keys {brief(twin)} and {brief(key)}, which "
                "look alike. If they are two samples, rename one. If they are one: "
                f"`frame[{name!r}] = [' '.join(str(key).replace('\\ufeff', '').split())"
                f" for key in frame[{name!r}]]`."
            )
    return [same[key] for key in keys]


def _group_rows(frame: Any, by: list[Any]) -> dict[tuple[Any, ...], list[int]]:
    """Map each key to its rows, in order of first appearance."""
    groups: dict[tuple[Any, ...], list[int]] = {}
    for row, key in enumerate(zip(*(_keys(frame, name) for name in by), strict=True)):
        groups.setdefault(key, []).append(row)
    return groups


def _refuse_total(name: Any, keys: list[Any], masses: list[float]) -> None:
    """Refuse a key in one column whose samples add up all the others."""
    sums: dict[Any, float] = {}
    for key, mass in zip(keys, masses, strict=True):
        sums[key] = sums.get(key, 0.0) + mass
    if total := find_total(np.array(list(sums.values())), lambda: list(sums)):
        raise ValueError(
            f"The key {brief(total)} in column {name!r} is the sum of the others, and "
            f"no sample. Drop it: `frame = frame[frame[{name!r}] != {total!r}]`."
        )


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
    if type(frame).__module__.startswith("dask."):
        frame = frame.compute()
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
                + _MISREAD
                * (name not in columns)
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
    for k, name in enumerate(key_names):
        _refuse_total(name, [key[k] for key in groups], [own.mass for own in measures])
    return measures, [key if len(key) > 1 else key[0] for key in groups]
