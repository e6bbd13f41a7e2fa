"""Where the bins or points of a measure lie, in the user's own labels and units.

Solvers work on locations, which are scaled, wrapped or merely numbered. Tables and
pictures show `Places`, which are read from what the user gave.
"""

from typing import Any, NamedTuple

import numpy as np

from .._common.types import Bools, Floats
from .._geometry.coordinates.axes import Axes
from .._geometry.coordinates.grid import Grid
from .._geometry.named import NamedSupport
from .._geometry.space import Space
from .._measures.labels import Labels
from .._measures.measure import Measure
from .._measures.numbers import as_points
from .._measures.packed import Measures
from .forms import as_one_sample, cloud_list
from .labels import (
    HistogramAxes,
    Layout,
    bin_labels,
    histogram_axes,
    is_labelled,
    match_layout,
)
from .measures import grid_shape


class Places(NamedTuple):
    """The bins or points of one measure. All fields can be stored."""

    points: Floats | None  # None on a `Tree` or `DistanceMatrix`
    names: Labels = ()  # of the coordinates
    labels: Labels = ()  # of the bins
    grid: Grid | None = None  # if the bins are those of a grid
    are_bins: bool = False


def axis_kinds(
    support: Any, ground_metric: Any, dimension: int
) -> tuple[Floats, Bools]:
    """Return the period of each coordinate, or infinity, and which are categorical."""
    axes = ground_metric if isinstance(ground_metric, Axes) else Axes()
    if isinstance(ground_metric, str) and ground_metric == "haversine":
        return np.array([np.inf, 2 * np.pi]), np.zeros(2, dtype=bool)
    rules = support._rules(axes) if isinstance(support, Grid) else axes._rules()
    return np.resize(rules.period, dimension), np.resize(rules.categorical, dimension)


def cloud_places(cloud: Measure, names: Labels = ()) -> Places:
    """Return the points of a cloud. It takes these `names` if it has none."""
    return Places(cloud.points, cloud.names or names)


def bin_places(layout: Layout, support: Any, n_bins: int) -> Places:
    """Return the bins of histograms, in the order of their columns."""
    axes, bins, labels = layout.axes[1:], layout.bins, bin_labels(layout.axes)
    if isinstance(support, NamedSupport):
        return Places(None, (), labels or support._names, None, True)
    grid = support if isinstance(support, Grid) else None
    if layout.points is not None:
        points = layout.points
    elif grid is not None:
        points = grid.points
    else:
        points = as_points(np.arange(n_bins) if support is None else support, "support")
        points = points.copy() if bins is None else points[bins]
    names = layout.coordinates or tuple(axis.name for axis in axes if axis.name)
    names = names if len(names) == points.shape[1] else ()
    return Places(points, names, labels or layout.point_names, grid, True)


def _axes_of(sample: Any, support: Any, name: str) -> HistogramAxes:
    return histogram_axes(as_one_sample(sample, name, grid_shape(support)), name)


def places_of(sample: Any, packed: Measures, support: Any, name: str) -> Places:
    """Return the places of one measure that has been checked and `packed`."""
    if isinstance(sample, Measure):
        return cloud_places(sample)
    layout = match_layout(_axes_of(sample, support, name), support, name)
    return bin_places(layout, support, len(packed.locations))


def places_of_pair(
    mu: Any, nu: Any, X: Measures, Y: Measures, support: Any
) -> tuple[Places, Places]:
    """Return the places of two measures. A histogram may borrow the other's labels."""
    if X.shares_sites_with(Y):
        both = _axes_of(mu, support, "mu"), _axes_of(nu, support, "nu")
        if not all(map(is_labelled, both)):
            axes = max(both, key=lambda own: (is_labelled(own), len(own)))
            layout = match_layout(axes, support, "mu")
            return (bin_places(layout, support, len(X.locations)),) * 2
    return places_of(mu, X, support, "mu"), places_of(nu, Y, support, "nu")


def center_places(
    center: Measures, samples: Measures, own: Places, space: Space
) -> Places:
    """Return the places of a centre of `samples`, whose places are `own`."""
    if center.shares_sites_with(samples):
        return own
    if space.has_coordinates:
        return Places(space.coordinates(center.locations), own.names, (), None)
    named = dict(zip(samples.locations[:, 0].tolist(), own.labels, strict=False))
    labels = tuple(map(named.get, center.locations[:, 0].tolist())) if named else ()
    return Places(None, (), labels, None, True)


def sample_places(
    X: Any, samples: Measures, layout: Layout, support: Any
) -> list[tuple[Measures, Places]]:
    """Return each sample of `X` on all its places, those without mass included.

    `samples` is `X` as an estimator with this `layout` and `support` has packed it.
    """
    if samples.shared:
        places = bin_places(layout, support, len(samples.locations))
        labels = places.labels or bin_labels(histogram_axes(X, "X"))
        places = places._replace(labels=labels)
        return [(samples.take([k]), places) for k in range(len(samples))]
    clouds, found = cloud_list(X), []
    parts = np.split(samples.locations, np.cumsum([len(c.masses) for c in clouds])[:-1])
    for cloud, locations in zip(clouds, parts, strict=True):
        places = cloud_places(cloud, layout.coordinates)
        points = cloud.points.reshape(locations.shape)
        own = Measures.from_clouds([(locations, cloud.masses)])
        found.append((own, places._replace(points=points)))
    return found
