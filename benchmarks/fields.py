"""Distances, against each field's own tool.

The two sides take turns, and the best time of each counts. A row fails unless their
values agree within 1e-9, or within float32's accuracy where the peer uses that.
[Recipes by field](recipes.md) has the conversions. For word vectors and other long
coordinates, `ot.emd2` gets its costs from a matrix product.
"""

import time
from functools import partial
from importlib import import_module
from itertools import combinations

import numpy as np
from numpy.testing import assert_allclose
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist, pdist, squareform
from scipy.stats import wasserstein_distance

import sklearn_kr as kr

from . import data
from .harness import Result, Row, Skipped

OMITTED = ("peak MiB",)

AGREEMENT, IN_FLOAT32 = 1e-9, 1e-5

# The two sides take turns until each has run for so many seconds, or so many times.
SECONDS, MOST_TURNS = 1.0, 200

N_CALLS = 200


def peer(name):
    try:
        return import_module(name)
    except ImportError:
        raise Skipped(f"{name} is not installed") from None


def best_times(ours, theirs):
    """Let two functions take turns, and return the best time of each."""
    times = [], []
    while min(map(sum, times)) < SECONDS and max(map(sum, times)) < 5 * SECONDS:
        for own, function in zip(times, (ours, theirs), strict=True):
            start = time.perf_counter()
            function()
            own.append(time.perf_counter() - start)
        if len(times[0]) == MOST_TURNS:
            break
    return min(times[0]), min(times[1])


def race(ours, theirs, note, n_calls=1, rtol=AGREEMENT):
    """Check that two functions agree, and give the best time of each for one call."""
    assert_allclose(ours(), theirs(), rtol)
    return Result(*np.divide(best_times(ours, theirs), n_calls), note=note)


def calls(ours, theirs, pairs, note, rtol=AGREEMENT):
    """Race one call for each of some different pairs."""
    sides = (lambda f=f: [f(*pair) for pair in pairs] for f in (ours, theirs))
    return race(*sides, note, len(pairs), rtol)


def each_pair(function, samples):
    return squareform([function(*pair) for pair in combinations(samples, 2)])


def histograms(*shape):
    X = data.generator().random(shape)
    return X / X.sum(axis=-1, keepdims=True)


def cloud_pairs(n, weighted):
    rng = data.generator()

    def cloud():
        return kr.Measure(rng.random((n, 2)), rng.random(n) if weighted else None)

    return [(cloud(), cloud()) for _ in range(N_CALLS)]


def small_histograms():
    bins = np.arange(30.0)
    return calls(
        partial(kr.kr_distance, C=np.inf, p=1),
        partial(wasserstein_distance, bins, bins),
        [tuple(pair) for pair in histograms(N_CALLS, 2, 30)],
        "`scipy.stats.wasserstein_distance`",
    )


def unit_points(C=0.3):
    def assignment(mu, nu):
        costs = np.minimum(cdist(mu.points, nu.points, "sqeuclidean"), C**2)
        return costs[linear_sum_assignment(costs)].sum() ** 0.5

    ours, pairs = partial(kr.kr_distance, C=C), cloud_pairs(20, False)
    return calls(ours, assignment, pairs, "`cdist` and `linear_sum_assignment`")


def weighted_points(C=0.3):
    ot = peer("ot")

    def lift(mu, nu):
        costs = np.full((len(mu.masses) + 1, len(nu.masses) + 1), C**2 / 2)
        costs[:-1, :-1] = np.minimum(cdist(mu.points, nu.points, "sqeuclidean"), C**2)
        costs[-1, -1] = 0
        a, b = np.append(mu.masses, nu.mass), np.append(nu.masses, mu.mass)
        return ot.emd2(a, b, costs) ** 0.5

    ours, pairs = partial(kr.kr_distance, C=C), cloud_pairs(30, True)
    return calls(ours, lift, pairs, "`ot.emd2` on the lift")


