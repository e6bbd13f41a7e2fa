"""Lower bounds from the triangle inequality, which KR obeys in a metric space.

They help where dual bounds cannot, as for point clouds in many dimensions.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from .._common.types import Floats
from .._measures.packed import Measures
from .._numerics.tolerances import COST_ACCURACY, ROUGH_NOISE, TOTAL_ROUNDING
from .._transport.engine import Transport

#: Pivots pay where samples vary in few ways, as smooth spectra do at an infinite C.
N_PIVOTS = 12


def triangle_slack(transport: Transport, *collections: Measures) -> float:
    """Return the distance by which these measures may break the triangle inequality.

    The inequality can fail slightly, because totals that differ only by rounding are
    not charged for.
    """
    totals = np.concatenate([measures.totals for measures in collections])
    length, mass = transport.C, TOTAL_ROUNDING * totals.max()
    if math.isinf(length):
        x = np.concatenate([m.locations[m.occupied_sites()] for m in collections])
        length, mass = transport.space.span(x, x) if len(x) else 0.0, np.ptp(totals)
    return 2 * length * float(mass) ** (1 / transport.p)


def third_side(far: Floats, near: Floats, slack: float, p: float) -> Floats:
    """Bound the cost of a triangle's third side by the costs of the other two."""
    gap = far ** (1 / p) * (1 - COST_ACCURACY) - near ** (1 / p) * (1 + COST_ACCURACY)
    return np.maximum(gap - slack, 0.0) ** p


class Pivots(NamedTuple):
    """The distances from each of `X`, and from each of `Y`, to a few fixed samples."""

    from_x: Floats
    from_y: Floats
    slack: float

    def bounds(self) -> Floats:
        """Return a lower bound on the distance between each of `X` and each of `Y`."""
        return cdist(self.from_x, self.from_y, "chebyshev") - self.slack


def make_pivots(transport: Transport, X: Measures, Y: Measures) -> Pivots:
    """Choose pivots in `Y`, each the farthest from those before."""
    chosen, columns, gaps = [], [], np.full(len(Y), np.inf)
    for _ in range(N_PIVOTS):
        chosen.append(int(gaps.argmax()))
        columns.append(transport.distances(Y, Y, chosen[-1], np.arange(len(Y))))
        gaps = np.minimum(gaps, columns[-1])
    from_y = np.column_stack(columns)
    from_x = from_y if X is Y else transport.distance_matrix(X, Y.take(chosen))
    rounding = ROUGH_NOISE * max(from_x.max(), from_y.max())
    return Pivots(from_x, from_y, rounding + triangle_slack(transport, X, Y))
