"""Generators of synthetic measures.

The point clouds follow the experiments of Heinemann, Klatt and Munk, who do not give
the sizes of their ellipses. All of them lie in or near the unit square.
"""

from typing import Any

import numpy as np
from sklearn.utils import check_random_state

from ._common.arguments import check_count, check_number
from ._common.types import Floats, Ints
from ._measures.measure import Measure

__all__ = [
    "make_clustered_ellipses",
    "make_distorted_measures",
    "make_nested_ellipses",
    "make_shifted_peaks",
]

# The range of the half-axes of each nested ellipse, from the outermost inwards.
_NESTED_HALF_AXES = ((0.30, 0.42), (0.16, 0.26), (0.05, 0.12))

_CLUSTER_CENTERS = ((0.5, 0.5), (0.15, 0.15), (0.15, 0.85), (0.85, 0.15), (0.85, 0.85))
_ELLIPSES_PER_CLUSTER = (2, 1, 1, 1, 1)

_PEAKS_PER_CLASS = 3
_PEAK_WIDTH = 0.5


def _ellipse(center: Any, half_axes: Any, n_points: int) -> Floats:
    angles = 2 * np.pi * np.arange(n_points) / n_points
    return center + np.column_stack([np.cos(angles), np.sin(angles)]) * half_axes


def make_nested_ellipses(
    n_samples: int = 100, *, n_points: int = 50, random_state: Any = None
) -> list[Measure]:
    """Generate measures of one, two or three nested ellipses, with equal chance.

    The ellipses of a measure share a centre near (0.5, 0.5). With `C=1.5`, the
    barycenter shows the two that most measures have.

    Parameters
    ----------
    n_samples : int, default=100
        The number of measures.
    n_points : int, default=50
        The number of points on each ellipse, each of mass 1.
    random_state : int, RandomState instance or None, default=None
        Pass an int for the same result at each call.

    Returns
    -------
    list of Measure
        The measures, in the plane.

    References
    ----------
    F. Heinemann, M. Klatt and A. Munk (2023). Kantorovich-Rubinstein distance and
    barycenter for finitely supported measures: foundations and algorithms. Applied
    Mathematics & Optimization 87, article 4. doi:10.1007/s00245-022-09911-x

    Examples
    --------
    >>> from sklearn_kr.datasets import make_nested_ellipses
    >>> sorted({measure.mass for measure in make_nested_ellipses(random_state=0)})
    [50.0, 100.0, 150.0]
    """
    n_samples = check_count(n_samples, "n_samples")
    n_points = check_count(n_points, "n_points")
    rng = check_random_state(random_state)
    measures = []
    for _ in range(n_samples):
        center = 0.5 + rng.uniform(-0.07, 0.07, 2)
        ranges = _NESTED_HALF_AXES[: rng.randint(1, 4)]
        rings = [_ellipse(center, rng.uniform(*r, 2), n_points) for r in ranges]
        measures.append(Measure(np.concatenate(rings)))
    return measures


def make_clustered_ellipses(
    n_samples: int = 100, *, n_points: int = 50, random_state: Any = None
) -> list[Measure]:
    """Generate measures of small ellipses in five clusters.

    A measure has a Poisson(2) number of ellipses at (0.5, 0.5), and a Poisson(1) number
    at each of the four points with coordinates 0.15 or 0.85. With `C=0.2`, the
    barycenter shows all five clusters, the middle one with twice the mass.

    Parameters
    ----------
    n_samples : int, default=100
        The number of measures.
    n_points : int, default=50
        The number of points on each ellipse, each of mass 1.
    random_state : int, RandomState instance or None, default=None
        Pass an int for the same result at each call.

    Returns
    -------
    list of Measure
        The measures, in the plane. About one in 400 is empty.

    References
    ----------
    F. Heinemann, M. Klatt and A. Munk (2023). Kantorovich-Rubinstein distance and
    barycenter for finitely supported measures: foundations and algorithms. Applied
    Mathematics & Optimization 87, article 4. doi:10.1007/s00245-022-09911-x

    Examples
    --------
    >>> from sklearn_kr.datasets import make_clustered_ellipses
    >>> len(make_clustered_ellipses(25, random_state=0))
    25
    """
    n_samples = check_count(n_samples, "n_samples")
    n_points = check_count(n_points, "n_points")
    rng = check_random_state(random_state)
    measures = []
    for _ in range(n_samples):
        centers = np.repeat(_CLUSTER_CENTERS, rng.poisson(_ELLIPSES_PER_CLUSTER), 0)
        centers += rng.uniform(-0.01, 0.01, centers.shape)
        rings = [_ellipse(c, rng.uniform(0.02, 0.06, 2), n_points) for c in centers]
        measures.append(Measure(np.concatenate([np.zeros((0, 2)), *rings])))
    return measures


