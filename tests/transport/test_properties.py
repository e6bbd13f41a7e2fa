"""The mathematics of the KR distance, on inputs that hypothesis draws."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.sparse.csgraph import shortest_path
from scipy.spatial.distance import cdist

from sklearn_kr import DistanceMatrix, Measure, kr_distance, kr_plan
from tests.checks import assert_optimal_plan, lp_cost

seeded = settings(max_examples=60, derandomize=True, deadline=None, database=None)

exponents = st.sampled_from([1, 1.5, 2, 3])
reaches = st.sampled_from([0.125, 0.5, 1, 1.3, 2, 4, 20])
# Eighths make ties and repeated points common, and sums exact.
eighths = st.integers(0, 32).map(lambda k: k / 8)


@st.composite
def measures(draw, count):
    d = draw(st.integers(1, 3))
    atoms = st.lists(st.lists(eighths, min_size=d + 1, max_size=d + 1), max_size=9)
    tables = [np.reshape(draw(atoms), (-1, d + 1)) for _ in range(count)]
    return [Measure(table[:, :-1], table[:, -1]) for table in tables]


def on_common_bins(mu, nu):
    points = np.vstack([mu.points, nu.points, np.zeros((1, mu.points.shape[1]))])
    bins, index = np.unique(points, axis=0, return_inverse=True)
    a = np.bincount(index[: len(mu.points)], mu.masses, len(bins))
    b = np.bincount(index[len(mu.points) : -1], nu.masses, len(bins))
    return a, b, bins


@seeded
@given(measures(3), reaches, exponents)
def test_metric_axioms(three, C, p):
    mu, nu, xi = three

    def d(first, second):
        return kr_distance(first, second, C=C, p=p)

    assert d(mu, mu) == 0
    assert (d(mu, nu) == 0) == np.array_equal(*on_common_bins(mu, nu)[:2])
    assert_allclose(d(mu, nu), d(nu, mu), 1e-12)
    assert d(mu, xi) <= (d(mu, nu) + d(nu, xi)) * (1 + 1e-12)


@seeded
@given(measures(2), reaches, exponents)
def test_all_solvers_agree(two, C, p):
    a, b, bins = on_common_bins(*two)
    D = cdist(bins, bins)
    expected = lp_cost(a, b, D, C, p)
    for found in (
        kr_distance(*two, C=C, p=p),
        kr_distance(*two, "lift", C=C, p=p),
        kr_distance(two[0], b, C=C, p=p, support=bins),
        kr_distance(a, b, C=C, p=p, support=bins),
        kr_distance(a, b, C=C, p=p, support=DistanceMatrix(D)),
    ):
        assert_allclose(found**p, expected, 1e-9)
    assert_optimal_plan(kr_plan(a, b, C=C, p=p, support=bins), a, b, D, C, p)


@seeded
@given(measures(2), reaches, reaches, exponents)
def test_it_grows_with_C_and_stays_above_the_mass_floor(two, C, more, p):
    mu, nu = two
    found = kr_distance(mu, nu, C=C, p=p)
    assert found <= kr_distance(mu, nu, C=C + more, p=p) * (1 + 1e-12)
    assert found**p >= C**p / 2 * abs(mu.mass - nu.mass) * (1 - 1e-12)


@seeded
@given(measures(2), reaches, exponents)
def test_no_path_of_the_plan_costs_more_than_the_penalty(two, C, p):
    a, b, bins = on_common_bins(*two)
    moves = kr_plan(a, b, C=C, p=p, support=bins).plan.toarray() > 0
    lengths = -(cdist(bins, bins) ** p) * moves
    longest = -shortest_path(lengths, method="BF").min()
    assert longest <= C**p * (1 + 1e-12)


@seeded
@given(measures(2), reaches, exponents)
def test_total_variation_limits(two, C, p):
    a, b, bins = on_common_bins(*two)
    tiny = kr_distance(a, b, C=1 / 8, p=p, support=bins)
    assert_allclose(tiny**p, 8**-p / 2 * np.abs(a - b).sum(), 1e-12)
    above = kr_distance(a + b, b, C=C, p=p, support=bins)
    assert_allclose(above**p, C**p / 2 * a.sum(), 1e-12)


@seeded
@given(measures(2), exponents)
def test_equal_masses_and_C_at_the_diameter_give_wasserstein(two, p):
    a, b, bins = on_common_bins(*two)
    a, b, D = a * b.sum(), b * a.sum(), cdist(bins, bins)
    expected = lp_cost(a, b, D, 10 * D.max() + 1, p)
    for C in (D.max() or 1, np.inf):
        assert_allclose(kr_distance(a, b, C=C, p=p, support=bins) ** p, expected, 1e-9)


@seeded
@given(measures(3), reaches)
def test_for_p_1_only_the_difference_matters(three, C):
    mu, nu, xi = three
    both = [
        Measure(np.vstack([m.points, xi.points]), np.append(m.masses, xi.masses))
        for m in (mu, nu)
    ]
    assert_allclose(kr_distance(*both, C=C, p=1), kr_distance(mu, nu, C=C, p=1), 1e-12)


@seeded
@given(measures(2), reaches, exponents, st.randoms(use_true_random=False), eighths)
def test_order_translation_and_splitting_change_nothing(two, C, p, random, shift):
    mu, nu = two
    expected = kr_distance(mu, nu, C=C, p=p)
    order = random.sample(range(len(mu.points)), len(mu.points))
    split = np.append(mu.masses / 4, 3 * mu.masses / 4)
    for pair in (
        (Measure(mu.points[order], mu.masses[order]), nu),
        [Measure(m.points - 1000 * shift, m.masses) for m in two],
        (Measure(np.tile(mu.points, (2, 1)), split), nu),
    ):
        assert_allclose(kr_distance(*pair, C=C, p=p), expected, 1e-12)
