"""The general solver against a plain LP, POT and exact rational arithmetic."""

from fractions import Fraction
from functools import partial
from itertools import permutations

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist
from sklearn import config_context
from sklearn.metrics.pairwise import haversine_distances

from sklearn_kr import (
    DistanceMatrix,
    Grid,
    Measure,
    kr_distance,
    kr_plan,
    pairwise_kr_distances,
)
from sklearn_kr._geometry.coordinates.norm import NormSpace
from sklearn_kr._numerics.cost import CostFunction
from sklearn_kr._transport.dispatch import FALLBACKS, solve_pairs
from sklearn_kr._transport.simplex import (
    coarse_start,
    column_generation,
    regions,
)
from sklearn_kr._transport.simplex.column_generation import Method, solve_network
from sklearn_kr._transport.simplex.large_pairs import (
    SharedMassSimplex,
    SingleSimplex,
    rough_plan,
)
from sklearn_kr._transport.simplex.precision import refined_plan, solve_precisely
from sklearn_kr._transport.simplex.small_pairs import BatchSimplex
from sklearn_kr._transport.solver import SOLVED, TRANSPORT, Pairs
from sklearn_kr._validation.measures import check_measures
from tests.checks import assert_optimal_plan, lp_cost
from tests.trees import bin_distances, random_tree

# With these sizes, small inputs have several levels, regions and rounds of pricing.
GENERATED = Method(lists=lambda _: False, coarsest=2, first_strips=1, kept_strips=4)

# How each route solves the network of a pair.
ROUTES = {
    "batch": Method(),
    "listed": Method(),
    "multiscale": GENERATED,
    "regions": GENERATED._replace(regions=partial(regions.growing_regions, first=1)),
}


def pin_route(pin, name, finish=solve_precisely):
    class Pinned(SingleSimplex):
        def solve_ordered(self, problem):
            return finish(problem, partial(solve_network, method=ROUTES[name]))

    pin(*[BatchSimplex] * (name == "batch"), Pinned, SharedMassSimplex)


@pytest.fixture(params=ROUTES)
def route(request, pin):
    """Send small inputs down each of the routes that sizes choose between."""
    pin_route(pin, request.param)
    return request.param


def test_each_route_takes_its_own_steps(route, monkeypatch):
    seen = set()
    for module, name in [
        (column_generation, "_solve_listed"),
        (coarse_start, "start_from_coarse"),
        (regions, "_span_region"),
    ]:
        step = getattr(module, name)
        monkeypatch.setattr(
            module, name, lambda *a, name=name, step=step: seen.add(name) or step(*a)
        )
    # At so small a C, all arcs would be listed, were it not for the route.
    x, y = np.random.default_rng(0).random((2, 40, 2))
    kr_distance(Measure(x), Measure(y), C=0.05)
    steps = ["_solve_listed", "start_from_coarse", "_span_region"]
    assert seen == set(steps[: list(ROUTES).index(route)])


def draw(rng, kind):
    n, m = rng.integers(1, 40, size=2)
    x, y, a, b = rng.random((n, 2)), rng.random((m, 2)), rng.random(n), rng.random(m)
    if kind == "tied":
        x, y, a, b = np.round(3 * x) / 3, np.round(3 * y) / 3, np.ones(n), np.ones(m)
    elif kind == "identical":
        y, b = x, a
    elif kind == "disjoint":
        y += 2
    elif kind == "empty":
        a = np.zeros(n)
    elif kind == "balanced":
        a, b = a / a.sum(), b / b.sum()
    return x, a, y, b


@pytest.mark.parametrize("p", [1, 1.5, 2, 3])
@pytest.mark.parametrize(
    "kind", ["random", "tied", "identical", "disjoint", "empty", "balanced"]
)
def test_clouds_match_the_lp(route, kind, p):
    rng = np.random.default_rng(0)
    for C in (0.05, 0.3, 0.7, 5):
        x, a, y, b = draw(rng, kind)
        mu, nu, D = Measure(x, a), Measure(y, b), cdist(x, y)
        expected = lp_cost(a, b, D, C, p)
        assert_allclose(kr_distance(mu, nu, C=C, p=p) ** p, expected, 1e-9)
        assert_optimal_plan(kr_plan(mu, nu, C=C, p=p), a, b, D, C, p)


def torus_distances(grid, order):
    gaps = np.abs(grid.points[:, None] - grid.points)
    around = np.multiply(grid.shape, grid.spacing) - gaps
    gaps = np.where(grid.periodic, np.minimum(gaps, around), gaps)
    return np.linalg.norm(gaps, order, axis=2)


