"""The graph of ten neighbours at C = inf, against pynndescent's `kantorovich` metric

The images are MNIST's under small random affine maps, and we take 60 candidates. Recall
is that of 100 samples. The peer is too slow for the benchmarks page.
"""

import multiprocessing
from functools import partial
from importlib.util import find_spec

import numpy as np

import sklearn_kr as kr

from . import data
from .harness import Result, Row, Skipped, timed
from .neighbors import graph, search

# The seconds after which the peer is stopped. Its ratio is then only a lower bound.
PATIENCE = 1800


def run_peer(X, answers):
    """Send None once the peer is compiled, and then its graph and its seconds."""
    from pynndescent import NNDescent
    from scipy.spatial.distance import cdist

    cost = cdist(data.PIXELS.points, data.PIXELS.points, "sqeuclidean")
    options = {"metric": "kantorovich", "metric_kwds": {"cost": cost}, "n_jobs": 1}
    race = partial(NNDescent, n_neighbors=11, random_state=0, **options)
    race(X[:15])
    answers.send(None)
    answers.send(timed(lambda: race(X).neighbor_graph[0]))


def peer_within(X, limit):
    """Return the peer's graph and seconds, or None and `limit` if it takes longer."""
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    peer = context.Process(target=run_peer, args=(X.astype(np.float32), theirs))
    peer.start()
    theirs.close()
    try:
        ours.recv()
        return ours.recv() if ours.poll(limit) else (None, limit)
    finally:
        peer.kill()


def against_pynndescent(n):
    if find_spec("pynndescent") is None:
        raise Skipped("pynndescent is not installed")
    X = kr.MassScaler().fit_transform(data.warped_mnist(n)[0])
    ground = {"C": np.inf, "support": data.PIXELS}
    model, ours = graph(X, ground, 60)
    true = search(None, ground).fit(X).kneighbors(X[:100], 11)[1][:, 1:]

    def recall(found):
        return np.mean([np.isin(a, b) for a, b in zip(true, found[:100], strict=True)])

    own = recall(model.kneighbors(X[:100], 11)[1])
    theirs, peer = peer_within(X, PATIENCE)
    if theirs is None:
        note = f"pynndescent was stopped unfinished; our recall {own:.3f}"
        return Result(ours, peer, 0, note, own >= 0.95, "recall 0.95")
    note = f"pynndescent; recall {own:.3f} against its {recall(theirs):.3f}"
    return Result(ours, peer, 0, note, own >= recall(theirs), "equal recall")


def rows():
    for n in (400, 5000):
        yield Row(f"{n:,} images", partial(against_pynndescent, n), 5)
