"""The interior point method, alone, against a plain LP."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn.exceptions import ConvergenceWarning

from sklearn_kr import Grid, kr_barycenter
from sklearn_kr._barycenter.fixed.methods.first_order import FIRST_ORDER
from sklearn_kr._barycenter.fixed.methods.interior_point import INTERIOR_POINT
from sklearn_kr._numerics.cholesky import Cholesky
from tests.barycenter.fixed_checks import assert_brackets, lp_optimum
from tests.trees import bin_distances, random_tree

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def alone(use):
    use(methods=[INTERIOR_POINT], reductions=[])


def ground(kind, rng, n):
    if kind == "circle":
        gaps = np.abs(np.arange(n) - np.arange(n)[:, None])
        return Grid(n, periodic=True), np.minimum(gaps, n - gaps)
    if kind == "tree":
        shape = rng.choice(["random", "path", "caterpillar", "binary"])
        tree = random_tree(rng, 2 * n, shape, n_bins=n, tied=rng.random() < 0.5)
        return tree, bin_distances(tree)
    points = rng.random((n, 2 if kind == "plane" else 1)) ** 2
    points[: n // 8] = points[-(n // 8) :]
    return points, cdist(points, points)


def random_problem(kind, seed):
    rng = np.random.default_rng([len(kind), seed])
    n_samples, n = rng.integers(2, 8), rng.integers(8, 60)
    support, D = ground(kind, rng, n)
    X = rng.random((n_samples, n)) * (rng.random((n_samples, n)) < rng.uniform(0.3, 2))
    if seed % 3 == 1:
        X *= 10 ** rng.uniform(-12, 0, X.shape)
        X /= X.max()
    if seed % 4 == 2:
        X[0] = 0
    weights = rng.uniform(0.1, 1, n_samples) if seed % 2 else None
    C, p = D.max() * rng.choice([0.1, 0.4, 3]), [1, 2, 1.5, 2, 3][seed % 5]
    return X, weights, support, D, C, p


@pytest.mark.usefixtures("alone")
@pytest.mark.parametrize("seed", range(15))
@pytest.mark.parametrize("kind", ["line", "circle", "tree", "plane"])
def test_bound_and_objective_bracket_the_optimum(kind, seed):
    X, weights, support, D, C, p = random_problem(kind, seed)
    result = kr_barycenter(X, weights, C=C, p=p, support=support, tol=1e-5)
    unit = D.max()
    optimum = unit**p * lp_optimum(X, weights, D / unit, C / unit, p)
    assert_brackets(result, optimum, 1e-5)


@pytest.mark.usefixtures("alone")
@pytest.mark.parametrize("p", [1, 2])
def test_candidates_may_lie_between_the_bins(p):
    rng = np.random.default_rng(p)
    X, bins, others = rng.random((4, 40)), rng.random((40, 1)), rng.random((70, 1))
    result = kr_barycenter(X, C=0.4, p=p, support=bins, barycenter_support=others)
    assert_brackets(result, lp_optimum(X, None, cdist(others, bins), 0.4, p), 1e-3)


def smooth_spectra(n_samples, n_bins):
    rng = np.random.default_rng(0)
    peaks = n_bins * (np.array([0.2, 0.45, 0.8]) + rng.normal(0, 0.004, (n_samples, 3)))
    shapes = np.exp(
        -((np.arange(n_bins) - peaks[..., None]) ** 2) / (n_bins / 150) ** 2
    )
    return [5, 2, 7] @ shapes + rng.uniform(0.2, 0.25, (n_samples, n_bins))


@pytest.mark.parametrize("p", [1, 2, 3])
@pytest.mark.parametrize("shape", [(5, 500), (60, 100)])
def test_smooth_spectra_converge_in_few_steps(shape, p):
    result = kr_barycenter(smooth_spectra(*shape), C=shape[1] / 5, p=p)
    assert result.converged
    assert result.n_iter < 150


def test_a_fine_line_is_solved_on_a_coarse_level_if_that_is_enough():
    X = smooth_spectra(5, 20_000) * np.linspace(1, 1.3, 5)[:, None]
    result = kr_barycenter(X, C=2000)
    assert result.objective - result.lower_bound <= 1e-3 * result.objective
    assert result.n_iter < 60


@pytest.mark.parametrize("C", [20, 50])
def test_a_line_much_longer_than_C_converges_in_few_steps(alone, C):
    """Its coarsest level has hundreds of candidates, and needs all of them."""
    result = kr_barycenter(smooth_spectra(5, 4000), C=C, tol=0.01)
    assert result.converged
    assert result.n_iter < 60


def test_more_iterations_never_give_a_worse_measure_or_a_false_bound():
    X = smooth_spectra(5, 500)
    with pytest.warns(ConvergenceWarning):
        results = [kr_barycenter(X, C=50, max_iter=n) for n in (1, 10, 30, 300, 3000)]
    objectives = [result.objective for result in results]
    assert objectives == sorted(objectives, reverse=True)
    assert max(result.lower_bound for result in results) <= objectives[-1]
    assert [result.n_iter for result in results[:2]] == [1, 10]


@pytest.mark.parametrize("group", [1, 5, 200])
def test_factors_solve_a_quasi_definite_system(group):
    rng, n = np.random.default_rng(group), 130
    first, second = rng.integers(n, size=(2, 500))
    first, second = first[first != second], second[first != second]
    entries = rng.normal(size=len(first))
    matrix = sparse.coo_array((entries, (first, second)), (n, n)).toarray()
    matrix += matrix.T
    diagonal = rng.choice([-1, 1], n) * (np.abs(matrix).sum(axis=1) + 0.1)
    factors, x = Cholesky(np.arange(n) // group, first, second), rng.normal(size=n)
    factors.factor(diagonal, entries)
    solution = x.copy()
    factors.solve(solution)
    assert_allclose((matrix + np.diag(diagonal)) @ solution, x, atol=1e-12)


def test_spectra_with_gaps_converge_at_a_large_C(load_data):
    """Some mass has to cross empty stretches, on arcs that a coarser level lacks."""
    data = load_data("nmr_wine")
    X = data["X"][[27, 24, 34, 1, 20, 26, 28, 38, 35, 6, 32, 19, 12, 39]].clip(0)
    X = X / X.sum(axis=1, keepdims=True, dtype=float)
    found = kr_barycenter(X, C=5.17218, support=data["support"], tol=0.01, max_iter=300)
    assert found.lower_bound >= 0.99 * found.objective


@pytest.mark.usefixtures("alone")
@pytest.mark.parametrize("kind", ["line", "tree"])
def test_edges_carry_a_few_masses_far_above_the_typical_one(kind):
    rng, n = np.random.default_rng(0), 3000
    X = rng.lognormal(0, 4, (3, n))
    tree = random_tree(rng, 2 * n, "random", n_bins=n) if kind == "tree" else None
    result = kr_barycenter(X, C=3 if tree else 300, p=1, support=tree)
    assert result.lower_bound >= (1 - 1e-3) * result.objective


@pytest.mark.slow
def test_it_does_not_take_over_early_on_a_large_tree(use):
    rng, turns = np.random.default_rng(0), []
    tree = random_tree(rng, 2000, n_bins=2000)
    X = rng.poisson(rng.lognormal(3, 2, 2000), (12, 2000))

    def rounds(program, iterate, stop):
        turns.append(stop.n_iter)
        return iter(())

    use(methods=[FIRST_ORDER, INTERIOR_POINT._replace(rounds=rounds)], reductions=[])
    with pytest.warns(ConvergenceWarning):
        kr_barycenter(X, C=10, support=tree, tol=1e-7, max_iter=3000)
    assert turns == []
