"""The graph of ten neighbours at C = inf, against pynndescent's `kantorovich` metric

The images are MNIST's under small random affine maps, and we take 60 candidates. Recall
is that of 100 samples. The peer is too slow for the benchmarks page.
"""

from functools import partial

import numpy as np

import sklearn_kr as kr

from . import data
from .harness import Result, Row, Skipped, timed
from .neighbors import graph, search


def against_pynndescent(n):
    try:
        from pynndescent import NNDescent
    except ImportError as error:
        raise Skipped("pynndescent is not installed") from error
    from scipy.spatial.distance import cdist

    X = kr.MassScaler().fit_transform(data.warped_mnist(n)[0])
    ground = {"C": np.inf, "support": data.PIXELS}
    cost = cdist(data.PIXELS.points, data.PIXELS.points, "sqeuclidean")
    options = {"metric": "kantorovich", "metric_kwds": {"cost": cost}, "n_jobs": 1}
    race = partial(NNDescent, n_neighbors=11, random_state=0, **options)
    race(X[:15].astype(np.float32))
    theirs, peer = timed(lambda: race(X.astype(np.float32)).neighbor_graph[0])
    model, ours = graph(X, ground, 60)
    true = search(None, ground).fit(X).kneighbors(X[:100], 11)[1][:, 1:]
    recalls = [
        np.mean([np.isin(a, b) for a, b in zip(true, found, strict=True)])
        for found in (model.kneighbors(X[:100], 11)[1], theirs[:100])
    ]
    note = f"pynndescent; recall {recalls[0]:.3f} against its {recalls[1]:.3f}"
    return Result(ours, peer, 0, note, recalls[0] >= recalls[1], "equal recall")


def rows():
    for n in (400, 5000):
        yield Row(f"{n:,} images", partial(against_pynndescent, n), 5)
