"""What the heuristics of barycenters and of clustering gain

This suite is for developers. The peer is the same fit with one heuristic switched off.
A heuristic should be deleted unless, on its own workload, it saves a fifth of the time
or `tol` of the cost.
"""

import time
import warnings
from functools import partial
from unittest.mock import patch

import numpy as np

import sklearn_kr as kr

from . import data
from .atlas_data import cell
from .harness import OPTIONS, Result, Row
from .large_fits import replicates, short_histograms

TOL = 1e-3


def kmeans(make, k=6, n_seeds=1):
    X, ground = make()
    models = [kr.KRKMeans(k, random_state=seed, **ground) for seed in range(n_seeds)]
    return lambda: np.mean([model.fit(X).inertia_ for model in models])


def barycenter(make):
    X, ground = make()
    return lambda: kr.kr_barycenter(X, random_state=0, **ground).objective


def atlas(name, kind, shape=None, **options):
    return partial(kmeans, lambda: cell(name, kind, OPTIONS.seed, shape), **options)


def with_rare_cluster():
    """Five thousand histograms, of which ten are unlike all others."""
    X, ground = short_histograms(5000, 3, C=0.2)
    X[:10] *= 8
    return X, ground


def circles_at_a_long_reach():
    X, ground = cell("circle", "wide", OPTIONS.seed)
    return X, {**ground, "C": 1.5}


def equal_clouds():
    rng = data.generator()
    return [kr.Measure(rng.random((60, 2))) for _ in range(8)], {"C": 1}


def plain_inertia(points, weights, labels):
    """The inertia of the points, with none left out of its own centre."""
    weights, inertia = weights / weights.max(), 0.0
    for own in (labels == j for j in np.unique(labels)):
        offsets = points[own] - np.average(points[own], 0, weights[own])
        inertia += weights[own] @ (offsets**2).sum(axis=1)
    return inertia


FIXED, SEEDING = "_barycenter.fixed.", "_clustering.seeding."

DOCUMENTS = partial(kmeans, partial(data.documents, 100, 4000), 5, 3)
MICROBIOMES = partial(kmeans, data.microbiomes, 9, 3)

# The name, what is replaced to switch it off and by what, and the workload.
HEURISTICS = {
    "quantile steps": (
        (FIXED + "quantile_rounds._LOOSENESS", 0),
        atlas("long line", "faint"),
    ),
    "shifts of the potentials": (
        (FIXED + "halpern_rounds._SHIFT_GAIN", np.inf),
        atlas("image", "wide"),
    ),
    "the total follows the shifts": (
        (FIXED + "halpern_rounds._TOTAL_FOLLOWS", 0),
        partial(kmeans, circles_at_a_long_reach),
    ),
    "polishing": (
        (FIXED + "halpern_rounds._POLISH_LENGTH", np.inf),
        partial(barycenter, replicates),
    ),
    "a lower primal weight for proofs": (
        (FIXED + "halpern_rounds._DUAL_SHARE", 1.0),
        partial(barycenter, replicates),
    ),
    "starts from exact plans": (
        (FIXED + "program._CHEAP_PLAN", 0),
        partial(barycenter, partial(short_histograms, 20_000, 1, C=0.16)),
    ),
    "ending on a coarse level of a line": (
        (FIXED + "interior_rounds._FINE_ENOUGH", 0),
        atlas("long line", "plain"),
    ),
    "starts on the likeliest bins": (
        (FIXED + "solver._MANY_PAIRS", np.inf),
        partial(kmeans, partial(data.documents, 50, 8000), 5),
    ),
    "blocks of samples": (
        (FIXED + "blocks._BLOCK_SAMPLES", 10**9),
        partial(barycenter, partial(short_histograms, 20_000, 1, C=0.16)),
    ),
    "twinned atoms": (
        ("_barycenter.free.solver._CHEAP_PAIRS", 0),
        partial(barycenter, equal_clouds),
    ),
    "rough plans for large clouds": (
        ("_barycenter.free.local_search._LARGE_SAMPLE", np.inf),
        partial(kmeans, partial(data.cells, 1500), 3),
    ),
    "rounds on coarse samples": (
        ("_clustering.coarse._FEW_ATOMS", np.inf),
        atlas("image", "plain"),
    ),
    "rounds on a subset": (
        ("_clustering.runs._FIRST_SAMPLES", 10**9),
        atlas("short line", "plain"),
    ),
    "several starts": (
        ("_clustering.runs._MOST_TRIES", 1),
        MICROBIOMES,
    ),
    "a price on small clusters": (
        (SEEDING + "_SMALL_PRICE", 0),
        DOCUMENTS,
    ),
    "seeding with more landmarks": (
        (SEEDING + "_MOST_LANDMARKS", 2.5),
        atlas("matrix", "sparse", n_seeds=10),
    ),
    "seeding with the worst served samples": (
        (SEEDING + "_WORST_SERVED", 0),
        atlas("tree", "heavy", n_seeds=10),
    ),
    "seeding that hides the landmarks' noise": (
        (SEEDING + "_hide_noise", lambda costs, rows: None),
        DOCUMENTS,
    ),
    "seeding with many tries": (
        (SEEDING + "_TRIES", 2),
        atlas("image", "plain", n_seeds=10),
    ),
    "seeding with even clusters": (
        (SEEDING + "_EVEN", 0),
        DOCUMENTS,
    ),
    "seeding judged on held-out samples": (
        (SEEDING + "held_out_inertia", plain_inertia),
        atlas("circle", "heavy", n_seeds=10),
    ),
    "seeding from medoids and other powers": (
        (SEEDING + "_POWERS", (1,)),
        MICROBIOMES,
    ),
    "a second fit for rare clusters": (
        ("_clustering.runs._SURPRISE", np.inf),
        partial(kmeans, with_rare_cluster, 4, 3),
    ),
}


def cost_and_seconds(fit):
    start = time.process_time()
    return fit(), time.process_time() - start


def switched_off(switch, make):
    warnings.simplefilter("ignore")
    fit = make()
    fit()
    cost, ours = cost_and_seconds(fit)
    with patch(f"sklearn_kr.{switch[0]}", switch[1]):
        other, peer = cost_and_seconds(fit)
    pays = peer >= 1.25 * ours or other >= (1 + TOL) * cost
    note = f"the peer's cost is {other / cost - 1:+.2%}"
    return Result(ours, peer, 0, note, pays, "1.25x, or a cost of +0.1%")


def rows():
    for name, given in HEURISTICS.items():
        yield Row(name, partial(switched_off, *given))
