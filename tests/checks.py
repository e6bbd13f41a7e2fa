"""Oracles and invariants that tests of several layers share."""

import numpy as np
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import linprog


def lp_cost(a, b, D, C, p):
    """Solve the definition of the KR cost as a plain LP, for ground distances D."""
    a, b = np.asarray(a, float), np.asarray(b, float)
    n, m = len(a), len(b)
    if n == 0 or m == 0:
        return C**p / 2 * (a.sum() + b.sum())
    moves = sparse.vstack(
        [sparse.kron(sparse.eye(n), np.ones(m)), sparse.kron(np.ones(n), sparse.eye(m))]
    )
    result = linprog(
        np.concatenate([np.ravel(D) ** p, np.full(n + m, C**p / 2)]),
        A_eq=sparse.hstack([moves, sparse.eye(n + m)]),
        b_eq=np.concatenate([a, b]),
        method="highs-ds",
        options={
            "primal_feasibility_tolerance": 1e-10,
            "dual_feasibility_tolerance": 1e-10,
        },
    )
    assert result.status == 0, result.message
    return result.fun


def assert_optimal_plan(result, a, b, D, C, p):
    """Check that a KRPlan is feasible, has its stated cost and closes its gap."""
    a, b, D = np.ravel(a), np.ravel(b), np.asarray(D, float)
    plan, (f, g) = result.plan.toarray(), result.potentials
    mass = a.sum() + b.sum()
    penalty = C**p if np.isfinite(C) else 0.0
    slack = 1e-12 * (penalty or D.max(initial=0) ** p)
    for part in (plan, result.destroyed, result.created):
        assert (part >= 0).all()
    assert (D[plan > 0] <= C * (1 + 1e-12)).all()
    assert_allclose(plan.sum(axis=1) + result.destroyed, a, 1e-12, 1e-14 * mass)
    assert_allclose(plan.sum(axis=0) + result.created, b, 1e-12, 1e-14 * mass)
    unmatched = result.destroyed.sum() + result.created.sum()
    primal = (plan * D**p).sum() + penalty / 2 * unmatched
    assert_allclose(result.cost, primal, 1e-10, 1e-3 * slack * mass)
    assert_allclose(result.distance**p, result.cost, 1e-12)
    assert (np.concatenate([f, g]) <= C**p / 2 + slack).all()
    assert (f[:, None] + g <= D**p + slack).all()
    assert_allclose(f @ a + g @ b, result.cost, 1e-9, slack * mass)
