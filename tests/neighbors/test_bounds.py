from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.datasets import load_digits

from sklearn_kr import Grid, Measure
from sklearn_kr._neighbors.bounds import LowerBounds
from sklearn_kr._neighbors.cover import make_cover
from sklearn_kr._neighbors.triangle import make_pivots
from sklearn_kr._transport.engine import Transport
from sklearn_kr._validation.measures import check_measures
from tests.checks import lp_cost
from tests.neighbors.problems import COVERS, PROBLEMS, all_bounds, packed_problem


def cost_lower_bounds(transport, X, Y, make_bounds=all_bounds):
    """Return the tightest bound on `KR^p` between each of `X` and each of `Y`."""
    lower = make_bounds(transport, X, Y)
    pairs = np.divmod(np.arange(len(X) * len(Y)), len(Y))
    if lower.efforts:
        distances = lower.dual(*pairs, lower.efforts[-1])
    else:
        distances = lower.floor(*pairs)
    return (distances**transport.p).reshape(len(X), len(Y))


def assert_bounded(transport, X, cover=make_cover):
    rows, cols = np.divmod(np.arange(len(X) ** 2), len(X))
    exact = transport.distances(X, X, rows, cols)
    bounds = all_bounds(transport, X, X, cover)
    duals = [bounds.dual(rows, cols, effort) for effort in bounds.efforts]
    duals += [bounds.coarse_dual(rows, cols, most) for most in (4, 400)]
    if transport.space.is_metric:
        triangle = make_pivots(transport, X, X).bounds()
        assert (triangle.ravel() <= exact).all()
    for lower in [bounds.floor(rows, cols), *duals]:
        assert ((lower >= 0) & (lower <= exact)).all()
    return bounds


@pytest.mark.parametrize("cover", COVERS)
@pytest.mark.parametrize(("C", "p"), [(0.3, 2), (2, 1), (3, 1.5), (50, 3)])
@pytest.mark.parametrize("name", PROBLEMS)
def test_no_bound_exceeds_the_distance(name, C, p, cover):
    X, space = packed_problem(name)
    assert_bounded(Transport(space, C, p), X, cover)


@pytest.mark.parametrize("name", ["grid", "clouds", "no metric"])
def test_cost_bounds_are_close_below_the_linear_programme(name):
    X, space = packed_problem(name)
    Y = X.take([4, 5])
    lower = cost_lower_bounds(Transport(space, 2.0, 2.0), X, Y)
    exact = np.zeros((len(X), 2))
    for i, j in np.ndindex(exact.shape):
        (x, a), (y, b) = X.atoms(i), Y.atoms(j)
        exact[i, j] = lp_cost(a, b, space.distances(x, y), 2, 2)
    assert (lower <= exact).all()
    assert lower.sum() > 0.8 * exact.sum()


@pytest.mark.parametrize(
    ("mass", "length", "C", "p"),
    [
        (1e-12, 1, 2, 2),
        (1e12, 1e-9, 2, 2),
        (1e200, 1e9, 2, 1),
        (1e-200, 1, 2, 2),
        (1, 1e20, 2, 20),
        (1, 1, 1e12, 2),
    ],
)
def test_bounds_follow_a_change_of_scale(mass, length, C, p):
    X, space = packed_problem("clouds")
    scaled = replace(X, masses=X.masses * mass, locations=X.locations * length)
    found = assert_bounded(Transport(space, C * length, p), scaled)
    plain = all_bounds(Transport(space, C, p), X, X)
    pairs = np.zeros(9, int) + 4, np.arange(5, 14)
    expected = plain.dual(*pairs, 2) * length * mass ** (1 / p)
    assert_allclose(found.dual(*pairs, 2), expected, rtol=1e-3)


def test_bounds_hold_for_masses_of_very_different_sizes():
    X, space = packed_problem("grid")
    rng = np.random.default_rng(1)
    exponents = (
        rng.uniform(-15, 0, len(X.masses)) + rng.uniform(-60, 60, len(X))[X.owners]
    )
    assert_bounded(Transport(space, 2.0, 2.0), replace(X, masses=10**exponents))


@pytest.mark.parametrize(("C", "dtype"), [(1e12, np.float64), (np.inf, np.float32)])
def test_rounding_of_normalised_masses_is_not_charged(C, dtype):
    X = np.random.default_rng(0).random((12, 25)).astype(dtype)
    X, space = check_measures(X / X.sum(axis=1)[:, None], Grid((5, 5)), "euclidean")
    assert len(set(X.totals)) > 1
    bounds = assert_bounded(Transport(space, C, 2.0), X)
    assert (bounds.dual(np.zeros(11, int), np.arange(1, 12), 2) > 0).all()


@pytest.mark.parametrize("X", [[Measure([])] * 2, [Measure([1], [3]), Measure([1])]])
def test_measures_with_no_extent_get_the_mass_floor(X):
    floor = 2 * abs(X[0].mass - X[1].mass)
    X, space = check_measures(X, None, "euclidean")
    lower = cost_lower_bounds(Transport(space, 2.0, 2.0), X, X)
    assert_allclose(lower, [[0, floor], [floor, 0]], rtol=1e-8)


@pytest.mark.parametrize("name", PROBLEMS)
@pytest.mark.parametrize("cover", COVERS)
def test_cells_are_no_farther_apart_than_their_locations(cover, name):
    X, space = packed_problem(name)
    cells = cover(space, X.locations, 1.0, np.inf)
    if cells is None:
        assert not space.is_metric
    else:
        least = cells.distances[np.ix_(cells.labels, cells.labels)]
        assert (least <= space.distances(X.locations, X.locations)).all()
        assert least.max() > 0
        assert len(cells.distances) <= 16 or cover is make_cover


def test_bounds_on_digits_are_tight():
    X, space = check_measures(load_digits().data[:200], Grid((8, 8)), "euclidean")
    transport, Y = Transport(space, 2.0, 2.0), X.take(range(5))
    assert (
        cost_lower_bounds(transport, X, Y, LowerBounds).sum()
        > 0.8 * transport.cost_matrix(X, Y).sum()
    )
