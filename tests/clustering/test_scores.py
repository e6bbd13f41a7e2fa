import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist
from sklearn.metrics import adjusted_rand_score
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from sklearn_kr import (
    Axes,
    KRBarycenter,
    KRKMeans,
    MassScaler,
    Measure,
    pairwise_kr_distances,
)
from sklearn_kr.datasets import make_shifted_peaks
from sklearn_kr.metrics import silhouette
from tests.checks import lp_cost
from tests.samples import bumps

D = cdist(*[np.arange(18.0)[:, None]] * 2)


def plain_separation(costs, totals, labels, C, p):
    excess = costs - C**p / 2 * abs(totals[:, None] - totals)
    most = C**p * np.minimum(totals[:, None], totals) * (1 - np.eye(len(totals)))
    members = np.eye(labels.max() + 1)[labels]
    shares = (excess @ members) / (most @ members)
    a = shares[members == 1]
    b = np.where(members == 1, np.inf, shares).min(axis=1)
    return (b - a).mean() / np.sqrt(b.mean())


@pytest.mark.parametrize("p", [1, 2])
@pytest.mark.parametrize("n", [9, 10])
def test_the_separation_follows_its_formula(n, p):
    (X, _), weights = bumps(n), np.arange(n)
    model = KRKMeans(3, C=8, p=p, random_state=0).fit(X)
    costs = np.array([[lp_cost(x, y, D, 8, p) for x in X] for y in X])
    rows = np.arange(n).repeat(weights)
    expected = plain_separation(
        costs[np.ix_(rows, rows)], X[rows].sum(axis=1), model.labels_[rows], 8, p
    )
    assert_allclose(model.score(X[rows]), expected, 1e-7)
    assert_allclose(model.score(X, sample_weight=weights), expected, 1e-7)


def test_a_sample_of_pairs_gives_nearly_the_separation_of_all():
    X, y = bumps(900)
    X = X[(y > 0) | (np.arange(900) < 150)]
    model = KRKMeans(3, C=4, tol=0.05, random_state=0).fit(X)
    costs = pairwise_kr_distances(X, C=4) ** 2
    expected = plain_separation(costs, X.sum(1), model.labels_, 4, 2)
    assert_allclose(model.score(X), expected, atol=0.02)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("X", "C"),
    [
        (np.eye(2), 2),
        (np.eye(2)[:1], 2),
        (np.zeros((3, 2)), 2),
        (np.eye(2)[[0, 0, 0]], np.inf),
    ],
)
def test_an_undefined_separation_is_zero(X, C):
    assert KRKMeans(2, C=C, random_state=0).fit(np.eye(2)).score(X) == 0


@pytest.mark.filterwarnings("ignore:The centres of clusters")
def test_a_search_on_normalised_masses_does_not_pick_the_largest_C():
    X, y = make_shifted_peaks(60, random_state=0)
    steps = make_pipeline(MassScaler(), KRKMeans(3, tol=0.02, random_state=0))
    search = GridSearchCV(steps, {"krkmeans__C": [2, 25, 400]}, cv=2).fit(X)
    assert search.best_params_ == {"krkmeans__C": 25}
    assert adjusted_rand_score(y, search.predict(X)) > 0.9


@pytest.mark.parametrize("C", ["auto", np.inf])
def test_a_search_finds_the_number_of_clusters(C):
    X = make_shifted_peaks(random_state=0)[0] if C == "auto" else bumps(60)[0]
    steps = make_pipeline(MassScaler(), KRKMeans(C=C, tol=0.02, random_state=0))
    search = GridSearchCV(steps, {"krkmeans__n_clusters": [2, 3, 6, 10]}, cv=2).fit(X)
    assert search.best_params_ == {"krkmeans__n_clusters": 3}


def test_a_stored_search_that_names_a_removed_score_opens_and_predicts():
    X = bumps(12)[0]
    search = GridSearchCV(KRKMeans(3, random_state=0), {"C": [4]}, scoring=silhouette)
    stored = pickle.dumps(search.fit(X), protocol=0)
    assert stored.count(b"metrics\nsilhouette\n") == 1
    opened = pickle.loads(stored.replace(b"\nsilhouette\n", b"\nshape_explained\n"))
    assert_allclose(opened.predict(X), search.predict(X))
    with pytest.raises(ValueError, match="shape_explained is gone"):
        opened.score(X)


def test_structure_explained_follows_its_formula():
    X, y = bumps(18)
    train, test = X[y == 1][:3], X[y == 1][3:]
    model = KRBarycenter(C=3).fit(train)
    even = np.full(18, model.mass_ / 18)
    gains = [
        lp_cost(x, even, D, 3, 2) - lp_cost(x, model.histogram_, D, 3, 2) for x in test
    ]
    most = 4.5 * (test.sum(axis=1) + model.mass_)
    assert_allclose(model.score(test), sum(gains) / most.sum(), 1e-8)


@pytest.mark.parametrize(
    ("X", "C"),
    [(np.eye(5), 0.5), (np.zeros((2, 3)), 1), ([Measure([])], 1), (np.eye(5), np.inf)],
)
def test_an_empty_barycenter_or_infinite_C_explains_no_structure(X, C):
    assert KRBarycenter(C=C).fit(X).score(X) == 0


def test_structure_explained_spreads_mass_within_the_categories():
    rng = np.random.default_rng(0)
    times = [0.5 * np.arange(4) + rng.normal(0, 0.01, 4) for _ in range(5)]
    X = [Measure(np.c_[own, np.arange(4) % 2]) for own in times]
    model = KRBarycenter(ground_metric=Axes(categorical=[False, True]), random_state=0)
    good, huge = (model.set_params(C=C).fit(X).score(X) for C in (0.1, 100))
    assert good > 0.5
    assert 0 < huge < 0.01
