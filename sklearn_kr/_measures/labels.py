"""The labels that tables and labelled arrays carry, read as plain values and compared.

Containers are known by their type's attributes, so no frame library is imported.
"""

import datetime
import re
import unicodedata
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from .._common.messages import brief

#: How much the labels of an axis say. The weaker of two axes decides when they clash.
#: Default labels (0, 1, 2, ...) clash only with themselves in another order. Loose ones
#: (the row numbers left from a larger table, the names of coordinates) clash with other
#: labels that overlap them. Strict ones clash with any others.
DEFAULT, LOOSE, STRICT = range(3)

#: Types that carry no labels, and skip every other test.
PLAIN_TYPES = frozenset({np.ndarray, list, tuple, float, int, np.float64, type(None)})

# Stricter than `float`, which also takes "nan", "1_0" and digits of other scripts.
NUMBER = re.compile(r"[+-]?(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][+-]?[0-9]++)?")

# Fractional labels are the same if float32 can round one to the other.
_LABEL_ROUNDING = float(np.finfo(np.float32).eps)

Labels = tuple[Any, ...]  # of text, numbers, and tuples of those


class Axis(NamedTuple):
    """The labels along one axis of a container, and the name that xarray gives it."""

    labels: Labels = ()
    strength: int = DEFAULT
    name: str | None = None


def column_names(table: Any) -> list[Any] | None:
    """Return the column names of a data frame, or None for anything else."""
    kind = type(table)
    if kind in PLAIN_TYPES or not (hasattr(kind, "columns") and hasattr(kind, "shape")):
        return None
    # Arrow's `columns` are the data.
    return list(table.column_names if hasattr(kind, "column_names") else table.columns)


def _plain(label: Any) -> Any:
    """Return a label as text or a number, the same whichever library holds it."""
    if isinstance(label, np.datetime64 | np.timedelta64):
        label = label.astype(f"{label.dtype.kind}8[us]")
    if isinstance(label, np.generic):
        label = label.item()
    if type(label) in (str, int, float, bool):
        return label
    if isinstance(label, bytes):
        return label.decode(errors="replace")
    if isinstance(label, tuple):
        return tuple(map(_plain, label))
    if isinstance(label, datetime.datetime):
        utc = label.astimezone(datetime.UTC) if label.tzinfo else label
        return str(utc).removesuffix(" 00:00:00")
    if isinstance(label, datetime.timedelta):
        return f"{label.total_seconds()} s"
    if hasattr(label, "closed_left"):
        ends = f"{spelling(_plain(label.left))}, {spelling(_plain(label.right))}"
        return f"{'(['[label.closed_left]}{ends}{')]'[label.closed_right]}"
    return str(label)


def plain_labels(values: Any) -> Labels:
    """Return labels that can be compared, and stored without their library."""
    if hasattr(type(values), "get_axis_num"):
        values = values.to_numpy()
    labels = tuple(values.tolist() if hasattr(type(values), "nlevels") else values)
    kinds = set(map(type, labels))
    if kinds <= {str, int, float}:
        return labels
    labels = tuple(map(_plain, labels))
    if kinds == {tuple} and len(set(map(len, labels))) == 1 and labels[0]:
        # A level with one value, as `pivot` and `groupby` leave, tells no bins apart.
        levels = list(zip(*labels, strict=True))
        levels = [level for level in levels if len(set(level)) > 1] or levels[-1:]
        return levels[0] if len(levels) == 1 else tuple(zip(*levels, strict=True))
    return labels


def spelling(label: Any) -> str:
    """Return one text for all that files make of a label: 7, 7.0, "7"; "a b", "a_b"."""
    if isinstance(label, str) and len(label) < 30 and NUMBER.fullmatch(label):
        label = int(label) if label.isdigit() else float(label)
    if isinstance(label, float) and label.is_integer():
        label = int(label)
    return unicodedata.normalize("NFC", str(label)).replace(" ", "_")


def labelled_axis(values: Iterable[Any], name: str | None = None) -> Axis:
    """Return an axis whose labels are strict, unless a library made them up."""
    labels = plain_labels(values)
    numbers = range(len(labels))
    is_default = labels == tuple(numbers) or (
        labels[0] == "column_0" and labels == tuple(f"column_{k}" for k in numbers)
    )
    return Axis(labels, DEFAULT if is_default else STRICT, name)


