"""Barycenters on a line from the quantiles: at once for equal totals, else in steps."""

import numpy as np
import pytest

from sklearn_kr._barycenter.fixed.methods import quantile_steps
from sklearn_kr._barycenter.fixed.methods.exact import EXACT
from sklearn_kr._barycenter.fixed.methods.interior_point import INTERIOR_POINT
from sklearn_kr._barycenter.fixed.methods.quantile_steps import QUANTILE_STEPS
from sklearn_kr._barycenter.fixed.solver import Toolbox, solve_fixed
from sklearn_kr._barycenter.fixed.stopping import Estimate, Proof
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
def test_quantiles_are_optimal_without_any_search(seed, p, C):
    X, weights, bins, rng = balanced_line(seed)
    candidates = bins if seed % 2 else rng.random((7, 1))[[0, 1, 2, 3, 3, 4, 5, 6]]
    problem = problem_of(X, C, bins, weights, p)
    result = solve_fixed(
        problem, candidates, Proof(1e-8, 10), toolbox=Toolbox(methods=[])
    )
    optimum = lp_optimum(X, weights, abs(candidates - bins.T), 3.0, p)
    assert_brackets(result, optimum, 1e-8)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("C", [0.05, 0.3, 0.7])
@pytest.mark.parametrize("has_empty", [False, True])
def test_a_binding_reach_or_an_empty_sample_is_still_solved(seed, C, has_empty):
    X, weights, bins, _ = balanced_line(seed)
    X[2] *= not has_empty
    problem = problem_of(X, C, bins, weights)
    result = solve_fixed(problem, bins, Proof(1e-6, 20_000))
    assert_brackets(result, lp_optimum(X, weights, abs(bins - bins.T), C, 2), 1e-6)


def unequal_line(seed, C, p):
    """Return a problem, its candidates and its optimum.

    The totals are unequal. One sample is empty, and two are nearly equal.
    """
    rng = np.random.default_rng(seed)
    n_samples, n_bins = rng.integers(5, 14), rng.choice([4, 12, 30])
    X = rng.random((n_samples, n_bins)) * (rng.random((n_samples, n_bins)) < 0.8)
    X[:, seed % n_bins] += 0.1
    X[-(seed % 2)], X[1] = 0, X[2] * (1 + 1e-9 * rng.random(n_bins))
    weights, bins = rng.uniform(0.2, 1, n_samples), rng.random((n_bins, 1))
    candidates = bins if seed % 3 else rng.random((7, 1))[[0, 1, 2, 3, 3, 4, 5, 6]]
    optimum = lp_optimum(X, weights, abs(candidates - bins.T), C, p)
    return problem_of(X, C, bins, weights, p), candidates, optimum


@pytest.mark.parametrize("p", [1, 1.5, 2, 3])
@pytest.mark.parametrize("seed", range(6))
def test_steps_alone_find_a_centre_at_a_wide_C(seed, p):
    problem, candidates, optimum = unequal_line(seed, 5.0, p)
    result = solve_fixed(
        problem, candidates, Estimate(1e-2, 100), toolbox=Toolbox([], [QUANTILE_STEPS])
    )
    assert result.converged
    assert result.lower_bound <= (1 + 1e-9) * optimum
    assert (1 - 1e-9) * optimum <= result.objective <= 1.01 * optimum


@pytest.mark.parametrize("C", [0.1, 0.4, 1, 5])
@pytest.mark.parametrize("p", [1, 2, 3])
@pytest.mark.parametrize("seed", range(6))
def test_each_step_brackets_the_optimum_and_is_no_worse(monkeypatch, seed, p, C):
    toolbox = Toolbox(methods=[QUANTILE_STEPS, INTERIOR_POINT, EXACT])
    steps, step = [], quantile_steps._step

    def spy(program, last):
        found, value, gain = step(program, last)
        bound = program.certify(found.g).value
        steps.append([program.to_user(v - program.floor) for v in (bound, value)])
        assert gain >= -1e-9 * value
        return found, value, gain

    monkeypatch.setattr(quantile_steps, "_step", spy)
    problem, candidates, optimum = unequal_line(seed, C, p)
    result = solve_fixed(problem, candidates, Proof(1e-4, 20_000), toolbox=toolbox)
    assert_brackets(result, optimum, 1e-4)
    bounds, values = np.transpose(steps) / optimum
    assert bounds.max() <= 1 + 1e-9
    assert values.min() >= 1 - 1e-9
