"""Reading the labels of a collection, and matching them to its support.

Labels are used when the support has names or is "columns". Otherwise bins go in order,
and `doubts.py` warns whenever the labels suggest another reading. Data is never
reordered, so plans and centres are in the order of its columns.
"""

from typing import Any, NamedTuple

import numpy as np

from .._common.messages import brief, warn_caller
from .._common.types import Floats, Ints
from .._geometry.named import NamedSupport
from .._measures.labels import Axis, Labels, LabelWarning, clash, positions
from .._measures.names import ABSENT, NameIndex
from .._measures.tables import (
    axis_of,
    coordinate_names,
    holds_tables,
    ndim_of,
    row_names,
)
from .doubts import check_order, check_renamed, misread_file
from .forms import cloud_list, holds_clouds

# First the axis of the samples, of which only the name is kept, then those of the bins.
HistogramAxes = tuple[Axis, ...]

_REINDEX = (
    "Give both the same labels, for frames with .reindex(columns=labels, "
    "fill_value=0); only if the bins do correspond, use .to_numpy()."
)


class Layout(NamedTuple):
    """The labels of a collection, and of the table of points that is its support."""

    axes: HistogramAxes = ()
    coordinates: Labels = ()  # the names of the coordinates of clouds or bins
    point_names: Labels = ()  # the names of the support's rows
    bins: Ints | None = None  # the support's bin for each column, if found by name


NO_LABELS = Layout()


def is_labelled(axes: HistogramAxes) -> bool:
    """Tell whether any axis has other labels than the default ones."""
    return not all(axis.is_default for axis in axes)


def bin_labels(axes: HistogramAxes) -> Labels:
    """Return the labels of a table's columns, unless they are the default ones."""
    return axes[1].labels if len(axes) == 2 and is_labelled(axes) else ()


def check_same_axes(
    one: HistogramAxes, other: HistogramAxes, names: tuple[str, str]
) -> None:
    """Refuse two collections of histograms whose labels contradict each other."""
    own, others = ([axis.name for axis in axes if axis.name] for axes in (one, other))
    if [name for name in own if name in others] != [n for n in others if n in own]:
        raise ValueError(
            f"{names[0]} has the dimensions {brief(own)}, but {names[1]} has "
            f"{brief(others)}. Put them in the same order, with .transpose."
        )
    if len(one) != len(other):
        return
    for first, second in zip(one[1:], other[1:], strict=True):
        found = clash(first.labels, second.labels, names)
        has_default = first.is_default or second.is_default
        if not found or (has_default and not found.is_reordering):
            continue
        fix = "Put them in the same order." if found.is_reordering else _REINDEX
        if len(one) == 2:
            fix += ' If they are positions, pass support="columns", or for a Series s, '
            fix += "Measure(s.index, s)."
        along = f" along {first.name!r}" if first.name else ""
        problem = f"The labels of the bins differ{along}: {found.where}. {fix}"
        # Integers with none in common may be the row numbers of a longer table.
        if found.overlaps or {*map(type, first.labels + second.labels)} != {int}:
            raise ValueError(problem)
        warn_caller(f"{problem} For now they are taken in order.", LabelWarning)


def check_same_coordinates(one: Labels, other: Labels, names: tuple[str, str]) -> None:
    """Refuse coordinates whose names overlap, but differ or are in another order."""
    if (found := clash(one, other, names)) and found.overlaps:
        raise ValueError(
            f"The names of the coordinates differ: {found.where}. Select the same "
            "columns in the same order, or drop the names with .to_numpy()."
        )


def cloud_coordinates(X: Any, name: str) -> Labels:
    """Return the names of the coordinates of point clouds, on which all must agree."""
    seen: dict[Labels, str] = {}
    for index, sample in enumerate(cloud_list(X)):
        own = getattr(sample, "_names", ())
        if own and own not in seen:
            for earlier, place in seen.items():
                check_same_coordinates(earlier, own, (place, f"{name}[{index}]"))
            seen[own] = f"{name}[{index}]"
    return next(iter(seen), ())


def _axes_from(values: Any, start: int) -> HistogramAxes:
    return tuple(axis_of(values, k) for k in range(start, ndim_of(values)))


def histogram_axes(X: Any, name: str) -> HistogramAxes:
    """Return the labels of a table or stack, or those that a list's samples share."""
    if ndim_of(X) > 1:
        samples = Axis(name=str(X.dims[0]) if hasattr(type(X), "dims") else None)
        return samples, *_axes_from(X, 1)
    holds_objects = isinstance(X, list | tuple) or (
        getattr(X, "ndim", 0) == 1 and X.dtype == object
    )
    if not (holds_objects and holds_tables(X)):
        return ()
    shared: HistogramAxes = ()
    source = name
    for index, sample in enumerate(X):
        if ndim_of(sample):
            own = Axis(), *_axes_from(sample, 0)
            check_same_axes(shared, own, (source, f"{name}[{index}]"))
            if not shared or is_labelled(own) > is_labelled(shared):
                shared, source = own, f"{name}[{index}]"
    return shared


