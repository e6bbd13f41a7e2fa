import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.cluster import SpectralClustering
from sklearn.metrics import adjusted_rand_score
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.svm import SVC

from sklearn_kr import KRKernel, pairwise_kr_distances
from tests.samples import bumps, clouds


@pytest.mark.parametrize("make", [bumps, clouds])
@pytest.mark.parametrize("p", [1, 2])
def test_the_kernel_follows_its_formula(make, p):
    X, new = make(9)[0], make(4, seed=1)[0]
    costs = pairwise_kr_distances(X, C=3, p=p) ** p
    model = KRKernel(C=3, p=p)
    found = model.fit_transform(X)
    assert_allclose(model.gamma_, 72 / costs.sum())
    assert_allclose(found, np.exp(-model.gamma_ * costs))
    assert_array_equal(found, found.T)
    expected = np.exp(-0.2 * pairwise_kr_distances(new, X, C=3, p=p) ** p)
    assert_allclose(model.set_params(gamma=0.2).fit(X).transform(new), expected)


@pytest.mark.parametrize("X", [[[1, 2]], [[1, 2]] * 3, [[0, 0]] * 2])
def test_identical_samples_are_fully_similar(X):
    assert_array_equal(KRKernel().fit_transform(X), np.ones((len(X), len(X))))


@pytest.mark.parametrize("gamma", [0, -1, np.nan, np.inf, "auto", None])
def test_a_bad_gamma_is_named(gamma):
    with pytest.raises(ValueError, match="gamma must be"):
        KRKernel(gamma).fit(np.eye(2))


def test_it_feeds_kernel_methods():
    X, y = bumps(30)
    svm = make_pipeline(KRKernel(), SVC(kernel="precomputed"))
    assert_array_equal(cross_val_score(svm, X, y, cv=2), 1)
    spectral = SpectralClustering(3, affinity="precomputed", random_state=0)
    assert (
        adjusted_rand_score(y, make_pipeline(KRKernel(), spectral).fit_predict(X)) == 1
    )
