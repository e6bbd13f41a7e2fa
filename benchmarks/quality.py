"""The quality of answers.

A loss is how far a score falls short of the best on a grid of C that doubles from the
spacing to the diameter. Each set has up to 120 samples. A case is one set with raw
masses, normalised ones or normalised roots; the search uses normalised ones alone.
"""

import warnings
from functools import partial

import numpy as np
from sklearn.cluster import KMeans
from sklearn.linear_model import RidgeClassifierCV
from sklearn.metrics import adjusted_rand_score
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score
from sklearn.pipeline import make_pipeline

import sklearn_kr as kr
from sklearn_kr._validation.measures import check_measures

from . import data
from .harness import OPTIONS, Result, Row, timed
from .labelled import MASSES, SETS, read
from .stopwatch import run_within

N_SAMPLES, TOL = 120, 0.01


def grid(labelled):
    given = labelled.ground
    metric = given.get("ground_metric", "euclidean")
    samples, space = check_measures(labelled.X, given.get("support"), metric)
    locations = np.unique(samples.locations[samples.occupied_sites()], axis=0)
    spacing, diameter = space.median_spacing(locations), space.diameter(locations)
    return spacing * 2 ** np.arange(np.ceil(np.log2(diameter / spacing)) + 1)


def neighbour_loss(labelled):
    X, y, ground, groups = labelled

    def accuracy(C):
        D = kr.pairwise_kr_distances(X, C=C, **ground)
        D[groups[:, None] == groups] = np.inf
        return np.mean(y[D.argmin(axis=1)] == y)

    return max(map(accuracy, grid(labelled))) - accuracy(kr.select_C(X, **ground).C)


def kmeans(labelled, C):
    k = len(set(labelled.y))
    return kr.KRKMeans(k, C=C, tol=TOL, random_state=OPTIONS.seed, **labelled.ground)


def rand_index(model, labelled):
    return adjusted_rand_score(labelled.y, model.fit_predict(labelled.X))


def search_loss(labelled):
    Cs, folds = grid(labelled), KFold(2, shuffle=True, random_state=OPTIONS.seed)
    search = GridSearchCV(kmeans(labelled, 1), {"C": Cs}, cv=folds, refit=False)
    indices = [rand_index(kmeans(labelled, C), labelled) for C in Cs]
    return max(indices) - indices[search.fit(labelled.X).best_index_]


def loss_to_euclidean(labelled):
    if labelled.X.dtype == object:
        return None
    plain = KMeans(len(set(labelled.y)), random_state=OPTIONS.seed)
    return rand_index(plain, labelled) - rand_index(kmeans(labelled, "auto"), labelled)


def over_sets(loss, kinds, mean_target, worst_target):
    with warnings.catch_warnings():
        # The ends of a grid are too small or too large, which a search then finds out.
        warnings.filterwarnings("ignore", "The centres of")
        losses = {
            f"{name}, {masses}": value
            for name in SETS
            for masses in kinds
            if (value := loss(read(name, masses, N_SAMPLES))) is not None
        }
    mean, worst = np.mean(list(losses.values())), max(losses, key=losses.get)
    note = (
        f"{mean:+.3f} over {len(losses)} cases; at worst {losses[worst]:+.3f} "
        f"({worst}), then {sorted(losses.values())[-2]:+.3f}"
    )
    is_met = mean <= mean_target and losses[worst] <= worst_target
    return Result(note=note, ok=is_met, aims=f"{mean_target:+g}, {worst_target:+g}")


def many_clusters():
    X, y, ground, _ = read("fungi_melt", "raw", None)
    centers = kr.KRNearestCentroid(**ground).fit(X, y).centroids_
    model = kr.KRKMeans(len(centers), **ground)
    worst = max(model.set_params(random_state=s).fit(X).inertia_ for s in range(5))
    ratio = worst / model.set_params(init=centers).fit(X).inertia_
    note = f"{ratio:.3f} times that from the true classes"
    return Result(note=note, ok=ratio <= 1.02, aims="1.02")


def linear_model():
    X, y, ground, _ = read("mnist", "normalised", 1000)
    ridge = RidgeClassifierCV(np.logspace(-4, 2, 13))
    pixels, embedded = (
        cross_val_score(model, X, y).mean()
        for model in (ridge, make_pipeline(kr.KREmbedding(**ground), ridge))
    )
    note = f"accuracy {embedded:.3f}, against {pixels:.3f} on pixels"
    return Result(note=note, ok=embedded >= pixels + 0.04, aims="+0.04")


def choosing_time(make, k):
    X, ground = make()
    ground.pop("C", None)
    seconds = timed(lambda: kr.KRDistance(C="auto", **ground).fit(X), repeat=2)[1]
    model = kr.KRKMeans(k, random_state=OPTIONS.seed, **ground)
    fit = run_within(partial(model.fit, X)).seconds
    return Result(seconds, fit, note="peer: a default k-means fit")


def rows():
    for name, *arguments in (
        ('1-neighbour accuracy at C="auto"', neighbour_loss, MASSES, 0.03, 0.12),
        ("Rand index at a searched C", search_loss, ["normalised"], 0.06, 0.25),
        (
            'Rand index at C="auto", against KMeans',
            loss_to_euclidean,
            MASSES,
            -0.1,
            0.05,
        ),
    ):
        yield Row(f"loss in {name}", partial(over_sets, *arguments))
    yield Row("worst inertia of five seeds, fungi_melt", many_clusters)
    yield Row("ridge classifier on the embedding, 1,000 MNIST images", linear_model)
    for name, make, k in (
        ("1,000 MNIST images", partial(data.handwriting, 1000), 10),
        ("nmr_wine", partial(data.real_spectra, "nmr_wine"), 3),
        ("maldi_fiedler", partial(data.real_spectra, "maldi_fiedler"), 2),
        ("globalpatterns", data.microbiomes, 9),
    ):
        yield Row(f'time of C="auto", {name}', partial(choosing_time, make, k), 2)
