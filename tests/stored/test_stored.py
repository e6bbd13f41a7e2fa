"""What any release has stored opens whole in this one."""

import copy
import functools
import pickle
import subprocess
import sys

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

from sklearn_kr import Measure, kr_distance, pairwise_kr_distances
from sklearn_kr._estimators.base import FORMAT_VERSION
from tests.stored.objects import (
    BUILDERS,
    DATA,
    DATED,
    FOLDER,
    FRAME,
    IMAGES,
    LABELS,
    SPECTRA,
    VALUES,
    build,
    build_axes,
    build_labels,
    build_transformers,
    outputs,
    plain_transform,
    requesting,
    write,
)

KINDS = "pickle", "joblib"
FILES = [(version, kind) for version in range(1, FORMAT_VERSION + 1) for kind in KINDS]


def load(path):
    return (
        joblib.load(path)
        if path.suffix == ".joblib"
        else pickle.loads(path.read_bytes())
    )


@functools.cache
def _unreleased(suffix):
    return pickle.dumps(BUILDERS[suffix]())


def stored_in(version, kind, suffix=""):
    """Open a file. A format that is not released has none yet, and is stored now."""
    path = FOLDER / f"format_{version}{suffix}.{kind}"
    if version == FORMAT_VERSION and not path.exists():
        changes = (FOLDER.parents[1] / "CHANGELOG.md").read_text("utf-8")
        assert "## Unreleased" in changes, "run python -m tests.stored.objects"
        return pickle.loads(_unreleased(suffix))
    return load(path)


def check_requests(model):
    for kept in (model, clone(model)):
        routing = kept.get_metadata_routing()
        assert routing.fit.requests == {"sample_weight": "counts"}
        assert routing.score.requests == {"sample_weight": False}


def check(stored):
    if "requesting" in stored:
        check_requests(stored["requesting"])
    assert stored["values"] == VALUES
    for model, form, expected in stored["fitted"]:
        X = DATA[form]
        assert model.C_ == model.C == 3
        found = outputs(model, X)
        for method in expected:
            assert_allclose(found[method], expected[method], 1e-9, err_msg=repr(model))
        if hasattr(model, "partial_fit"):
            continued = copy.deepcopy(model).partial_fit(X)
            assert continued.predict(X).tolist() == expected["predict"]
        assert not hasattr(clone(model), "C_")
        assert outputs(clone(model).fit(X, LABELS), X).keys() == found.keys()
    results = stored["results"]
    assert results["plan"].cost == 5
    assert results["plan"].plan.toarray().tolist() == [[0, 1], [0, 0]]
    assert_allclose(results["barycenter"].histogram, [0, 1, 0], atol=1e-6)
    assert_allclose(results["path"].masses, [1, 1])


@pytest.mark.parametrize(("version", "kind"), FILES)
def test_every_released_format_opens(version, kind):
    check(stored_in(version, kind))


@pytest.mark.parametrize("kind", ["pickle", "joblib"])
@pytest.mark.parametrize("version", range(2, FORMAT_VERSION + 1))
def test_the_transformers_of_every_released_format_open(version, kind):
    stored, fresh = (
        stored_in(version, kind, "_transformers"),
        build_transformers(),
    )
    for (model, form, expected), new in zip(
        stored["fitted"], fresh["fitted"], strict=True
    ):
        assert_allclose(plain_transform(model, DATA[form]), expected, 1e-9, 1e-12)
        assert vars(model).keys() == vars(new[0]).keys()
    assert stored["selection"].C in stored["selection"].Cs


@pytest.mark.parametrize("kind", ["pickle", "joblib"])
@pytest.mark.parametrize("version", range(2, FORMAT_VERSION + 1))
def test_the_axes_of_every_released_format_open(version, kind):
    stored = stored_in(version, kind, "_axes")
    assert stored["axes"] == build_axes()["axes"]
    for model, expected in stored["fitted"]:
        found = outputs(model, DATA["histograms"])
        for method in expected:
            assert_allclose(found[method], expected[method], 1e-9, err_msg=repr(model))


@pytest.mark.skipif(
    pd.__version__.startswith("2."),
    reason="a stored argument is a frame of pandas 3, which pandas 2 cannot open",
)
@pytest.mark.parametrize("kind", ["pickle", "joblib"])
@pytest.mark.parametrize("version", range(2, FORMAT_VERSION + 1))
def test_the_labels_of_every_released_format_open(version, kind):
    stored = stored_in(version, kind, "_labels")
    far, a, b = {"C": 100, "p": 1}, pd.Series({"a": 1}), pd.Series({"b": 1})
    assert kr_distance(a, b, support=stored["tree"], **far) == 9
    assert kr_distance(a, b, support=stored["matrix"], **far) == 1
    assert_allclose(
        stored["on tree"].transform(FRAME),
        pairwise_kr_distances(FRAME, support=stored["tree"], **far),
    )
    assert stored["on places"].transform([a]).tolist() == [[4, 3, 0, 1]]
    assert stored["on dates"].transform(DATED)[0, 0] == 0
    with pytest.raises(ValueError, match="'2024-01-01' in the training data"):
        stored["on dates"].transform(DATED.iloc[:, ::-1])
    if version > 2:
        assert stored["on columns"].transform(np.eye(4)).tolist() == (
            build_labels()["on columns"].transform(np.eye(4)).tolist()
        )
        with pytest.raises(ValueError, match="those of mu have none"):
            kr_distance(*np.eye(5)[:2], support=stored["tree"], **far)
    if version > 3:
        assert_allclose(
            stored["on positions"].transform(SPECTRA),
            stored["on columns"].transform(SPECTRA),
        )
        assert stored["on images"].transform(IMAGES)[0].tolist() == [0, 1, 8, 65**0.5]
    swapped = Measure(pd.DataFrame({"y": [1], "x": [0]}))
    with pytest.raises(ValueError, match="coordinates differ"):
        kr_distance(stored["cloud"], swapped, **far)
    with pytest.raises(ValueError, match="coordinates differ"):
        stored["on clouds"].transform([swapped])


