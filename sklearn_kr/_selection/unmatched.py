"""How much of their mass two samples leave unmatched, on a bounded number of pairs.

Two measures cost at least `C^p / 2` times the difference of their totals. The rest, the
*excess*, is at most `C^p` times the smaller total. Their ratio is the *unmatched
share*: 0 if the smaller measure is part of the larger, and 1 if no mass is within C.
"""

from typing import NamedTuple

import numpy as np

from .._common.types import Floats, Ints
from .._measures.packed import Measures
from .._numerics.tolerances import COST_ACCURACY, TOTAL_ROUNDING
from .._transport.engine import Transport


class SomePairs(NamedTuple):
    """Pairs of samples, with `rows < cols`."""

    rows: Ints
    cols: Ints


def some_pairs(members: Ints, most: int) -> SomePairs:
    """Return at most `most` pairs of `members`, or all pairs if there are fewer.

    The members are put on a ring. Each is paired with the next, then with the one after
    that, and so on.
    """
    n_all, n = len(members) * (len(members) - 1) // 2, max(len(members), 1)
    laps, places = np.divmod(np.arange(min(most, n_all)), n)
    one, other = members[places], members[(places + laps + 1) % n]
    return SomePairs(np.minimum(one, other), np.maximum(one, other))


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
