r"""
The closed form on an ultrametric tree
======================================

If all leaves are equally far from the root, the KR cost needs no optimisation. Cut the
tree at height C/2. Within each subtree below the cut, surplus mass climbs until it
meets a deficit, and what is left at the top is destroyed or created. With heights
:math:`h` and the mass :math:`D(v)` of :math:`\mu - \nu` under a node, a subtree with
top :math:`v` costs

.. math::

    2^{p-1} \sum_{u \text{ below } v} (h(\mathrm{parent}\ u)^p - h(u)^p) |D(u)|
    + (C^p / 2 - 2^{p-1} h(v)^p) |D(v)|.

`kr_distance` uses this by itself. Here it is also written out, and both are checked
against the linear programme.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.cluster.hierarchy import dendrogram, linkage, to_tree

from sklearn_kr import Tree, kr_distance

rng = np.random.default_rng(0)
Z = linkage(rng.random((10, 2)), "average")
tree = Tree.from_linkage(Z)
mu = rng.integers(0, 6, 10)
nu = rng.permutation(mu)
p = 2


def formula(node, C, above=np.inf):
    # A linkage gives the distance between leaves, which is twice the height.
    height = node.dist / 2
    children = [] if node.is_leaf() else [node.left, node.right]
    surplus = abs((mu - nu)[node.pre_order()].sum())
    climb = min(above, C / 2) ** p - min(height, C / 2) ** p
    below = sum(formula(child, C, height) for child in children)
    return 2 ** (p - 1) * climb * surplus + below


Cs = np.linspace(0.05, 1.2, 24)
written = np.array([formula(to_tree(Z), C) ** (1 / p) for C in Cs])
distances = {
    solver: [kr_distance(mu, nu, solver, C=C, p=p, support=tree) for C in Cs]
    for solver in ("auto", "lift")
}
for solver, values in distances.items():
    error = np.abs(values / written - 1).max()
    print(
        f"solver={solver!r} differs from the formula by at most a relative {error:.0e}"
    )

fig, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
C = 0.5
surpluses = [f"{surplus:+}" for surplus in mu - nu]
dendrogram(
    Z * [1, 1, 0.5, 1], labels=surpluses, link_color_func=lambda k: "#0072B2", ax=left
)
left.axhline(C / 2, color="#D55E00", linestyle="--", label=f"the cut for C = {C}")
left.set(xlabel="mu - nu at each leaf", ylabel="height", title="The tree")
left.set_ylim(top=0.42)
left.legend()
right.plot(Cs, written, color="#0072B2", label="formula")
right.plot(Cs, distances["lift"], "x", color="black", label="linear programme")
right.set(
    xlabel="C",
    ylabel="KR distance",
    title="Equal masses: Wasserstein from the diameter on",
)
right.legend()
plt.show()
