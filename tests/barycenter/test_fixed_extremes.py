"""Barycenters whose optimum is tiny beside the penalty on their mass."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from sklearn_kr import Measure, kr_barycenter
from sklearn_kr._barycenter.fixed.program import Program
from sklearn_kr._barycenter.problem import Problem
from sklearn_kr._transport.engine import Transport
from sklearn_kr._validation.measures import check_measures
from tests.barycenter.fixed_checks import (
    ITERATIVE,
    assert_brackets,
    lp_optimum,
    random_histograms,
)


@pytest.fixture(autouse=True, params=["solved exactly", "too large for that"])
def _size(request, use):
    if request.param != "solved exactly":
        use(methods=ITERATIVE)


@pytest.mark.parametrize("p", [1, 2])
@pytest.mark.parametrize("C", [1e20, np.inf])
def test_a_far_point_that_all_samples_share_changes_nothing(C, p):
    X, points = random_histograms(0)
    X /= X.sum(axis=1, keepdims=True)
    optimum = lp_optimum(X, None, cdist(points, points), 4, p)
    support = np.vstack([points, [1e16, 0]])
    result = kr_barycenter(np.c_[X, np.ones(5)], C=C, p=p, support=support)
    assert_brackets(result, optimum, 1e-3)
    assert result.histogram[-1] == 1


@pytest.mark.parametrize("C", [100, 1e9, np.inf])
def test_equal_masses_at_a_high_power(C):
    # Each atom has to move by one bin, to the middle of its pair.
    X = np.zeros((2, 40))
    X[0, 0::5] = X[1, 2::5] = np.arange(1, 9)
    assert_brackets(kr_barycenter(X, C=C, p=20), 36, 1e-3)


@pytest.mark.parametrize("C", [0.5, 3])
@pytest.mark.parametrize("heavy", [1e9, 1e12, 1e15])
def test_a_heavy_bin_that_all_samples_share_changes_nothing(heavy, C):
    X, points = random_histograms(1)
    X = np.round(8 * X)
    optimum = lp_optimum(X + 1e3 * np.eye(10)[0], None, cdist(points, points), C, 2)
    X[:, 0] += heavy
    assert_brackets(kr_barycenter(X, C=C, support=points), optimum, 1e-3)


def test_a_heavy_point_that_all_clouds_share_changes_nothing():
    clouds = [Measure([[0.0], [x]], [1e13, 1]) for x in (5, 7)]
    result = kr_barycenter(clouds, C=3, barycenter_support=np.arange(8.0))
    assert_brackets(result, 1, 1e-3)


def test_rounding_in_the_potentials_never_raises_the_bound():
    X, points = random_histograms(2)
    X = np.tile(X[0], (5, 1))  # so the optimum is zero
    measures, space = check_measures(X, points, "euclidean")
    for weights in np.random.default_rng(0).random((30, 5)):
        problem = Problem.of(measures, weights, Transport(space, 9.0, 2.0))
        program = Program(problem, points)
        for level in (-0.7, 0.7):
            assert program.certify(np.full(len(measures.masses), level)).value <= 0


@pytest.mark.parametrize("C", [1e20, np.inf])
@pytest.mark.parametrize("seed", range(4))
def test_a_heavy_bin_together_with_a_far_point(seed, C):
    rng = np.random.default_rng(seed)
    points, weights = rng.random((9, 2)), rng.random(4) + 0.2
    X = rng.integers(6, size=(4, 9)).astype(float)
    X[:, 0] += 50 - X.sum(axis=1)
    optimum = lp_optimum(X + 1e3 * np.eye(9)[1], weights, cdist(points, points), 4, 2)
    X[:, 1] += 1e9
    X, support = np.c_[X, np.ones(4)], np.vstack([points, [1e16, 0]])
    result = kr_barycenter(X, C=C, support=support, sample_weight=weights)
    assert_brackets(result, optimum, 1e-3)
