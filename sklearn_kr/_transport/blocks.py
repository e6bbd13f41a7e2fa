"""What one task does: solve a block of pairs, and convert the results."""

import numpy as np

from .._common.types import Floats
from .._measures.packed import Measures
from .categories import ByCategory, SplitPairs
from .conversion import to_potentials, to_values
from .dispatch import solve_pairs
from .solver import Pairs, Plan, Solver
from .units import check_paired_totals


def _split(C: float, solver: ByCategory, pairs: Pairs) -> SplitPairs:
    split = SplitPairs(solver.space, pairs)
    X, Y, rows, cols = split.parts[:4]
    check_paired_totals(C, X.totals[rows], Y.totals[cols], in_category=True)
    return split


def block_values(
    solver: Solver | ByCategory, C: float, as_costs: bool, pairs: Pairs
) -> Floats:
    """Return `KR^p` for each pair if `as_costs`, and otherwise KR."""
    if isinstance(solver, ByCategory):
        split, p = _split(C, solver, pairs), solver.inner.cost.p
        values = block_values(solver.inner, C, as_costs, split.parts)
        return split.add_costs(values) if as_costs else split.add_distances(values, p)
    sums = solve_pairs(solver, pairs, with_plans=False).sums
    return to_values(C, solver.cost, pairs, sums, as_costs)


def block_plan(solver: Solver | ByCategory, C: float, pairs: Pairs) -> Plan:
    """Return the plan in the user's units, with one column of costs as its `sums`."""
    if isinstance(solver, ByCategory):
        split = _split(C, solver, pairs)
        plan = block_plan(solver.inner, C, split.parts)
        return plan.renumbered(*split.atoms())._replace(sums=split.add_costs(plan.sums))
    plan = solve_pairs(solver, pairs, with_plans=True).plan
    costs = to_values(C, solver.cost, pairs, plan.sums, as_costs=True)
    f, g = to_potentials(C, solver.cost, plan, pairs.sizes())
    return plan._replace(f=f, g=g, sums=costs[:, None])


def tile_values(
    solver: Solver | ByCategory,
    C: float,
    as_costs: bool,
    X: Measures,
    Y: Measures,
    diagonal: int,
) -> Floats:
    """Return `block_values` as a matrix, with a row for each of `X`.

    Only the pairs with `row - column < diagonal` are solved. The other entries are 0.
    """
    n, m = len(X), len(Y)
    # Order the pairs by their second measure, so that solvers can reuse its set-up.
    counts = np.clip(np.arange(m) + diagonal, 0, n)
    is_wanted = np.arange(n) < counts[:, None]
    rows = np.broadcast_to(np.arange(n), (m, n))[is_wanted]
    pairs, values = Pairs(X, Y, rows, np.repeat(np.arange(m), counts)), np.zeros((m, n))
    values[is_wanted] = block_values(solver, C, as_costs, pairs)
    return values.T
