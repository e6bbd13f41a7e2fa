"""
Recovering a distorted measure
==============================

A hundred copies of two ellipses lose points, gain strays, and are jittered and
reweighted. The KR barycenter recovers the points of the original, and its mass. The
Wasserstein barycenter of the normalised copies has the rough shape, on many more atoms,
and says nothing of the mass.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.spatial.distance import cdist

from sklearn_kr import Measure, kr_barycenter
from sklearn_kr.datasets import make_distorted_measures
from sklearn_kr.plotting import plot_measure

X, original = make_distorted_measures(100, random_state=0)
normalised = [Measure(m.points, m.masses / m.mass) for m in X if m.mass]
barycenters = {
    "KR, C = 1.5": kr_barycenter(X, C=1.5, random_state=0).measure,
    "Wasserstein, normalised": kr_barycenter(
        normalised, C=np.inf, random_state=0
    ).measure,
}
for name, found in barycenters.items():
    gaps = cdist(found.points, original.points).min(axis=1)
    print(
        f"{name}: mass {found.mass:.2f} on {len(gaps)} atoms, on average "
        f"{np.average(gaps, weights=found.masses):.3f} from a point of the original"
    )
error = abs(barycenters["KR, C = 1.5"].mass / original.mass - 1)
print(
    f"The KR mass is within {error:.2%} of the original's (0.23% in the paper's draw)."
)

by_mass = sorted(X, key=lambda measure: measure.mass)
samples = {
    "a copy that lost points": by_mass[15],
    "a jittered copy": by_mass[50],
    "a copy with strays": by_mass[-5],
}
panels = {**samples, "the original": original, **barycenters}
fig, axes = plt.subplots(
    2, 3, figsize=(9, 5.4), sharex=True, sharey=True, layout="constrained"
)
for ax, (title, measure) in zip(axes.flat, panels.items(), strict=True):
    color = "#D55E00" if title in barycenters else "#0072B2"
    # Discs are to scale with the total, which is 100 or 1.
    top = 0.012 if "Wasserstein" in title else 1.2
    plot_measure(measure, color=color, max_mass=top, ax=ax).set_title(title)
    ax.label_outer()
plt.show()
