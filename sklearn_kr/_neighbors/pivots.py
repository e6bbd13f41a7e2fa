"""Lower bounds from the triangle inequality, through a few samples called pivots.

They help where dual bounds cannot, as for point clouds in many dimensions, provided
that the samples are spread out. Each pivot costs one exact solve for every sample.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from .._common.types import Floats, Ints
from .._measures.packed import Measures
from .._numerics.tolerances import ROUGH_NOISE, TOTAL_ROUNDING
from .._transport.engine import Transport

N_PIVOTS = 12


class Pivots(NamedTuple):
    """The distances from each of `X` and each of `Y` to the pivots."""

    first: Floats
    second: Floats
    slack: float

    def of_rows(self, rows: Ints) -> "Pivots":
        """Return the pivots for `X[rows]`."""
        return self._replace(first=self.first[rows])

    def bounds(self, rows: Ints) -> Floats:
        """Return a bound between each of `X[rows]` and all of `Y`."""
        return cdist(self.first[rows], self.second, "chebyshev") - self.slack


def _uncharged_distance(transport: Transport, X: Measures, Y: Measures) -> float:
    """Return how far below the metric a distance is if rounded mass goes unpaid."""
    both = Measures.concatenate([X, Y])
    if math.isfinite(transport.C):
        length, mass = transport.C, TOTAL_ROUNDING * both.totals.max()
    elif len(both.sites):
        length = transport.space.span(both.locations, both.locations)
        mass = np.ptp(both.totals)
    else:
        return 0.0
    return length * float(mass) ** (1 / transport.p)


def make_pivots(transport: Transport, X: Measures, Y: Measures) -> Pivots:
    """Choose pivots in `Y`, each the farthest from those before. It needs a metric."""
    chosen, columns, gaps = [], [], np.full(len(Y), np.inf)
    for _ in range(N_PIVOTS):
        chosen.append(int(gaps.argmax()))
        columns.append(transport.distances(Y, Y, chosen[-1], np.arange(len(Y))))
        gaps = np.minimum(gaps, columns[-1])
    second = np.column_stack(columns)
    first = second if X is Y else transport.distance_matrix(X, Y.take(chosen))
    slack = ROUGH_NOISE * max(first.max(), second.max())
    return Pivots(first, second, slack + 2 * _uncharged_distance(transport, X, Y))
