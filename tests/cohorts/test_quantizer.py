import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist
from sklearn import config_context
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.metrics import adjusted_rand_score
from sklearn.metrics.pairwise import haversine_distances
from sklearn.pipeline import make_pipeline
from sklearn.utils import estimator_checks

from sklearn_kr import Axes, KRKMeans, MassScaler, Measure, MeasureQuantizer


def on_a_torus(x, y):
    gaps = np.abs(x[:, None] - y) % 1
    return np.linalg.norm(np.minimum(gaps, 1 - gaps), axis=2)


METRICS = {
    "euclidean": ("euclidean", cdist),
    "cityblock": ("cityblock", lambda x, y: cdist(x, y, "cityblock")),
    "chebyshev": ("chebyshev", lambda x, y: cdist(x, y, "chebyshev")),
    "cosine": ("cosine", lambda x, y: cdist(x, y, "cosine")),
    "haversine": ("haversine", haversine_distances),
    "scaled": (Axes(scale=[1, 5]), lambda x, y: cdist(x * [1, 5], y * [1, 5])),
    "torus": (Axes(period=1), on_a_torus),
    "callable": (cdist, cdist),
}


def random_clouds(sizes, d=2, seed=0):
    rng = np.random.default_rng(seed)
    return [Measure(rng.uniform(-1, 1, (n, d)), rng.random(n)) for n in sizes]


@pytest.mark.parametrize("name", METRICS)
def test_mass_goes_to_the_nearest_point(name):
    metric, distances = METRICS[name]
    clouds = random_clouds([300, 1500, 0, 7])
    model = MeasureQuantizer(12, ground_metric=metric, random_state=0).fit(clouds)
    assert model.points_.shape == (12, 2)
    results = model.assign(clouds), model.histograms(clouds), model.transform(clouds)
    for cloud, bins, histogram, moved in zip(clouds, *results, strict=True):
        if cloud.mass:
            assert_array_equal(bins, distances(cloud.points, model.points_).argmin(1))
        assert_allclose(histogram, np.bincount(bins, cloud.masses, 12))
        assert_array_equal(moved.points, model.points_[histogram > 0])
        assert moved.mass == pytest.approx(cloud.mass)


@pytest.mark.parametrize(("offset", "scale"), [(1e9, 1), (0, 1e-30), (0, 1e30)])
def test_single_precision_never_decides(offset, scale):
    rng = np.random.default_rng(0)
    bins = offset + scale * rng.normal(size=(20, 8))
    model = MeasureQuantizer(20).fit([Measure(bins)])
    # Each point is almost halfway between two bins.
    t = 0.5 + rng.normal(0, 1e-6, (2000, 1))
    one, other = bins[rng.integers(20, size=(2, 2000))]
    points = np.vstack([one + t * (other - one), 1e6 * bins])
    distances = cdist(points, model.points_)
    found = distances[np.arange(len(points)), model.assign([Measure(points)])[0]]
    assert_allclose(found, distances.min(axis=1), 1e-13)


def test_a_mean_on_a_circle_goes_the_short_way():
    model = MeasureQuantizer(1, ground_metric=Axes(period=24))
    assert_allclose(model.fit([Measure([23, 3])]).points_ % 24, [[1]])


@pytest.mark.parametrize("d", [2, 30])
@pytest.mark.parametrize("seed", range(3))
def test_a_rare_population_gets_a_bin_of_its_own(d, seed):
    rng = np.random.default_rng(seed)
    points = rng.normal(size=(20, 3000, d))
    points[:, :3, 0] += 14
    clouds = list(map(Measure, points))
    bins = np.array(MeasureQuantizer(20, random_state=seed).fit(clouds).assign(clouds))
    assert set(bins[:, :3].ravel()).isdisjoint(bins[:, 3:].ravel())


def test_each_cloud_counts_equally():
    clouds = [Measure(np.zeros(30_000), np.full(30_000, 5)), Measure([1])]
    assert_allclose(MeasureQuantizer(1).fit(clouds).points_, [[0.5]])


