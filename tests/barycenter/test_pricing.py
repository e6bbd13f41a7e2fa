"""On lines, circles, grids and trees, c-transforms take the place of a scan of arcs."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

from sklearn_kr import Grid, kr_barycenter
from sklearn_kr._barycenter.fixed.pricing.plane import Axes, Plane
from sklearn_kr._barycenter.fixed.pricing.screening import screen
from sklearn_kr._barycenter.fixed.pricing.transforms import Transforms
from sklearn_kr._barycenter.fixed.program import Program, pricing_by_transforms
from sklearn_kr._barycenter.fixed.reductions.some_candidates import (
    from_chosen,
    heaviest_bins,
)
from tests.barycenter.fixed_checks import (
    ITERATIVE,
    assert_brackets,
    lp_optimum,
    problem_of,
)
from tests.trees import bin_distances, random_tree

N_BINS = 24


def on_torus(grid, metric):
    gaps = np.abs(grid.points[:, None] - grid.points)
    periods = np.where(grid.periodic, np.multiply(grid.shape, grid.spacing), np.inf)
    gaps = np.minimum(gaps, periods - gaps)
    return np.linalg.norm(gaps, 1 if metric == "cityblock" else 2, axis=-1)


def grounds():
    """Yield a support, its metric, p, and the distances between its bins."""
    rng = np.random.default_rng(0)
    for p in (1, 2, 3.5):
        line = rng.choice(rng.random(18) ** 3, N_BINS)[:, None]
        yield pytest.param(line, "euclidean", p, cdist(line, line), id=f"line-{p}")
        circle = Grid(N_BINS, periodic=True)
        D = on_torus(circle, "euclidean")
        yield pytest.param(circle, "euclidean", p, D, id=f"circle-{p}")
    for k, shape in enumerate(["random", "path", "star", "caterpillar", "binary"]):
        for p in (1, 2):
            tree = random_tree(rng, 50, shape, n_bins=N_BINS, tied=(k + p) % 2 == 0)
            D = bin_distances(tree)
            yield pytest.param(tree, "euclidean", p, D, id=f"{shape}-{p}")
    for grid in (Grid((4, 6), (1, 0.3)), Grid((2, 3, 4), periodic=[False, True, True])):
        for metric, p in (("euclidean", 2), ("cityblock", 1)):
            D = on_torus(grid, metric)
            yield pytest.param(grid, metric, p, D, id=f"{grid.shape}-{p}")


@pytest.fixture
def histograms():
    rng = np.random.default_rng(1)
    X = rng.random((5, N_BINS)) * (rng.random((5, N_BINS)) < 0.6)
    X[3] = 0
    return X, np.array([1, 0.7, 1.2, 0.4, 0.9])


@pytest.mark.parametrize("share", [0.21, 0.63, 5])
@pytest.mark.parametrize(("support", "metric", "p", "D"), list(grounds()))
def test_transforms_agree_with_a_scan(histograms, support, metric, p, D, share):
    X, weights = histograms
    problem = problem_of(X, share * D.max(), support, weights, p, metric)
    program = Program(problem, problem.measures.locations[2:], pricing_by_transforms)
    assert isinstance(program.pricing, Transforms)
    g = program.cap * np.random.default_rng(0).uniform(-1, 1, len(program.masses))
    both = program.pricing.tighten(g), program.scan.tighten(g)
    for found, scanned in zip(*both, strict=True):
        assert_allclose(found, scanned, atol=1e-12 * program.cap)


@pytest.mark.parametrize(("support", "metric", "p", "D"), list(grounds()))
def test_transforms_lead_to_the_optimum(use, histograms, support, metric, p, D):
    use(methods=ITERATIVE, pricing=pricing_by_transforms)
    (X, weights), C = histograms, 0.63 * D.max()
    result = kr_barycenter(X, weights, C=C, p=p, support=support, ground_metric=metric)
    assert_brackets(result, lp_optimum(X, weights, D, C, p), 1e-3)


def in_plane(program):
    return Plane(program, Axes.of(program, program.candidates))


PLANES = pytest.mark.parametrize(
    ("grid", "metric", "p"),
    [
        (Grid((9, 11), (1, 0.3)), "euclidean", 2),
        (Grid((11, 9), periodic=[False, True]), "euclidean", 2),
        (Grid((3, 33)), "cityblock", 1),
    ],
)


def sparse_images():
    rng = np.random.default_rng(2)
    X = rng.random((5, 99)) * (rng.random((5, 99)) < 0.2)
    X[3] = 0
    return X, np.array([1, 0.7, 1.2, 0.4, 0.9])


@pytest.mark.parametrize("C", [1.1, 3.3, 99])
@PLANES
def test_the_plane_agrees_with_a_scan(grid, metric, p, C):
    rng = np.random.default_rng(0)
    X, weights = sparse_images()
    problem = problem_of(X, C, grid, weights, p, metric)
    program = Program(problem, rng.permutation(problem.measures.locations)[:70])
    plane, scan = in_plane(program), program.scan
    g = program.cap * rng.uniform(-1, 1, len(program.masses))
    for found, scanned in zip(plane.tighten(g), scan.tighten(g), strict=True):
        assert_allclose(found, scanned, atol=1e-12 * program.cap)

    chosen = np.arange(0, 70, 2)
    f = program.cap * rng.uniform(-1, 1, (5, len(chosen)))
    given = slice(0, 5), chosen, f, g, program.cap / 2, 3
    for found, scanned in zip(
        plane.nominate(*given), scan.nominate(*given), strict=True
    ):
        assert_allclose(np.sort(found.costs), np.sort(scanned.costs), atol=1e-12)


@pytest.mark.parametrize("C", [3.3, 99])
@PLANES
def test_the_plane_leads_to_the_optimum(use, grid, metric, p, C):
    use(methods=ITERATIVE, pricing=in_plane)
    X, weights = sparse_images()
    result = kr_barycenter(X, weights, C=C, p=p, support=grid, ground_metric=metric)
    assert_brackets(result, lp_optimum(X, weights, on_torus(grid, metric), C, p), 1e-3)


@pytest.mark.parametrize(("C", "p"), [(1.2, 2), (3, 2), (3, 1), (np.inf, 3)])
@pytest.mark.parametrize("dimension", [3, 14])
def test_words_that_no_document_has_may_get_mass(use, dimension, C, p):
    use(
        reductions=[lambda task: from_chosen(task, heaviest_bins(task, 10))],
        methods=ITERATIVE,
    )
    rng = np.random.default_rng(dimension)
    words = rng.normal(size=(120, dimension)) / np.sqrt(dimension)
    words[100:] = words[:80].reshape(4, 20, -1).mean(axis=0)
    X = np.zeros((4, 120))
    for i in range(4):
        X[i, 20 * i : 20 * i + 5] = rng.dirichlet(np.ones(5))
    result = kr_barycenter(X, C=C, p=p, support=words + 1000, tol=1e-4)
    used = X.any(axis=0)
    optimum = lp_optimum(X[:, used], None, cdist(words, words[used]), min(C, 9), p)
    assert_brackets(result, optimum, 1e-4)
    assert C < 3 or result.histogram[~used].any()


@pytest.mark.parametrize("p", [1, 2, 3])
@pytest.mark.parametrize("spread", [1, 1e-4])
def test_screening_keeps_every_candidate_that_would_pay(spread, p):
    rng = np.random.default_rng(p)
    words = spread * rng.normal(size=(400, 30)) + rng.integers(2, size=(400, 1))
    X = rng.random((5, 400)) * (rng.random((5, 400)) < 0.05)
    X[2] = 0
    problem = problem_of(X, 9 * spread, words, p=p)
    program = Program(problem, words)
    g = program.cap * rng.uniform(0, 1, len(program.masses))
    for _ in range(8):
        # Bring some slacks ever nearer to zero.
        g = np.minimum(g + np.median(program.scan.tighten(g)[1]), program.cap)
    paying, kept = program.scan.tighten(g)[1] <= 0, screen(program, words, g)
    assert paying.any()
    assert set(np.flatnonzero(paying)) <= set(kept)
    assert spread < 1 or len(kept) < 0.6 * len(words)
