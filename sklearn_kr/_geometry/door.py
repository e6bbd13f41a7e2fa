"""The door: user input becomes packed measures in a ground space, checked once."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._common.types import Floats
from .._measures.inputs import (
    as_one_sample,
    check_clouds,
    check_histograms,
    check_same_columns,
    holds_clouds,
)
from .._measures.measure import Measure
from .._measures.numbers import as_points
from .._measures.packed import Measures
from .grid import Grid
from .metrics import coordinate_space
from .space import Space, Support


def _grid_shape(support: Any) -> tuple[int, ...] | None:
    return support.shape if isinstance(support, Grid) else None


def _check_length(n_given: int, n_bins: int, name: str, support: Any) -> None:
    if n_given == n_bins:
        return
    fix = "Give one position for each bin."
    if (
        isinstance(support, tuple)
        and np.ndim(support) == 1
        and np.prod(support) == n_bins
    ):
        fix = f"For images of that shape, pass support=Grid({support})."
    elif n_given == n_bins + 1 and not isinstance(support, Support):
        fix = "If these are bin edges, pass the centres: (edges[:-1] + edges[1:]) / 2."
    raise ValueError(f"support has {n_given} bins, but {name} has {n_bins}. {fix}")


def resolve_support(
    support: Any, ground_metric: Any, n_bins: int, name: str = "X"
) -> tuple[Space, Floats]:
    """Return the ground space and the location of each of `n_bins` bins."""
    if isinstance(support, Support):
        _check_length(support.n_bins, n_bins, name, support)
        return support._resolve(ground_metric)
    space = coordinate_space(ground_metric)
    points = as_points(np.arange(n_bins) if support is None else support, "support")
    _check_length(len(points), n_bins, name, support)
    return space, space.locate(points, "support")


def _pack_histograms(
    X: Any, support: Any, ground_metric: Any, name: str
) -> tuple[Measures, Space]:
    rows = check_histograms(X, name, _grid_shape(support))
    space, locations = resolve_support(support, ground_metric, rows.shape[1], name)
    return Measures.from_histograms(rows, locations), space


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


def check_measures(
    X: Any, support: Any, ground_metric: Any, name: str = "X"
) -> tuple[Measures, Space]:
    """Check a collection in either input form, and pack it."""
    if not holds_clouds(X):
        return _pack_histograms(X, support, ground_metric, name)
    if support is not None:
        raise ValueError(
            f"support places the bins of histograms, but {name} holds Measure objects, "
            "which have their own points. Leave support=None."
        )
    space = coordinate_space(ground_metric)
    return pack_clouds(X, space, name), space


def check_two_collections(
    X: Any,
    Y: Any,
    support: Any,
    ground_metric: Any,
    names: tuple[str, str] = ("X", "Y"),
) -> tuple[Measures, Measures, Space]:
    """Check two collections, of the same form or not, and pack them in one space."""
    if holds_clouds(X) and not holds_clouds(Y):
        second, first, space = check_two_collections(
            Y, X, support, ground_metric, (names[1], names[0])
        )
        return first, second, space
    first, space = check_measures(X, support, ground_metric, names[0])
    if holds_clouds(Y):
        second = pack_clouds(Y, space, names[1], beside=first)
        if len(first.locations) == 0:
            first = replace(first, locations=second.locations[:0])
        return first, second, space
    check_same_columns(X, Y, names)
    rows = check_histograms(Y, names[1], _grid_shape(support))
    if rows.shape[1] != len(first.locations):
        raise ValueError(
            f"{names[0]} has {len(first.locations)} bins, but {names[1]} has "
            f"{rows.shape[1]}. Histograms share one support; for measures on different "
            "points, pass Measure(points, masses)."
        )
    return first, Measures.from_histograms(rows, first.locations), space


def check_two_measures(
    mu: Any, nu: Any, support: Any, ground_metric: Any
) -> tuple[Measures, Measures, Space]:
    """Check two single measures, and pack each as a collection of one."""
    names, shape = ("mu", "nu"), _grid_shape(support)
    check_same_columns(mu, nu, names)
    first, second = as_one_sample(mu, "mu", shape), as_one_sample(nu, "nu", shape)
    return check_two_collections(first, second, support, ground_metric, names)


def unpack_clouds(measures: Measures, space: Space) -> list[Measure]:
    """Return packed measures as `Measure` objects in the user's coordinates."""
    atoms = map(measures.atoms, range(len(measures)))
    return [Measure(space.coordinates(x), masses) for x, masses in atoms]


def default_C(measures: Measures, space: Space) -> float:
    """Return `C="scale"`: a tenth of the diameter, or twice the spacing if larger.

    Both are those of the places that hold mass. If there are not two of them, they are
    those of the whole support, and failing that C is 1.
    """
    for locations in (
        measures.locations[measures.occupied_sites()],
        measures.locations,
    ):
        distinct = np.unique(locations, axis=0)
        C = max(space.diameter(distinct) / 10, 2 * space.median_spacing(distinct))
        if C > 0:
            return C
    return 1.0
