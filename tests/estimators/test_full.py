"""`C="full"`, and the warning of a barycenter that has lost mass."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from sklearn_kr import Axes, KRBarycenter, Measure, kr_barycenter, select_C

RNG = np.random.default_rng(0)
CLOUDS = [Measure(RNG.random((RNG.integers(8, 14), 1)) ** 4) for _ in range(15)]
HISTOGRAMS = RNG.poisson(0.06, (15, 200))


@pytest.mark.parametrize("X", [CLOUDS, HISTOGRAMS], ids=["clouds", "histograms"])
def test_full_is_the_first_doubling_that_keeps_the_mass(X):
    median = np.median([getattr(x, "masses", x).sum() for x in X])
    with pytest.warns(UserWarning, match='C="full"') as caught:
        auto = KRBarycenter(C="auto", random_state=0).fit(X)
    assert f"{auto.mass_ / median:.0%}" in str(caught[0].message)
    full = KRBarycenter(C="full", random_state=0).fit(X)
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
    with pytest.warns(UserWarning, match="0% .* No larger C would help"):
        model.fit(X)


def test_a_function_points_to_the_estimator():
    with pytest.raises(ValueError, match="only for KRBarycenter"):
        kr_barycenter(HISTOGRAMS, C="full")
