"""The choice of the number of clusters, and the silhouette."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn import config_context
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import silhouette_score
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import Normalizer, normalize

from sklearn_kr import (
    KRKMeans,
    KRMiniBatchKMeans,
    MassScaler,
    Measure,
    pairwise_kr_distances,
)
from sklearn_kr._transport.engine import Transport
from sklearn_kr.metrics import silhouette


def peaks(n, k):
    rng, X = np.random.default_rng(0), np.zeros((n, 8 * k))
    X[np.arange(n), 8 * (np.arange(n) % k) + rng.integers(3, size=n)] = 1
    return X * rng.uniform(0.6, 1.4, (n, 1)) + rng.uniform(0, 0.1 / k, X.shape)


@pytest.mark.parametrize("k", [2, 5, 19])
@pytest.mark.parametrize("kind", [KRKMeans, KRMiniBatchKMeans])
def test_auto_finds_the_groups_and_then_fits_as_usual(kind, k):
    X = peaks(6 * k + 30, k)
    model = kind("auto", C=6, random_state=0).fit(X)
    assert (model.n_clusters, model.n_clusters_) == ("auto", k)
    assert list(model.silhouettes_) == list(range(1, 26))
    assert model.silhouettes_[k] == pytest.approx(silhouette(model, X))
    labels = model.labels_
    assert_array_equal(model.set_params(n_clusters=k).fit(X).labels_, labels)
    assert not hasattr(model, "silhouettes_")


@pytest.mark.parametrize("candidates", [[4, 1, 3, 99], (1, 3, 4), np.array([1, 3, 4])])
def test_candidates_may_be_listed_and_samples_may_be_clouds(candidates):
    X = [Measure(np.arange(24), row) for row in peaks(18, 3)]
    model = KRKMeans(candidates, C=6, random_state=0).fit(X)
    assert (list(model.silhouettes_), len(model.cluster_centers_)) == ([1, 3, 4], 3)


def test_later_batches_keep_the_choice():
    model = KRMiniBatchKMeans("auto", C=6, random_state=0).partial_fit(peaks(30, 3))
    assert model.partial_fit(peaks(30, 3)[:2]).n_clusters_ == 3


@pytest.mark.parametrize(
    ("X", "k"),
    [
        ([[1, 2]], 1),
        ([[1, 0], [0, 1]], 1),
        (np.ones((30, 4)), 1),
        (np.zeros((30, 4)), 1),
        ([[1, 0], [0, 0]] * 3, 2),
        (np.tile(np.eye(4, 3), (20, 1)), 4),
    ],
)
def test_few_identical_and_empty_samples(X, k):
    model = KRKMeans("auto", C="auto", random_state=0).fit(X)
    assert (model.n_clusters_, len(np.unique(model.labels_))) == (k, k)
    assert model.silhouettes_[k] == pytest.approx(silhouette(model, X))


def test_candidates_beyond_the_data_are_named():
    with pytest.raises(ValueError, match="more clusters than samples"):
        KRKMeans([5, 6]).fit(np.eye(3))
    with pytest.warns(ConvergenceWarning, match="Only 1 of the 2"):
        KRKMeans([2, 3]).fit(np.ones((9, 2)))


def test_samples_without_weight_have_no_say():
    X = peaks(60, 4)
    weights = np.arange(60) % 4 < 2
    assert KRKMeans("auto", C=6).fit(X, sample_weight=weights).n_clusters_ == 2


@pytest.mark.parametrize("n_counts", [30, 3000])
def test_counting_noise_is_one_cluster(n_counts):
    bell = np.exp(-((np.arange(30) - 15) ** 2) / 50)
    draws = np.random.default_rng(0).poisson(n_counts * bell / bell.sum(), (10, 50, 30))
    found = [KRKMeans("auto", tol=0.05).fit(X).n_clusters_ for X in draws]
    assert found.count(1) >= 9


def test_weights_count_as_repeats():
    X, weights = np.eye(6)[[0, 1, 5]], [100] * 3
    weighted = KRKMeans("auto").fit(X, sample_weight=weights)
    repeated = KRKMeans("auto").fit(X.repeat(100, axis=0))
    assert weighted.n_clusters_ == repeated.n_clusters_ == 3
    assert weighted.silhouettes_ == pytest.approx(repeated.silhouettes_)


def test_a_best_number_at_the_end_is_reported_with_advice_that_works():
    X = peaks(120, 30)
    with pytest.warns(UserWarning, match=r"last candidate.*range\(2, 100\)"):
        assert KRKMeans("auto", C=6, random_state=0).fit(X).n_clusters_ == 25
    assert KRKMeans(range(2, 100), C=6, random_state=0).fit(X).n_clusters_ == 30


@pytest.mark.parametrize("is_routed", [False, True])
@pytest.mark.parametrize("scoring", [silhouette, {"score": silhouette}])
def test_a_search_passes_its_weights_to_the_silhouette(scoring, is_routed):
    X, weights, rows = peaks(30, 3), np.arange(30.0) ** 2, np.arange(30)
    model = KRKMeans(3, C=6, random_state=0)
    with config_context(enable_metadata_routing=is_routed):
        if is_routed:
            model.set_fit_request(sample_weight=True)
        search = GridSearchCV(
            model, {}, scoring=scoring, cv=[(rows, rows)], refit=False
        )
        [found] = search.fit(X, sample_weight=weights).cv_results_["mean_test_score"]
    model.fit(X, sample_weight=weights)
    assert found == silhouette(model, X, sample_weight=weights) != silhouette(model, X)


def test_the_silhouette_of_a_pipeline_with_stateless_steps():
    X, last = peaks(30, 3), KRKMeans(3, C=6, random_state=0)
    steps = make_pipeline(MassScaler(), "passthrough", Normalizer("max"), last).fit(X)
    assert silhouette(steps, X) == pytest.approx(silhouette(last, normalize(X, "max")))
    with pytest.raises(TypeError, match="best_estimator_"):
        silhouette(GridSearchCV(steps, {}), X)


def test_the_silhouette_is_that_of_scikit_learn():
    X = np.random.default_rng(0).random((70, 9))
    X[0] *= 9
    model = KRKMeans(6, C=3, random_state=0).fit(X)
    distances = pairwise_kr_distances(X, C=3)
    expected = silhouette_score(distances, model.labels_, metric="precomputed")
    assert silhouette(model, X) == pytest.approx(expected)


def test_the_pairs_are_bounded(monkeypatch):
    sizes, matrix = [], Transport.distance_matrix

    def counted(self, X, Y=None):
        sizes.append(len(X))
        return matrix(self, X, Y)

    monkeypatch.setattr(Transport, "distance_matrix", counted)
    X = peaks(6000, 3)
    X = X[np.argsort(X.argmax(axis=1))]
    model = KRKMeans("auto", C=6, random_state=0).fit(X)
    assert model.silhouettes_[3] == pytest.approx(silhouette(model, X))
    assert (model.n_clusters_, sizes) == (3, [219, 219])


def test_a_search_over_a_pipeline_finds_the_number():
    model = make_pipeline(MassScaler(), KRKMeans(C=6, random_state=0))
    grid, folds = {"krkmeans__n_clusters": [2, 3, 4]}, KFold(2)
    search = GridSearchCV(
        model, grid, scoring=silhouette, cv=folds, error_score="raise"
    )
    assert search.fit(peaks(60, 3)).best_params_ == {"krkmeans__n_clusters": 3}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_clusters": "best"}, "or 'auto'; got n_clusters='best'"),
        ({"n_clusters": []}, "a sequence of them"),
        ({"n_clusters": 2.0}, "must be an integer"),
        ({"n_clusters": True}, "must be an integer"),
        ({"n_clusters": [2, 0]}, "each of n_clusters"),
        ({"n_clusters": [[2, 3]]}, "each of n_clusters"),
        ({"n_clusters": "auto", "init": np.eye(3)}, "leave init out"),
        ({"C": "full"}, "only for KRBarycenter"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        KRKMeans(2).set_params(**options).fit(np.eye(3))
