"""
Cluster the tiles of a photograph by their colours
==================================================

Each 12 x 12 tile of a photograph becomes a histogram on 16 x 16 x 16 colours. Two tiles
of nearly the same colour often share no bin. `KMeans` sees no difference between near
and far bins, so it puts most tiles into one cluster. `KRKMeans` lets mass move between
near colours, and recovers the picture.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.cluster import KMeans
from sklearn.datasets import load_sample_image

from sklearn_kr import Grid, KRKMeans

photo = load_sample_image("china.jpg")[:420, :636]
tiles = photo.reshape(35, 12, 53, 12, 3).swapaxes(1, 2).reshape(35 * 53, 144, 3)
bins = (tiles // 16).astype(int) @ [256, 16, 1]
X = np.array([np.bincount(tile, minlength=4096) for tile in bins])
print(f"Clustering {len(X):,} histograms. The first run also compiles the solvers.")

models = {
    "KMeans": KMeans(6, random_state=0),
    "KRKMeans": KRKMeans(
        6, support=Grid((16, 16, 16)), random_state=0, n_jobs=-1, verbose=1
    ),
}
labels = {name: model.fit_predict(X) for name, model in models.items()}

# %%
# Each tile is painted in the mean colour of its cluster.

axes = plt.subplots(1, 3, figsize=(12, 3), layout="constrained")[1]
axes[0].imshow(photo)
axes[0].set_title("the photograph")
for ax, (name, own) in zip(axes[1:], labels.items(), strict=True):
    colours = np.array([tiles[own == k].mean(axis=(0, 1)) for k in range(6)]) / 255
    ax.imshow(colours[own].reshape(35, 53, 3), interpolation="nearest")
    largest = np.bincount(own).max() / len(own)
    ax.set_title(f"{name}: {largest:.0%} of the tiles in one cluster")
    print(ax.get_title())
for ax in axes:
    ax.set_axis_off()
plt.savefig("colour_tiles.png")
print("Saved the picture as colour_tiles.png in the working folder.")
