"""What every estimator promises about its input and its fitted state."""

import io
import pickle
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from sklearn.base import clone

from sklearn_kr import (
    Grid,
    KRBarycenter,
    KRDistance,
    KREmbedding,
    KRKernel,
    KRKMeans,
    KRMiniBatchKMeans,
    KRNearestCentroid,
    Measure,
)
from sklearn_kr._estimators import base
from sklearn_kr._transport.engine import Transport
from tests.samples import bumps, clouds

ESTIMATORS = [
    KRDistance(C=8),
    KRKernel(C=8),
    KREmbedding(C=8),
    KRBarycenter(C=8, tol=0.05, random_state=0),
    KRKMeans(2, C=8, tol=0.05, random_state=0),
    KRMiniBatchKMeans(2, C=8, tol=0.05, batch_size=6, random_state=0),
    KRNearestCentroid(C=8, tol=0.05, random_state=0),
]
forms = pytest.mark.parametrize("make", [bumps, clouds])


@pytest.fixture(params=ESTIMATORS, ids=lambda model: type(model).__name__)
def model(request):
    return clone(request.param)


def output(model, X):
    return model.transform(X) if hasattr(model, "transform") else model.predict(X)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"C": 0}, "C must be greater than 0"),
        ({"C": np.nan}, "C must be greater than 0"),
        ({"C": "best"}, "'auto', 'scale' or a number"),
        ({"p": 0.5}, "p must be at least 1"),
        ({"support": np.arange(19)}, "bin edges"),
        ({"ground_metric": "nearest"}, "ground_metric must be"),
        ({"n_jobs": 0}, "n_jobs must be"),
        ({"verbose": -1}, "verbose must be"),
    ],
)
def test_bad_parameters_are_named(model, options, message):
    with pytest.raises(ValueError, match=message):
        model.set_params(**options).fit(*bumps(9))


@pytest.mark.filterwarnings("ignore:The centres of clusters")
def test_C_scale_comes_from_the_training_data(model):
    X, y = bumps(9)
    assert model.set_params(C="scale", support=np.arange(18) * 5).fit(X, y).C_ == 10


def test_a_stack_has_one_feature_for_each_bin(model):
    X, y = bumps(9)
    model.set_params(support=Grid((6, 3)))
    flat = output(model.fit(X, y), X)
    assert model.fit(X.reshape(9, 6, 3), y).n_features_in_ == 18
    assert_array_equal(output(model, X), flat)
    assert_array_equal(output(model, X.reshape(9, 6, 3)), flat)


def test_the_other_input_form_is_refused(model):
    (X, y), (measures, _) = bumps(9), clouds(9)
    with pytest.raises(ValueError, match="fitted on histograms"):
        output(model.fit(X, y), measures)
    with pytest.raises(ValueError, match="fitted on point clouds"):
        output(model.fit(measures, y), X)
    assert not hasattr(model, "n_features_in_")
    with pytest.raises(ValueError, match="mixed dimensions"):
        output(model, [Measure([[1, 2, 3]])])
    assert len(output(model, [Measure([])])) == 1


@pytest.mark.parametrize("columns", [range(18), [f"bin{j}" for j in range(18)]])
def test_reordered_columns_are_refused(model, columns):
    X, y = bumps(9)
    frame = pd.DataFrame(X, columns=columns)
    with pytest.raises(ValueError, match="same order"):
        output(model.fit(frame, y), frame.iloc[:, ::-1])


def test_changes_after_fit_change_no_result(model):
    (X, y), support, new = bumps(9), np.arange(18.0), bumps(6, seed=1)[0]
    expected = output(model.set_params(support=support).fit(X, y), new)
    X[:], support[:] = 1, 0
    model.set_params(C=1, p=1, ground_metric="haversine")
    assert_array_equal(output(model, new), expected)


@pytest.mark.parametrize("interrupted", [False, True])
def test_a_failed_refit_leaves_the_estimator_as_it_was(model, interrupted, monkeypatch):
    X, y = bumps(9)
    model.fit(pd.DataFrame(X).add_prefix("old"), y)
    before = pickle.dumps(model)

    def interrupt(*arguments):
        raise KeyboardInterrupt

    other = pd.DataFrame(X[:, :12]).add_prefix("new")
    if interrupted:
        monkeypatch.setattr(Transport, "solver", interrupt)
    with pytest.raises(KeyboardInterrupt if interrupted else ValueError):
        getattr(model, "fit_transform", model.fit)(other if interrupted else -other, y)
    assert pickle.dumps(model) == before


@forms
def test_threads_share_an_estimator_that_they_never_change(model, make):
    X, y = make(9)
    before = pickle.dumps(model.fit(X, y))
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(output, [model] * 8, [X] * 8))
    assert_array_equal(results, [output(model, X)] * 8)
    assert pickle.dumps(model) == before


@forms
def test_pickles_name_only_public_classes(model, make):
    class Strict(pickle.Unpickler):
        def find_class(self, module, name):
            assert module == "sklearn_kr" or module.startswith("numpy"), (module, name)
            return super().find_class(module, name)

    X, y = make(9)
    loaded = Strict(io.BytesIO(pickle.dumps(model.fit(X, y)))).load()
    assert_array_equal(output(loaded, X), output(model, X))


@forms
def test_a_memory_mapped_dump_gives_the_same_results(model, make, tmp_path):
    X, y = make(9)
    joblib.dump(model.fit(X, y), tmp_path / "model")
    loaded = joblib.load(tmp_path / "model", mmap_mode="r")
    assert_array_equal(output(loaded, X), output(model, X))


def test_a_pickle_from_a_later_format_is_refused(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(base, "FORMAT_VERSION", base.FORMAT_VERSION + 1)
        stored = pickle.dumps(KRDistance())
    with pytest.raises(ValueError, match="Upgrade sklearn-kr"):
        pickle.loads(stored)


@pytest.mark.parametrize("verbose", [0, 1])
def test_only_verbose_shows_a_bar(model, verbose, capsys):
    model.set_params(verbose=verbose)
    getattr(model, "fit_transform", model.fit)(*bumps(9))
    assert bool(capsys.readouterr().err) == bool(verbose)
