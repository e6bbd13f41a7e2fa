"""The paper's findings, on fresh draws and on reference data."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

from sklearn_kr import Measure, kr_barycenter, kr_barycenter_path, pairwise_kr_distances
from sklearn_kr.datasets import (
    make_clustered_ellipses,
    make_distorted_measures,
    make_nested_ellipses,
)

CLUSTERS = [(0.5, 0.5), (0.15, 0.15), (0.15, 0.85), (0.85, 0.15), (0.85, 0.85)]


@pytest.fixture
def load_clouds(load_data):
    def load(name):
        data = load_data(name)
        masses = data.get("weights", np.ones(len(data["points"])))
        own = data["pattern"] == np.unique(data["pattern"])[:, None]
        return [Measure(data["points"][k], masses[k]) for k in own]

    return load


def mass_by_cluster(measure):
    return measure.masses @ (cdist(measure.points, CLUSTERS) < 0.08)


@pytest.mark.parametrize("seed", range(2))
def test_nested_ellipses_give_two_ellipses(seed):
    X = make_nested_ellipses(60, n_points=25, random_state=seed)
    center = kr_barycenter(X, C=1.5, random_state=0).measure
    radii = np.linalg.norm(center.points - 0.5, axis=1)
    rings = np.histogram(radii, [0.14, 0.27, 0.32, 0.4], weights=center.masses)[0]
    assert_allclose(rings, [25, 0, 25], atol=1)
    assert_allclose(center.mass, 50)


@pytest.mark.parametrize("seed", range(2))
def test_clustered_ellipses_give_each_cluster_its_median_mass(seed):
    X = make_clustered_ellipses(101, n_points=8, random_state=seed)
    center = kr_barycenter(X, C=0.2, random_state=seed).measure
    medians = np.median([mass_by_cluster(x) for x in X], axis=0)
    assert medians.min() > 0
    assert_allclose(mass_by_cluster(center), medians)
    assert_allclose(center.mass, medians.sum())


@pytest.mark.parametrize("seed", range(2))
def test_distorted_measures_give_the_original_back(seed):
    X, original = make_distorted_measures(60, n_points=25, random_state=seed)
    center = kr_barycenter(X, C=1.5, random_state=0).measure
    assert_allclose(center.mass, original.mass, 0.01)
    distances = cdist(center.points, original.points)
    assert distances.min(axis=0).max() < 0.025
    # Masses vary by a tenth, so a little belongs between neighbouring points.
    assert center.masses[distances.min(axis=1) > 0.025].sum() < 0.05 * center.mass


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "C", "target"),
    [
        ("paper_nested", 1.5, 37.4402),
        ("paper_clustered", 0.2, 4.0633),
        ("paper_distorted", 1.5, 29.9755),
        ("ellipses", 2, 0.026675),
    ],
)
def test_reference_data_reaches_its_objective(name, C, target, load_clouds):
    assert kr_barycenter(load_clouds(name), C=C, random_state=0).objective <= target


@pytest.mark.slow
def test_clustered_ellipses_are_proven_within_a_percent(load_clouds):
    X = load_clouds("paper_clustered")
    result = kr_barycenter(X, C=0.2, certify=True, tol=0.01, random_state=0)
    assert 0.99 * result.objective < result.lower_bound < result.objective


@pytest.mark.parametrize(
    ("name", "C"),
    [
        ("pyramidal", 0.2),
        ("waterstriders", 8),
        pytest.param("flu", 150, marks=pytest.mark.slow),
    ],
)
def test_real_patterns_beat_every_input_and_the_empty_measure(name, C, load_clouds):
    X = load_clouds(name)
    best_input = (pairwise_kr_distances(X, C=C) ** 2).mean(axis=0).min()
    empty = C**2 / 2 * np.mean([x.mass for x in X])
    assert kr_barycenter(X, C=C, random_state=0).objective < min(best_input, empty)


def test_an_overshooting_mass_returns_to_the_median_where_that_pays():
    rng, angles = np.random.default_rng(0), np.linspace(0, 2 * np.pi, 50, False)
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    clusters = [(0.5, 0.5), (0.15, 0.15), (0.15, 0.85), (0.85, 0.15), (0.85, 0.85)]
    X = [
        Measure(np.vstack([c + circle * rng.uniform(0.02, 0.06, 2) for c in others]))
        for others in (np.delete(clusters, k, axis=0) for k in range(5))
    ]
    path = kr_barycenter_path(X, [0.5, 0.6, 1], random_state=0)
    assert_allclose(path.masses, [250, 200, 200], 0.01)
