"""Ordinary clustering jobs: nine kinds of support, each with nine kinds of data.

Every class has three modes in the unit cube, which jitter from sample to sample. Seed 0
has the sizes of `SUPPORTS`; other seeds draw other data and other sizes.
"""

import numpy as np
from scipy.cluster.hierarchy import linkage
from scipy.spatial.distance import cdist

import sklearn_kr as kr

N_CLASSES = 6

# The samples, the bins along each axis or the points of a cloud, and the dimensions.
SUPPORTS = {
    "short line": (5000, 48, 1),
    "long line": (90, 1000, 1),
    "circle": (1500, 72, 1),
    "image": (90, 32, 2),
    "volume": (90, 10, 3),
    "tree": (90, 400, 3),
    "matrix": (90, 400, 3),
    "small clouds": (600, 40, 2),
    "large clouds": (18, 500, 4),
}

# The options of each kind's fit.
KINDS = {
    "plain": {},
    "sparse": {},
    "faint": {},
    "replicates": {},
    "heavy": {},
    "auto": {"C": "auto"},
    "wide": {"C": 0.5},
    "balanced": {"C": np.inf},
    "p=1": {"p": 1},
}


def _bins(name, size, d, rng):
    """Return the places of the bins, and their support."""
    if name not in ("tree", "matrix"):
        grid = kr.Grid((size,) * d, spacing=1 / size, periodic=name == "circle")
        return np.indices(grid.shape).reshape(d, -1).T / size, grid
    places = rng.random((size, d))
    if name == "matrix":
        return places, kr.DistanceMatrix(cdist(places, places))
    merges, parent = linkage(places, "average"), np.full(2 * size - 1, -1)
    parent[merges[:, :2].astype(int)] = size + np.arange(size - 1)[:, None]
    heights = np.append(np.zeros(size), merges[:, 2])
    lengths = (heights[parent] - heights).clip(0) * rng.uniform(0.3, 0.7, len(parent))
    return places, kr.Tree(parent, lengths, np.arange(size))


def _clouds(kind, modes, size, width, rng):
    d = modes.shape[-1]
    shared = rng.normal(0, width / 2, (2 * size, d))
    for own in modes:
        m = int(size * rng.uniform(0.8, 1.2) / (4 if kind == "sparse" else 1))
        if kind == "replicates":
            noise = shared[:m] + rng.normal(0, 1e-3, (m, d))
        else:
            noise = rng.normal(0, width / 2, (m, d))
        points = own[np.arange(m) % 3] + noise
        if kind == "faint":
            points[m // 4 :] = rng.random((m - m // 4, d))
        yield kr.Measure(points, rng.lognormal(0, 2, m) if kind == "heavy" else None)


def _histograms(kind, modes, places, width, rng):
    squares = (cdist(places, own, "sqeuclidean") for own in modes)
    X = np.array([np.exp(-own / (2 * width**2)).sum(axis=1) for own in squares])
    if kind == "sparse":
        return rng.poisson(30 * X / X.sum(axis=1, keepdims=True)).astype(float)
    if kind == "faint":
        return rng.poisson(1e4 + 300 * X).astype(float)
    noise = {"replicates": 1e-3, "heavy": 2}.get(kind, 0.1)
    return (X + 0.02) * rng.lognormal(0, noise, X.shape)


def cell(name, kind, seed=0, shape=None):
    """Return the samples of one job, and the options of its fit.

    Sample `i` is of class `i % N_CLASSES`. `shape` replaces the entry in `SUPPORTS`.
    """
    rng = np.random.default_rng([seed, list(SUPPORTS).index(name)])
    n, size, d = shape or SUPPORTS[name]
    if seed:
        n = int(n * rng.uniform(0.7, 1.4))
        size = int(size * rng.uniform(0.7, 1.4) ** (1 / d))
    modes = rng.uniform(0.15, 0.85, (N_CLASSES, 3, d))[np.arange(n) % N_CLASSES]
    modes += rng.normal(0, 0 if kind == "replicates" else 0.04, (n, 3, d))
    options = {"C": "scale", **KINDS[kind]}  # a rule that all commits agree on
    width = 0.05 * d
    if name.endswith("clouds"):
        X = list(_clouds(kind, modes, size, width, rng))
    else:
        places, options["support"] = _bins(name, size, d, rng)
        X = _histograms(kind, modes, places, width, rng)
    return (kr.MassScaler().fit_transform(X) if kind == "balanced" else X), options
