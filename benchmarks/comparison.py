"""KR against its rivals on labelled sets: python -m benchmarks.comparison.

Each method chooses among its settings by the labels of the training samples alone, and
is scored on the others. All may choose raw masses, normalised ones or normalised roots.
"""

import argparse
import time
import warnings
from collections import defaultdict
from contextlib import contextmanager

import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.spatial.distance import pdist, squareform
from sklearn.cluster import KMeans, SpectralClustering
from sklearn.linear_model import RidgeClassifierCV
from sklearn.metrics import adjusted_rand_score
from sklearn.model_selection import GroupKFold, StratifiedGroupKFold

import sklearn_kr as kr

from .harness import Skipped
from .labelled import MASSES, SETS, read

N_SAMPLES, TOL, N_REPEATS = 200, 0.01, 3
CLOUD_BINS = 512  # for smoothing, in each category
PENALTIES = np.logspace(-4, 2, 7)  # of the ridge, for features of unit variance in all


def as_arrays(X, ground):
    """Return the samples as a stack of arrays, and the axes along which to smooth."""
    support = ground.get("support")
    if isinstance(support, kr.Grid):
        return X.reshape(len(X), *support.shape), (1, 2)
    if X.dtype != object:
        return X, () if isinstance(support, kr.Tree) else (1,)
    pool = np.concatenate([cloud.points for cloud in X])
    edges = [np.histogram_bin_edges(pool[:, 0], CLOUD_BINS)]
    edges += [np.append(np.unique(marks), np.inf) for marks in pool.T[1:]]
    return np.array(
        [np.histogramdd(c.points, edges, weights=c.masses)[0] for c in X]
    ), (1,)


def smoothings(X, ground):
    """Yield flat samples, unsmoothed first, at widths that double up to a quarter."""
    arrays, axes = as_arrays(X, ground)
    yield arrays.reshape(len(X), -1)
    width = 0.5
    while axes and width <= arrays.shape[1] / 4:
        yield gaussian_filter(arrays, width, axes=axes).reshape(len(X), -1)
        width *= 2


def rotated(features):
    """Return as few features with the same Euclidean distances, up to one factor."""
    centred = features - features.mean(axis=0)
    values, vectors = np.linalg.eigh(centred @ centred.T)
    return vectors * np.sqrt(values.clip(0) / values.mean())


class Settings:
    """What each method may choose from, and the seconds that preparing it took."""

    def __init__(self, name):
        self.name = name
        self.of, self.seconds = defaultdict(list), defaultdict(float)
        for masses in MASSES:
            X, self.y, ground, self.groups = read(name, masses, N_SAMPLES)
            with self.timing("smoothing"):
                for k, flat in enumerate(smoothings(X, ground)):
                    self.add_rival(flat, is_plain=k == 0)
            for C in kr.select_C(X, **ground).Cs:
                self.add_ours(X, ground | {"C": C})

    @contextmanager
    def timing(self, method):
        start = time.process_time()
        yield
        self.seconds[method] += time.process_time() - start

    def add_rival(self, flat, is_plain):
        vectors = rotated(flat)
        metrics = "euclidean", "cityblock", "cosine"
        matrices = [np.nan_to_num(squareform(pdist(flat, m)), nan=1) for m in metrics]
        self.of["smoothed vectors"].append(vectors)
        self.of["smoothed matrices"] += matrices
        self.of["vectors"] += [vectors] * is_plain
        self.of["matrices"] += matrices[:is_plain]

    def add_ours(self, X, ground):
        self.of["samples"].append((X, ground))
        with self.timing("KR matrices"):
            self.of["KR matrices"].append(kr.pairwise_kr_distances(X, **ground))
        if not isinstance(ground.get("support"), kr.Tree):
            with self.timing("embedding"):
                vectors = rotated(kr.KREmbedding(**ground).fit_transform(X))
            self.of["embeddings"].append(vectors)


def nearest(D, y, groups, train, test):
    """Return the accuracy within `train`, leaving out one group, and that on `test`."""
    D = np.where(groups[:, None] == groups, np.inf, D)
    is_right = y[train][D[:, train].argmin(axis=1)] == y
    return is_right[train].mean(), is_right[test].mean()


def ridge(vectors, y, groups, train, test):
    model = RidgeClassifierCV(PENALTIES * len(y)).fit(vectors[train], y[train])
    return model.best_score_, model.score(vectors[test], y[test])


def accuracy(settings, classifier, kind):
    if not settings.of[kind]:
        return ""
    y, groups, scores = settings.y, settings.groups, []
    for seed in range(N_REPEATS):
        folds = GroupKFold(5, shuffle=True, random_state=seed).split(y, y, groups)
        for fold in folds:
            both = [classifier(own, y, groups, *fold) for own in settings.of[kind]]
            scores.append(max(both, key=lambda pair: pair[0])[1])
    return f"{np.mean(scores):z.2f}"


def k_means(vectors, rows, k):
    return KMeans(k, n_init=10, random_state=0).fit_predict(vectors[rows])


def kr_k_means(samples, rows, k):
    X, ground = samples
    return kr.KRKMeans(k, tol=TOL, random_state=0, **ground).fit_predict(X[rows])


