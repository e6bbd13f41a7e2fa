"""The silhouette (Rousseeuw 1987) in the KR distance, and the number of clusters.

One matrix of distances, on a bounded subset of the samples, serves every candidate.
A k-means fit for each would take far longer than the fit that follows. So the matrix is
turned into coordinates, which ordinary k-means clusters.

One cluster has no silhouette. It is chosen if a single Gaussian with the same variances
can be cut into clusters as well as the samples can. That test takes the costs for
distances. Small changes of mass add to a cost linearly, so noise is then Gaussian in
the coordinates too, whereas the p-th root would bend it.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import pdist, squareform

from .._common.types import Floats, Ints
from .._numerics.euclidean_kmeans import cluster_points, landmark_points
from .neighborhoods import Scored, own_and_nearest

#: The candidates of `n_clusters="auto"`.
AUTO = range(1, 26)

# The subset's matrix has about this many pairs for each sample of the data, so it takes
# less time than a fit.
_PAIRS_PER_SAMPLE = 4

# The limits on the size of the subset.
_FEWEST_SAMPLES = 200
_MOST_SAMPLES = 1000

# Ordinary k-means runs this many times for each candidate.
_TRIES = 4

# It sees only this many axes of the coordinates.
_MOST_AXES = 32

# The samples must beat this many draws of the Gaussian, which chance does once in 20.
_N_DRAWS = 19

# They must win by this share of the odds, since they chose the number that suits them.
_MARGIN = 0.15


class Choice(NamedTuple):
    """The number of clusters, and the silhouette of each candidate that has one."""

    n_clusters: int
    silhouettes: dict[int, float]


def scored_samples(weights: Floats, n_clusters: int) -> Scored:
    """Return the samples on which a silhouette is taken."""
    n_counted = int(np.count_nonzero(weights))
    size = math.isqrt(2 * _PAIRS_PER_SAMPLE * n_counted)
    size = min(max(size, _FEWEST_SAMPLES), _MOST_SAMPLES)
    return Scored.draw(
        weights, n_counted if n_counted <= 2 * size else size, n_clusters
    )


def mean_silhouette(distances: Floats, labels: Ints, scored: Scored) -> float:
    """Return the weighted mean silhouette. A lone sample, or a lone cluster, has 0."""
    own, nearest = own_and_nearest(distances, labels, scored)
    larger = np.maximum(own, nearest)
    scores = (nearest - own) / np.where(larger > 0, larger, 1.0)
    return float(np.average(scores, weights=scored.weights))


def _coordinates(distances: Floats) -> Floats:
    """Return points with about these distances, up to a factor."""
    squares = (distances / (distances.max() or 1.0)) ** 2
    return landmark_points(squares, np.arange(len(squares)))


def _quick_silhouette(
    distances: Floats, points: Floats, scored: Scored, n_clusters: int
) -> float:
    """Return the silhouette of ordinary k-means on the samples' coordinates."""
    rng = np.random.RandomState(n_clusters)
    points = points[:, -_MOST_AXES:]
    runs = [
        cluster_points(points, scored.weights, n_clusters, rng) for _ in range(_TRIES)
    ]
    labels = min(runs, key=lambda run: run[1])[0]
    return mean_silhouette(distances, labels, scored)


def _beats_one_gaussian(costs: Floats, scored: Scored, n_clusters: int) -> bool:
    """Tell whether the samples have a higher silhouette than every Gaussian draw."""
    points = _coordinates(costs)
    silhouette = _quick_silhouette(costs, points, scored, n_clusters)
    offsets = points - np.average(points, axis=0, weights=scored.weights)
    deviations = np.sqrt(np.average(offsets**2, axis=0, weights=scored.weights))
    n = int(min(scored.repeats.sum(), max(len(points), _FEWEST_SAMPLES)))
    evenly = Scored(np.arange(n), np.ones(n), np.ones(n))
    rng = np.random.RandomState(0)
    for _ in range(_N_DRAWS):
        draw = deviations * rng.standard_normal((n, len(deviations)))
        distances = squareform(pdist(draw))
        rival = _quick_silhouette(distances, draw, evenly, n_clusters)
        if rival + _MARGIN * rival * (1 - rival) >= silhouette:
            return False
    return True


def choose_n_clusters(
    distances: Floats, p: float, scored: Scored, candidates: Sequence[int]
) -> Choice:
    """Choose among ascending candidates; the first, if the samples are too few."""
    n_distinct = int((~np.tril(distances == 0, -1).any(axis=1)).sum())
    most = min(n_distinct, scored.repeats.sum() - 1)
    points = _coordinates(distances)
    scores = {
        k: _quick_silhouette(distances, points, scored, k)
        for k in candidates
        if 1 < k <= most
    }
    if not scores:
        return Choice(candidates[0], {candidates[0]: 0.0})
    best = max(scores, key=scores.__getitem__)
    if candidates[0] > 1:
        return Choice(best, scores)
    has_clusters = _beats_one_gaussian((distances / distances.max()) ** p, scored, best)
    return Choice(best if has_clusters else 1, {1: 0.0} | scores)
