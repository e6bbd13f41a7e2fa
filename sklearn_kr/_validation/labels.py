"""What the labels of a collection say, matched to its support and to other labels.

Labels are used when the support has names or is "columns". Otherwise bins go in order,
and `doubts.py` warns whenever the labels suggest another reading. Data is never
reordered, so plans and centres are in the order of its columns.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._common.messages import brief, warn_caller
from .._common.types import Floats, Ints
from .._geometry.named import NamedSupport
from .._geometry.space import Support
from .._measures.labels import (
    Axis,
    Labels,
    LabelWarning,
    difference,
    first_difference,
    is_reordering,
    overlap,
    positions,
)
from .._measures.names import ABSENT, NameIndex
from .._measures.numbers import as_points
from .._measures.tables import (
    axis_of,
    coordinate_names,
    holds_tables,
    ndim_of,
    row_names,
)
from .doubts import stray_column, warn_of_other_readings
from .forms import cloud_list, holds_clouds

# The axis of the samples, with only its name; then those of the bins.
HistogramAxes = tuple[Axis, ...]


class Layout(NamedTuple):
    """The labels of a collection, and of the table of points that is its support."""

    axes: HistogramAxes = ()
    coordinates: Labels = ()  # the names of the coordinates of clouds or bins
    point_names: Labels = ()  # the names of the support's rows
    bins: Ints | None = None  # the support's bin for each column, if found by name


NO_LABELS = Layout()


def check_same_axes(
    one: HistogramAxes, other: HistogramAxes, names: tuple[str, str]
) -> None:
    """Refuse two collections of histograms whose labels contradict each other."""
    if not (one and other):
        return
    own, others = ([axis.name for axis in axes if axis.name] for axes in (one, other))
    if [name for name in own if name in others] != [n for n in others if n in own]:
        raise ValueError(
            f"{names[0]} has the dimensions {brief(own)}, but {names[1]} has "
            f"{brief(others)}. Put them in the same order, with .transpose."
        )
    if len(one) != len(other):
        return
    for first, second in zip(one[1:], other[1:], strict=True):
        is_comparable = not (first.is_default or second.is_default)
        if not (is_comparable or is_reordering(first.labels, second.labels)):
            continue
        if not (where := difference(first.labels, second.labels, names)):
            continue
        fix = "Put them in the same order."
        if not is_reordering(first.labels, second.labels):
            fix = (
                "Give both the same labels, for frames with .reindex(columns=labels, "
                "fill_value=0); only if the bins do correspond, use .to_numpy()."
            )
        along = f" along {first.name!r}" if first.name else ""
        problem = f"The labels of the bins differ{along}: {where}. {fix}"
        if len(one) == 2:
            problem += ' If they are positions, pass support="columns", or for a '
            problem += "Series s, Measure(s.index, s)."
        # Integers with none in common may be the row numbers of a longer table.
        are_integers = {*map(type, first.labels + second.labels)} == {int}
        if overlap(first.labels, second.labels) or not are_integers:
            raise ValueError(problem)
        warn_caller(f"{problem} For now they are taken in order.", LabelWarning)


def check_same_coordinates(one: Labels, other: Labels, names: tuple[str, str]) -> None:
    """Refuse coordinates whose names overlap, but differ or are in another order."""
    if overlap(one, other) and (where := difference(one, other, names)):
        raise ValueError(
            f"The names of the coordinates differ: {where}. Select the same columns in "
            "the same order, or drop the names with .to_numpy()."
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
        return Axis(
            name=str(X.dims[0]) if hasattr(type(X), "dims") else None
        ), *_axes_from(X, 1)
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
            if not shared or own[-1].is_default < shared[-1].is_default:
                shared, source = own, f"{name}[{index}]"
    return shared


def _name_index(support: Any, point_names: Labels) -> NameIndex:
    if isinstance(support, NamedSupport):
        return support._index
    return NameIndex(point_names)


def match_bins(
    axes: HistogramAxes, support: Any, point_names: Labels, name: str
) -> Ints | None:
    """Return the support's bin for each column, or None if no column names one."""
    if len(axes) != 2 or axes[1].is_default:
        return None
    labels, index = axes[1].labels, _name_index(support, point_names)
    if not index.names:
        return None
    bins = np.array([index.find(label) for label in labels], dtype=np.int64)
    if (bins >= 0).all() and labels != index.names:
        return bins
    if first_difference(labels, index.names) is None:  # they may repeat, or be rounded
        return np.arange(len(labels))
    absent = np.flatnonzero(bins == ABSENT)
    if len(absent) == len(labels) == len(index.names):
        return None
    if len(absent) == len(labels):
        raise ValueError(
            f"support has {len(index.names)} bins, but {name} has {len(labels)}, and "
            f"no label of {name}, such as {brief(labels[0])}, is a name in the "
            f"support, such as {brief(index.names[0])}. Label the columns with those "
            "names; if a table has them on its rows, transpose it."
        )
    if len(absent):
        more = f", nor are {len(absent) - 1} more" if len(absent) > 1 else ""
        raise ValueError(
            f"The label {brief(labels[absent[0]])} of {name} is not the name of a bin "
            f"of the support{more}. Correct it, or drop that column."
            + stray_column(labels[absent[0]])
        )
    raise ValueError(
        f"The label {brief(labels[bins.argmin()])} of {name} is the name of several "
        "bins of the support. Give them different names."
    )


