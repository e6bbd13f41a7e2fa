"""The analysis: the number of clusters, probabilities and full barycenters

Labels only judge the results. Masses are normalised, and C is "auto".
"""

import warnings
from functools import partial

import numpy as np
from sklearn.metrics import adjusted_rand_score

import sklearn_kr as kr

from . import data, labelled
from .harness import OPTIONS, Result, Row, timed
from .large_fits import short_histograms

CLUSTERED = ("shifted_peaks", "digits", "melbourne_pedestrian", "fungi_melt")
CLUSTERED += ("fur_seals", "kitchen_appliances")
NUMBERS = (2, 3, 4, 5, 6, 8, 10, 12, 14, 17, 20, 25)


def chosen_numbers():
    warnings.simplefilter("ignore")
    notes, losses = [], []
    for name in CLUSTERED:
        X, y, ground, _ = labelled.read(name, "normalised", 200)
        model = kr.KRKMeans("auto", C="auto", random_state=OPTIONS.seed, **ground)
        chosen = model.fit(X).n_clusters_
        rand = {
            k: adjusted_rand_score(y, model.set_params(n_clusters=k).fit_predict(X))
            for k in {*NUMBERS, chosen}
        }
        losses.append(max(rand.values()) - rand[chosen])
        notes.append(f"{name} {chosen} of {len(set(y))} ({losses[-1]:.2f})")
    note = f"mean loss {np.mean(losses):.3f}: {', '.join(notes)}"
    return Result(None, None, 0, note, np.mean(losses) <= 0.05, "0.05")


def time_of_choice(make):
    X, ground = make()
    model = kr.KRKMeans("auto", random_state=0, **ground)
    model.fit(X[:300])
    ours = timed(partial(model.fit, X))[1]
    model.set_params(n_clusters=model.n_clusters_)
    note = f"against one fit with the {model.n_clusters} clusters chosen"
    return Result(ours, timed(partial(model.fit, X))[1], None, note)


def calibration():
    warnings.simplefilter("ignore")
    gaps = {}
    for name in labelled.SETS:
        X, y, ground, groups = labelled.read(name, "normalised", 600)
        is_seen = np.isin(groups, data.generator().permutation(np.unique(groups))[::2])
        model = kr.KRNearestCentroid(C="auto", random_state=0, **ground)
        shares = model.fit(X[is_seen], y[is_seen]).predict_proba(X[~is_seen])
        is_right = model.classes_[shares.argmax(axis=1)] == y[~is_seen]
        gaps[name] = shares.max(axis=1).mean() - is_right.mean()
    worst = max(map(abs, gaps.values()))
    note = ", ".join(f"{name} {gap:+.2f}" for name, gap in gaps.items())
    return Result(None, None, 0, note, worst <= 0.1, "0.1")


def pyramidal():
    found = data.load("pyramidal")
    members = np.flatnonzero(found["labels"] == found["labels"][0])
    return [kr.Measure(found["points"][found["pattern"] == k]) for k in members], {}


def one_odour():
    X, y, ground, _ = labelled.SETS["spikes_cockroach"]()
    return X[y == y[0]], ground


def full_barycenter(make):
    warnings.simplefilter("ignore")
    X, ground = make()
    median = np.quantile([cloud.mass for cloud in X], 0.5, method="lower")
    auto, full = (
        kr.KRBarycenter(C=C, random_state=0, **ground) for C in ("auto", "full")
    )
    note = (
        f'"auto" keeps {auto.fit(X).mass_ / median:.0%} of the median mass, and "full" '
        f"{full.fit(X).mass_ / median:.0%} at {full.C_ / auto.C_:g} times that C"
    )
    return Result(None, None, 0, note, full.mass_ >= 0.9 * median, "90%")


def rows():
    yield Row('Rand index lost by n_clusters="auto" to the best number', chosen_numbers)
    for name, make in (
        ("5,000 MNIST images", partial(data.handwriting, 5000)),
        ("5,000 histograms of 50 bins", partial(short_histograms, 5000, 2, C="auto")),
        ("50,000 of them", partial(short_histograms, 50_000, 6, C="auto")),
    ):
        yield Row(f'n_clusters="auto": {name}', partial(time_of_choice, make), 0.25)
    yield Row("held-out confidence minus accuracy of KRNearestCentroid", calibration)
    for name, make in (("pyramidal", pyramidal), ("spikes_cockroach", one_odour)):
        yield Row(
            f"raw barycenter of one group of {name}", partial(full_barycenter, make)
        )
