"""
Clustered ellipses
==================

Each measure has a random number of small ellipses in five clusters, twice as many in
the middle on average. With a C below the gaps between the clusters, the KR barycenter
shows all five, and the middle one doubled. The Wasserstein barycenter of the normalised
measures puts mass between the clusters, where no sample has any. All samples together
are drawn in grey, and the barycenters in orange.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.spatial.distance import cdist

from sklearn_kr import Measure, kr_barycenter, kr_barycenter_path
from sklearn_kr.datasets import make_clustered_ellipses
from sklearn_kr.plotting import plot_barycenter, plot_measure

X = make_clustered_ellipses(100, random_state=0)
clusters = [(0.5, 0.5), (0.15, 0.15), (0.15, 0.85), (0.85, 0.15), (0.85, 0.85)]


def report(name, measure):
    shares = (cdist(clusters, measure.points) < 0.08) @ measure.masses / measure.mass
    corners = ", ".join(f"{share:.0%}" for share in shares[1:])
    between = abs(1 - shares.sum())
    print(f"{name}: middle {shares[0]:.0%}; corners {corners}; between {between:.0%}")


normalised = [Measure(m.points, m.masses / m.mass) for m in X if m.mass]
results = {
    "KR barycenter, C = 0.2": kr_barycenter(X, C=0.2, random_state=0),
    "Wasserstein barycenter": kr_barycenter(normalised, C=np.inf, random_state=0),
}
fig, axes = plt.subplot_mosaic(
    "abKKWW;cdKKWW", figsize=(10, 3.7), sharex=True, sharey=True, layout="constrained"
)
for k, key in enumerate("abcd"):
    plot_measure(X[k], ax=axes[key]).set_title(f"sample {k + 1}")
for key, (name, result) in zip("KW", results.items(), strict=True):
    report(name, result.measure)
    plot_barycenter(result, X, ax=axes[key]).set_title(name)
    axes[key].get_legend().remove()
for ax in axes.values():
    ax.set_xticks([0.2, 0.5, 0.8])
    ax.label_outer()

# %%
# The paper finds the five clusters stable for C from 0.1 to 0.275. Here they last a
# little longer. Then ellipses of different clusters begin to meet halfway.

path = kr_barycenter_path(X, [0.1, 0.2, 0.275, 0.35, 0.45, 0.6], random_state=0)
fig, axes = plt.subplots(
    2, 3, figsize=(8, 5.6), sharex=True, sharey=True, layout="constrained"
)
for ax, C, result in zip(axes.flat, path.Cs, path.barycenters, strict=True):
    report(f"C = {C}", result.measure)
    plot_barycenter(result, X, ax=ax).set_title(f"C = {C}")
    ax.get_legend().remove()
    ax.label_outer()
plt.show()