def _check_order_of_points(axes: HistogramAxes, support: Any, name: str) -> None:
    """Refuse labels that are the support's positions or row numbers, reordered."""
    if len(axes) != 2 or axes[1].is_default:
        return
    labels, points = axes[1].labels, as_points(support, "support")
    rows = axis_of(support, 0)
    candidates = [] if rows.is_default else [rows.labels]
    if points.shape[1] == 1:
        candidates.append(tuple(points[:, 0].tolist()))
    clashes = [
        difference(labels, own, (name, "support"))
        for own in candidates
        if is_reordering(labels, own)
    ]
    if clashes and all(clashes):
        raise ValueError(
            f"{name} and support list the same bins in different orders: {clashes[0]}. "
            f"Put them in the same order, or drop the labels with {name}.to_numpy()."
        )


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
        )
    labels = layout.axes[1].labels
    if not (is_number := np.isfinite(x := positions(labels))).all():
        k = int(is_number.argmin())
        raise ValueError(
            f'support="columns" needs labels that are numbers or intervals, but label '
            f"{k} of {name} is {brief(labels[k])}. Rename it, with a decimal point and "
            f"no unit, or drop that column.{stray_column(labels[k])}"
        )
    return x


def _place_bins(
    axes: HistogramAxes, support: Any, point_names: Labels, name: str
) -> Ints | None:
    """Do as `match_bins`, and check the labels of bins that go in order."""
    if (bins := match_bins(axes, support, point_names, name)) is None:
        if not (support is None or isinstance(support, Support)):
            _check_order_of_points(axes, support, name)
        bin_names = _name_index(support, point_names).names
        warn_of_other_readings(axes[1:], support, bin_names, name)
    return bins


def support_coordinates(support: Any) -> Labels:
    """Return the names of a support's coordinates; a Series gives its own name."""
    name = getattr(support, "name", None) if ndim_of(support) == 1 else None
    return (name,) if name and isinstance(name, str) else coordinate_names(support)


def match_layout(
    axes: HistogramAxes,
    support: Any,
    name: str,
    place: Callable[..., Ints | None] = match_bins,
) -> Layout:
    """Return the layout of histograms with these axes; by default without warnings."""
    if is_columns(support):
        return Layout(axes)
    point_names = row_names(support)
    bins = place(axes, support, point_names, name)
    return Layout(axes, support_coordinates(support), point_names, bins)


def read_layout(X: Any, support: Any, name: str = "X", is_led: bool = False) -> Layout:
    """Read the labels of a collection in either form, and match them to its support.

    One that `is_led` by another collection takes its order, if it has no labels.
    """
    if holds_clouds(X):
        return Layout(coordinates=cloud_coordinates(X, name))
    axes = histogram_axes(X, name)
    if is_led and all(axis.is_default for axis in axes):
        return Layout(axes)
    return match_layout(axes, support, name, _place_bins)


def bins_beside(
    X: Any, layout: Layout, support: Any, names: tuple[str, str]
) -> Ints | None:
    """Check the labels of histograms that go on the bins of a collection's `layout`.

    Return the bin of each column if the support's names decide it, or else None.
    """
    axes = histogram_axes(X, names[1])
    check_same_axes(layout.axes, axes, names)
    if not axes or axes[1:] == layout.axes[1:]:
        return None
    if not all(axis.is_default for axis in layout.axes) or is_columns(support):
        bins = match_bins(axes, support, layout.point_names, names[1])
    elif not all(axis.is_default for axis in axes):
        bins = _place_bins(axes, support, layout.point_names, names[1])
    else:
        return None
    if bins is None or layout.bins is None or np.array_equal(bins, layout.bins):
        return bins if layout.bins is None else None
    raise ValueError(
        f"The labels of the bins differ: "
        f"{difference(layout.axes[1].labels, axes[1].labels, names)}. Give both the "
        "same labels, for frames with .reindex(columns=labels, fill_value=0)."
    )