def _name_index(support: Any, point_names: Labels) -> NameIndex:
    is_named = isinstance(support, NamedSupport)
    return support._index if is_named else NameIndex(point_names)


def _match_bins(labels: Labels, index: NameIndex, name: str) -> Ints | None:
    """Return the support's bin for each column, or None if no column names one."""
    if not (labels and index.names):
        return None
    bins = np.array([index.find(label) for label in labels], dtype=np.int64)
    if (bins >= 0).all() and labels != index.names:
        return bins
    if not clash(labels, index.names, (name, "support")):  # repeated or rounded names
        return np.arange(len(labels))
    n_absent = np.count_nonzero(bins == ABSENT)
    if n_absent == len(labels) == len(index.names):
        return None
    label = brief(labels[np.argmax(bins == ABSENT if n_absent else bins < 0)])
    if n_absent == len(labels):
        raise ValueError(
            f"support has {len(index.names)} bins, but {name} has {len(labels)}, and "
            f"no label of {name}, such as {label}, is a name in the support, such as "
            f"{brief(index.names[0])}. Label the columns with those names; if a table "
            f"has them on its rows, transpose it.{misread_file(labels)}"
        )
    problem = "the name of several bins of the support. Give them different names."
    if n_absent:
        more = f", nor are {n_absent - 1} more" if n_absent > 1 else ""
        problem = f"not the name of a bin of the support{more}. Correct it, or drop it."
    raise ValueError(f"The label {label} of {name} is {problem}{misread_file(labels)}")


def is_columns(support: Any) -> bool:
    """Tell whether the labels are to be the positions; refuse any other text."""
    if isinstance(support, str) and support != "columns":
        raise ValueError(
            f'The only text that support takes is "columns"; got {brief(support)}. For '
            "a tree, pass Tree.from_newick(text)."
        )
    return isinstance(support, str)


def column_positions(layout: Layout, name: str) -> Floats:
    """Return the positions that the labels of the bins spell."""
    if len(layout.axes) != 2 or not layout.axes[1].labels:
        raise ValueError(
            f'support="columns" takes the positions from the labels of the bins, but '
            f"{name} has no such labels. Pass a data frame or a Series, or give the "
            "positions as support. In a pipeline, call .set_output(transform='pandas')."
            " If a file was read with no columns, pass its separator as sep=."
        )
    labels = layout.axes[1].labels
    if not (is_number := np.isfinite(x := positions(labels))).all():
        k = int(is_number.argmin())
        raise ValueError(
            f'support="columns" needs labels that are numbers or intervals, but label '
            f"{k} of {name} is {brief(labels[k])}. Rename it, with a decimal point and "
            f"no unit, or drop that column.{misread_file(labels)}"
        )
    return x


def match_layout(axes: HistogramAxes, support: Any, name: str) -> Layout:
    """Return the layout of histograms with these axes, without any warning."""
    coordinates, point_names = coordinate_names(support), row_names(support)
    if ndim_of(support) == 1 and isinstance(getattr(support, "name", None), str):
        coordinates = (support.name,) if support.name else ()
    bins = _match_bins(bin_labels(axes), _name_index(support, point_names), name)
    return Layout(axes, coordinates, point_names, bins)


def read_layout(X: Any, support: Any, name: str = "X") -> Layout:
    """Read the labels of a collection in either form, and match them to its support."""
    if holds_clouds(X):
        return Layout(coordinates=cloud_coordinates(X, name))
    layout = match_layout(histogram_axes(X, name), support, name)
    if is_columns(support):
        check_renamed(bin_labels(layout.axes), name)
    elif layout.bins is None:
        bin_names = _name_index(support, layout.point_names).names
        check_order(layout.axes[1:], support, bin_names, name)
    return layout


def bins_beside(
    X: Any, layout: Layout, support: Any, names: tuple[str, str]
) -> Ints | None:
    """Check the labels of histograms that go on the bins of a collection's `layout`.

    Return the bin of each column if the support's names decide it, or else None.
    """
    axes = histogram_axes(X, names[1])
    check_same_axes(layout.axes, axes, names)
    if not is_labelled(axes) or axes[1:] == layout.axes[1:]:
        return None
    index = _name_index(support, layout.point_names)
    bins = _match_bins(bin_labels(axes), index, names[1])
    if bins is None and not (is_labelled(layout.axes) or is_columns(support)):
        check_order(axes[1:], support, index.names, names[1])
    if bins is None or layout.bins is None:
        return bins
    if not np.array_equal(bins, layout.bins):
        raise ValueError(
            f"The labels of the bins differ: {names[0]} has "
            f"{brief(bin_labels(layout.axes))}, but {names[1]} has "
            f"{brief(bin_labels(axes))}. {_REINDEX}"
        )
    return None
