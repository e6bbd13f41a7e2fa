"""One small instance of everything that users store, with what it should give.

`python -m tests.stored.objects` writes the files of the present format, once. They are
never written again: every later release must open them.
"""

import pickle
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import xarray as xr
from sklearn import config_context
from sklearn.base import BaseEstimator, clone

import sklearn_kr as kr
from sklearn_kr._estimators.base import FORMAT_VERSION

FOLDER = Path(__file__).parent

LABELS = [0, 0, 0, 1, 1, 1]
HISTOGRAMS = np.array(
    [
        [5.0, 1, 0, 0],
        [4, 2, 0, 0.5],
        [6, 0, 1, 0],
        [0, 0, 2, 7],
        [0, 1, 1, 6],
        [0.5, 0, 3, 6],
    ]
)
FRAME = pd.DataFrame(HISTOGRAMS, columns=list("abcd"))
DATED = FRAME.set_axis(pd.date_range("2024-01-01", periods=4), axis=1)
SPECTRA = FRAME.set_axis(["0.5", "2", "1", "4"], axis=1)
IMAGES = xr.DataArray(np.eye(4).reshape(4, 2, 2), {"y": [1, 9]}, ("sample", "y", "x"))
CLOUDS = [
    kr.Measure([[5 * label + k / 8, 0], [5 * label, 1 + k / 4]], [1, 2])
    for k, label in enumerate(LABELS)
]
DATA = {"histograms": HISTOGRAMS, "frame": FRAME, "clouds": CLOUDS}

SUPPORTS = {
    "grid": kr.Grid((2, 2), spacing=(1, 0.5), origin=3, periodic=(False, True)),
    "tree": kr.Tree([4, 4, 5, 5, 6, 6, -1], [1, 2, 1, 1, 0.5, 0.25, 0]),
    "matrix": kr.DistanceMatrix(np.abs(np.arange(4)[:, None] - np.arange(4)) ** 0.5),
}
VALUES = {**SUPPORTS, "measure": CLOUDS[4], "empty": kr.Measure([])}


def estimators():
    yield kr.KRDistance()
    yield kr.KRNeighborsTransformer(n_neighbors=2)
    yield kr.KRBarycenter(random_state=0)
    yield kr.KRKMeans(2, random_state=0)
    yield kr.KRMiniBatchKMeans(2, batch_size=3, random_state=0)
    yield kr.KRNearestCentroid()


def outputs(model: BaseEstimator, X):
    """Return what a fitted estimator makes of its training data, as plain lists."""
    methods = [name for name in ("predict", "transform") if hasattr(model, name)]
    results = {name: getattr(model, name)(X) for name in methods}
    dense = {k: v.toarray() if hasattr(v, "toarray") else v for k, v in results.items()}
    return {name: result.tolist() for name, result in dense.items()}


def requesting():
    """Return an estimator that asks for metadata."""
    with config_context(enable_metadata_routing=True):
        model = kr.KRKMeans(2, C=3, random_state=0)
        model.set_fit_request(sample_weight="counts")
        return model.set_score_request(sample_weight=False).fit(HISTOGRAMS)


def build():
    fitted = []
    for form, support in (
        ("histograms", SUPPORTS["grid"]),
        ("histograms", SUPPORTS["tree"]),
        ("histograms", SUPPORTS["matrix"]),
        ("frame", np.array([0, 1, 3, 4.0])),
        ("clouds", None),
    ):
        for model in estimators():
            model.set_params(C=3, support=support).fit(DATA[form], LABELS)
            fitted.append((model, form, outputs(model, DATA[form])))
    results = {
        "plan": kr.kr_plan([3, 0], [0, 1], C=2),
        "barycenter": kr.kr_barycenter([[1, 0, 0], [0, 0, 1]], C=5, tol=1e-9),
        "path": kr.kr_barycenter_path([[1, 0], [1, 0]], [1, 2]),
    }
    stored = {"values": VALUES, "fitted": fitted, "results": results}
    return stored | {"requesting": requesting()}


