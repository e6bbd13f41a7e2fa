"""Dask arrays and data frames as `X`."""

import os
from functools import partial
from pathlib import Path

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import adjusted_rand_score
from sklearn.model_selection import cross_val_score

import sklearn_kr as kr

# Sorted, so that no partition alone shows all the clusters.
Y = np.repeat([0, 1, 2], 200)
RATES = 9 * np.exp(-((np.arange(12) - 2 - 3.5 * Y[:, None]) ** 2) / 2)
X = np.random.default_rng(0).poisson(RATES).astype(float)
FRAME = pd.DataFrame(X, columns=[str(k) for k in range(12)])
MODEL = kr.KRMiniBatchKMeans(3, C=3, batch_size=64, summary_size=40, random_state=0)


def with_empty_partition():
    frame = dd.from_pandas(pd.concat([FRAME[:100] - 99, FRAME], ignore_index=True), 7)
    return frame[frame["0"] >= 0]


def frame_in_parts(rows):
    return dd.from_pandas(pd.DataFrame(rows), chunksize=70)


FORMS = {
    "array": lambda: da.from_array(X, (100, 12)),
    "split columns": lambda: da.from_array(X, (250, 5)),
    "unknown lengths": lambda: dd.from_pandas(FRAME, 5).to_dask_array(),
    "sparse": lambda: da.from_array(X, (100, 12)).map_blocks(sparse.csr_matrix),
    "frame": lambda: dd.from_pandas(FRAME, 5),
    "filtered": with_empty_partition,
}


def check_fit(model, data, like):
    assert adjusted_rand_score(Y, model.labels_) == 1
    assert_array_equal(model.predict(data), model.labels_)
    assert model.inertia_ == pytest.approx((model.score_samples(like) ** 2).sum())
    assert model.inertia_ < 1.03 * clone(model).fit(like).inertia_


@pytest.mark.parametrize("form", FORMS)
def test_a_fit_is_as_good_as_in_memory_and_goes_on(form):
    data = FORMS[form]()
    like = FRAME if hasattr(data, "columns") else X
    model = clone(MODEL).fit(data)
    check_fit(model, data, like)
    assert adjusted_rand_score(Y, model.partial_fit(like[:50]).predict(like)) == 1


def test_rules_labels_and_stacks_work():
    rules = clone(MODEL).set_params(n_clusters="auto", C="auto", support="columns")
    assert rules.fit(dd.from_pandas(FRAME.iloc[:, ::-1], 4)).n_clusters_ == 3
    assert sorted(11 - rules.cluster_centers_.argmax(axis=1))[::2] == [2, 9]
    stack = da.from_array(X.reshape(-1, 2, 6), (100, 1, 6))
    model = clone(MODEL).set_params(support=kr.Grid((2, 6))).fit(stack)
    assert_array_equal(model.predict(stack), model.predict(X))


@pytest.mark.parametrize("wrap", [np.asarray, da.from_array])
def test_weights_count(wrap):
    weights = 2.0 * (Y < 2)
    model = clone(MODEL).set_params(n_clusters=2)
    model.fit(FORMS["unknown lengths"](), sample_weight=wrap(weights))
    assert adjusted_rand_score(Y[:400], model.labels_[:400]) == 1
    assert model.inertia_ == pytest.approx(weights @ model.score_samples(X) ** 2)


@pytest.mark.parametrize(
    "model",
    [
        kr.KRKMeans(3, random_state=0),
        kr.KRNearestCentroid(),
        kr.KRBarycenter(),
        kr.KRDistance(),
        kr.KRKernel(),
        kr.KREmbedding(),
        kr.KRNeighborsTransformer(3),
        kr.KRNeighborsTransformer(3, n_candidates=9),
    ],
    ids=repr,
)
def test_methods_give_what_they_give_in_memory(model):
    model = clone(model).set_params(C=3).fit(FRAME[::20], Y[::20].astype(str))
    names = [
        "predict",
        "predict_proba",
        "decision_function",
        "score_samples",
        "transform",
    ]
    for method in (getattr(model, name) for name in names if hasattr(model, name)):
        found, expected = method(with_empty_partition()), method(FRAME)
        assert type(found) is type(expected)
        if sparse.issparse(found):
            assert_array_equal(found.indices, expected.indices)
            found, expected = found.data, expected.data
        (assert_array_equal if found.dtype.kind == "U" else assert_allclose)(
            found, expected
        )


