from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.cluster.hierarchy import linkage
from scipy.spatial.distance import cdist
from sklearn.cluster import KMeans
from sklearn.datasets import load_digits
from sklearn.exceptions import ConvergenceWarning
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
from sklearn_kr._barycenter.problem import Reason
from sklearn_kr._clustering import centers
from sklearn_kr._clustering.assignment import Assignment
from sklearn_kr._clustering.lloyd import Lloyd, Run
from sklearn_kr._clustering.sampling import Draw
from sklearn_kr._transport.engine import Transport
from sklearn_kr._validation.measures import check_measures
from tests.samples import bumps, clouds

pytestmark = pytest.mark.filterwarnings("error::sklearn.exceptions.ConvergenceWarning")

both = pytest.mark.parametrize("Model", [KRKMeans, KRMiniBatchKMeans])

BINS = np.arange(18.0)[:, None]
GROUNDS = {
    "line": {},
    "p=1": {"p": 1},
    "p=3": {"p": 3},
    "grid": {"support": Grid((6, 3)), "ground_metric": "cityblock"},
    "periodic": {"support": Grid(18, periodic=True)},
    "matrix": {"support": DistanceMatrix(cdist(BINS, BINS))},
    "tree": {"support": Tree.from_linkage(linkage(BINS + 2 * (BINS // 6)))},
    "callable": {"ground_metric": cdist},
    "sphere": {
        "support": np.hstack([0 * BINS, BINS / 10]),
        "ground_metric": "haversine",
        "C": 0.3,
    },
}


def inertia_by_lift(model, X, weights, **ground):
    centers = [model.cluster_centers_[label] for label in model.labels_]
    distances = [
        kr_distance(x, center, "lift", **ground)
        for x, center in zip(X, centers, strict=True)
    ]
    return weights @ np.power(distances, model.p)


@both
@pytest.mark.parametrize("ground", GROUNDS.values(), ids=GROUNDS)
def test_separate_groups_are_found(Model, ground):
    (X, y), ground = bumps(24), {"C": 3, **ground}
    weights = np.random.default_rng(0).uniform(0.5, 2, len(X))
    model = Model(3, n_init=2, tol=0.01, random_state=0, **ground)
    model.fit(X, sample_weight=weights)
    assert adjusted_rand_score(y, model.labels_) == 1
    assert model.cluster_centers_.shape == (3, 18)
    assert_array_equal(model.predict(X), model.labels_)
    assert_array_equal(model.transform(X).argmin(axis=1), model.labels_)
    assert_allclose(model.inertia_, inertia_by_lift(model, X, weights, **ground), 1e-9)


@both
@pytest.mark.parametrize(
    "ground", [{}, {"p": 1}, {"ground_metric": "cityblock"}], ids=str
)
def test_point_clouds_get_free_centres(Model, ground):
    X, y = clouds(15)
    model = Model(3, C=1, n_init=2, random_state=0, **ground).fit(X)
    assert adjusted_rand_score(y, model.labels_) == 1
    assert all(isinstance(center, Measure) for center in model.cluster_centers_)
    assert_array_equal(model.predict(X), model.labels_)
    expected = inertia_by_lift(model, X, np.ones(15), C=1, **ground)
    assert_allclose(model.inertia_, expected, 1e-9)


def test_centres_of_single_points_are_their_means():
    X = [Measure([x]) for x in (0.0, 0.2, 0.7, 10.0, 10.5)]
    centers = KRKMeans(2, C=3, random_state=0).fit(X).cluster_centers_
    assert_allclose(sorted(c.points.item() for c in centers), [0.3, 10.25])


def test_centres_are_barycenters_of_their_clusters():
    X, _ = bumps(24)
    model = KRKMeans(3, C=3, random_state=0).fit(X)
    costs = model.transform(X) ** 2
    for j in range(3):
        own = model.labels_ == j
        best = kr_barycenter(X[own], method="exact", C=3, barycenter_support=BINS)
        assert costs[own, j].mean() <= best.objective / (1 - model.tol)


def from_first_samples(X, support, weights, n_clusters):
    samples, space = check_measures(X, support, "euclidean")
    start = Run(Assignment.of_centers([samples.take([j]) for j in range(n_clusters)]))
    drawn = Draw(np.arange(len(samples)), weights)
    return Lloyd(Transport(space, 2, 2), samples, drawn, start, n_clusters, seed=0)


@pytest.mark.parametrize("form", ["histograms", "clouds"])
def test_inertia_never_rises(form):
    X, support = load_digits().data[:60], Grid((8, 8))
    if form == "clouds":
        X, support = clouds(30, spread=1.0)[0], None
    loop = from_first_samples(X, support, np.linspace(1, 3, len(X)), 5)
    inertias = [
        loop.run(centers.Effort(0.005, brief=n_iter < 4), n_iter).inertia
        for n_iter in range(7)
    ]
    assert inertias == sorted(inertias, reverse=True)
    assert len(set(inertias)) > 2


def test_clusters_that_did_not_change_are_not_solved_again(monkeypatch):
    solved, solve = [], centers.solve_center

    def spy(transport, measures, cluster, effort):
        if not effort.brief:
            solved.append((effort.gap, *cluster.members))
        return solve(transport, measures, cluster, effort)

    monkeypatch.setattr(centers, "solve_center", spy)
    loop = from_first_samples(load_digits().data[:90], Grid((8, 8)), np.ones(90), 6)
    runs = [loop.run(centers.Effort(0.02), 100) for _ in range(6)]
    assert all(run.is_settled for run in runs)
    assert 6 < len(solved) == len(set(solved)) < 6 * runs[0].n_iter


@both
def test_weights_act_as_repeats(Model):
    (X, _), repeats = bumps(18), np.arange(18) % 4
    weighted = Model(3, C=3, init=X[:3]).fit(X, sample_weight=repeats)
    repeated = Model(3, C=3, init=X[:3]).fit(np.repeat(X, repeats, axis=0))
    assert_array_equal(weighted.labels_, repeated.predict(X))
    assert_allclose(weighted.inertia_, repeated.inertia_, rtol=weighted.tol)


@both
@pytest.mark.parametrize("convert", [sparse.csr_array, sparse.coo_matrix, pd.DataFrame])
def test_the_container_makes_no_difference(Model, convert):
    X, model = bumps(30)[0], Model(3, tol=0.02, random_state=0)
    if Model is KRMiniBatchKMeans:
        model.set_params(batch_size=12)
    expected = dict(vars(model.fit(X)))
    model.fit(convert(X))
    for name in ("labels_", "cluster_centers_", "inertia_", "C_"):
        assert_array_equal(getattr(model, name), expected[name])


def test_the_best_of_several_runs_is_kept():
    X, options = bumps(30)[0], {"C": 3, "init": "random", "tol": 0.02}
    models = (KRKMeans(5, n_init=n, random_state=1, **options) for n in (1, 2, 4, 8))
    inertias = [model.fit(X).inertia_ for model in models]
    assert inertias == sorted(inertias, reverse=True)
    assert inertias[-1] < inertias[0]


@both
def test_empty_clusters_start_again(Model):
    X, y = bumps(24)
    model = Model(3, C=3, init=np.tile(X[0], (3, 1)), tol=0.02).fit(X)
    assert adjusted_rand_score(y, model.labels_) == 1


@both
@pytest.mark.parametrize("init", ["k-means++", "random"])
@pytest.mark.parametrize(
    ("X", "n_distinct"),
    [
        (np.zeros((5, 3)), 1),
        (np.ones((5, 3)), 1),
        ([[1, 0, 0], [0, 0, 0]] * 3, 2),
        ([Measure([])] * 4, 1),
        ([Measure([[0, 1]]), Measure([])] * 2, 2),
    ],
)
def test_too_few_distinct_samples_warn(Model, init, X, n_distinct):
    with pytest.warns(ConvergenceWarning, match="distinct samples"):
        model = Model(3, init=init, random_state=0).fit(X)
    assert model.inertia_ == 0
    assert len(set(model.labels_)) == n_distinct
    assert_array_equal(model.predict(X), model.labels_)
    assert np.isfinite(model.score(X))


@both
def test_a_tiny_C_warns_of_empty_centres(Model):
    with pytest.warns(ConvergenceWarning, match="C=0.1 is too small"):
        model = Model(2, C=0.1, random_state=0).fit(np.eye(12))
    assert_allclose(model.inertia_, 11 * 0.1**2 / 2)


@both
def test_one_centre_that_has_lost_nearly_all_its_mass_warns(Model):
    X = np.zeros((11, 8))
    X[:8, 0], X[8:, 1:4], X[8:, 7] = 1, np.eye(3), 0.01
    init = [X[0], 0.01 * np.eye(8)[7]]
    with pytest.warns(ConvergenceWarning, match=r"clusters \[1\] keep under a quarter"):
        model = Model(2, C=0.5, init=init).fit(X)
    assert_allclose(model.cluster_centers_.sum(axis=1), [1, 0.01], 0.1)


@both
@pytest.mark.parametrize("init", ["k-means++", "random"])
def test_n_init_auto_is_as_in_scikit_learn(Model, init):
    n_init = 1 if init != "random" else 10 if Model is KRKMeans else 3
    auto, counted = (
        Model(5, C=3, init=init, n_init=n, tol=0.05, random_state=0).fit(bumps(18)[0])
        for n in ("auto", n_init)
    )
    assert_array_equal(auto.cluster_centers_, counted.cluster_centers_)


@both
def test_a_centre_that_stops_short_warns(Model, monkeypatch):
    solve = centers.solve_center

    def give_up(*problem, **options):
        return replace(solve(*problem, **options), reason=Reason.MAX_ITER)

    monkeypatch.setattr(centers, "solve_center", give_up)
    with pytest.warns(ConvergenceWarning, match="centres .* stopped short of tol"):
        Model(3, C=3, random_state=0).fit(bumps(18)[0])


@both
def test_stopping_early_warns(Model):
    X = bumps(40)[0]
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        Model(3, C=9, init=X[:9:3], max_iter=1).fit(X)


@both
@pytest.mark.parametrize(
    ("mass", "length", "offset", "weight"),
    [(1e12, 1e9, 0, 1e100), (1e-12, 1e-9, 0, 1e-100), (1, 1, 1e9, 1)],
)
def test_units_make_no_difference(Model, mass, length, offset, weight):
    X, y = bumps(18)
    plain = Model(3, C=3, init=X[:3]).fit(X)
    model = Model(3, C=3 * length, support=BINS * length + offset, random_state=0)
    model.fit(X * mass, sample_weight=np.full(18, weight))
    assert adjusted_rand_score(y, model.labels_) == 1
    assert_allclose(model.inertia_, plain.inertia_ * mass * length**2 * weight, 2e-3)
    assert_allclose(model.score(X * mass), plain.score(X), atol=5e-3)


@pytest.mark.parametrize("C", [1e12, np.inf])
def test_normalised_histograms_cluster_by_wasserstein(C):
    X, y = bumps(18)
    X /= X.sum(axis=1, keepdims=True)
    model = KRKMeans(3, C=C, tol=0.01, random_state=0).fit(X)
    assert adjusted_rand_score(y, model.labels_) == 1
    assert_allclose(model.cluster_centers_.sum(axis=1), 1)
    assert model.inertia_ < 0.1 * KRKMeans(1, C=C, tol=0.01).fit(X).inertia_


@both
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_clusters": 7}, "more clusters than samples"),
        ({"n_clusters": 0}, "n_clusters must be"),
        ({"n_init": 0}, "n_init must be"),
        ({"max_iter": 1.5}, "max_iter must be"),
        ({"tol": np.nan}, "tol must be"),
        ({"init": "best"}, "init must be one of"),
        ({"init": np.ones((3, 18))}, "init has 3 centres"),
        ({"init": np.ones((2, 5))}, "init has 5 bins"),
        ({"init": -np.ones((2, 18))}, "Negative values in data passed as init"),
        ({"init": [Measure([0]), Measure([1])]}, "init must have the form of X"),
    ],
)
def test_bad_options_are_named(Model, options, message):
    with pytest.raises(ValueError, match=message):
        Model(**{"n_clusters": 2, **options}).fit(bumps(6)[0])


def test_shifted_peaks_are_recovered_where_kmeans_fails(load_data):
    data = load_data("shifted_peaks")
    X, y = data["X"], data["labels"]
    ours = KRKMeans(3, C=20, n_init=3, random_state=0).fit_predict(X)
    assert adjusted_rand_score(y, ours) >= 0.95
    assert adjusted_rand_score(y, KMeans(3, random_state=0).fit_predict(X)) < 0.2


def test_centres_reach_bins_that_no_sample_uses():
    X = np.eye(200)[[10, 14, 10, 14, 150, 156]]
    model = KRKMeans(2, C=20, random_state=0).fit(X)
    assert sorted(model.cluster_centers_.argmax(axis=1)) == [12, 153]
    assert_allclose(model.inertia_, 4 * 2**2 + 2 * 3**2, rtol=model.tol)