def spectral(D, rows, k):
    model = SpectralClustering(k, affinity="precomputed_nearest_neighbors")
    model.set_params(n_neighbors=min(10, len(rows) // k + 1), random_state=0)
    return model.fit_predict(D[np.ix_(rows, rows)])


def medoids(D, rows, k):
    import kmedoids

    return kmedoids.fasterpam(D[np.ix_(rows, rows)], k, init="build", n_cpu=1).labels


def rand_index(settings, clusterer, kind):
    """Cluster each half with the setting that does best on the other half."""
    y, folds = settings.y, StratifiedGroupKFold(2, shuffle=True, random_state=0)
    with settings.timing(clusterer.__name__):
        scores = np.array(
            [
                [
                    adjusted_rand_score(
                        y[rows], clusterer(own, rows, len(set(y[rows])))
                    )
                    for own in settings.of[kind]
                ]
                for _, rows in folds.split(y, y, settings.groups)
            ]
        )
    return f"{scores[[0, 1], scores.argmax(axis=1)[::-1]].mean():z.2f}"


def seconds(settings, key):
    return (
        f"{float(f'{settings.seconds[key]:.2g}'):g}" if key in settings.seconds else ""
    )


def untuned(settings, method):
    """Return the mean over normalised masses and roots, with no label in any choice."""
    scores = []
    for masses in ("normalised", "roots"):
        X, y, ground, _ = read(settings.name, masses, N_SAMPLES)
        labels = method(X, ground, len(set(y)))
        scores.append(adjusted_rand_score(y, labels))
    return f"{np.mean(scores):z.2f}"


def plain_k_means(X, ground, k):
    return KMeans(k, random_state=0).fit_predict(next(smoothings(X, ground)))


def all_widths(X, ground, k):
    """Join the smoothings at all widths, each with the same variance."""
    joined = np.hstack([rotated(flat) for flat in smoothings(X, ground)])
    return KMeans(k, random_state=0).fit_predict(joined)


def auto_k_means(X, ground, k):
    return kr.KRKMeans(k, random_state=0, **ground).fit_predict(X)


def auto_spectral(X, ground, k):
    distances = kr.KRDistance(**ground).fit_transform(X)
    return spectral(distances, np.arange(len(X)), k)


def smoothed_by_labels(settings):
    """Do as `untuned` for k-means, at the width that the true labels pick."""
    scores = []
    for masses in ("normalised", "roots"):
        X, y, ground, _ = read(settings.name, masses, N_SAMPLES)
        model = KMeans(len(set(y)), random_state=0)
        found = (model.fit_predict(flat) for flat in smoothings(X, ground))
        scores.append(max(adjusted_rand_score(y, labels) for labels in found))
    return f"{np.mean(scores):z.2f}"


TABLES = {
    "Clustering without labels: adjusted Rand index": {
        "`KMeans`": (untuned, plain_k_means),
        "`KMeans`, all widths": (untuned, all_widths),
        "`KRKMeans`": (untuned, auto_k_means),
        "spectral, KR": (untuned, auto_spectral),
        "`KMeans`, width picked by the labels": (smoothed_by_labels,),
    },
    "Tuned classification: accuracy": {
        "1-NN": (accuracy, nearest, "matrices"),
        "1-NN, smoothed": (accuracy, nearest, "smoothed matrices"),
        "1-NN, KR": (accuracy, nearest, "KR matrices"),
        "ridge": (accuracy, ridge, "vectors"),
        "ridge, smoothed": (accuracy, ridge, "smoothed vectors"),
        "ridge, `KREmbedding`": (accuracy, ridge, "embeddings"),
    },
    "Tuned clustering: adjusted Rand index": {
        "k-means": (rand_index, k_means, "vectors"),
        "k-means, smoothed": (rand_index, k_means, "smoothed vectors"),
        "spectral, smoothed": (rand_index, spectral, "smoothed matrices"),
        "`KRKMeans`": (rand_index, kr_k_means, "samples"),
        "spectral, KR": (rand_index, spectral, "KR matrices"),
        "k-medoids, KR": (rand_index, medoids, "KR matrices"),
    },
    "Seconds for all settings": {
        "smoothing": (seconds, "smoothing"),
        "KR matrices": (seconds, "KR matrices"),
        "`KREmbedding`": (seconds, "embedding"),
        "k-means": (seconds, "k_means"),
        "`KRKMeans`": (seconds, "kr_k_means"),
    },
}


def cells_of(name):
    """Return a set's row in each table."""
    settings = Settings(name)
    return {
        title: [str(len(settings.y))]
        + [cell(settings, *given) for cell, *given in columns.values()]
        for title, columns in TABLES.items()
    }


def main():
    parser = argparse.ArgumentParser("python -m benchmarks.comparison")
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(SETS)}")
    names = parser.parse_args().names or list(SETS)
    if unknown := set(names) - set(SETS):
        parser.error(f"no data set named {unknown.pop()}")
    # Some settings are poor, and say so; the choice among them then finds that out.
    warnings.simplefilter("ignore")
    rows = {}
    for name in names:
        try:
            rows[name] = cells_of(name)
        except Skipped as reason:
            print(f"skipped {name}: {reason}")
    for title, columns in TABLES.items():
        print(f"\n## {title}\n\n| data | samples | {' | '.join(columns)} |")
        print("| --- " + "| --: " * (len(columns) + 1) + "|")
        for name, cells in rows.items():
            print(f"| `{name}` | {' | '.join(cells[title])} |")
        if title.startswith("Clustering without"):
            means = np.mean(
                [list(map(float, own[title][1:])) for own in rows.values()], 0
            )
            print(f"| mean | | {' | '.join(f'{mean:z.2f}' for mean in means)} |")


if __name__ == "__main__":
    main()
