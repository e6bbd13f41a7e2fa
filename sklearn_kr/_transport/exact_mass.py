"""Masses that add and subtract without rounding.

Solvers compare sums of many masses, where float64 would lose a small atom beside
a large one. So the masses of a pair are scaled to a total below 1, and each is split
into a coarse and a fine part that are multiples of two fixed steps. Sums of either part
are exact. The two are held as one complex number, whose `+` and `-` act on both.
"""

import math

import numpy as np

from .._common.kernel import step
from .._common.types import Floats
from .._numerics.tolerances import MASS_TOLERANCE, SOLVER_ACCURACY
from .solver import MOVED, TRANSPORT, UNMATCHED

Masses = np.ndarray[tuple[int, ...], np.dtype[np.complex128]]

# Adding and subtracting this rounds to a multiple of 2^-49, so sums below 16 are exact.
_COARSE = 1.5 * 2.0**3

#: The same for the fine part, where a sum of 32 of them must be exact.
FINE = 1.5 * 2.0**-46

# Choices between destroying one atom or another are right to this share of the penalty.
_PENALTY_ROUNDING = 1e-15

# Costs this small have lost digits to underflow.
_UNDERFLOW = 1e-300


@step
def mass_scale(total: float) -> float:
    """Return the power of two that brings `total` just below 1."""
    return math.ldexp(1.0, min(-math.frexp(total)[1], 1000))


@step
def split(mass: float, fine: float) -> complex:
    """Return a scaled mass in two parts; `fine` is `FINE`, or more for longer sums."""
    coarse = (mass + _COARSE) - _COARSE
    return complex(coarse, ((mass - coarse) + fine) - fine)


@step
def lost_by(mass: float, parts: complex) -> float:
    """Return how much of a scaled mass its parts miss."""
    return abs((mass - parts.real) - parts.imag)


@step
def carried(mass: complex) -> complex:
    """Return the same mass with its fine part small again, so that a sum can go on."""
    carry = (mass.imag + _COARSE) - _COARSE
    return complex(mass.real + carry, mass.imag - carry)


@step
def value(mass: complex) -> float:
    """Return the nearest float, which has the right sign."""
    return mass.real + mass.imag


@step
def lesser(first: complex, second: complex) -> complex:
    """Return the smaller mass."""
    return second if value(second - first) < 0 else first


@step
def greater(first: complex, second: complex) -> complex:
    """Return the larger mass."""
    return second if value(second - first) > 0 else first


@step
def are_equal(first: Floats, second: Floats) -> bool:
    """Tell whether two arrays are the same."""
    if len(first) != len(second):
        return False
    k = 0
    while k < len(first) and first[k] == second[k]:
        k += 1
    return k == len(first)


@step
def vouch_for(totals: Floats, scale: float, lost: float, penalty: float) -> None:
    """Bring one pair's scaled totals back to its own masses, or make them NaN.

    Two things are inexact: `lost` mass fell below the fine step, and the choice of what
    to destroy is rounded at the size of the penalty. The second matters only where the
    unmatched mass goes free, for otherwise its price dwarfs the error.
    """
    transport, unmatched, moved = totals[TRANSPORT], totals[UNMATCHED], totals[MOVED]
    doubt, cost = lost * penalty, transport + unmatched * penalty / 2
    if moved > 0 and unmatched < MASS_TOLERANCE:
        doubt += _PENALTY_ROUNDING * unmatched * penalty + _UNDERFLOW
        cost = transport
    # A C beyond the cost function's reach magnifies the error of the unmatched mass.
    is_settled = (
        lost <= SOLVER_ACCURACY * unmatched
        or lost + unmatched <= SOLVER_ACCURACY * moved
    )
    if doubt <= SOLVER_ACCURACY * cost and is_settled:
        # A move that underflows must not look free.
        totals[TRANSPORT] = max(transport / scale, 5e-324 if moved > 0 else 0.0)
        totals[UNMATCHED], totals[MOVED] = unmatched / scale, moved / scale
    else:
        totals[TRANSPORT] = totals[UNMATCHED] = totals[MOVED] = np.nan
