"""Pictures of data whose columns chose their bins by name."""

import matplotlib.pyplot as plt
import pandas as pd
import pytest

from sklearn_kr import KRBarycenter, KRKMeans, Tree
from sklearn_kr.plotting import plot_barycenter, plot_cluster_centers, plot_measure

X = pd.DataFrame({"dog": [3, 3], "cat": [1, 1]})


@pytest.mark.parametrize(
    ("support", "dog"),
    [
        (Tree.from_newick("((cat:1,lynx:1):2,dog:3);"), 0),
        (pd.Series({"cat": 0, "lynx": 2, "dog": 6}), 6),
    ],
)
def test_masses_are_drawn_at_their_own_bins(support, dog, monkeypatch):
    plt.switch_backend("agg")
    drawn = []
    for module in ("_centers", "_measures"):
        monkeypatch.setattr(
            f"sklearn_kr.plotting.{module}.draw", lambda ax, s, *_: drawn.append(s)
        )
    plot_measure(X.iloc[0], support=support)
    plot_cluster_centers(KRKMeans(1, C=9, support=support).fit(X))
    model = KRBarycenter(C=9, support=support).fit(X)
    for samples in (X, X.to_numpy()):
        plot_barycenter(model, samples)
    plt.close("all")
    assert [s.points[s.masses.argmax(), 0] for s in drawn] == [dog] * 6
