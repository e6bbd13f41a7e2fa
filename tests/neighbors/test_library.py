"""The index over a library's points, the mask `allowed`, and one query a call."""

import pickle
import weakref
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.datasets import load_digits

from sklearn_kr import (
    Axes,
    Grid,
    KRNeighborsTransformer,
    Measure,
    pairwise_kr_distances,
)
from sklearn_kr._estimators import neighbors, to_training
from sklearn_kr._neighbors import cells
from sklearn_kr._neighbors.bounds import LowerBounds
from sklearn_kr._neighbors.points import PointIndex, to_distances
from sklearn_kr._neighbors.search import find_neighbors
from sklearn_kr._neighbors.shortlist import by_shortlist
from sklearn_kr._transport.engine import Transport
from tests.checks import lp_cost
from tests.neighbors.problems import COVERS, PROBLEMS, packed_problem
from tests.neighbors.test_search import assert_matches_matrix, record_solves


def peak_lists(n, dimension=1, seed=0):
    """Return noisy copies of `n // 4` compounds, with few peaks within 1 of another."""
    rng = np.random.default_rng(seed)
    width = 3000 ** (1 / dimension)
    compounds = rng.uniform(0, width, (n // 4, 12, dimension))
    peaks = compounds[np.arange(n) % (n // 4)] + rng.normal(0, 0.2, (n, 12, dimension))
    return [Measure(own, rng.random(12)) for own in peaks]


def nearest_in(D, k):
    indices = np.argsort(D, stable=True)[:, :k]
    distances = np.take_along_axis(D, indices, axis=1)
    return distances, np.where(np.isfinite(distances), indices, -1)


def assert_same_neighbors(found, expected):
    assert_allclose(found[0], expected[0], rtol=1e-12)
    assert_array_equal(found[1], expected[1])


@pytest.mark.parametrize(("C", "p"), [(0.3, 2), (1.1, 1), (3, 1.5)])
@pytest.mark.parametrize("name", PROBLEMS)
def test_the_index_finds_the_neighbours_of_the_matrix(name, C, p):
    X, space = packed_problem(name)
    Y = X.take(range(14 - 1, 0, -1))
    transport = Transport(space, C, p)
    index = PointIndex(space, Y)
    D = transport.distance_matrix(X, Y)
    floors = index.floors(X, index.savings(X, C, p))
    assert (to_distances(floors, transport) <= D).all()
    method = partial(by_shortlist, index=index)
    radius = np.sort(D, axis=None)[D.size // 3] * (1 + 1e-9)
    for limits in [(1, np.inf), (4, np.inf), (13, np.inf), (13, radius), (13, 0.0)]:
        found = find_neighbors(transport, X, Y, *limits, method)
        assert_matches_matrix(found, D, *limits)


@pytest.mark.parametrize("p", [1, 2, 2.5])
def test_the_bound_is_the_optimum_if_no_atom_has_two_partners(p):
    X, space = packed_problem("line")
    X = X.on_bins(X.sites, (np.arange(30) // 2 * 5 + np.arange(30) % 2)[:, None] * 1.0)
    even, odd = (X.on_bins(X.sites // 2 * 2 + k, X.locations) for k in (0, 1))
    index = PointIndex(space, odd)
    floors = index.floors(even, index.savings(even, 2.0, p))
    for i in range(3, 8):
        (x, a), (y, b) = even.atoms(i), odd.atoms(i + 1)
        expected = lp_cost(a, b, np.abs(x - y.T), 2, p)
        assert_allclose(2**p * floors[i, i + 1], expected, rtol=1e-5)


@pytest.mark.parametrize(
    ("dimension", "metric"),
    [(1, "euclidean"), (1, Axes(period=1000)), (2, "cityblock"), (3, "euclidean")],
)
def test_few_sparse_samples_are_solved(monkeypatch, dimension, metric):
    X = peak_lists(800, dimension)
    options = {"C": 1, "p": 1 + dimension % 2, "ground_metric": metric}
    expected = nearest_in(pairwise_kr_distances(X[:70], X[70:], **options), 5)
    search = KRNeighborsTransformer(**options).fit(X[70:])
    counts = record_solves(monkeypatch)
    assert_same_neighbors(search.kneighbors(X[:70]), expected)
    assert sum(counts) < 20 * 70


def test_crowded_candidates_go_through_the_pruning_loop():
    """Samples lie in groups far apart. Within a group, the index tells none apart."""
    rng = np.random.default_rng(0)
    X = [Measure(rng.random((20, 2)) * 2 + 9 * (i % 30)) for i in range(1200)]
    search = KRNeighborsTransformer(2, C=1).fit(X[30:])
    assert search._points() is not None
    expected = nearest_in(pairwise_kr_distances(X[:30], X[30:], C=1), 2)
    assert_same_neighbors(search.kneighbors(X[:30]), expected)


def test_a_query_without_a_match_gets_the_first_of_the_lightest(monkeypatch):
    X = [
        Measure(own.points, np.full(12, 2 - i % 2))
        for i, own in enumerate(peak_lists(400))
    ]
    search = KRNeighborsTransformer(3, C=1, p=1).fit(X)
    counts = record_solves(monkeypatch)
    distances, indices = search.kneighbors([Measure([-9.0]), Measure([])])
    assert_array_equal(distances, [[6.5] * 3, [6] * 3])
    assert_array_equal(indices, [[1, 3, 5]] * 2)
    assert sum(counts) < 20


@pytest.fixture(scope="module", params=["peaks", "digits"])
def library(request):
    """Samples that get an index or that do not, with their options and distances."""
    if request.param == "peaks":
        X, options = peak_lists(200), {"C": 1, "p": 1}
    else:
        jitter = np.random.default_rng(0).uniform(0.9, 1.1, (200, 64))
        X, options = (
            load_digits().data[:200] * jitter,
            {"C": 2, "support": Grid((8, 8))},
        )
    return X, options, pairwise_kr_distances(X, **options)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix, sparse.coo_array])
@pytest.mark.parametrize("share", [0, 0.01, 0.1, 0.9])
def test_only_allowed_samples_are_neighbours(library, share, form):
    X, options, D = library
    allowed = np.random.default_rng(1).random(D.shape) < share
    search = KRNeighborsTransformer(3, **options).fit(X)
    masked = np.where(allowed, D, np.inf)
    found = search.kneighbors(X[:70], allowed=form(allowed[:70]))
    assert_same_neighbors(found, nearest_in(masked[:70], 3))
    np.fill_diagonal(masked, np.inf)
    found = search.kneighbors(allowed=form(allowed))
    assert_same_neighbors(found, nearest_in(masked, 3))


def test_allowed_is_exact_with_candidates_and_ignores_stored_zeros(library):
    X, options, D = library
    search = KRNeighborsTransformer(3, n_candidates=3, **options).fit(X)
    allowed = sparse.csr_array(([1, 0, 1], [150, 0, 40], [0, 3]), (1, 200))
    indices = search.kneighbors(X[:1], return_distance=False, allowed=allowed)
    assert indices.tolist() == [[*sorted([40, 150], key=D[0].item), -1]]
    assert allowed.indices.tolist() == [150, 0, 40]


@pytest.mark.parametrize(
    ("allowed", "message"),
    [
        (np.ones((3, 2), bool), r"shape \(3, 2\), but needs \(2, 3\)"),
        (np.ones(3, bool), "a row for each query"),
        (np.full((2, 3), 0.5), "True or False"),
        (sparse.csr_array(np.full((2, 3), np.nan)), "True or False"),
        (np.full((2, 3), "yes"), "True or False"),
    ],
)
def test_a_bad_mask_is_refused(allowed, message):
    search = KRNeighborsTransformer(1, C=1).fit(np.eye(3))
    with pytest.raises(ValueError, match=message):
        search.kneighbors(np.eye(3)[:2], allowed=allowed)


def test_threads_share_a_stored_search_and_leave_it_as_it_was(library):
    X, options, D = library
    stored = pickle.dumps(KRNeighborsTransformer(3, **options).fit(X))
    search = pickle.loads(stored)
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda i: search.kneighbors(X[i : i + 1]), range(40)))
    assert_same_neighbors(np.hstack(found), nearest_in(D[:40], 3))
    assert vars(search).keys() == vars(pickle.loads(stored)).keys()
    assert b"_neighbors.points" not in pickle.dumps(search)


@pytest.mark.parametrize("cover", COVERS)
@pytest.mark.parametrize("name", PROBLEMS)
def test_kept_cells_bound_queries_from_anywhere(name, cover):
    X, space = packed_problem(name)
    transport = Transport(space, 3.0, 2.0)
    for Y in (X.take([4]), X.take(range(5, 14))):
        kept = cells.KeptCells(Y, cover)
        for queries in map(X.take, ([3], [0, 1, 2], range(14))):
            D = transport.distance_matrix(queries, Y)
            bounds = LowerBounds(transport, queries, Y, 1e9, kept)
            pairs = np.divmod(np.arange(D.size), len(Y))
            for effort in bounds.efforts:
                assert (bounds.dual(*pairs, effort) <= D.ravel()).all()
        assert bounds.efforts or not space.is_metric


def test_a_stream_of_queries_gets_cells_that_prune(monkeypatch):
    rng = np.random.default_rng(0)
    spots = 10 * rng.random((20, 4, 2))
    X = [
        Measure(spots[i % 20].repeat(10, 0) + rng.normal(0, 0.4, (40, 2)))
        for i in range(1010)
    ]
    expected = nearest_in(pairwise_kr_distances(X[:10], X[10:], C=2), 3)
    search = KRNeighborsTransformer(3, C=2).fit(X[10:])
    found = [search.kneighbors([own]) for own in X[:9]]
    counts = record_solves(monkeypatch)
    monkeypatch.delattr(cells, "_library")
    found.append(search.kneighbors(X[9:10]))
    assert_same_neighbors(np.hstack(found), expected)
    assert 0 < sum(counts) < 200


@pytest.mark.parametrize("kind", ["peaks", "digits"])
def test_later_queries_rebuild_nothing(monkeypatch, kind):
    X, options = peak_lists(200), {"C": 1}
    if kind == "digits":
        X, options = load_digits().data, {"C": 2, "support": Grid((8, 8))}
    expected = np.sort(pairwise_kr_distances(X[1:2], X, **options))[:, :5]
    search = KRNeighborsTransformer(**options).fit(X)
    search.kneighbors(X[:1])
    monkeypatch.delattr(to_training, "restore_measures")
    monkeypatch.delattr(neighbors, "are_sparse")
    monkeypatch.delattr(cells, "_library")
    assert_allclose(search.kneighbors(X[1:2])[0], expected, rtol=1e-12)


def test_what_was_derived_goes_with_its_fit():
    first, second = peak_lists(80), peak_lists(80, seed=1)
    search = KRNeighborsTransformer(1, C=1).fit(first)
    index = weakref.ref(search._points())
    assert search.fit(second).kneighbors(second[5:6])[1] == 5
    assert index() is None
    index = weakref.ref(search._points())
    del search
    assert index() is None