def build_transformers():
    """Return the estimators that were first stored in format 2."""
    fitted = []
    for form, X in DATA.items():
        for model in (kr.MassScaler(power=0.5), kr.KRKernel(), kr.KREmbedding()):
            fitted.append((model.fit(X), form, plain_transform(model, X)))
    return {"fitted": fitted, "selection": kr.select_C(HISTOGRAMS)}


def build_axes():
    """Return estimators whose ground metric is an `Axes`, first stored in format 2."""
    axes = kr.Axes(scale=[0.5, 1], period=[8, None], categorical=[False, True])
    given = {"C": 3, "support": kr.Grid((2, 2)), "ground_metric": axes}
    fitted = [
        model.set_params(**given).fit(HISTOGRAMS, LABELS) for model in estimators()
    ]
    return {"axes": axes, "fitted": [(m, outputs(m, HISTOGRAMS)) for m in fitted]}


def build_labels():
    """Return supports, measures and estimators that hold labels."""
    tree = kr.Tree.from_newick("((d:1,b:1):2,(c:1,(a:2,e:1):1):3);")
    towns = pd.DataFrame(SUPPORTS["matrix"].D, list("dcba"), list("dcba"))
    places = pd.Series([4, 3, 0, 1], list("dcab"))
    cloud = kr.Measure(pd.DataFrame({"x": [0], "y": [1]}))
    model = kr.KRDistance(C=100, p=1)
    return {
        "tree": tree,
        "matrix": kr.DistanceMatrix(towns),
        "on columns": clone(model).set_params(support="columns").fit(SPECTRA),
        "on positions": clone(model).fit(SPECTRA),
        "on images": clone(model).fit(IMAGES),
        "cloud": cloud,
        "on tree": clone(model).set_params(support=tree).fit(FRAME),
        "on places": clone(model).set_params(support=places).fit(np.eye(4)),
        "on dates": clone(model).fit(DATED),
        "on clouds": clone(model).fit([cloud]),
    }


def build_later():
    """Return what was first stored in format 3."""
    fitted = []
    for form, X in DATA.items():
        for model in (
            kr.KRUnmixing(C=3),
            kr.KRNeighborsTransformer(1, n_candidates=3, C=3),
            kr.KRKMeans("auto", C=3, random_state=0),
        ):
            fitted.append((model.fit(X, LABELS), form, outputs(model, X)))
    return fitted


def build_cohorts():
    """Return what was first stored in format 4."""
    quantizer = kr.MeasureQuantizer(3, ground_metric=kr.Axes(scale=2), random_state=0)
    found = kr.compare_groups(FRAME, list("xxxyyy"), C=3, random_state=0)
    return {
        "quantizer": quantizer.fit(CLOUDS),
        "histograms": quantizer.histograms(CLOUDS).tolist(),
        "comparison": found,
        "table": {name: column.tolist() for name, column in found.table().items()},
        "plan": kr.kr_plan([3, 0], [0, 1], C=2),
    }


def plain_transform(model, X):
    rows = np.asarray(model.transform(X))
    return [getattr(row, "masses", row).tolist() for row in rows]


def write(stem, stored):
    with stem.with_suffix(".pickle").open("xb") as file:
        pickle.dump(stored, file, protocol=5)
    with stem.with_suffix(".joblib").open("xb") as file:
        joblib.dump(stored, file, compress=3)


#: What follows the format in the name of each file, and what builds its objects.
BUILDERS = {
    "": build,
    "_transformers": build_transformers,
    "_axes": build_axes,
    "_labels": build_labels,
    "_later": build_later,
    "_cohorts": build_cohorts,
}

if __name__ == "__main__":
    for suffix, make in BUILDERS.items():
        stem = FOLDER / f"format_{FORMAT_VERSION}{suffix}"
        if not stem.with_suffix(".pickle").exists():
            write(stem, make())
