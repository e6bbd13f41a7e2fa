"""The fixed-support programme written out in full, and solved by HiGHS.

It is exact, and much slower than `fixed.py` on all but tiny problems.
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from .._common.types import Floats, Ints
from .._measures.packed import concatenated_ranges
from .certificate import certify
from .problem import Problem, Solution
from .program import Program, empty_solution

#: Beyond this many arcs HiGHS can need more than a few seconds, and it cannot be
#: interrupted.
LARGEST_LP = 50_000

# The tightest that HiGHS accepts, and the relative gap that it then leaves.
_TOLERANCE = 1e-10
_GAP = 1e-8


def _list_arcs(program: Program) -> tuple[Ints, Ints, Floats]:
    """Return the atom, the candidate and the cost of every arc that can carry mass."""
    indptr = program.atoms.indptr
    reaching = certify(program, np.zeros(len(program.masses))).slack < np.inf
    parts = [(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0))]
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


def solve_lp(problem: Problem, candidates: Floats) -> Solution:
    """Minimise `F` over the masses on `candidates`, to optimality.

    The solution's `state` is the optimal `g`, in the units of `Program`.
    """
    if len(problem.measures.masses) == 0 or len(candidates) == 0:
        return empty_solution(problem, candidates)
    program = Program(problem, candidates)
    if program.n_arcs > LARGEST_LP:
        raise ValueError(
            f"The exact programme has about {program.n_arcs:,.0f} variables, over the "
            f"limit of {LARGEST_LP:,}. Use method='fixed', with a small tol if needed."
        )
    atoms, ends, costs = _list_arcs(program)
    n_atoms, n_candidates = len(program.masses), len(candidates)
    owners, cap = program.owners[atoms], program.cap
    pairs, rows = np.unique(owners * n_candidates + ends, return_inverse=True)
    capacities = _incidence(pairs % n_candidates, n_candidates).T
    # Scaled so that the mean weight is 1, since the tolerances are absolute.
    weights = program.weights * len(program.weights)
    result = linprog(
        np.concatenate(
            [
                weights[owners] * (costs - 2 * cap),
                np.full(n_candidates, cap * weights.sum()),
            ]
        ),
        A_ub=sparse.block_array(
            [
                [_incidence(atoms, n_atoms), None],
                [_incidence(rows, len(pairs)), -capacities],
            ]
        ),
        b_ub=np.concatenate([program.masses, np.zeros(len(pairs))]),
        method="highs-ipm",
        options={
            "primal_feasibility_tolerance": _TOLERANCE,
            "dual_feasibility_tolerance": _TOLERANCE,
        },
    )
    if result.status != 0:
        raise RuntimeError(
            f"HiGHS could not solve the exact programme: {result.message} Use "
            "method='fixed'."
        )
    g = cap + result.ineqlin.marginals[:n_atoms] / weights[program.owners]
    center = program.to_center(np.maximum(result.x[len(atoms) :], 0.0))
    to_samples = problem.costs(center)
    objective = float(problem.weights @ to_samples)
    bound = min(program.to_user_bound(certify(program, g).value), objective)
    converged = objective - bound <= _GAP * objective
    return Solution(center, objective, bound, 1, converged, g, to_samples)