def test_few_points_are_their_own_bins():
    clouds = [Measure([3, 1, 3]), Measure([]), Measure([2, 9], [1, 0])]
    model = MeasureQuantizer().fit(clouds)
    assert_array_equal(model.points_, [[1], [2], [3]])
    assert_array_equal(model.histograms(clouds), [[1, 0, 2], [0, 0, 0], [0, 1, 0]])


def test_categories_stay_apart():
    rng = np.random.default_rng(0)
    kinds = np.r_[7, rng.integers(2, size=50_000)]
    cloud = Measure(np.c_[rng.normal(size=len(kinds)), kinds])
    model = MeasureQuantizer(6, ground_metric=Axes(categorical=[False, True]))
    [bins] = model.fit([cloud]).assign([cloud])
    assert_array_equal(model.points_[bins, 1], kinds)
    with pytest.raises(ValueError, match="category has no bin"):
        model.transform([Measure([[0, 5]])])
    with pytest.raises(ValueError, match="3 categories"):
        model.set_params(n_bins=2).fit([cloud])
    assert len(model.points_) == 6


def test_names_are_kept_and_checked():
    table = pd.DataFrame({"CD4": [0, 1.0], "CD8": [2, 3.0]})
    model = MeasureQuantizer().fit([Measure(table)])
    assert model.transform([Measure(table)])[0].names == ("CD4", "CD8")
    with pytest.raises(ValueError, match="CD8"):
        model.transform([Measure(table[["CD8", "CD4"]])])


def test_results_do_not_depend_on_workers_or_storage():
    clouds = random_clouds([70_000] * 4)
    model = MeasureQuantizer(10, random_state=0)
    expected = model.fit(clouds).histograms(clouds)
    other = pickle.loads(pickle.dumps(clone(model).set_params(n_jobs=2).fit(clouds)))
    assert_array_equal(other.histograms(clouds), expected)


def test_patients_are_clustered_by_their_populations_and_not_their_sizes():
    rng = np.random.default_rng(0)
    types = rng.normal(0, 2, (3, 20))
    classes = np.arange(16) % 2
    shares = np.array([[0.6, 0.2, 0.2], [0.2, 0.2, 0.6]])[classes]
    clouds = [
        Measure(rng.normal(types[rng.choice(3, n, p=own)]))
        for own, n in zip(shares, np.repeat([300, 1500], 8), strict=True)
    ]
    steps = MeasureQuantizer(20, random_state=0), MassScaler()
    pipeline = make_pipeline(*steps, KRKMeans(2, random_state=0))
    with config_context(transform_output="pandas"):
        assert adjusted_rand_score(classes, pipeline.fit_predict(clouds)) == 1


@pytest.mark.parametrize(
    ("given", "X", "message"),
    [
        ({}, np.eye(3), "needs point clouds"),
        ({}, [Measure([])], "empty"),
        ({"n_bins": 0}, [Measure([1])], "n_bins"),
        ({"ground_metric": "taxi"}, [Measure([1])], "ground_metric"),
    ],
)
def test_bad_input_is_refused(given, X, message):
    with pytest.raises(ValueError, match=message):
        MeasureQuantizer(**given).fit(X)


def test_new_clouds_are_checked():
    with pytest.raises(NotFittedError):
        MeasureQuantizer().transform([Measure([1])])
    with pytest.raises(ValueError, match="2-D"):
        MeasureQuantizer().fit([Measure([1])]).transform([Measure([[1, 2]])])


@pytest.mark.parametrize(
    "check",
    [
        "check_no_attributes_set_in_init",
        "check_parameters_default_constructible",
        "check_get_params_invariance",
        "check_set_params",
        "check_do_not_raise_errors_in_init_or_set_params",
        "check_mixin_order",
        "check_valid_tag_types",
    ],
)
def test_the_checks_of_scikit_learn_that_need_no_array(check):
    getattr(estimator_checks, check)("MeasureQuantizer", MeasureQuantizer())
