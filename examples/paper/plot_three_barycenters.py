"""
Three unbalanced barycenters
============================

The KR barycenter beside the Hellinger-Kantorovich (HK) and the Gaussian
Hellinger-Kantorovich (GHK) ones. For a small parameter, KR is empty or in
fragments, HK starts from the samples where they lie, and GHK smears them. For a large
one, the three agree if the samples have equal masses.

The grids are 32 x 32, where the paper has 64 x 64 and 50 x 50, and its KR barycenter is
entropic where ours is not, and so smoother. The HK cost is rescaled, so that `sigma` is
the farthest that mass moves. The C at which KR fills up depends on where the squares
lie, which the paper does not say; it reports 0.1 to 0.3.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.ndimage import zoom
from sklearn.datasets import load_digits

from sklearn_kr import Grid, ghk_barycenter, hk_barycenter, kr_barycenter
from sklearn_kr.plotting import plot_measure

grid = Grid((32, 32), spacing=1 / 32)


def compare(X, Cs, sigmas, lams):
    rows = [
        [("sample", x) for x in X[: len(Cs)]],
        [(f"KR, C={C}", kr_barycenter(X, C=C, support=grid).histogram) for C in Cs],
        [
            (f"HK, sigma={s}", hk_barycenter(X, sigma=s, support=grid).histogram)
            for s in sigmas
        ],
        [
            (f"GHK, lam={lam}", ghk_barycenter(X, lam=lam, support=grid).histogram)
            for lam in lams
        ],
    ]
    _, axes = plt.subplots(4, len(Cs), figsize=(8, 9), layout="constrained")
    for row, panels in zip(axes, rows, strict=True):
        for ax, (title, image) in zip(row, panels, strict=True):
            mass = image.sum() / X.sum(axis=(1, 2)).mean()
            color = "#0072B2" if title == "sample" else "#D55E00"
            plot_measure(image, support=grid, color=color, ax=ax)
            ax.set_title(f"{title}\nmass {mass:.2f}", fontsize=10)
            ax.label_outer()
            if title != "sample":
                print(f"{title}: {mass:.2f} of the mean mass")


# %%
# Four squares. Masses are relative to the mean of the samples, and each picture has its
# own scale of colour.

squares = np.zeros((4, 32, 32))
for square, (top, left) in zip(
    squares, [(8, 8), (8, 18), (18, 8), (18, 18)], strict=True
):
    square[top : top + 6, left : left + 6] = 1
compare(squares, [0.1, 0.25, 0.3, 0.5], [0.03, 0.2, 0.3, 1.5], [0.005, 0.02, 0.1, 2])

# %%
# Ten threes, rescaled and shifted. They are scikit-learn's digits, not MNIST. The paper
# finds the three nearly identical for large parameters. Here the masses differ widely,
# and KR gives a rougher three: it destroys the far parts of a heavy sample, where the
# other two thin it out evenly.

rng = np.random.default_rng(0)
digits = load_digits()
threes = np.zeros((10, 32, 32))
for canvas, image in zip(threes, digits.images[digits.target == 3], strict=False):
    size = rng.integers(12, 22)
    top, left = rng.integers(0, 33 - size, 2)
    canvas[top : top + size, left : left + size] = (
        zoom(image / 16, size / 8, order=1) - 0.4
    ).clip(0)
compare(threes, [0.1, 0.2, 0.4, 1.5], [0.03, 0.2, 0.4, 1.5], [0.005, 0.02, 0.1, 2])
plt.show()
