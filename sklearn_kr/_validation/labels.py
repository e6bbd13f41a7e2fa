"""Reading the labels of a collection, and matching them to its support.

Data is never reordered, so plans and centres are in the order of its columns.
"""

from typing import Any, NamedTuple

import numpy as np

from .._common.messages import brief
from .._common.types import Floats, Ints
from .._geometry.coordinates.grid import Grid
from .._geometry.named import NamedSupport
from .._measures.labels import Axis, Clash, Labels, clash, refusal
from .._measures.names import NameIndex
from .._measures.positions import read_positions
from .._measures.tables import (
    axis_of,
    coordinate_names,
    holds_tables,
    ndim_of,
    row_names,
)
from .forms import cloud_list, holds_clouds
from .headers import check_frame, check_headers
from .placing import (
    IN_ORDER,
    bins_by_name,
    check_on_grid,
    check_on_points,
    label_error,
    label_points,
)

# First the axis of the samples, of which only the name is kept, then those of the bins.
HistogramAxes = tuple[Axis, ...]

_REINDEX = (
    "Give both the same labels in the same order: `{X} = {X}.reindex({axis}=labels, "
    f"fill_value=0)`. {IN_ORDER}"
)
_AS_CLOUDS = (
    "If they are positions, make each Series s a Measure(s.index, s), and each "
    "histogram h a Measure(h.axes[0].centers, h.values()). For names, pass "
    "pd.DataFrame({X}).fillna(0)."
)


class Layout(NamedTuple):
    """The labels of a collection, and of the table of points that is its support."""

    axes: HistogramAxes = ()
    coordinates: Labels = ()  # the names of the coordinates of clouds or bins
    point_names: Labels = ()  # the names of the support's rows
    bins: Ints | None = None  # the support's bin for each column, if found by name
    points: Floats | None = None  # the positions, if the labels gave them; not stored


NO_LABELS = Layout()


def is_labelled(axes: HistogramAxes) -> bool:
    """Tell whether any axis has other labels than the default ones."""
    return not all(axis.is_default for axis in axes)


def bin_labels(axes: HistogramAxes) -> Labels:
    """Return the labels of a table's columns, unless they are the default ones."""
    return axes[1].labels if len(axes) == 2 and is_labelled(axes) else ()


def _clashes(
    one: HistogramAxes, other: HistogramAxes, names: tuple[str, str]
) -> list[tuple[Axis, Axis, Clash]]:
    """Return the axes of bins whose labels differ; refuse transposed dimensions."""
    own, others = ([axis.name for axis in axes if axis.name] for axes in (one, other))
    if [name for name in own if name in others] != [n for n in others if n in own]:
        raise ValueError(
            f"{names[0]} has the dimensions {brief(own)}, but {names[1]} has "
            f"{brief(others)}. Put them in the same order, with .transpose."
        )
    pairs = zip(one[1:], other[1:], strict=True) if len(one) == len(other) else ()
    return [(a, b, how) for a, b in pairs if (how := clash(a.labels, b.labels, names))]


def check_same_axes(
    one: HistogramAxes,
    other: HistogramAxes,
    names: tuple[str, str],
    fix: str = _REINDEX,
) -> None:
    """Refuse two collections of histograms whose labels contradict each other."""
    for first, second, found in _clashes(one, other, names):
        if found.is_reordering or not (first.is_default or second.is_default):
            along = f" along {first.name!r}" if first.name else ""
            problem = f"The labels of the bins differ{along}: {found.where}."
            raise refusal(f"{problem} {fix}", names[1])


