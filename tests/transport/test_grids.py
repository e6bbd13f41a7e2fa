"""The solvers for lattices and for images, against a plain LP and against POT."""

import numpy as np
import ot
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

from sklearn_kr import Axes, Grid, Measure, kr_distance, kr_plan, pairwise_kr_distances
from sklearn_kr._transport.dispatch import FALLBACKS
from sklearn_kr._transport.images.solver import ImageSimplex
from sklearn_kr._transport.lattice.solver import LatticeFlow
from sklearn_kr._transport.simplex.large_pairs import SingleSimplex
from tests.checks import assert_optimal_plan, lp_cost
from tests.transport.test_simplex import torus_distances

KINDS = ["random", "heavy", "tied", "sparse", "balanced", "identical"]


class AnyLattice(LatticeFlow):
    most_nodes_per_atom = np.inf


class AnyImages(ImageSimplex):
    most_pixels_per_atom = np.inf


def draw(rng, n_bins, kind):
    X = rng.random((2, n_bins))
    if kind == "heavy":
        X = rng.lognormal(0, 2, X.shape)
    elif kind == "tied":
        X = rng.integers(3, size=X.shape).astype(float)
    elif kind == "sparse":
        X *= rng.random(X.shape) < 0.2
    X[:, rng.integers(n_bins)] += 1
    if kind == "balanced":
        X /= X.sum(axis=1, keepdims=True)
    return X[[0, 0]] if kind == "identical" else X


def uneven_grid(rng, *shape):
    axes = [np.cumsum(rng.uniform(0.1, 2, size)) for size in shape]
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(shape))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    "grid",
    [
        Grid((7, 9)),
        Grid((1, 12), spacing=0.1),
        Grid((3, 5, 4), (1, 0.3, 2), -7),
        Grid((6, 7), periodic=True),
        Grid((2, 9), periodic=(True, False)),
        Grid(23, periodic=True),
    ],
    ids=repr,
)
def test_lattices_match_the_lp(pin, grid, kind):
    pin(AnyLattice)
    rng, D = np.random.default_rng(0), torus_distances(grid, 1)
    for C in (0.05, 1, 2, 3.7, 50):
        a, b = draw(rng, grid.n_bins, kind)
        found = kr_distance(a, b, C=C, p=1, support=grid, ground_metric="cityblock")
        assert_allclose(found, lp_cost(a, b, D, C, 1), 1e-9)


@pytest.mark.parametrize("n", [0, 25])
@pytest.mark.parametrize("C", [0.5, 3, 40])
def test_clouds_with_repeated_points_match_the_lp_on_their_lattice(pin, C, n):
    pin(AnyLattice)
    rng = np.random.default_rng(1)
    x, y = (rng.choice(uneven_grid(rng, 4, 5), size) for size in (n, 30))
    a, b = rng.random(n), rng.random(30)
    found = kr_distance(
        Measure(x, a), Measure(y, b), C=C, p=1, ground_metric="cityblock"
    )
    assert_allclose(found, lp_cost(a, b, cdist(x, y, "cityblock"), C, 1), 1e-9)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("shape", [(7, 9), (1, 30), (21, 2), (3, 3), (12, 13)])
def test_images_match_the_lp(pin, shape, kind):
    pin(AnyImages)
    rng = np.random.default_rng(2)
    for points in (Grid(shape).points, uneven_grid(rng, *shape) - 5):
        D = cdist(points, points)
        for C in (0.05, 1, 2, 3.7, 50):
            a, b = draw(rng, len(D), kind)
            result = kr_plan(a, b, C=C, support=points)
            assert_optimal_plan(result, a, b, D, C, 2)
        assert_allclose(result.cost, lp_cost(a, b, D, C, 2), 1e-9)


@pytest.mark.parametrize(
    ("solver", "metric", "p"),
    [(LatticeFlow, "cityblock", 1), (ImageSimplex, "euclidean", 2)],
)
class TestByDefault:
    @pytest.mark.parametrize("shape", [(25, 27), (47, 45)])
    def test_large_grids_match_pot(self, monkeypatch, solver, metric, p, shape):
        monkeypatch.delattr(SingleSimplex, "solve_ordered")
        grid = Grid(shape, spacing=0.1)
        a, b = draw(np.random.default_rng(3), grid.n_bins, "balanced")
        costs = cdist(grid.points, grid.points, metric) ** p
        found = kr_distance(a, b, C=np.inf, p=p, support=grid, ground_metric=metric)
        assert_allclose(found**p, ot.emd2(a, b, costs, numItermax=10**7), 1e-9)

    @pytest.mark.parametrize("spacing", [1, 0.1])
    @pytest.mark.parametrize("C", [3, 1e6, np.inf])
    def test_nearly_equal_grids_are_exact(
        self, monkeypatch, solver, metric, p, C, spacing
    ):
        monkeypatch.delattr(SingleSimplex, "solve_ordered")
        a = np.random.default_rng(4).integers(1, 2**40, (24, 24)).astype(float)
        b = a.copy()
        b[3, 4] -= 2.0**-10
        b[5, 5] += 2.0**-10
        grid = Grid(a.shape, spacing=spacing)
        found = kr_distance(
            a, b, C=C * spacing, p=p, support=grid, ground_metric=metric
        )
        # The mass is handed on from pixel to pixel, in three steps.
        assert_allclose(found**p, 3 * spacing**p * 2.0**-10, 1e-12)

    def test_what_they_decline_is_handed_on(self, pin, solver, metric, p):
        """Scattered, shuffled, empty, and too uneven for integer costs."""
        rng = np.random.default_rng(5)
        uneven = uneven_grid(rng, 5, 6)
        uneven[:6, 0] = uneven[6, 0] - 1e-15
        X = np.vstack([draw(rng, 30, "random"), np.zeros(30)])
        pin(solver, *FALLBACKS)
        for points in (
            rng.random((30, 2)),
            rng.permutation(Grid((5, 6)).points),
            uneven,
        ):
            options = {"C": 2, "p": p, "support": points, "ground_metric": metric}
            D = cdist(points, points, metric)
            expected = [[lp_cost(a, b, D, 2, p) for b in X[1:]] for a in X[:1]]
            assert_allclose(
                pairwise_kr_distances(X[:1], X[1:], **options) ** p, expected, 1e-9
            )
            assert_optimal_plan(kr_plan(X[0], X[1], **options), X[0], X[1], D, 2, p)

    def test_each_category_has_its_own_grid(self, solver, metric, p):
        grid = Grid((24, 24))
        X = np.random.default_rng(6).random((2, 2, grid.n_bins))
        options = {"C": 5, "p": p, "support": grid, "ground_metric": metric}
        expected = sum(kr_distance(*X[:, k], **options) ** p for k in range(2))
        axes = Axes(metric=metric, categorical=[True, False, False])
        options |= {"support": Grid((2, 24, 24)).points, "ground_metric": axes}
        assert_allclose(kr_distance(*X.reshape(2, -1), **options) ** p, expected, 1e-12)
