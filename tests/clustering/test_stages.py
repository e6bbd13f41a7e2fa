"""The loop over stages, and the starts that it begins with."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import load_digits
from sklearn.metrics import adjusted_rand_score

from benchmarks.atlas_data import cell
from sklearn_kr import Grid, KRKMeans, kr_barycenter
from sklearn_kr._clustering.assignment import Assignment, nearest_centers
from sklearn_kr._clustering.centers import Effort
from sklearn_kr._clustering.landmarks import Landmarks
from sklearn_kr._clustering.lloyd import Run
from sklearn_kr._clustering.runs import Fit, Settings
from sklearn_kr._clustering.seeding import GENERATORS, Candidates, landmark_labels
from sklearn_kr._clustering.stages import Stage
from sklearn_kr._transport.engine import Transport
from sklearn_kr._validation.measures import check_measures
from tests.samples import bumps


def problem(X, support=None):
    samples, space = check_measures(X, support, "euclidean")
    return Transport(space, 3, 2), samples, np.ones(len(X))


def through(X, first_rows, sizes, n_examined):
    """Run a stage for each number of samples to a cluster, from these first centres."""
    transport, samples, weights = problem(X)
    settings = Settings(3, "k-means++", 1, 100, 0.01)
    fit = Fit(transport, samples, weights, settings, np.random.RandomState(0))
    start = Run(Assignment.of_centers([samples.take([row]) for row in first_rows]))
    stages = [Stage(samples, len(X), size, Effort(0.01)) for size in sizes]
    found = fit.through(stages, [start], n_examined)
    labels, costs = nearest_centers(transport, samples, found.centers)
    assert_array_equal(found.labels, labels)
    assert_allclose(found.costs, costs, 1e-9)
    return found


def test_stages_go_on_until_each_centre_has_had_enough_samples():
    X = bumps(900)[0]
    few = through(X, [0, 1, 2], [5, 10], len(X))
    enough = through(X, [0, 1, 2], [5, 10, 150, 300], len(X))
    more = through(X, [0, 1, 2], [5, 10, 150, 300, 300], len(X))
    assert enough.settled
    assert not few.settled
    assert enough.costs.sum() < few.costs.sum()
    assert_array_equal(more.costs, enough.costs)


def test_a_centre_relocates_only_when_new_samples_are_examined():
    X, y = bumps(300)
    X, y = X[(y < 2) | (np.arange(300) < 60)], y[(y < 2) | (np.arange(300) < 60)]
    stuck, moved = (through(X, [0, 3, 1], [200, 200], n) for n in (len(X), 0))
    assert moved.relocated
    assert not stuck.relocated
    assert adjusted_rand_score(y, moved.labels) == 1
    assert moved.costs.sum() < stuck.costs.sum()


def test_every_centre_is_within_the_tolerance_though_labels_keep_changing():
    X, ground = load_digits().data[:120], {"C": 2, "support": Grid((8, 8))}
    model = KRKMeans(8, init=X[:8], **ground).fit(X)
    costs = model.score_samples(X) ** 2
    for own in (model.labels_ == j for j in range(8)):
        best = kr_barycenter(X[own], **ground).objective
        assert costs[own].mean() <= (1 + 2 * model.tol) * best


def starts(X, generators, n_init=1):
    options = {"n_init": n_init, "n_tries": 1, "work": 0, "is_subset": False}
    rng = np.random.RandomState(0)
    return landmark_labels(*problem(X), 3, rng, generators=generators, **options)[0]


@pytest.mark.parametrize("generator", GENERATORS[:3])
def test_each_generator_finds_separate_groups(generator):
    X, y = bumps(30)
    [labels] = starts(X, [generator])
    assert adjusted_rand_score(y, labels) == 1


def test_the_judge_takes_the_best_labels_that_it_has_not_taken_yet():
    X, y = bumps(30)
    near, far = np.where(np.arange(30) == 0, 1, y), np.arange(30) // 10

    def propose(landmarks, n_clusters, rng):
        return Candidates([far, y, near, (y + 1) % 3], landmarks.points(1))

    assert_array_equal(starts(X, [propose], n_init=4), [y, near, far])


@pytest.mark.parametrize(
    ("n_clusters", "are_clear"), [(2, False), (3, True), (9, False)]
)
def test_only_the_right_number_of_separate_groups_is_clear(n_clusters, are_clear):
    X = np.eye(30)[np.arange(60) % 3 * 10] * np.linspace(1, 1.1, 60)[:, None]
    X += np.random.default_rng(0).uniform(0, 0.01, X.shape)
    landmarks, rng = Landmarks(*problem(X)), np.random.RandomState(0)
    for _ in range(12):
        landmarks.add(1, False, rng)
    assert landmarks.show_clear_clusters(n_clusters) == are_clear


def test_few_landmarks_find_separate_classes_on_every_seed():
    X, options = cell("image", "wide", shape=(60, 8, 2))
    samples, space = check_measures(X, options["support"], "euclidean")
    given = Transport(space, options["C"], 2), samples, np.ones(60), 6
    effort = {"n_init": 1, "n_tries": 1, "work": 0, "is_subset": False}
    for seed in range(50):
        [labels], _ = landmark_labels(*given, np.random.RandomState(seed), **effort)
        assert adjusted_rand_score(np.arange(60) % 6, labels) == 1, seed
