import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.cluster.hierarchy import cophenet, linkage
from scipy.spatial.distance import squareform

from sklearn_kr import Measure, Tree, kr_distance, kr_plan
from sklearn_kr._geometry.space import GROUP
from sklearn_kr._numerics.cost import CostFunction
from sklearn_kr._transport.pricing.query import Query
from sklearn_kr._transport.pricing.search import cheapest_arcs
from tests.checks import assert_optimal_plan
from tests.trees import SHAPES, bin_distances, random_tree


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("tied", [False, True])
def test_space_agrees_with_summed_branches(shape, tied):
    rng = np.random.default_rng(0)
    for _ in range(30):
        tree = random_tree(rng, rng.integers(1, 40), shape, 25, tied)
        space, bins = tree._resolve("euclidean")
        i, j = (rng.integers(25, size=rng.integers(1, 25)) for _ in range(2))
        x, y, full = bins[i], bins[j], bin_distances(tree)
        D, within = full[np.ix_(i, j)], full[np.ix_(i, i)]
        assert_allclose(space.distances(x, y), D, 1e-14)
        assert_allclose(np.vstack([b for _, b in space.blocks(x, y)]), D, 1e-14)
        assert_allclose(space.paired_distances(x, x[::-1]), full[i, i[::-1]], 1e-14)
        assert_allclose(space.span(x, y), D.max(), 1e-14)
        assert_allclose(space.span(bins, bins), full.max(), 1e-14)
        assert_allclose(space.diameter(x), within.max(), 1e-14)
        spacing = np.median(np.where(within > 0, within, np.inf).min(axis=1))
        assert_allclose(space.median_spacing(x), np.nan_to_num(spacing, posinf=0))
        for radius in (1, 3, 8, np.inf):
            arcs = space.pairs_within(x, y, radius)
            found = np.full(D.shape, -1.0)
            found[arcs.tails, arcs.heads] = arcs.distances
            assert_allclose(found, np.where(D < radius, D, -1), 1e-14)
            assert len(arcs.heads) == (D < radius).sum()
            assert_array_equal(space.count_within(x, y, radius), (D < radius).sum(1))


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("p", [1, 2, 3.5])
def test_pricing_agrees_with_all_prices(shape, p):
    rng = np.random.default_rng(0)
    for trial in range(20):
        tree = random_tree(rng, rng.integers(1, 150), shape, 120, tied=trial % 3 == 0)
        space, bins = tree._resolve("euclidean")
        D, k = bin_distances(tree)[:40, 40:], rng.integers(1, 5)
        cost_function = CostFunction(
            rng.uniform(0.2, 1.2) * D.max() + 0.1, p, rng.choice([1, 3])
        )
        # Potentials that rise as fast as the cost does leave no sink dominated.
        potentials = cost_function.costs(D[0]) * rng.uniform(
            rng.choice([0, 1]), 1.1, 80
        )
        potentials += 1e-3 * cost_function.penalty * rng.random(80)
        prices = np.where(
            D < cost_function.reach, cost_function.costs(D) - potentials, np.inf
        )
        prices = prices.reshape(40, -1, GROUP).min(axis=2)
        limits = rng.choice([np.inf, 0, -0.01 * cost_function.penalty], 40)
        chosen = (prices <= np.sort(prices)[:, [k - 1]]) & (prices < limits[:, None])
        expected = chosen.repeat(GROUP, axis=1) & (D < cost_function.reach)
        query = Query(bins[:40], bins[40:], potentials, limits, k)
        arcs = cheapest_arcs(space, cost_function, query)
        assert len(arcs.heads) == expected.sum()
        found = np.full(D.shape, -1.0)
        found[arcs.tails, arcs.heads] = arcs.distances
        assert_allclose(found, np.where(expected, D, -1), 1e-13)


def test_space_takes_no_locations():
    space, x = Tree([-1, 0, 0], [0, 1, 2])._resolve("euclidean")
    for first, second in ((x, x[:0]), (x[:0], x), (x[:0], x[:0])):
        assert space.distances(first, second).shape == (len(first), len(second))
        assert space.pairs_within(first, second, 9).indptr.tolist() == [0] * (
            len(first) + 1
        )
    assert space.diameter(x[:0]) == space.median_spacing(x[:0]) == 0


def test_short_branches_deep_in_a_tree_keep_their_digits():
    tree = Tree([-1, 0, 1, 2, 2, 0], [0, 1e40, 1e20, 1e-20, 2e-20, 1])
    space, x = tree._resolve("euclidean")
    assert_allclose(space.distances(x, x)[0, 1], 3e-20, 1e-15)
    assert_allclose(space.paired_distances(x[:1], x[1:2]), 3e-20, 1e-15)
    assert_allclose(space.pairs_within(x[:1], x[1:], 1).distances, [3e-20], 1e-15)


