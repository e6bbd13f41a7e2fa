"""The rule for labels, on each kind of support.

Names find their bins, and numbers are positions. Labels that could mean two things, or
that disagree with the support, are refused with the line to write for each meaning.
"""

import math
import re
from typing import Any

import numpy as np

from .._common.messages import brief
from .._common.types import Floats, Ints
from .._measures.labels import Axis, clash, is_one_sample, refusal
from .._measures.names import ABSENT, NameIndex
from .._measures.numbers import as_points
from .._measures.positions import TIMES, is_even, read_positions
from .._measures.tables import axis_of
from .headers import SPECTRAL, check_headers

IN_ORDER = "To take the bins in order: `{X} = np.asarray({X})`."

# How scikit-learn and polars begin to label the columns of a bare array.
_MADE_UP = ("x0", "x1"), ("column_0", "column_1")


def label_error(axis: Axis, problem: str, name: str) -> ValueError:
    """Return the refusal of the labels along an axis."""
    some = ", ".join(map(brief, axis.labels[:2]))
    return refusal(f"The labels {some}, ... of {{X}} {problem} {IN_ORDER}", name)


def bins_by_name(axis: Axis, index: NameIndex, support: Any, name: str) -> Ints | None:
    """Return the support's bin for each column, or None if they go in its order."""
    labels, names = axis.labels, (name, "support")
    if axis.is_default:
        found = clash(labels, index.names, names)
        # The order of the tips in a file is hardly ever that of a table.
        is_file = getattr(support, "_order", None) == "file"
        has_those_names = labels and not found
        if has_those_names or not (is_file or (found and found.is_reordering)):
            return None
        container = "Series" if is_one_sample(name) else "DataFrame"
        raise refusal(
            f"The bins of the support have names, such as {brief(index.names[0])}, but "
            f"those of {{X}} have none. Give their names to it: `{{X}} = pd.{container}"
            "(np.asarray({X}), {axis}=names)`, or to the tree: `support = "
            "Tree.from_newick(text, names)`. In a pipeline, call "
            ".set_output(transform='pandas').",
            name,
        )
    bins = np.array([index.find(label) for label in labels], dtype=np.int64)
    if (bins >= 0).all() and labels != index.names:
        return bins
    if not clash(labels, index.names, names):  # The names may be repeated or rounded.
        return np.arange(len(labels))
    absent = tuple(labels[k] for k in np.flatnonzero(bins == ABSENT))
    check_headers(absent, name)
    if len(absent) == len(labels):
        problem = f"name no bin of the support, such as {brief(index.names[0])}. Rename"
        raise label_error(axis, f"{problem} them, or transpose the table.", name)
    problem = "the name of several bins of the support. Give them different names."
    if absent:
        more = f", nor are {len(absent) - 1} more" if len(absent) > 1 else ""
        problem = f"not the name of a bin of the support{more}. Correct it, or drop it."
    label = absent[0] if absent else labels[np.argmin(bins)]
    raise ValueError(f"The label {brief(label)} of {name} is {problem}")


def _axis_points(axis: Axis, insists: bool, name: str) -> Floats | None:
    """Return the positions along one axis, or None if its bins go in order."""
    if axis.hint == "circular":
        raise ValueError(
            f"An axis of {name} is circular. Pass a periodic Grid; for one axis a: "
            "`support = Grid(len(a), a[0][1] - a[0][0], sum(a[0]) / 2, periodic=True)`."
        )
    found = read_positions(axis)
    are_names = found is None or found.form.count("#") > 1
    if insists and (are_names or axis.labels[:2] in _MADE_UP):
        raise ValueError(
            f'support="columns" takes the positions from the labels of the bins, but '
            f"{name} has no such labels: {brief(list(axis.labels[:3]))}. Give the "
            "positions as support. If they label the rows, transpose the table. In a "
            "pipeline, call .set_output(transform='pandas')."
        )
    if found is None or are_names:
        return None
    if found.form == TIMES and not insists and is_even(found.values):
        return None
    if found.doubt:
        raise label_error(axis, found.doubt, name)
    return found.values


def label_points(axes: tuple[Axis, ...], insists: bool, name: str) -> Floats | None:
    """Return the positions that labels give to all bins in C order, if they do."""
    if axes and re.fullmatch(SPECTRAL, axes[0].name or ""):
        raise refusal(
            f"{{X}} has a row for each {axes[0].name}. If its columns are the samples, "
            "transpose it: `{X} = {X}.T`. If not: `{X} = {X}.rename_axis(None)`.",
            name,
        )
    if not insists and all(axis.is_default for axis in axes):
        return None
    found = [_axis_points(axis, insists, name) for axis in axes[1:] or [Axis()]]
    known = [own for own in found if own is not None]
    if len(known) < len(found):
        return None
    cells = np.indices([len(own) for own in known]).reshape(len(known), -1)
    return np.hstack([own[k] for own, k in zip(known, cells, strict=True)])


def check_on_grid(axis: Axis, shape: tuple[int, ...], name: str) -> None:
    """Refuse labels that are positions, but not those of a regular grid."""
    found = None if axis.is_default else read_positions(axis)
    if not found or len(found.values) != math.prod(shape):
        return
    if found.form.count("#") in (0, 1, len(shape)) and not is_even(found.values, shape):
        problem = "are out of order or unevenly spaced, unlike the Grid."
        if len(shape) == 1:
            problem = (
                found.doubt or f"{problem} If they are positions: `support = None`."
            )
        raise label_error(axis, problem, name)


def check_on_points(axis: Axis, support: Any, name: str) -> None:
    """Refuse numbers that are in another order than the support's rows or its line."""
    points, rows = as_points(support, "support"), axis_of(support, 0)
    found = read_positions(axis) if len(points) == len(axis.labels) else None
    if not found or found.doubt or found.form[0] != "#" or found.values.shape[1] > 1:
        return
    x = found.values[:, 0]
    line = points[:, 0] if points.shape[1] == 1 else np.zeros(0)
    lists = () if rows.is_default else rows.labels, tuple(line.tolist())
    clashes = [clash(tuple(x.tolist()), own, (name, "support")) for own in lists if own]
    # In another unit, labels still rise or fall along the columns or along the line.
    steps = np.diff(x), np.diff(x[np.argsort(line, stable=True)])
    is_sorted = any(len(np.unique(np.sign(own))) < 2 for own in steps)
    if all(clashes) and (not is_sorted or any(c and c.is_reordering for c in clashes)):
        problem = "and the support are in different orders. If they are the positions"
        raise label_error(axis, f"{problem}: `support = None`.", name)
