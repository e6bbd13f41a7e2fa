"""
Counts on a phylogenetic tree
=============================

In these simulated communities, each habitat favours two genera, but which species of a
genus is present is a matter of chance. Compared species by species, two samples of a
habitat have little in common. On the tree, counts move cheaply between close relatives.

The columns of the table are matched to the tips of the tree by name.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.cluster import AgglomerativeClustering
from sklearn.metrics import adjusted_rand_score, pairwise_distances

from sklearn_kr import Tree, pairwise_kr_distances

rng = np.random.default_rng(0)
species = {genus: [f"{genus}{k}" for k in range(10)] for genus in "ABCD"}
clades = {
    genus: "("
    + ",".join(f"{name}:{rng.uniform(0.02, 0.08):.3f}" for name in names)
    + ")"
    for genus, names in species.items()
}
newick = "(({A}:0.3,{B}:0.4):0.2,({C}:0.35,{D}:0.3):0.25);".format(**clades)

habitats = np.repeat(["AB", "AC", "CD"], 12)
samples = [{rng.choice(species[g]): rng.poisson(100) for g in h} for h in habitats]
counts = pd.DataFrame(samples).fillna(0)
tree = Tree.from_newick(newick)

matrices = {
    "City-block, species by species": pairwise_distances(counts, metric="cityblock"),
    "KR on the tree, p = 1, C = 0.5": pairwise_kr_distances(
        counts, C=0.5, p=1, support=tree
    ),
}
linkage = AgglomerativeClustering(3, metric="precomputed", linkage="average")

fig, axes = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
for ax, (title, D) in zip(axes, matrices.items(), strict=True):
    score = adjusted_rand_score(habitats, linkage.fit_predict(D))
    print(f"{title}: adjusted Rand index {score:.2f}")
    fig.colorbar(ax.imshow(D, cmap="cividis"), label="distance")
    ax.set(title=title, xlabel="samples, by habitat", ylabel="samples, by habitat")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_ticks([5.5, 17.5, 29.5], ["AB", "AC", "CD"])
plt.show()
