"""Equal totals on a line get their barycenter from the quantiles."""

import numpy as np
import pytest

from sklearn_kr._barycenter.fixed import solver
from tests.barycenter.fixed_checks import assert_brackets, lp_optimum, problem_of


def balanced_line(seed):
    """Return sparse histograms with a near-duplicate, weights and unsorted bins."""
    rng = np.random.default_rng(seed)
    X = rng.random((6, 12)) * (rng.random((6, 12)) < 0.6)
    X[:, seed % 12] += 0.1
    X[1] = X[0] * (1 + 1e-6 * rng.random(12))
    weights = 10 ** rng.uniform(-4, 0, 6)
    return X / X.sum(axis=1, keepdims=True), weights, rng.random((12, 1)), rng


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("p", [1, 1.5, 2, 3])
@pytest.mark.parametrize("C", [3.0, np.inf])
def test_quantiles_are_optimal_without_any_search(monkeypatch, seed, p, C):
    monkeypatch.delattr(solver, "Search")
    X, weights, bins, rng = balanced_line(seed)
    candidates = bins if seed % 2 else rng.random((7, 1))[[0, 1, 2, 3, 3, 4, 5, 6]]
    problem = problem_of(X, C, bins, weights, p)
    result = solver.solve_fixed(problem, candidates, tol=1e-8, max_iter=10)
    optimum = lp_optimum(X, weights, abs(candidates - bins.T), 3.0, p)
    assert_brackets(result, optimum, 1e-8)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("C", [0.05, 0.3, 0.7])
@pytest.mark.parametrize("has_empty", [False, True])
def test_a_binding_reach_or_an_empty_sample_is_still_solved(seed, C, has_empty):
    X, weights, bins, _ = balanced_line(seed)
    X[2] *= not has_empty
    problem = problem_of(X, C, bins, weights)
    result = solver.solve_fixed(problem, bins, tol=1e-6, max_iter=20_000)
    assert_brackets(result, lp_optimum(X, weights, abs(bins - bins.T), C, 2), 1e-6)
