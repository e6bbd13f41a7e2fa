"""Fits that find their labels on coarse samples."""

from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.cluster.hierarchy import linkage
from scipy.spatial.distance import cdist
from sklearn.metrics import adjusted_rand_score

from sklearn_kr import (
    DistanceMatrix,
    Grid,
    KRKMeans,
    KRMiniBatchKMeans,
    Measure,
    Tree,
    kr_barycenter,
    kr_distance,
)
from sklearn_kr._clustering import centers, runs
from sklearn_kr._geometry.cells import finer_cells
from sklearn_kr._validation.measures import check_measures
from tests.samples import peaks

pytestmark = pytest.mark.filterwarnings("error::sklearn.exceptions.ConvergenceWarning")

BINS = np.arange(120.0)[:, None]
GROUNDS = {
    "line": {},
    "p=1": {"p": 1},
    "grid": {"support": Grid((30, 4)), "C": 3},
    "periodic": {"support": Grid(120, periodic=True)},
    "matrix": {"support": DistanceMatrix(cdist(BINS, BINS))},
    "tree": {"support": Tree.from_linkage(linkage(BINS, "complete"))},
    "callable": {"ground_metric": cdist},
    "sphere": {
        "support": np.hstack([0 * BINS, BINS / 100]),
        "ground_metric": "haversine",
        "C": 0.08,
    },
}


@pytest.fixture
def coarse(monkeypatch):
    """The coarse samples of each fit."""
    found, coarsen = [], runs.coarsen

    def spy(*arguments):
        found.append(coarsen(*arguments))
        return found[-1]

    monkeypatch.setattr(runs, "coarsen", spy)
    return found


def assert_exact(model, X, weights, **ground):
    pairs = product(X, model.cluster_centers_)
    costs = np.reshape(
        [kr_distance(*ab, "lift", **ground) for ab in pairs], (len(X), -1)
    )
    assert_array_equal(model.labels_, costs.argmin(axis=1))
    assert_array_equal(model.predict(X), model.labels_)
    assert_allclose(model.inertia_, weights @ costs.min(axis=1) ** model.p, 1e-9)


@pytest.mark.parametrize("ground", GROUNDS.values(), ids=GROUNDS)
def test_cells_shrink_and_state_their_radius(ground):
    metric = ground.get("ground_metric", "euclidean")
    samples, space = check_measures(peaks(1)[0], ground.get("support"), metric)
    x, masses, C, radii = samples.locations, samples.masses, ground.get("C", 8), []
    for cells in finer_cells(space, x, masses, C, 2):
        gaps = space.distances(x, cells.centers)[np.arange(len(x)), cells.labels]
        squares = np.average(np.minimum(gaps, C) ** 2, weights=masses)
        assert_allclose(cells.radius**2, squares, atol=1e-20)
        radii.append(cells.radius)
    assert radii == sorted(radii, reverse=True)
    assert radii[-1] < 0.01 * C


@pytest.mark.parametrize("ground", GROUNDS.values(), ids=GROUNDS)
def test_results_are_exact_for_the_samples_themselves(ground, coarse):
    (X, y), ground, weights = peaks(12), {"C": 8, **ground}, np.linspace(1, 2, 12)
    model = KRKMeans(3, tol=0.01, random_state=0, **ground)
    model.fit(X, sample_weight=weights)
    assert coarse[0].sizes.max() < 70
    assert_allclose(np.sort(coarse[0].totals), np.sort(X.sum(axis=1)))
    assert adjusted_rand_score(y, model.labels_) == 1
    assert_exact(model, X, weights, **ground)


@pytest.mark.parametrize("Model", [KRKMeans, KRMiniBatchKMeans])
def test_centres_are_barycenters_of_the_samples_themselves(Model, coarse):
    X, _ = peaks(9)
    model = Model(3, C=4, random_state=0).fit(X)
    assert coarse[0]
    costs = model.transform(X) ** 2
    for j in range(3):
        own = model.labels_ == j
        best = kr_barycenter(X[own], method="exact", C=4, barycenter_support=BINS)
        assert costs[own, j].mean() <= best.objective / (1 - model.tol)


def test_clear_clusters_are_solved_finely_only_once(monkeypatch):
    bins, solve = [], centers.solve_center

    def spy(transport, measures, *rest):
        bins.append(len(measures.locations))
        return solve(transport, measures, *rest)

    monkeypatch.setattr(centers, "solve_center", spy)
    KRKMeans(3, C=8, tol=0.01, n_init=2, random_state=0).fit(peaks(12)[0])
    assert bins == [120] * 3


def test_clouds_find_their_labels_on_cells(coarse):
    rng, y = np.random.default_rng(0), np.arange(6) % 2
    X = [Measure(rng.normal(2 * label, size=(90, 2))) for label in y]
    model = KRKMeans(2, C=2, tol=0.05, random_state=0).fit(X)
    assert coarse[0]
    assert adjusted_rand_score(y, model.labels_) == 1
    assert_exact(model, X, np.ones(6), C=2)


def test_differences_within_a_cell_are_not_overlooked(coarse):
    X, y = np.ones((8, 400)), np.arange(8) % 2
    X[y == 0, ::2] = X[y == 1, 1::2] = 2
    model = KRKMeans(2, C=8, random_state=0).fit(X)
    assert adjusted_rand_score(y, model.labels_) == 1
    KRKMeans(2, C=8, random_state=0).fit(X[:, :128])
    assert coarse[1] is None


def test_cells_give_up_in_many_dimensions():
    words = np.random.default_rng(0).normal(size=(1000, 200))
    space = check_measures(np.ones((1, 1000)), words, "euclidean")[1]
    assert len(list(finer_cells(space, words, np.ones(1000), 30, 2))) < 10


@pytest.mark.parametrize("max_iter", [1, 2, 100])
def test_coarse_rounds_count_and_leave_room_for_the_last(max_iter):
    X, _ = peaks(12)
    model = KRKMeans(3, C=8, tol=0.01, init="random", max_iter=max_iter, random_state=0)
    model.fit(X)
    assert min(2, max_iter) <= model.n_iter_ <= max_iter
    assert_exact(model, X, np.ones(12), C=8)


def test_repeats_and_empty_samples_keep_their_own_clusters():
    X = np.vstack([peaks(2)[0], np.zeros((1, 120))])[np.arange(9) % 3]
    model = KRKMeans(3, C=8, random_state=0).fit(X)
    assert_allclose(model.cluster_centers_[model.labels_], X)


def test_each_step_shows_that_it_moves(capsys):
    for init in "k-means++", "random":
        KRKMeans(3, C=8, init=init, random_state=0, verbose=1).fit(peaks(12)[0])
    shown = capsys.readouterr().err
    steps = "seeding 12/144", "=centres 1/", "assignment 12/12", "final centres 1/3"
    assert all(step in shown for step in (*steps, "KR barycenter", "inertia="))
