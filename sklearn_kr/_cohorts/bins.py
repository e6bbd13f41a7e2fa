"""Bins that many clouds share: k-means on a bounded pool of their points.

K-means gives bins to where the mass is, and can pass over a rare population. So the
worst served points are looked at afterwards. If they form a tight group far from all
bins, that group gets one.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from sklearn.cluster import KMeans

from .._common.cancellation import checkpoint
from .._common.types import Floats, Ints
from .._geometry.coordinates.categorical import CategoricalSpace
from .._geometry.coordinates.custom import CustomSpace
from .._geometry.coordinates.norm import is_euclidean
from .._geometry.space import Space
from .._measures.packed import group_sums, number_rows
from .nearest import NearestBin

# The pool has this many points, so that 1 cell in 1,000 is there some 20 times.
_POOL_POINTS = 20_000

# It grows if it would have fewer than this for each bin.
_POOL_POINTS_PER_BIN = 100

# K-means sees this many points of the pool for each bin.
_POINTS_PER_BIN = 40

# The rounds of k-means. More would lower the distortion by little.
_ROUNDS = 8

# So many of the worst served points are tried as the start of a rare population.
_N_SUSPECTS = 48

# A rare population has at least this share of the pool, and this many points.
_RAREST = 1 / 4000
_FEWEST_POINTS = 3

# Its points are this many times as far from their bins as from their own mean, and as
# the median point of the pool is from its bin.
_FAR = 1.75


class Pool(NamedTuple):
    """Locations that stand for all clouds, in a random order."""

    locations: Floats
    weights: Floats


def draw_pool(
    clouds: Sequence[tuple[Floats, Floats]],
    space: Space,
    n_bins: int,
    rng: np.random.RandomState,
) -> Pool:
    """Draw from the points and masses of the clouds, of which each counts equally.

    A point is drawn in proportion to its mass, at equal steps along the clouds' summed
    shares. Every category that holds mass has a point in the pool.
    """
    filled = [(points, masses) for points, masses in clouds if masses.any()]
    n_draws = max(_POOL_POINTS, _POOL_POINTS_PER_BIN * n_bins) / len(filled)
    parts = []
    weights = []
    for points, masses in filled:
        shares = masses / masses.sum()
        if len(masses) > n_draws:
            steps = np.floor(n_draws * np.cumsum(shares) + rng.random_sample())
            counts = np.diff(steps, prepend=0)
            if isinstance(space, CategoricalSpace):
                held = np.flatnonzero(masses)
                firsts = np.unique(space.categories(points[held]), return_index=True)[1]
                counts[held[firsts]] += shares[held[firsts]]
            shares = counts / n_draws
        parts.append(points[shares > 0])
        weights.append(shares[shares > 0])
    locations = space.locate(np.concatenate(parts), "X")
    order = rng.permutation(np.arange(len(locations)))
    return Pool(locations[order], np.concatenate(weights)[order])


def _means(space: Space, pool: Pool, labels: Ints, bins: Floats) -> Floats:
    """Move each bin to the mean of its points. A callable metric has no means."""
    if isinstance(space, CustomSpace):
        return bins
    offsets = space.offsets_from(bins[labels], pool.locations)
    sums = group_sums(labels, offsets * pool.weights[:, None], len(bins))
    sizes = group_sums(labels, pool.weights, len(bins))
    return space.displace(bins, sums / np.where(sizes > 0, sizes, 1.0)[:, None])


def _seeds(space: Space, pool: Pool, n_bins: int, rng: np.random.RandomState) -> Floats:
    """Return a location in each category, and then those that k-means++ draws."""
    x = pool.locations
    seeds = np.unique(space.categories(x), return_index=True)[1].tolist()
    gaps = space.paired_distances(x, x[seeds][space.categories(x)])
    while len(seeds) < n_bins and gaps.any():
        checkpoint()
        odds = pool.weights * (gaps / gaps.max()) ** 2
        seeds.append(rng.choice(len(x), p=odds / odds.sum()))
        gaps = np.minimum(gaps, space.distances(x[seeds[-1:]], x)[0])
    return x[seeds]


def _k_means(
    space: Space, pool: Pool, n_bins: int, rng: np.random.RandomState
) -> Floats:
    """Return up to `n_bins` bins; the distinct locations, if there are no more."""
    size = _POINTS_PER_BIN * n_bins
    few = Pool(pool.locations[:size], pool.weights[:size])
    if len(number_rows(few.locations[: 2 * n_bins])[0]) <= n_bins:
        distinct, numbers = number_rows(pool.locations)
        if len(distinct) <= n_bins:
            return distinct
        few = Pool(distinct, group_sums(numbers, pool.weights, len(distinct)))
    if is_euclidean(space):
        model = KMeans(n_bins, n_init=1, max_iter=_ROUNDS, random_state=rng)
        return model.fit(few.locations, sample_weight=few.weights).cluster_centers_
    bins = _seeds(space, pool, n_bins, rng)
    for _ in range(_ROUNDS):
        bins = _means(space, pool, NearestBin(space, bins)(pool.locations), bins)
    return bins


def _rare_population(space: Space, pool: Pool, gaps: Floats) -> Floats | None:
    """Return the mean of a tight group of points that are far from their bins."""
    least_gap = _FAR * np.median(gaps)
    far = np.flatnonzero(gaps > least_gap)
    x, weights, gaps = pool.locations[far], pool.weights[far], gaps[far]
    suspects = np.argsort(-gaps, stable=True)[:_N_SUSPECTS]
    least_weight = _RAREST * pool.weights.sum()
    for start in x[suspects, None]:
        is_member = space.distances(start, x)[0] < gaps
        group = Pool(x[is_member], weights[is_member])
        if len(group.weights) < _FEWEST_POINTS or group.weights.sum() < least_weight:
            continue
        mean = _means(space, group, np.zeros(len(group.weights), np.int64), start)
        spread = np.median(space.distances(mean, group.locations))
        if np.median(gaps[is_member]) > _FAR * spread:
            return mean
    return None


def _serve_rare_populations(space: Space, pool: Pool, bins: Floats) -> Floats:
    """Move a bin to each rare population, while some bin has a nearer twin."""
    bins = bins.copy()
    labels = NearestBin(space, bins)(pool.locations)
    for _ in range(len(bins) // 2):
        gaps = space.paired_distances(pool.locations, bins[labels])
        if (mean := _rare_population(space, pool, gaps)) is None:
            break
        between = space.distances(bins, bins) + np.diag(np.full(len(bins), np.inf))
        twin = between.min(axis=1).argmin()
        if _FAR * between[twin].min() > space.distances(mean, bins).min():
            break
        bins[twin] = mean[0]
        labels = NearestBin(space, bins)(pool.locations)
    return _means(space, pool, labels, bins)


def learn_bins(
    space: Space, pool: Pool, n_bins: int, rng: np.random.RandomState
) -> Floats:
    """Return the locations of up to `n_bins` bins, but one in every category."""
    bins = _k_means(space, pool, n_bins, rng)
    return _serve_rare_populations(space, pool, bins)
