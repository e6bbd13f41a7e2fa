"""A permutation test at many places at once (Westfall and Young 1993).

The statistic of a place is Welch's, which weighs each group by its own variance. So a
group of noisier samples, such as smaller clouds, is not taken for a different one. Each
statistic is standardised over the permutations. The largest over all places, in each
permutation, then gives p-values that hold for all places together.
"""

from typing import NamedTuple

import numpy as np

from .._common.memory import require_memory
from .._common.types import Floats, Ints
from .._measures.packed import group_sums
from .._numerics.tolerances import ROUGH_NOISE

# A group's variance is raised by this share of the variance of all samples. A few
# samples that happen to agree would otherwise seem certain.
_VARIANCE_FLOOR = 0.1


class Design(NamedTuple):
    """The groups of the samples as given, and then in each permutation."""

    labels: Ints  # a row for each arrangement
    strata: Ints

    @classmethod
    def draw(
        cls, labels: Ints, strata: Ints, n_permutations: int, rng: np.random.RandomState
    ) -> "Design":
        """Permute the labels within each stratum."""
        require_memory(
            32 * n_permutations * len(labels),
            f"A test with {n_permutations:,} permutations",
            "Lower n_permutations.",
        )
        keys = strata + rng.random_sample((n_permutations, len(labels)))
        arrangements = np.tile(labels, (n_permutations + 1, 1))
        arrangements[1:, np.argsort(strata, stable=True)] = labels[np.argsort(keys)]
        return cls(arrangements, strata)


def _within_strata(values: Floats, strata: Ints) -> Floats:
    """Subtract from each sample the mean of its stratum."""
    sums = np.zeros((strata.max() + 1, *values.shape[1:]))
    np.add.at(sums, strata, values)
    sizes = group_sums(strata, np.ones(len(strata)), len(sums))
    return values - (sums / sizes[:, None, None])[strata]


def standard_scores(design: Design, values: Floats, scales: Floats) -> Floats:
    """Return each place's statistic in each arrangement, or -inf if nothing varies.

    `values` has the axes samples, places and coordinates. Variation that is tiny beside
    the `scales` of the places is rounding.
    """
    values = _within_strata(values / scales[:, None], design.strata)
    n, n_places, d = values.shape
    lengths = np.einsum("ijk,ijk->ij", values, values)
    varies = lengths.mean(axis=0) > ROUGH_NOISE**2
    scores = np.full((len(design.labels), n_places), -np.inf)
    values = values[:, varies].reshape(n, -1)
    lengths = lengths[:, varies]
    floor = _VARIANCE_FLOOR * lengths.mean(axis=0)

    # The weighted sum of squares between the groups, from three sums over them.
    weights = np.zeros((len(design.labels), lengths.shape[1]))
    squares = np.zeros_like(weights)
    sums = np.zeros((*weights.shape, d))
    for group, size in enumerate(np.bincount(design.labels[0])):
        shares = (design.labels == group) / size
        means = (shares @ values).reshape(sums.shape)
        own_squares = np.einsum("ijk,ijk->ij", means, means)
        variances = (shares @ lengths - own_squares) * (size / (size - 1))
        own_weights = size / (variances + floor)
        weights += own_weights
        squares += own_weights * own_squares
        sums += own_weights[..., None] * means
    between = squares - np.einsum("ijk,ijk->ij", sums, sums) / weights

    statistics = np.sqrt(np.maximum(between, 0))
    deviations = np.maximum(statistics.std(axis=0), ROUGH_NOISE)
    scores[:, varies] = (statistics - statistics.mean(axis=0)) / deviations
    return scores


def adjusted_p_values(observed: Floats, maxima: Floats) -> Floats:
    """Return the share of the arrangements' `maxima` that reach each score."""
    n_below = np.searchsorted(np.sort(maxima), observed - ROUGH_NOISE)
    return (len(maxima) - n_below) / len(maxima)
