"""From the user's C to a cost function that float64 can solve.

Solvers never see an infinite C, which is accepted here if the total masses agree.
"""

import math

import numpy as np

from .._common.types import Floats
from .._geometry.space import Space
from .._measures.packed import Measures
from .._numerics.cost import CostFunction, clamp_reach
from .._numerics.tolerances import (
    MASS_TOLERANCE,
    TINY,
    TOTAL_ROUNDING,
)

# Costs stay in the user's units while the penalty lies between these powers of ten.
# Otherwise the unit is chosen to put the penalty at the upper power, which leaves the
# most room for small costs.
_PENALTY_EXPONENTS = (-50, 140)

# A pair's plan no longer depends on C once the penalty is above every cost.
_HEADROOM = 1.125

# Squared distances underflow below this.
_SMALLEST_REACH = 1e-140


def _locations_in_use(measures: Measures) -> Floats:
    """Return the atoms' locations, or all there are if those are fewer."""
    if len(measures.sites) < len(measures.locations):
        return measures.locations.take(measures.sites, axis=0)
    return measures.locations


def span_between(space: Space, X: Measures, Y: Measures) -> float:
    """Return an upper bound on the distance from any atom of `X` to any of `Y`."""
    if len(X.sites) == 0 or len(Y.sites) == 0:
        return 0.0
    return space.span(_locations_in_use(X), _locations_in_use(Y))


def make_cost_function(C: float, p: float, span: float) -> CostFunction:
    """Return a cost function that gives the same plans as C and p.

    No two atoms may be farther apart than `span`.
    """
    reach = clamp_reach(C, p, span, _HEADROOM)
    if reach < _SMALLEST_REACH:
        raise ValueError(
            f"C or the extent of the data is about {reach:g}, too small to compute "
            "with in float64. Rescale the coordinates and C."
        )
    return cost_function_within(reach, p)


def cost_function_within(reach: float, p: float) -> CostFunction:
    """Return the costs within this finite reach, in a unit that keeps them in range."""
    low, high = _PENALTY_EXPONENTS
    if low <= p * math.log10(reach) <= high:
        return CostFunction(reach, p)
    return CostFunction(reach, p, reach / 10 ** (high / p))


def check_paired_totals(
    C: float, first: Floats, second: Floats, in_category: bool = False
) -> None:
    """Refuse `C=inf` unless the totals agree, pair by pair, to float32 rounding."""
    if math.isfinite(C):
        return
    unequal = np.abs(first - second) > MASS_TOLERANCE * np.maximum(first, second)
    if unequal.any():
        k = np.argmax(unequal)
        if min(first[k], second[k]) == 0 and not in_category:
            raise ValueError(
                "C=inf is the Wasserstein distance, which needs equal total masses, "
                "but one measure is empty. Use a finite C, or leave it out."
            )
        raise ValueError(
            "C=inf is the Wasserstein distance, which needs equal total masses, but "
            f"two measures have {first[k]:.9g} and {second[k]:.9g}"
            f"{' in one category' * in_category}. Use a finite C, or normalise the "
            f"{'categories one by one' if in_category else 'measures'}."
        )


def check_totals(C: float, X: Measures, Y: Measures, in_category: bool = False) -> None:
    """Refuse `C=inf` unless each measure of `X` has the total of each of `Y`."""
    if math.isinf(C):
        (low, high), (least, most) = X.total_range, Y.total_range
        if max(most - low, high - least) > MASS_TOLERANCE * min(high, most):
            check_paired_totals(
                C, np.array([low, high]), np.array([most, least]), in_category
            )


def rounding_of_totals(mass: Floats) -> Floats:
    """Return by how much rounding can make two equal totals differ.

    `mass` is the sum of the two totals.
    """
    return TOTAL_ROUNDING / 2 * mass


def scale_by_power(amounts: Floats, length: float, p: float) -> Floats:
    """Return `amounts * length**p`, even where the power alone is out of range."""
    with np.errstate(all="ignore"):
        power = np.float64(length) ** p
        if TINY <= power < np.inf:
            return amounts * power
        return np.where(amounts > 0, (amounts ** (1 / p) * length) ** p, 0.0)
