"""Distances, against POT.

Times are for one pair unless the row says otherwise, and values must agree within 1e-9.
POT is the faster of `ot.emd2` on the dense and on the sparse lift, without empty bins
or an iteration cap. Building the costs counts on both sides. The times of GridOT (Rauch
and Zanotti 2025) are its authors', on an i7-8700K, so those ratios are only a guide.
"""

import csv
from functools import partial
from itertools import combinations

import numpy as np
from numpy.testing import assert_allclose
from sklearn.datasets import load_digits

import sklearn_kr as kr

from .data import data_path, generator, load, mnist
from .harness import OPTIONS, Result, Row, peak_mib, timed

AGREEMENT = 1e-9

# Seconds that GridOT (Rauch and Zanotti 2025) takes on an i7-8700K, by image width.
GRIDOT = {32: 0.006, 64: 0.05, 128: 0.6}


def race(ours, peers, problems, n_probes=1):
    """Time `ours()`, a list of costs, against the fastest peer on `problems`.

    Every peer solves the first problems, and the fastest solves the rest too. Our
    costs may go on past the problems; times are means for one pair.
    """
    ours()
    costs, seconds = timed(ours, repeat=3)
    memory = peak_mib()
    if not OPTIONS.peers:
        return Result(seconds / len(costs), note=f"mean cost {np.mean(costs):.9g}")
    from . import pot

    tiny = np.zeros((1, 1)), np.ones(1)
    pot.sparse_lift(*tiny, *tiny, 1, 1)

    def solve(name, some):
        peer = peers[name]
        peer = getattr(pot, peer) if isinstance(peer, str) else peer
        return timed(lambda: [peer(*problem) for problem in some])

    probes = {name: solve(name, problems[:n_probes]) for name in peers}
    best = min(probes, key=lambda name: probes[name][1])
    rest, later = solve(best, problems[n_probes:])
    assert_allclose(costs[: len(problems)], probes[best][0] + rest, AGREEMENT)
    peer_seconds = (probes[best][1] + later) / len(problems)
    return Result(seconds / len(costs), peer_seconds, memory, best)


DENSE, SPARSE = {"dense lift": "dense_lift"}, {"sparse lift": "sparse_lift"}


def pairwise(images, C, p):
    """All pairs for us; for POT, a random 1,000 of them."""
    grid, X = kr.Grid(images.shape[1:]), images.reshape(len(images), -1).astype(float)
    pairs = np.random.default_rng(0).permutation(list(combinations(range(len(X)), 2)))
    points = grid.points

    def ours():
        return kr.pairwise_kr_distances(X, C=C, p=p, support=grid)[*pairs.T] ** p

    problems = [(points, X[i], points, X[j], C, p) for i, j in pairs[:1000]]
    return race(ours, DENSE | SPARSE, problems, n_probes=100)


def dotmark(C):
    """One pair from each of the ten classes."""
    grid, images = kr.Grid((64, 64)), load("dotmark64")["images"].reshape(100, -1)
    pairs = [images[k : k + 2].astype(float) for k in range(0, 100, 10)]
    problems = [(grid.points, a, grid.points, b, C, 2) for a, b in pairs]

    def ours():
        return [kr.kr_distance(a, b, C=C, support=grid) ** 2 for a, b in pairs]

    # Once C spans the image, the sparse lift is the dense one in a slower form.
    spans = C > 64 * 2**0.5
    return race(ours, DENSE if spans else DENSE | SPARSE, problems)


