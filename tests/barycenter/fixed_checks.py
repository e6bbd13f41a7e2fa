"""An oracle and random inputs for the barycenters on a fixed support."""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from sklearn_kr import Grid, kr_distance
from sklearn_kr._barycenter.fixed.methods.exact import EXACT
from sklearn_kr._barycenter.fixed.solver import METHODS
from sklearn_kr._barycenter.problem import Problem
from sklearn_kr._transport.engine import Transport
from sklearn_kr._validation.measures import check_measures

PIXELS = Grid((8, 8))

#: The methods that a large programme gets.
ITERATIVE = [method for method in METHODS if method is not EXACT]


def lp_optimum(X, weights, D, C, p):
    """Solve the definition as a plain LP; `D[y, x]` is from a candidate to a bin."""
    (n_samples, n), m = np.shape(X), len(D)
    weights = np.ones(n_samples) if weights is None else np.asarray(weights, float)
    marginals = sparse.vstack(
        [sparse.kron(sparse.eye(m), np.ones(n)), sparse.kron(np.ones(m), sparse.eye(n))]
    )
    plans = sparse.block_diag(
        [sparse.hstack([marginals, sparse.eye(m + n)])] * n_samples
    )
    costs = np.concatenate([np.ravel(D) ** p, np.full(m + n, C**p / 2)])
    result = linprog(
        np.concatenate([np.kron(weights / weights.sum(), costs), np.zeros(m)]),
        A_eq=sparse.hstack([plans, sparse.vstack([-sparse.eye(m + n, m)] * n_samples)]),
        b_eq=np.hstack([np.zeros((n_samples, m)), X]).ravel(),
        method="highs-ds",
        options={
            "primal_feasibility_tolerance": 1e-10,
            "dual_feasibility_tolerance": 1e-10,
        },
    )
    assert result.status == 0, result.message
    return result.fun


def lifted_objective(center, samples, weights=None, *, p=2, **space):
    """Recompute F by the dense lift."""
    costs = [kr_distance(center, x, "lift", p=p, **space) ** p for x in samples]
    return np.average(costs, weights=weights)


def assert_brackets(result, optimum, tol):
    """Check `lower_bound <= optimum <= objective`, with a relative gap within `tol`."""
    slack = 1e-9 * optimum + 1e-12
    assert result.converged
    assert result.lower_bound <= optimum + slack
    assert optimum <= result.objective + slack
    assert result.objective - result.lower_bound <= tol * result.objective + slack


def random_histograms(seed, n_samples=5, n_bins=10):
    """Return histograms, a third of their bins empty, and points in the unit square."""
    rng = np.random.default_rng(seed)
    X = rng.random((n_samples, n_bins)) * (rng.random((n_samples, n_bins)) < 2 / 3)
    return X, rng.random((n_bins, 2))


def problem_of(X, C, support=PIXELS, weights=None, p=2.0, metric="euclidean"):
    measures, space = check_measures(X, support, metric)
    weights = np.ones(len(X)) if weights is None else weights
    return Problem.of(measures, weights, Transport(space, C, float(p)))
