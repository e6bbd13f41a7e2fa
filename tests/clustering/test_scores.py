import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

from sklearn_kr import KRBarycenter, KRKMeans, Measure, kr_barycenter
from tests.checks import lp_cost
from tests.samples import bumps

D = cdist(*[np.arange(18.0)[:, None]] * 2)


def test_shape_explained_follows_its_formula():
    (X, _), weights = bumps(9), np.arange(1.0, 10)
    model = KRKMeans(3, C=8, random_state=0).fit(X)
    overall = kr_barycenter(X, weights, C=8).histogram

    def excess(x, center):
        return lp_cost(x, center, D, 8, 2) - 32 * abs(x.sum() - center.sum())

    within = weights @ list(map(excess, X, model.cluster_centers_[model.labels_]))
    total = weights @ [excess(x, overall) for x in X]
    assert_allclose(model.score(X, sample_weight=weights), 1 - within / total, 1e-6)


@pytest.mark.filterwarnings("error")
def test_an_undefined_shape_score_is_below_a_very_bad_one():
    X, y = bumps(12)
    undefined = KRKMeans(3, C=0.5, random_state=0).fit(X).score(X)
    very_bad = KRKMeans(1, C=20, tol=0.01).fit(X[y == 0]).score(X[y == 2])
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
