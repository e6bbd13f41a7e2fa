"""Clusters with a small share of the samples are found, and get accurate centres."""

import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.metrics import adjusted_rand_score

from sklearn_kr import KRKMeans, KRMiniBatchKMeans, Measure, kr_barycenter

pytestmark = pytest.mark.filterwarnings("error::sklearn.exceptions.ConvergenceWarning")


def counts(sizes, n_draws, deviation, seed=0):
    """Histograms of draws from a normal law, which lies at 10 j + 5.5 for class j."""
    y, n_bins = np.repeat(np.arange(len(sizes)), sizes), 10 * len(sizes) + 1
    rng = np.random.default_rng(seed)
    draws = rng.normal(10 * y[:, None] + 5.5, deviation, (len(y), n_draws))
    X = np.zeros((len(y), n_bins))
    np.add.at(X, (np.arange(len(y))[:, None], draws.clip(0, n_bins - 1).astype(int)), 1)
    return X, y


def whole(X, k, **options):
    return KRKMeans(k, **options).fit(X)


def in_batches(X, k, **options):
    return KRMiniBatchKMeans(k, **options).fit(X)


def on_dask(X, k, **options):
    parts = pytest.importorskip("dask.array").from_array(X, (len(X) // 5 + 1, -1))
    return KRMiniBatchKMeans(k, **options).fit(parts)


def in_a_stream(X, k, **options):
    model = KRMiniBatchKMeans(k, **options)
    for rows in np.array_split(np.random.default_rng(0).permutation(len(X)), 10):
        model.partial_fit(X[rows])
    return model


every_way = pytest.mark.parametrize("fit", [whole, in_batches, on_dask, in_a_stream])

CASES = {
    "one in a hundred": ([1485, 1485, 30], 20, 1, 20),
    "noisy": ([9000, 9000, 300], 10, 2, 8),
    "three rare": ([400] * 5 + [10] * 3, 10, 2, 8),
}
every_case = pytest.mark.parametrize("case", CASES.values(), ids=CASES)


def fit_case(fit, case, seed):
    """Return the samples, the model, and whether each class has a cluster."""
    X, y = counts(*case[:3], seed)
    model = fit(X, y.max() + 1, C=case[3], random_state=seed)
    labels = model.predict(X)
    usual = np.array([np.bincount(labels[y == j]).argmax() for j in range(y.max() + 1)])
    return (
        X,
        model,
        len(set(usual)) == len(usual) and np.mean(usual[y] == labels) > 0.99,
    )


@every_way
@every_case
def test_a_rare_cluster_is_found_and_its_centre_is_its_barycenter(fit, case):
    X, model, is_found = fit_case(fit, case, seed=0)
    assert is_found
    labels, costs = model.predict(X), model.score_samples(X) ** 2
    for own in (labels == j for j in range(model.n_clusters_)):
        is_drawn = fit is not whole and own.sum() > model.summary_size
        share = 5 / model.summary_size if is_drawn else 3 * model.tol
        best = kr_barycenter(X[own], C=case[3], tol=1e-4)
        assert costs[own].mean() <= (1 + share) * best.lower_bound


@pytest.mark.slow
@every_way
@every_case
def test_a_rare_cluster_is_missed_in_at_most_one_seed_of_fifty(fit, case):
    assert sum(fit_case(fit, case, seed)[2] for seed in range(1000, 1050)) >= 49


@every_way
@pytest.mark.parametrize("seed", range(2))
def test_a_few_copies_among_many_get_their_own_clusters(fit, seed):
    X = np.repeat(counts([1] * 5, 10, 2)[0], [5000, 5000, 3, 3, 3], axis=0)
    model = fit(X, 5, C=8, random_state=seed)
    assert model.inertia_ == 0
    assert_array_equal(model.cluster_centers_[model.predict(X)], X)


@pytest.mark.parametrize("seed", range(3))
def test_a_cluster_that_only_the_last_assignment_shows_is_found(seed):
    X, y = counts([15_000, 15_000, 8], 10, 1, seed)
    X[y == 2] *= 40
    model = KRKMeans(3, C=8, tol=0.01, random_state=seed).fit(X)
    assert adjusted_rand_score(y, model.labels_) == 1
    best = kr_barycenter(X[y == 2], C=8, tol=1e-4).lower_bound
    assert np.mean(model.score_samples(X[y == 2]) ** 2) <= (1 + 3 * model.tol) * best


def test_a_given_centre_keeps_its_few_samples():
    X, y = counts([15_000, 15_000, 2], 10, 1)
    model = KRKMeans(3, C=8, tol=0.01, init=X[[0, 15_000, -1]], random_state=0).fit(X)
    assert_array_equal(model.labels_, y)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("form", ["many bins", "clouds"])
def test_a_rare_cluster_is_found_through_a_coarse_form(form, seed):
    rng, y = np.random.default_rng(seed), np.repeat([0, 1, 2], [1600, 1600, 12])
    places = np.array([30, 70, 160])[y, None] + rng.normal(0, 1, (len(y), 1))
    X = np.exp(-(((np.arange(200) - places) / 15) ** 2))
    X[X < 1e-3] = 0
    if form == "clouds":
        X = [Measure(x) for x in rng.normal(places, 8, (len(y), 70))]
    model = KRKMeans(3, C=100, tol=0.01, random_state=seed).fit(X)
    assert adjusted_rand_score(y, model.labels_) == 1


def test_a_small_tolerance_gives_every_centre_all_its_samples():
    X, _ = counts([3000, 3000, 100], 10, 2)
    X *= np.random.default_rng(0).uniform(0.9, 1.1, X.shape)
    model = KRKMeans(3, C=8, tol=1e-5, random_state=0).fit(X)
    own = model.labels_ == model.labels_[-1]
    best = kr_barycenter(X[own], C=8, tol=1e-6).objective
    assert_allclose(np.mean(model.score_samples(X[own]) ** 2), best, 3 * model.tol)


TOO_MANY = """
import resource, numpy as np, sklearn_kr as kr
from sklearn_kr._transport.engine import Transport

X = np.random.default_rng(0).poisson(2, (200_000, 10))
with open("/proc/self/statm") as status:
    used = int(status.read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 3 * 2**30, -1))
Transport.costs = None  # The refusal comes before any solve.
for Model in kr.KRKMeans, kr.KRMiniBatchKMeans:
    try:
        Model(3000, C=2).fit(X)
    except MemoryError as error:
        print(error)
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="limits the address space")
def test_too_many_clusters_for_the_memory_are_refused_at_once():
    shown = subprocess.check_output([sys.executable, "-c", TOO_MANY], text=True)
    assert shown.count("with 3,000 centres needs about") == 2
