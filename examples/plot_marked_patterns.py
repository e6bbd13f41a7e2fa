"""
Marked point patterns
=====================

Simulated tissue samples hold tumour cells and immune cells. In half of them the immune
cells lie inside the tumour, and in the others around it. The positions alone are alike
in both kinds, so only the marks tell them apart.

With `Axes`, the cell type is a categorical axis: mass moves between cells of one type
only. The cluster centres are marked patterns too.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.metrics import adjusted_rand_score

from sklearn_kr import Axes, KRKMeans, Measure

rng = np.random.default_rng(0)


def draw_tissue(is_infiltrated):
    n = rng.poisson(60)
    radii, angles = np.sqrt(rng.random(n)), rng.uniform(0, 2 * np.pi, n)
    is_immune = rng.random(n) < 0.36 if is_infiltrated else radii > 0.8
    return Measure(np.c_[radii * np.cos(angles), radii * np.sin(angles), is_immune])


kinds = np.arange(30) % 2
X = [draw_tissue(kind) for kind in kinds]
marked = Axes(categorical=[False, False, True])
model = KRKMeans(2, ground_metric=marked, n_init=3, random_state=0).fit(X)
unmarked = KRKMeans(2, n_init=3, random_state=0)
unmarked.fit([Measure(x.points[:, :2]) for x in X])
for name, fitted in (("with marks", model), ("without marks", unmarked)):
    print(
        f"Adjusted Rand index {name}: {adjusted_rand_score(kinds, fitted.labels_):.2f}"
    )

# %%

fig, axes = plt.subplots(2, 3, figsize=(8, 5.8), layout="constrained")
for cluster, row in enumerate(axes):
    first, second = np.flatnonzero(model.labels_ == cluster)[:2]
    panels = {f"sample {k}": X[k] for k in (first, second)}
    panels[f"centre of cluster {cluster}"] = model.cluster_centers_[cluster]
    for (title, pattern), ax in zip(panels.items(), row, strict=True):
        for mark, name, color in ((0, "tumour", "#0072B2"), (1, "immune", "#D55E00")):
            own = pattern.points[:, 2] == mark
            x, y = pattern.points[own, :2].T
            sizes = 30 * pattern.masses[own]
            ax.scatter(x, y, sizes, color, marker="o^"[mark], label=name)
        ax.set(title=title, aspect="equal", xlim=(-1.1, 1.1), ylim=(-1.1, 1.1))
        ax.set(xticks=[], yticks=[])
fig.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
plt.show()