def supports():
    rng = np.random.default_rng(1)
    points, angles = 4 * rng.random((50, 3)), rng.uniform(-1.5, 1.5, (50, 2)) * [1, 2]
    rough = np.triu(5 * rng.random((50, 50)), 1)
    box, torus = Grid((3, 4, 5), (1, 0.5, 2), -7), Grid((7, 8), periodic=(False, True))

    def squared(x, y):
        return cdist(x, y, "sqeuclidean")

    for metric, order in (("euclidean", 2), ("cityblock", 1), ("chebyshev", np.inf)):
        yield pytest.param(points, metric, cdist(points, points, metric), id=metric)
        yield pytest.param(torus, metric, torus_distances(torus, order), id="torus")
    yield pytest.param(box, "euclidean", cdist(box.points, box.points), id="box")
    yield pytest.param(angles, "haversine", haversine_distances(angles), id="sphere")
    yield pytest.param(points, squared, squared(points, points), id="callable")
    for name, D in (("matrix", cdist(points, points)), ("no-metric", rough + rough.T)):
        yield pytest.param(DistanceMatrix(D), "euclidean", D, id=name)
    for shape in ("random", "caterpillar"):
        tree = random_tree(rng, 60, shape, 50)
        yield pytest.param(tree, "euclidean", bin_distances(tree), id=shape)


@pytest.mark.parametrize("p", [1, 2, 2.5])
@pytest.mark.parametrize(("support", "metric", "D"), list(supports()))
def test_every_support_matches_the_lp(route, support, metric, D, p):
    rng = np.random.default_rng(2)
    for C in (1.3, 30):
        a, b = rng.random((2, len(D))) * (rng.random((2, len(D))) < 0.8)
        options = {"C": C, "p": p, "support": support, "ground_metric": metric}
        result = kr_plan(a, b, **options)
        assert_optimal_plan(result, a, b, D, C, p)
        assert_allclose(kr_distance(a, b, **options), result.distance, 1e-9)
    assert_allclose(result.cost, lp_cost(a, b, D, C, p), 1e-9)


@pytest.mark.parametrize(("C", "p"), [(2.5, 1), (2.5, 2), (9, 1.5), (80, 1), (80, 2)])
def test_large_images_close_their_duality_gap(C, p):
    grid = Grid((37, 41))
    a, b = np.random.default_rng(3).random((2, grid.n_bins)) ** 4
    result = kr_plan(a, b, C=C, p=p, support=grid)
    assert_optimal_plan(result, a, b, cdist(grid.points, grid.points), C, p)
    assert_allclose(kr_distance(a, b, C=C, p=p, support=grid), result.distance, 1e-9)


@pytest.mark.parametrize(
    ("n", "m", "d", "C"),
    [
        (5, 1000, 2, 2),
        (6000, 7, 2, 2),
        (2500, 2000, 2, 0.04),
        (700, 600, 6, 0.7),
        (700, 600, 20, 2),
    ],
)
def test_large_clouds_close_their_duality_gap(n, m, d, C):
    rng = np.random.default_rng(4)
    x, y = rng.random((n, d)), rng.random((m, d))
    a, b = rng.random(n) ** 8 / n, rng.random(m) / m / 4
    result = kr_plan(Measure(x, a), Measure(y, b), C=C)
    assert_optimal_plan(result, a, b, cdist(x, y), C, 2)


@pytest.mark.parametrize(("C", "p"), [(0.2, 2), (2, 2), (2, 1)])
def test_a_pair_solved_by_regions_closes_its_duality_gap(monkeypatch, C, p):
    sizes, span = [], regions._span_region
    monkeypatch.setattr(
        regions, "_span_region", lambda *given: sizes.append(span(*given)) or sizes[-1]
    )
    rng = np.random.default_rng(11)
    x, y = rng.random((6500, 2)), rng.random((900, 2))
    a, b = rng.random(len(x)), 7 * rng.random(len(y))
    result = kr_plan(Measure(x, a), Measure(y, b), C=C, p=p)
    assert_optimal_plan(result, a, b, cdist(x, y), C, p)
    assert np.median(sizes) < len(x) / 4
    assert sizes[-1] == len(x) + len(y) + 1


@pytest.mark.parametrize("shape", ["random", "star", "caterpillar"])
@pytest.mark.parametrize(("share", "p"), [(0.5, 2), (2, 2), (0.7, 1.5)])
def test_large_trees_close_their_duality_gap(shape, share, p):
    rng = np.random.default_rng(9)
    tree = random_tree(rng, 900, shape, 700)
    D, (a, b) = bin_distances(tree), rng.random((2, 700)) ** 6
    C = share * D.max()
    assert_optimal_plan(kr_plan(a, b, C=C, p=p, support=tree), a, b, D, C, p)


