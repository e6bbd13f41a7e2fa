"""Data as people hold it gives the result of clean float64, and is left unchanged."""

import copy

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from sklearn_kr import (
    Grid,
    KRDistance,
    Measure,
    kr_barycenter,
    kr_distance,
    pairwise_kr_distances,
)

GRID = Grid((2, 3))
CLEAN = np.array([[120.0, 0, 7, 127, 0, 3], [0, 90, 0, 0, 126, 1], [0, 0, 0, 0, 0, 0]])
NAMES = list("abcdef")


def read_only(X):
    X = X.copy()
    X.flags.writeable = False
    return X


def messy_csr(X, index_type):
    """Each entry twice, in descending order, with explicit zeros."""
    n, m = X.shape
    indices = np.tile(np.arange(m)[::-1].repeat(2), n).astype(index_type)
    indptr = (2 * m * np.arange(n + 1)).astype(index_type)
    return sparse.csr_array((X[:, ::-1].repeat(2) / 2, indices, indptr), X.shape)


FORMS = {
    **{
        name: lambda X, name=name: X.astype(name)
        for name in [*"bBhHiIqQefgO", ">f8", ">i4"]
    },
    **{
        f"{layout}_{kind}": getattr(sparse, f"{layout}_{kind}")
        for layout in ("csr", "csc", "coo", "lil", "dok", "dia", "bsr")
        for kind in ("array", "matrix")
    },
    "lists": np.ndarray.tolist,
    "list of rows": list,
    "fortran": np.asfortranarray,
    "strided": lambda X: X.repeat(2, axis=1)[:, ::2],
    "reversed": lambda X: X[::-1, ::-1].copy()[::-1, ::-1],
    "read-only": read_only,
    "unmasked": np.ma.array,
    "stack": lambda X: X.reshape(-1, 2, 3),
    "fortran stack": lambda X: np.asfortranarray(X.reshape(-1, 2, 3)),
    "messy csr": lambda X: messy_csr(X, np.int32),
    "messy csr, 64-bit": lambda X: messy_csr(X, np.int64),
    "pandas": lambda X: pd.DataFrame(X, columns=NAMES),
    "pandas Int64": lambda X: pd.DataFrame(X).astype("Int64"),
    "pandas Float32": lambda X: pd.DataFrame(X).astype("Float32"),
    "pandas objects": lambda X: pd.DataFrame(X).astype(object),
    "pandas sparse": lambda X: pd.DataFrame(X).astype(pd.SparseDtype(float, 0)),
    "series of rows": lambda X: pd.Series(list(X)),
    "polars": lambda X: pl.DataFrame(X.astype(np.uint8), NAMES, orient="row"),
}


def contents(X):
    if sparse.issparse(X):
        return [X.data, X.indices] if X.format == "csr" else [X.toarray()]
    return [np.array(X.tolist() if isinstance(X, pd.Series) else X)]


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_result(form):
    X, options = FORMS[form](CLEAN), {"C": 1.7, "support": GRID}
    before = copy.deepcopy(contents(X))
    expected = pairwise_kr_distances(CLEAN, **options)
    assert_array_equal(pairwise_kr_distances(X, **options), expected)
    assert_allclose(KRDistance(**options).fit(X).transform(X), expected, 1e-14)
    center = kr_barycenter(CLEAN, **options).histogram
    assert_array_equal(kr_barycenter(X, **options).histogram, center)
    for old, new in zip(before, contents(X), strict=True):
        assert_array_equal(new, old)


def test_memory_mapped_arrays(tmp_path):
    np.save(tmp_path / "X.npy", CLEAN)
    X = np.load(tmp_path / "X.npy", mmap_mode="r")
    assert_array_equal(pairwise_kr_distances(X, C=2), pairwise_kr_distances(CLEAN, C=2))


def test_booleans_are_unit_masses():
    assert kr_distance(np.array([True, False]), [False, True], C=3) == 1


def test_small_integers_do_not_wrap():
    full = np.full(300, 255, np.uint8)
    assert kr_distance(full, 0 * full, C=2, p=1) == 300 * 255
    twice = sparse.coo_array((np.array([200, 200], np.uint8), ([0, 0], [1, 1])), (1, 2))
    assert kr_distance(twice, [0, 0], C=2, p=1) == 400
    assert twice.data.tolist() == [200, 200]
    points = np.array([[0], [250]], np.uint8)
    assert kr_distance(Measure(points[:1]), Measure(points[1:]), C=300) == 250


@pytest.mark.parametrize(
    "form",
    [
        list,
        pd.Series,
        pl.Series,
        sparse.csr_array,
        sparse.csr_matrix,
        lambda row: row.reshape(2, 3),
        lambda row: sparse.coo_array(row.reshape(2, 3)),
        lambda row: pd.DataFrame([row]),
        lambda row: Measure(GRID.points, row),
    ],
)
def test_forms_of_one_histogram(form):
    expected = kr_distance(CLEAN[0], CLEAN[1], C=2, support=GRID)
    assert_allclose(
        kr_distance(form(CLEAN[0]), CLEAN[1], C=2, support=GRID), expected, 1e-14
    )


@pytest.mark.parametrize("p", [1, 2])
@pytest.mark.parametrize("order", [[5, 4, 3, 2, 1, 0], [2, 5, 0, 1, 4, 3]])
def test_bins_may_come_in_any_order(order, p):
    places = np.array([0, 0.5, 2, 2.1, 4, 7])
    expected = pairwise_kr_distances(CLEAN, C=2.5, p=p, support=places)
    for support in (places[order], list(places[order]), pd.Index(places[order])):
        found = pairwise_kr_distances(CLEAN[:, order], C=2.5, p=p, support=support)
        assert_allclose(found, expected, 1e-14)


@pytest.mark.parametrize("container", [tuple, np.array, pd.Series])
def test_containers_of_clouds(container):
    clouds = [Measure([[0, 0], [1, 1]]), Measure([]), Measure([[0, 1]], [3])]
    found = pairwise_kr_distances(container(clouds), C=2)
    assert_allclose(found**2, [[0, 4, 4], [4, 0, 6], [4, 6, 0]])


def test_an_empty_cloud_has_any_dimension():
    empty, other = Measure([]), Measure([[1, 2, 3]], [2])
    assert kr_distance(empty, other, C=3) == kr_distance(other, empty, C=3) == 3
    assert kr_distance(empty, empty, C=3) == 0
