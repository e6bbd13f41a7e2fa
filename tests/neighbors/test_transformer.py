import pickle

import numpy as np
import pytest
from joblib import parallel_config
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import neighbors
from sklearn.cluster import DBSCAN
from sklearn.datasets import load_digits
from sklearn.manifold import TSNE, Isomap
from sklearn.pipeline import make_pipeline
from sklearn.utils import estimator_checks

from sklearn_kr import Grid, KRNeighborsTransformer, Measure, pairwise_kr_distances
from tests.neighbors.problems import PROBLEMS

PIXELS = {"C": 2, "support": Grid((8, 8))}


@pytest.fixture(scope="module")
def digits():
    """Digits with jittered masses, so that no distances tie, and those distances."""
    X, y = load_digits(return_X_y=True)
    X = X[:90] * np.random.default_rng(0).uniform(0.9, 1.1, (90, 64))
    return X, y[:90], pairwise_kr_distances(X, **PIXELS)


def assert_same_graph(graph, expected):
    assert type(graph) is type(expected)
    assert graph.shape == expected.shape
    assert_array_equal(graph.indptr, expected.indptr)
    assert_array_equal(graph.indices, expected.indices)
    assert_allclose(graph.data, expected.data, rtol=1e-9)


@estimator_checks.parametrize_with_checks(
    [KRNeighborsTransformer(), KRNeighborsTransformer(radius=2.0)]
)
def test_scikit_learn_conventions(estimator, check):
    check(estimator)


@pytest.mark.parametrize(
    "check",
    [
        estimator_checks.check_dataframe_column_names_consistency,
        estimator_checks.check_get_feature_names_out_error,
        estimator_checks.check_set_output_transform,
        estimator_checks.check_transformer_get_feature_names_out,
        estimator_checks.check_transformer_get_feature_names_out_pandas,
    ],
)
def test_feature_name_conventions(check):
    check("KRNeighborsTransformer", KRNeighborsTransformer())


@pytest.mark.parametrize("mode", ["distance", "connectivity"])
def test_graph_is_laid_out_as_scikit_learn_does(digits, mode):
    X, _, D = digits
    ours = KRNeighborsTransformer(4, mode=mode, **PIXELS)
    theirs = neighbors.KNeighborsTransformer(
        n_neighbors=4, mode=mode, metric="precomputed"
    )
    assert_same_graph(ours.fit_transform(X[:70]), theirs.fit_transform(D[:70, :70]))
    assert_same_graph(ours.transform(X[70:]), theirs.transform(D[70:, :70]))


def test_radius_graph_is_laid_out_as_scikit_learn_does(digits):
    X, _, D = digits
    theirs = neighbors.RadiusNeighborsTransformer(radius=13, metric="precomputed")
    graph = KRNeighborsTransformer(radius=13, **PIXELS).fit_transform(X)
    assert 2 * len(X) < graph.nnz < D.size / 2
    assert_same_graph(graph, theirs.fit_transform(D))


@pytest.mark.parametrize("name", PROBLEMS)
def test_kneighbors_of_the_training_data_leave_each_sample_out(name):
    X, support, ground_metric = PROBLEMS[name](np.random.default_rng(0))
    options = {"C": 2, "support": support, "ground_metric": ground_metric}
    D = pairwise_kr_distances(X, **options)
    np.fill_diagonal(D, np.inf)
    distances, indices = KRNeighborsTransformer(3, **options).fit(X).kneighbors()
    assert_allclose(distances, np.sort(D)[:, :3], rtol=1e-9)
    assert_allclose(distances, np.take_along_axis(D, indices, axis=1), rtol=1e-9)


@pytest.mark.parametrize("X", [np.ones((4, 3)), np.zeros((4, 3)), [Measure([])] * 4])
def test_identical_samples_are_neighbours_in_order(X):
    fitted = KRNeighborsTransformer(2).fit(X)
    indices = fitted.kneighbors(return_distance=False)
    assert_array_equal(indices, [[1, 2], [0, 2], [0, 1], [0, 1]])
    assert_array_equal(fitted.kneighbors(X[:1], 3), [[[0, 0, 0]], [[0, 1, 2]]])


def test_feeds_a_classifier(digits):
    X, y, D = digits
    knn = neighbors.KNeighborsClassifier(3, metric="precomputed", weights="distance")
    expected = knn.fit(D[:60, :60], y[:60]).predict_proba(D[60:, :60])
    pipeline = make_pipeline(KRNeighborsTransformer(3, **PIXELS), knn)
    assert_allclose(pipeline.fit(X[:60], y[:60]).predict_proba(X[60:]), expected)


def test_feeds_dbscan(digits):
    X, _, D = digits
    dbscan = DBSCAN(eps=12, min_samples=3, metric="precomputed")
    expected = dbscan.fit_predict(D)
    assert expected.max() > 2
    pipeline = make_pipeline(KRNeighborsTransformer(radius=12, **PIXELS), dbscan)
    assert_array_equal(pipeline.fit_predict(X), expected)


def test_feeds_isomap(digits):
    X, _, D = digits
    isomap = Isomap(n_neighbors=12, metric="precomputed")
    expected = isomap.fit(D).dist_matrix_
    make_pipeline(KRNeighborsTransformer(12, **PIXELS), isomap).fit(X)
    assert_allclose(isomap.dist_matrix_, expected)


def test_feeds_tsne(digits):
    X, y, _ = digits
    tsne = TSNE(
        perplexity=5, metric="precomputed", init="random", max_iter=400, random_state=0
    )
    points = make_pipeline(KRNeighborsTransformer(16, **PIXELS), tsne).fit_transform(X)
    nearest = neighbors.NearestNeighbors(n_neighbors=1).fit(points).kneighbors()[1]
    assert (y[nearest[:, 0]] == y).mean() > 0.8


@pytest.mark.parametrize(
    "backend", ["threading", pytest.param("loky", marks=pytest.mark.slow)]
)
def test_graph_does_not_depend_on_the_workers(digits, backend):
    expected = KRNeighborsTransformer(**PIXELS).fit_transform(digits[0])
    with parallel_config(backend=backend):
        graph = KRNeighborsTransformer(n_jobs=2, **PIXELS).fit_transform(digits[0])
    assert_array_equal(graph.indices, expected.indices)
    assert_array_equal(graph.data, expected.data)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_neighbors": 0}, "n_neighbors must be"),
        ({"n_neighbors": 3}, "needs 4 training samples, counting each sample itself"),
        ({"mode": "weights"}, "mode must be one of"),
        ({"radius": -1}, "radius must be at least 0"),
        ({"radius": np.nan}, "radius must be at least 0"),
    ],
)
def test_bad_options_are_refused_and_keep_the_last_fit(options, message):
    fitted = KRNeighborsTransformer().fit(np.eye(7)).set_params(**options)
    before = pickle.dumps(fitted)
    with pytest.raises(ValueError, match=message):
        fitted.fit_transform(np.eye(3))
    assert pickle.dumps(fitted) == before