def lie_apart(
    one: HistogramAxes, other: HistogramAxes, support: Any, names: tuple[str, str]
) -> bool:
    """Tell whether the labels of two collections are different positions of a kind."""
    pairs = [own[:2] for own in _clashes(one, other, names)]
    for pair in pairs:
        kinds = {x and (x.form, x.values.shape[1]) for x in map(read_positions, pair)}
        if len(kinds) > 1:
            return False
    if support is None and any("numbered" in (a.hint, b.hint) for a, b in pairs):
        raise ValueError(
            "The labels of {0} and {1} differ, but may only number the bins. If they "
            "are positions: `support = 'columns'`. To take the bins in order: "
            "`{0}, {1} = np.asarray({0}), np.asarray({1})`.".format(*names)
        )
    return bool(pairs)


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
        check_frame(X, name)
        index_name = getattr(getattr(X, "index", None), "name", None)
        first = X.dims[0] if hasattr(type(X), "dims") else index_name
        return Axis(name=first if type(first) is str else None), *_axes_from(X, 1)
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
            fix = _AS_CLOUDS.replace("{X}", name)
            check_same_axes(shared, own, (source, f"{name}[{index}]"), fix)
            if not shared or is_labelled(own) > is_labelled(shared):
                shared, source = own, f"{name}[{index}]"
    return shared


def is_columns(support: Any) -> bool:
    """Tell whether the labels have to be the positions; refuse any other text."""
    if isinstance(support, str) and support != "columns":
        raise ValueError(
            f'The only text that support takes is "columns"; got {brief(support)}. For '
            "a tree, pass Tree.from_newick(text)."
        )
    return isinstance(support, str)


def match_layout(axes: HistogramAxes, support: Any, name: str) -> Layout:
    """Apply the rule for labels to histograms with these axes."""
    coordinates, point_names = coordinate_names(support), row_names(support)
    if ndim_of(support) == 1 and isinstance(getattr(support, "name", None), str):
        coordinates = (support.name,) if support.name else ()
    layout = Layout(axes, coordinates, point_names)
    is_named = isinstance(support, NamedSupport)
    index = support._index if is_named else NameIndex(point_names)
    if index.names and len(axes) <= 2:
        columns = axes[1] if axes else Axis()
        return layout._replace(bins=bins_by_name(columns, index, support, name))
    is_open = support is None or is_columns(support)
    check_headers(bin_labels(axes), name, not (is_open or isinstance(support, Grid)))
    if is_open:
        return layout._replace(points=label_points(axes, support is not None, name))
    if isinstance(support, Grid):
        for axis in axes[1:]:
            shape = support.shape if len(axes) == 2 else (len(axis.labels),)
            check_on_grid(axis, shape, name)
    elif bin_labels(axes) and not is_named:
        check_on_points(axes[1], support, name)
    return layout


def read_layout(X: Any, support: Any, name: str = "X") -> Layout:
    """Read the labels of a collection in either form, and match them to its support."""
    if holds_clouds(X):
        return Layout(coordinates=cloud_coordinates(X, name))
    return match_layout(histogram_axes(X, name), support, name)


def bins_beside(
    X: Any, layout: Layout, support: Any, names: tuple[str, str]
) -> Ints | None:
    """Check the labels of histograms that go on the bins of a collection's `layout`.

    Return the bin of each column if the support's names decide it, or else None.
    """
    axes = histogram_axes(X, names[1])
    check_same_axes(layout.axes, axes, names)
    if not is_labelled(axes):
        return None
    if is_labelled(layout.axes) and len(axes) == len(layout.axes):
        is_same = layout.bins is None or bin_labels(axes) == bin_labels(layout.axes)
        if is_same:
            return None
    if layout.point_names:  # An estimator keeps these apart from its support.
        bins = bins_by_name(axes[-1], NameIndex(layout.point_names), support, names[1])
    else:
        own = match_layout(axes, support, names[1])
        bins = own.bins
        if own.points is not None and (np.diff(own.points, axis=0) != 1).any():
            problem = f"are positions, but {names[0]} had none. Label both."
            raise label_error(axes[1], problem, names[1])
    if bins is None or layout.bins is None:
        return bins
    if not np.array_equal(bins, layout.bins):
        raise refusal(f"The labels of the bins differ. {_REINDEX}", names[1])
    return None
