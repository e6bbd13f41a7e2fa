"""No kernel sees arrays of another type on Windows, or from a memory-mapped file."""

from itertools import product

import joblib
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse
from scipy.cluster.hierarchy import linkage
from sklearn.base import BaseEstimator, clone

import sklearn_kr as kr
from sklearn_kr._common.kernel import KERNELS
from tests.windows import as_on_windows

METHODS = "predict", "predict_proba", "transform", "score_samples"
Y = np.arange(48) % 3
RATES = 9 * np.exp(-((np.arange(12) - 2 - 3.5 * Y[:, None]) ** 2) / 2)
COUNTS = np.random.default_rng(0).poisson(RATES) + 0.0
POINTS = np.column_stack(np.divmod(np.arange(12.0), 4))
FORMS = {
    "line": (COUNTS, None),
    "many axes": (COUNTS, np.random.default_rng(0).random((12, 20))),
    "tree": (COUNTS, kr.Tree.from_linkage(linkage(POINTS, "average"))),
    "clouds": ([kr.Measure(POINTS, row) for row in COUNTS], None),
}
MODELS = [
    *(
        kind()
        for kind in map(kr.__getattr__, kr.__all__)
        if isinstance(kind, type)
        and issubclass(kind, BaseEstimator)
        and "support" in kind().get_params()
    ),
    kr.KRKMeans("auto"),
    kr.KRKMeans(3, init="random"),
    kr.KRNeighborsTransformer(n_candidates=9),
]


def fitted(model, X, support):
    quick = {"random_state": 0, "tol": 0.05, "support": support}
    known = {key: value for key, value in quick.items() if key in model.get_params()}
    return clone(model).set_params(**known).fit(X, Y)


def outputs(model, X):
    found = [getattr(model, name)(X[:3]) for name in METHODS if hasattr(model, name)]
    if hasattr(model, "explain"):
        found.append([plan.cost for plan in model.explain(X[:3])])
    if hasattr(model, "partial_fit"):
        found.append(model.partial_fit(X).labels_)
    return [own.toarray() if sparse.issparse(own) else own for own in found]


def compiled():
    return {name: list(getattr(own, "signatures", ())) for name, own in KERNELS.items()}


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("model", "form"),
    [
        (model, form)
        for model, form in product(MODELS, FORMS)
        if not (form == "tree" and isinstance(model, kr.KREmbedding))
    ],
    ids=str,
)
def test_results_and_kernels_are_the_same(model, form, monkeypatch, tmp_path):
    X, support = FORMS[form]
    usual = fitted(model, X, support)
    joblib.dump(usual, tmp_path / "model")
    expected = outputs(usual, X)
    before = compiled()
    mapped = joblib.load(tmp_path / "model", mmap_mode="r")
    as_on_windows(monkeypatch)
    for other in (mapped, fitted(model, X, support)):
        for found, right in zip(outputs(other, X), expected, strict=True):
            assert_array_equal(found, right)
        assert compiled() == before
