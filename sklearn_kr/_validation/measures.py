"""Collections of measures, in either input form, checked and packed in their space."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .._common.messages import brief
from .._common.types import Floats, Ints
from .._geometry.coordinates.grid import Grid
from .._geometry.coordinates.metrics import coordinate_space
from .._geometry.coordinates.sphere import SphereSpace
from .._geometry.matrix import looks_like_distances
from .._geometry.named import NamedSupport
from .._geometry.space import Space, Support
from .._measures.labels import Labels
from .._measures.measure import Measure
from .._measures.numbers import as_points
from .._measures.packed import Measures, offsets_of
from .forms import as_one_sample, check_clouds, check_histograms, holds_clouds
from .labels import (
    NO_LABELS,
    Layout,
    bins_beside,
    check_same_axes,
    check_same_coordinates,
    cloud_coordinates,
    histogram_axes,
    is_labelled,
    lie_apart,
    match_layout,
    read_layout,
)


def grid_shape(support: Any, layout: Layout = NO_LABELS) -> tuple[int, ...] | None:
    """Return the shape that one histogram may have, by its `Grid` or its own axes."""
    if isinstance(support, Grid):
        return support.shape
    shape = tuple(len(axis.labels) for axis in layout.axes[1:])
    return shape if len(shape) > 1 else None


def _check_length(
    n_given: int, shape: tuple[int, int], name: str, support: Any
) -> None:
    """Refuse a table of this `shape` unless it has a column for each bin."""
    n_samples, n_bins = shape
    if n_given == n_bins:
        return
    is_flat_tuple = isinstance(support, tuple) and np.ndim(support) == 1
    if is_flat_tuple and np.prod(support) == n_bins:
        fix = f"For images of that shape, pass support=Grid({support})."
    elif shape == grid_shape(support):
        fix = f"If it is a single image, pass [{name}]."
    elif n_given == n_bins + 1 and not isinstance(support, Support):
        fix = "If these are bin edges, pass the centres: (edges[:-1] + edges[1:]) / 2."
    elif n_given == n_samples > 1:
        fix = f"If the rows of {name} are the bins, pass {name}.T."
    elif isinstance(support, NamedSupport):
        fix = "Give a mass for each, or label the masses with the names of their bins."
    else:
        fix = "Give one position for each bin."
    raise ValueError(f"support has {n_given} bins, but {name} has {n_bins}. {fix}")


def _resolve_support(
    support: Any,
    ground_metric: Any,
    shape: tuple[int, int],
    bins: Ints | None,
    name: str = "X",
) -> tuple[Space, Floats]:
    """Return the ground space and the location of each column of a table.

    They are these `bins` of the support, or by default all of them.
    """
    if isinstance(support, Support):
        if bins is not None:
            assert isinstance(support, NamedSupport)
            return support._resolve(ground_metric, bins)
        _check_length(support.n_bins, shape, name, support)
        return support._resolve(ground_metric)
    space = coordinate_space(ground_metric)
    points = as_points(np.arange(shape[1]) if support is None else support, "support")
    points = points if bins is None else points[bins]
    _check_length(len(points), shape, name, support)
    return space, space.locate(points, "support")


def _pack_histograms(
    X: Any, layout: Layout, support: Any, ground_metric: Any, name: str
) -> tuple[Measures, Space]:
    given = support if layout.points is None else layout.points
    shape = grid_shape(support, NO_LABELS if layout.points is None else layout)
    rows = check_histograms(X, name, shape)
    space, locations = _resolve_support(
        given, ground_metric, rows.shape, layout.bins, name
    )
    is_wide = locations.shape[1] >= max(len(locations), 2) and layout.points is None
    is_bare = is_wide and not isinstance(support, Support)
    if is_bare and looks_like_distances(as_points(support, "support")):
        raise ValueError(
            "support is square and symmetric with a zero diagonal. If it holds the "
            "distances between the bins: `support = DistanceMatrix(support)`; for "
            "costs, also pass p=1. If its rows are coordinates: "
            "`support = np.pad(support, [(0, 0), (0, 1)])`."
        )
    return Measures.from_histograms(rows, locations), space


def check_latitude_first(coordinates: Labels, space: Space, name: str) -> None:
    """Refuse points on the sphere whose columns are named longitude, then latitude."""
    if len(coordinates) == 2 and isinstance(space, SphereSpace):
        first, second = (str(label).lower() for label in coordinates)
        if ("lon" in first or "lng" in first) and "lat" in second:
            raise ValueError(
                f"ground_metric='haversine' needs (latitude, longitude), but {name} "
                f"has the columns {brief(coordinates)}. Swap them."
            )


def pack_clouds(
    X: Any, space: Space, name: str, beside: Measures | None = None
) -> Measures:
    """Pack `Measure` objects in a space, in the dimension of the measures `beside`."""
    if not space.has_coordinates:
        raise ValueError(
            f"{name} holds Measure objects, but the support has no coordinates. Pass "
            "histograms with one mass for each of its bins."
        )
    packed = Measures.from_clouds(check_clouds(X, name))
    points = packed.locations
    if beside is not None and len(beside.locations):
        dimension = beside.locations.shape[1]
        if len(points) and points.shape[1] != dimension:
            raise ValueError(
                f"The measures have mixed dimensions: {name} is {points.shape[1]}-D, "
                f"but is compared with {dimension}-D data. Give every measure the same "
                "number of coordinates."
            )
        points = points.reshape(len(points), dimension)
    return replace(packed, locations=space.locate(points, name))


def pack_measures(
    X: Any, layout: Layout, support: Any, ground_metric: Any, name: str = "X"
) -> tuple[Measures, Space]:
    """Check and pack a collection whose `layout` has been read."""
    if not holds_clouds(X):
        measures, space = _pack_histograms(X, layout, support, ground_metric, name)
        check_latitude_first(layout.coordinates, space, "support")
        return measures, space
    if support is not None:
        wraps = isinstance(support, Grid) and any(support.periodic)
        period = ", and pass ground_metric=Axes(period=...)" if wraps else ""
        raise ValueError(
            f"support places the bins of histograms, but {name} holds Measure objects, "
            f"which have their own points. Leave support=None{period}."
        )
    space = coordinate_space(ground_metric)
    check_latitude_first(layout.coordinates, space, name)
    return pack_clouds(X, space, name), space


def check_measures(
    X: Any, support: Any, ground_metric: Any, name: str = "X"
) -> tuple[Measures, Space]:
    """Check a collection in either input form, and pack it."""
    return pack_measures(X, read_layout(X, support, name), support, ground_metric, name)


def empty_collection(
    support: Any,
    ground_metric: Any,
    n_bins: int | None,
    dimension: int,
    bins: Ints | None = None,
) -> tuple[Measures, Space]:
    """Return a collection without samples, and its space.

    It holds histograms on `n_bins` bins or, if that is None, clouds in this
    `dimension`. A dimension of 0 means that it is not known.
    """
    if n_bins is None:
        space = coordinate_space(ground_metric)
        locations = np.zeros((dimension, dimension or 1))
    else:
        space, locations = _resolve_support(support, ground_metric, (0, n_bins), bins)
    none = np.zeros(0, np.int64)
    shared = n_bins is not None
    return Measures(offsets_of(none), none, np.zeros(0), locations, shared), space


def check_beside(
    X: Any,
    names: tuple[str, str],
    other: Measures,
    layout: Layout,
    space: Space,
    support: Any,
    check_bins: Callable[[int], None],
) -> Measures:
    """Check a collection that is to be compared with an `other`, and pack it alike.

    `layout` and `names[0]` belong to `other`. Histograms go on the bins of `other`. If
    their labels do not choose those bins, `check_bins` is called with their number of
    columns, and may refuse it.
    """
    name = names[1]
    if holds_clouds(X):
        coordinates = cloud_coordinates(X, name)
        check_same_coordinates(layout.coordinates, coordinates, names)
        check_latitude_first(coordinates, space, name)
        return pack_clouds(X, space, name, other)
    bins = bins_beside(X, layout, support, names)
    rows = check_histograms(X, name, grid_shape(support, layout), has_new_bins=False)
    if bins is None:
        check_bins(rows.shape[1])
        return Measures.from_histograms(rows, other.locations)
    own = Measures.from_histograms(rows, other.locations[bins])
    return own.on_bins(bins[own.sites], other.locations)


def _pack_by_name(
    Y: Any,
    layout: Layout,
    first: Measures,
    support: Any,
    ground_metric: Any,
    names: tuple[str, str],
) -> Measures:
    """Pack histograms beside the `first`, whose columns chose their bins by name."""
    axes = histogram_axes(Y, names[1])
    chosen = layout.bins
    assert chosen is not None
    rows = check_histograms(Y, names[1], None)
    n_bins = rows.shape[1]
    is_following = n_bins == len(chosen) and not is_labelled(axes)
    bins = None if is_following else match_layout(axes, support, names[1]).bins
    if bins is None:
        check_same_axes(layout.axes, axes, names)
        n_all = support.n_bins if isinstance(support, Support) else len(support)
        if n_bins != n_all and is_following:
            bins = chosen
        elif n_bins == n_all == len(chosen) and (chosen != np.arange(n_all)).any():
            raise ValueError(
                f"{names[0]} is labelled in another order than the support, and "
                f"{names[1]} has no labels to tell which of the two it follows. Label "
                "its bins too, as a Series or a data frame."
            )
    locations = _resolve_support(support, ground_metric, rows.shape, bins, names[1])[1]
    return _sharing_bins(Measures.from_histograms(rows, locations), first)


def _sharing_bins(own: Measures, other: Measures) -> Measures:
    """Make `own` share the array of locations of `other`, if their bins are equal."""
    is_same = own.shares_sites_with(other)
    return replace(own, locations=other.locations) if is_same else own


def _rank(X: Any, name: str) -> int:
    """Rank a collection by how much it says about the bins.

    Clouds rank lowest, then bare arrays, default labels and real labels. Of two
    collections, the one of higher rank is read first, and the other follows it.
    """
    if holds_clouds(X):
        return 0
    axes = histogram_axes(X, name)
    return 1 + any(axis.labels for axis in axes) + is_labelled(axes)


def check_two_collections(
    X: Any,
    Y: Any,
    support: Any,
    ground_metric: Any,
    names: tuple[str, str] = ("X", "Y"),
) -> tuple[Measures, Measures, Space]:
    """Check two collections, of the same form or not, and pack them in one space.

    Histograms with names or positions keep their own bins, which may differ.
    """
    if _rank(Y, names[1]) > _rank(X, names[0]):
        second, first, space = check_two_collections(
            Y, X, support, ground_metric, (names[1], names[0])
        )
        return first, second, space
    layout = read_layout(X, support, names[0])
    first, space = pack_measures(X, layout, support, ground_metric, names[0])
    if layout.points is not None and lie_apart(
        layout.axes, histogram_axes(Y, names[1]), support, names
    ):
        second = check_measures(Y, support, ground_metric, names[1])[0]
        return first, _sharing_bins(second, first), space
    if layout.bins is not None and not holds_clouds(Y):
        second = _pack_by_name(Y, layout, first, support, ground_metric, names)
        return first, second, space

    def check_bins(n_bins: int) -> None:
        if n_bins != len(first.locations):
            raise ValueError(
                f"{names[0]} has {len(first.locations)} bins, but {names[1]} has "
                f"{n_bins}. Histograms share one support. For measures on different "
                "points, pass Measure(points, masses), or Measure(values) for raw "
                "observations."
            )

    second = check_beside(Y, names, first, layout, space, support, check_bins)
    if len(first.locations) == 0:
        first = replace(first, locations=second.locations[:0])
    return first, second, space


def _check_like(
    given: Any, name: str, samples: Measures, layout: Layout, space: Space, support: Any
) -> Measures:
    """Check an argument that holds measures in the form of the `samples` of `X`."""
    if holds_clouds(given) == samples.shared:
        raise ValueError(
            f"{name} must have the form of X: histograms for histograms, and Measure "
            "objects for point clouds."
        )

    def check_bins(n_bins: int) -> None:
        if n_bins != len(samples.locations):
            raise ValueError(
                f"{name} has {n_bins} bins, but X has {len(samples.locations)}. Give "
                f"{name} on the bins of X."
            )

    return check_beside(given, ("X", name), samples, layout, space, support, check_bins)


def check_reference(
    reference: Any, layout: Layout, samples: Measures, space: Space, support: Any
) -> Measures:
    """Check one measure in the form of the `samples`, which have this `layout`."""
    one = as_one_sample(reference, "reference", grid_shape(support, layout))
    return _check_like(one, "reference", samples, layout, space, support)


def check_centers(
    init: Any,
    samples: Measures,
    layout: Layout,
    space: Space,
    support: Any,
    n_clusters: int,
) -> list[Measures]:
    """Check the centres that a clustering of `samples` is to start from."""
    given = _check_like(init, "init", samples, layout, space, support)
    if len(given) != n_clusters:
        raise ValueError(
            f"init has {len(given)} centres, but n_clusters={n_clusters}. Give one "
            "centre for each cluster."
        )
    return [given.take([j]) for j in range(n_clusters)]


def check_two_measures(
    mu: Any, nu: Any, support: Any, ground_metric: Any
) -> tuple[Measures, Measures, Space]:
    """Check two single measures, and pack each as a collection of one."""
    names, shape = ("mu", "nu"), grid_shape(support)
    first, second = as_one_sample(mu, "mu", shape), as_one_sample(nu, "nu", shape)
    return check_two_collections(first, second, support, ground_metric, names)


def unpack_clouds(
    measures: Measures, space: Space, names: Labels = ()
) -> list[Measure]:
    """Return packed measures as `Measure` objects in the user's coordinates."""
    atoms = map(measures.atoms, range(len(measures)))
    clouds = [Measure(space.coordinates(x), masses) for x, masses in atoms]
    return [
        own._named(names if own.points.shape[1] == len(names) else ()) for own in clouds
    ]
