"""Quality against Euclidean and Wasserstein distances: python -m benchmarks.comparison.

Large data sets are subsampled, so that the whole takes minutes. KR gets its C as a user
would: from the default score for k-means, and from the training folds for neighbours.
"""

import argparse
import warnings
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.distance import cdist
from sklearn.cluster import KMeans
from sklearn.datasets import load_digits
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import adjusted_rand_score
from sklearn.model_selection import (
    GridSearchCV,
    KFold,
    RepeatedStratifiedKFold,
    cross_val_score,
)
from sklearn.neighbors import KNeighborsClassifier

import sklearn_kr as kr

from .data import load, phylogeny
from .harness import Skipped

SEEDS = range(3)
TOL = 0.01

# For each data set: the most samples, and the values of C to choose from.
SETTINGS = {
    "shifted_peaks": (150, [8, 16, 32, 64]),
    "digits": (600, [1, 2, 4]),
    "mnist5k": (300, [1.5, 3, 6]),
    "melbourne_pedestrian": (600, [1, 2, 4, 8]),
    "throat": (60, [0.05, 0.1, 0.2, 0.4]),
}


class Data(NamedTuple):
    X: np.ndarray
    y: np.ndarray
    ground: dict[str, Any]
    Cs: list[float]

    @property
    def normalised(self):
        return self.X / self.X.sum(axis=1, keepdims=True)


def read(name):
    if name == "digits":
        (X, y), ground = load_digits(return_X_y=True), {"support": kr.Grid((8, 8))}
    else:
        data, ground = load(name), {}
        X, y = data["images" if name == "mnist5k" else "X"], data["labels"]
    if name == "mnist5k":
        ground = {"support": kr.Grid((28, 28))}
    elif name == "throat":
        # With p = 1, the Wasserstein distance on a phylogeny is weighted UniFrac.
        ground = {"support": phylogeny(data), "p": 1}
    most, Cs = SETTINGS[name]
    rows = np.random.default_rng(0).permutation(len(X))[:most]
    return Data(X[rows].reshape(len(rows), -1).astype(float), y[rows], ground, Cs)


def spread(values):
    return f"{np.mean(values):.2f} ± {np.std(values):.2f}"


def clustering_cells(data):
    k = len(set(data.y))

    def rand_index(model, X):
        runs = (model.set_params(random_state=seed).fit_predict(X) for seed in SEEDS)
        return spread([adjusted_rand_score(data.y, labels) for labels in runs])

    def searched(X):
        model = kr.KRKMeans(k, tol=TOL, random_state=0, **data.ground)
        folds = KFold(2, shuffle=True, random_state=0)
        search = GridSearchCV(model, {"C": data.Cs}, cv=folds, refit=False).fit(X)
        model.set_params(**search.best_params_)
        return f"{rand_index(model, X)} (C = {model.C:g})"

    wasserstein = kr.KRKMeans(k, C=np.inf, tol=TOL, **data.ground)
    return [
        rand_index(KMeans(k, n_init=1), data.X),
        rand_index(KMeans(k, n_init=1), data.normalised),
        rand_index(wasserstein, data.normalised),
        searched(data.X),
        searched(data.normalised),
    ]


def neighbour_cells(data):
    y, knn = data.y, KNeighborsClassifier(3, metric="precomputed")
    folds = RepeatedStratifiedKFold(n_splits=5, n_repeats=3, random_state=0)

    def accuracy(matrices):
        """Score each fold with the matrix that does best within its training part."""
        scores = []
        for train, test in folds.split(y, y):
            inner = [
                cross_val_score(knn, D[np.ix_(train, train)], y[train], cv=3).mean()
                for D in matrices
            ]
            D = matrices[np.argmax(inner)]
            knn.fit(D[np.ix_(train, train)], y[train])
            scores.append(knn.score(D[np.ix_(test, train)], y[test]))
        return spread(scores)

    def transport(X, Cs):
        return accuracy([kr.pairwise_kr_distances(X, C=C, **data.ground) for C in Cs])

    return [
        accuracy([cdist(data.X, data.X)]),
        accuracy([cdist(data.normalised, data.normalised)]),
        transport(data.normalised, [np.inf]),
        transport(data.X, data.Cs),
        transport(data.normalised, data.Cs),
    ]


def main():
    parser = argparse.ArgumentParser("python -m benchmarks.comparison")
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(SETTINGS)}")
    names = parser.parse_args().names or list(SETTINGS)
    if unknown := set(names) - set(SETTINGS):
        parser.error(f"no data set named {unknown.pop()}")
    # The smallest C of a grid may be too small, which the search then finds out.
    warnings.filterwarnings("ignore", "The centres of", ConvergenceWarning)
    for title, cells in (
        ("k-means: adjusted Rand index", clustering_cells),
        ("Three nearest neighbours: accuracy", neighbour_cells),
    ):
        print(f"\n## {title}\n")
        print(
            "| data | Euclidean | Euclidean, normalised | Wasserstein, normalised | KR "
            "| KR, normalised |\n" + "| --- " * 6 + "|"
        )
        for name in names:
            try:
                shown = cells(read(name))
            except Skipped as reason:
                shown = [f"skipped: {reason}", *[""] * 4]
            print(f"| {name} | {' | '.join(shown)} |", flush=True)


if __name__ == "__main__":
    main()
