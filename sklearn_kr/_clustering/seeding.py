"""Where Lloyd's loop starts: at some samples as centres, or at Ward's clusters."""

import math

import numpy as np
from scipy.spatial.distance import squareform

from .._common.types import Floats, Ints
from .._measures.packed import Measures
from .._transport.engine import Transport
from .assignment import CostTable
from .progress import SILENT, Advance, Progress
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
    advance: Advance,
) -> Floats:
    """Return each sample's cost to its nearest seed if one of `trials` joins them."""
    candidates = samples.take(trials)
    values = np.zeros((len(samples), len(trials)))
    if obeys_triangle(transport):
        apart = transport.cost_matrix(samples.take(seeds), candidates)[nearest]
        values = triangle_bound(apart, costs[:, None], transport.p)
    exact = np.zeros(values.shape, dtype=bool)
    settle(transport, samples, candidates, values, exact, costs, advance)
    return np.minimum(np.where(exact, values, np.inf), costs[:, None])


def greedy_seeds(
    transport: Transport,
    samples: Measures,
    weights: Floats,
    n_clusters: int,
    rng: np.random.RandomState,
    progress: Progress = SILENT,
) -> Ints:
    """Choose samples by greedy k-means++ (Arthur and Vassilvitskii 2007).

    A few trials are drawn in proportion to their weighted `KR^p` to the nearest seed
    so far, and the one that lowers the inertia most is kept.
    """
    n_samples, n_trials = len(samples), 2 + int(math.log(n_clusters))
    seeds = random_seeds(weights, 1, rng)
    if n_clusters == 1:
        return seeds
    advance = progress.step("seeding", n_clusters * n_samples)
    costs = CostTable.of(transport, samples, [samples.take(seeds)]).assign(advance)[1]
    nearest = np.zeros(n_samples, dtype=np.int64)
    while len(seeds) < n_clusters and (pull := weights * costs).any():
        pull /= pull.max()
        trials = np.unique(rng.choice(n_samples, n_trials, p=pull / pull.sum()))
        lowered = _costs_with_each(
            transport, samples, trials, seeds, nearest, costs, advance
        )
        best = np.argmin((weights[:, None] * lowered).sum(axis=0))
        nearest[lowered[:, best] < costs] = len(seeds)
        seeds, costs = np.append(seeds, trials[best]), lowered[:, best]
    # If every sample already equals a seed, the rest are repeats.
    return np.resize(seeds, n_clusters)


def ward_labels(transport: Transport, samples: Measures, n_clusters: int) -> Ints:
    """Return Ward's clusters of the KR distances; fewer if distances are tied.

    Among few samples, each pulls its own centre so near that Lloyd's loop rarely moves
    it. A start that has looked at all pairs then often ends lower.
    """
    from scipy.cluster.hierarchy import fcluster, linkage

    distances = squareform(transport.distance_matrix(samples), checks=False)
    merges = linkage(distances / (distances.max() or 1.0), "ward")
    return fcluster(merges, n_clusters, "maxclust").astype(np.int64) - 1
