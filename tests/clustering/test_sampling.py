"""Draws that stand for all samples."""

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_kr._clustering.sampling import (
    draw_priorities,
    draw_samples,
    from_each_cluster,
    highest,
)


def test_a_draw_estimates_weighted_sums():
    rng = np.random.RandomState(0)
    weights, values = rng.lognormal(0, 2, 300), rng.random(300)
    draws = (draw_samples(weights, 30, rng) for _ in range(2000))
    sums = [drawn.weights @ values[drawn.rows] for drawn in draws]
    assert_allclose(np.mean(sums), weights @ values, 0.01)


def test_draws_are_nested_and_hold_no_sample_without_weight():
    weights = np.arange(100.0) % 4
    priorities = draw_priorities(weights, np.random.RandomState(0))
    small, large, whole = (highest(weights, priorities, n) for n in (10, 40, 100))
    assert_array_equal(small.rows, large.rows[:10])
    assert_array_equal(np.sort(whole.rows), np.flatnonzero(weights))
    assert_array_equal(whole.weights, weights[whole.rows])
    again = highest(large.weights, priorities[large.rows], 10)
    assert_array_equal(again.weights, small.weights)


def test_each_cluster_gives_its_own_samples_and_its_dearest():
    rng = np.random.RandomState(0)
    labels = np.repeat([0, 1], [995, 5])
    weights, costs, sums = rng.uniform(1, 2, 1000), rng.exponential(size=1000), []
    costs[:3] = 500
    for _ in range(500):
        priorities = draw_priorities(weights, rng)
        rows, stand_for = from_each_cluster(weights, priorities, labels, costs, 50)
        assert np.bincount(labels[rows]).tolist() == [50, 5]
        assert rows[:3].tolist() == [0, 1, 2]
        sums.append([stand_for.sum(), stand_for @ costs[rows]])
    assert_allclose(np.mean(sums, axis=0), [weights.sum(), weights @ costs], 0.015)
