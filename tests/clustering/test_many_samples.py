"""Fits whose centres are solved on a subset of the samples."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist

from sklearn_kr import KRKMeans, MassScaler, Measure, kr_barycenter
from sklearn_kr._clustering import centers
from sklearn_kr._numerics.euclidean_kmeans import cluster_points

pytestmark = pytest.mark.filterwarnings("error")


def two_bumps(n, seed=0):
    rng = np.random.default_rng(seed)
    modes = np.where(np.arange(n) % 2, 3.0, 8.0) + rng.normal(0, 0.5, n)
    bumps = np.exp(-((np.arange(12) - modes[:, None]) ** 2) / 2)
    return bumps * rng.lognormal(0, 0.1, bumps.shape)


def test_centres_use_few_of_many_samples_and_results_stay_exact(monkeypatch):
    sizes, solve = [], centers.solve_center

    def spy(transport, measures, *rest):
        sizes.append(len(measures))
        return solve(transport, measures, *rest)

    monkeypatch.setattr(centers, "solve_center", spy)
    X, weights = two_bumps(30_000), np.random.default_rng(1).uniform(0.5, 2, 30_000)
    model = KRKMeans(2, C=3, tol=0.003, random_state=0).fit(X, sample_weight=weights)
    assert max(sizes) < 1500
    costs = model.transform(X) ** 2
    assert_array_equal(model.labels_, costs.argmin(axis=1))
    assert_allclose(model.inertia_, weights @ costs.min(axis=1), 1e-9)
    least = sum(
        weights[own].sum() * kr_barycenter(X[own], weights[own], C=3).lower_bound
        for own in (model.labels_ == 0, model.labels_ == 1)
    )
    assert model.inertia_ <= (1 + 2 * model.tol) * least


@pytest.mark.parametrize("seed", range(3))
def test_a_rare_cluster_that_costs_much_is_found(seed):
    X = two_bumps(8000)
    X[[11, 5000, 7777]] = 400 * np.eye(12)[0]
    labels = KRKMeans(3, C=3, tol=0.01, random_state=seed).fit_predict(X)
    assert_array_equal(np.flatnonzero(labels == labels[11]), [11, 5000, 7777])


def test_a_heavy_weight_is_in_every_subset():
    X, weights = two_bumps(4000), np.ones(4000)
    weights[123] = 1e6
    model = KRKMeans(2, C=3, random_state=0).fit(X, sample_weight=weights)
    assert_allclose(model.cluster_centers_[model.labels_[123]], X[123], atol=0.01)


def test_samples_are_assigned_in_parts_that_make_no_difference():
    X = np.random.default_rng(0).uniform(1, 2, (25_000, 200))
    model = KRKMeans(2, C=0.5, init=X[:2]).fit(X[:2])
    sums = cdist(X, model.cluster_centers_, "cityblock")
    assert_allclose(model.score_samples(X) ** 2, 0.5**2 / 2 * sums.min(axis=1))


def test_hartigan_ends_where_no_single_move_gains():
    rng = np.random.RandomState(0)
    points, weights = rng.normal(size=(30, 3)), rng.uniform(0.2, 1, 30)

    def inertia(labels):
        means = [np.average(points, 0, weights * (labels == j)) for j in range(4)]
        return weights @ ((points - np.array(means)[labels]) ** 2).sum(axis=1)

    labels, found = cluster_points(points, weights, 4, rng)
    assert_allclose(found * weights.max(), inertia(labels), 1e-5)
    for i, j in np.ndindex(30, 4):
        moved = np.where(np.arange(30) == i, j, labels)
        assert len(set(moved)) < 4 or inertia(moved) >= (1 - 1e-5) * inertia(labels)


@pytest.mark.parametrize("masses", ["heavy-tailed", "normalised"])
def test_centres_of_uneven_clouds_stay_near_the_size_of_a_sample(masses):
    rng = np.random.default_rng(0)
    sizes = rng.integers(40, 60, 30)
    X = [Measure(rng.normal(size=(m, 2)), rng.lognormal(0, 2, m)) for m in sizes]
    if masses == "normalised":
        X = MassScaler().fit_transform([Measure(x.points) for x in X])
    center = KRKMeans(1, C=3, random_state=0).fit(X).cluster_centers_[0]
    assert len(center.points) <= 3 * sizes.mean()
