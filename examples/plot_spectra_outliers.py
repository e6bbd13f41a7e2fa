"""
Spectra with outliers
=====================

Forty simulated spectra have the same three peaks, a little shifted. Four of them also
have a large contaminant. The mean smears the true peaks and keeps a tenth of the
contaminant. The barycenter has sharp peaks and no contaminant, since it keeps only what
at least half of the samples share.

The distance to the barycenter then finds the outliers, and the plan shows what is wrong
with each.
"""

import matplotlib.pyplot as plt
import numpy as np

from sklearn_kr import KRBarycenter, kr_plan
from sklearn_kr.plotting import plot_measure

rng = np.random.default_rng(0)
mz = np.linspace(100, 200, 401)


def peak(position, height):
    offsets = (mz - position) / 0.3
    return height * np.exp(-(offsets**2) / 2) * (np.abs(offsets) < 4)


def draw_spectrum():
    positions, heights = rng.normal([120, 145, 160], 1), rng.normal([1, 0.6, 0.8], 0.05)
    return sum(map(peak, positions, heights))


X = np.array([draw_spectrum() for _ in range(40)])
contaminated = [3, 11, 25, 32]
X[contaminated] += peak(185, 2)

model = KRBarycenter(C=5, support=mz).fit(X)
distances = model.transform(X)[:, 0]
worst = np.argsort(distances)[::-1][:4]
print("Contaminated samples:        ", contaminated)
print("Farthest from the barycenter:", sorted(worst.tolist()))
for name, spectrum in [("Mean", X.mean(axis=0)), ("Barycenter", model.histogram_)]:
    stray = spectrum[mz > 175].sum()
    print(f"{name}: tallest peak {spectrum.max():.2f}, contaminant's mass {stray:.2f}")

plan = kr_plan(X[worst[0]], model.histogram_, C=5, support=mz)
print(f"Sample {worst[0]} loses the most mass at m/z {mz[plan.destroyed.argmax()]:g}")

# %%

fig, axes = plt.subplots(4, figsize=(8, 7.5), layout="constrained")
plot_measure(X.mean(axis=0), support=mz, max_mass=1, ax=axes[0])
axes[0].set(title="Mean", xlabel="m/z")
plot_measure(model.histogram_, support=mz, max_mass=1, ax=axes[1])
axes[1].set(title="Barycenter", xlabel="m/z")
plot_measure(X[worst[0]], support=mz, label="matched to the barycenter", ax=axes[2])
plot_measure(plan.destroyed, support=mz, color="#D55E00", label="destroyed", ax=axes[2])
axes[2].set(title=f"Sample {worst[0]}", xlabel="m/z")
axes[2].legend(loc="upper left", ncols=2)
axes[3].bar(range(len(X)), distances, color="grey", label="clean")
axes[3].bar(
    contaminated, distances[contaminated], color="#D55E00", label="contaminated"
)
axes[3].set(title="Distance to the barycenter", xlabel="sample", ylabel="KR distance")
axes[3].legend(loc="upper center", ncols=2)
axes[3].margins(y=0.5)
plt.show()
