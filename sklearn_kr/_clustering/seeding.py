"""Where Lloyd's loop starts: at clusters that are found from the costs to landmarks.

A round of Lloyd's loop is dear, and among few samples it seldom leaves a poor start,
since each sample pulls its own centre near. So starts are compared where that is nearly
free. *Generators* take turns to propose labels, and one judge picks the best of a turn.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from itertools import cycle
from typing import NamedTuple

import numpy as np

from .._common.types import Floats, Ints
from .._measures.packed import Measures
from .._numerics.euclidean_kmeans import cluster_points, held_out_inertia, inertia_of
from .._numerics.tolerances import ROUGH_NOISE
from .._transport.engine import Transport
from .assignment import require_table
from .landmarks import Landmarks, Points
from .progress import SILENT, Advance, FitProgress

# Landmarks for each cluster, however dear they are, unless fewer show clear clusters.
_FEWEST_LANDMARKS = 2.5

# Noisy samples, such as sparse counts, gain from up to this many, if they are cheap.
_MOST_LANDMARKS = 15

# They are drawn in at most this many batches.
_MOST_BATCHES = 16

# For each cluster, so many of them are the samples that the others serve worst.
# Heavy-tailed masses need these.
_WORST_SERVED = 0.5

# Ordinary k-means is run this many times in a turn.
_TRIES = 20

# It is run no more once it has found its best clusters this many times.
_REPEATS = 4

# For many clusters it is run only until it has found this many in all.
_MOST_CLUSTERS = 400

# Every fourth try keeps its clusters above this share of the mean one.
_EVEN = 0.6

# A cluster is small below this share of the mean one.
_SMALL = 0.25

# It then has to gain this share of a mean cluster's inertia. In many dimensions, as
# with documents, the costs favour lone samples by a little, though true centres serve
# even clusters better.
_SMALL_PRICE = 0.05

# A further try is worth its rounds if its score is at most this many times the best.
_PROMISING = 1.05


class Candidates(NamedTuple):
    """Some labellings of the samples, and the points on which to judge them."""

    labellings: list[Ints]
    points: Points


#: Proposes labels for so many clusters.
Generator = Callable[[Landmarks, int, np.random.RandomState], Candidates]


def by_kmeans(
    landmarks: Landmarks, n_clusters: int, rng: np.random.RandomState, power: int = 1
) -> Candidates:
    """Run ordinary k-means on the points for this power of the costs."""
    points = landmarks.points(power)
    labellings = []
    inertias = []
    for attempt in range(min(_TRIES, math.ceil(_MOST_CLUSTERS / n_clusters))):
        least_share = _EVEN / n_clusters if attempt % 4 == 1 else 0.0
        labels, inertia = cluster_points(
            points.coordinates, points.weights, n_clusters, rng, least_share
        )
        labellings.append(labels)
        inertias.append(inertia)
        if np.isclose(inertias, min(inertias), ROUGH_NOISE, 0).sum() >= _REPEATS:
            break
    return Candidates(labellings, points)


def by_medoids(
    landmarks: Landmarks, n_clusters: int, rng: np.random.RandomState
) -> Candidates:
    """Label the samples by landmarks, each chosen to lower the inertia most."""
    costs = landmarks.costs
    chosen = [int(rng.randint(len(landmarks.rows)))]
    while len(chosen) < min(n_clusters, len(landmarks.rows)):
        least = costs[:, chosen].min(axis=1, keepdims=True)
        inertias = np.einsum("il,i", np.minimum(costs, least), landmarks.weights)
        inertias[chosen] = np.inf
        chosen.append(int(inertias.argmin()))
    return Candidates([costs[:, chosen].argmin(axis=1)], landmarks.points(1))


#: Where much mass is unmatched, as in microbiomes, centres are like medians. Medoids
#: may then be nearer the truth, or points whose distances, not squares, are the costs.
GENERATORS: tuple[Generator, ...] = (
    by_kmeans,
    by_medoids,
    partial(by_kmeans, power=2),
    by_medoids,
)


def judge(labels: Ints, points: Points, n_clusters: int, is_subset: bool) -> float:
    """Return a score of some labels; the lower, the better.

    A subset is judged by how it would serve other samples, or each of its outliers
    would take a cluster.
    """
    measure = held_out_inertia if is_subset else inertia_of
    inertia = measure(points.coordinates, points.weights, labels) + points.noise
    shares = np.bincount(labels, points.weights) / points.weights.sum()
    n_small = np.count_nonzero(shares < _SMALL / n_clusters)
    return float(inertia * (1 + _SMALL_PRICE * n_small / n_clusters))


def _partition(labels: Ints) -> bytes:
    """Return a key that is the same for any numbering of the same clusters."""
    _, firsts, numbers = np.unique(labels, return_index=True, return_inverse=True)
    return firsts[numbers].tobytes()


def _affordable(n_samples: int, n_clusters: int, n_pairs: float) -> int:
    """Return the number of first landmarks, for about so many solves."""
    # The costs to `m` of `n` samples are `m (n - m / 2)` pairs.
    m = n_samples - math.sqrt(max(n_samples**2 - 2 * n_pairs, 0))
    each = np.clip(m / n_clusters, _FEWEST_LANDMARKS, _MOST_LANDMARKS)
    return int(each * n_clusters)


def _add_landmarks(
    landmarks: Landmarks,
    n_more: int,
    n_clusters: int,
    is_subset: bool,
    rng: np.random.RandomState,
    advance: Advance,
) -> bool:
    """Add `n_more` landmarks, or fewer and return True if they show clear clusters."""
    batch = math.ceil(n_more / _MOST_BATCHES)
    n_worst = 0 if is_subset else int(_WORST_SERVED * n_clusters)
    while n_added := landmarks.add(min(batch, n_more), n_more < n_worst + batch, rng):
        n_more -= n_added
        advance(n_added * len(landmarks.weights))
        if landmarks.show_clear_clusters(n_clusters):
            return True
    return False


def landmark_labels(
    transport: Transport,
    samples: Measures,
    weights: Floats,
    n_clusters: int,
    rng: np.random.RandomState,
    *,
    n_init: int,
    n_tries: int,
    work: float,
    is_subset: bool,
    generators: Sequence[Generator] = GENERATORS,
    progress: FitProgress = SILENT,
) -> tuple[list[Ints], bool]:
    """Return the best new labels of `n_init` turns, and of further ones that promise.

    Each of the `n_init` has `n_tries` turns in all, or one if the clusters are clear.
    A turn begins with more landmarks. The costs to the first may take about `work`
    microseconds. The second result tells whether the clusters are clear.
    """
    n_samples = len(samples)
    n_more = _affordable(n_samples, n_clusters, work / transport.typical_work(samples))
    require_table(n_samples, min(n_more, n_samples))
    landmarks = Landmarks(transport, samples, weights)
    found: dict[bytes, Ints] = {}
    n_begun = 0  # of `n_init`
    n_left = 0  # of the tries of the latest
    for generate in cycle(generators):
        advance = progress.step("seeding", min(n_more, n_samples) * n_samples)
        is_clear = _add_landmarks(
            landmarks, n_more, n_clusters, is_subset, rng, advance
        )
        labellings, points = generate(landmarks, n_clusters, rng)
        score = partial(
            judge, points=points, n_clusters=n_clusters, is_subset=is_subset
        )
        new = (labels for labels in labellings if _partition(labels) not in found)
        if (best := min(new, key=score, default=None)) is not None:
            to_beat = min(map(score, found.values()), default=np.inf)
            if n_left == 0 or score(best) <= _PROMISING * to_beat:
                found[_partition(best)] = best
        if n_left == 0:
            n_begun += 1
            n_left = n_tries
        n_left = 0 if is_clear else n_left - 1
        if n_begun == n_init and n_left == 0:
            break
        n_more = n_clusters
    return list(found.values()), is_clear
