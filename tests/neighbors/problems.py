"""Small collections in every kind of space, and bounds that are too dear for them."""

from functools import partial

import numpy as np
from scipy.spatial.distance import cdist

from sklearn_kr import DistanceMatrix, Grid, Measure, Tree
from sklearn_kr._neighbors.bounds import LowerBounds
from sklearn_kr._neighbors.cells import on_cells
from sklearn_kr._neighbors.cover import balls, make_cover
from sklearn_kr._validation.measures import check_measures


def _histograms(rng, n_bins, n=14):
    X = rng.gamma(1, size=(n, n_bins)) * (rng.random((n, n_bins)) < 0.6)
    X[1], X[2] = 0, X[3]
    return X


def _clouds(rng, dimension, scale=6.0, n=14):
    sizes = [0, *rng.integers(8, 25, n - 1)]
    return [Measure(scale * rng.random((s, dimension)), rng.random(s)) for s in sizes]


def _no_metric(rng):
    D = np.triu(rng.random((20, 20)) ** 3 * 9, 1)
    return DistanceMatrix(D + D.T)


def _tree(rng):
    parent = [-1, *(rng.integers(node) for node in range(1, 24))]
    return Tree(parent, rng.random(24), nodes=np.arange(24))


def _squared(x, y):
    return cdist(x, y, "sqeuclidean")


# Each gives `X, support, ground_metric`, with distances of a few units.
PROBLEMS = {
    "line": lambda rng: (_histograms(rng, 30), None, "euclidean"),
    "grid": lambda rng: (_histograms(rng, 36), Grid((6, 6)), "euclidean"),
    "torus": lambda rng: (
        _histograms(rng, 30),
        Grid((5, 6), periodic=True),
        "cityblock",
    ),
    "repeats": lambda rng: (
        _histograms(rng, 30),
        rng.integers(5, size=(30, 2)),
        "chebyshev",
    ),
    "no metric": lambda rng: (_histograms(rng, 20), _no_metric(rng), "euclidean"),
    "tree": lambda rng: (_histograms(rng, 24), _tree(rng), "euclidean"),
    "clouds": lambda rng: (_clouds(rng, 2), None, "euclidean"),
    "sphere": lambda rng: (_clouds(rng, 2, scale=1.5), None, "haversine"),
    "callable": lambda rng: (_clouds(rng, 3, scale=3), None, _squared),
}


def few_balls(space, x, C, budget):
    """The cover that many locations get."""
    return balls(space, x, C, 16) if space.is_metric else None


def no_cells(*_):
    return None


COVERS = [make_cover, few_balls]


def all_bounds(transport, X, Y, cover=make_cover):
    """Return every bound, although on inputs this small none would pay."""
    return LowerBounds(transport, X, Y, 1e9, partial(on_cells, find_cover=cover))


def packed_problem(name, seed=0):
    return check_measures(*PROBLEMS[name](np.random.default_rng(seed)))