def dotmark_published(width, n_pairs):
    """Balanced transport, checked against GridOT's published three digits."""
    data = load(f"dotmark{width}")
    with data_path("dotmark_published.csv").open() as file:
        table = [row for row in csv.DictReader(file) if int(row["resolution"]) == width]
    table = table[:: len(table) // n_pairs]
    grid = kr.Grid((width, width))

    def cost(row):
        own = data["images"][data["classes"] == row["class"]] + 1
        a, b = own[int(row["i"]) - 1], own[int(row["j"]) - 1]
        return kr.kr_distance(a, b, C=np.inf, support=grid) ** 2

    cost(table[0])
    costs, seconds = timed(lambda: [cost(row) for row in table])
    assert [float(f"{c:.3g}") for c in costs] == [float(row["cost"]) for row in table]
    note = f"{len(table)} published costs met; GridOT"
    return Result(seconds / len(table), GRIDOT[width], note=note, ok=peak_mib() < 1024)


def dotmark_memory():
    a, b = load("dotmark128")["images"][80:82]

    def sweep():
        grid = kr.Grid(a.shape)
        return [kr.kr_distance(a, b, C=C, support=grid) for C in (2, 5, 12, 40, 200)]

    sweep()
    seconds = timed(sweep)[1] / 5
    return Result(seconds, note="C = 2, 5, 12, 40, 200", ok=peak_mib() < 1024)


def uniform_points(n, m, C):
    rng = np.random.default_rng(0)
    return kr.Measure(rng.random((n, 2))), kr.Measure(rng.random((m, 2))), C


def clouds():
    mu, nu, C = uniform_points(50_000, 45_000, 0.01)
    problem = (mu.points, mu.masses, nu.points, nu.masses, C, 2)
    result = race(lambda: [kr.kr_distance(mu, nu, C=C) ** 2], SPARSE, [problem])
    result.ok = (result.peak_mib or peak_mib()) < 1024
    return result


def more_clouds():
    """The first large solve also waits for the system to hand out fresh memory."""

    def solve_twice(mu, nu, C):
        return [timed(lambda: kr.kr_distance(mu, nu, C=C))[1] for _ in range(2)]

    small = min(solve_twice(*uniform_points(50_000, 45_000, 0.01)))
    times = solve_twice(*uniform_points(500_000, 450_000, 0.01 / 10**0.5))
    large, first = min(times), times[0] / small
    note = f"{large / small:.1f} times as long as a tenth of them, at the best of two; "
    note += f"{first:.1f} times in fresh memory"
    return Result(large, note=note, ok=large < 15 * small, aims="15 times")


def spectra(p):
    data = load("maldi_fiedler")
    X, mz = data["X"].astype(float), data["support"][:, None]
    pairs = [(0, 2), (5, 11), (8, 14)]

    def ours():
        return [kr.kr_distance(X[i], X[j], C=3, p=p, support=mz) ** p for i, j in pairs]

    return race(ours, SPARSE, [(mz, X[i], mz, X[j], 3, p) for i, j in pairs])


def leaf_distances(parent, length, leaves):
    """Return a function for the distances between two subsets of a tree's leaves."""
    children = [[] for _ in parent]
    for node, above in enumerate(parent):
        if above >= 0:
            children[above].append(node)
    stack = [np.argmin(parent)]
    depth, place, joins = np.zeros(len(parent)), np.zeros(len(parent), int), []
    while stack:
        node = stack.pop()
        joins.append(depth[parent[node]] if parent[node] >= 0 else 0.0)
        depth[node], place[node] = joins[-1] + length[node], len(joins) - 1
        stack.extend(children[node])
    joins = np.array(joins)

    def distances(first, second):
        # In preorder, two nodes meet at the shallowest join between them.
        first, second = leaves[first], leaves[second]
        D, meet = np.empty((len(first), len(second))), np.empty(len(joins))
        for row, node in zip(D, first, strict=True):
            k = place[node]
            meet[k] = depth[node]
            np.minimum.accumulate(joins[k + 1 :], out=meet[k + 1 :])
            meet[:k] = np.minimum.accumulate(joins[k:0:-1])[::-1]
            row[:] = depth[node] + depth[second] - 2 * meet[place[second]]
        return D

    return distances


def phylogeny():
    data, C = load("globalpatterns"), 0.5
    arrays = data["parent"], data["branch_length"], data["leaf_index"]
    tree, distances = kr.Tree(*arrays), leaf_distances(*arrays)
    X, pairs = data["X"].astype(float), [(4, 17)]

    def lift(dense, a, b):
        from . import pot

        D, a, b = distances(a > 0, b > 0), a[a > 0], b[b > 0]
        if dense:
            return pot.lift_on_costs(a, b, D, C)
        return pot.lift_on_arcs(a, b, *np.nonzero(D < C), D[D < C], C)

    def ours():
        return [kr.kr_distance(X[i], X[j], C=C, p=1, support=tree) for i, j in pairs]

    peers = {"dense lift": partial(lift, True), "sparse lift": partial(lift, False)}
    return race(ours, peers, [(X[i], X[j]) for i, j in pairs])


def million_bins(kind):
    rng, n = np.random.default_rng(0), 10**6
    a, b = rng.random((2, n))
    parent = np.append(-1, rng.integers(np.arange(1, n)))

    def solve(k):
        tree = kind == "tree" and kr.Tree(parent[:k], a[:k], np.arange(k))
        return kr.kr_distance(a[:k], b[:k], C=10, p=1, support=tree or None)

    solve(10**4)
    return Result(timed(lambda: solve(n))[1], note="with building the support")


def mnist_neighbours():
    return neighbours(mnist(2000, white=255), C=4, support=kr.Grid((28, 28)))


def noise_neighbours():
    """All clouds are drawn alike, so that bounds rule out few."""
    return neighbours(list(map(kr.Measure, generator().random((300, 40, 3)))), C=1)


def neighbours(X, **options):
    search = kr.KRNeighborsTransformer(n_neighbors=5, **options)
    search.fit_transform(X[:200])
    graph, seconds = timed(lambda: search.fit_transform(X))
    memory = peak_mib()
    if not OPTIONS.peers:
        return Result(seconds, note=f"mean distance {graph.data.mean():.9g}")
    D, full = timed(lambda: kr.pairwise_kr_distances(X, **options))
    found = np.sort(graph.data.reshape(len(X), -1))
    assert_allclose(found, np.sort(D)[:, : found.shape[1]], AGREEMENT)
    return Result(seconds, full, memory, "whole graph; peer: our full matrix")


def two_threads():
    X = mnist(400, white=255)
    run = partial(kr.pairwise_kr_distances, C=4, support=kr.Grid((28, 28)))
    run(X[:40], n_jobs=2)
    if not OPTIONS.peers:
        return Result(timed(partial(run, X, n_jobs=2))[1], note="400 images")
    (one, serial), (two, parallel) = (
        timed(partial(run, X, n_jobs=k), 2) for k in (1, 2)
    )
    assert np.array_equal(one, two)
    return Result(parallel, serial, note="400 images; peer: one thread")


def rows():
    yield Row(
        "pairwise digits 8 x 8, p = 2, C = 2",
        lambda: pairwise(load_digits().images[:500], 2, 2),
        10,
    )
    for n, p, C, target in ((200, 2, 4, 20), (200, 1, 4, 40), (100, 2, 40, 8)):
        yield Row(
            f"pairwise MNIST, p = {p}, C = {C}",
            lambda n=n, C=C, p=p: pairwise(
                mnist(n, white=255).reshape(n, 28, 28), C, p
            ),
            target,
        )
    for C, target in ((4, 10), (12, 10), (100, 30)):
        yield Row(f"DOTmark 64 x 64, p = 2, C = {C}", partial(dotmark, C), target)
    for width, n_pairs in ((32, 450), (64, 90), (128, 30)):
        yield Row(
            f"DOTmark {width} x {width}, C = inf",
            partial(dotmark_published, width, n_pairs),
        )
    yield Row("DOTmark 128 x 128, memory at any C", dotmark_memory)
    yield Row("50,000 against 45,000 points, p = 2, C = 0.01", clouds, 12)
    yield Row("ten times those points, as densely linked", more_clouds)
    for p, target in ((1, 200), (2, 20)):
        yield Row(f"MALDI spectra, p = {p}, C = 3", partial(spectra, p), target)
    yield Row("globalpatterns tree, p = 1, C = 0.5", phylogeny, 100)
    for kind in ("line", "tree"):
        yield Row(f"a {kind} of a million bins, p = 1", partial(million_bins, kind))
    yield Row("5-neighbour graph of 2,000 MNIST images, C = 4", mnist_neighbours, 5)
    yield Row("5-neighbour graph of 300 clouds of noise, C = 1", noise_neighbours, 1)
    yield Row("pairwise MNIST, C = 4, `n_jobs=2`", two_threads, 1.8)
