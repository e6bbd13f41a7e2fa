"""`Axes` and the cosine distance, against their definitions and a plain LP."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV

import sklearn_kr as kr
from tests.checks import assert_optimal_plan, lp_cost

pytestmark = pytest.mark.filterwarnings("error")

FAR = 1e9  # stands for the infinite distance between categories
MARKED = kr.Axes(categorical=[False, True])
CASES = {
    "scaled": (2, kr.Axes(scale=[0.3, 2])),
    "circle": (1, kr.Axes(period=3)),
    "torus": (2, kr.Axes(scale=0.7, period=2.5, metric="cityblock")),
    "marked line": (2, MARKED),
    "only marks": (2, kr.Axes(categorical=True)),
    "everything": (
        4,
        kr.Axes(
            scale=[9, 0.5, 2, 1],
            period=[None, 4, None, None],
            categorical=[True, False, False, True],
            metric="chebyshev",
        ),
    ),
    "cosine": (3, "cosine"),
    "cosine in many dimensions": (20, "cosine"),
}


def ground(metric, x, y):
    if metric == "cosine":
        return cdist(x, y, "cosine").clip(0)
    gaps = np.abs(x[:, None] - y)
    periods = np.array([p or np.inf for p in np.ravel(metric.period)])
    gaps = np.minimum(gaps % periods, periods - gaps % periods)
    order = {"euclidean": 2, "cityblock": 1, "chebyshev": np.inf}[metric.metric]
    marks = np.asarray(metric.categorical)
    D = np.linalg.norm(gaps * metric.scale * ~marks, order, axis=2)
    return np.where(((x[:, None] != y) & marks).any(axis=2), FAR, D)


def points(rng, n, dimension, metric):
    x = rng.normal(0, 3, (n, dimension))
    marks = getattr(metric, "categorical", False)
    return np.where(marks, rng.integers(3, size=x.shape) / 2, x)


def clouds(rng, sizes, dimension, metric):
    return [kr.Measure(points(rng, n, dimension, metric), rng.random(n)) for n in sizes]


def cost(mu, nu, metric, C, p):
    D = ground(metric, mu.points, nu.points) if mu.mass * nu.mass else 0
    return lp_cost(mu.masses, nu.masses, np.minimum(D, 2 * C), C, p)


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize(("C", "p"), [(0.8, 1), (3, 2), (60, 1), (60, 3)])
def test_distances_and_plans_are_those_of_the_definition(case, C, p):
    (dimension, metric), rng = CASES[case], np.random.default_rng(1)
    X, options = clouds(rng, [9, 14, 0, 2], dimension, metric), {"C": C, "p": p}
    expected = [[cost(mu, nu, metric, C, p) for nu in X] for mu in X]
    found = kr.pairwise_kr_distances(X, X, **options, ground_metric=metric)
    assert_allclose(found**p, expected, 1e-8, 1e-12)
    mu, nu = X[:2]
    plan = kr.kr_plan(mu, nu, **options, ground_metric=metric)
    D = ground(metric, mu.points, nu.points)
    assert_optimal_plan(plan, mu.masses, nu.masses, D, C, p)

    bins, H = points(rng, 12, dimension, metric), rng.poisson(1, (3, 12))
    D = ground(metric, bins, bins)
    options.update(support=bins, ground_metric=metric)
    expected = [[lp_cost(a, b, D.clip(0, 2 * C), C, p) for b in H] for a in H]
    assert_allclose(kr.pairwise_kr_distances(H, **options) ** p, expected, 1e-8, 1e-12)
    assert_optimal_plan(kr.kr_plan(*H[:2], **options), *H[:2], D, C, p)


def test_large_clouds_under_the_cosine_distance_agree_with_the_lift():
    mu, nu = clouds(np.random.default_rng(0), [900, 800], 3, "cosine")
    ours, lift = (
        kr.kr_distance(mu, nu, solver, C=0.5, ground_metric="cosine")
        for solver in ("auto", "lift")
    )
    assert_allclose(ours, lift, 1e-9)


def test_near_directions_keep_their_digits():
    mu, nu = kr.Measure([[1e-200, 0]]), kr.Measure([[5, 5e-9]])
    found = kr.kr_distance(mu, nu, C=1, p=1, ground_metric="cosine")
    assert_allclose(found, 0.5e-18, 1e-12)


def test_colour_channels_of_a_grid_are_separate_images():
    X = np.random.default_rng(0).random((4, 6, 5, 3))
    colour = kr.Grid((6, 5, 3), origin=(0, 9, 0.1), periodic=(True, False, False))
    grey = kr.Grid((6, 5), spacing=(2, 1), periodic=(True, False))
    axes = kr.Axes(scale=[2, 1, 1], categorical=[False, False, True])
    options = {"C": 3, "support": colour, "ground_metric": axes}
    channels = X.transpose(3, 0, 1, 2)
    costs = sum(kr.pairwise_kr_distances(c, C=3, support=grey) ** 2 for c in channels)
    assert_allclose(kr.pairwise_kr_distances(X, **options) ** 2, costs, 1e-9)
    optimum = sum(
        kr.kr_barycenter(
            c, C=3, support=grey, method="exact", barycenter_support=grey
        ).objective
        for c in channels
    )
    for method in ("fixed", "multiscale", "scaling"):
        found = kr.kr_barycenter(X, method=method, **options)
        assert found.lower_bound <= optimum * (1 + 1e-9) <= found.objective * (1 + 2e-9)
        assert found.objective < optimum * (1.2 if method == "scaling" else 1.002)
        costs = kr.pairwise_kr_distances(X, found.histogram[None], **options) ** 2
        assert_allclose(found.objective, costs.mean(), 1e-9)
    assert_allclose(found.measure.points, colour.points[found.histogram > 0])


@pytest.mark.parametrize("C", [1e3, 1e200])
def test_no_C_moves_mass_between_categories(C):
    mu, nu = kr.Measure([[0, 0], [5, 1]]), kr.Measure([[1, 0], [5, 2]])
    assert_allclose(kr.kr_distance(mu, nu, C=C, p=1, ground_metric=MARKED), C + 1)


def test_an_infinite_C_needs_equal_masses_in_each_category():
    mu, nu = kr.Measure([[0, 0], [5, 1]]), kr.Measure([[3, 0], [1, 1]])
    options = {"C": np.inf, "ground_metric": MARKED}
    assert_allclose(kr.kr_distance(mu, nu, **options), 5)
    assert_allclose(kr.kr_barycenter([mu, nu], **options).objective, 6.25)
    other = kr.Measure([[0, 0], [5, 0]])
    with pytest.raises(ValueError, match="in one category"):
        kr.kr_distance(mu, other, **options)
    with pytest.raises(ValueError, match="in one category"):
        kr.kr_barycenter([mu, other], **options)


@pytest.mark.parametrize("case", list(CASES)[:-2])
@pytest.mark.parametrize("C", [2.5, 500])
def test_free_barycenters_reach_the_best_measure_on_the_centroids(case, C):
    (dimension, metric), rng = CASES[case], np.random.default_rng(2)
    X = clouds(rng, [4, 5, 3], dimension, metric)
    options = {"C": C, "ground_metric": metric}
    centroids = kr.centroid_set(X, C=None, ground_metric=metric)
    best = kr.kr_barycenter(X, method="exact", barycenter_support=centroids, **options)
    for method in ("exact", "free"):
        found = kr.kr_barycenter(X, method=method, random_state=0, **options)
        costs = [cost(found.measure, mu, metric, C, 2) for mu in X]
        assert_allclose(found.objective, np.mean(costs), 1e-8)
        assert_allclose(
            found.objective, best.objective, 1e-6 if method == "exact" else 0.01
        )
        assert found.lower_bound <= best.objective * (1 + 1e-9)


def test_a_free_barycenter_wraps_round_and_is_given_in_the_axes_own_units():
    X = [kr.Measure([[350, 7]]), kr.Measure([[30, 7], [0, 8]]), kr.Measure([[10, 7]])]
    axes = kr.Axes(scale=0.1, period=360, categorical=[False, True])
    path = kr.kr_barycenter_path(X, [5, 50], ground_metric=axes)
    for found in path.barycenters:
        assert_allclose(found.measure.points, [[10, 7]])


def test_the_hellinger_barycenters_keep_categories_apart():
    X = np.random.default_rng(0).random((3, 5, 2))
    X[0, :, 1] = 0
    for function, given in (
        (kr.ghk_barycenter, {"lam": 2}),
        (kr.hk_barycenter, {"sigma": 3}),
    ):
        given = given | {"reg": 0.05, "tol": 1e-7}
        both = function(X, support=kr.Grid((5, 2)), ground_metric=MARKED, **given)
        apart = [function(X[..., k], **given).histogram for k in range(2)]
        assert_allclose(both.histogram.reshape(5, 2).T, apart, 1e-3, 1e-5)


def trains(n_spikes=4):
    """Two classes that fire at the same times, but on swapped neurons."""
    rng, y = np.random.default_rng(0), np.arange(16) % 2
    times = np.repeat([10.0, 30], n_spikes)
    X = [
        kr.Measure(np.c_[times + rng.normal(size=len(times)), (times > 20) ^ k])
        for k in y.astype(bool)
    ]
    return X, y


@pytest.mark.parametrize("C", ["auto", "scale", 8, np.inf])
@pytest.mark.parametrize("n_spikes", [4, 60])
def test_every_estimator_takes_categories(C, n_spikes):
    (X, y), options = trains(n_spikes), {"C": C, "ground_metric": MARKED}
    for kind in (kr.KRKMeans, kr.KRMiniBatchKMeans):
        model = kind(2, tol=0.01, random_state=0, **options).fit(X)
        assert_array_equal(model.labels_ == model.labels_[0], y == 0)
        assert_allclose(model.inertia_, (model.transform(X).min(axis=1) ** 2).sum())
    assert kr.KRNearestCentroid(tol=0.01, **options).fit(X, y).score(X, y) == 1
    D = kr.KRDistance(**options).fit_transform(X)
    graph = kr.KRNeighborsTransformer(n_neighbors=3, **options).fit_transform(X)
    assert_allclose(graph.data.reshape(16, -1), np.sort(D)[:, :4])
    assert kr.KRKernel(**options).fit_transform(X)[0, 1] < 1
    embedding = kr.KREmbedding(**options).fit(X)
    for cloud in embedding.inverse_transform(embedding.transform(X) + 0.1):
        assert set(cloud.points[:, 1]) == {0, 1}


def test_every_estimator_takes_the_cosine_distance():
    rng, y = np.random.default_rng(0), np.arange(12) % 2
    X = [kr.Measure(np.eye(5)[k] * 4 + rng.normal(size=(20, 5))) for k in y]
    options = {"C": 1.0, "ground_metric": "cosine"}
    model = kr.KRKMeans(2, random_state=0, **options).fit(X)
    assert_array_equal(model.labels_ == model.labels_[0], y == 0)
    assert_allclose(model.inertia_, (model.transform(X).min(axis=1) ** 2).sum())
    assert np.isfinite(kr.KREmbedding(ground_metric="cosine").fit_transform(X)).all()


def test_the_scale_can_be_searched_and_a_fit_keeps_its_own():
    rng, y = np.random.default_rng(0), np.arange(24) % 2
    X = [kr.Measure([[rng.normal(0, 50), k + rng.normal(0, 0.1)]]) for k in y]
    model = kr.KRNearestCentroid(C=500, ground_metric=kr.Axes())
    grid = {"ground_metric__scale": [[1, 1], [0.001, 1]]}
    search = GridSearchCV(model, grid, cv=2).fit(X, y)
    assert (search.best_score_, search.best_index_) == (1, 1)
    assert clone(model).ground_metric == model.ground_metric == kr.Axes()
    assert search.best_estimator_.set_params(ground_metric__scale=1).score(X, y) == 1


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"scale": [1, 0]}, "scale must be greater than 0"),
        ({"scale": np.nan}, "scale must be greater than 0"),
        ({"scale": [[1, 2]]}, "flat list"),
        ({"period": -1}, "period must be greater than 0"),
        ({"categorical": [0, 1]}, "categorical must be True or False"),
        ({"scale": [1, 2], "period": [1, 2, 3]}, "one for each axis"),
        ({"metric": "haversine"}, "metric must be one of"),
    ],
)
def test_bad_arguments_are_refused(given, message):
    with pytest.raises(ValueError, match=message):
        kr.Axes(**given)
    with pytest.raises(ValueError, match=message):
        kr.kr_distance([1], [1], C=1, ground_metric=kr.Axes().set_params(**given))


def test_data_that_does_not_fit_the_metric_is_refused():
    mu = kr.Measure([[0, 0, 0]])
    for axes in (MARKED, kr.Axes(scale=[1, 2])):
        with pytest.raises(ValueError, match="describes 2 axes, but mu is 3-D"):
            kr.kr_distance(mu, mu, C=1, ground_metric=axes)
    with pytest.raises(ValueError, match="point 0 of mu is zero"):
        kr.kr_distance(mu, mu, C=1, ground_metric="cosine")
    ring = kr.Grid(2, periodic=True)
    with pytest.raises(ValueError, match="period in only one"):
        kr.kr_distance(
            [1, 0], [1, 0], C=1, support=ring, ground_metric=kr.Axes(period=5)
        )
