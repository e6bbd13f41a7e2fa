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
    kr_barycenter,
    pairwise_kr_distances,
)
from sklearn_kr.datasets import make_shifted_peaks
from sklearn_kr.metrics import shape_explained
from tests.checks import lp_cost
from tests.samples import bumps

D = cdist(*[np.arange(18.0)[:, None]] * 2)


def plain_separation(costs, totals, labels, weights, C, p):
    excess = costs - C**p / 2 * abs(totals[:, None] - totals)
    most = C**p * np.minimum(totals[:, None], totals)
    pairs = np.triu(np.outer(weights, weights), 1)
    total, within = (
        (own * excess).sum() / (own * most).sum()
        for own in (pairs, pairs * (labels[:, None] == labels))
    )
    return (total - within) / np.sqrt(total)


@pytest.mark.parametrize("p", [1, 2])
@pytest.mark.parametrize("n", [9, 10])
def test_the_separation_follows_its_formula(n, p):
    (X, _), weights = bumps(n), np.arange(n)
    model = KRKMeans(3, C=8, p=p, random_state=0).fit(X)
    costs = np.array([[lp_cost(x, y, D, 8, p) for x in X] for y in X])
    expected = plain_separation(costs, X.sum(axis=1), model.labels_, weights, 8, p)
    assert_allclose(model.score(X, sample_weight=weights), expected, 1e-7)


def test_a_sample_of_pairs_gives_nearly_the_separation_of_all():
    X, y = bumps(900)
    X = X[(y > 0) | (np.arange(900) < 150)]
    model = KRKMeans(3, C=4, tol=0.05, random_state=0).fit(X)
    costs = pairwise_kr_distances(X, C=4) ** 2
    expected = plain_separation(costs, X.sum(1), model.labels_, np.ones(len(X)), 4, 2)
    assert_allclose(model.score(X), expected, atol=0.02)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("X", "C"),
    [
        (np.eye(2), 2),
        (np.eye(2)[:1], 2),
        (np.zeros((3, 2)), 2),
        (np.eye(2)[[0, 0, 1]], np.inf),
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


def test_shape_explained_scores_a_pipeline():
    X = bumps(12)[0]
    steps = make_pipeline(MassScaler(), KRKMeans(3, tol=0.05, random_state=0))
    search = GridSearchCV(steps, {"krkmeans__C": [8]}, scoring=shape_explained, cv=2)
    best = search.fit(X).best_estimator_
    assert search.score(X) == shape_explained(best[-1], best[0].transform(X))
    with pytest.raises(TypeError, match="best_estimator_"):
        shape_explained(search, X)


def test_shape_explained_follows_its_formula():
    (X, _), weights = bumps(9), np.arange(1.0, 10)
    model = KRKMeans(3, C=8, random_state=0).fit(X)
    overall = kr_barycenter(X, weights, C=8).histogram

    def excess(x, center):
        return lp_cost(x, center, D, 8, 2) - 32 * abs(x.sum() - center.sum())

    within = weights @ list(map(excess, X, model.cluster_centers_[model.labels_]))
    total = weights @ [excess(x, overall) for x in X]
    assert_allclose(
        shape_explained(model, X, sample_weight=weights), 1 - within / total, 1e-6
    )


@pytest.mark.filterwarnings("error")
def test_an_undefined_shape_score_is_below_a_very_bad_one():
    X, y = bumps(12)
    undefined = shape_explained(KRKMeans(3, C=0.5, random_state=0).fit(X), X)
    very_bad = shape_explained(KRKMeans(1, C=20, tol=0.01).fit(X[y == 0]), X[y == 2])
    assert undefined == -1 < very_bad < -0.9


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