def word_movers(n):
    """Return documents, our options, and POT's distance between two sparse rows."""
    ot, (X, ground) = peer("ot"), data.documents(n)
    vectors = ground["support"]

    def theirs(a, b):
        products = vectors[a.indices] @ vectors[b.indices].T
        costs = np.sqrt(np.maximum(2 - 2 * products, 0))
        costs[a.indices[:, None] == b.indices] = 0
        return ot.emd2(a.data, b.data, costs)

    return X, {"C": np.inf, "p": 1, "support": vectors}, theirs


PRODUCT = "`ot.emd2`"


def two_documents():
    X, options, theirs = word_movers(100)
    pairs = [(X[[i]], X[[i + 1]]) for i in range(99)]
    return calls(partial(kr.kr_distance, **options), theirs, pairs, PRODUCT)


def all_documents():
    X, options, theirs = word_movers(100)
    ours = partial(kr.pairwise_kr_distances, X, **options)
    return race(ours, partial(each_pair, theirs, [X[[i]] for i in range(100)]), PRODUCT)


def nearest_documents(n=200):
    X, options, theirs = word_movers(n)
    search, rows = kr.KRNeighborsTransformer(**options), [X[[i]] for i in range(n)]
    return race(
        lambda: search.fit_transform(X).data.reshape(n, -1),
        lambda: np.sort(each_pair(theirs, rows))[:, :6],
        f"{PRODUCT}, for all pairs",
    )


def cumulative_sums():
    X = histograms(1000, 200)
    return race(
        partial(kr.pairwise_kr_distances, X, C=np.inf, p=1),
        lambda: squareform(pdist(X.cumsum(axis=1)[:, :-1], "cityblock")),
        "`cumsum` and `pdist`",
    )


def quantiles():
    ot, X = peer("ot"), histograms(150, 200)

    def theirs():
        bins = np.tile(np.arange(200.0)[:, None], len(X))
        rows = (
            ot.wasserstein_1d(
                bins[:, i:], bins[:, i:], X[[i - 1] * (len(X) - i)].T, X[i:].T, 2, False
            )
            for i in range(1, len(X))
        )
        return squareform(np.concatenate(list(rows))) ** 0.5

    ours = partial(kr.pairwise_kr_distances, X, C=np.inf)
    return race(ours, theirs, "`ot.wasserstein_1d`, batched")


def weighted_unifrac(arrays, counts):
    """Return a function that gives scikit-bio's matrix, on the tree of a data set."""
    skbio, diversity = peer("skbio"), peer("skbio.diversity")
    nodes = [skbio.TreeNode(length=length) for length in arrays["branch_length"]]
    for node, above in zip(nodes, arrays["parent"], strict=True):
        if above >= 0:
            nodes[above].append(node, uncache=False)
    taxa = [f"taxon{k}" for k in arrays["leaf_index"]]
    for k, taxon in zip(arrays["leaf_index"], taxa, strict=True):
        nodes[k].name = taxon
    root = nodes[arrays["parent"].argmin()]
    root.length = 0.0
    given = {"taxa": taxa, "tree": root, "validate": False, "engine": "numba"}
    return lambda: diversity.beta_diversity("weighted_unifrac", counts, **given).data


def unifrac(name):
    arrays = data.load(name)
    counts, tree = arrays["X"], data.phylogeny(arrays)

    def ours():
        X = counts / counts.sum(axis=1, keepdims=True)
        return kr.pairwise_kr_distances(X, C=np.inf, p=1, support=tree)

    return race(ours, weighted_unifrac(arrays, counts), 'scikit-bio, `engine="numba"`')


def colours():
    cv2, weights = peer("cv2"), histograms(200, 8).astype(np.float32)
    points = data.generator().random((200, 8, 3)).astype(np.float32)
    signatures = list(np.concatenate([weights[..., None], points], axis=2))
    X = list(map(kr.Measure, points, weights))
    return race(
        partial(kr.pairwise_kr_distances, X, C=np.inf, p=1),
        partial(each_pair, lambda a, b: cv2.EMD(a, b, cv2.DIST_L2)[0], signatures),
        "`cv2.EMD`, which works in float32",
        rtol=100 * IN_FLOAT32,
    )


