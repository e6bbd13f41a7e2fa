"""Weighted medians, and powers that stay in range."""

import numpy as np

from .._common.types import Floats
from .._numerics.tolerances import EPS
from .._transport.units import scale_by_power


def median_samples(values: Floats, weights: Floats) -> tuple[int, int]:
    """Return where the least and the largest weighted median are; weights sum to 1."""
    order = np.argsort(values, kind="stable")
    slack = len(values) * EPS
    ends = np.searchsorted(np.cumsum(weights[order]), [0.5 - slack, 0.5 + slack])
    low, high = order[np.minimum(ends, len(values) - 1)]
    return int(low), int(high)


def median_interval(values: Floats, weights: Floats) -> tuple[float, float]:
    """Return the least and the largest weighted median; the weights have sum 1."""
    low, high = median_samples(values, weights)
    return float(values[low]), float(values[high])


def times_power(amount: float, length: float, p: float) -> float:
    """Return `amount * length**p`, or 0 if the amount is not positive."""
    return float(scale_by_power(np.array(amount), length, p)) if amount > 0 else 0.0
