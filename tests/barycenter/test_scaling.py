import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.spatial.distance import cdist
from scipy.special import kl_div
from sklearn import config_context
from sklearn.exceptions import ConvergenceWarning

from sklearn_kr import (
    DistanceMatrix,
    Grid,
    Measure,
    ghk_barycenter,
    hk_barycenter,
    kr_barycenter,
)
from tests.barycenter.fixed_checks import (
    lifted_objective,
    lp_optimum,
    random_histograms,
)


def kr_scaling(X, weights=None, **settings):
    return kr_barycenter(X, weights, "scaling", **settings)


MODELS = pytest.mark.parametrize(
    ("function", "parameter"),
    [
        (kr_scaling, {"C": 3}),
        (ghk_barycenter, {"lam": 4}),
        (hk_barycenter, {"sigma": 3}),
    ],
    ids=["KR", "GHK", "HK"],
)


@pytest.mark.parametrize(("C", "p"), [(0.4, 1), (0.6, 2), (1, 3), (4, 2)])
def test_result_approaches_the_optimum_as_reg_falls(C, p):
    X, points = random_histograms(0)
    weights = [1, 2, 3, 1, 2]
    optimum = lp_optimum(X, weights, cdist(points, points), C, p)
    gaps = []
    for reg in (1e-1, 1e-2, 1e-3, 1e-5):
        result = kr_scaling(X, weights, C=C, p=p, support=points, reg=reg, tol=1e-5)
        assert result.lower_bound <= optimum * (1 + 1e-9)
        again = lifted_objective(result.histogram, X, weights, C=C, p=p, support=points)
        assert_allclose(result.objective, again, 1e-9)
        gaps.append((result.objective - result.lower_bound) / optimum)
    assert gaps == sorted(gaps, reverse=True)
    assert gaps[-1] < 1e-3


def convex_optimum(X, weights, costs, lam):
    """Minimise over the plans' roots by L-BFGS; the best `b` is the mean row sum."""
    weights, allowed = weights / weights.sum(), np.isfinite(costs) & (X[:, None] > 0)
    costs = np.where(allowed, costs, 0.0)

    def marginals(roots):
        plans = np.zeros(allowed.shape)
        plans[allowed] = roots**2 + 1e-300
        return plans, plans.sum(axis=2), plans.sum(axis=1)

    def value_and_gradient(roots):
        plans, rows, columns = marginals(roots)
        b = weights @ rows
        penalty = kl_div(rows, b).sum(axis=1) + kl_div(columns, X).sum(axis=1)
        with np.errstate(all="ignore"):
            slopes = np.log(rows / b)[:, :, None] + np.log(columns / X)[:, None]
        gradient = weights[:, None, None] * (costs + lam * slopes)
        return weights @ (
            (plans * costs).sum((1, 2)) + lam * penalty
        ), 2 * roots * gradient[allowed]

    n = allowed.sum()
    found = minimize(
        value_and_gradient,
        np.full(n, 0.1),
        jac=True,
        method="L-BFGS-B",
        options={"ftol": 1e-12, "gtol": 1e-8},
    )
    return found.fun, weights @ marginals(found.x)[1]


@pytest.mark.parametrize("name", ["GHK", "HK"])
@pytest.mark.parametrize("seed", [0, pytest.param(1, marks=pytest.mark.slow)])
def test_hellinger_barycenters_agree_with_a_convex_solver(name, seed):
    X, points = random_histograms(seed, 3, 5)
    weights, D = np.array([1.0, 2, 3]), cdist(points, points)
    settings = {"support": points, "reg": 1e-6, "tol": 1e-6}
    if name == "GHK":
        result = ghk_barycenter(X, weights, lam=0.3, **settings)
        optimum, b = convex_optimum(X, weights, D**2, 0.3)
    else:
        result = hk_barycenter(X, weights, sigma=0.8, **settings)
        costs = np.where(D < 0.8, -np.log(np.cos(D * np.pi / 1.6) ** 2), np.inf)
        optimum, b = convex_optimum(X, weights, costs, 1.0)
    assert result.lower_bound <= optimum
    assert_allclose([result.lower_bound, result.objective], optimum, 1e-4)
    assert_allclose(result.histogram, b, atol=2e-3)


