"""The closed forms for equal masses, against a plain LP and exact fractions."""

from fractions import Fraction
from functools import partial
from itertools import accumulate

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklearn_kr import Axes, Measure, Tree, kr_distance, kr_plan, pairwise_kr_distances
from sklearn_kr._transport.balanced import edges
from sklearn_kr._transport.balanced.quantiles import Quantiles
from sklearn_kr._transport.balanced.sparse_edges import SparseEdgeSums
from sklearn_kr._transport.engine import Transport
from sklearn_kr._transport.solver import join_plans
from sklearn_kr._validation.measures import check_measures
from tests.checks import assert_optimal_plan, lp_cost
from tests.trees import SHAPES, bin_distances, random_tree


@pytest.fixture
def alone(pin):
    """Merge quantiles, and fail if that hands a pair on."""
    pin(Quantiles)


def histograms(rng, n_samples, n_bins, tied=False):
    X = (
        rng.integers(0, 3, (n_samples, n_bins))
        if tied
        else rng.random((n_samples, n_bins)) ** 3
    )
    X = X * (rng.random(X.shape) < 0.7)
    X[np.arange(n_samples), rng.integers(n_bins, size=n_samples)] += 1
    return X / X.sum(axis=1, keepdims=True)


def distances(x, period):
    gaps = np.abs(x[:, None] - x)
    return gaps if period is None else np.minimum(gaps % period, period - gaps % period)


def balanced_pair(rng, n, tied):
    """Return `n` positions under 12, and two histograms of equal mass on them."""
    x = rng.permutation(24)[:n] / 2 if tied else 12 * rng.random(n)
    return x, *(5 * histograms(rng, 2, n, tied))


@pytest.mark.parametrize(
    ("period", "C"), [(None, 4), (None, 12), (None, np.inf), (12, 12), (12, np.inf)]
)
@pytest.mark.parametrize("p", [1, 2])
@pytest.mark.parametrize("with_plans", [False, True])
@pytest.mark.parametrize("form", ["histograms", "clouds"])
def test_equal_totals_go_to_the_quantiles_first(form, with_plans, p, period, C):
    x, *X = balanced_pair(np.random.default_rng(0), 20, False)
    if form == "clouds":
        x, X = None, [Measure(x, masses) for masses in X]
    packed, space = check_measures(X, x, Axes(period=period))
    solver = Transport(space, C, p).solver(packed, packed, with_plans)
    # Where C may bind, only values try the closed form.
    assert (type(solver) is Quantiles) == (C >= 12 or not with_plans)


@pytest.mark.parametrize("period", [None, 12])
@pytest.mark.parametrize("p", [1, 1.5, 2, 3])
@pytest.mark.parametrize("tied", [False, True])
def test_lines_and_circles_match_the_lp(alone, period, p, tied):
    rng = np.random.default_rng(0)
    for n in rng.integers(3, 25, 25):
        (x, a, b), C = balanced_pair(rng, n, tied), rng.choice([12, 1e9, np.inf])
        options = {"C": C, "p": p, "ground_metric": Axes(period=period)}
        expected = lp_cost(a, b, distances(x, period), 13, p)
        assert_allclose(kr_distance(a, b, support=x, **options) ** p, expected, 1e-9)
        clouds = Measure(x, a), Measure(x[::-1], b[::-1])
        assert_allclose(kr_distance(*clouds, **options) ** p, expected, 1e-9)


@pytest.mark.parametrize("period", [None, 12])
@pytest.mark.parametrize("p", [1, 1.5, 2, 3])
@pytest.mark.parametrize("tied", [False, True])
def test_plans_on_lines_and_circles_are_optimal(alone, period, p, tied):
    rng = np.random.default_rng(4)
    for n in rng.integers(2, 25, 60):
        (x, a, b), C = balanced_pair(rng, n, tied), rng.choice([12, 30, np.inf])
        D = distances(x, period)
        plan = kr_plan(a, b, C=C, p=p, support=x, ground_metric=Axes(period=period))
        assert_optimal_plan(plan, a, b, D, C, p)
        assert_allclose(plan.cost, lp_cost(a, b, D, 13, p), 1e-9, 1e-14)


@pytest.mark.parametrize("period", [None, 12])
def test_plans_of_many_pairs_are_those_of_each(alone, period):
    rng = np.random.default_rng(5)
    x, X = 12 * rng.random(9), histograms(rng, 5, 9)
    packed, space = check_measures(X, x, Axes(period=period))
    plan = partial(Transport(space, np.inf, 2.0).plan, packed, packed)
    rows, cols = rng.integers(5, size=(2, 12))
    each = join_plans(list(map(plan, rows, cols)))
    for found, expected in zip(plan(rows, cols), each, strict=True):
        assert_allclose(found, expected, 1e-12, 1e-12)


@pytest.mark.parametrize("period", [None, 12])
def test_a_plan_keeps_the_digits_of_light_atoms(alone, period):
    rng = np.random.default_rng(6)
    x, X = 12 * rng.random(40), 10 ** rng.uniform(-14, 0, (2, 40))
    a, b = X / X.sum(axis=1, keepdims=True)
    found = kr_plan(a, b, C=np.inf, support=x, ground_metric=Axes(period=period))
    assert_allclose(found.plan.sum(axis=1) + found.destroyed, a, 1e-12)
    assert_allclose(found.plan.sum(axis=0) + found.created, b, 1e-12)


