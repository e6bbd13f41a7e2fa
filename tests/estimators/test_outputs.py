"""Each estimator gives what the functions give."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import cross_val_score

from sklearn_kr import (
    DistanceMatrix,
    Grid,
    KRBarycenter,
    KRDistance,
    KRNearestCentroid,
    kr_barycenter,
    kr_distance,
    pairwise_kr_distances,
)
from tests.samples import bumps, clouds

forms = pytest.mark.parametrize("make", [bumps, clouds])


@forms
def test_distances_are_the_pairwise_ones(make):
    X, new, model = make(6)[0], make(4, seed=1)[0], KRDistance(C=2, p=1)
    assert_array_equal(model.fit_transform(X), pairwise_kr_distances(X, C=2, p=1))
    assert_array_equal(model.transform(new), pairwise_kr_distances(new, X, C=2, p=1))


@pytest.mark.parametrize("mass", [255, 256, 2**32 + 1, 0.5, 0.1, 1e-60, 1e60])
def test_stored_samples_lose_nothing(mass):
    X = mass * np.eye(300)[[0, 299]]
    assert_array_equal(KRDistance().fit(X).transform(X).diagonal(), 0)


def test_counts_are_stored_compactly():
    X = np.random.default_rng(0).integers(256, size=(200, 100)).astype(float)
    assert len(pickle.dumps(KRDistance().fit(X))) < X.nbytes / 3


@pytest.mark.parametrize(
    ("make", "options"),
    [
        (bumps, {}),
        (bumps, {"barycenter_support": np.arange(0, 18, 0.5)}),
        (bumps, {"method": "free", "support": Grid(18, origin=5)}),
        (bumps, {"method": "scaling"}),
        (clouds, {}),
        (clouds, {"barycenter_support": Grid((5, 5), 0.1, -0.2)}),
    ],
)
def test_the_barycenter_is_that_of_the_function(make, options):
    X, weights = make(12)[0][::3], np.array([1, 0, 2, 3])
    options = {"C": 3, "tol": 0.01, "random_state": 0, **options}
    model = KRBarycenter(**options).fit(X, sample_weight=weights)
    result = kr_barycenter(X, weights, **options)
    assert model.barycenter_ == result.measure
    assert_array_equal(model.histogram_, result.histogram)
    assert_allclose(model.mass_, result.measure.mass)
    assert model.lower_bound_ == result.lower_bound <= model.objective_
    distances = model.transform(X)
    assert_allclose(weights @ distances**2 / 6, [model.objective_], 1e-9)
    assert_array_equal(model.score_samples(X), -distances[:, 0])
    assert 0 < model.score(X) < 1


def test_a_barycenter_without_coordinates_is_a_histogram_alone():
    support = DistanceMatrix([[0, 1, 2], [1, 0, 1], [2, 1, 0]])
    model = KRBarycenter(C=4, support=support).fit([[1, 0, 0], [0, 0, 1]])
    assert model.barycenter_ is None
    expected = kr_distance([1, 0, 0], model.histogram_, "lift", C=4, support=support)
    assert_allclose(model.transform([[1, 0, 0]]), [[expected]])


def test_a_barycenter_that_stops_early_warns():
    with pytest.warns(ConvergenceWarning):
        KRBarycenter(C=8, max_iter=1).fit(bumps(12)[0])


@forms
def test_centroids_are_the_barycenters_of_their_classes(make):
    (X, y), (new, truth) = make(12), make(9, seed=1)
    names = np.array(["c", "a", "b"])
    model = KRNearestCentroid(C=2, random_state=0).fit(X, names[y])
    assert_array_equal(model.predict(new), names[truth])
    costs = pairwise_kr_distances(X[::3], model.centroids_[2:], C=2) ** 2
    best = kr_barycenter(X[::3], C=2, random_state=0).objective
    assert_allclose(costs.mean(), best, rtol=0.01)


@forms
@pytest.mark.parametrize("n_new", [1, 600])
def test_a_classifier_gives_the_distances_to_its_centroids(make, n_new):
    new, model = make(n_new, seed=1)[0], KRNearestCentroid(C=2).fit(*make(12))
    distances = pairwise_kr_distances(new, model.centroids_, C=2)
    assert_allclose(model.transform(new), distances, 1e-9)
    assert_allclose(model.score_samples(new), -distances.min(axis=1), 1e-9)
    assert_array_equal(model.predict(new), distances.argmin(axis=1))


@forms
def test_centres_that_the_user_has_changed_are_used(make):
    X, y = make(12)
    model = KRNearestCentroid(C=2).fit(X, y)
    before = model.transform(X)
    model.centroids_[0] = model.centroids_[2]
    assert_array_equal(model.transform(X), before[:, [2, 1, 2]])


def test_a_class_without_weight_is_left_out():
    X, y = bumps(9)
    model = KRNearestCentroid(C=2).fit(X, y, sample_weight=y != 1)
    assert_array_equal(model.classes_, [0, 2])


def test_empty_centroids_warn():
    with pytest.warns(ConvergenceWarning, match="too small"):
        KRNearestCentroid(C=0.5).fit(np.eye(6), [0, 0, 0, 1, 1, 1])


@pytest.mark.parametrize("n_classes", [2, 3])
def test_the_decision_function_is_minus_the_cost_to_each_centroid(n_classes):
    X, y = bumps(18)
    X, y = X[y < n_classes], y[y < n_classes]
    model = KRNearestCentroid(C=4).fit(X, y)
    costs = pairwise_kr_distances(X, model.centroids_, C=4) ** 2
    expected = costs[:, 0] - costs[:, 1] if n_classes == 2 else -costs
    assert_allclose(model.decision_function(X), expected, 1e-9)
    if n_classes == 2:
        assert cross_val_score(model, X, y, scoring="roc_auc", cv=2).tolist() == [1, 1]
