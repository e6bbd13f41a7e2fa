"""The scaling iteration starts the first-order iteration at a wide reach."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist
from scipy.special import logsumexp

from sklearn_kr import Grid, kr_barycenter
from sklearn_kr._barycenter.fixed.program import Program
from sklearn_kr._barycenter.fixed.smooth_start import smooth_start_if_quick
from sklearn_kr._barycenter.scaling.rough_gibbs import Layout, RoughGibbs
from tests.barycenter.fixed_checks import assert_brackets, lp_optimum, problem_of

GRID = Grid((17, 18))


def scattered(seed, n_samples=5, n_events=6):
    rng = np.random.default_rng(seed)
    X = np.zeros((n_samples, GRID.n_bins))
    for row in X:
        row[rng.choice(GRID.n_bins, n_events, replace=False)] = rng.random(n_events)
    return X


@pytest.mark.parametrize(("p", "n_events"), [(2, 14), (2, 250), (3, 3), (3, 250)])
def test_rough_sums_are_soft_maxima(p, n_events):
    rng, reg = np.random.default_rng(0), 0.01
    problem = problem_of(scattered(0, 19, n_events), 99, GRID, p=p)
    measures, space = problem.measures, problem.transport.space
    candidates = GRID.points[rng.random(GRID.n_bins) < 0.8]
    prices = Program(problem, candidates).cost_function
    layout = Layout.of(measures, candidates, space, p)
    assert len(layout.sites.ticks) == (2 if p == 2 else 1)
    gibbs = RoughGibbs(measures, layout, space, prices)
    assert gibbs._is_sparse == (n_events < 250)
    costs = prices.costs(cdist(candidates, measures.locations[measures.sites]))
    g, f = rng.random(len(measures.sites)), rng.random((len(candidates), 19))

    forth = [(g - costs)[:, measures.owners == i] / reg for i in range(19)]
    expected = reg * np.column_stack([logsumexp(own, axis=1) for own in forth])
    assert_allclose(gibbs.to_candidates(g, reg), expected, atol=1e-12)
    expected = reg * logsumexp((f[:, measures.owners] - costs) / reg, axis=0)
    assert_allclose(gibbs.to_atoms(f, reg), expected, atol=1e-12)


@pytest.mark.parametrize(("C", "p"), [(9, 2), (40, 2), (np.inf, 2), (12, 1)])
@pytest.mark.parametrize("seed", range(2))
def test_a_smooth_start_leads_to_the_optimum(seed, C, p):
    X, weights = scattered(seed), np.array([1, 0.5, 2, 1, 0.7])
    if C == np.inf:
        X /= X.sum(axis=1, keepdims=True)
    else:
        X[1] *= seed
    problem = problem_of(X, C, GRID, weights, p)
    assert smooth_start_if_quick(Program(problem, GRID.points)) is not None
    result = kr_barycenter(X, weights, C=C, p=p, support=GRID)
    used = X.any(axis=0)
    D = cdist(GRID.points, GRID.points[used])
    assert_brackets(result, lp_optimum(X[:, used], weights, D, min(C, 99), p), 1e-3)


def test_threads_change_nothing_on_a_grid_at_a_wide_reach():
    X = scattered(0, 200, 100)
    X /= X.sum(axis=1, keepdims=True)
    options = {"C": np.inf, "support": GRID, "tol": 0.02}
    alone, shared = (kr_barycenter(X, n_jobs=n, **options) for n in (1, 2))
    assert alone.measure == shared.measure