def _pandas_axis(index: Any, of_rows: bool) -> Axis:
    axis = labelled_axis(index)
    if index.name is not None:  # so it was set on purpose, even if it counts from 0
        return axis._replace(strength=STRICT)
    if of_rows and index.dtype.kind in "iu":
        return axis._replace(strength=min(axis.strength, LOOSE))
    return axis


def is_labelled(kind: type) -> bool:
    """Tell whether containers of this type can carry labels."""
    if kind in PLAIN_TYPES:
        return False
    return any(hasattr(kind, mark) for mark in ("iloc", "columns", "get_axis_num"))


def axis_of(values: Any, number: int) -> Axis:
    """Return the labels along one axis of any container, which may have none."""
    kind = type(values)
    if kind in PLAIN_TYPES:
        return Axis()
    if hasattr(kind, "get_axis_num") and number < values.ndim:
        name = values.dims[number]
        return labelled_axis(getattr(values, "indexes", {}).get(name, ()), str(name))
    if hasattr(kind, "iloc") and number < values.ndim:
        if values.ndim == 2:
            return _pandas_axis(values.axes[number], of_rows=number == 0)
        if not isinstance(values.name, str):
            return _pandas_axis(values.index, of_rows=False)
        if values.name in ("count", "proportion"):  # of `value_counts`
            return Axis(plain_labels(values.index), STRICT)
        return _pandas_axis(values.index, of_rows=True)
    return labelled_axis(column_names(values) or ()) if number == 1 else Axis()


def row_axis(points: Any) -> Axis:
    """Return the row labels of a table of points, whose unnamed integers are loose."""
    if hasattr(type(points), "iloc"):
        return _pandas_axis(points.index, of_rows=True)
    return axis_of(points, 0)


def _as_numbers(labels: Labels) -> Any:
    try:
        return np.array(labels, dtype=np.float64).reshape(len(labels))
    except (ValueError, OverflowError):
        return None


def first_difference(one: Labels, other: Labels) -> int | None:
    """Return the first position with different labels, beyond spelling and rounding."""
    if one == other:
        return None
    n = min(len(one), len(other))
    is_close = np.zeros(n, dtype=bool)
    x, y = _as_numbers(one[:n]), _as_numbers(other[:n])
    if n and x is not None and y is not None and np.isfinite([x, y]).all():
        step = np.diff(np.unique(x)).min(initial=np.inf)
        slack = min(_LABEL_ROUNDING * np.abs(x).max(), step / 4)
        is_close = (np.abs(x - y) <= slack) & bool((x % 1).any() or (y % 1).any())
    for k in np.flatnonzero(~is_close).tolist():
        if one[k] != other[k] and spelling(one[k]) != spelling(other[k]):
            return k
    return None if len(one) == len(other) else n


def is_reordering(one: Labels, other: Labels) -> bool:
    """Tell whether both hold the same labels, in whatever order."""
    if len(one) != len(other):
        return False
    return set(map(spelling, one)) == set(map(spelling, other))


def clash(one: Axis, other: Axis, names: tuple[str, str]) -> str | None:
    """Word the first difference between two axes, if their labels contradict."""
    if not (one.labels and other.labels):
        return None
    strength = min(one.strength, other.strength)
    k = first_difference(one.labels, other.labels)
    if k is None:
        return None
    if strength == DEFAULT and not is_reordering(one.labels, other.labels):
        return None
    if strength == LOOSE:
        own, others = (set(map(spelling, axis.labels)) for axis in (one, other))
        if own.isdisjoint(others):
            return None
    first, second = (
        brief(axis.labels[k]) if k < len(axis.labels) else "missing"
        for axis in (one, other)
    )
    return f"label {k} is {first} in {names[0]}, but {second} in {names[1]}"


def coordinate_names(points: Any) -> Labels:
    """Return the names of the columns of a table of points, if they say anything."""
    axis = axis_of(points, 1)
    return axis.labels if axis.strength != DEFAULT else ()


def check_same_rows(one: Any, other: Any, names: tuple[str, str]) -> None:
    """Refuse two arguments that name the same rows, in different orders."""
    if not (is_labelled(type(one)) and is_labelled(type(other))):
        return
    axes = axis_of(one, 0), axis_of(other, 0)
    if any(axis.strength != STRICT for axis in axes):
        return
    if where := clash(axes[0]._replace(strength=DEFAULT), axes[1], names):
        raise ValueError(
            f"The rows of {names[0]} and {names[1]} are in different orders: {where}. "
            f"Put them in the same order, as with {names[1]}.loc[{names[0]}.index]."
        )
