"""What the labels of a collection say, matched to its support and to other labels.

Data is never reordered to suit a support: its columns choose their bins by name. So
plans and centres are in the order of the data's columns.
"""

from typing import Any, NamedTuple

import numpy as np

from .._common.messages import brief
from .._common.types import Ints
from .._geometry.named import NamedSupport
from .._geometry.space import Support
from .._measures.labels import (
    DEFAULT,
    LOOSE,
    STRICT,
    Axis,
    Labels,
    axis_of,
    clash,
    coordinate_names,
    first_difference,
    is_labelled,
    is_reordering,
    row_axis,
)
from .._measures.names import ABSENT, NameIndex
from .._measures.numbers import as_points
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
        if not (where := clash(first, second, names)):
            continue
        fix = "Put them in the same order."
        if not is_reordering(first.labels, second.labels):
            fix = (
                "Give both the same labels, for frames with .reindex(columns=labels, "
                "fill_value=0); only if the bins do correspond, use .to_numpy()."
            )
        if len(one) == 2:
            fix += " For a Series s labelled by positions, pass Measure(s.index, s)."
        along = f" along {first.name!r}" if first.name else ""
        raise ValueError(f"The labels of the bins differ{along}: {where}. {fix}")


def check_same_coordinates(one: Labels, other: Labels, names: tuple[str, str]) -> None:
    """Refuse coordinates whose names overlap, but differ or are in another order."""
    if one != other and (where := clash(Axis(one, LOOSE), Axis(other, LOOSE), names)):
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
    return tuple(axis_of(values, k) for k in range(start, len(values.shape)))


def histogram_axes(X: Any, name: str) -> HistogramAxes:
    """Return the labels of a table or stack, or those that a list's samples share."""
    if is_labelled(type(X)) and len(getattr(X, "shape", ())) > 1:
        samples = str(X.dims[0]) if hasattr(type(X), "get_axis_num") else None
        return Axis(name=samples), *_axes_from(X, 1)
    holds_objects = isinstance(X, list | tuple) or (
        getattr(X, "ndim", 0) == 1 and X.dtype == object
    )
    if not (holds_objects and any(map(is_labelled, set(map(type, X))))):
        return ()
    shared: HistogramAxes = ()
    source = name
    for index, sample in enumerate(X):
        if is_labelled(type(sample)) and hasattr(sample, "shape"):
            own = Axis(), *_axes_from(sample, 0)
            check_same_axes(shared, own, (source, f"{name}[{index}]"))
            if not shared or own[-1].strength > shared[-1].strength:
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
    if len(axes) != 2 or axes[1].strength == DEFAULT:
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
        )
    raise ValueError(
        f"The label {brief(labels[bins.argmin()])} of {name} is the name of several "
        "bins of the support. Give them different names."
    )


def _check_order_of_points(axes: HistogramAxes, support: Any, name: str) -> None:
    """Refuse labels that are the support's positions or row numbers, reordered."""
    if len(axes) != 2 or axes[1].strength == DEFAULT:
        return
    rows, points = row_axis(support), as_points(support, "support")
    candidates = [rows.labels] if rows.strength == LOOSE else []
    if points.shape[1] == 1:
        candidates.append(tuple(points[:, 0].tolist()))
    clashes = [
        clash(axes[1], Axis(labels), (name, "support"))
        for labels in candidates
        if is_reordering(axes[1].labels, labels)
    ]
    if clashes and all(clashes):
        raise ValueError(
            f"{name} and support list the same bins in different orders: {clashes[0]}. "
            f"Put them in the same order, or drop the labels with {name}.to_numpy()."
        )


def read_layout(X: Any, support: Any, name: str = "X") -> Layout:
    """Read the labels of a collection in either form, and match them to its support."""
    if holds_clouds(X):
        return Layout(coordinates=cloud_coordinates(X, name))
    axes = histogram_axes(X, name)
    if not axes and not is_labelled(type(support)):
        return NO_LABELS
    rows = row_axis(support)
    point_names = rows.labels if rows.strength == STRICT else ()
    bins = match_bins(axes, support, point_names, name)
    if bins is None and not (support is None or isinstance(support, Support)):
        _check_order_of_points(axes, support, name)
    return Layout(axes, coordinate_names(support), point_names, bins)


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
    bins = match_bins(axes, support, layout.point_names, names[1])
    if bins is None or layout.bins is None:
        return bins
    # Both name bins of the support, so neither has mere row numbers.
    one, other = ((a[0], a[1]._replace(strength=STRICT)) for a in (layout.axes, axes))
    check_same_axes(one, other, names)
    return None
