import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.cluster import SpectralClustering
from sklearn.decomposition import KernelPCA
from sklearn.kernel_ridge import KernelRidge
from sklearn.metrics import adjusted_rand_score
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.svm import SVC

from sklearn_kr import KRKernel, pairwise_kr_distances
from tests.samples import bumps, clouds


@pytest.mark.parametrize("make", [bumps, clouds])
@pytest.mark.parametrize("p", [1, 2])
def test_the_kernel_follows_its_formula(make, p):
    X, new = make(30)[0], make(4, seed=1)[0]
    costs = pairwise_kr_distances(X, C=9, p=p) ** p
    model = KRKernel(C=9, p=p)
    found = model.fit_transform(X)
    assert_allclose(model.gamma_, 30 * 29 / costs.sum())
    values, axes = np.linalg.eigh(np.exp(-model.gamma_ * costs))
    assert_allclose(found, axes * values.clip(0) @ axes.T, atol=1e-12)
    assert_array_equal(found, found.T)
    assert_allclose(model.transform(X), found, atol=1e-12)
    plain = np.exp(-model.gamma_ * pairwise_kr_distances(new, X, C=9, p=p) ** p)
    kept = axes[:, values > 0]
    assert_allclose(model.transform(new), plain @ kept @ kept.T, atol=1e-12)


def indefinite():
    X = np.random.default_rng(0).poisson(0.3, (60, 12))
    costs = pairwise_kr_distances(X, C=4) ** 2
    assert np.linalg.eigvalsh(np.exp(-costs / costs.mean()))[0] < -0.01
    return X


def test_it_feeds_methods_that_factor_the_matrix():
    X = indefinite()
    pca = make_pipeline(KRKernel(C=4), KernelPCA(kernel="precomputed"))
    assert_allclose(pca.fit_transform(X), pca.transform(X), atol=1e-6)
    ridge = make_pipeline(KRKernel(C=4), KernelRidge(1e-3, kernel="precomputed"))
    with warnings.catch_warnings(action="error"):
        assert ridge.fit(X, X.sum(axis=1)).score(X, X.sum(axis=1)) > 0.99


def test_a_far_outlier_keeps_its_tiny_similarities():
    X = np.vstack([np.full(12, 20), indefinite()])
    kernel = KRKernel(0.1, C=4).fit_transform(X)
    assert 0 < kernel[0, 1:].sum() < 1e-40


def test_a_kernel_beyond_the_memory_is_refused_at_once():
    with pytest.raises(MemoryError, match="KREmbedding"):
        KRKernel(C=1).fit(np.ones((1_000_000, 2)))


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
