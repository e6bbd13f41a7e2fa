"""
An embedding from a neighbour graph
===================================

t-SNE needs only each sample's nearest neighbours. `KRNeighborsTransformer` finds them
exactly, without solving most pairs. `Isomap` and `DBSCAN` take the same kind of graph.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_digits
from sklearn.manifold import TSNE

from sklearn_kr import Grid, KRNeighborsTransformer

X, digits = load_digits(return_X_y=True)
X, digits = X[:600], digits[:600]

# t-SNE asks for three neighbours for each unit of perplexity, and one more.
perplexity = 10
neighbors = KRNeighborsTransformer(3 * perplexity + 1, support=Grid((8, 8)))
graph = neighbors.fit_transform(X)
tsne = TSNE(
    perplexity=perplexity,
    metric="precomputed",
    init="random",
    max_iter=500,
    random_state=0,
)
points = tsne.fit_transform(graph)

nearest = neighbors.kneighbors(n_neighbors=1, return_distance=False)[:, 0]
print(f"The graph holds {graph.nnz / len(X) ** 2:.1%} of all pairs.")
agreement = np.mean(digits[nearest] == digits)
print(f"The nearest other image shows the same digit for {agreement:.1%} of images.")

fig, ax = plt.subplots(figsize=(6.5, 6), layout="constrained")
colors = ["#0072B2", "#E69F00", "#009E73", "#D55E00", "black"] * 2
for digit, color in enumerate(colors):
    ax.scatter(*points[digits == digit].T, marker=f"${digit}$", color=color, lw=0, s=45)
ax.set(
    title="t-SNE of the KR neighbour graph", xlabel="first axis", ylabel="second axis"
)
plt.show()
