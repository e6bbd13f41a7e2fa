import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sklearn_kr import Grid, Measure, Tree, compare_groups
from sklearn_kr.plotting import plot_comparison

GROUPS = np.repeat(["a", "b"], 8)
IS_B = (GROUPS == "b").astype(int)


def marks(ax):
    return dict(zip(*ax.get_legend_handles_labels()[::-1], strict=True))


def test_a_line_has_a_strip_for_each_kind():
    X = np.zeros((16, 30))
    X[:, 3] = 1 + IS_B
    X[np.arange(16), 20 + IS_B] = 1
    found = compare_groups(X, GROUPS, C=6, support=np.arange(30) + 100, random_state=0)
    drawn = marks(plot_comparison(found))
    assert_allclose(drawn["mass differs"].get_offsets()[:, 0], [103])
    assert_allclose(drawn["moved"].get_offsets()[:, 0], [120, 121])
    assert set(marks(plot_comparison(found, alpha=1e-4))) == {"a", "b"}


def test_an_image_has_arrows_and_tints():
    X = np.zeros((16, 9, 9))
    X[:, 0, 0] = 2 - IS_B
    X[np.arange(16), 7, 5 + IS_B] = 1
    found = compare_groups(X, GROUPS, C=6, support=Grid((9, 9)), random_state=0)
    ax = plot_comparison(found)
    arrows = marks(ax)["moved, a to b"]
    assert_allclose([arrows.U, arrows.V], [[1, 1], [0, 0]], atol=1e-12)
    assert "most mass in a" in marks(ax)
    assert np.flatnonzero(~ax.images[1].get_array().mask).tolist() == [0]


def test_a_tree_shows_the_bins_that_differ_first():
    tree = Tree.from_newick("(x:5,y:5,z:5);")
    X = pd.DataFrame({"x": 9, "y": 9, "z": 1 + IS_B})
    ax = plot_comparison(compare_groups(X, GROUPS, support=tree, C=1, random_state=0))
    assert ax.get_yticklabels()[0].get_text() == "z"
    assert_allclose(marks(ax)["mass differs"].get_offsets()[:, 1], [0])


@pytest.mark.parametrize(("chosen", "point"), [(None, [1, 2]), (("z", "x"), [3, 1])])
def test_cells_are_seen_along_two_coordinates(chosen, point):
    points = pd.DataFrame([[1, 2, 3], [9, 9, 9]], columns=list("xyz"))
    X = [Measure(points, [1 + more, 1]) for more in IS_B]
    found = compare_groups(X, GROUPS, C=2, random_state=0)
    drawn = marks(plot_comparison(found, coordinates=chosen))
    assert_allclose(drawn["most mass in b"].get_offsets(), [point])


def test_another_object_is_refused():
    with pytest.raises(TypeError, match="compare_groups"):
        plot_comparison({"p_mass": [1]})
