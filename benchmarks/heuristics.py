"""What the heuristics of transport and of the neighbour search gain

This suite is for developers. The peer is the same call with one heuristic switched off.
One that does not save a fifth of the time on its own workload should be deleted.
"""

from functools import partial
from unittest.mock import patch

import numpy as np

import sklearn_kr as kr

from . import data
from .atlas_data import cell
from .harness import Result, Row, timed


def matrix(name, kind, shape, **changes):
    X, ground = cell(name, kind, 0, shape)
    return partial(kr.pairwise_kr_distances, X, **ground | changes)


def digits(n):
    X, ground = data.handwriting(n)
    return partial(kr.pairwise_kr_distances, X, **ground)


def large_images(C):
    images = kr.MassScaler().fit_transform(data.load("dotmark128")["images"])
    pairs = [images[k : k + 2] for k in (12, 42, 62, 82)]
    return lambda: [
        kr.kr_distance(*own, C=C, support=kr.Grid((128, 128))) for own in pairs
    ]


def queries(make, n_queries, n_neighbors=5, **changes):
    X, ground = make()
    model = kr.KRNeighborsTransformer(n_neighbors, **ground | changes)
    return partial(model.fit(X[n_queries:]).kneighbors, X[:n_queries])


def graph(name, kind, shape):
    X, ground = cell(name, kind, 0, shape)
    return partial(kr.KRNeighborsTransformer(5, **ground).fit_transform, X)


LINES = "short line", "balanced", (200, 48, 1)

# The name, what switches it off, and the workload that needs it.
HEURISTICS = {
    "the simplex on short lines": (
        ("_transport.line.solver._SHORT_LINE", 0),
        partial(matrix, "short line", "plain", (200, 48, 1), C=0.05),
    ),
    "quantiles where C may bind": (
        ("_transport.dispatch._WORTH_TRYING", 1.01),
        partial(matrix, *LINES, C=0.5),
    ),
    "sums over edges on a line": (
        ("_transport.dispatch._MANY_PAIRS", np.inf),
        partial(matrix, *LINES, p=1),
    ),
    "the simplex on sparse trees": (
        ("_transport.tree.flow._MANY_PAIRS", np.inf),
        partial(matrix, "tree", "sparse", (150, 400, 3), C=0.15, p=1),
    ),
    "one table of arcs for all pairs": (
        ("_transport.simplex.small_pairs._TABLE_ARCS", 0),
        partial(digits, 50),
    ),
    "one loop for small pairs": (
        ("_transport.simplex.small_pairs._SMALL_PAIR", -1),
        partial(digits, 20),
    ),
    "listing all arcs at a small C": (
        ("_transport.simplex.column_generation._LISTED_DEGREE", 0),
        partial(large_images, 2),
    ),
    "pivoting by regions": (
        ("_transport.simplex.regions._LEAST_SOURCES", np.inf),
        partial(large_images, np.inf),
    ),
    "bounds from cells": (
        ("_neighbors.bounds._AFFORDABLE", 0),
        partial(queries, partial(data.handwriting, 400), 20),
    ),
    "bounds from nearest partners": (
        ("_neighbors.bounds.can_relax", lambda *_: False),
        partial(queries, partial(data.documents, 150, 4000), 20),
    ),
    "bounds from coarse pairs": (
        ("_neighbors.bounds._LARGE_PAIR", np.inf),
        partial(queries, partial(data.cells, 3000), 4, 1, C=1),
    ),
    "bounds from pivots": (
        ("_neighbors.search._WASTE_PER_PRICE", np.inf),
        partial(graph, "long line", "balanced", (700, 300, 1)),
    ),
    "no bounds for quick pairs": (
        ("_neighbors.search._may_pay", lambda *_: True),
        partial(queries, partial(cell, *LINES[:2], 0, (1500, 48, 1)), 500, p=1),
    ),
}


def switched_off(switch, make):
    call = make()
    ours = timed(call, 3)[1]
    with patch(f"sklearn_kr.{switch[0]}", switch[1]):
        return Result(ours, timed(call, 3)[1], 0)


def rows():
    for name, given in HEURISTICS.items():
        yield Row(name, partial(switched_off, *given), 1.25)
