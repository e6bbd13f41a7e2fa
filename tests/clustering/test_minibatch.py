import pickle
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.metrics import adjusted_rand_score

from sklearn_kr import Grid, KRKMeans, KRMiniBatchKMeans, Measure
from sklearn_kr._clustering.summary import Summary
from sklearn_kr._measures.packed import Measures
from tests.samples import bumps, clouds


def small_model(**options):
    defaults = {"C": 3, "tol": 0.01, "summary_size": 32, "random_state": 0}
    return KRMiniBatchKMeans(**{"n_clusters": 3, **defaults, **options})


def test_inertia_is_near_that_of_the_full_fit():
    X, _ = bumps(900)
    full = KRKMeans(3, C=3, tol=0.005, random_state=0).fit(X)
    model = small_model(batch_size=100, summary_size=100, tol=0.005).fit(X)
    assert model.n_steps_ == 9
    assert model.inertia_ <= 1.03 * full.inertia_
    assert_array_equal(model.predict(X), model.labels_)


def test_the_centre_is_a_barycenter_and_not_a_mean():
    model = small_model(n_clusters=1, C=9, tol=1e-3)
    for position in (0, 4, 0, 4):
        model.partial_fit(np.tile(np.eye(5)[position], (4, 1)))
    assert_allclose(model.cluster_centers_, [[0, 0, 1, 0, 0]], atol=0.02)


def test_small_batches_outvote_a_large_first_one():
    model = small_model(n_clusters=1, C=1).partial_fit([[1, 0, 0, 0]] * 20)
    for _ in range(30):
        model.partial_fit([[0, 0, 0, 1]] * 4)
    assert_allclose(model.cluster_centers_, [[0, 0, 0, 1]], atol=0.05)


@pytest.mark.parametrize(("make", "C"), [(bumps, 3), (clouds, 1)])
def test_groups_that_arrive_late_get_their_own_clusters(make, C):
    (X, y), model = make(45), small_model(C=C)
    for label in range(3):
        batch = X[label::3]
        assert_array_equal(model.partial_fit(batch).labels_, model.predict(batch))
    assert adjusted_rand_score(y, model.predict(X)) == 1


def test_the_first_clouds_may_be_empty():
    model = small_model(n_clusters=2, C=1).partial_fit([Measure([])] * 2)
    model.partial_fit([Measure([[0, 1]])] * 2)
    assert sorted(center.mass for center in model.cluster_centers_) == [0, 1]


def test_kept_weights_estimate_the_total():
    rng, n = np.random.default_rng(0), 50
    samples = Measures.from_histograms(np.ones((n, 1)), np.zeros((1, 1)))
    weights, estimates = np.linspace(0.1, 5, n), []
    for _ in range(100):
        summary = None
        for _ in range(4):
            rest = np.arange(n) % 2, np.zeros(n), np.ones(n, dtype=bool)
            batch = Summary(samples, weights, weights / rng.random(n), *rest)
            summary = (summary.joined(batch) if summary else batch).thinned(20)
        estimates.append(summary.weights.sum())
    assert len(summary.samples) == 40
    assert_allclose(np.mean(estimates), 4 * weights.sum(), rtol=0.05)


def test_a_stream_goes_on_after_pickling_and_does_not_grow():
    model, sizes = small_model(), []
    for seed in range(6):
        stored = pickle.dumps(model)
        sizes.append(len(stored))
        batch = bumps(120, seed)[0]
        resumed = pickle.loads(stored).partial_fit(batch)
        model.partial_fit(batch)
        assert_array_equal(resumed.cluster_centers_, model.cluster_centers_)
    assert max(sizes) <= 1.05 * sizes[1]


def test_fit_never_copies_all_of_a_memory_map(tmp_path):
    X = np.lib.format.open_memmap(tmp_path / "X.npy", "w+", np.uint8, (4000, 30, 30))
    X[::2, 0, 0] = X[1::2, 20, 20] = 1
    model = small_model(n_clusters=2, batch_size=100, support=Grid((30, 30)))
    model.fit(X[:300])
    tracemalloc.start()
    model.fit(X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert model.inertia_ == 0
    assert model.n_features_in_ == 900
    assert peak < X.nbytes


def test_a_bad_value_in_a_late_batch_is_located():
    X, _ = bumps(50)
    X[43, 2] = np.nan
    with pytest.raises(ValueError, match=r"X contains NaN.*\[43, 2\]"):
        small_model(batch_size=10).fit(X)
