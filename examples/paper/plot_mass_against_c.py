"""
The barycenter's mass against C
===============================

For a small C, measures with no common point have an empty barycenter. Its mass then
rises to the sum of each cluster's median mass, which can exceed the median of the total
masses. For a large C it settles on that median, near C = 0.6 in the paper.

As in the paper there are three sets: 25 clustered measures; the same with the clusters
at half the distance; and five measures of four ellipses each. The paper's draws all
overshoot. That needs the clusters' medians to sum to more than the median total, which
is a matter of chance in the first two sets, and is built into our third.
"""

import matplotlib.pyplot as plt
import numpy as np

from sklearn_kr import Measure, kr_barycenter_path
from sklearn_kr.datasets import make_clustered_ellipses
from sklearn_kr.plotting import plot_path

X = make_clustered_ellipses(25, random_state=0)
rng = np.random.default_rng(0)
clusters = [(0.5, 0.5), (0.15, 0.15), (0.15, 0.85), (0.85, 0.15), (0.85, 0.85)]
angles = np.linspace(0, 2 * np.pi, 50, endpoint=False)
circle = np.column_stack([np.cos(angles), np.sin(angles)])


def move_closer(measure):
    offsets = 0.35 * np.round((measure.points - 0.5) / 0.35)
    return Measure(measure.points - offsets / 2)


def leave_out(cluster):
    others = np.delete(clusters, cluster, axis=0)
    return Measure(np.vstack([c + circle * rng.uniform(0.02, 0.06, 2) for c in others]))


Cs = [0.001, 0.02, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.8, 1]
print("Mass over the median mass, for C =", *Cs)
fig, ax = plt.subplots(figsize=(7, 4.4), layout="constrained")
for label, measures, color in [
    ("25 measures", X, "#0072B2"),
    ("the same, clusters closer", [move_closer(m) for m in X], "#E69F00"),
    (
        "5 measures, each without one cluster",
        [leave_out(k) for k in range(5)],
        "#009E73",
    ),
]:
    # Scaling all masses alike scales the barycenter with them.
    median = np.median([m.mass for m in measures])
    measures = [Measure(m.points, m.masses / median) for m in measures]
    path = kr_barycenter_path(measures, Cs, random_state=0)
    print(*(f"{mass:.2f}" for mass in path.masses), f"({label})")
    plot_path(path, color=color, label=label, ax=ax)
ax.axhline(1, color="grey", linestyle="--", zorder=0)
ax.set_ylabel("mass of the barycenter / median mass")
ax.legend()
plt.show()
