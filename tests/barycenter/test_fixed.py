from dataclasses import replace

import numpy as np
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.spatial.distance import cdist, squareform
from sklearn.datasets import load_digits
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics.pairwise import haversine_distances

from sklearn_kr import DistanceMatrix, Grid, Measure, Tree, kr_barycenter
from sklearn_kr._barycenter.fixed.pricing.scan import Scan
from sklearn_kr._barycenter.fixed.program import Program
from sklearn_kr._barycenter.fixed.solver import Toolbox, solve_fixed
from sklearn_kr._barycenter.fixed.stopping import Proof
from tests.barycenter.fixed_checks import (
    assert_brackets,
    lifted_objective,
    lp_optimum,
    problem_of,
    random_histograms,
)

PIXELS = Grid((8, 8))
TOLS = {"fixed": 1e-5, "exact": 1e-8}


@pytest.fixture(scope="module")
def threes():
    X, y = load_digits(return_X_y=True)
    return X[y == 3][:40]


def solve(problem, tol=1e-3, max_iter=20_000, **more):
    bins = problem.measures.locations
    return solve_fixed(problem, bins, Proof(tol, max_iter), **more)


@pytest.mark.parametrize("method", TOLS)
@pytest.mark.parametrize("seed", range(16))
def test_bound_and_objective_bracket_the_optimum(method, seed):
    rng = np.random.default_rng([1, seed])
    X, points = random_histograms(seed, rng.integers(2, 7), rng.integers(2, 12))
    if seed % 3 == 0:
        X, points = np.ceil(2 * X), np.round(3 * points) / 3
    weights = rng.random(len(X)) if seed % 2 else None
    others = rng.random((7, 2)) if seed % 5 < 2 else points
    C, p = rng.choice([0.2, 0.5, 1, 20]), [1, 1.5, 2, 3][seed % 4]
    result = kr_barycenter(
        X,
        weights,
        method,
        C=C,
        p=p,
        support=points,
        barycenter_support=others,
        tol=1e-5,
    )
    optimum = lp_optimum(X, weights, cdist(others, points), C, p)
    assert_brackets(result, optimum, TOLS[method])
    clouds = [Measure(points, x) for x in X]
    again = lifted_objective(result.measure, clouds, weights, C=C, p=p)
    assert_allclose(result.objective, again, 1e-9)
    assert_array_equal(result.measure.points, others[result.histogram > 0])


@pytest.mark.parametrize("seed", range(10))
def test_any_potentials_give_a_bound(seed):
    X, points = random_histograms(seed)
    weights = np.random.default_rng(seed).random(len(X))
    problem = problem_of(X, 0.6, points, weights)
    program = Program(problem, problem.measures.locations)
    optimum = lp_optimum(X, weights, cdist(points, points), 0.6, 2)
    best = solve(problem, 1e-6).state.iterate.g
    noise = np.random.default_rng(seed).normal(size=len(best))
    for scale in (1e-4, 1e-2, 1, 100):
        bound = program.to_user(
            program.certify(best + scale * noise).value - program.floor
        )
        assert optimum * (1 - 30 * scale) <= bound <= optimum * (1 + 1e-10)


def spaces():
    rng = np.random.default_rng(0)
    points, table = rng.random((8, 2)), squareform(rng.random(28))
    hours = np.abs(np.arange(8) - np.arange(8)[:, None]) / 8
    yield {"support": DistanceMatrix(table)}, table
    yield {"support": Grid(8, 1 / 8, periodic=True)}, np.minimum(hours, 1 - hours)
    chain = Tree(np.arange(8) - 1, np.r_[0, np.full(7, 1 / 8)], np.arange(8))
    yield {"support": chain}, hours
    for metric, D in [
        ("cityblock", cdist(points, points, "cityblock")),
        ("haversine", haversine_distances(points)),
        (lambda x, y: np.sqrt(cdist(x, y)), np.sqrt(cdist(points, points))),
    ]:
        yield {"support": points, "ground_metric": metric}, D


@pytest.mark.parametrize(("space", "D"), list(spaces()))
@pytest.mark.parametrize("C", [0.45, 5])
def test_every_space_reaches_its_optimum(space, D, C):
    X = random_histograms(1, n_bins=8)[0]
    result = kr_barycenter(X, C=C, tol=1e-5, **space)
    assert_brackets(result, lp_optimum(X, None, D, C, 2), 1e-5)
    again = lifted_objective(result.histogram, X, C=C, **space)
    assert_allclose(result.objective, again, 1e-9)


