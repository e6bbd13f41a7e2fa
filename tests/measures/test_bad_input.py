"""Each kind of bad input gets a message with its cause and its fix."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse

from sklearn_kr import (
    Grid,
    KRBarycenter,
    KRDistance,
    KRKMeans,
    Measure,
    kr_barycenter,
    kr_distance,
    pairwise_kr_distances,
)

GOOD = np.array([[1.0, 2, 3], [3, 2, 1]])


def spoiled(value):
    X = GOOD.copy()
    X[1, 2] = value
    return X


CASES = {
    "negative": (spoiled(-2.5), {}, r"Negative values.*\[1, 2\] is -2.5.*centring"),
    "tiny negative": (spoiled(-1e-9), {}, r"baseline subtraction.*np\.clip"),
    "sparse negative": (sparse.csc_array(spoiled(-2)), {}, r"Negative.*\[1, 2\]"),
    "nan": (spoiled(np.nan), {}, r"NaN or missing.*\[1, 2\].*Fill"),
    "sparse nan": (sparse.csr_array(spoiled(np.nan)), {}, r"NaN.*\[1, 2\]"),
    "infinite": (spoiled(np.inf), {}, r"infinity.*\[1, 2\]"),
    "huge": (spoiled(1e300), {}, "too large.*unit"),
    "none": ([[1, None], [1, 2]], {}, "missing"),
    "masked": (np.ma.masked_equal(GOOD, 2), {}, r"masked.*filled"),
    "masked rows": (list(np.ma.masked_equal(GOOD, 2)), {}, r"masked.*filled"),
    "pandas NA": (pd.DataFrame({"a": pd.array([1, None])}), {}, "missing.*column 'a'"),
    "polars null": (pl.DataFrame({"a": [1, None]}), {}, "missing.*column 'a'"),
    "text": (pd.DataFrame({"a": [1], "k": ["x"]}), {}, "row 0, column 'k'.*drop"),
    "polars text": (pl.DataFrame({"k": ["x"], "a": [1]}), {}, "row 0, column 'k'"),
    "digits as text": ([["1", "2"]], {}, "text"),
    "complex": (GOOD + 1j, {}, "Complex"),
    "ragged": ([[1, 2], [1]], {}, "different lengths.*Measure"),
    "flat": (GOOD[0], {}, "Reshape"),
    "no samples": (np.zeros((0, 3)), {}, "0 sample"),
    "3-D": (np.ones((2, 4, 2)), {}, r"images.*point clouds.*Grid\(\(4, 2\)\).*Measure"),
    "transposed": (np.ones((2, 4, 2)), {"support": Grid((2, 4))}, r"Grid\(\(4, 2\)\)"),
    "short support": (GOOD, {"support": [0, 1]}, "support has 2 bins, but X has 3"),
    "short grid": (GOOD, {"support": Grid(5)}, "support has 5 bins, but X has 3"),
    "edges": (GOOD, {"support": [0, 1, 2, 3]}, "bin edges.*centres"),
    "shape": (np.ones((2, 6)), {"support": (2, 3)}, r"Grid\(\(2, 3\)\)"),
    "nan support": (GOOD, {"support": [0, np.nan, 2]}, "support contains NaN"),
    "dates": (GOOD, {"support": np.arange(3).astype("M8[D]")}, "dates.*numbers"),
    "degrees": (
        GOOD,
        {"support": [[48, 2], [51, 0], [40, -74]], "ground_metric": "haversine"},
        r"radians.*np\.radians",
    ),
    "mixed dimensions": (
        [Measure([[0, 0]]), Measure([[0, 0, 0]])],
        {},
        r"mixed dimensions: X\[0\] is 2-D and X\[1\] is 3-D",
    ),
    "mixed forms": ([Measure([0]), [1, 2]], {}, r"X\[1\] is a list"),
    "one measure": (Measure([0]), {}, r"single Measure.*\[X\]"),
    "clouds with a support": ([Measure([0])], {"support": Grid(3)}, "support=None"),
}

ENTRY_POINTS = {
    "pairwise": pairwise_kr_distances,
    "kr_barycenter": kr_barycenter,
    "KRDistance": lambda X, **options: KRDistance(**options).fit(X),
    "KRBarycenter": lambda X, **options: KRBarycenter(**options).fit(X),
    "KRKMeans": lambda X, **options: KRKMeans(1, **options).fit(X),
}


@pytest.mark.parametrize("entry_point", ENTRY_POINTS)
@pytest.mark.parametrize("case", CASES)
def test_the_message_names_cause_and_fix(case, entry_point):
    X, options, message = CASES[case]
    with pytest.raises(ValueError, match=message):
        ENTRY_POINTS[entry_point](X, C=1, **options)


@pytest.mark.parametrize(
    ("mu", "nu", "message"),
    [
        ([1, 2], [1, 2, 3], "mu has 2 bins, but nu has 3"),
        (np.ones((4, 2)), np.ones((4, 2)), r"image.*Grid.*points.*Measure"),
        ([Measure([0])], Measure([0]), "one measure.*pairwise_kr_distances"),
        (Measure([0]), Measure([[0, 0]]), "mixed dimensions"),
        (1.0, 2.0, "one histogram"),
        (pd.Series([1, 2], ["a", "b"]), pd.Series([2, 1], ["b", "a"]), "same order"),
    ],
)
def test_bad_pairs(mu, nu, message):
    with pytest.raises(ValueError, match=message):
        kr_distance(mu, nu, C=1)


def test_reordered_columns_are_refused():
    X = pd.DataFrame(GOOD, columns=list("abc"))
    with pytest.raises(ValueError, match="same order"):
        pairwise_kr_distances(X, X[list("cab")], C=1)
    with pytest.raises(ValueError, match="same order"):
        KRDistance(C=1).fit(X).transform(X[list("cab")])
