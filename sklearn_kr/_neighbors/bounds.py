"""Cheap lower bounds on the KR cost, proven also under rounding."""

import math

import numpy as np

from .._common.types import Floats
from .._measures.packed import Measures
from .._transport.engine import Transport


def cost_lower_bounds(transport: Transport, X: Measures, Y: Measures) -> Floats:
    """Return a lower bound on `KR^p` between each of `X` and each of `Y`."""
    if math.isinf(transport.C):
        return np.zeros((len(X), len(Y)))
    rounding = (X.sizes[:, None] + Y.sizes + 8) * np.finfo(np.float64).eps
    gaps = np.abs(X.totals[:, None] - Y.totals) - rounding * (
        X.totals[:, None] + Y.totals
    )
    with np.errstate(over="ignore"):
        floors = (
            transport.C * (np.maximum(gaps, 0) / 2) ** (1 / transport.p)
        ) ** transport.p
    return np.nan_to_num(floors) * (1 - 1e-9)
