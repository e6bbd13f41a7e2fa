"""Telling rounding from real departures, in distances that the user computed."""

from typing import Any

import numpy as np

from .._common.types import Bools, Floats
from .._numerics.tolerances import EPS, EPS32, ROUGH_NOISE

# A dot product of unit vectors is off by at most this many of its last digits.
_LAST_DIGITS = 32

# An entry this many times the usual distance to a neighbour marks a forbidden move, and
# says nothing of the rounding in the others.
_FORBIDDEN = 1e4


def is_rounding(errors: Floats, allowed: Any) -> Bools:
    """Tell which of these non-negative errors are mere rounding.

    An error passes if it is at most `allowed`, or if computing `1 - cosine` could have
    left it. Such an error is a small multiple of the spacing of the floats just below
    1, in single or double precision, however small the distances are.
    """
    harmless = errors <= allowed
    for step in (EPS / 2, EPS32 / 2):
        small = ~harmless & (errors <= _LAST_DIGITS * step)
        harmless[small] = errors[small] % step == 0
    return harmless


def _scale(D: Floats) -> float:
    """Return the largest distance, leaving out entries that mark forbidden moves."""
    sizes = np.abs(D)
    top = float(sizes.max(initial=0))
    is_apart = sizes > ROUGH_NOISE * min(top, 1.0)
    np.fill_diagonal(is_apart, False)
    nearest = sizes.min(axis=1, where=is_apart, initial=top)
    return min(top, _FORBIDDEN * float(np.median(nearest)))


def real_flaws(D: Floats, floor: float = 0.0) -> tuple[Bools, Bools, Bools]:
    """Mark the entries that are negative, non-zero on the diagonal, or asymmetric.

    Departures that are only rounding, or at most `floor`, are not marked.
    """
    negative, asymmetric = D < 0, D != D.T
    diagonal = np.diag(D.diagonal() != 0)
    if negative.any() or diagonal.any() or asymmetric.any():
        allowed = max(floor, ROUGH_NOISE * _scale(D))
        for flaw in (negative, diagonal):
            flaw[flaw] = ~is_rounding(np.abs(D[flaw]), allowed)
        one, other = D[asymmetric], D.T[asymmetric]
        limits = np.maximum(allowed, ROUGH_NOISE * one)
        asymmetric[asymmetric] = ~is_rounding(np.abs(one - other), limits)
    return negative, diagonal, asymmetric
