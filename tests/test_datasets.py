import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal, assert_equal
from scipy.spatial.distance import cdist

from sklearn_kr import datasets

generators = pytest.mark.parametrize(
    "make", [getattr(datasets, n) for n in datasets.__all__]
)


@generators
def test_a_seed_decides_the_draw(make):
    first = make(5, random_state=1)
    assert_equal(make(5, random_state=np.random.RandomState(1)), first)
    assert not np.array_equal(make(5, random_state=2)[0], first[0])


@generators
@pytest.mark.parametrize("n_samples", [0, 2.5, None])
def test_a_bad_count_is_refused_by_name(make, n_samples):
    with pytest.raises(ValueError, match="n_samples"):
        make(n_samples)


def test_nested_measures_have_up_to_three_ellipses_in_the_unit_square():
    X = datasets.make_nested_ellipses(600, n_points=7, random_state=0)
    masses, counts = np.unique([x.mass for x in X], return_counts=True)
    assert_array_equal(masses, [7, 14, 21])
    assert_allclose(counts, 200, 0.2)
    assert max(np.abs(x.points - 0.5).max() for x in X) < 0.5


def test_the_middle_cluster_has_twice_the_ellipses():
    X = datasets.make_clustered_ellipses(1000, n_points=4, random_state=0)
    centers = [(0.5, 0.5), (0.15, 0.15), (0.15, 0.85), (0.85, 0.15), (0.85, 0.85)]
    near = cdist(np.concatenate([x.points for x in X]), centers) < 0.08
    assert near.any(axis=1).all()
    assert_allclose(near.sum(axis=0) / 4000, [2, 1, 1, 1, 1], 0.1)


def test_distortion_loses_and_gains_points_a_third_of_the_time():
    X, original = datasets.make_distorted_measures(600, random_state=0)
    sizes = np.array([len(x.masses) for x in X])
    shares = [(sizes < 90).mean(), (sizes == 100).mean(), (sizes > 100).mean()]
    assert_allclose(shares, [1 / 3, 4 / 9, 2 / 9], atol=0.05)
    whole = X[np.argmax(sizes == 100)]
    assert 0.02 < np.abs(whole.points - original.points).max() <= 0.025
    assert 0.08 < np.abs(whole.masses - 1).max() <= 0.1


def test_peaks_of_a_class_coincide_only_without_shift():
    def likeness(shift):
        X, y = datasets.make_shifted_peaks(60, n_classes=4, shift=shift, random_state=0)
        assert X.shape == (60, 400)
        assert X.min() == 0
        assert_array_equal(np.bincount(y), 15)
        return np.median(1 - cdist(X, X, "cosine")[y[:, None] == y])

    assert likeness(0) > 0.7 > 0.2 > likeness(5)