@MODELS
@pytest.mark.parametrize("reg", [1.0, 0.03])
def test_grids_matrices_and_clouds_give_one_result(function, parameter, reg):
    X, grid = random_histograms(1, 3, 24)[0], Grid((2, 3, 4), (1, 0.5, 1.5))
    settings = {"reg": reg, "tol": 1e-6, **parameter}
    by_axis = function(X, support=grid, **settings)
    matrix = DistanceMatrix(cdist(grid.points, grid.points))
    clouds = [Measure(grid.points, x) for x in X]
    for other in (
        function(X, support=matrix, **settings),
        function(clouds, barycenter_support=grid, **settings),
    ):
        assert_allclose(other.histogram, by_axis.histogram, atol=1e-4)
        assert_allclose(other.objective, by_axis.objective, 1e-4)


def test_periodic_city_block_grid_is_separable_too():
    X, grid = random_histograms(2, 3, 20)[0], Grid((4, 5), periodic=(True, False))
    gaps = np.abs(grid.points[:, None] - grid.points)
    D = np.minimum(gaps[..., 0], 4 - gaps[..., 0]) + gaps[..., 1]
    settings = {"C": 3, "p": 1, "reg": 0.1, "tol": 1e-6}
    by_axis = kr_scaling(X, support=grid, ground_metric="cityblock", **settings)
    listed = kr_scaling(X, support=DistanceMatrix(D), **settings)
    assert_allclose(by_axis.histogram, listed.histogram, atol=1e-4)


def test_only_costs_that_do_not_separate_need_memory_for_pairs():
    X, grid = random_histograms(3, 2, 900)[0], Grid((30, 30))
    with config_context(working_memory=1):
        assert ghk_barycenter(X, lam=10, support=grid).converged
        with pytest.raises(MemoryError, match="coarser barycenter_support"):
            hk_barycenter(X, sigma=50, support=grid)


@MODELS
@pytest.mark.parametrize("reg", [1e-5, pytest.param(1e-300, marks=pytest.mark.slow)])
def test_tiny_reg_and_empty_bins_give_no_nan(function, parameter, reg):
    X = random_histograms(4, 5, 64)[0].reshape(5, 8, 8)
    X[0] = X[:, 3:] = 0
    with np.errstate(invalid="raise", over="raise", divide="raise"):
        result = function(X, support=Grid((8, 8)), reg=reg, **parameter)
    assert np.isfinite(result.histogram).all()
    assert result.objective * 0.99 < result.lower_bound <= result.objective


@MODELS
def test_zero_weights_and_empty_samples(function, parameter):
    X = random_histograms(5, 3)[0]
    some = function(X, [1, 0, 1], **parameter)
    assert_allclose(some.histogram, function(X[[0, 2]], **parameter).histogram)
    empty = function(0 * X, **parameter)
    assert (empty.measure.mass, empty.objective) == (0, 0)


def test_empty_optimum_is_empty():
    assert kr_scaling(np.eye(40)[[0, 15, 30]], C=3).measure.mass == 0


@pytest.mark.parametrize(("mass", "length"), [(1e-12, 1e9), (1e12, 1e-9)])
def test_hellinger_barycenters_scale_with_masses_and_lengths(mass, length):
    X, points = random_histograms(6)
    for function, name, power in (
        (ghk_barycenter, "lam", 2),
        (hk_barycenter, "sigma", 1),
    ):
        plain = function(X, support=points, **{name: 0.5})
        scaled = function(
            X * mass, support=points * length, **{name: 0.5 * length**power}
        )
        assert_allclose(scaled.histogram / mass, plain.histogram, 1e-6, 1e-12)
        assert_allclose(
            scaled.objective, plain.objective * mass * length ** (2 * power - 2)
        )


@MODELS
def test_stopping_early_warns(function, parameter):
    with pytest.warns(ConvergenceWarning):
        result = function(random_histograms(7)[0], max_iter=2, **parameter)
    assert 0 <= result.lower_bound <= result.objective < np.inf


@MODELS
def test_threads_share_the_sums_and_change_nothing(function, parameter):
    X = np.random.default_rng(0).random((60, 32, 32))
    options = {"support": Grid((32, 32)), "tol": 0.1, **parameter}
    alone, shared = (function(X, n_jobs=n_jobs, **options) for n_jobs in (1, 2))
    assert alone.measure == shared.measure
