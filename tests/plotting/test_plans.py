"""Pictures of plans."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_rgb
from matplotlib.quiver import Quiver
from numpy.testing import assert_allclose

from sklearn_kr import Axes, Grid, Measure, Tree, kr_plan
from sklearn_kr.plotting import plot_plan
from sklearn_kr.plotting._drawing import GREEN, VERMILION
from tests.plotting.marks import bars, drawn

MU, NU = [1, 0, 0, 2, 0, 0, 0, 5], [0, 1, 0, 0, 0, 3, 0, 5]


def stems(ax, label):
    """Return the position and the signed length of each stem."""
    return [(a[0], round(b[1] - a[1], 9)) for a, b in drawn(ax, label).get_segments()]


def moves(ax):
    return sorted((a[0], b[0]) for a, b in drawn(ax, "_moves").get_segments())


@pytest.mark.parametrize("is_bare", [False, True])
def test_a_line_is_a_mirror_plot(is_bare):
    plan = kr_plan(MU, NU, C=1.5, p=1)
    ax = plot_plan(replace(plan), MU, NU) if is_bare else plot_plan(plan)
    assert (stems(ax, "stayed"), stems(ax, "_stayed")) == ([(7, 5)], [(7, -5)])
    assert (stems(ax, "moved"), stems(ax, "_moved")) == ([(0, 1)], [(1, -1)])
    assert (stems(ax, "destroyed"), stems(ax, "created")) == ([(3, 2)], [(5, -3)])
    assert moves(ax) == [(0, 1)]
    assert len(ax.get_legend().get_texts()) == 4


def test_a_plan_without_its_measures_asks_for_them():
    with pytest.raises(ValueError, match="Pass mu and nu"):
        plot_plan(replace(kr_plan(MU, NU, C=1)))


def test_a_given_support_places_the_bins():
    plan, support = kr_plan(MU, NU, C=1.5, p=1), 10 * np.arange(8)
    assert moves(plot_plan(plan, support=support)) == [(0, 10)]
    assert moves(plot_plan(plan, MU, NU, support=support)) == [(0, 10)]


@pytest.mark.parametrize(
    "ground",
    [{"ground_metric": Axes(period=24)}, {"support": Grid(24, periodic=True)}],
)
def test_a_move_across_midnight_is_short(ground):
    late, early = np.eye(24)[[23, 1]]
    plan = kr_plan(late, early, C=4, **ground)
    for ax in (plot_plan(plan), plot_plan(plan, late, early)):
        assert moves(ax) == [(-1, 1), (23, 25)]
        assert ax.get_xlim()[1] < 24


def test_a_long_spectrum_has_filled_curves_and_few_moves():
    x = np.arange(40_000)
    mu, nu = (1 + np.sin((x - shift) / 300) for shift in (0, 5))
    ax = plot_plan(kr_plan(mu, nu, C=50, p=1))
    assert 10 < len(moves(ax)) <= 122
    assert not hasattr(drawn(ax, "moved"), "get_segments")


def test_images_show_lost_and_new_mass_under_thinned_arrows():
    mu, nu = np.zeros((2, 90, 90))
    mu[20:60, 20:60] = nu[20:60, 22:62] = mu[80, 5] = nu[5, 80] = 1
    ax = plot_plan(kr_plan(mu, nu, C=20, support=Grid((90, 90))))
    pixels = ax.images[0].get_array()
    assert_allclose([pixels[80, 5], pixels[5, 80]], [to_rgb(VERMILION), to_rgb(GREEN)])
    (arrows,) = (c for c in ax.collections if isinstance(c, Quiver))
    assert 20 < arrows.N < 100
    assert_allclose([arrows.U - 2, arrows.V], 0, atol=1e-9)


def test_a_tree_shows_the_names_that_cost_most():
    tree = Tree.from_newick("((cat:1,lynx:1):20,dog:30);")
    mu, nu = pd.Series({"cat": 2, "dog": 1}), pd.Series({"lynx": 2, "dog": 5})
    ax = plot_plan(kr_plan(mu, nu, C=9, p=1, support=tree))
    assert bars(ax, "created") == {"dog": 4, "cat": 0, "lynx": 0}
    assert bars(ax, "moved") == {"dog": 0, "cat": -2, "lynx": 0}
    assert ax.get_yticklabels()[0].get_text() == "dog"


def test_the_sides_are_apart_within_a_category():
    marked = Axes(categorical=[False, True])
    plan = kr_plan(Measure([[0, 1]]), Measure([[1, 1]]), C=2, ground_metric=marked)
    segments = drawn(plot_plan(plan), "moved").get_segments()
    assert_allclose(segments, [[[0, 1.15], [1, 0.85]]])


@pytest.mark.parametrize("support", [None, Grid((2, 4)), Tree([8] * 8 + [-1], [1] * 9)])
@pytest.mark.parametrize("nu", [[0] * 8, NU])
def test_empty_and_equal_measures_can_be_drawn(support, nu):
    for mu in ([0] * 8, NU):
        assert plot_plan(kr_plan(mu, nu, C=1, support=support)).has_data() or not any(
            nu
        )
