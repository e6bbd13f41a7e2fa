"""Rounding in given distances is accepted, and real departures are not."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist, pdist, squareform
from sklearn.metrics.pairwise import euclidean_distances

from sklearn_kr import DistanceMatrix, KRDistance, Tree, pairwise_kr_distances

RNG = np.random.default_rng(0)
POINTS = RNG.normal(size=(20, 300)).repeat(2, axis=0)
UNIT = POINTS / np.linalg.norm(POINTS, axis=1, keepdims=True)
SINGLE = UNIT.astype(np.float32)
PARALLEL = 1 + POINTS / 1e5
COSINES = squareform(pdist(POINTS, "cosine"))
X = RNG.dirichlet(np.ones(40), 3)


@pytest.mark.parametrize(
    ("D", "clean", "error"),
    [
        (cdist(POINTS, POINTS, "cosine"), COSINES, 1e-14),
        (1 - np.corrcoef(POINTS), squareform(pdist(POINTS, "correlation")), 1e-14),
        (1 - UNIT @ UNIT.T.copy(), COSINES, 1e-14),
        (1 - SINGLE @ SINGLE.T.copy(), COSINES, 1e-6),
        (1e9 * (1 - UNIT @ UNIT.T), 1e9 * COSINES, 1e-5),
        (
            cdist(PARALLEL, PARALLEL, "cosine"),
            cdist(PARALLEL, PARALLEL, "cosine"),
            1e-14,
        ),
        (euclidean_distances(POINTS, POINTS.copy()), cdist(POINTS, POINTS), 1e-5),
    ],
)
def test_rounding_is_removed_from_a_matrix(D, clean, error):
    before, kept = D.copy(), DistanceMatrix(D).D
    assert D.diagonal().any()
    assert_allclose(kept, clean, 0, error)
    assert_array_equal(kept, kept.T)
    assert kept.min() == 0 == kept.diagonal().max()
    assert_array_equal(D, before)


@pytest.mark.parametrize(
    ("unit", "far"),
    [(1e-20, 3), (1e-7, 1e4), (1, 3), (1e-3, 1e9), (1, 1e15), (1e20, 3)],
)
@pytest.mark.parametrize(
    ("entry", "value", "message"),
    [
        ((0, 1), 1.1, r"symmetric, but D\[0, 1\]"),
        ((1, 1), 0.1, r"diagonal.*D\[1, 1\]"),
        ((1, 0), -0.1, r"negative, but D\[1, 0\]"),
    ],
)
def test_real_flaws_are_refused_in_any_unit_and_beside_huge_entries(
    entry, value, message, far, unit
):
    D = np.array([[0, 1, far], [1, 0, far], [far, far, 0]], float)
    D[entry] = value
    with pytest.raises(ValueError, match=message):
        DistanceMatrix(unit * D)


@pytest.mark.parametrize(("dtype", "error"), [(np.float64, 1e-12), (np.float32, 1e-5)])
def test_rounding_is_removed_from_a_callable(dtype, error):
    def cosine(x, y):
        return 1 - x.astype(dtype) @ y.astype(dtype).T

    assert cosine(UNIT, UNIT).min() < 0 < cosine(UNIT, UNIT).diagonal().max()
    expected = pairwise_kr_distances(X, X, C=5, p=1, support=DistanceMatrix(COSINES))
    options = {"C": 5, "p": 1, "support": UNIT, "ground_metric": cosine}
    assert_allclose(pairwise_kr_distances(X, X, **options), expected, error)
    assert_allclose(KRDistance(**options).fit(X).transform(X), expected, error)


@pytest.mark.parametrize(
    ("metric", "message"),
    [
        (lambda x, y: 0.9 - x @ y.T, r"returned -0.1 between \(.*, \.\.\.\) and"),
        (lambda x, y: 1.1 - x @ y.T, r"it is 0.1 from \(.*, \.\.\.\) to"),
        (lambda x, y: np.maximum(x[:, :1] - y[:, 0], 0), "the other way"),
    ],
)
def test_real_flaws_of_a_callable_are_refused_briefly(metric, message):
    with pytest.raises(ValueError, match=message) as caught:
        pairwise_kr_distances(X, C=5, support=UNIT, ground_metric=metric)
    assert len(str(caught.value)) < 350


def test_a_dendrogram_may_be_inverted_by_rounding():
    tree = Tree.from_linkage([[0, 1, 0.1 + 0.2, 2], [2, 3, 0.3, 3]])
    assert_allclose(
        pairwise_kr_distances(np.eye(3), C=1, support=tree)[0], [0, 0.3, 0.3]
    )
