"""Inputs that have broken other transport libraries, on every solver they reach.

Each case is a pair of measures on a line, which every kind of support can express.
"""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

from sklearn_kr import DistanceMatrix, Grid, Measure, Tree, kr_distance, kr_plan
from sklearn_kr._transport.dispatch import FALLBACKS, LIFT
from sklearn_kr._transport.images.solver import ImageSimplex
from sklearn_kr._transport.lattice.solver import LatticeFlow
from sklearn_kr._transport.line.solver import LineSolver
from sklearn_kr._transport.tree.flow import TreeFlow
from tests.checks import lp_cost

WAYS = [
    "line",
    "line-clouds",
    "plane",
    "plane-clouds",
    "plane-large",
    "plane-grid",
    "matrix",
    "tree",
    "callable",
    "lift",
    "plan",
    "line-plan",
]


def grid_solver(space, cost, successor):
    """On one row of pixels, the Euclidean distance is the city-block one too."""
    if cost.p == 1:
        return LatticeFlow(space, cost, successor)
    is_quadratic = cost.p == 2 and cost.unit == 1
    return ImageSimplex(space, cost, successor) if is_quadratic else successor


# Where the dispatch would choose another solver for inputs as small as these.
ROUTES = {
    "line": (LineSolver, *FALLBACKS),
    "line-clouds": (LineSolver, *FALLBACKS),
    "line-plan": (LineSolver, *FALLBACKS),
    "plane-large": FALLBACKS[1:],
    "plane-grid": (grid_solver, *FALLBACKS),
}


@pytest.fixture(params=WAYS)
def distance(request, pin):
    way = request.param
    pin(*ROUTES.get(way, LIFT if way == "lift" else ()))

    def solve(x, a, y, b, **options):
        x, y = np.asarray(x, float), np.asarray(y, float)
        if way == "line-clouds":
            return kr_distance(Measure(x, a), Measure(y, b), **options)
        if way == "plane-clouds":
            mu, nu = Measure(np.c_[x, 0 * x], a), Measure(np.c_[y, 0 * y], b)
            return kr_distance(mu, nu, **options)
        places, bins = np.unique(np.append(x, y), return_inverse=True)
        mu = np.bincount(bins[: len(x)], a, len(places))
        nu = np.bincount(bins[len(x) :], b, len(places))
        support = places if way.startswith("line") else np.c_[0 * places, places]
        if way == "matrix":
            support = DistanceMatrix(np.abs(places[:, None] - places))
        elif way == "tree":
            nodes = np.arange(len(places))
            support = Tree(nodes - 1, np.diff(places, prepend=places[0]), nodes)
            pin(*(TreeFlow, *FALLBACKS) if options.get("p") == 1 else ())
        elif way == "callable":
            options["ground_metric"] = cdist
        elif way == "lift":
            options["solver"] = "lift"
        elif way.endswith("plan"):
            return kr_plan(mu, nu, support=support, **options).distance
        return kr_distance(mu, nu, support=support, **options)

    return solve


def draw(seed, n=9, m=7):
    rng = np.random.default_rng(seed)
    # Positions are multiples of 2^-20, so that an offset of 1e9 is exact.
    x, y = rng.integers(2**20, size=n) / 2**20, rng.integers(2**20, size=m) / 2**20
    return x, rng.random(n), y, rng.random(m)


def wasserstein(x, a, y, b, p):
    """Integrate the difference of the quantile functions."""
    i, j = np.argsort(x), np.argsort(y)
    F, G = np.cumsum(a[i] / a.sum())[:-1], np.cumsum(b[j] / b.sum())[:-1]
    levels = np.sort(np.concatenate([[0], F, G, [1]]))
    middles = (levels[1:] + levels[:-1]) / 2
    gaps = x[i][np.searchsorted(F, middles)] - y[j][np.searchsorted(G, middles)]
    return (np.diff(levels) @ np.abs(gaps) ** p) ** (1 / p)


@pytest.mark.parametrize("p", [1, 2, 20])
@pytest.mark.parametrize(
    "distance", ["line", "line-clouds", "line-plan"], indirect=True
)
def test_the_ways_on_a_line_do_without_the_simplex(distance, pin, p):
    pin(LineSolver)
    assert distance(*draw(0), C=0.1, p=p) > 0


def test_a_short_move_beside_a_long_span(distance):
    found = distance([0, 9000], [0.5, 0.5], [10**0.5, 9000], [0.5, 0.5], p=1, C=10000)
    assert_allclose(found, 10**0.5 / 2, 1e-13)