@pytest.mark.parametrize("shape", [*SHAPES, "line"])
@pytest.mark.parametrize("room", [2**23, 300])
def test_sums_over_edges_match_the_lp(pin, shape, room):
    class Cramped(edges.EdgeSums):
        most_entries = room

    pin(Cramped)
    rng = np.random.default_rng(1)
    if shape == "line":
        support = rng.integers(0, 20, 15)
        D = distances(support, None)
    else:
        support = random_tree(rng, 30, shape, 15)
        D = bin_distances(support)
    X = histograms(rng, 17, 15)
    found = pairwise_kr_distances(X, X, C=np.inf, p=1, support=support)
    expected = [[lp_cost(a, b, D, 2 * D.max(), 1) for b in X[:3]] for a in X]
    assert_allclose(found[:, :3], expected, 1e-9, 1e-14)
    assert not found.diagonal().any()


@pytest.mark.parametrize("p", [1, 2])
def test_a_finite_C_that_cannot_bind_needs_no_other_solver(alone, p):
    rng = np.random.default_rng(0)
    a, flows = 2 + rng.random(100), rng.random(99) * (-1) ** np.arange(99)
    b = a + np.diff(flows, prepend=0, append=0)
    expected = lp_cost(a, b, distances(np.arange(100), None), 30, p)
    assert_allclose(kr_distance(a, b, C=30, p=p) ** p, expected, 1e-9)


@pytest.mark.parametrize("period", [None, 12])
@pytest.mark.parametrize("p", [1, 2])
def test_values_and_plans_agree_whether_C_binds_or_not(period, p):
    rng = np.random.default_rng(2)
    for C in np.geomspace(0.5, 15, 25):
        x, (a, b) = 12 * rng.random(12), histograms(rng, 2, 12)
        options = {"C": C, "p": p, "support": x, "ground_metric": Axes(period=period)}
        plan = kr_plan(a, b, **options)
        assert_optimal_plan(plan, a, b, distances(x, period), C, p)
        assert_allclose(kr_distance(a, b, **options), plan.distance, 1e-9)


@pytest.mark.parametrize("way", ["line", "matrix", "circle", "tree"])
@pytest.mark.parametrize("change", [1e-2, 1e-5, 1e-7, 1e-10, 1e-14])
def test_nearly_equal_samples_keep_nine_digits(way, change):
    rng = np.random.default_rng(3)
    # Whole numbers whose sums need more than 53 bits, with exactly equal totals.
    a = rng.integers(2**51, 2**52, 200)
    moves = rng.integers(-1, 2, 199) * int(2**52 * change / 16 + 1)
    b = a + np.diff(moves, prepend=0, append=0)
    flows = accumulate(Fraction(int(gap)) for gap in a - b)
    expected, options = float(sum(map(abs, flows))), {"C": np.inf, "p": 1}
    if way == "circle":
        options["ground_metric"] = Axes(period=1000)
    elif way == "tree":
        k = np.arange(200)
        options["support"] = Tree(k - 1, np.ones(200), k)
    X = np.array([a, b] * (10 if way == "matrix" else 1), dtype=float)
    assert_allclose(pairwise_kr_distances(X, **options)[0, 1], expected, 1e-9)


def test_a_surplus_beyond_rounding_is_charged_for():
    a, b = np.array([1.0, 0, 0]), np.array([0, 0, 1 + 2.0**-40])
    for X in ([a, b], [a, b] * 10):
        found = pairwise_kr_distances(X, C=2.0**41, p=1)[0, 1]
        assert_allclose(found, 3, 1e-9)
    for pair in ((a, b), (b, a)):
        plan = kr_plan(*pair, C=2.0**41, p=1)
        f, g = (list(map(Fraction, own)) for own in plan.potentials)
        dual = np.dot([*f, *g], list(map(Fraction, np.ravel(pair))))
        assert_allclose([plan.cost, float(dual)], 3, 1e-9)


@pytest.mark.parametrize("shape", SHAPES)
def test_sparse_sums_over_edges_match_the_lp(pin, shape):
    pin(SparseEdgeSums)
    rng = np.random.default_rng(7)
    tree = random_tree(rng, 1500, shape, 700)
    D = bin_distances(tree)
    X = rng.multinomial(16, rng.dirichlet(np.ones(700)), 70) / 16
    X[1] = X[0]
    found = pairwise_kr_distances(X, C=np.inf, p=1, support=tree)
    for i, j in [(0, 1), *rng.integers(70, size=(15, 2))]:
        a, b = X[i], X[j]
        own = D[np.ix_(a > 0, b > 0)]
        assert_allclose(
            found[i, j], lp_cost(a[a > 0], b[b > 0], own, 2 * D.max(), 1), 1e-9
        )


def test_nearly_equal_sparse_samples_leave_the_sparse_sums(monkeypatch):
    rng = np.random.default_rng(8)
    tree = random_tree(rng, 400, "random", 300)
    X = np.zeros((70, 300))
    X[:, :20] = rng.integers(1, 2**20, 20)
    moved = 2.0 ** -np.arange(-15, 20, 0.5).round()
    X[:, 0] += 2**16 - moved
    X[:, 299] = moved
    statuses, solve = [], SparseEdgeSums.solve

    def recording(*given):
        results = solve(*given)
        statuses.extend(results.status)
        return results

    monkeypatch.setattr(SparseEdgeSums, "solve", recording)
    found = pairwise_kr_distances(X, C=np.inf, p=1, support=tree)
    expected = np.abs(moved[:, None] - moved) * bin_distances(tree)[0, 299]
    assert_allclose(found, expected, 1e-9)
    assert len(set(statuses)) == 2
