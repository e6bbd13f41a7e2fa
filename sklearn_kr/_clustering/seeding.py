"""The samples that start as centres."""

import math

import numpy as np

from .._common.types import Floats, Ints
from .._measures.packed import Measures
from .._transport.engine import Transport
from .pruning import obeys_triangle, settle, triangle_bound


def random_seeds(weights: Floats, n_clusters: int, rng: np.random.RandomState) -> Ints:
    """Draw samples by weight, with repeats only if there are too few."""
    repeats = n_clusters > len(weights)
    return rng.choice(len(weights), n_clusters, repeats, weights / weights.sum())


def _costs_with_each(
    transport: Transport,
    samples: Measures,
    trials: Ints,
    seeds: Ints,
    nearest: Ints,
    costs: Floats,
) -> Floats:
    """Return each sample's cost to its nearest seed if one of `trials` joins them."""
    candidates = samples.take(trials)
    values = np.zeros((len(samples), len(trials)))
    if obeys_triangle(transport):
        apart = transport.cost_matrix(samples.take(seeds), candidates)[nearest]
        values = triangle_bound(apart, costs[:, None], transport.p)
    exact = np.zeros(values.shape, dtype=bool)
    settle(transport, samples, candidates, values, exact, costs)
    return np.minimum(np.where(exact, values, np.inf), costs[:, None])


def greedy_seeds(
    transport: Transport,
    samples: Measures,
    weights: Floats,
    n_clusters: int,
    rng: np.random.RandomState,
) -> Ints:
    """Choose samples by greedy k-means++ (Arthur and Vassilvitskii 2007).

    A few trials are drawn in proportion to their weighted `KR^p` to the nearest seed
    so far, and the one that lowers the inertia most is kept.
    """
    n_samples, n_trials = len(samples), 2 + int(math.log(n_clusters))
    seeds = random_seeds(weights, 1, rng)
    if n_clusters == 1:
        return seeds
    costs = transport.costs(samples, samples.take(seeds), np.arange(n_samples), 0)
    nearest = np.zeros(n_samples, dtype=np.int64)
    while len(seeds) < n_clusters and (pull := weights * costs).any():
        pull /= pull.max()
        trials = np.unique(rng.choice(n_samples, n_trials, p=pull / pull.sum()))
        lowered = _costs_with_each(transport, samples, trials, seeds, nearest, costs)
        best = np.argmin((weights[:, None] * lowered).sum(axis=0))
        nearest[lowered[:, best] < costs] = len(seeds)
        seeds, costs = np.append(seeds, trials[best]), lowered[:, best]
    # If every sample already equals a seed, the rest are repeats.
    return np.resize(seeds, n_clusters)
