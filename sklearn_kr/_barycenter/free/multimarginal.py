"""The multi-marginal programme: give masses to tuples, at least cost.

Each point's mass goes to tuples that hold it, or is left over. HiGHS sees only the
tuples that have priced out so far, so each call is short. Its tolerances are absolute,
so costs and the unplaced mass are magnified until what is left is rounding.
"""

from functools import partial

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from ..._common.interrupt import interruptible
from ..._common.parallel import checkpoint
from ..._common.types import Floats, Ints
from ..problem import dot

# The tightest that HiGHS accepts, and the widest range that it is then given.
_TOLERANCE = 1e-10
_RANGE = 1e5

# A share of a point's mass below this is rounding.
_ROUNDING = 1e-14

# Rounds after the tuples have priced out; each gains a factor of `_RANGE` or more.
_REFINEMENTS = 40

# With no more points than this, HiGHS returns too soon to need a thread.
_QUICK_POINTS = 200


def solve_multimarginal(
    members: Ints, costs: Floats, masses: Floats, leftover_costs: Floats
) -> tuple[Floats, float, Floats]:
    """Return the mass of each tuple, a lower bound, and each point's dual value.

    `members` numbers the points of each tuple, with -1 for none. Costs are for unit
    mass and not negative, and the largest of `masses` is about 1.
    """
    n = len(masses)
    columns, rows = np.nonzero(members >= 0)[0], members[members >= 0]
    uses = sparse.csc_array((np.ones(len(rows)), (rows, columns)), (n, len(costs)))
    uses = sparse.hstack([sparse.eye_array(n), uses], format="csc")
    costs = np.concatenate([leftover_costs, costs])
    caps = np.concatenate(
        [masses, np.where(members >= 0, masses[members], np.inf).min(1)]
    )
    amounts, unplaced = np.zeros(len(costs)), masses
    active = np.zeros(len(costs), dtype=bool)
    active[:n] = True
    active[
        n + np.argsort(costs[n:] - uses[:, n:].T @ leftover_costs)[: 500 + 4 * n]
    ] = True
    cost_unit, bound, n_refinements = leftover_costs.max(), 0.0, 0
    while n_refinements < _REFINEMENTS:
        checkpoint()
        # Capped costs give a relaxation, so its bound holds for the true ones.
        prices = np.minimum(costs / cost_unit, _RANGE)
        mass_unit = np.abs(unplaced).max()
        lowest = -np.minimum(amounts[active] / mass_unit, _RANGE)
        solve = partial(
            linprog,
            prices[active],
            A_eq=uses[:, active],
            b_eq=unplaced / mass_unit,
            bounds=np.column_stack([lowest, np.full(len(lowest), np.inf)]),
            method="highs-ds",
            options={
                "primal_feasibility_tolerance": _TOLERANCE,
                "dual_feasibility_tolerance": _TOLERANCE,
            },
        )
        result = interruptible(solve) if n > _QUICK_POINTS else solve()
        if result.status != 0:
            raise RuntimeError(
                f"HiGHS could not solve the exact programme: {result.message} Use "
                "method='free'."
            )
        duals = result.eqlin.marginals
        reduced = prices - uses.T @ duals
        entering = np.flatnonzero((reduced < -_TOLERANCE) & ~active)
        if len(entering):
            active[entering[np.argsort(reduced[entering])[: 100 + 2 * n]]] = True
            continue
        n_refinements += 1
        shortfall = min(
            -dot(np.minimum(reduced, 0), caps), -reduced.min(initial=0) * masses.sum()
        )
        noise = _ROUNDING * dot(np.abs(duals), masses)
        bound = max(bound, cost_unit * (dot(duals, masses) - shortfall - noise))
        amounts[active] += mass_unit * result.x
        amounts[amounts < _ROUNDING * caps] = 0.0
        mean_cost = dot(costs, amounts) / masses.sum()
        if 0 < mean_cost < cost_unit / 1e3:
            cost_unit = max(mean_cost, cost_unit / _RANGE**2)
            amounts[:], unplaced = 0.0, masses
            continue
        unplaced = masses - uses @ amounts
        unplaced[np.abs(unplaced) <= _ROUNDING * masses] = 0.0
        if not unplaced.any():
            break
    return amounts[n:], float(bound), cost_unit * duals
