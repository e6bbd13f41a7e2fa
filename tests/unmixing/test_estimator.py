"""`KRUnmixing` as a user meets it."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import sklearn_kr as kr

PPM = pd.Index(np.arange(12) / 10, name="ppm")
PURE = pd.DataFrame(np.eye(12)[[1, 6]], ["water", "ethanol"], PPM)
MIXED = pd.DataFrame([[0, 0, 3, 0, 0, 5, 0, 0, 0, 0, 0, 2]], ["wine"], PPM)
MODEL = {"C": 0.25, "support": "columns"}


def test_names_come_from_the_rows_and_an_impurity_is_shown():
    model = kr.KRUnmixing(**MODEL).set_output(transform="pandas").fit(PURE)
    weights = model.transform(MIXED)
    expected = {"water": 3, "ethanol": 5}
    assert weights.loc["wine"].to_dict() == pytest.approx(expected, 1e-3)
    assert_allclose(model.inverse_transform(weights.iloc[:, ::-1]), weights @ PURE)
    table = pd.DataFrame(model.explain(MIXED)[0].table("nu")).set_index("ppm")
    assert table["unmatched"].round(2).loc[lambda x: x > 0].to_dict() == {1.1: 2}
    assert_allclose(table["shift"][[0.2, 0.5]], [0.1, -0.1])
    assert_allclose(model.score_samples(MIXED), -(8 * 0.1 + 2 * 0.125), 1e-4)


def test_samples_of_one_label_are_averaged():
    model = kr.KRUnmixing(C=1).fit([[2, 0], [0, 1], [4, 0]], ["b", "a", "b"])
    assert_array_equal(model.components_, [[0, 1], [3, 0]])
    assert model.get_feature_names_out().tolist() == ["a", "b"]
    cells = [kr.Measure([[0, 0]]), kr.Measure([[5, 5]]), kr.Measure([[0, 1]])]
    model = kr.KRUnmixing(C=1).fit(cells, [0, 1, 0])
    assert_array_equal(model.components_[0].masses, [0.5, 0.5])


def test_results_do_not_depend_on_the_workers_and_a_bar_counts_mixtures(capsys):
    X = np.random.default_rng(0).random((9, 20))
    alone = kr.KRUnmixing(C=3).fit(X[:3]).transform(X[3:])
    shared = kr.KRUnmixing(C=3, n_jobs=2, verbose=1).fit(X[:3]).transform(X[3:])
    assert_array_equal(shared, alone)
    assert "6/6" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda model: model.fit(PURE - 0.001), r"MassScaler\(clip=True\)"),
        (lambda model: model.transform(MIXED - 1), "Negative"),
        (lambda model: model.fit(0 * PURE), "Every component in X is empty"),
        (lambda model: model.fit(PURE, [1]), "one label for each"),
        (lambda model: model.transform(MIXED.set_axis(PPM + 0.05, axis=1)), "differ"),
        (lambda model: model.transform([[1, 2]]), "expecting 12"),
        (lambda model: model.transform([kr.Measure([1])]), "fitted on histograms"),
        (lambda model: model.inverse_transform([[1, 2, 3]]), "row of 2 weights"),
        (lambda model: model.inverse_transform([[1, -2]]), "Negative"),
        (lambda model: model.set_params(tol=-1).fit(PURE), "tol must be"),
    ],
)
def test_bad_input_is_named_and_changes_nothing(call, message):
    model = kr.KRUnmixing(**MODEL).fit(PURE)
    with pytest.raises(ValueError, match=message):
        call(model)
    assert_array_equal(model.components_, PURE)


def test_the_default_books_no_impurity_and_forgives_small_shifts():
    e = np.eye(100)
    found = kr.KRUnmixing().fit(e[[10, 90]]).transform([6 * e[10] + 4 * e[60]])
    assert_allclose(found, [[6, 0]], atol=1e-3)
    found = (
        kr.KRUnmixing().fit([e[50], 0.8 * e[50] + 0.2 * e[52]]).transform([5 * e[48]])
    )
    assert_allclose(found, [[5, 0]], atol=1e-3)


def test_the_default_does_not_change_when_a_component_leaves():
    library = np.eye(241)[[3, 100, 104, 230]]
    for k in range(4):
        assert kr.KRUnmixing().fit(np.delete(library, k, axis=0)).C_ == 10


def test_the_default_reaches_the_next_cell_but_not_the_next_peak():
    rng = np.random.default_rng(0)
    types = [rng.normal(mean, 1, (3, 150, 6)) for mean in (0, 4)]
    model = kr.KRUnmixing().fit([kr.Measure(own[0]) for own in types])
    mixture = kr.Measure(np.vstack([types[0][1], types[0][2], types[1][1]]))
    assert_allclose(model.transform([mixture]), [[2, 1]], rtol=0.1)
    model = kr.KRUnmixing().fit([kr.Measure([1.0, 4.0]), kr.Measure([7.0])])
    assert_allclose(
        model.transform([kr.Measure([1.02, 4.05, 5.5])]), [[1, 0]], atol=1e-3
    )


@pytest.mark.parametrize("shape", [(400_000, 10), (20_000, 2_000_000)])
def test_a_library_beyond_the_memory_is_refused_at_once(shape):
    rows = np.arange(shape[0])
    library = sparse.csr_array((np.ones(shape[0]), (rows, rows % shape[1])), shape)
    with pytest.raises(MemoryError, match="Leave out components"):
        kr.KRUnmixing(C=2).fit(library)
