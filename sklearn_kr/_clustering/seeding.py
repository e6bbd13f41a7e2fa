"""Where Lloyd's loop starts: at random samples, or at clusters found from landmarks.

A round of Lloyd's loop is dear, and among few samples it seldom leaves a poor start,
since each sample pulls its own centre near. So starts are compared where that is nearly
free. k-means++ (Arthur and Vassilvitskii 2007) picks a few samples as *landmarks*. The
costs to them give every sample coordinates (de Silva and Tenenbaum 2004), and ordinary
k-means clusters those many times over.
"""

import math
from collections.abc import Iterator
from itertools import cycle

import numpy as np

from .._common.types import Floats, Ints
from .._measures.packed import Measures
from .._numerics.euclidean_kmeans import (
    cluster_points,
    held_out_inertia,
    landmark_points,
)
from .._transport.engine import Transport
from .progress import SILENT, Advance, FitProgress

# Landmarks for each cluster: as many as are affordable, within these limits. Noisy
# samples, such as sparse counts, end with a higher inertia if there are few.
_FEWEST_LANDMARKS, _MOST_LANDMARKS = 2.5, 15

# They are drawn in at most this many batches.
_MOST_BATCHES = 16

# For each cluster, so many of them are the samples that the others serve worst.
# Heavy-tailed masses need these.
_WORST_SERVED = 0.5

# The starts take turns with these powers of the costs, where None stands for medoids.
# Where much mass is unmatched, as in microbiomes, centres are like medians. Medoids may
# then be nearer to the truth, or points whose distances, not squares, are the costs.
_POWERS = (1, None, 2, None)

# Ordinary k-means is run this many times for each start, or for many clusters so often
# that it finds the second number of clusters in all.
_TRIES, _MOST_CLUSTERS = 20, 400

# A cluster is small below this share of the mean one, and then has to gain the second
# share of a mean cluster's inertia. In many dimensions, as with documents, the costs
# favour lone samples by a little, though true centres serve even clusters better.
_SMALL, _SMALL_PRICE = 0.25, 0.05

# Every fourth try keeps its clusters above this share of the mean one.
_EVEN = 0.6


def random_seeds(weights: Floats, n_seeds: int, rng: np.random.RandomState) -> Ints:
    """Draw samples by weight, with repeats only if there are too few."""
    repeats = bool(n_seeds > np.count_nonzero(weights))
    return rng.choice(len(weights), n_seeds, repeats, weights / weights.sum())


def _hide_noise(costs: Floats, rows: Ints) -> None:
    """Raise each landmark's cost to itself to about that of a near sample, in place.

    The noise of other samples lies along axes that no landmark shows. Unless that of
    the landmarks is hidden too, they get clusters of their own, as with documents.
    """
    own = rows, np.arange(len(rows))
    costs[own] = 1.0  # no cost is larger
    nearest = costs.min(axis=0)
    costs[own] = np.minimum(nearest, np.median(nearest)) * (1 - len(rows) / len(costs))


