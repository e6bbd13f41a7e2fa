"""An automatic C is raised until centres keep their mass."""

from unittest.mock import Mock

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

from sklearn_kr import (
    Axes,
    KRBarycenter,
    KREmbedding,
    KRKMeans,
    KRMiniBatchKMeans,
    KRNearestCentroid,
    Measure,
    Tree,
    kr_barycenter,
    select_C,
)
from sklearn_kr._estimators import kmeans

RNG = np.random.default_rng(0)
CLOUDS = [Measure(RNG.random((RNG.integers(8, 14), 1)) ** 4) for _ in range(15)]
HISTOGRAMS = RNG.poisson(0.03, (31, 200))


@pytest.mark.parametrize("X", [CLOUDS, HISTOGRAMS], ids=["clouds", "histograms"])
def test_full_is_the_first_doubling_that_keeps_the_mass(X):
    median = np.median([getattr(x, "masses", x).sum() for x in X])
    with pytest.warns(UserWarning, match="C='full'") as caught:
        auto = KRBarycenter(C="auto", random_state=0).fit(X)
    assert f"{auto.mass_ / median:.0%}" in str(caught[0].message)
    full = KRBarycenter(random_state=0).fit(X)
    assert full.C_ / select_C(X).C in (2, 4, 8, 16)
    half, same = (
        KRBarycenter(C=C, random_state=0).fit(X) for C in (full.C_ / 2, full.C_)
    )
    assert half.mass_ < 0.9 * median <= full.mass_ == same.mass_
    assert_array_equal(full.transform(X), same.transform(X))


def test_the_median_is_the_lower_weighted_one():
    X = [[0, 0, 0], [1, 0, 0], [0, 0, 1]]
    assert KRBarycenter(C="full").fit(X, sample_weight=[2, 1, 1]).mass_ == 0
    assert KRBarycenter(C="full").fit(X, sample_weight=[1, 2, 2]).mass_ >= 0.9


def test_mass_that_no_C_can_keep_is_reported():
    X = [Measure([[k, k], [k + 1, k]]) for k in range(3)]
    model = KRBarycenter(C="full", ground_metric=Axes(categorical=[False, True]))
    with pytest.warns(UserWarning, match="0% .* A larger C is of little use"):
        model.fit(X)


def test_two_bells_meet_in_between():
    bells = np.exp(-((np.arange(100) - np.array([[25], [75]])) ** 2) / 18)
    model = KRBarycenter().fit(bells, sample_weight=[0.4, 0.6])
    assert_allclose(model.histogram_, np.roll(bells[0], 30), atol=0.01)


def scattered():
    """Close pairs of spikes, which lie all over the left or the right of a line."""
    rng, y = np.random.default_rng(0), np.arange(80) // 40
    places = (rng.integers(400, size=40).repeat(2) + 600 * y) + np.arange(80) % 2
    return np.eye(1002)[places], y


KEEPERS = {
    "centroids_": KRNearestCentroid(),
    "cluster_centers_": KRKMeans(2, random_state=0),
    "reference_": KREmbedding("barycenter"),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("name", "model"), KEEPERS.items())
def test_auto_is_raised_until_no_centre_is_drained(name, model):
    X, y = scattered()
    centers = getattr(model.fit(X, y), name)
    assert np.all(centers.sum(axis=-1) >= 0.25)
    assert model.C_ / select_C(X).C in 2 ** np.arange(4, 10)
    given = clone(model).set_params(C=model.C_).fit(X, y)
    assert_array_equal(getattr(given, name), centers)


def in_batches(model, X):
    return model.fit(X)


def on_dask(model, X):
    return model.fit(pytest.importorskip("dask.array").from_array(X, (30, -1)))


def in_one_call(model, X):
    return model.partial_fit(X)


def in_a_stream(model, X):
    """Begin with two close pairs, whose centres need only a small C."""
    for batch in np.split(X[np.r_[0:2, 40:42, 2:40, 42:80]], [4, 60]):
        model.partial_fit(batch)
    return model


every_way = pytest.mark.parametrize(
    "fit", [in_batches, on_dask, in_one_call, in_a_stream]
)


@pytest.mark.filterwarnings("error")
@every_way
def test_auto_is_raised_in_mini_batches(fit):
    X, y = scattered()
    model = fit(KRMiniBatchKMeans(2, batch_size=30, random_state=0), X)
    assert np.all(model.cluster_centers_.sum(axis=1) >= 0.25)
    assert np.mean(model.predict(X) == y) in (0, 1)


@every_way
def test_a_given_C_that_drains_a_centre_is_reported_in_mini_batches(fit):
    model = KRMiniBatchKMeans(2, C=4, batch_size=30, random_state=0)
    with pytest.warns(ConvergenceWarning, match="keep under .* C='auto'"):
        assert fit(model, scattered()[0]).C_ == 4


def test_many_doublings_take_few_fits(monkeypatch):
    fits = Mock(wraps=kmeans.best_of_runs)
    monkeypatch.setattr(kmeans, "best_of_runs", fits)
    X = scattered()[0]
    assert KRKMeans(2, random_state=0).fit(X).C_ >= 16 * select_C(X).C
    assert fits.call_count <= 3


def test_auto_is_raised_if_shifts_cost_a_centroid_much_of_its_mass():
    rng, y = np.random.default_rng(0), np.arange(300) % 3
    X = np.exp(-((np.arange(120) - rng.normal(25 + 35 * y, 4)[:, None]) ** 2) / 8)
    first = KRNearestCentroid(C=select_C(X).C).fit(X, y)
    assert 0.25 < first.centroids_.sum(axis=1).min() / X[0].sum() < 0.75
    model = KRNearestCentroid().fit(X, y)
    assert model.centroids_.sum(axis=1).min() / X[0].sum() > 0.75


def test_a_given_C_that_drains_a_centroid_is_kept_and_reported():
    with pytest.warns(ConvergenceWarning, match=r"\[0, 1\] keep .* C='auto'"):
        assert KRNearestCentroid(C=4).fit(*scattered()).C_ == 4


def test_auto_stays_if_categories_drain_a_centroid():
    X = [Measure([[k, k], [k + 1, k]]) for k in range(6)]
    ground = {"ground_metric": Axes(categorical=[False, True])}
    with pytest.warns(ConvergenceWarning, match="A larger C is of little use"):
        model = KRNearestCentroid(**ground).fit(X, np.arange(6) % 2)
    assert model.C_ == select_C(X, **ground).C


@pytest.mark.slow
def test_the_centroids_of_appliances_keep_their_mass(load_data):
    data = load_data("kitchen_appliances")
    X, y = data["X"][::3], data["labels"][::3]
    model = KRNearestCentroid(support=data["support"]).fit(X, y)
    for centroid, label in zip(model.centroids_, model.classes_, strict=True):
        assert centroid.sum() >= np.median(X[y == label].sum(axis=1)) / 4


def test_a_function_points_to_the_estimator():
    with pytest.raises(ValueError, match="only for KRBarycenter"):
        kr_barycenter(HISTOGRAMS, C="full")


@pytest.mark.slow
def test_a_gain_alone_does_not_raise_C_across_a_whole_phylogeny(load_data):
    data = load_data("globalpatterns")
    tree = Tree(data["parent"], data["branch_length"], data["leaf_index"])
    model = KRKMeans(9, tol=0.05, support=tree, random_state=0).fit(data["X"])
    assert select_C(data["X"], support=tree).C < model.C_ < 1
