from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import load_digits

from sklearn_kr import Grid, Measure
from sklearn_kr._common.execution import executing
from sklearn_kr._neighbors.bounds import LowerBounds
from sklearn_kr._neighbors.cover import make_cover
from sklearn_kr._neighbors.search import (
    by_matrix,
    by_pruning,
    by_size,
    by_trial,
    find_neighbors,
)
from sklearn_kr._neighbors.tables import nearest_in, nearest_in_matrix, row_blocks
from sklearn_kr._neighbors.triangle import make_pivots
from sklearn_kr._transport import blocks
from sklearn_kr._transport.engine import Transport
from sklearn_kr._validation.measures import check_measures
from tests.neighbors.problems import (
    COVERS,
    PROBLEMS,
    all_bounds,
    no_cells,
    packed_problem,
)


def assert_matches_matrix(found, D, k, radius=np.inf):
    for i, row in enumerate(D):
        nearest = np.argsort(row, kind="stable")[: min(k, (row <= radius).sum())]
        own = slice(*found.indptr[i : i + 2])
        assert_array_equal(found.indices[own], nearest)
        assert_allclose(found.distances[own], row[nearest], rtol=1e-12)


def pruning(search, cover=make_cover, with_pivots=False, height=8):
    """Prune by every bound, although on inputs this small the matrix is quicker."""
    bounds = all_bounds(*search[:3], cover)
    if with_pivots and search.transport.space.is_metric:
        bounds.pivots = make_pivots(*search[:3])
    return by_pruning(search, bounds, row_blocks(0, len(search.X), height))


def trial_without_cells(search):
    return by_trial(search, LowerBounds(*search[:3], find_cells=no_cells))