class _Landmarks:
    """Some of the samples, and the cost from every sample (row) to each of them."""

    def __init__(
        self, transport: Transport, samples: Measures, weights: Floats
    ) -> None:
        self._transport, self._samples = transport, samples
        self._weights = weights / weights.max()
        self._rows, self._costs = np.zeros(0, np.int64), np.zeros((len(samples), 0))

    def add(
        self, n_more: int, n_worst: int, rng: np.random.RandomState, advance: Advance
    ) -> None:
        """Add landmarks, unless every sample equals one.

        A sample's chance is in proportion to its weighted cost to the nearest landmark.
        The last `n_worst` are those with the highest: they may be clusters themselves.
        """
        samples, batch = self._samples, math.ceil(n_more / _MOST_BATCHES)
        while n_more > 0:
            odds = self._weights * (self._costs.min(axis=1) if len(self._rows) else 1)
            odds[self._rows] = 0.0
            if not (size := min(batch, n_more, int(np.count_nonzero(odds)))):
                return
            new: Ints
            if n_more < n_worst + batch and len(self._rows):
                new = np.argsort(-odds, stable=True)[:size]
            else:
                new = random_seeds(odds / odds.max(), size, rng)
            columns = np.empty((len(samples), size))
            columns[self._rows] = self._costs[new].T
            others = np.setdiff1d(np.arange(len(samples)), self._rows)
            found = self._transport.costs(samples, samples, others, new[:, None])
            columns[others] = found.reshape(size, -1).T
            self._rows = np.append(self._rows, new)
            self._costs, n_more = np.hstack([self._costs, columns]), n_more - size
            advance(size * len(samples))

    def medoid_labels(self, n_clusters: int, rng: np.random.RandomState) -> Ints:
        """Label the samples by landmarks, each chosen to lower the inertia most."""
        chosen = [int(rng.randint(len(self._rows)))]
        while len(chosen) < min(n_clusters, len(self._rows)):
            least = self._costs[:, chosen].min(axis=1, keepdims=True)
            inertias = np.einsum("il,i", np.minimum(self._costs, least), self._weights)
            inertias[chosen] = np.inf
            chosen.append(int(inertias.argmin()))
        return self._costs[:, chosen].argmin(axis=1)

    def coordinates(self, power: int) -> tuple[Floats, float]:
        """Return points whose squared distances are about this power of the costs.

        Also return the inertia of the samples' noise, which the points leave out.
        """
        costs, rows = (self._costs / (self._costs.max() or 1.0)) ** power, self._rows
        _hide_noise(costs, rows)
        points = landmark_points(costs, rows)
        return points, float((self._weights * costs.min(axis=1)).sum() / 2)


def _partition(labels: Ints) -> bytes:
    """Return a key that is the same for any numbering of the same clusters."""
    _, firsts, numbers = np.unique(labels, return_index=True, return_inverse=True)
    return firsts[numbers].tobytes()


def _ranked_tries(
    points: Floats,
    unseen: float,
    weights: Floats,
    n_clusters: int,
    is_subset: bool,
    rng: np.random.RandomState,
) -> list[Ints]:
    """Return the labels of several runs of ordinary k-means, the best first.

    `unseen` is the inertia that the points do not show. A subset is judged by how it
    would serve other samples, or each of its outliers would take a cluster.
    """
    small, scored = _SMALL / n_clusters, []
    for attempt in range(min(_TRIES, math.ceil(_MOST_CLUSTERS / n_clusters))):
        least_share = _EVEN / n_clusters if attempt % 4 == 1 else 0.0
        labels, inertia = cluster_points(points, weights, n_clusters, rng, least_share)
        if is_subset:
            inertia = held_out_inertia(points, weights, labels)
        n_small = np.sum(np.bincount(labels, weights) < small * weights.sum())
        factor = 1 + _SMALL_PRICE * n_small / n_clusters
        scored.append(((inertia + unseen) * factor, labels))
    return [labels for _, labels in sorted(scored, key=lambda own: own[0])]


def landmark_labels(
    transport: Transport,
    samples: Measures,
    weights: Floats,
    n_clusters: int,
    work: float,
    is_subset: bool,
    rng: np.random.RandomState,
    progress: FitProgress = SILENT,
) -> Iterator[Ints | None]:
    """Yield, without end, the best labels that have not been yielded yet.

    Each comes after more landmarks and more tries. None says that those found nothing
    new. The costs to the first landmarks may take about `work` microseconds.
    """
    # The costs to `m` of `n` samples are `m (n - m / 2)` pairs.
    n, n_pairs = len(samples), work / transport.typical_work(samples)
    affordable = n - math.sqrt(max(n**2 - 2 * n_pairs, 0))
    each = np.clip(affordable / n_clusters, _FEWEST_LANDMARKS, _MOST_LANDMARKS)
    landmarks, n_more = _Landmarks(transport, samples, weights), int(each * n_clusters)
    seen: set[bytes] = set()
    n_worst = 0 if is_subset else int(_WORST_SERVED * n_clusters)
    for power in cycle(_POWERS):
        advance = progress.step("seeding", min(n_more, n) * n)
        landmarks.add(n_more, n_worst, rng, advance)
        if power is None:
            ranked = [landmarks.medoid_labels(n_clusters, rng)]
        else:
            points = landmarks.coordinates(power)
            ranked = _ranked_tries(*points, weights, n_clusters, is_subset, rng)
        n_more = n_clusters
        best = next((own for own in ranked if _partition(own) not in seen), None)
        if best is not None:
            seen.add(_partition(best))
        yield best