@pytest.mark.parametrize("p", [1, 2, 3])
@pytest.mark.parametrize("solver", ["auto", "lift"])
@pytest.mark.parametrize(
    "support",
    [
        [5, 5, 5],
        np.ones((3, 2)),
        DistanceMatrix(np.zeros((3, 3))),
        Tree([3, 3, 3, -1], [0, 0, 0, 0]),
        Tree([-1, 0], [0, 1], [1, 1, 1]),
    ],
)
def test_three_bins_at_one_place(support, solver, p):
    found = kr_distance([1, 1, 1], [2, 0, 0], solver, C=3, p=p, support=support)
    assert_allclose(found**p, 3**p / 2, 1e-13)


@pytest.mark.parametrize("p", [1, 2, 20])
@pytest.mark.parametrize("C", [0.3, 1e12, np.inf])
@pytest.mark.parametrize("far", [1e16, -1e16])
def test_a_shared_far_point_changes_nothing(distance, far, C, p):
    x, a, y, b = draw(0)
    a, b = a / a.sum(), b / b.sum()
    before = distance(x, a, y, b, C=C, p=p)
    after = distance([*x, far], [*a, 1], [*y, far], [*b, 1], C=C, p=p)
    assert_allclose(after, before, 1e-9)


@pytest.mark.parametrize("p", [1, 1.5, 2, 20])
@pytest.mark.parametrize("C", [1e12, np.inf])
def test_a_huge_C_gives_the_wasserstein_distance(distance, C, p):
    for seed in range(5):
        x, a, y, b = draw(seed, 30, 25)
        found = distance(x, a / a.sum(), y, b / b.sum(), C=C, p=p)
        assert_allclose(found, wasserstein(x, a, y, b, p), 1e-9)


@pytest.mark.parametrize("p", [1, 2])
def test_a_huge_C_charges_a_real_surplus(distance, p):
    found = distance([0], [1 + 2**-30], [1], [1], C=1e12, p=p)
    assert_allclose(found**p, 1 + 1e12**p / 2 * 2**-30, 1e-12)


@pytest.mark.parametrize("p", [1, 2])
def test_float32_normalisation_is_equal_mass(distance, p):
    x, a, y, b = draw(1, 40, 50)
    a, b = (m.astype(np.float32) / m.astype(np.float32).sum() for m in (a, b))
    assert a.sum(dtype=float) != b.sum(dtype=float)
    expected = wasserstein(x, a.astype(float), y, b.astype(float), p)
    assert_allclose(distance(x, a, y, b, C=np.inf, p=p), expected, 1e-5)


def test_infinite_C_refuses_unequal_masses(distance):
    with pytest.raises(ValueError, match=r"equal total masses.*finite C"):
        distance([0], [1], [1], [1.0001], C=np.inf)


@pytest.mark.parametrize("p", [1, 2, 20])
def test_scaling_and_offsets_follow_the_formula(distance, p):
    x, a, y, b = draw(2)
    base = 0.3 * lp_cost(a, b, np.abs(x[:, None] - y).clip(max=0.3) / 0.3, 1, p) ** (
        1 / p
    )
    for k in (1e-12, 1, 1e12):
        assert_allclose(
            distance(x, k * a, y, k * b, C=0.3, p=p), base * k ** (1 / p), 1e-9
        )
    for k in (1e-30, 1e-9, 1e9, 1e12):
        if p * abs(np.log10(k)) < 300:
            assert_allclose(
                distance(k * x, a, k * y, b, C=0.3 * k, p=p), base * k, 1e-9
            )
    assert_allclose(distance(x + 1e9, a, y + 1e9, b, C=0.3, p=p), base, 1e-9)


def test_a_grid_far_from_zero_keeps_its_spacing():
    a, b = np.random.default_rng(3).random((2, 5, 6))
    near, far = (Grid((5, 6), 0.1, origin) for origin in (0, 1e9))
    assert kr_distance(a, b, C=0.3, support=near) == kr_distance(
        a, b, C=0.3, support=far
    )


@pytest.mark.parametrize("p", [1, 2])
@pytest.mark.parametrize("C", [0.3, 50])
@pytest.mark.parametrize(
    ("heavy", "light"), [(1e15, 1), (1, 1e-15), (3e7, 1e-8), (1, 1e-60)]
)
def test_light_atoms_count_beside_a_heavy_one(distance, heavy, light, C, p):
    x, a, y, b = draw(4)
    expected = light * lp_cost(a, b, np.abs(x[:, None] - y), C, p)
    # The heavy atom is too far to be a useful stop, but within reach of the larger C.
    mu, nu = ([-5, *x], [heavy, *(light * a)]), ([-5, *y], [heavy, *(light * b)])
    assert_allclose(distance(*mu, *nu, C=C, p=p) ** p, expected, 1e-9)


