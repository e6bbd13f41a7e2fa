"""The fixed-support programme written out in full, and solved by HiGHS.

It is exact, and much slower than `solver.py` on all but tiny problems.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from ..._common.interrupt import interruptible
from ..._common.types import Floats, Ints
from ..._measures.packed import concatenated_ranges
from ..problem import Problem, Solution, dot
from ..totals import TOTAL_ROUNDING, times_power
from .certificate import certify
from .program import Program, empty_solution
from .solver import solve_fixed
from .unanimous import solve_unanimous
from .warm_start import snap

#: Beyond this many arcs HiGHS can need more than a few seconds.
LARGEST_LP = 50_000

# The tightest that HiGHS accepts, and the relative gap that it then leaves.
_TOLERANCE = 1e-10
_GAP = 1e-8

# A gap that rounding explains is accepted up to this share of the objective.
_LARGEST_NOISE = 1e-4

# The iterations allowed for closing a gap that HiGHS has left.
_MAX_ITER = 20_000


def _list_arcs(program: Program) -> tuple[Ints, Ints, Floats]:
    """Return the atom, the candidate and the cost of every arc that can carry mass."""
    indptr = program.atoms.indptr
    reaching = certify(program, np.zeros(len(program.masses))).slack < np.inf
    parts = []
    for part, rows, pairs in program.blocks():
        ends = np.repeat(part.start + rows, np.diff(pairs.indptr))
        kept = reaching[ends]
        sites = pairs.sites[kept]
        counts = np.diff(indptr)[sites]
        atoms = program.atoms.numbers[concatenated_ranges(indptr[sites], counts)]
        parts.append(
            (atoms, np.repeat(ends[kept], counts), np.repeat(pairs.costs[kept], counts))
        )
    atoms, ends, costs = map(np.concatenate, zip(*parts, strict=True))
    return atoms, ends, costs


def _incidence(rows: Ints, n_rows: int) -> Any:
    columns = np.arange(len(rows))
    return sparse.csr_array((np.ones(len(rows)), (rows, columns)), (n_rows, len(rows)))


def _run_highs(program: Program) -> tuple[Floats, Floats] | None:
    """Return the optimal masses and potentials `g`, or None if HiGHS finds none."""
    atoms, ends, costs = _list_arcs(program)
    n_atoms, n_candidates = len(program.masses), len(program.candidates)
    owners, cap = program.owners[atoms], program.cap
    pairs, rows = np.unique(owners * n_candidates + ends, return_inverse=True)
    capacities = _incidence(pairs % n_candidates, n_candidates).T
    # Scaled so that the mean weight is 1, since the tolerances are absolute.
    weights = program.weights * len(program.weights)
    of_masses = np.full(n_candidates, cap * weights.sum())
    constraints = [
        [_incidence(atoms, n_atoms), None],
        [_incidence(rows, len(pairs)), -capacities],
    ]
    solve = partial(
        linprog,
        np.concatenate([weights[owners] * (costs - 2 * cap), of_masses]),
        A_ub=sparse.block_array(constraints),
        b_ub=np.concatenate([program.masses, np.zeros(len(pairs))]),
        options={
            "primal_feasibility_tolerance": _TOLERANCE,
            "dual_feasibility_tolerance": _TOLERANCE,
        },
    )
    for method in ("highs-ipm", "highs-ds"):
        result = interruptible(partial(solve, method=method))
        if result.status == 0:
            g = cap + result.ineqlin.marginals[:n_atoms] / weights[program.owners]
            return np.maximum(result.x[len(atoms) :], 0.0), g
    return None


def _rounding(program: Program) -> float:
    """Return how much of a gap, in the user's units, rounded masses can explain."""
    totals, transport = program.problem.measures.totals, program.problem.transport
    mass = TOTAL_ROUNDING * totals.max() + (
        np.ptp(totals) if transport.C == np.inf else 0
    )
    return times_power(4 * mass, program.reach, transport.p)


def solve_lp(problem: Problem, candidates: Floats) -> Solution:
    """Minimise `F` over the masses on `candidates`, to optimality."""
    measures = problem.measures
    if len(measures.masses) == 0 or len(candidates) == 0:
        return empty_solution(problem, candidates)
    program = Program(problem, candidates)
    found = solve_unanimous(program, *snap(program, measures.locations, measures.sites))
    if found is not None:
        return found
    if program.n_arcs > LARGEST_LP:
        raise ValueError(
            f"The exact programme has about {program.n_arcs:,.0f} variables, over the "
            f"limit of {LARGEST_LP:,}. Use method='fixed', with a small tol if needed."
        )
    bound = 0.0
    if (optimum := _run_highs(program)) is not None:
        center = program.to_center(optimum[0])
        costs = problem.costs(center)
        objective = float(dot(costs, problem.weights))
        bound = min(
            program.to_user_bound(certify(program, optimum[1]).value), objective
        )
        found = Solution(center, objective, bound, 1, True, costs=costs)
        noise = min(_rounding(program), _LARGEST_NOISE * objective)
        if objective - bound <= _GAP * objective + noise:
            return found
    # HiGHS's tolerances are absolute, so it misses an optimum that is tiny beside the
    # largest cost or mass. The iteration adapts to any scale.
    found = solve_fixed(problem, candidates, tol=_GAP, max_iter=_MAX_ITER, start=found)
    return replace(
        found, lower_bound=min(max(bound, found.lower_bound), found.objective)
    )