@pytest.mark.parametrize("radius", [2.5, 200.5, np.inf])
def test_pairs_of_a_large_tree_are_estimated(radius):
    k = np.arange(20_000)
    space, x = Tree(k - 1, np.ones(len(k)), k)._resolve("euclidean")
    expected = len(k) * min(2 * radius, len(k))
    assert_allclose(space.estimate_pairs(x, x, radius), expected, 0.05)


@pytest.mark.parametrize("shape", SHAPES)
def test_any_tree_takes_any_p(shape):
    rng = np.random.default_rng(1)
    tree, (a, b) = random_tree(rng, 900, shape, 600), rng.random((2, 600))
    result = kr_plan(a, b, C=8, p=2, support=tree)
    assert_optimal_plan(result, a, b, bin_distances(tree), 8, 2)


@pytest.mark.slow
@pytest.mark.parametrize("is_path", [True, False])
def test_a_million_nodes_are_searched(is_path):
    n = 10**6
    k = np.arange(n)
    tree = Tree(k - 1 if is_path else np.minimum(k - 1, 0), np.ones(n), k)
    space, x = tree._resolve("euclidean")
    assert len(space.pairs_within(x, x, 1.5).heads) == 3 * n - 2
    assert space.count_within(x, x[:1], np.inf).sum() == n
    assert space.diameter(x) == (n - 1 if is_path else 2)
    assert space.median_spacing(x) == 1


@pytest.mark.parametrize("method", ["single", "average", "complete", "ward"])
def test_linkage_gives_cophenetic_distances(method):
    Z = linkage(np.random.default_rng(0).normal(size=(30, 2)), method)
    assert_allclose(bin_distances(Tree.from_linkage(Z)), squareform(cophenet(Z)), 1e-14)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([-1, 2, 3, 2], [0, 1, 1, 1]), r"cycle: parent\[2\] = 3"),
        (([1, 0], [1, 1]), r"cycle: parent\[0\] = 1"),
        (([0, 0], [0, 1]), r"cycle: parent\[0\] = 0.*-1"),
        (([-1, 0, -1], [0, 1, 0]), r"one root.*parent\[0\] and parent\[2\]"),
        (([-1, 2], [0, 1]), r"parent\[1\] = 2 is not a node"),
        (([-1, 0.5], [0, 1]), r"parent\[1\] = 0.5 is not a node"),
        (([np.nan, 0], [0, 1]), r"parent\[0\] = nan is not a node"),
        (([], []), "non-empty"),
        (([-1, 0, 0], [0, 1, -2]), r"negative.*branch_length\[2\] = -2"),
        (([-1, 0], [0, np.nan]), r"NaN.*\[1\]"),
        (([-1, 0], [0, np.inf]), r"infinity.*\[1\]"),
        (([-1, 0], [1]), "there are 2 nodes"),
        (([-1, 0], [0, 1], [1, -1]), r"nodes\[1\] = -1 is not a node"),
    ],
)
def test_broken_trees_are_refused_with_the_entry(arguments, message):
    with pytest.raises(ValueError, match=message):
        Tree(*arguments)


@pytest.mark.parametrize(
    ("Z", "message"),
    [
        ([[0, 1, 1]], "shape"),
        ([[0, 3, 1, 2], [1, 2, 2, 3]], r"Z\[0, 1\] = 3 .* does not exist"),
        ([[0, 1, 1, 2], [1, 3, 2, 3]], r"Z\[1, 0\] = 1 .* already merged"),
        ([[0, 1, 2, 2], [2, 3, 1, 3]], r"Z\[1, 2\] = 1.0 is below"),
    ],
)
def test_broken_linkages_are_refused_with_the_entry(Z, message):
    with pytest.raises(ValueError, match=message):
        Tree.from_linkage(Z)


def test_tree_is_an_immutable_value():
    parent, lengths = np.array([2, 2, -1]), np.array([1, 2, np.nan])
    tree = Tree(parent, lengths)
    parent[0], lengths[0] = 1, 7
    assert kr_distance([1, 0], [0, 1], C=9, support=tree) == 3
    stored = pickle.loads(pickle.dumps(tree))
    assert stored == tree == Tree([2, 2, -1], [1, 2, 0], [0, 1])
    assert hash(stored) == hash(tree)
    assert tree != Tree([2, 2, -1], [1, 2, 0], [1, 0])
    with pytest.raises(ValueError, match="read-only"):
        tree.branch_length[0] = 5


def test_tree_refuses_coordinates():
    tree = Tree([2, 2, -1], [1, 2, 0])
    with pytest.raises(ValueError, match="own distances"):
        kr_distance([1, 0], [0, 1], C=1, support=tree, ground_metric="cityblock")
    with pytest.raises(ValueError, match="no coordinates"):
        kr_distance([1, 0], Measure([0.0]), C=1, support=tree)