@pytest.mark.parametrize("guess", ["none", "poor", "good"])
def test_a_rough_plan_is_feasible_and_nearly_optimal(guess):
    rng = np.random.default_rng(10)
    x, y, a, b = rng.random((500, 3)), rng.random((600, 3)), *np.ones((2, 600))
    costs, cost_function = cdist(x, y) ** 2, CostFunction(2.0, 2.0)
    optimum = costs[linear_sum_assignment(costs)].sum()
    pair = (x, a[:500]), (y, b)
    solve = partial(rough_plan, NormSpace("euclidean"), cost_function)
    g = {"none": None, "poor": rng.random(600), "good": solve(0, *pair, None).g}[guess]
    for tolerated, excess in ((0, 1e-12), (0.25, 0.02)):
        plan = solve(tolerated, *pair, g)
        assert_allclose(np.bincount(plan.sources, plan.masses), 1)
        assert_allclose(np.bincount(plan.targets, plan.masses, 600) + plan.created, 1)
        assert_allclose(
            plan.masses @ costs[plan.sources, plan.targets], optimum, excess
        )


@pytest.mark.parametrize("p", [1, 2])
def test_heavy_ties_end_at_the_best_assignment(p):
    rng = np.random.default_rng(5)
    x, y = rng.integers(0, 4, (2, 900, 2))
    costs = cdist(x, y, "cityblock") ** p
    expected = costs[linear_sum_assignment(costs)].sum()
    for C in (50, np.inf):
        found = kr_distance(Measure(x), Measure(y), C=C, p=p, ground_metric="cityblock")
        assert_allclose(found**p, expected, 1e-12)


@pytest.mark.parametrize("p", [2, 20, 60])
@pytest.mark.parametrize("far", [1e3, 1e4])
def test_costs_far_below_the_penalty_are_exact(route, p, far):
    """A shared far point makes the penalty huge; the oracle tries every assignment."""
    rng = np.random.default_rng(6)
    x, y = rng.random((2, 6, 2))
    costs = [[Fraction(d) ** p for d in row] for row in cdist(x, y)]
    best = min(
        sum(costs[i][j] for i, j in enumerate(s)) for s in permutations(range(6))
    )
    mu, nu = (Measure(np.vstack([z, [far, 0]])) for z in (x, y))
    for C in (1e6, np.inf):
        assert_allclose(kr_distance(mu, nu, C=C, p=p) ** p, float(best), 1e-11)


@pytest.mark.parametrize("p", [2, 8])
@pytest.mark.parametrize("name", ROUTES)
def test_refinement_alone_finds_the_best_assignment(name, pin, p):
    pin_route(pin, name, lambda problem, solve: refined_plan(solve(problem)))
    x, y = np.random.default_rng(7).random((2, 150, 2))
    costs = cdist(x, y) ** p
    mu, nu = (Measure(np.vstack([z, [1e9, 0]])) for z in (x, y))
    expected = costs[linear_sum_assignment(costs)].sum()
    assert_allclose(kr_distance(mu, nu, C=np.inf, p=p) ** p, expected, 1e-10)


@pytest.mark.parametrize("p", [1, 2])
@pytest.mark.parametrize("working_memory", [1024, 0.02])
@pytest.mark.parametrize("form", ["histograms", "clouds"])
def test_a_batch_equals_its_pairs(form, working_memory, p):
    rng = np.random.default_rng(8)
    grid = Grid((6, 7))
    X = rng.random((9, 42)) * (rng.random((9, 42)) < np.linspace(0, 1, 9)[:, None])
    D = cdist(grid.points, grid.points)
    expected = [[lp_cost(a, b, D, 2.5, p) for b in X[::2]] for a in X]
    if form == "clouds":
        X, grid = [Measure(grid.points[a > 0], a[a > 0]) for a in X], None
    with config_context(working_memory=working_memory):
        found = pairwise_kr_distances(X, X[::2], C=2.5, p=p, support=grid)
    assert_allclose(found**p, expected, 1e-9)


@pytest.mark.parametrize("with_plans", [False, True])
def test_pairs_that_end_in_different_solvers_keep_their_order(with_plans):
    """Each row needs one more of the fallbacks than the one before."""
    points = np.array([[0, 0], [1, 0], [0, 1e-6], [0, 2]])
    rows = [[0, 1, 0, 1e-60], [0, 0, 1, 1e-60], [1, 1e-60, 0, 0]]
    X, space = check_measures([[1, 0, 0, 1e-60], *rows], points, "euclidean")
    cost = CostFunction(3, 2)
    pairs = Pairs(X, X, np.zeros(3, np.int64), np.arange(1, 4))
    for k, kind in enumerate(FALLBACKS):
        status = kind(space, cost).solve(pairs, with_plans).status
        assert (status == SOLVED).tolist() == [row <= k for row in range(3)]
    found = solve_pairs(FALLBACKS[0](space, cost), pairs, with_plans)
    assert_allclose(found.sums[:, TRANSPORT], [1, 1e-12, 5e-60], 1e-9)
    if with_plans:
        plan = found.plan
        sent = np.bincount(plan.sources, plan.masses) + plan.destroyed
        assert_allclose(sent, [1, 1e-60] * 3, 1e-9, 1e-25)
