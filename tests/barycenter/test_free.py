from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist
from sklearn.exceptions import ConvergenceWarning

from sklearn_kr import Grid, Measure, kr_barycenter, kr_barycenter_path, kr_distance
from sklearn_kr._barycenter.free import solver as free
from sklearn_kr._barycenter.free.groups import independent_parts, label_groups
from sklearn_kr._barycenter.free.local_search import LocalSearch
from sklearn_kr._barycenter.free.matching import single_measure
from sklearn_kr._barycenter.problem import Solution
from sklearn_kr._geometry.coordinates.norm import NormSpace
from sklearn_kr.datasets import make_clustered_ellipses
from tests.barycenter.free_checks import (
    brute_force,
    lifted_objective,
    make_problem,
    random_clouds,
)

barycenter = partial(kr_barycenter, method="free", random_state=0)


@pytest.fixture
def local_search_only(give):
    """Treat small inputs as large ones are."""
    give(free.solve_free, shortcuts=(), refinements=())


def gaps_on_tiny_inputs(n_inputs):
    rng, gaps = np.random.default_rng(0), []
    for k in range(n_inputs):
        X = random_clouds(rng, rng.integers(2, 6), 5, rng.integers(1, 4), unit=k % 2)
        weights = rng.uniform(0.2, 1, len(X)) if k % 3 == 0 else None
        options = {
            "C": rng.choice([0.2, 0.4, 0.7, 1.5]),
            "p": rng.choice([1, 1.5, 2, 3]),
        }
        optimum = kr_barycenter(X, weights, "exact", **options).objective
        result = barycenter(X, weights, **options)
        assert (
            result.lower_bound <= optimum * (1 + 1e-12) <= result.objective * (1 + 1e-9)
        )
        gaps.append(result.objective / optimum - 1)
    return np.array(gaps)


def test_tiny_inputs_go_to_the_exact_method():
    X = random_clouds(np.random.default_rng(0), 4, 4, least=3)
    result = barycenter(X, C=0.5)
    assert_allclose([result.lower_bound, result.objective], brute_force(X, 0.5), 1e-8)


@pytest.mark.parametrize("n_inputs", [20, pytest.param(100, marks=pytest.mark.slow)])
def test_the_searches_reach_the_optimum_without_the_exact_method(n_inputs, give):
    give(free.solve_free, shortcuts=())
    assert (gaps_on_tiny_inputs(n_inputs) <= 0.01).mean() >= 0.95


@pytest.mark.slow
def test_local_search_alone_is_mostly_within_a_percent(local_search_only):
    assert (gaps_on_tiny_inputs(30) <= 0.01).mean() >= 0.75


@pytest.mark.parametrize("p", [1, 1.5, 2, 3])
@pytest.mark.parametrize("weights", [None, [1, 3]])
def test_two_samples_get_the_optimum(weights, p, local_search_only):
    X = random_clouds(np.random.default_rng(0), 2, 12, least=8)
    result = barycenter(X, weights, C=0.25, p=p)
    optimum = kr_barycenter(X, weights, "exact", C=0.25, p=p).objective
    assert_allclose(result.objective, optimum, 1e-9)
    if weights is None:
        assert_allclose(result.lower_bound, optimum, 1e-8)


@pytest.mark.parametrize("p", [1, 3])
@pytest.mark.parametrize(
    ("metric", "d"),
    [
        ("euclidean", 1),
        ("euclidean", 12),
        ("cityblock", 2),
        ("cityblock", 12),
        ("chebyshev", 3),
        ("haversine", 2),
        (partial(cdist, metric="minkowski", p=3), 2),
    ],
)
def test_every_metric_recovers_a_noisy_cloud(metric, d, p, local_search_only):
    rng = np.random.default_rng(0)
    truth = rng.random((6, d))
    X = [Measure(truth + rng.normal(0, 0.02, truth.shape)) for _ in range(6)]
    X += random_clouds(rng, 1, 9, d)
    weights, options = rng.uniform(1, 2, 7), {"C": 0.6, "p": p, "ground_metric": metric}
    result = barycenter(X, weights, **options)
    objective = partial(lifted_objective, X=X, weights=weights, **options)
    assert_allclose(result.objective, objective(result.measure), 1e-9)
    assert 0 < result.lower_bound <= result.objective < objective(Measure(truth))


