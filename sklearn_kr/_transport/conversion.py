"""From a solver's results back to the user's units.

This file alone decides whether the difference between two total masses is charged for.
"""

from typing import Any

import numpy as np

from .._common.kernel import lean_kernel, step
from .._common.types import Floats, Ints
from .._measures.packed import group_sums
from .._numerics.cost import CostFunction
from .._numerics.tolerances import (
    COST_ACCURACY,
    STEP_ROUNDING,
    TINY,
    TOTAL_ROUNDING,
    UNDERFLOW,
)
from .solver import MOVED, TRANSPORT, UNMATCHED, Pairs, Plan
from .units import scale_by_power

_FINE, _OUT_OF_RANGE, _LOST = range(3)


def out_of_range(what: str) -> ValueError:
    """Return the error for a result that float64 cannot hold."""
    return ValueError(
        f"The {what} is too large or too small for float64 (overflow or underflow). "
        "Rescale the masses, or the coordinates and C, or use a smaller p."
    )


@step
def _power(base: float, exponent: float) -> float:
    if exponent == 1:
        return base
    return np.sqrt(base) if exponent == 0.5 else np.float64(base) ** exponent


@lean_kernel
def _convert(sums: Floats, totals: Any, units: Any, as_costs: bool, out: Floats) -> int:
    """Write each pair's cost or distance to `out`, and tell whether all are `_FINE`.

    `totals` has, for each side, the totals of its measures and the measure of each
    pair. `units` are C, p and the unit of length. Unmatched mass that is not charged
    for is removed from the `sums`.
    """
    (first, rows, second, cols), (C, p, unit) = totals, units
    penalty, unit_cost = _power(C, p), _power(unit, p)
    is_plain = TINY <= min(penalty, unit_cost) and unit_cost < np.inf
    for k in range(len(out)):
        transport = sums[k, TRANSPORT]
        unmatched = sums[k, UNMATCHED]
        moved = sums[k, MOVED]
        # Two normalised histograms rarely have exactly equal totals, and a huge C would
        # magnify the difference in their last bits. So that difference is not charged
        # for, provided that it is negligible beside the mass that moves.
        rounding = TOTAL_ROUNDING / 2 * (first[rows[k]] + second[cols[k]])
        if C == np.inf or unmatched <= min(rounding, COST_ACCURACY * moved):
            if transport < UNDERFLOW / STEP_ROUNDING * moved:
                return _LOST
            sums[k, UNMATCHED] = unmatched = 0.0
        value = transport * unit_cost + (unmatched / 2 * penalty if unmatched else 0.0)
        if transport == unmatched == 0:
            out[k] = 0.0
            continue
        if is_plain and TINY <= value < np.inf:
            out[k] = value if as_costs else _power(value, 1 / p)
            continue
        # The distance is the p-norm of two lengths, whose powers are out of range.
        moving = _power(transport, 1 / p) * unit
        staying = _power(unmatched / 2, 1 / p) * C if unmatched else 0.0
        larger = max(moving, staying)
        value = larger * _power(1 + _power(min(moving, staying) / larger, p), 1 / p)
        out[k] = _power(value, p) if as_costs else value
        if not TINY <= out[k] < np.inf:
            return _OUT_OF_RANGE
    return _FINE


def to_values(
    C: float, cost: CostFunction, pairs: Pairs, sums: Floats, as_costs: bool
) -> Floats:
    """Return `KR^p` for each pair if `as_costs`, and otherwise KR.

    Unmatched mass that is not charged for is removed from the `sums`.
    """
    (X, Y, rows, cols), values = pairs[:4], np.empty(len(sums))
    totals, units = (X.totals, rows, Y.totals, cols), (C, cost.p, cost.unit)
    if (outcome := _convert(sums, totals, units, as_costs, values)) == _FINE:
        return values
    if outcome == _LOST:
        raise ValueError(
            f"With p={cost.p:g}, the costs d**p span more than float64 can hold "
            "(underflow). Use a smaller p, or a C nearer to the distances that mass "
            "moves."
        )
    raise out_of_range(
        "transport cost, the distance to the power p," if as_costs else "distance"
    )


def to_potentials(
    C: float, cost: CostFunction, plan: Plan, sizes: tuple[Ints, Ints]
) -> tuple[Floats, Floats]:
    """Return the potentials of a plan in the user's units.

    `sizes` are the numbers of atoms of each pair. Call `to_values` on the plan's sums
    first, since it decides which unmatched mass is charged for.
    """
    (reach, p, unit, *_), f, g, n_pairs = cost, plan.f, plan.g, len(plan.sums)
    if unit == 1 and C <= reach:
        return f, g
    if unit != 1:
        f, g = (np.sign(h) * scale_by_power(np.abs(h), unit, p) for h in (f, g))
    is_charged = plan.sums[:, UNMATCHED] > 0
    if C > reach and is_charged.any():
        # The heavier side, where mass is left over, takes the rest of the penalty.
        rows, cols = (np.repeat(np.arange(n_pairs), own) for own in sizes)
        surplus = group_sums(rows, plan.destroyed, n_pairs)
        surplus -= group_sums(cols, plan.created, n_pairs)
        full, used = (scale_by_power(np.array([0.5]), c, p)[0] for c in (C, reach))
        shifts = np.where(
            is_charged & (surplus != 0), np.copysign(full - used, surplus), 0
        )
        f, g = f + shifts[rows], g - shifts[cols]
    if not (np.isfinite(f).all() and np.isfinite(g).all()):
        raise out_of_range("largest potential")
    return f, g
