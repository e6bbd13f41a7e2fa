"""Random trees, and their distances by an independent route."""

import numpy as np

from sklearn_kr import Tree

SHAPES = ["random", "path", "star", "caterpillar", "binary"]


def random_tree(rng, n_nodes, shape="random", n_bins=None, tied=False):
    """Return a tree with shuffled nodes, and bins anywhere if `n_bins` is given."""
    k = np.arange(n_nodes)
    parent = {
        "random": (rng.random(n_nodes) * k).astype(int),
        "path": k - 1,
        "star": 0 * k,
        "caterpillar": (k - 1) // 2 * 2,
        "binary": (k - 1) // 2,
    }[shape]
    numbers = rng.permutation(n_nodes)
    shuffled = np.empty(n_nodes, int)
    shuffled[numbers] = np.where(k > 0, numbers[parent.clip(0)], -1)
    lengths = rng.integers(0, 3, n_nodes) if tied else rng.exponential(size=n_nodes)
    nodes = None if n_bins is None else rng.integers(n_nodes, size=n_bins)
    return Tree(shuffled, lengths, nodes)


def bin_distances(tree):
    """Sum the branches that lie above exactly one of two bins."""
    above = np.zeros((tree.n_bins, len(tree.parent)), bool)
    for row, node in zip(above, tree.nodes, strict=True):
        while node >= 0:
            row[node], node = True, tree.parent[node]
    return np.array([(row ^ above) @ tree.branch_length for row in above])