def test_atoms_cross_the_date_line_and_the_pole():
    X = [Measure([[0, 3.1], [1.5, 0]]), Measure([[0, -3.1], [1.5, np.pi]])]
    result = barycenter(X, C=1, ground_metric="haversine")
    assert_allclose(result.objective, (np.pi - 3.1) ** 2 + (np.pi / 2 - 1.5) ** 2)


def test_histograms_on_a_periodic_grid(local_search_only):
    X = np.eye(24)[[22, 23, 2]]
    result = barycenter(X, C=9, support=Grid((24,), origin=100, periodic=True))
    assert result.histogram is None
    assert_allclose(result.measure.points, [[124 - 1 / 3]])


@pytest.mark.parametrize("method", ["free", "exact"])
@pytest.mark.parametrize("certify", [False, True])
def test_degenerate_samples_give_the_right_measure(method, certify):
    solve = partial(kr_barycenter, method=method, C=0.1, certify=certify)
    rng = np.random.default_rng(0)
    x, other = random_clouds(rng, 2, 80, least=80)
    empty, far = (
        Measure(np.zeros((0, 2))),
        [Measure(x.points + 3 * k) for k in range(3)],
    )
    for X, weights in [
        ([x], None),
        ([x] * 50, None),
        ([x, other], [2, 0]),
        ([x, x, empty], None),
    ]:
        result = solve(X, weights)
        order = np.lexsort(x.points.T[::-1])
        assert_allclose(result.measure.points, x.points[order], 1e-14)
        assert_allclose(result.measure.masses, x.masses[order], 1e-12)
    for X in ([empty], [empty] * 3, [x, empty, empty], far):
        result = solve(X)
        assert result.measure.mass == 0
        expected = 0.1**2 / 2 * np.mean([m.mass for m in X])
        assert_allclose([result.objective, result.lower_bound], expected, 1e-9)


@pytest.mark.parametrize("p", [2, 20])
@pytest.mark.parametrize("method", ["free", "exact"])
@pytest.mark.parametrize(
    ("mass", "length", "offset"),
    [(1e-12, 1, 0), (1e12, 1, 0), (1, 1e-9, 0), (1, 1e9, 0), (1, 1, 1e9)],
)
def test_result_scales_with_masses_and_lengths(
    mass, length, offset, method, p, local_search_only
):
    rng = np.random.default_rng(0)
    places = np.arange(4)[:, None] * [1.0, 0.5]
    X = [
        Measure(places + rng.integers(0, 32, (4, 2)) / 128, [1, 2, 3, 4])
        for _ in range(3)
    ]
    moved = [Measure(x.points * length + offset, x.masses * mass) for x in X]
    solve = partial(kr_barycenter, method=method, p=p, random_state=0)
    expected = kr_barycenter(X, method="exact", C=0.5, p=p).objective * mass * length**p
    result = solve(moved, C=0.5 * length)
    assert_allclose(result.objective, expected, 1e-3 if p > 2 else 1e-9)
    assert result.lower_bound <= expected * (1 + 1e-9)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_infinite_C_takes_normalised_masses_only(dtype):
    X = random_clouds(np.random.default_rng(0), 6, 12, least=8)
    with pytest.raises(ValueError, match="equal total masses"):
        barycenter(X, C=np.inf)
    X = [Measure(x.points, (x.masses / x.mass).astype(dtype)) for x in X]
    result, finite = barycenter(X, C=np.inf), barycenter(X, C=3)
    assert_allclose(result.objective, finite.objective, 1e-2)
    assert_allclose(result.measure.mass, 1, 1e-6)


@pytest.mark.parametrize("C", [1e12, np.inf])
def test_huge_C_resolves_the_shape(C, local_search_only):
    rng = np.random.default_rng(0)
    X = [Measure(rng.random(n), rng.dirichlet(np.ones(n))) for n in (3, 4, 5)]
    assert_allclose(barycenter(X, C=C).objective, brute_force(X, 2), 2e-3)


