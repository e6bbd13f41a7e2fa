"""The centroid decomposition of a tree.

A *centroid* is a node whose removal leaves parts of at most half the size. Removing one
from each part in turn gives every node about `log n` centroids above it, and the path
between any two nodes passes through one that they share.
"""

from typing import NamedTuple

import numpy as np

from ..._common.cancellation import checkpoint
from ..._common.kernel import lean_kernel
from ..._common.types import Bools, Floats, Ints
from .rooted import Subtree


class CentroidLevel(NamedTuple):
    """For each node, the centroid of its part and the distance to it."""

    centroids: Ints
    distances: Floats  # infinite for the nodes that were removed on earlier levels


@lean_kernel
def _split_parts(
    parent: Ints,
    length: Floats,
    joined: Bools,
    sizes: Ints,
    tops: Ints,
    level: CentroidLevel,
) -> None:
    """Fill in a level, whose centroids start at -1 and whose distances are infinite.

    `joined` tells whether a node is in its parent's part. `sizes` starts at 1 for the
    nodes that are left and 0 for the others, and `tops` is scratch.
    """
    centroids, distances = level
    for node in range(len(parent)):
        if joined[node]:
            sizes[parent[node]] += sizes[node]
    for node in range(len(parent) - 1, -1, -1):
        tops[node] = tops[parent[node]] if joined[node] else node
    # Children come first, so this finds the lowest node with over half of its part.
    for node in range(len(parent)):
        if centroids[tops[node]] < 0 and 2 * sizes[node] > sizes[tops[node]]:
            centroids[tops[node]], distances[node] = node, 0.0
        if joined[node] and distances[node] < np.inf:
            distances[parent[node]] = distances[node] + length[node]
    for node in range(len(parent) - 1, -1, -1):
        centroids[node] = centroids[tops[node]]
        if joined[node] and distances[node] == np.inf:
            distances[node] = distances[parent[node]] + length[node]


def centroid_levels(subtree: Subtree) -> list[CentroidLevel]:
    """Return the levels of the decomposition, from the whole tree down."""
    n, levels = len(subtree.parent), []
    is_left = np.ones(n, dtype=bool)
    while is_left.any():
        checkpoint()
        level = CentroidLevel(np.full(n, -1), np.full(n, np.inf))
        joined = is_left & is_left[subtree.parent] & (subtree.parent >= 0)
        scratch = is_left.astype(np.int64), np.empty(n, np.int64)
        _split_parts(subtree.parent, subtree.length, joined, *scratch, level)
        is_left &= level.centroids != np.arange(n)
        levels.append(level)
    return levels
