"""Large pairs and large matrices, at C = inf

Times are processor time, and the two sides' values must agree within 1e-9. pylmcf gets
the grid's edges ready made, and solves one pair of each of DOTmark's ten classes.
"""

import time
from functools import partial

import numpy as np
from numpy.testing import assert_allclose

import sklearn_kr as kr

from . import data
from .fields import AGREEMENT, peer, weighted_unifrac
from .harness import OPTIONS, Result, Row
from .stopwatch import run_within

OMITTED = ("peak MiB",)


def race(ours, make_peer, note, n_calls=1):
    """Time `ours()` against the function that `make_peer()` returns."""
    run = partial(run_within, repeat_under=2, clock=time.process_time)
    found = run(ours)
    result = Result(found.seconds / n_calls, None, found.peak_mib, note)
    if not OPTIONS.peers:
        result.objective = np.sum(found.value)
        return result
    expected = run(make_peer())
    assert_allclose(found.value, expected.value, AGREEMENT)
    result.peer = expected.seconds / n_calls
    return result


def microbiomes(n_samples=1000, n_reads=10_000):
    arrays, rng = data.load("globalpatterns"), data.generator()
    shares = arrays["X"] / arrays["X"].sum(axis=1, keepdims=True)
    counts = rng.multinomial(n_reads, rng.choice(shares, n_samples))
    options = {"C": np.inf, "p": 1, "support": data.phylogeny(arrays)}
    ours = partial(kr.pairwise_kr_distances, counts / n_reads, **options)
    return race(ours, partial(weighted_unifrac, arrays, counts), "scikit-bio")


def many_dimensions(n):
    x, y = data.generator().normal(size=(2, n, 50))

    def ours():
        return kr.kr_distance(kr.Measure(x), kr.Measure(y), C=np.inf) ** 2

    def make_peer():
        ot, ones = peer("ot"), np.ones(n)
        return lambda: ot.emd2(ones, ones, ot.dist(x, y), numItermax=10**9)

    return race(ours, make_peer, "`ot.emd2`")


def edge_flow(pairs):
    """Return a function that gives the cost of each pair of images, by pylmcf."""
    pylmcf, shape = peer("pylmcf"), pairs.shape[2:]
    nodes = np.arange(np.prod(shape)).reshape(shape)
    lower = np.append(nodes[:-1], nodes[:, :-1])
    upper = np.append(nodes[1:], nodes[:, 1:])
    edges = np.array([np.append(lower, upper), np.append(upper, lower)])
    tails, heads = edges[:, np.lexsort(edges[::-1])].copy()

    def cost(a, b):
        graph = pylmcf.Graph(nodes.size, tails, heads)
        graph.set_node_supply((a - b).ravel())
        graph.set_edge_costs(np.ones_like(tails))
        graph.set_edge_capacities(np.full_like(tails, a.sum()))
        graph.solve()
        return graph.total_cost()

    return lambda: [cost(a, b) for a, b in pairs]


def city_block(width):
    rng, images = data.generator(), data.load(f"dotmark{width}")["images"]
    classes = images.astype(np.int64).reshape(10, -1, width, width)
    pairs = np.array([rng.choice(own, 2, replace=False) for own in classes])
    grid = kr.Grid((width, width))
    options = {"C": np.inf, "p": 1, "support": grid, "ground_metric": "cityblock"}

    def ours():
        return [kr.kr_distance(a, b, **options) for a, b in pairs]

    return race(ours, partial(edge_flow, pairs), "pylmcf", len(pairs))


def rows():
    yield Row("weighted UniFrac, 1,000 samples of 10,000 reads", microbiomes)
    for n in (3000, 10_000):
        yield Row(f"{n:,} points in 50 dimensions", partial(many_dimensions, n), 7)
    for width in (32, 64, 128):
        name = f"DOTmark {width} x {width}, city-block, p = 1"
        yield Row(name, partial(city_block, width), 2)
