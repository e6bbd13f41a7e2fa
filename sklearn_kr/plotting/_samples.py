"""Measures of any form, read into points and masses to draw."""

from typing import Any, NamedTuple

import numpy as np

from .._common.messages import brief
from .._common.types import Floats, Ints
from .._geometry.coordinates.grid import Grid
from .._geometry.space import probe_rows
from .._measures.labels import Labels
from .._measures.measure import Measure
from .._measures.packed import Measures
from .._validation.forms import as_one_sample, check_clouds, holds_clouds
from .._validation.labels import cloud_coordinates, read_layout
from .._validation.measures import grid_shape, pack_measures
from .._validation.places import Places, bin_places, cloud_places

#: The spread of histograms is drawn between these quantiles.
SPREAD = 0.1, 0.9

# They are taken over at most this many histograms.
_MOST_MEMBERS = 200


class Sample(NamedTuple):
    """A measure to draw, with its empty bins. Points are (horizontal, vertical)."""

    points: Floats  # A bin without coordinates is placed at its number.
    masses: Floats
    names: tuple[str, ...]  # of the axes
    # The number of the coordinate on each axis; empty if there are no coordinates.
    axes: tuple[int, ...]
    image: Grid | None = None
    labels: Labels = ()
    are_bins: bool = False


class Group(NamedTuple):
    """Several samples, as they are drawn behind their centre."""

    whole: Sample  # the mean of histograms, or all the points of clouds
    spread: Floats | None  # the quantiles `SPREAD` of each bin


def _chosen_axes(places: Places, coordinates: Any, name: str) -> tuple[int, ...]:
    """Return the numbers of the coordinates to draw, the horizontal one first."""
    dimension = 0 if places.points is None else places.points.shape[1]
    if coordinates is None:
        if dimension > 2:
            raise ValueError(
                f"Only lines and planes can be drawn, but {name} is {dimension}-D. "
                "Choose one or two of its coordinates, by name or number, as with "
                "coordinates=(0, 1)."
            )
        return (1, 0) if places.grid and dimension == 2 else tuple(range(dimension))
    known = {k: k for k in range(dimension)} | {
        n: k for k, n in enumerate(places.names)
    }
    wanted = list(coordinates) if np.ndim(coordinates) == 1 else [coordinates]
    chosen = tuple(known.get(c, -1) if np.isscalar(c) else -1 for c in wanted)
    if not 1 <= len(set(chosen)) == len(chosen) <= 2 or -1 in chosen:
        choices = list(places.names) or list(range(dimension))
        raise ValueError(
            f"coordinates must be one or two of those of {name}, {brief(choices)}; got "
            f"coordinates={brief(coordinates)}."
        )
    return chosen


def _axis_names(places: Places, dimension: int) -> tuple[str, ...]:
    if places.names:
        return tuple(map(str, places.names))
    usual = {1: ("position",), 2: ("row", "column") if places.grid else ("x", "y")}
    return usual.get(dimension, tuple(f"x{k}" for k in range(dimension)))


def view(places: Places, masses: Floats, coordinates: Any, name: str) -> Sample:
    """Return a measure as it is seen along the chosen `coordinates`."""
    if places.points is not None and len(masses) == 0:
        # An empty cloud says nothing of the dimension.
        n_axes = min(places.points.shape[1], 2)
        n_axes = n_axes if coordinates is None else np.size(coordinates)
        places, coordinates = Places(np.zeros((0, n_axes))), None
    axes = _chosen_axes(places, coordinates, name)
    if places.points is None:
        numbers = np.arange(len(masses), dtype=float)[:, None]
        return Sample(numbers, masses, ("bin",), (), None, places.labels, True)
    dimension = places.points.shape[1]
    names = tuple(_axis_names(places, dimension)[k] for k in axes)
    image = (
        places.grid if places.are_bins and dimension == 2 and axes == (1, 0) else None
    )
    is_whole = len(axes) == dimension
    labels, are_bins = places.labels * is_whole, places.are_bins and is_whole
    return Sample(places.points[:, axes], masses, names, axes, image, labels, are_bins)


def read_places(X: Any, support: Any, name: str) -> tuple[Measures, Places]:
    """Check a collection, and return the places of its bins or of all its points."""
    if holds_clouds(X):
        packed = Measures.from_clouds(check_clouds(X, name))
        grid = support if isinstance(support, Grid) else None
        return packed, Places(packed.locations, cloud_coordinates(X, name), (), grid)
    layout = read_layout(X, support, name)
    packed = pack_measures(X, layout, support, "euclidean", name)[0]
    return packed, bin_places(layout, support, len(packed.locations))


def read_one(mu: Any, support: Any, name: str) -> tuple[Places, Floats]:
    """Check one measure, and return its places and masses."""
    if isinstance(mu, Measure):
        grid = support if isinstance(support, Grid) else None
        return cloud_places(mu)._replace(grid=grid), mu.masses
    one = as_one_sample(mu, name, grid_shape(support))
    packed, places = read_places(one, support, name)
    return places, packed.to_sparse().toarray()[0]


def read_fitted(estimator: Any, X: Any) -> tuple[Measures, Places]:
    """Do as `read_places`, with histograms on the bins of a fitted estimator."""
    if holds_clouds(X):
        return read_places(X, estimator._support_, "X")
    return estimator._new_input(X)[0], fitted_places(estimator)


def fitted_places(estimator: Any) -> Places:
    """Return the bins of the histograms that an estimator was fitted on."""
    return bin_places(
        estimator._layout(), estimator._support_, estimator.n_features_in_
    )


def group(packed: Measures, places: Places, rows: Ints, coordinates: Any) -> Group:
    """Return what is drawn of these `rows` of a collection."""
    chosen = packed.to_sparse()[rows]
    if not packed.shared:
        return Group(view(places, chosen.sum(axis=0), coordinates, "X"), None)
    mean = chosen.sum(axis=0) / max(len(rows), 1)
    some = chosen[probe_rows(len(rows), _MOST_MEMBERS)].toarray()
    spread = np.quantile(some, SPREAD, axis=0) if len(rows) else None
    return Group(view(places, mean, coordinates, "X"), spread)


def heaviest(*samples: Sample) -> float:
    """Return the largest mass, or 1 if there is none."""
    return float(max(sample.masses.max(initial=0) for sample in samples)) or 1.0