@pytest.mark.parametrize("p", [1, 2])
@pytest.mark.parametrize("heavy", [1e15, 1e60])
def test_a_heavy_atom_passes_light_mass_on(distance, heavy, p):
    found = distance([0, 1], [0.3, heavy], [1, 2], [heavy, 0.3], C=10, p=p)
    assert_allclose(found**p, 0.6, 1e-9)


@pytest.mark.parametrize("light", [0, 1e-60])
def test_a_plan_keeps_the_heavy_mass_that_was_set_aside(light):
    a, b = np.array([light, 7, 1e-70, 0]), np.array([0, 7, 1e-70, light])
    result = kr_plan(a.reshape(2, 2), b.reshape(2, 2), C=9, support=Grid((2, 2)))
    assert_allclose(result.cost, 2 * light, 1e-9)
    assert_allclose(result.plan.sum(axis=1), a, 1e-9)
    assert_allclose(result.plan.sum(axis=0), b, 1e-9)


@pytest.mark.parametrize("p", [1, 2, 20])
@pytest.mark.parametrize("C", [1e-3, 0.5, 1e12, np.inf])
def test_distance_to_itself_is_exactly_zero(distance, C, p):
    x, a, _, _ = draw(5, 40)
    a = a**30
    assert distance(x, a, x[::-1], a[::-1], C=C, p=p) == 0


@pytest.mark.parametrize("p", [1, 2])
def test_five_points_against_a_thousand(distance, p):
    x, a, y, b = draw(6, 5, 1000)
    found = distance(x, a / a.sum(), y, b / b.sum(), C=3, p=p)
    assert_allclose(found, wasserstein(x, a, y, b, p), 1e-9)


@pytest.mark.parametrize("p", [1, 2])
def test_all_zeros_is_the_empty_measure(distance, p):
    assert distance([0, 1], [0, 0], [2], [0], C=3, p=p) == 0
    assert distance([0, 1], [0, 0], [2], [0], C=np.inf, p=p) == 0
    assert_allclose(distance([0, 1], [0, 0], [2], [5], C=3, p=p) ** p, 5 * 3**p / 2)


@pytest.mark.parametrize("p", [1, 2])
def test_ties_on_a_lattice(distance, p):
    x, ones = np.arange(0, 400, 2), np.ones(200)
    assert_allclose(distance(x, ones, x + 1, ones, C=7, p=p) ** p, 200, 1e-13)


@pytest.mark.parametrize(("mass", "C"), [(1e100, 1e300), (1e-200, 1e-130)])
def test_a_result_beyond_float64_is_an_error(distance, mass, C):
    with pytest.raises(ValueError, match="float64"):
        distance([0], [mass], [1], [0], C=C, p=1)


def test_a_distance_may_have_a_power_beyond_float64():
    mu, nu = Measure([[0, 0]]), Measure([[3e20, 4e20]])
    assert_allclose(kr_distance(mu, nu, C=1e21, p=20), 5e20, 1e-12)
    with pytest.raises(ValueError, match="float64"):
        kr_plan(mu, nu, C=1e21, p=20)


def test_powers_that_underflow_are_an_error(distance):
    with pytest.raises(ValueError, match=r"float64.*smaller p"):
        distance([0, 1e6], [1, 1], [1e-3, 1e6], [1, 1], C=np.inf, p=100)


@pytest.mark.parametrize("C", [1e3, 1e12])
def test_a_huge_C_does_not_magnify_the_rounding_of_a_tiny_surplus(distance, C):
    surplus = 1.234567e-24
    found = distance([-50, 0, 7], [1, 1e-16, surplus], [-50, 1], [1, 1e-16], C=C, p=2)
    assert_allclose(found**2, 1e-16 + surplus * C**2 / 2, 1e-9)


def test_a_difference_that_no_solver_resolves_is_an_error():
    D = DistanceMatrix([[0, 0, 5, 5], [0, 0, 5, 5], [5, 5, 0, 1], [5, 5, 1, 0]])
    with pytest.raises(ValueError, match="Merge the bins"):
        kr_distance([1, 0, 1e-60, 0], [0, 1, 0, 1e-60], C=2, support=D)
