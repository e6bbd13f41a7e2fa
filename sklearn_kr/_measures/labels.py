"""The labels of bins, rows and coordinates, as plain values that can be compared."""

import datetime
import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from .._common.messages import brief

# Stricter than `float`, which also takes "nan", "1_0" and digits of other scripts.
NUMBER = re.compile(r"[+-]?(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][+-]?[0-9]++)?")

#: The headers that the row labels of a table get when it is saved and read again.
SAVED_ROWS = r"Unnamed: 0\w*|__index_level_\d+__|\.\.\.1|\ufeff?"

# Fractional labels are the same if float32 can round one to the other.
_LABEL_ROUNDING = float(np.finfo(np.float32).eps)

Labels = tuple[Any, ...]  # of text, numbers, and tuples of those


class Axis(NamedTuple):
    """The labels along one axis of a container, and the name that xarray gives it."""

    labels: Labels = ()
    is_default: bool = True  # whether there are none, or a library made them up
    name: str | None = None
    # "numbered" if the labels may merely count, "durations" or "circular"; not stored.
    hint: str = ""


def is_one_sample(name: str) -> bool:
    """Tell whether the argument of this name is one measure, and not a collection."""
    return name in ("mu", "nu", "reference")


def refusal(text: str, name: str) -> ValueError:
    """Return an error about the argument `{X}`, whose bins are along its `{axis}`."""
    axis = "index" if is_one_sample(name) else "columns"
    return ValueError(text.replace("{X}", name).replace("{axis}", axis))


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
    if type(values).__name__ == "DataArray":
        values = values.to_numpy()
    labels = tuple(values.tolist() if hasattr(type(values), "nlevels") else values)
    kinds = set(map(type, labels))
    if kinds <= {str, int, float}:
        return labels
    labels = tuple(map(_plain, labels))
    if kinds == {tuple} and len(set(map(len, labels))) == 1 and labels[0]:
        # Drop levels with a single value, such as `pivot` and `groupby` leave.
        levels = list(zip(*labels, strict=True))
        levels = [level for level in levels if len(set(level)) > 1] or levels[-1:]
        return levels[0] if len(levels) == 1 else tuple(zip(*levels, strict=True))
    return labels


def spelling(label: Any) -> str:
    """Return the text by which labels are compared.

    It is the same for 7, 7.0 and "7", and for "a b" and "a_b".
    """
    if isinstance(label, str) and len(label) < 30 and NUMBER.fullmatch(label):
        label = int(label) if label.isdigit() else float(label)
    if isinstance(label, float) and label.is_integer():
        label = int(label)
    return unicodedata.normalize("NFC", str(label)).replace(" ", "_")


def labelled_axis(values: Iterable[Any], name: str | None = None) -> Axis:
    """Return an axis with these labels."""
    labels = plain_labels(values)
    numbers = range(len(labels))
    is_default = labels == tuple(numbers) or (
        labels[0] == "column_0" and labels == tuple(f"column_{k}" for k in numbers)
    )
    is_duration = getattr(getattr(values, "dtype", None), "kind", "") == "m"
    hint = "numbered" if is_default else "durations" if is_duration else ""
    return Axis(labels, is_default, name, hint)


class Clash(NamedTuple):
    """How two lists of labels differ. Every rule about labels decides by this."""

    where: str  # the first difference, in words
    overlaps: bool  # whether they have a label in common
    is_reordering: bool  # whether they differ only in order


def clash(one: Labels, other: Labels, names: tuple[str, str]) -> Clash | None:
    """Compare two lists of labels. Spelling, rounding and empty lists never clash."""
    if one == other or not (one and other):
        return None
    n = min(len(one), len(other))
    is_close = np.zeros(n, dtype=bool)
    with suppress(ValueError, TypeError, OverflowError), np.errstate(invalid="ignore"):
        x, y = (np.fromiter(map(float, own), float, n) for own in (one, other))
        step = np.diff(np.unique(x)).min(initial=np.inf)
        slack = min(_LABEL_ROUNDING * np.abs(x).max(), step / 4)
        is_close = (np.abs(x - y) <= slack) & bool((x % 1).any() or (y % 1).any())
    unequal = (k for k in np.flatnonzero(~is_close).tolist() if one[k] != other[k])
    k = next((k for k in unequal if spelling(one[k]) != spelling(other[k])), n)
    if k == len(one) == len(other):
        return None
    a, b = (brief(own[k]) if k < len(own) else "missing" for own in (one, other))
    where = f"label {k} is {a} in {names[0]}, but {b} in {names[1]}"
    own, others = set(map(spelling, one)), set(map(spelling, other))
    return Clash(where, bool(own & others), own == others and len(one) == len(other))