def spike_trains(q=20):
    neo, units = peer("neo"), peer("quantities")
    elephant, rng = peer("elephant.spike_train_dissimilarity"), data.generator()
    times = [np.sort(rng.random(rng.poisson(40))) for _ in range(40)]
    trains = [neo.SpikeTrain(own, 1, "s") for own in times]
    X = list(map(kr.Measure, times))
    return race(
        lambda: q * kr.pairwise_kr_distances(X, C=2 / q, p=1),
        partial(elephant.victor_purpura_distance, trains, q * units.Hz),
        "Elephant",
    )


def tracks(C=0.3):
    metrics = peer("stonesoup.metricgenerator.ospametric")
    states, gospa = peer("stonesoup.types.state"), metrics.GOSPAMetric(c=C, p=2)
    pairs = [
        (*pair, *([states.State(x[:, None]) for x in m.points] for m in pair))
        for pair in cloud_pairs(20, False)[:20]
    ]
    return calls(
        lambda mu, nu, *_: kr.kr_distance(mu, nu, C=C),
        lambda _, __, *both: gospa.compute_gospa_metric(*both)[0].value["distance"],
        pairs,
        "Stone Soup",
    )


def peak_lists(C=50):
    wnet, rng = peer("wnet"), data.generator()
    metric = peer("wnet.distances").DistanceMetric.L2

    def spectrum():
        return rng.choice(10**5, 2000, False).astype(float), rng.integers(1, 1000, 2000)

    def theirs(*spectra):
        a, b = (wnet.Distribution(x[None], masses) for x, masses in spectra)
        network = wnet.WassersteinNetwork(a, [b], metric, max_distance=C)
        # Its other kinds of trash charge once for a lost and a gained unit together.
        network.add_independent_asymmetric_trash(C / 2, C / 2)
        network.build()
        network.solve()
        return network.total_cost()

    return calls(
        lambda a, b: kr.kr_distance(kr.Measure(*a), kr.Measure(*b), C=C, p=1),
        theirs,
        [(spectrum(), spectrum()) for _ in range(10)],
        "wnet",
    )


def thresholded(C=3.0):
    pyemd, grid = peer("pyemd"), kr.Grid((12, 12))
    ground = np.minimum(cdist(grid.points, grid.points), C)
    return calls(
        partial(kr.kr_distance, C=C, p=1, support=grid),
        lambda a, b: pyemd.emd(a, b, ground, C / 2),
        [tuple(pair) for pair in data.generator().random((20, 2, 144))],
        "pyemd",
        IN_FLOAT32,
    )


def rows():
    yield Row("one call: 30 bins, p = 1, C = inf", small_histograms, 1)
    yield Row("one call: 20 unit points, C = 0.3", unit_points, 0.5)
    yield Row("one call: 30 weighted points, C = 0.3", weighted_points, 3)
    yield Row("one call: two documents on 20,000 word vectors", two_documents, 1)
    yield Row("one call: GOSPA between 20 targets", tracks)
    yield Row("one call: two lists of 2,000 peaks, p = 1", peak_lists)
    yield Row("one call: 12 x 12 images, p = 1, C = 3", thresholded)
    yield Row("matrix: 1,000 balanced lines of 200 bins, p = 1", cumulative_sums, 1)
    yield Row("matrix: 150 balanced lines of 200 bins, p = 2", quantiles, 10)
    for name in ("throat", "globalpatterns"):
        yield Row(f"matrix: weighted UniFrac on `{name}`", partial(unifrac, name), 2)
    yield Row("matrix: Victor-Purpura between 40 spike trains", spike_trains)
    yield Row("matrix: 200 signatures of 8 colours", colours, 2)
    yield Row("matrix: word mover's distance, 100 documents", all_documents, 2)
    yield Row("5 neighbours among 200 documents", nearest_documents, 4)
