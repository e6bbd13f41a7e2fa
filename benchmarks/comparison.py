"""KR against its rivals on labelled sets: python -m benchmarks.comparison.

Every method runs at its defaults, on normalised masses and on normalised roots.
"""

import argparse
import warnings
from functools import cached_property

import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.spatial.distance import pdist, squareform
from sklearn.cluster import KMeans, SpectralClustering
from sklearn.linear_model import RidgeClassifierCV
from sklearn.metrics import adjusted_rand_score
from sklearn.model_selection import GroupKFold

import sklearn_kr as kr

from .harness import Skipped
from .labelled import SETS, read

# Clouds in 72 dimensions cannot be binned, so they have no rival here.
NAMES = [name for name in SETS if name != "enzymes"]

N_SAMPLES = 200
N_REPEATS = 3
CLOUD_BINS = 512  # for smoothing, in each category
PENALTIES = np.logspace(-4, 2, 7)  # of the ridge, for features of unit variance in all

# A lead counts as a win from this size on.
LEAD = 0.03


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


class Case:
    """One set with one kind of masses, in the forms that the methods take."""

    def __init__(self, name, masses):
        self.X, self.y, self.ground, self.groups = read(name, masses, N_SAMPLES)
        self.k = len(set(self.y))
        self.smoothed = [rotated(flat) for flat in smoothings(self.X, self.ground)]
        self.plain = self.smoothed[:1]
        self.all_widths = [np.hstack(self.smoothed)]

    @cached_property
    def distances(self):
        return kr.KRDistance(**self.ground).fit_transform(self.X)

    def rand(self, model, X):
        return adjusted_rand_score(self.y, model.fit_predict(X))

    def k_means(self, choices):
        return max(self.rand(KMeans(self.k, random_state=0), own) for own in choices)

    def kr_k_means(self):
        return self.rand(kr.KRKMeans(self.k, random_state=0, **self.ground), self.X)

    def spectral(self):
        model = SpectralClustering(self.k, affinity="precomputed_nearest_neighbors")
        model.set_params(n_neighbors=min(10, len(self.y) // self.k + 1), random_state=0)
        return self.rand(model, self.distances)

    def accuracy(self, classifier, choices):
        """Score each fold with the choice that does best within its training part."""
        scores = []
        for seed in range(N_REPEATS):
            folds = GroupKFold(5, shuffle=True, random_state=seed)
            for fold in folds.split(self.y, self.y, self.groups):
                both = [classifier(own, self.y, self.groups, *fold) for own in choices]
                scores.append(max(both, key=lambda pair: pair[0])[1])
        return np.mean(scores)

    def neighbour(self, choices):
        return self.accuracy(nearest, [squareform(pdist(own)) for own in choices])

    def embedded(self):
        if isinstance(self.ground.get("support"), kr.Tree):
            return np.nan
        vectors = kr.KREmbedding(**self.ground).fit_transform(self.X)
        return self.accuracy(ridge, [rotated(vectors)])


def nearest(D, y, groups, train, test):
    """Return the accuracy within `train`, leaving out one group, and that on `test`."""
    D = np.where(groups[:, None] == groups, np.inf, D)
    is_right = y[train][D[:, train].argmin(axis=1)] == y
    return is_right[train].mean(), is_right[test].mean()


def ridge(vectors, y, groups, train, test):
    model = RidgeClassifierCV(PENALTIES * len(y)).fit(vectors[train], y[train])
    return model.best_score_, model.score(vectors[test], y[test])


TABLES = {
    "Clustering: adjusted Rand index": {
        "`KMeans`": lambda case: case.k_means(case.plain),
        "all widths": lambda case: case.k_means(case.all_widths),
        "best width": lambda case: case.k_means(case.smoothed),
        "`KRKMeans`": Case.kr_k_means,
        "spectral, KR": Case.spectral,
    },
    "Classification: accuracy": {
        "1-NN": lambda case: case.neighbour(case.plain),
        "1-NN, tuned width": lambda case: case.neighbour(case.smoothed),
        "1-NN, KR": lambda case: case.accuracy(nearest, [case.distances]),
        "ridge": lambda case: case.accuracy(ridge, case.plain),
        "ridge, tuned width": lambda case: case.accuracy(ridge, case.smoothed),
        "ridge, `KREmbedding`": Case.embedded,
    },
}

# Each of our methods, with its plain and its smoothed rival.
CONTESTS = {
    "`KRKMeans`": ("`KMeans`", "best width"),
    "1-NN, KR": ("1-NN", "1-NN, tuned width"),
    "ridge, `KREmbedding`": ("ridge", "ridge, tuned width"),
}


def scores_of(name):
    """Return a set's score in each column."""
    cases = [Case(name, masses) for masses in ("normalised", "roots")]
    return {
        column: np.mean([method(case) for case in cases])
        for columns in TABLES.values()
        for column, method in columns.items()
    }


def print_row(*cells):
    print(f"| {' | '.join(cells)} |")


def shown(score):
    return "" if np.isnan(score) else f"{score:z.2f}"


def tally(rows, ours, rival):
    leads = np.array([own[ours] - own[rival] for own in rows.values()])
    n_wins, n_losses = np.sum(leads >= LEAD), np.sum(leads <= -LEAD)
    return f"wins {n_wins}, ties {np.sum(np.abs(leads) < LEAD)}, loses {n_losses}"


def main():
    parser = argparse.ArgumentParser("python -m benchmarks.comparison")
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(NAMES)}")
    names = parser.parse_args().names or NAMES
    if unknown := set(names) - set(NAMES):
        parser.error(f"no data set named {unknown.pop()}")
    warnings.filterwarnings("ignore", module="sklearn\\.")
    rows = {}
    for name in names:
        try:
            rows[name] = scores_of(name)
        except Skipped as reason:
            print(f"skipped {name}: {reason}")
    print_row("method", "against plain Euclidean", "against smoothing")
    print_row("---", "---", "---")
    for ours, rivals in CONTESTS.items():
        print_row(ours, *(tally(rows, ours, rival) for rival in rivals))
    for title, columns in TABLES.items():
        print(f"\n## {title}\n")
        print_row("data", *columns)
        print_row("---", *["--:"] * len(columns))
        for name, scores in rows.items():
            print_row(f"`{name}`", *(shown(scores[column]) for column in columns))


if __name__ == "__main__":
    main()
