import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_kr import DistanceMatrix, Grid, Measure, Tree, centroid_set, kr_barycenter
from sklearn_kr._barycenter.free import exact
from sklearn_kr._barycenter.free.centroids import distinct_centers, list_tuples
from sklearn_kr.datasets import make_nested_ellipses
from tests.barycenter.free_checks import (
    brute_force,
    lifted_objective,
    make_problem,
    random_clouds,
)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("p", [1, 1.5, 2, 3])
@pytest.mark.parametrize("metric", ["euclidean", "cityblock", "chebyshev"])
def test_both_programmes_agree_with_brute_force(metric, p, seed):
    rng = np.random.default_rng([seed, int(2 * p), len(metric), ord(metric[1])])
    X = random_clouds(rng, 2 + seed, (4, 3, 2)[seed], d=rng.integers(1, 4))
    C, weights = rng.uniform(0.6, 1.6), rng.uniform(0.5, 1, len(X)) if seed else None
    optimum = brute_force(X, C, p, weights, metric)

    problem = make_problem(X, C, p, weights, metric)
    tuples = list_tuples(
        problem.measures, problem.weights, problem.transport.space, C, p
    )
    for *atoms, bound in (
        exact.solve_on_tuples(exact.normalise(problem), tuples),
        exact.solve_on_centroids(problem, distinct_centers(tuples)),
    ):
        assert_allclose(
            [exact.evaluate(problem, *atoms).objective, bound], optimum, 1e-8
        )

    options = {"C": C, "p": p, "ground_metric": metric}
    result = kr_barycenter(X, weights, "exact", **options)
    assert result.converged
    assert optimum * (1 - 1e-8) <= result.lower_bound <= optimum * (1 + 1e-12)
    recomputed = lifted_objective(result.measure, X, weights=weights, **options)
    assert_allclose([result.objective, recomputed], optimum, 1e-8)


def test_the_smaller_programme_is_used(monkeypatch):
    used = []
    for name in ("solve_on_tuples", "solve_on_centroids"):
        solve = getattr(exact, name)
        monkeypatch.setattr(
            exact,
            name,
            lambda *a, name=name, solve=solve: used.append(name) or solve(*a),
        )
    rng = np.random.default_rng(0)
    kr_barycenter(random_clouds(rng, 3, 4), method="exact", C=1)
    # On a lattice, thousands of tuples share a few dozen centres.
    kr_barycenter(rng.random((7, 3)), method="exact", C=3)
    assert used == ["solve_on_tuples", "solve_on_centroids"]


def test_centres_in_more_dimensions_than_samples():
    rng = np.random.default_rng(1)
    flat, turn = random_clouds(rng, 3, 3), np.linalg.qr(rng.normal(size=(40, 2)))[0]
    X = [Measure(x.points @ turn.T, x.masses) for x in flat]
    result = kr_barycenter(X, method="exact", C=1, p=1.5)
    assert_allclose(result.objective, brute_force(flat, 1, 1.5), 1e-8)


@pytest.mark.parametrize("p", [1, 2, 3])
def test_centres_wrap_round_a_periodic_grid(p):
    X, hours = np.eye(24)[[22, 23, 2]], Grid((24,), periodic=True)
    result = kr_barycenter(X, method="exact", C=30, p=p, support=hours)
    unrolled = [Measure([x]) for x in (-2, -1, 2)]
    assert_allclose(result.objective, brute_force(unrolled, 30, p), 1e-8)
    assert 23 <= result.measure.points.item() < 24


def test_without_coordinates_centres_are_bins():
    star = Tree([-1, 0, 0, 0], [0, 1, 1, 1], nodes=[0, 1, 2, 3])
    distances = DistanceMatrix([[0, 1, 1, 1], [1, 0, 2, 2], [1, 2, 0, 2], [1, 2, 2, 0]])
    X = np.eye(4)[1:]
    for support in (star, distances):
        result = kr_barycenter(X, method="exact", C=4, support=support)
        assert_allclose(result.histogram, [1, 0, 0, 0], atol=1e-9)
        assert_array_equal(centroid_set(X, C=4, support=support), [0])
        assert len(centroid_set(X, C=0.5, support=support)) == 0


