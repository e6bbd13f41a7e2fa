"""
Coarse to fine on a grid
========================

`method="multiscale"` finds the barycenter on a fine grid by way of coarser ones. The
paper refines only the cells that have mass, which can miss the optimum. Here the whole
finest grid is priced too, so the result comes with a proof for that grid.

Each panel is the result for one finest grid. The free-support barycenter beside them is
what they approach. These draws have 31 measures, where the paper has 100.
"""

import matplotlib.pyplot as plt

from sklearn_kr import Grid, kr_barycenter
from sklearn_kr.datasets import make_clustered_ellipses, make_nested_ellipses
from sklearn_kr.plotting import plot_barycenter, plot_measure

problems = {
    "nested": (make_nested_ellipses(31, random_state=0), 1.5),
    "clustered": (make_clustered_ellipses(31, random_state=0), 0.2),
}
fig, axes = plt.subplots(
    2, 5, figsize=(12, 5.2), sharex=True, sharey=True, layout="constrained"
)
for row, (name, (X, C)) in zip(axes, problems.items(), strict=True):
    for ax, n in zip(row, [16, 32, 64, 128], strict=False):
        grid = Grid((n, n), spacing=1 / n, origin=0.5 / n)
        result = kr_barycenter(X, method="multiscale", C=C, barycenter_support=grid)
        print(
            f"{name}, {n} x {n}: objective {result.objective:.4f}, and none on this "
            f"grid is below {result.lower_bound:.4f}"
        )
        # The rows of an image are the first coordinate, so transpose to have x across.
        image = result.histogram.reshape(n, n).T
        # Fine cells hold little mass each, so they turn black sooner.
        black = image.max() * 16 / n
        plot_measure(image, support=grid, color="black", max_mass=black, ax=ax)
        ax.set_title(f"{n} x {n}")
    free = kr_barycenter(X, C=C, random_state=0)
    print(f"{name}, free support: objective {free.objective:.4f}")
    plot_barycenter(free, ax=row[-1]).set_title("free support")
for ax in axes.flat:
    ax.set(xlabel="x", ylabel="y", xlim=(0, 1), ylim=(0, 1), xticks=[0.2, 0.5, 0.8])
    ax.label_outer()
plt.show()
