"""How much better the samples of one cluster match each other than any two do.

Two measures cost at least `C^p / 2` times the difference of their totals. The rest, the
*excess*, is at most `C^p` times the smaller total. Their ratio is the *unmatched
share*: 0 if the smaller measure is part of the larger, and 1 if no mass is within C.
"""

import math
from typing import NamedTuple

import numpy as np

from .._barycenter.problem import dot
from .._common.types import Floats, Ints
from .._measures.packed import Measures
from .._numerics.tolerances import COST_ACCURACY, TOTAL_ROUNDING
from .._transport.engine import Transport

# A mean is taken over this many pairs for each sample, and at most the second number.
_PAIRS_PER_SAMPLE, _MOST_PAIRS = 8, 4000


class SomePairs(NamedTuple):
    """Pairs of samples, with `rows < cols`, that stand for more."""

    rows: Ints
    cols: Ints
    counts: Floats  # how many pairs each stands for


def some_pairs(members: Ints, most: int) -> SomePairs:
    """Return at most `most` pairs of `members`, in which all occur about as often.

    On a ring, each is paired with the next, then with the one after that, and so on.
    """
    n_all = len(members) * (len(members) - 1) // 2
    laps, places = np.divmod(np.arange(min(most, n_all)), max(len(members), 1))
    one, other = members[places], members[(places + laps + 1) % max(len(members), 1)]
    counts = np.full(len(one), n_all / max(len(one), 1))
    return SomePairs(np.minimum(one, other), np.maximum(one, other), counts)


def unmatched_masses(
    transport: Transport, samples: Measures, rows: Ints, cols: Ints
) -> tuple[Floats, Floats]:
    """Return each pair's excess in units of `C^p`, and the most that it could be."""
    first, second = samples.totals[rows], samples.totals[cols]
    gaps, matchable = np.abs(first - second), np.minimum(first, second)
    gaps[gaps <= TOTAL_ROUNDING * matchable] = 0.0
    distances = transport.distances(samples, samples, rows, cols)
    costs = (distances / transport.C) ** transport.p
    excess = costs - gaps / 2
    excess[excess <= COST_ACCURACY * costs] = 0.0
    return excess, matchable


def separation(
    transport: Transport, samples: Measures, labels: Ints, weights: Floats
) -> float:
    """Return `(total - within) / sqrt(total)`, or 0 where that is undefined.

    These are the unmatched shares of all pairs, and of those with one label, each as a
    ratio of sums. A pair counts by the product of its samples' weights.
    """
    order = np.random.default_rng(0).permutation(np.flatnonzero(weights))
    most = min(_PAIRS_PER_SAMPLE * len(order), _MOST_PAIRS)
    clusters = [order[labels[order] == label] for label in np.unique(labels[order])]
    groups = [
        some_pairs(members, math.ceil(most * len(members) / len(order)))
        for members in (order, *clusters)
    ]
    rows, cols, counts = map(np.concatenate, zip(*groups, strict=True))
    distinct, numbers = np.unique([rows, cols], axis=1, return_inverse=True)
    excess, matchable = (
        masses[numbers.ravel()]
        for masses in unmatched_masses(transport, samples, *distinct)
    )
    weights = weights / weights.max()
    counts *= weights[rows] * weights[cols]
    shares = []
    for own in np.split(np.arange(len(rows)), [len(groups[0].rows)]):
        if (whole := dot(matchable[own], counts[own])) == 0:
            return 0.0
        shares.append(float(dot(excess[own], counts[own]) / whole))
    total, within = shares
    return (total - within) / math.sqrt(total) if total > 0 else 0.0
