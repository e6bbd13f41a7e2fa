"""
Nested ellipses
===============

Each measure has one, two or three nested ellipses. The KR barycenter shows two, which
is the median. The Wasserstein barycenter needs equal masses, and for the normalised
measures it is a broad ring.

A few atoms lie off the inner ellipse, which the paper reports as clean.
"""

import matplotlib.pyplot as plt
import numpy as np

from sklearn_kr import Measure, kr_barycenter
from sklearn_kr.datasets import make_nested_ellipses
from sklearn_kr.plotting import plot_barycenter, plot_measure

X = make_nested_ellipses(100, random_state=0)
normalised = [Measure(m.points, m.masses / m.mass) for m in X]
results = {
    "KR, C = 1.5": kr_barycenter(X, C=1.5, random_state=0),
    "Wasserstein, normalised": kr_barycenter(normalised, C=np.inf, random_state=0),
}

fig, axes = plt.subplot_mosaic(
    "abKKWW;cdKKWW", figsize=(10, 3.7), sharex=True, sharey=True, layout="constrained"
)
for key, k in zip("abcd", [0, 1, 2, np.argmin([m.mass for m in X])], strict=True):
    plot_measure(X[k], max_mass=4, ax=axes[key]).set_title(f"sample {k + 1}")
for key, (name, result) in zip("KW", results.items(), strict=True):
    found = result.measure
    radii = np.linalg.norm(found.points - 0.5, axis=1)
    masses, _ = np.histogram(radii, [0, 0.25, 0.32, 1], weights=found.masses)
    shares = masses / found.mass
    print(
        f"{name}: mass {found.mass:.3g} on {len(radii)} atoms; {shares[0]:.0%} inner, "
        f"{shares[2]:.0%} outer, {shares[1]:.0%} between the two"
    )
    plot_barycenter(result, ax=axes[key]).set_title(name)
for ax in axes.values():
    ax.set_xticks([0.2, 0.5, 0.8])
    ax.label_outer()
plt.show()