@pytest.mark.parametrize("method", TOLS)
def test_barycenter_may_use_some_bins_of_a_matrix(method):
    X, points = random_histograms(2)
    D, bins = cdist(points, points), [7, 2, 4]
    result = kr_barycenter(
        X, None, method, C=0.8, support=DistanceMatrix(D), barycenter_support=bins
    )
    assert_brackets(result, lp_optimum(X, None, D[bins], 0.8, 2), 1e-3)
    assert result.measure is None
    assert result.histogram.shape == (3,)


def test_barycenter_may_use_inner_nodes_of_a_tree():
    star = [3, 3, 3, -1], [1, 1, 1, 0]
    everywhere = Tree(*star, np.arange(4))
    result = kr_barycenter(
        np.eye(3), C=3, support=Tree(*star), barycenter_support=everywhere, tol=1e-8
    )
    assert_allclose(result.histogram, [0, 0, 0, 1], atol=1e-6)


def test_input_forms_and_n_jobs_give_one_result(threes):
    dense = kr_barycenter(threes, C=3, support=PIXELS)
    for X in (sparse.csc_array(threes), threes.reshape(-1, 8, 8).astype(np.uint8)):
        other = kr_barycenter(X, C=3, support=PIXELS, n_jobs=2)
        assert_array_equal(other.histogram, dense.histogram)
    clouds = [Measure(PIXELS.points, x) for x in threes]
    other = kr_barycenter(clouds, C=3, barycenter_support=PIXELS)
    assert other.lower_bound <= dense.objective
    assert_allclose(other.objective, dense.objective, 1e-3)


@pytest.mark.parametrize("memory", [100, 0.01], ids=["stored", "listed again"])
def test_pairs_in_many_blocks_give_the_same_optimum(threes, memory):
    def in_short_blocks(program):
        with sklearn.config_context(working_memory=memory):
            scans.append(Scan(program, program.candidates, block_pairs=300))
        return scans[-1]

    problem, scans = problem_of(threes[:8], 4), []
    expected = solve(problem)
    found = solve(problem, toolbox=Toolbox(pricing=in_short_blocks))
    assert len(list(scans[0]._blocks(np.arange(64)))) > 3
    assert bool(scans[0]._stored) == (memory == 100)
    assert found.converged
    assert found.lower_bound <= expected.objective
    assert_allclose(found.objective, expected.objective, 1e-3)


def test_stopping_early_warns_and_still_proves(threes):
    with pytest.warns(ConvergenceWarning, match="3 iterations"):
        early = kr_barycenter(threes, C=3, support=PIXELS, max_iter=3)
    late = kr_barycenter(threes, C=3, support=PIXELS)
    assert (early.n_iter, early.converged) == (3, False)
    assert early.lower_bound <= late.lower_bound <= late.objective <= early.objective


def test_warm_start_follows_samples_by_their_ids(threes):
    first = solve(problem_of(threes[:39], 2), sample_ids=np.arange(39))
    ids = np.random.default_rng(0).permutation(40)
    problem = problem_of(threes[ids], 2)
    cold, warm = solve(problem, 1e-2), solve(problem, 1e-2, start=first, sample_ids=ids)
    assert warm.converged
    assert warm.n_iter <= cold.n_iter / 2
    assert_allclose(warm.costs, problem.costs(warm.center), 1e-12)


@pytest.mark.parametrize("max_iter", [1, 20_000])
@pytest.mark.parametrize("keeps_state", [False, True])
@pytest.mark.parametrize(("first", "C"), [(0, 1.5), (0, 30), (10, 3)])
def test_result_is_never_worse_than_its_start(threes, first, C, keeps_state, max_iter):
    start = solve(problem_of(threes[first : first + 10], C))
    start = start if keeps_state else replace(start, state=None)
    problem = problem_of(threes[:10], 3)
    found, cold = solve(problem, max_iter=max_iter, start=start), solve(problem)
    assert found.objective <= problem.objective(start.center)
    assert found.lower_bound <= cold.objective
    assert found.converged or max_iter == 1
    assert found.center.locations is problem.measures.locations


@pytest.mark.parametrize(("C", "tol"), [(0.5, 0), (3, 0), (1e12, 1e-3)])
def test_a_misleading_start_still_converges(threes, C, tol):
    start = solve(problem_of(threes[:3] * 1e6, C), tol)
    assert solve(problem_of(threes[:3, ::-1], 2), max_iter=3000, start=start).converged


@pytest.mark.parametrize(
    ("n", "optimum"),
    [(10, 351.96549), pytest.param(100, 352.975326, marks=pytest.mark.slow)],
)
def test_mnist_threes_bracket_the_optimum_of_highs(load_data, n, optimum):
    data = load_data("mnist5k")
    X = data["images"][data["labels"] == 3][:n] / 255
    assert_brackets(kr_barycenter(X, C=4, support=Grid((28, 28))), optimum, 1e-3)
