"""The quality of answers with default settings.

A loss is how far a score falls short of the best on a grid of C that doubles from the
spacing to the diameter. Each set has up to 120 samples.
"""

import warnings
from functools import partial

import numpy as np
from sklearn.linear_model import RidgeClassifierCV
from sklearn.metrics import adjusted_rand_score
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold, cross_val_score
from sklearn.pipeline import make_pipeline

import sklearn_kr as kr
from sklearn_kr._validation.measures import check_measures

from . import data
from .harness import OPTIONS, Result, Row, timed
from .labelled import MASSES, SETS, massbank, read

OMITTED = "ours", "peer", "ratio", "peak MiB"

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


def over_sets(masses):
    losses = {name: neighbour_loss(read(name, masses, N_SAMPLES)) for name in SETS}
    mean, worst = np.mean(list(losses.values())), max(losses, key=losses.get)
    note = f"{mean:.3f}; at worst {losses[worst]:.3f} ({worst})"
    is_met = mean <= 0.02 and losses[worst] <= 0.1
    return Result(None, None, 0, note, is_met, "0.02, 0.1")


def least_kept(centers, labels, X, ground):
    """Return the least share of its samples' median mass that a centre keeps.

    A drained centre counts only if it would keep a quarter at a huge C.
    """
    totals = np.array([getattr(x, "masses", x).sum() for x in X])
    shares = []
    for j in np.unique(labels):
        median = np.quantile(totals[labels == j], 0.5, method="lower")
        share = getattr(centers[j], "masses", centers[j]).sum() / median
        at_huge_C = kr.KRBarycenter(C=1e6, **ground)
        if share >= 0.25 or at_huge_C.fit(X[labels == j]).mass_ >= 0.25 * median:
            shares.append(share)
    return min(shares)


def centres(masses):
    """Cluster each set, and classify each half of it from the other."""
    warnings.filterwarnings("ignore", ".* No larger C would help")
    indices, accuracies, kept = [], [], []
    for name in SETS:
        X, y, ground, groups = read(name, masses, N_SAMPLES)
        given = {"C": "auto", "random_state": OPTIONS.seed, **ground}
        kmeans = kr.KRKMeans(len(set(y)), **given).fit(X)
        indices.append(adjusted_rand_score(y, kmeans.labels_))
        kept.append(least_kept(kmeans.cluster_centers_, kmeans.labels_, X, ground))
        for train, test in GroupKFold(2).split(X, y, groups):
            model = kr.KRNearestCentroid(**given).fit(X[train], y[train])
            accuracies.append(model.score(X[test], y[test]))
            labels = np.searchsorted(model.classes_, y[train])
            kept.append(least_kept(model.centroids_, labels, X[train], ground))
    note = (
        f"Rand index {np.mean(indices):.3f}; accuracy {np.mean(accuracies):.3f}; "
        f"least mass kept {min(kept):.2f}"
    )
    return Result(None, None, 0, note, min(kept) >= 0.25, "0.25")


def searched_C():
    """Compare the rule with a search by the score, on the rule's own grid."""
    warnings.filterwarnings("ignore", "The centres of")
    indices, folds = [], KFold(2, shuffle=True, random_state=OPTIONS.seed)
    for name in SETS:
        X, y, ground, _ = read(name, "normalised", N_SAMPLES)
        model = kr.KRKMeans(len(set(y)), tol=TOL, random_state=OPTIONS.seed, **ground)
        search = GridSearchCV(model, {"C": kr.select_C(X, **ground).Cs}, cv=folds)
        labels = model.fit_predict(X), search.fit(X).predict(X)
        indices.append([adjusted_rand_score(y, own) for own in labels])
    rule, searched = np.mean(indices, axis=0)
    return Result(None, None, 0, f"{searched:.3f}, against {rule:.3f} by the rule")


def libraries():
    """Yield 200 spectra of each large laboratory, and those of all others."""
    X, y, _, labs = massbank()
    X = MASSES["roots"].fit_transform(X)
    for lab in np.unique(labs):
        if len(own := np.flatnonzero(labs == lab)) >= 500:
            own = data.generator().permutation(own)[:200]
            yield X[own], y[own], X[labs != lab], y[labs != lab]


def library_search():
    shares = []
    for queries, wanted, library, compounds in libraries():
        models = (kr.KRNeighborsTransformer(1, C=C, p=1) for C in ("auto", 0.02))
        found = (own.fit(library).kneighbors(queries)[1][:, 0] for own in models)
        shares.append([np.mean(compounds[own] == wanted) for own in found])
    auto, given = np.transpose(shares)
    loss = (given - auto).max()
    note = f"{auto.min():.2f} to {auto.max():.2f}; at worst {loss:.3f} under C = 0.02"
    return Result(None, None, 0, note, loss <= 0.05, "0.05")


def library_recall():
    recalls = [
        kr.KRNeighborsTransformer(n_candidates=30, C=C, p=1).fit(library).recall(own)
        for own, _, library, _ in libraries()
        for C in (0.005, 0.02, 0.05, 0.1, 0.3, 1)
    ]
    note = f"{np.mean(recalls):.3f}; at worst {min(recalls):.3f}"
    return Result(None, None, 0, note, min(recalls) >= 0.95, "0.95")


def one_population():
    rng, bell = data.generator(), np.exp(-((np.arange(40) - 20) ** 2) / 50)
    rates = 10 ** rng.uniform(0, 2.5, 50)
    draws = (rng.poisson(rate * bell, (100, 40)) for rate in rates)
    found = [kr.KRKMeans("auto", tol=TOL).fit(X).n_clusters_ for X in draws]
    note = f"one cluster in {found.count(1)} draws of 50"
    return Result(None, None, 0, note, found.count(1) >= 45, "45")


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
    model = kr.KRKMeans(k, random_state=OPTIONS.seed, **ground)
    seconds = timed(partial(kr.KRDistance(**ground).fit, X), repeat=2)[1]
    model.fit(X[: k + 1])
    fit = timed(partial(model.fit, X))[1] - seconds
    is_met = seconds <= max(fit / 2, 0.3)
    note = f"{seconds:.2f} s, before {fit:.1f} s of k-means"
    return Result(note=note, ok=is_met, aims="half, or 0.3 s")


def spectra_library():
    X, _, ground = data.mass_spectra(0)
    return X, ground


def rows():
    for masses in MASSES:
        yield Row(f"loss in 1-neighbour accuracy, {masses}", partial(over_sets, masses))
    yield Row("right compounds in massbank_msms, by laboratory", library_search)
    yield Row("recall there from 30 candidates, C from 0.005 to 1", library_recall)
    for masses in MASSES:
        yield Row(f"KRKMeans and KRNearestCentroid, {masses}", partial(centres, masses))
    yield Row("Rand index at a searched C, normalised", searched_C)
    yield Row('n_clusters="auto" on counting noise', one_population)
    yield Row("worst inertia of five seeds, fungi_melt", many_clusters)
    yield Row("ridge classifier on the embedding, 1,000 MNIST images", linear_model)
    for name, make, k in (
        ("1,000 MNIST images", partial(data.handwriting, 1000), 10),
        ("nmr_wine", partial(data.real_spectra, "nmr_wine"), 3),
        ("maldi_fiedler", partial(data.real_spectra, "maldi_fiedler"), 2),
        ("globalpatterns", data.microbiomes, 9),
        ("massbank_msms", spectra_library, 8),
    ):
        yield Row(f'time of C="auto", {name}', partial(choosing_time, make, k))
