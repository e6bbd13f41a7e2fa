"""How much better samples match within their cluster than across all the data."""

import math

import numpy as np

from .._barycenter.problem import dot
from .._common.types import Floats, Ints
from .._measures.packed import Measures
from .._transport.engine import Transport
from .unmatched import shuffled, some_pairs, unmatched_masses

# A mean is taken over `_PAIRS_PER_SAMPLE` pairs for each sample, up to `_MOST_PAIRS`.
_PAIRS_PER_SAMPLE, _MOST_PAIRS = 8, 4000


def separation(
    transport: Transport, samples: Measures, labels: Ints, weights: Floats
) -> float:
    """Return `(total - within) / sqrt(total)`, or 0 where that is undefined.

    `total` is the unmatched share of all pairs, and `within` that of the pairs with the
    same label. Each is a ratio of sums, in which a pair counts by the product of its
    samples' weights.
    """
    counted = np.flatnonzero(weights)
    order = counted[shuffled(len(counted))]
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
