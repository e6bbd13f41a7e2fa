"""
Centroid sets
=============

An atom of a barycenter is the centre of one point from each of at least half of the
measures. These centres are the centroid set. C restricts it to the centres of points
that lie close together, and the exact barycenter is a linear programme on what is left.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.spatial.distance import cdist

from sklearn_kr import Measure, centroid_set, kr_barycenter

rng = np.random.default_rng(1)
X = [Measure(rng.random((3, 2))) for _ in range(3)]
full = centroid_set(X, C=None)
print(f"The full centroid set has {len(full)} points.")

fig, axes = plt.subplots(
    1, 4, figsize=(11, 3.6), sharex=True, sharey=True, layout="constrained"
)
for ax, C in zip(axes, [0.3, 0.5, 0.7, 2.0], strict=True):
    candidates = centroid_set(X, C=C)
    barycenter = kr_barycenter(X, method="exact", C=C).measure
    inside = (cdist(barycenter.points, candidates).min(axis=1, initial=1) < 1e-9).sum()
    print(
        f"C = {C}: {len(candidates):2} candidates, which hold {inside} of the "
        f"barycenter's {len(barycenter.points)} atoms"
    )
    ax.scatter(*candidates.T, s=10, color="grey", label="restricted centroid set")
    for k, (color, marker) in enumerate(
        zip(["#0072B2", "#E69F00", "#009E73"], "os^", strict=True)
    ):
        ax.scatter(*X[k].points.T, color=color, marker=marker, label=f"measure {k}")
    ax.scatter(
        *barycenter.points.T, s=120, fc="none", ec="#D55E00", lw=2, label="barycenter"
    )
    ax.set(title=f"C = {C}", xlabel="x", ylabel="y", aspect="equal")
    ax.label_outer()
fig.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=5)
plt.show()