def test_what_format_1_knew_of_labels_is_kept():
    """It holds a tree read from text, and an estimator fitted on numeric labels."""
    stored = load(FOLDER / "format_1_labels.pickle")
    X = pd.DataFrame(np.eye(3), columns=[400, 410, 420])
    assert stored["model"].transform(X)[0].tolist() == [0, 1, 2]
    with pytest.raises(ValueError, match="label 0 is 400"):
        stored["model"].transform(X.set_axis([410, 420, 430], axis=1))
    # The tree's names were not stored, so its bins are still taken in order.
    X.columns = ["cat", "dog", "lynx"]
    assert pairwise_kr_distances(X, C=100, p=1, support=stored["tree"])[0, 1] == 2


def test_requests_for_metadata_are_stored_as_plain_data():
    model = requesting()
    stored = pickle.dumps(model)
    assert b"sklearn.utils" not in stored
    check_requests(pickle.loads(stored))
    check_requests(model)


def test_requests_that_format_1_stored_in_a_private_class_open():
    check_requests(load(FOLDER / "format_1_requesting.pickle"))


def test_fitted_state_has_not_changed_without_a_new_format():
    pairs = zip(build()["fitted"], stored_in(*FILES[-1])["fitted"], strict=True)
    for (fresh, _, _), (stored, _, _) in pairs:
        assert vars(fresh).keys() == vars(stored).keys()


@pytest.mark.slow
def test_what_is_stored_now_opens_in_a_new_process(tmp_path):
    write(tmp_path / "now", build())
    code = (
        "import pathlib, sys; from tests.stored.test_stored import check, load\n"
        "for name in sys.argv[1:]: check(load(pathlib.Path(name)))"
    )
    paths = [tmp_path / "now.pickle", tmp_path / "now.joblib"]
    subprocess.run(
        [sys.executable, "-c", code, *paths], check=True, cwd=FOLDER.parents[1]
    )


@pytest.mark.parametrize(("version", "kind"), FILES)
def test_later_methods_work_or_ask_for_a_new_fit(version, kind):
    stored, is_old = stored_in(version, kind), version < 3
    for model, form, _ in stored["fitted"]:
        X = DATA[form]
        if hasattr(model, "explain"):
            assert all(plan.table("nu")["mass"].any() for plan in model.explain(X))
        if hasattr(model, "cluster_centers_"):
            assert model.n_clusters_ == 2
            assert_allclose(model.score_samples(X), -model.transform(X).min(axis=1))
        if hasattr(model, "predict_proba") and is_old:
            with pytest.raises(ValueError, match="Fit it again"):
                model.predict_proba(X)
        elif hasattr(model, "predict_proba"):
            assert (
                model.predict_proba(X).argmax(1).tolist() == model.predict(X).tolist()
            )
    if is_old:
        with pytest.raises(ValueError, match="again with kr_plan"):
            stored["results"]["plan"].table()
    else:
        assert stored["results"]["plan"].table()["cost"].tolist() == [4.5, 0]


@pytest.mark.parametrize("kind", ["pickle", "joblib"])
@pytest.mark.parametrize("version", range(3, FORMAT_VERSION + 1))
def test_unmixing_indexes_and_choices_open(version, kind):
    for model, form, expected in stored_in(version, kind, "_later"):
        for method, found in outputs(model, DATA[form]).items():
            assert_allclose(found, expected[method], 1e-3, 1e-3, err_msg=repr(model))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("version", range(4, FORMAT_VERSION + 1))
def test_quantizers_comparisons_and_paths_open(version, kind):
    stored = stored_in(version, kind, "_cohorts")
    assert_allclose(
        stored["quantizer"].histograms(DATA["clouds"]), stored["histograms"]
    )
    table = stored["comparison"].table()
    assert {name: column.tolist() for name, column in table.items()} == stored["table"]
    assert stored["plan"].interpolate(0.5) == Measure([0, 0.5], [1, 1])


def test_a_plan_of_format_3_does_not_guess_its_paths():
    with pytest.raises(ValueError, match="again with kr_plan"):
        stored_in(3, "pickle")["results"]["plan"].interpolate(0.5)
