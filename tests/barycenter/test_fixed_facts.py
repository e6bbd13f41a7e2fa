"""What the theory says of barycenters on a fixed support, and extreme inputs."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist
from sklearn.datasets import load_digits

from sklearn_kr import Grid, Measure, kr_barycenter, kr_barycenter_path
from tests.barycenter.fixed_checks import (
    assert_brackets,
    lifted_objective,
    lp_optimum,
    random_histograms,
)

both_solvers = pytest.mark.parametrize("method", ["fixed", "exact"])


def solve(X, points, method, weights=None, tol=1e-7, **more):
    return kr_barycenter(
        X, weights, method, support=points, barycenter_support=points, tol=tol, **more
    )


@both_solvers
def test_small_C_gives_the_pointwise_weighted_median(method):
    X, weights = random_histograms(0)[0], np.array([1, 2, 1, 3, 2])
    result = solve(X, np.arange(10), method, weights, C=1)
    median = np.median(np.repeat(X, weights, axis=0), axis=0)
    assert_allclose(result.histogram, median, atol=1e-5)


@both_solvers
@pytest.mark.parametrize("C", [5**0.5 * 2**0.5, 1e3, 1e12])
def test_large_C_gives_the_median_total_mass(method, C):
    X, points = random_histograms(1)
    result = solve(X, points, method, C=C)
    assert_allclose(result.histogram.sum(), np.median(X.sum(axis=1)), 1e-12)


@both_solvers
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_equal_masses_give_the_wasserstein_barycenter(method, dtype):
    X, points = random_histograms(2)
    X /= X.sum(axis=1, keepdims=True)
    optimum = lp_optimum(X, None, cdist(points, points), 10, 2)
    for C in (2.01, 1e12, 1e200, np.inf) if dtype is np.float64 else (np.inf,):
        result = solve(X.astype(dtype), points, method, tol=1e-4, C=C)
        assert_allclose(result.objective, optimum, 1e-4)
        assert result.lower_bound <= optimum * (1 + 1e-7)


def test_huge_C_still_resolves_the_shape():
    # Any measure of the median mass is within 1e-20 of the optimum here.
    X, pixels = load_digits().data[:5], Grid((8, 8))
    found = kr_barycenter(X, C=1e12, support=pixels).histogram
    # Past the diameter, the part of F that the shape decides does not depend on C.
    floor = 30**2 / 2 * np.abs(X.sum(axis=1) - found.sum()).mean()
    best = solve(X, pixels, "exact", C=30).objective - floor
    assert lifted_objective(found, X, C=30, support=pixels) - floor < 1.1 * best


@pytest.mark.parametrize("seed", range(5))
def test_mass_and_number_of_atoms_are_bounded_by_the_inputs(seed):
    rng = np.random.default_rng(seed)
    X = [Measure(rng.random((n, 2)), rng.random(n)) for n in (1, 2, 3)]
    grid = Grid((9, 9), 1 / 8)
    found = kr_barycenter(X, method="exact", C=0.9, barycenter_support=grid).measure
    assert 0 < found.mass <= 2 * np.mean([x.mass for x in X])
    assert len(found.points) <= 6


@both_solvers
def test_groups_over_2C_apart_are_independent(method):
    (X, points), (Y, others) = random_histograms(3), random_histograms(4)
    joint = solve(np.hstack([X, Y]), np.vstack([points, others + 2.5]), method, C=0.7)
    parts = solve(X, points, method, C=0.7), solve(Y, others, method, C=0.7)
    assert_allclose(joint.objective, sum(part.objective for part in parts), 1e-6)


@pytest.mark.parametrize("method", ["fixed", "exact", "multiscale", "scaling"])
def test_path_matches_separate_solves_and_rises_with_C(method):
    X, grid, Cs = random_histograms(5, n_bins=36)[0], Grid(36), [6, 1.5, 40, 3, 6]
    settings = {"method": method, "support": grid, "barycenter_support": grid}
    path = kr_barycenter_path(X, Cs, **settings)
    assert_array_equal(path.Cs, Cs)
    assert (np.diff(path.objectives[np.argsort(Cs)]) >= 0).all()
    for k, C in enumerate(Cs[:4]):
        alone, found = kr_barycenter(X, C=C, **settings), path.barycenters[k]
        assert_allclose(path.objectives[k], alone.objective, 1e-3)
        assert path.lower_bounds[k] == found.lower_bound <= alone.objective
        assert_allclose(path.masses[k], found.histogram.sum())


@pytest.mark.parametrize("method", ["fixed", "multiscale"])
def test_path_may_end_at_infinity(method):
    X = np.eye(40)[[0, 10, 20]]
    path = kr_barycenter_path(X, [1, 12, np.inf], method=method, support=Grid(40))
    assert_allclose(path.objectives, [0.5, 194 / 3, 200 / 3], 1e-3)


@pytest.mark.parametrize("method", ["fixed", "exact", "scaling"])
@pytest.mark.parametrize(
    ("mass", "length", "offset"),
    [(1e-12, 1, 0), (1e12, 1, 0), (1, 1e-9, 0), (1, 1e9, 0), (1, 1, 1e9)],
)
def test_result_scales_with_masses_and_lengths(method, mass, length, offset):
    X, points = random_histograms(6)
    points = np.round(points * 16)
    plain = solve(X, points, method, tol=1e-6, C=9.5)
    scaled = solve(X * mass, points * length + offset, method, tol=1e-6, C=9.5 * length)
    assert_allclose(scaled.objective, plain.objective * mass * length**2, 1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_large_p_and_masses_of_every_order(seed):
    X, points = random_histograms(seed)
    D = cdist(points, points)
    result = solve(X, 2 * points, "fixed", tol=1e-4, C=1, p=20)
    assert_brackets(result, lp_optimum(X, None, np.minimum(2 * D, 1), 1, 20), 1e-4)
    X *= 10 ** np.random.default_rng(seed).uniform(-15, 0, X.shape)
    X /= X.max()
    result = solve(X, points, "fixed", tol=1e-4, C=0.6)
    assert_brackets(result, lp_optimum(X, None, D, 0.6, 2), 1e-4)


def test_samples_that_differ_by_float32_rounding_converge():
    noise = np.random.default_rng(0).random((7, 64))
    result = kr_barycenter(
        load_digits().data[3] * (1 + 1e-7 * noise), C=3, support=Grid((8, 8))
    )
    assert result.converged
    assert 0 < result.lower_bound <= result.objective < 1e-4


ROW = np.arange(40.0) % 7 / 3
NONE = 0 * ROW


@pytest.mark.parametrize("method", ["fixed", "exact", "multiscale"])
@pytest.mark.parametrize(
    ("X", "weights", "expected", "objective"),
    [
        ([ROW], None, ROW, 0),
        ([ROW] * 3, [1, 2, 7], ROW, 0),
        ([ROW, ROW[::-1]], [1, 0], ROW, 0),
        ([NONE, NONE], None, NONE, 0),
        ([ROW, NONE, NONE], None, NONE, 4.5 * ROW.sum() / 3),
        (np.eye(40)[[0, 15, 30]], None, NONE, 4.5),
    ],
    ids=["one", "identical", "zero weight", "empty", "mostly empty", "far apart"],
)
def test_degenerate_samples_give_the_right_measure(
    method, X, weights, expected, objective
):
    result = solve(X, Grid(40), method, weights, C=3)
    assert result.converged
    assert_array_equal(result.histogram, expected)
    assert_allclose([result.objective, result.lower_bound], objective, 1e-7)


@pytest.mark.parametrize("method", ["fixed", "exact", "multiscale", "scaling"])
def test_empty_clouds_have_an_empty_barycenter_on_any_grid(method):
    X = [Measure([]), Measure(np.zeros((0, 2)))]
    result = kr_barycenter(X, method=method, C=1, barycenter_support=Grid((40, 3)))
    assert (result.measure.mass, result.objective) == (0, 0)
