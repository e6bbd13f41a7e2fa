"""Every space's searches against its own dense distances, and the public supports."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist, pdist
from sklearn.metrics.pairwise import haversine_distances

from sklearn_kr import DistanceMatrix, Grid, Measure, kr_distance
from sklearn_kr._geometry.coordinates.custom import CustomSpace
from sklearn_kr._geometry.coordinates.norm import NormSpace
from sklearn_kr._geometry.coordinates.sphere import SphereSpace
from sklearn_kr._geometry.space import GROUP
from sklearn_kr._numerics.cost import CostFunction
from sklearn_kr._selection.scale import default_C
from sklearn_kr._transport.pricing.query import Query
from sklearn_kr._transport.pricing.search import cheapest_arcs, nearest_locations
from sklearn_kr._validation.measures import check_measures

SPACES = {
    "euclidean": NormSpace("euclidean"),
    "cityblock": NormSpace("cityblock"),
    "chebyshev": NormSpace("chebyshev"),
    "cylinder": NormSpace("euclidean", periods=np.array([1, np.inf])),
    "sphere": SphereSpace(),
    "callable": CustomSpace(cdist),
}


def dense(arcs, m):
    D = np.full((len(arcs.indptr) - 1, m), np.inf)
    D[arcs.tails, arcs.heads] = arcs.distances
    assert np.isfinite(D).sum() == len(arcs.heads)
    return D


@pytest.mark.parametrize("name", SPACES)
@pytest.mark.parametrize(("n", "m"), [(0, 4), (4, 0), (30, 20), (1100, 1003)])
@pytest.mark.parametrize("radius", [0.05, 0.2], ids=["few pairs", "many pairs"])
def test_pairs_within(name, n, m, radius):
    space, rng = SPACES[name], np.random.default_rng(0)
    x, y = rng.random((n, 2)), rng.random((m, 2))
    D = space.distances(x, y)
    assert_allclose(
        dense(space.pairs_within(x, y, radius), m), np.where(D < radius, D, np.inf)
    )
    assert_array_equal(space.count_within(x, y, radius), (D < radius).sum(axis=1))
    if n and m:
        assert D.max() <= space.span(x, y)
        assert_allclose(space.paired_distances(x[:m], y), D.diagonal())


@pytest.mark.parametrize("name", SPACES)
@pytest.mark.parametrize("k", [1, 3])
def test_nearest_locations(name, k):
    space, rng = SPACES[name], np.random.default_rng(2)
    x, y = rng.random((700, 2)), rng.random((500, 2))
    D = space.distances(x, y)
    nearest, distances = nearest_locations(space, x, y, k)
    assert_allclose(distances, np.sort(D)[:, :k])
    assert_allclose(np.take_along_axis(D, nearest, axis=1), distances)


@pytest.mark.parametrize("name", SPACES)
@pytest.mark.parametrize("p", [1, 2, 3.5])
@pytest.mark.parametrize("reach", [0.15, 3])
def test_cheapest_groups(name, p, reach):
    space, rng, k = SPACES[name], np.random.default_rng(1), 3
    x, y = rng.random((70, 2)), rng.random((90 * GROUP, 2))
    y = y[space.spatial_order(y)]
    g = reach**p * (np.sin(3 * y[:, 0]) + y[:, 1] + 0.05 * rng.random(len(y))) / 9
    D = space.distances(x, y)
    prices = np.where(D < reach, D**p - g, np.inf).reshape(70, 90, GROUP).min(axis=2)
    limits = rng.choice([np.inf, -0.1 * reach**p], 70)
    chosen = (prices <= np.sort(prices)[:, [k - 1]]) & (prices < limits[:, None])
    expected = np.where(chosen.repeat(GROUP, axis=1) & (D < reach), D, np.inf)
    found = cheapest_arcs(space, CostFunction(reach, p), Query(x, y, g, limits, k))
    assert_allclose(dense(found, len(y)), expected)


def test_haversine_is_that_of_scikit_learn():
    x = np.random.default_rng(2).uniform(-1.5, 1.5, (30, 2)) * [1, 2]
    assert_allclose(SphereSpace().distances(x, x), haversine_distances(x), 1e-12)
    ends = Measure([[0, 0]]), Measure([[0, np.pi - 1e-9]])
    found = kr_distance(*ends, C=4, ground_metric="haversine")
    assert_allclose(found, np.pi - 1e-9, 1e-14)


def test_diameter_of_many_points():
    x = np.random.default_rng(3).normal(size=(4000, 3))
    assert NormSpace("euclidean").diameter(x) == pytest.approx(pdist(x).max())


@pytest.mark.parametrize(
    ("X", "support", "expected"),
    [
        (np.ones((1, 64)), Grid((8, 8)), 2),
        (np.ones((1, 101)), None, 10),
        (np.ones((1, 4)), [0, 0, 3, 3], 6),
        (np.zeros((1, 5)), None, 2),
        ([Measure([[1, 1]]), Measure([])], None, 1),
    ],
)
def test_default_C(X, support, expected):
    assert default_C(*check_measures(X, support, "euclidean")) == expected


def test_grid_points_are_in_C_order():
    grid = Grid((2, 2), spacing=(1, 0.5), origin=(10, 0))
    assert_array_equal(grid.points, [[10, 0], [10, 0.5], [11, 0], [11, 0.5]])
    assert eval(repr(grid)) == grid != Grid((2, 2))


def test_only_periodic_axes_wrap():
    a, b = np.zeros((2, 5, 5))
    a[0, 0] = b[4, 4] = 1
    assert kr_distance(a, b, C=9, support=Grid((5, 5), (1, 3), periodic=(0, 1))) == 5


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (((),), "at least one axis"),
        (((0, 3),), "shape must be an integer"),
        ((2.5,), "shape must be an integer"),
        ((3, 0), "spacing must be positive"),
        (((3, 3), (1, 2, 3)), "one for each of the 2 axes"),
        ((3, 1, np.nan), "origin contains NaN"),
        ((24, 1, 0, 24), "True or False"),
    ],
)
def test_bad_grids(arguments, message):
    with pytest.raises(ValueError, match=message):
        Grid(*arguments)


@pytest.mark.parametrize(
    ("D", "message"),
    [
        ([[0, 1], [2, 0]], r"symmetric, but D\[0, 1\] = 1.0 and D\[1, 0\] = 2.0"),
        ([[0, -1], [-1, 0]], r"negative, but D\[0, 1\] = -1"),
        ([[0, 1], [1, 3]], r"diagonal.*D\[1, 1\] = 3"),
        ([[0, np.nan], [1, 0]], r"NaN.*\[0, 1\]"),
        ([1, 2, 3], "squareform"),
    ],
)
def test_bad_distance_matrices(D, message):
    with pytest.raises(ValueError, match=message):
        DistanceMatrix(D)


def test_a_detour_through_a_shared_bin_is_found():
    """Cancelling shared mass, as a metric would allow, would give 10."""
    support = DistanceMatrix([[0, 1, 10], [1, 0, 1], [10, 1, 0]])
    assert kr_distance([1, 1, 0], [0, 1, 1], C=50, p=1, support=support) == 2


@pytest.mark.parametrize(
    ("metric", "message"),
    [
        (lambda x, y: np.abs(x - y).sum(), "returned shape"),
        (lambda x, y: x - y.T, "non-negative"),
        (lambda x, y: np.maximum(x - y.T, 0), "symmetric"),
        (lambda x, y: np.exp(-cdist(x, y)), "similarities"),
    ],
)
def test_bad_callables(metric, message):
    with pytest.raises(ValueError, match=message):
        kr_distance([1, 0, 1], [0, 1, 1], C=1, ground_metric=metric)
