"""The solvers for lines and trees, with no general solver behind them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.cluster.hierarchy import linkage
from scipy.linalg import block_diag

from sklearn_kr import Grid, Measure, Tree, kr_distance, kr_plan, pairwise_kr_distances
from sklearn_kr._transport import dispatch, engine
from sklearn_kr._transport.line import solver as line
from sklearn_kr._transport.solver import INACCURATE, SOLVED, Pairs
from sklearn_kr._transport.tree import flow as tree_flow
from sklearn_kr._transport.tree.ultrametric import Ultrametric, is_ultrametric
from sklearn_kr._validation.measures import check_measures
from tests.checks import assert_optimal_plan, lp_cost
from tests.trees import SHAPES, bin_distances, random_tree

POWERS = [1, 1.5, 2, 3]
REACHES = [0.5, 1, 2, 3, 5, 9, 40]


def own_solver(space, cost):
    """Return the solver that is made for this line or tree."""
    if not space.is_tree:
        return line.LineSolver(space, cost)
    if is_ultrametric(space, cost.p):
        return Ultrametric(space, cost)
    assert cost.p == 1
    return tree_flow.TreeFlow(space, cost)


@pytest.fixture
def alone(pin):
    """Send even small problems to these solvers, and fail if they hand one on."""
    pin(own_solver)


@pytest.fixture(params=["alone", "after the closed forms"])
def either_route(request, pin):
    """Solve equal totals both ways, since by default a closed form takes most."""
    if request.param == "alone":
        pin(own_solver)


def draw_masses(rng, n, tied):
    masses = rng.integers(1, 4, n) if tied else rng.random(n) ** 3
    return masses * (rng.random(n) < 1.5 * rng.random())


def assert_solves(rng, D, p, tied, support):
    a, b = draw_masses(rng, len(D), tied), draw_masses(rng, len(D), tied)
    C = rng.choice(REACHES)
    cost = kr_distance(a, b, C=C, p=p, support=support) ** p
    assert_allclose(cost, lp_cost(a, b, D, C, p), 1e-9, 1e-12)
    assert_optimal_plan(kr_plan(a, b, C=C, p=p, support=support), a, b, D, C, p)


def path_through(x):
    """Return the line through ascending `x` as a tree."""
    k = np.arange(len(x))
    return Tree(k - 1, np.diff(x, prepend=x[0]), k)


@pytest.mark.parametrize("p", POWERS)
@pytest.mark.parametrize("tied", [False, True])
def test_line_matches_the_lp(alone, p, tied):
    rng = np.random.default_rng(0)
    for n in rng.integers(1, 25, 30):
        x = rng.integers(0, 12, n) if tied else 12 * rng.random(n)
        assert_solves(rng, np.abs(x[:, None] - x), p, tied, x)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("tied", [False, True])
def test_tree_matches_the_lp(alone, shape, tied):
    rng = np.random.default_rng(1)
    for n in rng.integers(1, 30, 25):
        tree = random_tree(rng, rng.integers(1, 40), shape, n, tied)
        assert_solves(rng, bin_distances(tree), 1, tied, tree)


@pytest.mark.parametrize("p", POWERS)
@pytest.mark.parametrize("method", ["single", "average"])
def test_ultrametric_tree_matches_the_lp(alone, p, method):
    rng = np.random.default_rng(2)
    for n in rng.integers(2, 25, 20):
        tree = Tree.from_linkage(linkage(rng.integers(0, 9, (n, 2)), method))
        assert_solves(rng, bin_distances(tree), p, method == "single", tree)


@pytest.mark.parametrize("p", POWERS)
@pytest.mark.parametrize("C", [0.02, 0.3, 5])
def test_large_clouds_on_a_line_close_their_gap(alone, p, C):
    rng = np.random.default_rng(3)
    x, y, a, b = rng.random(500), rng.beta(2, 2, 450), rng.random(500), rng.random(450)
    mu, nu = Measure(x, a), Measure(y, b)
    result = kr_plan(mu, nu, C=C, p=p)
    assert_optimal_plan(result, a, b, np.abs(x[:, None] - y), C, p)
    assert_allclose(kr_distance(mu, nu, C=C, p=p), result.distance, 1e-12)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("C", [3, 30, 1000])
def test_large_trees_close_their_gap(alone, shape, C):
    rng = np.random.default_rng(4)
    tree, (a, b) = random_tree(rng, 400, shape, 250), rng.random((2, 250))
    result = kr_plan(a, b, C=C, p=1, support=tree)
    assert_optimal_plan(result, a, b, bin_distances(tree), C, 1)


def supports(rng, n):
    tree = Tree.from_linkage(linkage(8 * rng.random((n, 2)), "average"))
    line = rng.permutation(n)
    return [(line, 1), (line, 2), (random_tree(rng, 2 * n, n_bins=n), 1), (tree, 2)]


@pytest.mark.parametrize("kind", range(4))
def test_batches_and_pauses_change_nothing(alone, pin, kind):
    def pausing(space, cost):
        solver = own_solver(space, cost)
        solver.steps_per_call = 50 if space.is_tree else 500
        return solver

    rng = np.random.default_rng(5)
    support, p = supports(rng, 150)[kind]
    X = np.array([draw_masses(rng, 150, False) for _ in range(14)])
    X[3] = 0
    problem = {"C": 4, "p": p, "support": support}
    singly = [[kr_distance(a, b, **problem) for b in X[:5]] for a in X]
    pin(pausing)
    together = pairwise_kr_distances(sparse.csr_array(X), X[:5], **problem)
    assert_allclose(together, singly, 1e-15)
    measures, space = check_measures(X, support, "euclidean")
    found = engine.Transport(space, 4.0, p).plan(measures, measures, range(14), 1)
    plans = [kr_plan(a, X[1], **problem) for a in X]
    kept = [(a > 0, X[1] > 0) for a in X]
    blocks = [
        own.plan.toarray()[i][:, j] for own, (i, j) in zip(plans, kept, strict=True)
    ]
    moves = sparse.coo_array(
        (found.masses, (found.sources, found.targets)), (len(found.f), len(found.g))
    )
    assert_array_equal(moves.toarray(), block_diag(*blocks))
    assert_array_equal(
        found.created, np.ravel([own.created[X[1] > 0] for own in plans])
    )
    assert_array_equal(found.f, np.array([own.potentials[0] for own in plans])[X > 0])


@pytest.mark.parametrize("kind", range(4))
def test_scaling_and_equal_measures_are_exact(either_route, kind):
    rng = np.random.default_rng(6)
    support, p = supports(rng, 40)[kind]
    a, b = rng.random((2, 40))
    plain = kr_distance(a, b, C=3, p=p, support=support)
    for mass, length in [(1e-12, 1e9), (1e12, 1e-9), (1e-200, 1e60)]:
        if isinstance(support, Tree):
            scaled = Tree(support.parent, support.branch_length * length, support.nodes)
        else:
            scaled = support * length
        found = kr_distance(a * mass, b * mass, C=3 * length, p=p, support=scaled)
        assert_allclose(found, plain * mass ** (1 / p) * length, 1e-12)
    wide = 10 ** rng.uniform(-100, 0, 40)
    for C in (3, 1e12, np.inf):
        assert kr_distance(wide, wide, C=C, p=p, support=support) == 0


@pytest.mark.parametrize("kind", range(4))
def test_small_masses_count_beside_large_ones(either_route, kind):
    rng = np.random.default_rng(7)
    support, p = supports(rng, 20)[kind]
    if isinstance(support, Tree):
        heavy = Tree(support.parent, support.branch_length, [*support.nodes] * 2)
    else:
        heavy = np.tile(support, 2)
    a, b = rng.random((2, 20))
    # Mass that both measures share changes nothing if the cost is a metric.
    if kind == 1:
        heavy[20:] += 100
    shared = 1e14 * rng.random(20)
    found = kr_distance([*a, *shared], [*b, *shared], C=3, p=p, support=heavy)
    assert_allclose(found, kr_distance(a, b, C=3, p=p, support=support), 1e-9)


def quantile_cost(x, a, b, p):
    """Return the Wasserstein cost between whole masses of equal total on a line."""
    return (np.abs(np.repeat(x, a) - np.repeat(x, b)) ** p).sum()


@pytest.mark.parametrize(
    ("as_tree", "p"), [(True, 1), (False, 1), (False, 2), (False, 20)]
)
@pytest.mark.parametrize("C", [1e12, np.inf])
def test_huge_c_gives_wasserstein(either_route, as_tree, p, C):
    rng = np.random.default_rng(8)
    x, a = np.sort(rng.random(300)) + 1e9, rng.integers(0, 9, 300)
    b, support = rng.permutation(a), path_through(x) if as_tree else x
    expected = quantile_cost(x, a, b, p) ** (1 / p)
    assert_allclose(kr_distance(a, b, C=C, p=p, support=support), expected, 1e-12)


@pytest.mark.parametrize(("as_tree", "p"), [(True, 1), (False, 1), (False, 2)])
@pytest.mark.parametrize("C", [3, 1e12, 1e20])
def test_a_shared_far_point_changes_nothing(either_route, as_tree, p, C):
    x, a, b = np.array([0, 0.1, 0.7, 1e16]), [1, 2, 0, 5], [0, 1, 2, 5]
    support = path_through(x) if as_tree else x
    expected = (0.1**p + 2 * 0.6**p) ** (1 / p)
    assert_allclose(kr_distance(a, b, C=C, p=p, support=support), expected, 1e-12)


@pytest.mark.parametrize("support", [np.zeros(3), Tree([-1], [0], [0, 0, 0])])
@pytest.mark.parametrize("p", [1, 2])
def test_bins_at_one_place(alone, support, p):
    found = kr_distance([1, 1, 1], [2, 0, 0], C=3, p=p, support=support)
    assert_allclose(found**p, 3**p / 2, 1e-14)


def test_a_short_move_beside_a_long_reach(either_route):
    mu, nu = Measure([0, 9000], [0.5, 0.5]), Measure([10**0.5, 9000], [0.5, 0.5])
    assert_allclose(kr_distance(mu, nu, C=10_000, p=1), 10**0.5 / 2, 1e-14)


@pytest.mark.parametrize("kind", range(4))
def test_float32_normalisation_works_with_infinite_c(alone, kind):
    rng = np.random.default_rng(9)
    support, p = supports(rng, 60)[kind]
    X = rng.random((2, 60))
    exact, rounded = (Z / Z.sum(axis=1)[:, None] for Z in (X, X.astype(np.float32)))
    found = kr_distance(*rounded, C=np.inf, p=p, support=support)
    assert_allclose(found, kr_distance(*exact, C=np.inf, p=p, support=support), 1e-5)


@pytest.mark.parametrize("p", [1, 2])
@pytest.mark.parametrize("support", [None, Tree([3, 3, 3, -1], [0.5, 0.5, 0.5, 0])])
def test_masses_beyond_two_floats_are_handed_on(p, support):
    rows = [[1, 1e-60, 0], [1, 0, 1e-60], [0, 1, 0]]
    X, space = check_measures(rows, support, "euclidean")
    solver = engine.Transport(space, 9.0, p, (own_solver,)).solver(X, X)
    pairs = Pairs(X, X, np.array([0, 0]), np.array([1, 2]))
    for with_plans in (False, True):
        found = solver.solve(pairs, with_plans)
        assert found.status.tolist() == [INACCURATE, SOLVED]
        assert_allclose(found.sums[1], [1, 0, 1])
    assert (found.plan.sources >= 2).all()  # only the second pair has moves


def test_a_nearly_ultrametric_tree_keeps_its_accuracy():
    tree = Tree([3, 3, 4, 4, -1], [1e-6, 1e-6 + 1e-13, 1 + 1e-6, 1, 0])
    found = kr_distance([1, 0, 0], [0, 1, 0], C=1, support=tree)
    assert_allclose(found, 2e-6 + 1e-13, 1e-14)


def test_atoms_off_the_ultrametric_bins_are_handed_on():
    parent, lengths = [3, 3, 4, 4, -1], [1, 1, 3, 2, 0]
    space, _ = Tree(parent, lengths)._resolve("euclidean")
    X, _ = check_measures(np.eye(2), Tree(parent, lengths, [0, 3]), "euclidean")
    assert engine.Transport(space, 9.0, 2.0).distances(X, X, 0, 1) == 1


@pytest.mark.parametrize(
    ("support", "C", "p", "name"),
    [
        (None, 2, 1, "LineSolver"),
        (Grid(30), 20, 2, "LineSolver"),
        (None, 2, 2, "BatchSimplex"),
        (Grid(30, periodic=True), 20, 1, "BatchSimplex"),
        (supports(np.random.default_rng(0), 30)[3][0], 5, 3, "Ultrametric"),
        (path_through(np.arange(30)), 20, 1, "TreeFlow"),
        (path_through(np.arange(30)), 20, 2, "BatchSimplex"),
    ],
)
def test_each_support_gets_its_solver(support, C, p, name):
    X, space = check_measures(np.ones((1, 30)), support, "euclidean")
    solver = dispatch.choose_solver(space, C, p, X, X, is_general=True)
    assert type(solver).__name__ == name


def test_real_tree_matches_the_lift(load_data):
    data = load_data("throat")
    tree = Tree(data["parent"], data["branch_length"], data["leaf_index"])
    for a, b, C in zip(data["X"], data["X"][30:], [0.05, 0.5, 5], strict=False):
        found = kr_distance(a, b, C=C, p=1, support=tree)
        assert_allclose(found, kr_distance(a, b, "lift", C=C, p=1, support=tree), 1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("C", [30, 1e7])
def test_a_path_of_a_million_nodes_agrees_with_the_line(alone, C):
    rng = np.random.default_rng(10)
    x, (a, b) = np.cumsum(rng.integers(1, 4, 10**6)), rng.random((2, 10**6))
    on_path = kr_distance(a, b, C=C, p=1, support=path_through(x))
    assert_allclose(on_path, kr_distance(a, b, C=C, p=1, support=x), 1e-11)
