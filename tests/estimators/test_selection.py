import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.spatial.distance import cdist

import sklearn_kr as kr
from sklearn_kr.datasets import make_shifted_peaks
from tests.checks import lp_cost
from tests.samples import bumps, clouds

D = cdist(*[np.arange(18.0)[:, None]] * 2)


@pytest.mark.parametrize("p", [1, 2])
def test_the_choice_is_the_first_doubling_at_which_the_share_has_fallen(p):
    X = bumps(6)[0]
    found = kr.select_C(X, p=p)
    pairs = [(x, y) for i, x in enumerate(X) for y in X[:i]]

    def share(C):
        excess = sum(
            lp_cost(x, y, D, C, p) / C**p - abs(x.sum() - y.sum()) / 2 for x, y in pairs
        )
        return excess / sum(min(x.sum(), y.sum()) for x, y in pairs)

    assert_allclose(found.scores, list(map(share, found.Cs)), 1e-7)
    assert found.C == next(
        C for C in 2.0 ** np.arange(9) if share(C) <= share(1) - share(1) ** 2 / 3
    )
    assert found.C in found.Cs
    assert_array_equal(found.Cs[1:], 2 * found.Cs[:-1])


def test_the_choice_follows_the_shifts_and_not_the_diameter():
    small, large = (
        kr.select_C(make_shifted_peaks(60, shift=shift, random_state=0)[0]).C
        for shift in (1, 8)
    )
    assert 2 <= small <= large / 2 <= 16


def test_units_make_no_difference():
    X = bumps(12)[0]
    plain, scaled = kr.select_C(X), kr.select_C(X * 1e-30, support=1e9 * np.arange(18))
    assert_allclose(scaled.Cs, 1e9 * plain.Cs)
    assert_allclose(scaled.scores, plain.scores)


def test_equal_geometries_give_one_choice():
    X, line = bumps(12)[0], np.arange(18)
    path = kr.Tree(np.r_[1:18, -1], np.r_[np.ones(17), 0], line)
    expected = kr.select_C(X)
    for found in (
        kr.select_C(sparse.csr_array(X), support=kr.Grid(18), n_jobs=2),
        kr.select_C(X, support=path),
        kr.select_C(X, support=kr.DistanceMatrix(D)),
        kr.select_C(X, ground_metric=cdist),
        kr.select_C([kr.Measure(line, row) for row in X]),
    ):
        assert found.C == expected.C
        assert_allclose(found.scores, expected.scores)


@pytest.mark.parametrize(
    "X",
    [
        [[1, 0, 3]],
        [[1, 0, 3]] * 5,
        [[1, 0, 3], [2, 0, 6]],
        [[1, 0, 3], [0, 0, 0]],
        [[0, 0, 0]] * 2,
        [[1], [2]],
        [kr.Measure([])] * 3,
        [kr.Measure([[0, 0], [1, 1]])] * 2,
    ],
)
def test_samples_of_one_shape_get_the_scale(X):
    found = kr.select_C(X)
    assert found.C == kr.KRDistance(C="scale").fit(X).C_
    assert (found.Cs.tolist(), found.scores.tolist()) == ([found.C], [0])


def test_two_samples_among_empty_ones_are_enough():
    X = np.zeros((9, 8))
    X[2, :2] = X[7, 6:] = 1
    assert kr.select_C(X).C == 8


@pytest.mark.filterwarnings("ignore:The centres of clusters")
@pytest.mark.parametrize("make", [bumps, clouds])
@pytest.mark.parametrize(
    "model",
    [
        kr.KRDistance(C="auto"),
        kr.KRNeighborsTransformer(C="auto"),
        kr.KRBarycenter(C="auto", tol=0.05),
        kr.KRKMeans(3, C="auto", tol=0.05),
        kr.KRMiniBatchKMeans(3, C="auto", tol=0.05, batch_size=100),
        kr.KRNearestCentroid(C="auto", tol=0.05),
        kr.KRKernel(),
        kr.KREmbedding(),
    ],
    ids=lambda model: type(model).__name__,
)
def test_auto_is_select_C_in_every_estimator(model, make):
    X, y = make(150)
    assert model.fit(X, y).C_ == kr.select_C(X).C != kr.KRDistance().fit(X).C_


def test_a_function_refuses_auto_and_says_what_to_pass():
    with pytest.raises(ValueError, match=r"select_C\(X\).C"):
        kr.pairwise_kr_distances(np.eye(3), C="auto")


def test_the_choice_stops_where_small_shifts_are_forgiven():
    """A fifth of the mass shifts by one bin, and the rest has no partner nearby."""
    X = np.zeros((2, 100))
    X[0, [10, 12, 40]], X[1, [11, 13, 90]] = (1, 1, 8), (1, 1, 8)
    assert kr.select_C(X, support=np.arange(100.0)).C == 2
