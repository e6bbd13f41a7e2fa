"""Measures of any form, read into points and masses to draw."""

from typing import Any, NamedTuple

import numpy as np

from .._common.types import Floats
from .._geometry.coordinates.grid import Grid
from .._geometry.space import Space
from .._measures.measure import Measure
from .._measures.packed import Measures
from .._validation.forms import as_one_sample
from .._validation.measures import check_beside, check_measures


class Sample(NamedTuple):
    """A measure with its points in the order (across, up), empty bins included."""

    points: Floats
    masses: Floats
    names: tuple[str, ...]
    image: Grid | None


def _image_grid(support: Any) -> Grid | None:
    return support if isinstance(support, Grid) and len(support.shape) == 2 else None


def _oriented(points: Floats, masses: Floats, support: Any, name: str) -> Sample:
    if points.shape[1] > 2:
        raise ValueError(
            f"Only lines and planes can be drawn, but {name} is {points.shape[1]}-D. "
            "For a Measure m, such as a result's .measure, draw two coordinates with "
            "plot_measure(Measure(m.points[:, :2], m.masses))."
        )
    if points.shape[1] == 1:
        return Sample(points, masses, ("position",), None)
    if image := _image_grid(support):
        return Sample(points[:, ::-1], masses, ("column", "row"), image)
    return Sample(points, masses, ("x", "y"), None)


def read_all(X: Any, support: Any, name: str) -> Sample:
    """Return the sum of a collection, with every bin or point in its given order."""
    return _summed(*check_measures(X, support, "euclidean", name), support, name)


def _summed(measures: Measures, space: Space, support: Any, name: str) -> Sample:
    masses = measures.to_sparse().sum(axis=0)
    if not space.has_coordinates:
        return Sample(
            np.arange(len(masses), dtype=float)[:, None], masses, ("bin",), None
        )
    return _oriented(space.coordinates(measures.locations), masses, support, name)


def read(mu: Any, support: Any, name: str) -> Sample:
    """Return one measure."""
    if isinstance(mu, Measure):
        return _oriented(mu.points, mu.masses, support, name)._replace(image=None)
    shape = support.shape if isinstance(support, Grid) else None
    return read_all(as_one_sample(mu, name, shape), support, name)


def read_fitted(estimator: Any, X: Any, name: str) -> Sample:
    """Return the sum of histograms on the bins of an estimator's training data."""
    none, transport = estimator._no_input()
    support, layout = estimator._support_, estimator._layout()

    def check_bins(n_bins: int) -> None:
        if n_bins != len(none.locations):
            raise ValueError(
                f"{name} has {n_bins} bins, but the training data had "
                f"{len(none.locations)}. Pass it on the same bins."
            )

    names, space = ("the training data", name), transport.space
    measures = check_beside(X, names, none, layout, space, support, check_bins)
    return _summed(measures, space, support, name)


def heaviest(*samples: Sample) -> float:
    """Return the largest mass, or 1 if there is none."""
    return float(max(sample.masses.max(initial=0) for sample in samples)) or 1.0