@pytest.mark.parametrize("n_samples", [2, 3, 4])
@pytest.mark.parametrize("C", [None, 0.3, 0.6, 1e3])
def test_centroid_set_follows_its_definition(C, n_samples):
    X = random_clouds(np.random.default_rng(n_samples), n_samples, 3, least=2)
    expected = []
    for size in range((n_samples + 1) // 2, n_samples + 1):
        for samples in itertools.combinations(X, size):
            for own in itertools.product(*(x.points for x in samples)):
                center = np.mean(own, axis=0)
                costs = ((own - center) ** 2).sum(axis=1)
                budget = np.inf if C is None else C**2 * (size - n_samples / 2)
                if costs.sum() <= budget and (C is None or costs.max() <= C**2):
                    expected.append(center)
    expected = np.unique(np.reshape(expected, (-1, 2)), axis=0)
    assert_allclose(centroid_set(X, C=C), expected, atol=1e-14)


def test_centroid_set_of_histograms_is_in_their_coordinates():
    grid = Grid((3,), spacing=2, origin=10)
    assert_allclose(
        centroid_set(np.eye(3)[[0, 2]], C=9, support=grid), [[10], [12], [14]]
    )
    assert centroid_set(np.zeros((2, 3)), C=None).shape == (0, 1)


@pytest.mark.parametrize("X", [make_nested_ellipses(random_state=0), np.eye(60)])
def test_large_inputs_are_refused_with_the_method_to_use(X):
    with pytest.raises(ValueError, match=r"over the limit.*method='free'"):
        kr_barycenter(X, method="exact", C=100)
    with pytest.raises(ValueError, match="over the limit"):
        centroid_set(X, C=None)


def test_small_C_keeps_many_points_within_the_limit():
    X = random_clouds(np.random.default_rng(0), 3, 400, least=300)
    assert kr_barycenter(X, method="exact", C=0.02).converged


@pytest.mark.parametrize(
    "metric", ["haversine", lambda x, y: np.abs(x[:, :1] - y[:, 0])]
)
def test_metrics_without_a_known_centre_are_refused(metric):
    X = random_clouds(np.random.default_rng(0), 3, 2)
    with pytest.raises(ValueError, match=r"best centre.*method='free'"):
        kr_barycenter(X, method="exact", C=1, ground_metric=metric)


@pytest.mark.parametrize("C", [2, 1e12, np.inf])
def test_costs_far_below_the_penalty_are_resolved(C):
    # On a line with equal masses, the k-th points of all samples belong together.
    points = np.sort(np.random.default_rng(0).random((2, 6)), axis=1) / 50
    X = [Measure([*row, 1.0]) for row in points]
    result = kr_barycenter(X, method="exact", C=C, p=20)
    assert_allclose(result.objective, ((np.diff(points, axis=0) / 2) ** 20).sum(), 1e-8)


def test_masses_far_below_the_largest_are_placed():
    X = [Measure([0, x], [1, 1e-15]) for x in (5, 5.2, 5.7)]
    result = kr_barycenter(X, method="exact", C=2)
    assert_allclose(result.objective, 1e-15 * np.var([5, 5.2, 5.7]), 1e-8)


@pytest.mark.parametrize("far", [-1e16, 1e16])
def test_a_far_point_in_every_sample_changes_nothing(far):
    masses = np.random.default_rng(0).random((6, 3))
    X = [Measure([far, 0, 0.5, 1], [1, *row]) for row in masses]
    near = kr_barycenter(masses, method="exact", C=1, support=[0, 0.5, 1])
    assert_allclose(
        kr_barycenter(X, method="exact", C=1).objective, near.objective, 1e-8
    )
