"""
Unmix spectra whose peaks shift
===============================

Five compounds are mixed in random amounts, and each compound's peaks then shift a
little. Non-negative least squares compares the spectra bin by bin, so it loses a peak
that has shifted by more than its width. `KRUnmixing` lets the peak move.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import nnls

from sklearn_kr import KRUnmixing
from sklearn_kr.plotting import plot_plan

rng = np.random.default_rng(0)
positions, heights = rng.uniform(50, 950, (5, 4, 1)), rng.uniform(1, 3, (5, 4, 1))


def spectra(shift):
    """Return the five compounds, each shifted by about this many bins."""
    centers = positions + rng.normal(0, shift, (5, 1, 1))
    peaks = (heights * np.exp(-((np.arange(1000) - centers) ** 2) / 8)).sum(axis=1)
    return peaks / peaks.sum(axis=1, keepdims=True)


pure = spectra(0)
model = KRUnmixing().fit(pure)

shifts, errors = [0, 1, 2, 4, 6, 8], {"least squares": [], "KRUnmixing": []}
for shift in shifts:
    truth = rng.dirichlet(np.full(5, 2), 20)
    mixtures = np.array([shares @ spectra(shift) for shares in truth])
    least_squares = np.array([nnls(pure.T, mixture)[0] for mixture in mixtures])
    for name, found in zip(
        errors, (least_squares, model.transform(mixtures)), strict=True
    ):
        shares = found / found.sum(axis=1, keepdims=True)
        errors[name].append(100 * np.abs(shares - truth).mean())

ax = plt.subplots(figsize=(6, 3.5), layout="constrained")[1]
for name, own in errors.items():
    ax.plot(shifts, own, "o-", label=name)
ax.set(xlabel="typical shift (bins)", ylabel="error of the shares (percentage points)")
ax.legend()

# %%
# Add an impurity at bin 375, farther than C from any peak. The plan shows it as created
# mass, which no compound explains.

impure = truth[0] @ spectra(4) + 0.01 * np.exp(-((np.arange(1000) - 375) ** 2) / 8)
plot_plan(model.explain([impure])[0])
plt.show()
