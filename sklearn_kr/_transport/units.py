"""From the user's C to a cost function that float64 can solve, and back to results."""

import math

import numpy as np

from .._common.types import Bools, Floats
from .._geometry.space import Space
from .._measures.packed import Measures
from .._numerics.cost import CostFunction, clamp_reach
from .._numerics.tolerances import MASS_TOLERANCE, TINY, TOTAL_ROUNDING
from .solver import MOVED, TRANSPORT, UNMATCHED

# Costs stay in the user's units while the penalty lies between these powers of ten.
# Otherwise it is put at the upper one, which leaves most room for small costs.
_PENALTY_EXPONENTS = (-50, 140)

# A pair's plan no longer depends on C once the penalty is above every cost.
_HEADROOM = 1.125

# Squared distances underflow below this.
_SMALLEST_REACH = 1e-140


# Unmatched mass can be rounding only if this much more mass really moves.
_MOVED_PER_ROUNDING = 1e9

# A mean cost this small is made of powers that have underflowed.
_UNDERFLOW = 1e-285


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


def check_equal_masses(first: Floats, second: Floats) -> None:
    """Refuse `C=inf` unless the totals agree, pair by pair, to float32 rounding."""
    unequal = np.abs(first - second) > MASS_TOLERANCE * np.maximum(first, second)
    if unequal.any():
        k = np.argmax(unequal)
        raise ValueError(
            "C=inf is the Wasserstein distance, which needs equal total masses, but "
            f"two measures have {first[k]:.9g} and {second[k]:.9g}. Use a finite C, or "
            "normalise the measures."
        )


def charged_mass(totals: Floats, masses: Floats, C: float) -> Floats:
    """Return the unmatched mass that is paid for; `masses` sums both measures.

    Two normalised histograms rarely have exactly equal totals, and a huge C would
    magnify that last bit beyond the transport cost. So it is not charged.
    """
    unmatched = totals[:, UNMATCHED]
    if math.isinf(C):
        return np.zeros_like(unmatched)
    noise = np.minimum(
        TOTAL_ROUNDING / 2 * masses, totals[:, MOVED] / _MOVED_PER_ROUNDING
    )
    return np.where(unmatched <= noise, 0.0, unmatched)


def scale_by_power(amounts: Floats, length: float, p: float) -> Floats:
    """Return `amounts * length**p`, even where the power alone is out of range."""
    with np.errstate(all="ignore"):
        power = np.float64(length) ** p
        if TINY <= power < np.inf:
            return amounts * power
        return np.where(amounts > 0, (amounts ** (1 / p) * length) ** p, 0.0)


def _in_range(values: Floats, totals: Floats, charged: Floats) -> Bools:
    is_zero = (totals[:, TRANSPORT] == 0) & (charged == 0)
    return is_zero | ((values >= TINY) & (values < np.inf))


def _out_of_range(what: str) -> ValueError:
    return ValueError(
        f"The {what} is too large or too small for float64 (overflow or underflow). "
        "Rescale the masses, or the coordinates and C, or use a smaller p."
    )


def _raw_costs(
    totals: Floats, charged: Floats, cost_function: CostFunction, C: float
) -> Floats:
    if ((totals[:, TRANSPORT] < _UNDERFLOW * totals[:, MOVED]) & (charged == 0)).any():
        raise ValueError(
            f"With p={cost_function.p:g}, the costs d**p span more than float64 can "
            "hold (underflow). Use a smaller p, or a C nearer to the distances that "
            "mass moves."
        )
    moving = scale_by_power(totals[:, TRANSPORT], cost_function.unit, cost_function.p)
    with np.errstate(over="ignore"):
        return moving + scale_by_power(charged / 2, C, cost_function.p)


def to_costs(
    totals: Floats, charged: Floats, cost_function: CostFunction, C: float
) -> Floats:
    """Return `KR^p` in the user's units, summed from its non-negative terms."""
    costs = _raw_costs(totals, charged, cost_function, C)
    if not _in_range(costs, totals, charged).all():
        raise _out_of_range("transport cost, the distance to the power p,")
    return costs


def to_distances(
    totals: Floats, charged: Floats, cost_function: CostFunction, C: float
) -> Floats:
    """Return KR in the user's units, even where its p-th power is out of range."""
    p = cost_function.p
    costs = _raw_costs(totals, charged, cost_function, C)
    distances = costs ** (1 / p)
    extreme = ~_in_range(costs, totals, charged)
    if extreme.any():
        totals, charged = totals[extreme], charged[extreme]
        with np.errstate(all="ignore"):
            moving = totals[:, TRANSPORT] ** (1 / p) * cost_function.unit
            staying = np.where(charged > 0, (charged / 2) ** (1 / p) * C, 0.0)
            larger = np.maximum(moving, staying)
            ratio = np.minimum(moving, staying) / larger
            distances[extreme] = larger * (1 + ratio**p) ** (1 / p)
        if not _in_range(distances[extreme], totals, charged).all():
            raise _out_of_range("distance")
    return distances


def restore_potentials(
    f: Floats, g: Floats, surplus: float, cost_function: CostFunction, C: float
) -> tuple[Floats, Floats]:
    """Return potentials for the user's C; `surplus` is the charged `M(mu) - M(nu)`."""
    if cost_function.unit != 1:
        f, g = (
            np.sign(h) * scale_by_power(np.abs(h), cost_function.unit, cost_function.p)
            for h in (f, g)
        )
    if surplus != 0 and C > cost_function.reach:
        # The heavier side, where mass is left over, takes the rest of the penalty.
        halves = [
            scale_by_power(np.array([0.5]), c, cost_function.p)[0]
            for c in (C, cost_function.reach)
        ]
        shift = math.copysign(halves[0] - halves[1], surplus)
        f, g = f + shift, g - shift
    if not (np.isfinite(f).all() and np.isfinite(g).all()):
        raise _out_of_range("largest potential")
    return f, g
