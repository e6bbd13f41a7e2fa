"""The silhouette (Rousseeuw 1987) in the KR distance, and the number of clusters.

One matrix of distances, on a bounded subset of the samples, serves every candidate.
A k-means fit for each would take twenty times as long as the fit that follows. So the
matrix is turned into coordinates, which ordinary k-means clusters. On the labelled sets
of the benchmarks, those clusters score within about 0.02 of the true fits.
"""

import math
from collections.abc import Sequence

import numpy as np

from .._clustering.subsets import Subsets
from .._common.types import Floats, Ints
from .._measures.packed import group_sums
from .._numerics.euclidean_kmeans import cluster_points, landmark_points

#: The candidates of `n_clusters="auto"`.
AUTO = range(2, 26)

# The subset's matrix has about `_PAIRS_PER_SAMPLE` pairs for each sample of the data,
# so it takes less time than a fit. The other two numbers limit the size of the subset.
_PAIRS_PER_SAMPLE, _FEWEST_SAMPLES, _MOST_SAMPLES = 4, 200, 1000

# The subset grows beyond that size if a cluster would have fewer samples than this.
_SAMPLES_PER_CLUSTER = 8

# Ordinary k-means runs `_TRIES` times for each candidate, on at most `_MOST_AXES` axes.
_TRIES, _MOST_AXES = 4, 32


def scored_samples(weights: Floats, n_clusters: int) -> tuple[Ints, Floats]:
    """Return the samples on which a silhouette is taken, and their weights."""
    counted = np.flatnonzero(weights)
    size = math.isqrt(2 * _PAIRS_PER_SAMPLE * len(counted))
    size = min(max(size, _FEWEST_SAMPLES), _MOST_SAMPLES)
    subsets = Subsets(weights[counted], weights[counted], np.random.RandomState(0))
    size = subsets.rounded(max(size, _SAMPLES_PER_CLUSTER * n_clusters))
    return counted[subsets.rows(size)], subsets.weights(size)


def mean_silhouette(distances: Floats, labels: Ints, weights: Floats) -> float:
    """Return the weighted mean silhouette. A lone sample, or a lone cluster, has 0."""
    labels, weights = np.unique(labels, return_inverse=True)[1], weights / weights.max()
    members, rows = np.eye(labels.max() + 1)[labels], np.arange(len(labels))
    if members.shape[1] == 1:
        return 0.0
    sums = np.einsum("ij,jk->ik", distances, members * weights[:, None])
    sizes = group_sums(labels, weights, members.shape[1])
    others = sizes[labels] - weights
    own = sums[rows, labels] / np.where(others > 0, others, 1.0)
    sums[rows, labels] = np.inf
    nearest = (sums / sizes).min(axis=1)
    larger = np.maximum(own, nearest)
    scores = (nearest - own) / np.where((larger > 0) & (others > 0), larger, np.inf)
    return float(np.average(scores, weights=weights))


def score_candidates(
    distances: Floats, weights: Floats, candidates: Sequence[int]
) -> dict[int, float]:
    """Return the silhouette of each candidate that has enough distinct samples."""
    n_distinct = int((~np.tril(distances == 0, -1).any(axis=1)).sum())
    squares = (distances / (distances.max() or 1.0)) ** 2
    points = landmark_points(squares, np.arange(len(squares)))[:, -_MOST_AXES:]
    scores = {}
    for k in candidates:
        if k == 1:
            scores[k] = 0.0
        elif k <= min(n_distinct, len(distances) - 1):
            rng = np.random.RandomState(k)
            runs = [cluster_points(points, weights, k, rng) for _ in range(_TRIES)]
            labels = min(runs, key=lambda run: run[1])[0]
            scores[k] = mean_silhouette(distances, labels, weights)
    return scores
