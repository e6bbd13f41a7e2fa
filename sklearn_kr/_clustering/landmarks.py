"""A few samples, the *landmarks*, whose costs to all others stand for every cost.

k-means++ (Arthur and Vassilvitskii 2007) picks them. The costs to them give every
sample coordinates (de Silva and Tenenbaum 2004).
"""

from typing import NamedTuple

import numpy as np

from .._common.types import Floats, Ints
from .._measures.packed import Measures, group_sums
from .._numerics.euclidean_kmeans import landmark_points
from .._transport.engine import Transport

# A cluster costs this much to its centre, as a share of its cost to one of its samples.
_TO_CENTER = 0.5


def random_seeds(weights: Floats, n_seeds: int, rng: np.random.RandomState) -> Ints:
    """Draw samples by weight, with repeats only if there are too few."""
    repeats = bool(n_seeds > np.count_nonzero(weights))
    seeds = rng.choice(len(weights), n_seeds, repeats, weights / weights.sum())
    return seeds.astype(np.int64)


class Points(NamedTuple):
    """The samples as points, whose squared distances are about a power of the costs."""

    coordinates: Floats
    weights: Floats
    noise: float  # the inertia that the points do not show


def _hide_noise(costs: Floats, rows: Ints) -> None:
    """Raise each landmark's cost to itself to about that of a near sample, in place.

    The noise of other samples lies along axes that no landmark shows. Unless that of
    the landmarks is hidden too, they get clusters of their own, as with documents.
    """
    own = rows, np.arange(len(rows))
    costs[own] = 1.0  # no cost is larger
    nearest = costs.min(axis=0)
    costs[own] = np.minimum(nearest, np.median(nearest)) * (1 - len(rows) / len(costs))


def _without_magnified_axes(coordinates: Floats, rows: Ints, weights: Floats) -> Floats:
    """Shrink each axis on which the samples spread far beyond the landmarks.

    Classical scaling divides by the landmarks' spread. Where they hardly differ, it so
    magnifies the error in the other samples, until that hides their clusters. Samples
    that lie among the landmarks have a mean square below the landmarks' sum of squares.
    """
    squares = coordinates**2
    mean_squares = np.average(squares, axis=0, weights=weights)
    excess = mean_squares / squares[rows].sum(axis=0)
    return coordinates / np.sqrt(np.maximum(excess, 1))


class Landmarks:
    """Some of the samples, and the cost from every sample (row) to each of them."""

    def __init__(
        self, transport: Transport, samples: Measures, weights: Floats
    ) -> None:
        self._transport = transport
        self._samples = samples
        self.weights = weights / weights.max()
        self.rows = np.zeros(0, np.int64)
        self.costs = np.zeros((len(samples), 0))

    def add(self, size: int, worst: bool, rng: np.random.RandomState) -> int:
        """Add up to `size` landmarks that equal no other, and return how many.

        A sample's chance is in proportion to its weighted cost to the nearest landmark.
        With `worst`, those of the highest are taken: they may be clusters themselves.
        """
        samples = self._samples
        odds = self.weights * (self.costs.min(axis=1) if len(self.rows) else 1)
        odds[self.rows] = 0.0
        size = min(size, int(np.count_nonzero(odds)))
        if size == 0:
            return 0
        new: Ints
        if worst and len(self.rows):
            new = np.argsort(-odds, stable=True)[:size]
        else:
            new = random_seeds(odds / odds.max(), size, rng)
        columns = np.empty((len(samples), size))
        columns[self.rows] = self.costs[new].T
        others = np.setdiff1d(np.arange(len(samples)), self.rows)
        found = self._transport.costs(samples, samples, others, new[:, None])
        columns[others] = found.reshape(size, -1).T
        self.rows = np.append(self.rows, new)
        self.costs = np.hstack([self.costs, columns])
        return size

    def points(self, power: int) -> Points:
        """Return points whose squared distances are about this power of the costs."""
        costs = (self.costs / (self.costs.max() or 1.0)) ** power
        _hide_noise(costs, self.rows)
        noise = float((self.weights * costs.min(axis=1)).sum() / 2)
        coordinates = landmark_points(costs, self.rows)
        coordinates = _without_magnified_axes(coordinates, self.rows, self.weights)
        return Points(coordinates, self.weights, noise)

    def show_clear_clusters(self, n_clusters: int) -> bool:
        """Tell whether joining any two clusters loses more than splitting one can gain.

        The clusters are those of the landmarks that lie farthest apart. The loss is
        Ward's, and the gain is below the cluster's inertia.
        """
        if len(self.rows) < n_clusters:
            return False
        chosen = [0]
        gaps = self.costs[self.rows, 0]
        while len(chosen) < n_clusters:
            chosen.append(int(gaps.argmax()))
            gaps = np.minimum(gaps, self.costs[self.rows, chosen[-1]])
        costs = self.costs[:, chosen] / (self.costs.max() or 1.0)
        labels = costs.argmin(axis=1)
        sizes = group_sums(labels, self.weights, n_clusters)
        if not sizes.all():
            return False
        sums = group_sums(labels, self.weights[:, None] * costs, n_clusters)
        means = sums / sizes[:, None]
        beyond = means - np.diag(means)
        pair_sizes = np.outer(sizes, sizes) / np.add.outer(sizes, sizes)
        losses = pair_sizes * (beyond + beyond.T) / 2
        np.fill_diagonal(losses, np.inf)
        return bool(losses.min() > _TO_CENTER * np.diag(sums).max())