def make_distorted_measures(
    n_samples: int = 100, *, n_points: int = 50, random_state: Any = None
) -> tuple[list[Measure], Measure]:
    """Generate damaged copies of two nested ellipses.

    With chance 1/3 a copy loses a Poisson number of points, three quarters of them on
    average. With chance 1/3 it gains a Poisson number of normal stray points, a quarter
    as many as the original has. Then each coordinate changes by up to 0.025, and each
    mass by up to 0.1. With `C=1.5`, the barycenter recovers the original and its mass.

    Parameters
    ----------
    n_samples : int, default=100
        The number of measures.
    n_points : int, default=50
        The number of points on each ellipse, each of mass 1.
    random_state : int, RandomState instance or None, default=None
        Pass an int for the same result at each call.

    Returns
    -------
    measures : list of Measure
        The copies, in the plane.
    original : Measure
        The two ellipses.

    References
    ----------
    F. Heinemann, M. Klatt and A. Munk (2023). Kantorovich-Rubinstein distance and
    barycenter for finitely supported measures: foundations and algorithms. Applied
    Mathematics & Optimization 87, article 4. doi:10.1007/s00245-022-09911-x

    Examples
    --------
    >>> from sklearn_kr.datasets import make_distorted_measures
    >>> measures, original = make_distorted_measures(random_state=0)
    >>> original
    Measure(100 points in 2-D, mass=100)
    """
    n_samples = check_count(n_samples, "n_samples")
    n_points = check_count(n_points, "n_points")
    rng = check_random_state(random_state)
    rings = [_ellipse(0.5, axes, n_points) for axes in ((0.4, 0.3), (0.22, 0.15))]
    original = Measure(np.concatenate(rings))
    size = len(original.points)
    measures = []
    for _ in range(n_samples):
        n_lost = rng.poisson(0.75 * size) if rng.uniform() < 1 / 3 else 0
        n_gained = rng.poisson(0.25 * size) if rng.uniform() < 1 / 3 else 0
        kept = np.sort(rng.permutation(size)[n_lost:])
        strays = rng.normal(0.5, 0.15, (n_gained, 2))
        points = np.concatenate([original.points[kept], strays])
        points += rng.uniform(-0.025, 0.025, points.shape)
        measures.append(Measure(points, rng.uniform(0.9, 1.1, len(points))))
    return measures, original


def make_shifted_peaks(
    n_samples: int = 150,
    *,
    n_bins: int = 400,
    n_classes: int = 3,
    shift: float = 5.0,
    random_state: Any = None,
) -> tuple[Floats, Ints]:
    """Generate spectra whose narrow peaks shift from sample to sample.

    Each class has three peaks at places of its own, with heights that vary by up to
    30%, and each sample has a Poisson(1) number of stray peaks too. Samples of a class
    seldom share a bin, so the Euclidean distance cannot tell the classes apart.

    Parameters
    ----------
    n_samples : int, default=150
        The number of histograms.
    n_bins : int, default=400
        The number of bins, at 0, 1, 2, ... on a line.
    n_classes : int, default=3
        The number of classes, which are as equal in size as they can be.
    shift : float, default=5.0
        The standard deviation of a peak's position, in bins.
    random_state : int, RandomState instance or None, default=None
        Pass an int for the same result at each call.

    Returns
    -------
    X : ndarray of shape (n_samples, n_bins)
        The histograms, in random order.
    y : ndarray of shape (n_samples,)
        The class of each.

    Examples
    --------
    >>> from sklearn_kr.datasets import make_shifted_peaks
    >>> X, y = make_shifted_peaks(random_state=0)
    >>> X.shape, y.shape
    ((150, 400), (150,))
    """
    n_samples = check_count(n_samples, "n_samples")
    n_bins = check_count(n_bins, "n_bins")
    n_classes = check_count(n_classes, "n_classes")
    shift = check_number(shift, "shift")
    rng = check_random_state(random_state)
    places = np.linspace(0, n_bins - 1, n_classes * _PEAKS_PER_CLASS + 2)[1:-1]
    places = rng.permutation(places).reshape(n_classes, _PEAKS_PER_CLASS)
    y = rng.permutation(np.arange(n_samples) % n_classes)
    X = np.zeros((n_samples, n_bins))
    for row, label in zip(X, y, strict=True):
        strays = rng.uniform(0, n_bins - 1, rng.poisson(1))
        peaks = np.append(rng.normal(places[label], shift), strays).clip(0, n_bins - 1)
        offsets = (np.arange(n_bins) - peaks[:, None]) / _PEAK_WIDTH
        # Cutting the tails keeps the histograms sparse.
        shapes = np.exp(-(offsets**2) / 2) * (np.abs(offsets) < 4)
        row += rng.uniform(0.7, 1.3, len(peaks)) @ shapes
    return X, y
