"""Where Lloyd's loop starts: at some samples as centres, or at Ward's clusters."""

import math

import numpy as np
from scipy.spatial.distance import squareform

from .._common.types import Floats, Ints
from .._measures.packed import Measures
from .._neighbors.triangle import third_side, triangle_slack
from .._transport.engine import Transport
from .assignment import CostTable
from .progress import SILENT, FitProgress


def random_seeds(weights: Floats, n_clusters: int, rng: np.random.RandomState) -> Ints:
    """Draw samples by weight, with repeats only if there are too few."""
    repeats = n_clusters > len(weights)
    return rng.choice(len(weights), n_clusters, repeats, weights / weights.sum())


def greedy_seeds(
    transport: Transport,
    samples: Measures,
    weights: Floats,
    n_clusters: int,
    rng: np.random.RandomState,
    progress: FitProgress = SILENT,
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
    costs = CostTable(transport, samples, [samples.take(seeds)]).assign(advance)[1]
    nearest = np.zeros(n_samples, dtype=np.int64)  # an index into `seeds`
    slack = triangle_slack(transport, samples)
    while len(seeds) < n_clusters and (odds := weights * costs).any():
        odds /= odds.max()
        trials = np.unique(rng.choice(n_samples, n_trials, p=odds / odds.sum()))
        table = CostTable(transport, samples, [samples.take([j]) for j in trials])
        if transport.space.is_metric:
            # A trial that is far from a sample's nearest seed is far from the sample.
            apart = transport.cost_matrix(samples.take(seeds), samples.take(trials))
            table.values = third_side(
                apart[nearest], costs[:, None], slack, transport.p
            )
        to_trials = table.least_costs(len(trials), costs, advance)
        lowered = np.minimum(to_trials, costs[:, None])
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
