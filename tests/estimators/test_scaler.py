import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from sklearn_kr import KRNearestCentroid, MassScaler, Measure
from tests.samples import clouds

X = np.array([[9.0, 0, 1, -0.5], [0, 0, 0, 0], [0, 4, 0, 4], [-1, 0, 0, 0]])
ROOTS = [[0.75, 0, 0.25, 0], [0, 0, 0, 0], [0, 0.5, 0, 0.5], [0, 0, 0, 0]]


@pytest.mark.parametrize(
    "form",
    [
        np.array,
        np.asfortranarray,
        sparse.csr_array,
        sparse.csc_matrix,
        sparse.coo_array,
        lambda X: X.reshape(4, 2, 2).copy(),
        lambda X: pd.DataFrame(X, index=list("wxyz"), columns=list("abcd")),
        lambda X: pd.DataFrame(X, columns=[4, 3, 2, 1]),
        lambda X: pl.DataFrame(X, schema=list("abcd"), orient="row"),
    ],
)
def test_histograms_come_out_as_they_went_in(form):
    def dense(table):
        return np.reshape(table.toarray() if sparse.issparse(table) else table, (4, 4))

    given = form(X)
    found = MassScaler(power=0.5, clip=True).fit_transform(given)
    assert (type(found), found.shape) == (type(given), given.shape)
    for labels in ("index", "columns"):
        assert list(getattr(found, labels, [])) == list(getattr(given, labels, []))
    assert_allclose(dense(found), ROOTS)
    assert_array_equal(dense(given), X)


@pytest.mark.parametrize("form", [list, pd.Series, np.array])
def test_clouds_keep_their_points(form):
    given = form([Measure([]), Measure([[0, 1], [2, 3], [4, 5]], [9, 0, 1])])
    found = MassScaler(power=0.5).fit_transform(given)
    assert type(found) is type(given)
    assert found[0] == Measure([])
    assert_array_equal(found[1].points, given[1].points)
    assert_allclose(found[1].masses, [0.75, 0, 0.25])


@pytest.mark.parametrize(
    ("options", "given", "expected"),
    [
        ({"power": 0}, [5, 0, 1e-300], [0.5, 0, 0.5]),
        ({"power": 0, "normalize": False}, [5, 0, 2], [1, 0, 1]),
        ({"power": 2, "normalize": False}, [3, 0], [9, 0]),
        ({"power": 3}, [1e150, 1e150], [0.5, 0.5]),
        ({"power": 3}, [1e-200, 2e-200], [1 / 9, 8 / 9]),
        ({}, np.array([200, 200], np.uint8), [0.5, 0.5]),
    ],
)
def test_values(options, given, expected):
    assert_allclose(MassScaler(**options).fit_transform([given]), [expected], 1e-14)


def test_the_result_is_never_the_callers_array():
    given = np.ones((2, 2))
    assert not np.shares_memory(MassScaler(normalize=False).fit_transform(given), given)


def test_repeated_sparse_entries_are_summed_before_they_are_clipped():
    given = sparse.coo_array(([3.0, -2, 1], ([0, 0, 0], [0, 0, 1])))
    assert_allclose(MassScaler(clip=True).fit_transform(given).toarray(), [[0.5, 0.5]])


@pytest.mark.parametrize(
    ("options", "given", "message"),
    [
        ({}, X, r"Negative values .* MassScaler\(clip=True\)"),
        ({"clip": True}, [[1, -np.inf]], "infinity"),
        ({"clip": True}, [[1, np.nan]], "NaN"),
        ({"power": -1}, [[1]], "power must be at least 0"),
        ({"normalize": "l1"}, [[1]], "normalize must be True or False"),
        ({"clip": 0.1}, [[1]], "clip must be True or False"),
        ({"power": 9, "normalize": False}, [[1e99]], "too large .* normalize=True"),
    ],
)
def test_errors_name_the_cause(options, given, message):
    with pytest.raises(ValueError, match=message):
        MassScaler(**options).fit_transform(given)


def test_a_failed_fit_changes_nothing_and_another_form_is_refused():
    scaler = MassScaler().fit([[1, 3]])
    with pytest.raises(ValueError, match="Negative"):
        scaler.fit(X)
    scaler = pickle.loads(pickle.dumps(scaler))
    assert_array_equal(scaler.transform([[1, 1]]), [[0.5, 0.5]])
    with pytest.raises(ValueError, match="fitted on histograms"):
        scaler.transform([Measure([1])])


@pytest.mark.parametrize("output", ["default", "pandas"])
def test_a_pipeline_on_clouds_is_searched(output):
    steps = make_pipeline(MassScaler(), KRNearestCentroid(C=3, random_state=0))
    steps.set_output(transform=output)
    grid = {"massscaler__power": [0.5, 1]}
    search = GridSearchCV(steps, grid, cv=2, error_score="raise").fit(*clouds(18))
    assert search.best_score_ == 1
