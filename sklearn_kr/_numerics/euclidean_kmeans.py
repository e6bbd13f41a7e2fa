"""Ordinary k-means on a few weighted points, by Hartigan's method.

The method moves one point at a time, and takes into account how both centres would
shift. So it escapes local optima in which Lloyd's loop, and with it scikit-learn's
`KMeans`, gets stuck when clusters are small (Telgarsky and Vattani 2010).
"""

import math

import numpy as np
from scipy.spatial.distance import cdist

from .._common.cancellation import checkpoint
from .._common.kernel import lean_kernel
from .._common.types import Floats, Ints
from .tolerances import ROUGH_NOISE


@lean_kernel
def _sweep(
    points: Floats,
    weights: Floats,
    labels: Ints,
    centers: Floats,
    sizes: Floats,
    smallest: float,
) -> float:
    """Move each point to the cluster where it adds least; return the inertia gained."""
    gained = 0.0
    for i in range(len(points)):
        own, weight = labels[i], weights[i]
        if sizes[own] <= smallest + (1 + ROUGH_NOISE) * weight:
            continue
        best, least, saved = own, np.inf, 0.0
        for j in range(len(centers)):
            square = 0.0
            for axis in range(points.shape[1]):
                square += (points[i, axis] - centers[j, axis]) ** 2
            added = square * sizes[j] / (sizes[j] + weight)
            if j == own:
                saved = square * sizes[j] / (sizes[j] - weight)
            elif added < least:
                best, least = j, added
        if least < saved:
            for j, change in ((own, -weight), (best, weight)):
                sizes[j] += change
                for axis in range(points.shape[1]):
                    offset = points[i, axis] - centers[j, axis]
                    centers[j, axis] += change / sizes[j] * offset
            labels[i], gained = best, gained + weight * (saved - least)
    return gained


def _first_labels(
    points: Floats, weights: Floats, n_clusters: int, rng: np.random.RandomState
) -> Ints:
    """Label the points by the nearest seed of greedy k-means++."""
    labels, squares = np.zeros(len(points), np.int64), np.full(len(points), np.inf)
    odds, n_trials = weights, 1
    for j in range(n_clusters):
        if not (sums := np.cumsum(odds))[-1]:
            break
        trials = np.searchsorted(sums, sums[-1] * (1 - rng.random_sample(n_trials)))
        lowered = np.minimum(cdist(points[trials], points, "sqeuclidean"), squares)
        best = lowered[(lowered * weights).sum(axis=1).argmin()]
        labels[best < squares] = j
        squares, odds, n_trials = best, weights * best, 2 + int(math.log(n_clusters))
    return labels


def _centers(points: Floats, weights: Floats, labels: Ints) -> tuple[Floats, Floats]:
    """Return the mean and the weight of each cluster."""
    sizes = np.bincount(labels, weights).astype(np.float64)
    centers = np.zeros((len(sizes), points.shape[1]))
    np.add.at(centers, labels, points * weights[:, None])
    return centers / np.where(sizes > 0, sizes, 1.0)[:, None], sizes


def cluster_points(
    points: Floats,
    weights: Floats,
    n_clusters: int,
    rng: np.random.RandomState,
    least_share: float = 0.0,
) -> tuple[Ints, float]:
    """Return the labels of one run, and their inertia in units of the largest weight.

    There are fewer clusters if there are fewer distinct points. With a `least_share`,
    the run starts from clusters of equal size, and none falls below that share of the
    weight.
    """
    points, weights = np.ascontiguousarray(points), weights / weights.max()
    if least_share:
        # Given only a length, `permutation` returns int32 on Windows.
        labels = rng.permutation(np.arange(len(points))) % n_clusters
    else:
        labels = _first_labels(points, weights, n_clusters, rng)
    centers, sizes = _centers(points, weights, labels)
    inertia = inertia_of(points, weights, labels)
    state = labels, centers, sizes, least_share * weights.sum()
    least = ROUGH_NOISE * inertia
    while (gained := _sweep(points, weights, *state)) > least > 0:
        checkpoint()
        inertia -= gained
    return labels, inertia


def inertia_of(points: Floats, weights: Floats, labels: Ints) -> float:
    """Return the inertia of these clusters, in units of the largest weight."""
    weights = weights / weights.max()
    centers = _centers(points, weights, labels)[0]
    return float((weights[:, None] * (points - centers[labels]) ** 2).sum())


def held_out_inertia(points: Floats, weights: Floats, labels: Ints) -> float:
    """Return the inertia if each point were left out of the centre that serves it.

    That estimates the inertia of further points, in units of the largest weight.
    """
    weights = weights / weights.max()
    centers, sizes = _centers(points, weights, labels)
    squares, rows = cdist(points, centers, "sqeuclidean"), np.arange(len(points))
    squares[:, sizes == 0] = np.inf
    others = sizes[labels] - weights
    with np.errstate(all="ignore"):
        own = squares[rows, labels] * (sizes[labels] / others) ** 2
    squares[rows, labels] = np.where(others > ROUGH_NOISE * weights, own, np.inf)
    return float((weights * squares.min(axis=1)).sum())


def landmark_points(squares: Floats, rows: Ints) -> Floats:
    """Return points with about these squared distances to the points at `rows`.

    It is classical scaling (de Silva and Tenenbaum 2004). The last axis varies most.
    """
    centred = squares - squares[rows].mean(axis=0)
    products = (centred.mean(axis=1, keepdims=True) - centred) / 2
    values, axes = np.linalg.eigh(products[rows])
    # A negative value shows how far the squares are from those of a Euclidean space.
    kept = values > max(-values[0], ROUGH_NOISE * values[-1])
    return np.einsum("il,la->ia", products, axes[:, kept] / np.sqrt(values[kept]))
