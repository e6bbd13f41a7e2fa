"""Where Lloyd's loop starts: at random samples, or at clusters found from landmarks.

A round of Lloyd's loop is dear, and among few samples it seldom leaves a poor start,
since each sample pulls its own centre near. So starts are compared where that is nearly
free. k-means++ (Arthur and Vassilvitskii 2007) picks a few samples as *landmarks*. The
costs to them give every sample coordinates (de Silva and Tenenbaum 2004), and ordinary
k-means clusters those many times over.
"""

import math
from collections.abc import Iterator

import numpy as np

from .._common.types import Floats, Ints
from .._measures.packed import Measures
from .._numerics.euclidean_kmeans import cluster_points
from .._numerics.tolerances import ROUGH_NOISE
from .._transport.engine import Transport, mean_work
from .progress import SILENT, FitProgress

# Landmarks for each cluster: as many as are affordable, within these limits. Noisy
# samples, such as heavy-tailed or sparse ones, end several percent higher with few.
_FEWEST_LANDMARKS, _MOST_LANDMARKS = 2.5, 15

# They are drawn in at most this many batches.
_MOST_BATCHES = 16

# Ordinary k-means is run this many times for each start, or for many clusters so often
# that it finds the second number of clusters in all.
_TRIES, _MOST_CLUSTERS = 20, 400


def random_seeds(weights: Floats, n_seeds: int, rng: np.random.RandomState) -> Ints:
    """Draw samples by weight, with repeats only if there are too few."""
    repeats = n_seeds > np.count_nonzero(weights)
    return rng.choice(len(weights), n_seeds, repeats, weights / weights.sum())


def _costs_to_landmarks(
    transport: Transport,
    samples: Measures,
    weights: Floats,
    n_landmarks: int,
    rng: np.random.RandomState,
    progress: FitProgress,
) -> tuple[Ints, Floats]:
    """Return landmarks, and the cost from each sample (row) to each of them.

    A sample's chance is in proportion to its weighted cost to the nearest landmark so
    far. There are fewer landmarks if every sample equals one.
    """
    n_samples, batch = len(samples), math.ceil(n_landmarks / _MOST_BATCHES)
    advance = progress.step("seeding", n_landmarks * n_samples)
    landmarks, costs = np.zeros(0, np.int64), np.zeros((n_samples, 0))
    odds = weights = weights / weights.max()
    while odds.any() and (n_left := n_landmarks - len(landmarks)):
        odds = odds / odds.max()
        new = random_seeds(odds, min(batch, n_left, np.count_nonzero(odds)), rng)
        columns, is_open = np.empty((n_samples, len(new))), np.ones(n_samples, bool)
        columns[landmarks], is_open[landmarks] = costs[new].T, False
        rows = np.flatnonzero(is_open)
        found = transport.costs(samples, samples, rows, new[:, None])
        columns[rows] = found.reshape(len(new), -1).T
        landmarks, costs = np.append(landmarks, new), np.hstack([costs, columns])
        odds = weights * costs.min(axis=1)
        odds[landmarks] = 0.0
        advance(len(new) * n_samples)
    return landmarks, costs


def _coordinates(landmarks: Ints, costs: Floats) -> Floats:
    """Return points whose squared distances to the landmarks are about the costs."""
    costs = costs / (costs.max() or 1.0)
    centred = costs - costs[landmarks].mean(axis=0)
    products = (centred.mean(axis=1, keepdims=True) - centred) / 2
    values, axes = np.linalg.eigh(products[landmarks])
    # A negative value shows how far the costs are from being squared distances.
    kept = values > max(-values[0], ROUGH_NOISE * values[-1])
    return np.einsum("il,la->ia", products, axes[:, kept] / np.sqrt(values[kept]))


def _partition(labels: Ints) -> bytes:
    """Return a key that is the same for any numbering of the same clusters."""
    _, firsts, numbers = np.unique(labels, return_index=True, return_inverse=True)
    return firsts[numbers].tobytes()


def landmark_labels(
    transport: Transport,
    samples: Measures,
    weights: Floats,
    n_clusters: int,
    work: float,
    rng: np.random.RandomState,
    progress: FitProgress = SILENT,
) -> Iterator[Ints | None]:
    """Yield, without end, the best labels so far that have not been yielded.

    Each comes after more tries. None says that those found nothing new. The costs to
    the landmarks may take about `work` microseconds.
    """
    one = len(samples) * mean_work(transport.solver(samples, samples), samples, samples)
    each = np.clip(work / one / n_clusters, _FEWEST_LANDMARKS, _MOST_LANDMARKS)
    n_landmarks = min(math.ceil(each * n_clusters), len(samples))
    points = _coordinates(
        *_costs_to_landmarks(transport, samples, weights, n_landmarks, rng, progress)
    )
    seen: set[bytes] = set()
    waiting: list[tuple[float, Ints]] = []
    while True:
        for _ in range(min(_TRIES, math.ceil(_MOST_CLUSTERS / n_clusters))):
            labels, inertia = cluster_points(points, weights, n_clusters, rng)
            if (key := _partition(labels)) not in seen:
                seen.add(key)
                waiting.append((inertia, labels))
        waiting.sort(key=lambda own: own[0])
        yield waiting.pop(0)[1] if waiting else None