def test_a_warning_on_the_partitions_reaches_the_caller_once(monkeypatch):
    monkeypatch.setattr("sklearn_kr._unmixing.level._ROUNDS", (0, 0))
    model = kr.KRUnmixing(3, p=2).fit(X[::200])
    with pytest.warns(ConvergenceWarning, match="stopped short") as caught:
        model.transform(da.from_array(X[:6], (2, 12)))
    assert [own.filename for own in caught] == [__file__]


def test_errors_name_the_row_and_leave_the_model_alone():
    model, bad = clone(MODEL).fit(X), X.copy()
    bad[250, 3], before = -1, model.cluster_centers_
    for method in (model.fit, model.predict):
        with pytest.raises(ValueError, match=r"Negative.*\[250, 3\]"):
            method(da.from_array(bad, (100, 12)))
        with pytest.raises(ValueError, match="X has no rows"):
            method(da.zeros((0, 12)))
    with pytest.raises(ValueError, match="expecting 12 features"):
        model.predict(da.ones((9, 5)))
    assert model.cluster_centers_ is before


@pytest.mark.parametrize("split", [partial(da.from_array, chunks=70), frame_in_parts])
def test_rows_are_counted_from_the_start_of_the_data(split):
    bad, empty = X.copy(), X / X.sum(axis=1, keepdims=True)
    bad[250, 3] = -1
    with pytest.raises(ValueError, match=r"Negative.*(\[|row )250, "):
        kr.KRDistance(C=3).fit(X[:2]).transform(split(bad))
    model = kr.KRDistance(C=np.inf).fit(empty[:2])
    empty[250] = 0
    with pytest.raises(ValueError, match="row 250 of X is empty"):
        model.transform(split(empty))


@pytest.mark.parametrize("kind", [sparse.csr_matrix, sparse.csr_array])
def test_a_sparse_array_needs_room_only_for_its_entries(kind):
    rows = np.arange(2000)
    wide = kind((np.ones(2000), (rows, 400 * rows)), (2000, 10**6))
    lazy = da.from_array(wide, (500, 600_000), asarray=False)
    model = kr.KRDistance(C=1000, p=1).fit(lazy)
    assert model.transform(wide[:1])[0, :4].tolist() == [0, 400, 800, 1000]
    found = kr.KRDistance(C=1000, p=1).fit(wide[:1]).transform(lazy)
    assert found[:4, 0].tolist() == [0, 400, 800, 1000]


@pytest.mark.slow
def test_a_search_on_the_cluster_that_holds_the_data_ends(client):
    model = kr.KRNearestCentroid(C=4)
    with parallel_config(backend="dask"):
        scores = cross_val_score(model, FORMS["array"](), Y, n_jobs=-1)
    assert_array_equal(scores, cross_val_score(model, X, Y))


@pytest.mark.parametrize("model", [kr.KRKMeans(), kr.KRDistance(), kr.MassScaler()])
def test_what_cannot_be_gathered_names_the_estimator_to_use(model):
    def refuse(*arguments, **options):
        raise AssertionError("nothing may be computed")

    huge = da.ones((10**9, 10**4), chunks=(10**7, -1))
    with dask.config.set(scheduler=refuse), pytest.raises(MemoryError, match="KRMiniB"):
        model.fit(huge)


@pytest.mark.slow
def test_only_results_return_from_a_cluster_on_which_a_worker_dies(client, tmp_path):
    caller, died = os.getpid(), str(tmp_path / "died")

    def made_on_a_worker(block):
        assert os.getpid() != caller
        return block

    def fatal_once(x, y):
        """A metric that ends a worker in the second pass."""
        if os.getpid() != caller and not Path(died).exists():
            Path(died).touch()
            os._exit(1)
        return cdist(x, y)

    data = FORMS["array"]().map_blocks(made_on_a_worker, meta=X[:0]).persist()
    model = clone(MODEL).set_params(ground_metric=fatal_once).fit(data)
    assert Path(died).exists()
    check_fit(model, data, X)
    with dask.config.set(scheduler="synchronous"):
        alone = clone(model).fit(FORMS["array"]())
    assert_array_equal(alone.cluster_centers_, model.cluster_centers_)
