"""Euclidean distances in many dimensions, against scipy's plain sums."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.spatial.distance import cdist

from sklearn_kr import DistanceMatrix, pairwise_kr_distances
from sklearn_kr._geometry.coordinates.norm import NormSpace

SPACE = NormSpace("euclidean")


@pytest.mark.parametrize("dimension", [13, 64, 301, 20_000])
def test_near_and_equal_points_far_from_the_origin(dimension):
    rng = np.random.default_rng(0)
    x = 1e3 + rng.normal(size=(14, dimension))
    y = np.vstack([x[:5], x + np.logspace(-12, 1, 14)[:, None] * rng.random(x.shape)])
    found = SPACE.distances(x, y)
    assert_allclose(found, cdist(x, y), 1e-13)
    assert_array_equal(found.diagonal()[:5], 0)


@pytest.mark.parametrize("dimension", [13, 301])
def test_a_distance_depends_on_its_two_points_alone(dimension):
    x, y = np.random.default_rng(1).normal(size=(2, 130, dimension))
    whole = SPACE.distances(x, y)
    assert_array_equal(SPACE.distances(y, x).T, whole)
    for top, left in np.ndindex(4, 4):
        part = SPACE.distances(x[top : 2 * top + 1], y[left:])
        assert_array_equal(part, whole[top : 2 * top + 1, left:])


@pytest.mark.parametrize("metric", ["euclidean", "cityblock"])
def test_searches(metric):
    x, y = np.random.default_rng(2).normal(size=(2, 1100, 20))
    space, D = NormSpace(metric), cdist(x, y, metric)
    radius = np.quantile(D, 0.01)
    arcs = space.pairs_within(x, y, radius)
    assert_array_equal([arcs.tails, arcs.heads], np.nonzero(D < radius))
    assert_allclose(arcs.distances, D[D < radius], 1e-14)
    assert_array_equal(space.count_within(x, y, radius), (D < radius).sum(axis=1))
    assert D.max() <= space.span(x, y)


@pytest.mark.parametrize(("C", "p"), [(1.3, 1), (2, 2), (np.inf, 1)])
@pytest.mark.parametrize("n_words", [40, 900])
def test_documents_agree_with_a_table_of_distances(n_words, C, p):
    rng = np.random.default_rng(3)
    words = rng.normal(size=(n_words, 50)) / 50**0.5
    X = rng.random((12, n_words)) * (rng.random((12, n_words)) < 25 / n_words)
    X = sparse.csr_array(X / X.sum(axis=1, keepdims=True))
    table = DistanceMatrix(cdist(words, words))
    assert_allclose(
        pairwise_kr_distances(X, C=C, p=p, support=words),
        pairwise_kr_distances(X, C=C, p=p, support=table),
        1e-12,
    )
