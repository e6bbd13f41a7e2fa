"""Pictures of data whose columns chose their bins by name."""

import numpy as np
import pandas as pd
import pytest

from sklearn_kr import DistanceMatrix, KRBarycenter, KRKMeans, Tree, kr_barycenter
from sklearn_kr.plotting import plot_barycenter, plot_cluster_centers, plot_measure
from tests.plotting.marks import bars, drawn

X = pd.DataFrame({"dog": [3, 3], "cat": [1, 1]})


def pictures(support):
    yield plot_measure(X.iloc[0], support=support, label="mu"), "mu"
    yield plot_cluster_centers(KRKMeans(1, C=9, support=support).fit(X))[0], "centre"
    model = KRBarycenter(C=9, support=support).fit(X)
    yield plot_barycenter(model), "barycenter"
    yield plot_barycenter(model, X), "barycenter"
    result = kr_barycenter(X, C=9, support=support)
    yield plot_barycenter(result, X, support=support), "barycenter"


def test_bars_have_the_names_of_their_bins():
    for ax, label in pictures(Tree.from_newick("((cat:1,lynx:1):2,dog:3);")):
        assert bars(ax, label) == pytest.approx({"dog": 3, "cat": 1})


def test_stems_stand_at_the_positions_of_their_bins():
    for ax, label in pictures(pd.Series({"cat": 0, "lynx": 2, "dog": 6}, name="kg")):
        tops = dict(own[1].tolist() for own in drawn(ax, label).get_segments())
        assert (tops, ax.get_xlabel()) == (pytest.approx({6: 3, 0: 1}), "kg")


def test_of_many_names_centres_show_those_that_differ():
    names = [f"town {k}" for k in range(40)]
    table = pd.DataFrame(np.full((2, 40), 9.0), columns=names)
    table.iloc[0, 33] = 1
    towns = DistanceMatrix(pd.DataFrame(1 - np.eye(40), names, names))
    axes = plot_cluster_centers(KRKMeans(2, C=1, support=towns).fit(table))
    assert list(bars(axes[0], "centre")) == ["town 33"]
    assert axes[0].get_ylabel() == "1 of 40 bins"
