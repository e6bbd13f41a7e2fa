import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal
from sklearn.model_selection import train_test_split

from sklearn_kr import Measure, measures_from_frame


def test_defaults_and_shapes():
    line = Measure([3, 1, 1])
    assert line.points.shape == (3, 1)
    assert_array_equal(line.masses, [1, 1, 1])
    assert line.mass == 3
    assert Measure([]).mass == Measure(np.zeros((0, 4))).mass == 0


def test_it_copies_and_cannot_change():
    points, masses = np.zeros((2, 2)), np.ones(2)
    measure = Measure(points, masses)
    points += 1
    masses += 1
    assert measure == Measure([[0, 0], [0, 0]]) != Measure(points, masses)
    assert hash(measure) == hash(Measure(-np.zeros((2, 2))))
    with pytest.raises(AttributeError, match="immutable"):
        measure.mass = 3
    with pytest.raises(ValueError, match="read-only"):
        measure.masses[0] = 3
    with pytest.raises(ValueError, match="WRITEABLE"):
        measure.points.flags.writeable = True


def test_splitters_keep_measures_whole():
    clouds = [Measure(np.full((3, 2), k)) for k in range(4)]
    assert np.asarray(clouds).shape == (4,)
    assert train_test_split(clouds, shuffle=False) == [clouds[:3], clouds[3:]]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([0, 1], [1]), "one mass for each"),
        (([0], [-1]), "Negative values"),
        (([0], [np.nan]), "masses contains NaN"),
        (([np.inf],), "points contains infinity"),
        ((np.zeros((2, 2, 2)),), r"shape \(n, d\)"),
    ],
)
def test_bad_measures(arguments, message):
    with pytest.raises(ValueError, match=message):
        Measure(*arguments)


TABLE = {
    "slide": ["b", "a", "b", "b"],
    "day": [1, 1, 1, 2],
    "x": [0, 1, 2, 3],
    "y": [4.0, 5, 6, 7],
    "area": [1, 2, 3, 4],
}


@pytest.mark.parametrize("Frame", [pd.DataFrame, pl.DataFrame])
def test_measures_from_frame(Frame):
    found = measures_from_frame(
        Frame(TABLE), by="slide", coords=["x", "y"], mass="area"
    )
    expected = [Measure([[0, 4], [2, 6], [3, 7]], [1, 3, 4]), Measure([[1, 5]], [2])]
    assert found == (expected, ["b", "a"])
    measures, keys = measures_from_frame(Frame(TABLE), by=["slide", "day"], coords="x")
    assert keys == [("b", 1), ("a", 1), ("b", 2)]
    assert measures == [Measure([0, 2]), Measure([1]), Measure([3])]


@pytest.mark.parametrize("Frame", [pd.DataFrame, pl.DataFrame])
@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({}, {"coords": "z"}, "no columns named 'z'"),
        ({}, {"coords": "slide"}, "text"),
        ({"slide": ["a", None, "a", "a"]}, {"coords": "x"}, "'slide' has missing"),
        ({"x": [0, None, 1, 1]}, {"coords": "x"}, r"\['x'\] contains NaN.*\[1\]"),
        ({"area": [1, -1, 1, 1]}, {"coords": "x", "mass": "area"}, "Negative"),
    ],
)
def test_bad_frames(Frame, change, options, message):
    with pytest.raises(ValueError, match=message):
        measures_from_frame(Frame(TABLE | change), by="slide", **options)