@pytest.mark.parametrize("C", [0.2, 0.6, 1e6])
@pytest.mark.parametrize("seed", range(3))
def test_a_warm_start_is_never_made_worse(seed, C):
    rng = np.random.default_rng(seed)
    problem = make_problem(random_clouds(rng, 3, 8, least=4), C)
    options = {"rng": np.random.RandomState(0), "tol": 1e-3, "certify": False}
    for center in (
        free.solve_exact(problem).center,
        single_measure(rng.random((30, 2)), rng.random(30)),
        single_measure(np.zeros((0, 2)), np.zeros(0)),
    ):
        start = Solution.guess(center)
        found = free.solve_free(
            problem, n_init=1, max_iter=1, start=start, shortcuts=(), **options
        )
        assert found.objective <= problem.objective(center)
        assert found.objective == problem.objective(found.center)


def test_a_path_gains_the_mass_that_only_chains_of_moves_reach():
    X = make_clustered_ellipses(25, n_points=10, random_state=0)
    X = [Measure(x.points - 0.175 * np.round((x.points - 0.5) / 0.35)) for x in X]
    path = kr_barycenter_path(X, [0.1, 0.2, 0.4, 0.8], random_state=0)
    assert_allclose(path.masses[-1], np.median([x.mass for x in X]))


def test_restarts_are_seeded_and_keep_the_best(local_search_only):
    gains = []
    for seed in range(4):
        X = random_clouds(np.random.default_rng(seed), 4, 9, least=7, unit=True)
        once, often = barycenter(X, C=0.3), barycenter(X, C=0.3, n_init=4)
        gains.append(once.objective - often.objective)
    assert 0 <= min(gains) < max(gains)
    assert barycenter(X, C=0.3, n_init=4, n_jobs=2).measure == often.measure
    assert barycenter(X, C=0.3, n_init="auto").measure == once.measure


@pytest.mark.slow
def test_independent_groups_give_the_same_result_on_any_number_of_workers():
    X = make_clustered_ellipses(11, n_points=40, random_state=0)
    assert len(independent_parts(make_problem(X, 0.1))[0]) > 1
    assert barycenter(X, C=0.1, n_jobs=2).measure == barycenter(X, C=0.1).measure


@pytest.mark.parametrize("n", [300, 3000])
def test_groups_are_never_closer_than_the_gap(n):
    rng = np.random.default_rng(0)
    points = rng.random((30, 2))[rng.integers(30, size=n)] + rng.normal(0, 0.01, (n, 2))
    labels = label_groups(NormSpace("euclidean"), points, 0.08)
    assert labels.max() >= 5
    assert cdist(points, points)[labels[:, None] != labels].min() >= 0.08


@pytest.fixture(scope="module")
def large_clouds():
    """Return noisy copies of one cloud, with outliers, and that cloud's objective."""
    rng = np.random.default_rng(0)
    truth = rng.random((2100, 3))
    X = [
        Measure(np.vstack([truth + rng.normal(0, 0.02, truth.shape), outliers]))
        for outliers in 3 * rng.random((4, 100, 3))
    ]
    problem = make_problem(X, 0.3)
    assert LocalSearch.of(problem, np.random.RandomState(0), 1e-3).is_large
    mean = Measure(np.mean([x.points[:2100] for x in X], axis=0))
    return X, problem.objective(single_measure(mean.points.copy(), mean.masses.copy()))


def test_large_clouds_do_as_well_as_the_mean_of_their_true_matches(large_clouds):
    X, reference = large_clouds
    result = barycenter(X, C=0.3)
    assert result.lower_bound < result.objective <= 1.002 * reference
    costs = [kr_distance(result.measure, x, C=0.3) ** 2 for x in X]
    assert_allclose(result.objective, np.mean(costs), 1e-9)
    assert barycenter(X, C=0.3, n_jobs=2).measure == result.measure


def test_large_clouds_refine_a_coarse_start(large_clouds):
    X, reference = large_clouds
    cells = (np.indices((7, 7, 7)).reshape(3, -1).T + 0.5) / 7
    problem, center = make_problem(X, 0.3), single_measure(cells, np.full(343, 6.0))
    assert problem.objective(center) > 2 * reference
    found = free.solve_free(
        problem,
        n_init=1,
        rng=np.random.RandomState(0),
        tol=1e-3,
        max_iter=100,
        certify=False,
        start=Solution.guess(center),
    )
    assert found.converged
    assert found.objective < 1.1 * reference


def test_stopping_early_warns():
    X = make_clustered_ellipses(15, n_points=10, random_state=0)
    with pytest.warns(ConvergenceWarning):
        assert not barycenter(X, C=0.2, max_iter=1).converged
