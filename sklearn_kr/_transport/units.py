"""From the user's C to a cost function that float64 can solve, and back to results.

Solvers never see an infinite C. This file alone decides when two total masses count as
equal, and what their difference costs.
"""

import math

import numpy as np

from .._common.types import Bools, Floats
from .._geometry.space import Space
from .._measures.packed import Measures
from .._numerics.cost import CostFunction, clamp_reach
from .._numerics.tolerances import (
    COST_ACCURACY,
    MASS_TOLERANCE,
    STEP_ROUNDING,
    TINY,
    TOTAL_ROUNDING,
    UNDERFLOW,
)
from .solver import MOVED, TRANSPORT, UNMATCHED, Pairs, Plan

# Costs stay in the user's units while the penalty lies between these powers of ten.
# Otherwise it is put at the upper one, which leaves most room for small costs.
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


def make_cost_function(
    space: Space, C: float, p: float, X: Measures, Y: Measures
) -> CostFunction:
    """Return a cost function whose optimal plans are those of `C` and `p`."""
    span = 0.0
    if len(X.sites) and len(Y.sites):
        span = space.span(_locations_in_use(X), _locations_in_use(Y))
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
        raise ValueError(
            "C=inf is the Wasserstein distance, which needs equal total masses, but "
            f"two measures have {first[k]:.9g} and {second[k]:.9g}"
            f"{' in one category' * in_category}. Use a finite C, or normalise the "
            f"{'categories one by one' if in_category else 'measures'}."
        )


def check_totals(C: float, X: Measures, Y: Measures, in_category: bool = False) -> None:
    """Refuse `C=inf` unless each measure of `X` has the total of each of `Y`."""
    if math.isinf(C):
        first, second = (np.array([m.totals.min(), m.totals.max()]) for m in (X, Y))
        check_paired_totals(C, first, second[::-1], in_category)


def rounding_of_totals(mass: Floats) -> Floats:
    """Return how far rounding can part two equal totals whose sum is `mass`."""
    return TOTAL_ROUNDING / 2 * mass


def scale_by_power(amounts: Floats, length: float, p: float) -> Floats:
    """Return `amounts * length**p`, even where the power alone is out of range."""
    with np.errstate(all="ignore"):
        power = np.float64(length) ** p
        if TINY <= power < np.inf:
            return amounts * power
        return np.where(amounts > 0, (amounts ** (1 / p) * length) ** p, 0.0)


def _out_of_range(what: str) -> ValueError:
    return ValueError(
        f"The {what} is too large or too small for float64 (overflow or underflow). "
        "Rescale the masses, or the coordinates and C, or use a smaller p."
    )


class Conversion:
    """The results of some pairs in the user's units, given a solver's `sums`."""

    def __init__(
        self, C: float, cost: CostFunction, pairs: Pairs, sums: Floats
    ) -> None:
        X, Y, rows, cols = pairs
        transport, unmatched = sums[:, TRANSPORT], sums[:, UNMATCHED]
        # Two normalised histograms rarely have exactly equal totals, and a huge C would
        # magnify that last bit. It goes free if it is negligible beside what moves.
        rounding = rounding_of_totals(X.totals[rows] + Y.totals[cols])
        is_free = unmatched <= np.minimum(rounding, COST_ACCURACY * sums[:, MOVED])
        if math.isinf(C):
            is_free[:] = True
        if (is_free & (transport < UNDERFLOW / STEP_ROUNDING * sums[:, MOVED])).any():
            raise ValueError(
                f"With p={cost.p:g}, the costs d**p span more than float64 can hold "
                "(underflow). Use a smaller p, or a C nearer to the distances that "
                "mass moves."
            )
        self._C, self._cost, self._transport = C, cost, transport
        self._charged = np.where(is_free, 0.0, unmatched)
        self._is_zero = is_free & (transport == 0)
        if cost.unit != 1:
            transport = scale_by_power(transport, cost.unit, cost.p)
        with np.errstate(over="ignore"):
            self._costs = transport + scale_by_power(self._charged / 2, C, cost.p)

    def _in_range(self, values: Floats) -> Bools:
        return self._is_zero | ((values >= TINY) & (values < np.inf))

    def costs(self) -> Floats:
        """Return `KR^p`."""
        if not self._in_range(self._costs).all():
            raise _out_of_range("transport cost, the distance to the power p,")
        return self._costs

    def distances(self) -> Floats:
        """Return KR, even where its p-th power is out of range."""
        p, charged = self._cost.p, self._charged
        distances, in_range = self._costs ** (1 / p), self._in_range(self._costs)
        if in_range.all():
            return distances
        with np.errstate(all="ignore"):
            moving = self._transport ** (1 / p) * self._cost.unit
            staying = np.where(charged > 0, (charged / 2) ** (1 / p) * self._C, 0.0)
            larger = np.maximum(moving, staying)
            factor = (1 + (np.minimum(moving, staying) / larger) ** p) ** (1 / p)
            distances = np.where(in_range, distances, larger * factor)
        if not self._in_range(distances).all():
            raise _out_of_range("distance")
        return distances

    def potentials(self, k: int, plan: Plan) -> tuple[Floats, Floats]:
        """Return the potentials of pair `k`, which has this plan."""
        (reach, p, unit, *_), C, f, g = self._cost, self._C, plan.f, plan.g
        if unit == 1 and C <= reach:
            return f, g
        if unit != 1:
            f, g = (np.sign(h) * scale_by_power(np.abs(h), unit, p) for h in (f, g))
        surplus = plan.destroyed.sum() - plan.created.sum()
        if C > reach and self._charged[k] and surplus:
            # The heavier side, where mass is left over, takes the rest of the penalty.
            full, used = (scale_by_power(np.array([0.5]), c, p)[0] for c in (C, reach))
            shift = math.copysign(full - used, surplus)
            f, g = f + shift, g - shift
        if not (np.isfinite(f).all() and np.isfinite(g).all()):
            raise _out_of_range("largest potential")
        return f, g
