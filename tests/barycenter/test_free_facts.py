"""What holds for every barycenter with free support."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

from sklearn_kr import Measure, centroid_set, kr_barycenter, kr_plan
from tests.barycenter.free_checks import brute_force, random_clouds

exact = partial(kr_barycenter, method="exact")
seeds = pytest.mark.parametrize("seed", range(4))


@seeds
def test_atoms_lie_in_the_restricted_set_which_lies_in_the_full_one(seed):
    X = random_clouds(np.random.default_rng(seed), 3, 4, least=2)
    restricted, full = centroid_set(X, C=0.7), centroid_set(X, C=None)
    assert cdist(exact(X, C=0.7).measure.points, restricted).min(axis=1).max() < 1e-12
    assert cdist(restricted, full).min(axis=1).max() < 1e-12
    on_set = exact(X, C=0.7, barycenter_support=restricted)
    assert_allclose(on_set.objective, brute_force(X, 0.7), 1e-8)


@seeds
def test_an_atom_is_the_centre_of_points_with_half_the_weight(seed):
    rng = np.random.default_rng(seed)
    X, weights, C = random_clouds(rng, 4, 4, least=2), rng.dirichlet(np.full(4, 9)), 0.7
    center = exact(X, weights, C=C).measure
    plans = np.hstack(
        [
            kr_plan(center, x, C=C).plan.toarray() * w
            for x, w in zip(X, weights, strict=True)
        ]
    )
    plans /= center.masses[:, None]
    points = np.concatenate([x.points for x in X])
    shares, distances = plans.sum(axis=1), cdist(center.points, points)
    assert shares.min() >= 0.5
    assert_allclose(plans @ points / shares[:, None], center.points, atol=1e-9)
    assert distances[plans > 0].max() <= C
    assert ((plans * distances**2).sum(axis=1) <= C**2 * (shares - 0.5) + 1e-12).all()


@seeds
def test_mass_and_number_of_atoms_are_bounded_by_the_inputs(seed):
    X = random_clouds(np.random.default_rng(seed), 4, 5)
    center = exact(X, C=0.8).measure
    assert 0 < center.mass <= 2 * np.mean([x.mass for x in X])
    assert len(center.masses) <= sum(len(x.masses) for x in X)


@seeds
def test_the_optimum_rises_with_C(seed):
    X = random_clouds(np.random.default_rng(seed), 3, 4)
    assert (np.diff([exact(X, C=C).objective for C in (0.1, 0.3, 0.5, 1, 9)]) > 0).all()


@pytest.mark.parametrize("C", [3.2, 1e12])
@pytest.mark.parametrize(("method", "most"), [("exact", 3), ("free", 20)])
def test_large_C_gives_the_median_total_mass(method, most, C):
    X = random_clouds(np.random.default_rng(0), 5, most)
    result = kr_barycenter(X, method=method, C=C, random_state=0)
    assert_allclose(result.measure.mass, np.median([x.mass for x in X]), 1e-9)


@pytest.mark.parametrize("C", [1.42, np.inf])
@pytest.mark.parametrize(("method", "n"), [("exact", 4), ("free", 200)])
def test_equal_masses_give_the_wasserstein_barycenter(method, n, C):
    # On a line it is the mean of the quantiles.
    points = np.random.default_rng(0).random((4, n))
    result = kr_barycenter(
        list(map(Measure, points)), method=method, C=C, random_state=0
    )
    assert_allclose(result.measure.points.ravel(), np.sort(points).mean(axis=0))
    assert_allclose(result.measure.masses, 1)


@pytest.mark.parametrize("p", [1, 2, 5])
def test_groups_over_2C_apart_are_independent(p):
    rng = np.random.default_rng(0)
    left, right = random_clouds(rng, 3, 3), random_clouds(rng, 3, 3)
    X = [
        Measure(
            np.vstack([a.points, b.points + np.array([3, 0])]),
            np.r_[a.masses, b.masses],
        )
        for a, b in zip(left, right, strict=True)
    ]
    parts = [exact(part, C=1, p=p).objective for part in (left, right)]
    assert_allclose(exact(X, C=1, p=p).objective, sum(parts), 1e-9)


@pytest.mark.parametrize("method", ["exact", "free"])
@pytest.mark.parametrize("n", [1, 600])
def test_the_papers_smaller_gap_does_not_separate_groups(n, method):
    # 1.3 C is more than 2^(1/3) C, yet the midpoint beats leaving both points alone.
    X = [Measure(10.0 * np.arange(n) + shift) for shift in (0, 1.3)]
    result = kr_barycenter(X, method=method, C=1, p=3)
    assert_allclose(result.objective, n * 0.65**3)
    assert_allclose(result.measure.points.ravel(), 10 * np.arange(n) + 0.65, atol=1e-6)


@pytest.mark.parametrize("method", ["exact", "free"])
def test_midpoints_beat_the_pointwise_median_below_the_smallest_distance(method):
    X = [[1, 0], [0, 1]]
    assert_allclose(kr_barycenter(X, C=0.9).objective, 0.9**2 / 2, 1e-3)
    result = kr_barycenter(X, method=method, C=0.9)
    assert_allclose(result.objective, 0.5**2)
    assert_allclose(result.measure.points, [[0.5]])