@pytest.mark.parametrize("cover", COVERS)
@pytest.mark.parametrize("with_pivots", [False, True])
@pytest.mark.parametrize("name", PROBLEMS)
def test_search_agrees_with_the_full_matrix(cover, name, with_pivots):
    method = partial(pruning, cover=cover, with_pivots=with_pivots)
    X, space = packed_problem(name)
    Y, transport = X.take(range(2, 14)), Transport(space, 2.0, 2.0)
    D = transport.distance_matrix(X, Y)
    # The radius is itself a distance, and must count as within.
    radius = np.sort(D, axis=None)[D.size // 3]
    for limits in [(1, np.inf), (4, np.inf), (12, np.inf), (12, radius), (12, 0.0)]:
        assert_matches_matrix(
            find_neighbors(transport, X, Y, *limits, method), D, *limits
        )


@pytest.mark.parametrize("n_jobs", [1, 2])
@pytest.mark.parametrize("height", [1, 64])
def test_ties_go_to_the_lower_index(height, n_jobs):
    method = partial(pruning, with_pivots=True, height=height)
    bits = np.random.default_rng(0).integers(2, size=(70, 6))
    X, space = check_measures(bits, Grid((2, 3)), "cityblock")
    transport = Transport(space, 2.0, 1.0)
    with executing(n_jobs):
        found = find_neighbors(transport, X, X, 5, method=method)
    assert_matches_matrix(found, transport.distance_matrix(X), 5)


def record_solves(monkeypatch):
    counts, solve = [], blocks.solve_pairs

    def counting(solver, pairs, with_plans):
        counts.append(len(pairs.rows))
        return solve(solver, pairs, with_plans)

    monkeypatch.setattr(blocks, "solve_pairs", counting)
    return counts


def count_solves(
    monkeypatch, X, support, C, n_queries=30, metric="euclidean", method=by_size
):
    X, space = check_measures(X, support, metric)
    counts = record_solves(monkeypatch)
    find_neighbors(
        Transport(space, C, 2.0), X.take(range(n_queries)), X, 6, method=method
    )
    return sum(counts) / n_queries


def test_few_digits_are_solved(monkeypatch):
    assert 6 <= count_solves(monkeypatch, load_digits().data, Grid((8, 8)), 2.0) < 40


def test_few_mnist_images_are_solved(monkeypatch, load_data):
    images = load_data("mnist5k")["images"][::3]
    assert 6 <= count_solves(monkeypatch, images, Grid((28, 28)), 4.0) < 40


def test_pivots_save_solves_on_spread_clouds_in_many_dimensions(monkeypatch):
    rng = np.random.default_rng(0)
    X = [Measure(rng.normal(size=(6, 10)) + np.eye(10)[0] * i / 4) for i in range(400)]
    options = {"metric": "chebyshev", "method": trial_without_cells}
    assert count_solves(monkeypatch, X, None, 200.0, len(X), **options) < 120


def test_infinite_C_refuses_unequal_masses_even_in_a_far_sample():
    X, space = check_measures(np.diag([1, 1, 1, 2]), None, "euclidean")
    with pytest.raises(ValueError, match="equal total masses"):
        find_neighbors(Transport(space, np.inf, 2.0), X.take([0]), X, 1)


@pytest.mark.parametrize("method", [by_matrix, trial_without_cells])
@pytest.mark.parametrize("limits", [(3, np.inf), (150, 0.0)])
def test_symmetry_is_used_where_bounds_prune_nothing(monkeypatch, limits, method):
    rng = np.random.default_rng(0)
    clouds = [Measure(rng.normal(size=(6, 8))) for _ in range(140)]
    X, space = check_measures(clouds + clouds[:10], None, "chebyshev")
    transport = Transport(space, 50.0, 2.0)
    D, counts = transport.distance_matrix(X, X), record_solves(monkeypatch)
    assert_matches_matrix(find_neighbors(transport, X, X, *limits, method), D, *limits)
    assert sum(counts) < 0.52 * D.size


@pytest.mark.parametrize("n_done", [0, 8])
@pytest.mark.parametrize("is_within", [False, True])
@pytest.mark.parametrize("name", PROBLEMS)
def test_the_matrix_is_searched_in_blocks(name, is_within, n_done):
    def method(search):
        """Go on from some rows, in which the farthest pairs are not solved."""
        done = D[:n_done].copy()
        if n_done:
            yield nearest_in(done, search.k, search.radius)
        done[done > np.median(D)] = np.inf
        yield from nearest_in_matrix(*search, done, n_entries=50)

    X, space = packed_problem(name)
    Y, transport = X if is_within else X.take(range(2, 14)), Transport(space, 2.0, 2.0)
    D = transport.distance_matrix(X, Y)
    radius = np.sort(D, axis=None)[D.size // 3]
    for limits in [(1, np.inf), (4, np.inf), (12, np.inf), (12, radius), (12, 0.0)]:
        assert_matches_matrix(
            find_neighbors(transport, X, Y, *limits, method), D, *limits
        )


def test_a_mirrored_distance_decides_no_tie(monkeypatch):
    """Each distance within X is made to err in its last bits."""
    rng, matrix = np.random.default_rng(0), Transport.distance_matrix
    X, space = check_measures(rng.integers(2, size=(40, 6)), Grid((2, 3)), "cityblock")
    transport = Transport(space, 2.0, 1.0)
    D = transport.distance_matrix(X, X)
    noise = 1 + 1e-14 * np.tril(rng.normal(size=D.shape), -1)
    monkeypatch.setattr(Transport, "distance_matrix", lambda *a: matrix(*a) * noise)
    for limits in [(5, np.inf), (40, 2.0)]:
        assert_matches_matrix(find_neighbors(transport, X, X, *limits), D, *limits)


def test_few_large_clouds_are_solved(monkeypatch):
    rng = np.random.default_rng(0)
    X = [Measure(rng.normal(0.3 * k, size=(1000, 5))) for k in range(14)]
    assert 6 <= count_solves(monkeypatch, X, None, 2.0, 1) < 10


@pytest.mark.parametrize("metric", ["euclidean", "cosine"])
@pytest.mark.parametrize(("C", "p"), [(0.9, 1), (6, 2), (1e4, 1), (30, 3.5)])
@pytest.mark.parametrize("offset", [0, 1e4])
def test_relaxed_bounds_hold_in_many_dimensions(metric, C, p, offset):
    rng = np.random.default_rng(0)
    words = rng.normal(size=(40, 15)) + offset * (rng.random((40, 1)) < 0.3)
    counts = rng.geometric(0.5, (60, 40)) * (rng.random((60, 40)) < rng.random((60, 1)))
    counts[1], counts[2] = 0, counts[3]
    X, space = check_measures(counts, words, metric)
    transport = Transport(space, float(C), float(p))
    lower, D = LowerBounds(transport, X, X), transport.distance_matrix(X, X)
    assert lower.is_relaxed
    assert (lower.cheapest() <= D).all()
    assert_matches_matrix(find_neighbors(transport, X, X, 4, method=pruning), D, 4)


def test_few_documents_are_solved(monkeypatch):
    """Ten topics of 30 documents: those of other topics are ruled out."""
    rng = np.random.default_rng(0)
    topics = np.tile(rng.normal(0, 0.5, (10, 50)), (30, 1))
    X = [Measure(rng.normal(t, size=(20, 50)), rng.dirichlet([1] * 20)) for t in topics]
    assert 6 <= count_solves(monkeypatch, X, None, 99.0) < 40
