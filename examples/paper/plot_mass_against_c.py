"""
The barycenter's mass against C
===============================

For a small C, measures with no common point have an empty barycenter. Its mass then
rises to the sum of each cluster's median mass, which can exceed the median of the total
masses. For a large C it settles on that median, near C = 0.6 in the paper.

As in the paper there are 25 clustered measures, and then the same with the clusters at
half the distance. An ellipse has 20 points here, and 50 there.
"""

import matplotlib.pyplot as plt
import numpy as np

from sklearn_kr import Measure, kr_barycenter_path
from sklearn_kr.datasets import make_clustered_ellipses
from sklearn_kr.plotting import plot_path

X = make_clustered_ellipses(25, n_points=20, random_state=0)
median = np.median([measure.mass for measure in X])


def move_closer(measure):
    offsets = 0.35 * np.round((measure.points - 0.5) / 0.35)
    return Measure(measure.points - offsets / 2)


Cs = [0.002, 0.02, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.8]
print(f"Median mass of the samples: {median:g}\nC:", *Cs)
fig, ax = plt.subplots(figsize=(7, 4), layout="constrained")
for label, measures, color in [
    ("clusters far apart", X, "#0072B2"),
    ("at half the distance", [move_closer(measure) for measure in X], "#E69F00"),
]:
    path = kr_barycenter_path(measures, Cs, random_state=0)
    print(f"{label}:", *(f"{mass:g}" for mass in path.masses))
    plot_path(path, color=color, label=label, ax=ax)
ax.axhline(
    median, color="grey", linestyle="--", label="median mass of the samples", zorder=0
)
ax.legend()
plt.show()
