"""Point clouds from a long table, or from the cells of an AnnData."""

import unicodedata
from collections.abc import Callable, Hashable, Sequence
from operator import itemgetter
from typing import Any

import numpy as np

from .._common.messages import brief
from .._common.types import Floats, Ints
from .._measures.labels import plain_labels, spelling
from .._measures.measure import Measure
from .._measures.numbers import as_floats, check_finite, check_masses
from .._measures.tables import column_names
from .._validation.cells import read_cells
from .._validation.headers import find_total

_MISREAD = " If its file was misread, pass sep=, or skiprows= after a title."


def _listed(names: Any) -> list[Any]:
    return [names] if isinstance(names, str) or not np.iterable(names) else list(names)


def _factorize(column: Any) -> tuple[list[Any], Ints]:
    """Return a column's distinct keys, and each row's number, or -1 if it has none."""
    if hasattr(type(column), "factorize"):
        numbers, distinct = column.factorize()
        return distinct.to_list(), numbers
    is_arrow = hasattr(type(column), "to_pylist")
    values = column.to_pylist() if is_arrow else column.to_list()
    keys = [key for key in dict.fromkeys(values) if key is not None and key == key]
    known = {key: k for k, key in enumerate(keys)}
    return keys, np.array([known.get(key, -1) for key in values], dtype=np.int64)


def _keys(frame: Any, name: Any) -> tuple[list[Any], Ints]:
    """Do as `_factorize`, with one number for the same text in any Unicode form."""
    keys, numbers = _factorize(frame[name])
    is_missing = numbers < 0
    if is_missing.any():
        raise ValueError(
            f"Column {name!r} has missing values, first in row {is_missing.argmax()}"
            ", so some rows belong to no sample. Fill them in or drop those rows."
        )
    first_forms: dict[Any, int] = {}
    alike: dict[str, Any] = {}
    same = np.arange(len(keys))
    for k, own in enumerate(keys):
        is_text = isinstance(own, str)
        form = unicodedata.normalize("NFC", own) if is_text else own
        same[k] = first_forms.setdefault(form, k)
        key = keys[same[k]]
        look = (
            " ".join(form.replace("\ufeff", "").split()) if is_text else spelling(key)
        )
        if (twin := alike.setdefault(look, key)) != key:
            raise ValueError(
                f"Column {name!r} has the keys {brief(twin)} and {brief(key)}, which "
                "look alike. If they are two samples, rename one. If they are one: "
                f"`frame[{name!r}] = [' '.join(str(key).replace('\\ufeff', '').split())"
                f" for key in frame[{name!r}]]`."
            )
    return keys, same[numbers]


def _group_rows(frame: Any, by: list[Any]) -> dict[tuple[Any, ...], Ints]:
    """Map each key to its rows, in order of first appearance."""
    columns = [_keys(frame, name) for name in by]
    table = np.array([numbers for _, numbers in columns])
    order = np.lexsort(table)
    cuts = np.flatnonzero(np.diff(table[:, order]).any(axis=0)) + 1
    groups = sorted(np.split(order, cuts), key=itemgetter(0)) if len(order) else []
    return {
        tuple(keys[numbers[rows[0]]] for keys, numbers in columns): rows
        for rows in groups
    }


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
    frame : pandas or polars DataFrame, Arrow Table or AnnData
        The long table. In an AnnData, each cell is a point, and `by` and `mass` name
        columns of `obs`. It may be dense, sparse or backed.
    by : column name or list of column names
        The columns that say which sample a row belongs to.
    coords : column name or list of column names
        The columns that hold the coordinates. The measures keep their names. For an
        AnnData, it is a key of `obsm` or some variables.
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
    adata = frame if hasattr(type(frame), "obsm") else None
    frame = frame if adata is None else adata.obs
    columns = column_names(frame)
    if columns is None:
        raise TypeError(
            "frame must be a pandas or polars DataFrame, an Arrow Table or an AnnData; "
            f"got a {type(frame).__name__}."
        )
    key_names, axes = _listed(by), _listed(coords)
    if not key_names or not axes:
        raise ValueError("by and coords must each name at least one column.")
    wanted = key_names + axes * (adata is None) + [mass] * (mass is not None)
    for name in wanted:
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

    points_of: Callable[[Ints], Floats]
    if adata is None:
        points = np.column_stack([read(name, check_finite) for name in axes])
        points_of, names = points.__getitem__, plain_labels(axes)
    else:
        points_of, names = read_cells(adata, axes)
    masses = np.ones(len(frame)) if mass is None else read(mass, check_masses)
    groups = _group_rows(frame, key_names)
    measures = [Measure(points_of(k), masses[k])._named(names) for k in groups.values()]
    for k, name in enumerate(key_names):
        _refuse_total(name, [key[k] for key in groups], [own.mass for own in measures])
    return measures, [key if len(key) > 1 else key[0] for key in groups]
