"""
Point clouds from a long table
==============================

Point data often come as a table with one row for each point. In this simulated one, a
row is a cell on a tissue slide. Slides differ in their number of cells, and are of
three kinds: the cells form a ring, two patches, or a band. Every slide has strays too.

`measures_from_frame` makes one `Measure` for each slide, and `KRKMeans` finds centres
that are point clouds themselves.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from sklearn_kr import KRKMeans, measures_from_frame
from sklearn_kr.plotting import plot_cluster_centers, plot_measure

rng = np.random.default_rng(0)


def draw_slide(name, kind):
    t = rng.random(rng.integers(40, 60))
    shapes = {
        "ring": (50 + 30 * np.cos(2 * np.pi * t), 50 + 30 * np.sin(2 * np.pi * t)),
        "patches": (np.where(t < 0.5, 25, 75), np.where(t < 0.5, 75, 25)),
        "band": (10 + 80 * t, 10 + 80 * t),
    }
    cells = rng.normal(np.transpose(shapes[kind]), 4)
    x, y = np.vstack([cells, rng.uniform(0, 100, (rng.poisson(8), 2))]).T
    return pd.DataFrame({"slide": name, "kind": kind, "x": x, "y": y})


kinds = ["ring", "patches", "band"] * 12
cells = pd.concat([draw_slide(f"s{i}", kind) for i, kind in enumerate(kinds)])
print(cells.head(3).round(1).to_string(index=False))

slides, keys = measures_from_frame(cells, by=["slide", "kind"], coords=["x", "y"])
kmeans = KRKMeans(3, random_state=0).fit(slides)

found = pd.DataFrame(keys, columns=["slide", "kind"]).assign(cluster=kmeans.labels_)
print(f"\n{len(cells)} cells on {len(slides)} slides")
print(pd.crosstab(found["kind"], found["cluster"]))

# %%
# The centres keep what most slides of a cluster share, and leave out nearly all strays.

fig, axes = plt.subplots(
    2, 3, figsize=(8, 5.6), sharex=True, sharey=True, layout="constrained"
)
plot_cluster_centers(kmeans, axes=axes[1])
for cluster, ax in enumerate(axes[0]):
    first = np.argmax(kmeans.labels_ == cluster)
    plot_measure(slides[first], color="grey", ax=ax).set_title(
        f"slide {keys[first][0]}"
    )
    axes[1, cluster].set_title(f"centre of cluster {cluster}")
for ax in axes.flat:
    ax.label_outer()
plt.show()
