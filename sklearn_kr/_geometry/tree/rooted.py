"""Rooted trees in preorder, and the subtrees that a few of their nodes induce.

Nodes are numbered by their *rank* in preorder, so the lowest common ancestor of `u < v`
is the first ancestor of `v` whose rank is at most `u`. Skew-binary jump pointers
(Myers, "An applicative random-access stack", 1983) reach it in logarithmic time.

Lengths are only ever added. A difference of depths would lose a short branch deep in
the tree.
"""

from typing import NamedTuple

import numpy as np

from ..._common.kernel import kernel, step
from ..._common.types import Floats, Ints


class RootedTree(NamedTuple):
    """Arrays by rank. The root has rank 0 and is its own parent."""

    parent: Ints
    length: Floats
    jump: Ints  # some ancestor
    jump_length: Floats


class Subtree(NamedTuple):
    """Chosen nodes and their common ancestors, numbered with children before parents.

    Each subtree is a range of numbers that ends at its root.
    """

    parent: Ints  # -1 at the root
    length: Floats  # infinite at the root
    nodes: Ints  # the number of each chosen node


@kernel
def preorder_ranks(parent: Ints, root: int) -> Ints:
    """Return the rank of each node, or -1 for those that do not reach the root."""
    first_child, sibling = np.full(len(parent), -1), np.full(len(parent), -1)
    for node in range(len(parent) - 1, -1, -1):
        if node != root:
            sibling[node] = first_child[parent[node]]
            first_child[parent[node]] = node
    ranks = np.full(len(parent), -1)
    node = root
    for rank in range(len(parent)):
        ranks[node] = rank
        if first_child[node] >= 0:
            node = first_child[node]
            continue
        while node != root and sibling[node] < 0:
            node = parent[node]
        if node == root:
            break
        node = sibling[node]
    return ranks


@kernel
def _set_jumps(tree: RootedTree, skipped: Ints) -> None:
    """Fill in the jumps; `skipped` is scratch for the levels that each one climbs."""
    for node in range(1, len(tree.parent)):
        above = tree.parent[node]
        far = tree.jump[above]
        tree.jump[node], tree.jump_length[node] = above, tree.length[node]
        skipped[node] = 1
        if skipped[above] == skipped[far]:
            tree.jump[node] = tree.jump[far]
            tree.jump_length[node] += tree.jump_length[above] + tree.jump_length[far]
            skipped[node] += 2 * skipped[above]


def root_tree(parent: Ints, branch_length: Floats, ranks: Ints) -> RootedTree:
    """Renumber a valid tree by rank."""
    n = len(parent)
    tree = RootedTree(
        np.zeros(n, np.int64), np.zeros(n), np.zeros(n, np.int64), np.zeros(n)
    )
    tree.parent[ranks], tree.length[ranks] = ranks[parent], branch_length
    tree.parent[0] = tree.length[0] = 0
    _set_jumps(tree, np.zeros(n, np.int64))
    return tree


@step
def climb(tree: RootedTree, node: int, limit: int) -> tuple[int, float]:
    """Return the first ancestor with a rank of at most `limit`, and its distance."""
    distance = 0.0
    while node > limit:
        if tree.jump[node] >= limit:
            distance += tree.jump_length[node]
            node = tree.jump[node]
        else:
            distance += tree.length[node]
            node = tree.parent[node]
    return node, distance


@kernel
def induce(tree: RootedTree, ranks: Ints) -> tuple[Ints, Floats, Ints]:
    """Return the fields of the `Subtree` of ascending `ranks`, which may repeat.

    A stack holds the path to the latest node. Nodes get a ticket when they join it, and
    their number when they leave.
    """
    room = max(min(2 * len(ranks), len(tree.parent)), 1)
    parent, length = np.empty(room, np.int64), np.empty(room)
    nodes, numbers = np.empty(len(ranks), np.int64), np.empty(room, np.int64)
    path, tickets = np.empty(room, np.int64), np.empty(room, np.int64)
    top, issued, count = 0, 1, 0
    path[0], tickets[0] = ranks[0] if len(ranks) else 0, 0
    for k in range(len(ranks) + 1):
        is_over = k == len(ranks)
        fork = path[0] if is_over else climb(tree, ranks[k], path[top])[0]
        while path[top] > fork:
            leaving = path[top]
            numbers[tickets[top]] = count
            if top > 0 and path[top - 1] >= fork:
                top -= 1
            else:
                path[top], tickets[top] = fork, issued
                issued += 1
            parent[count] = tickets[top]
            length[count] = climb(tree, leaving, path[top])[1]
            count += 1
        if not is_over:
            if ranks[k] > fork:
                top += 1
                path[top], tickets[top] = ranks[k], issued
                issued += 1
            nodes[k] = tickets[top]
    numbers[tickets[0]] = count
    for node in range(count):
        parent[node] = numbers[parent[node]]
    for k in range(len(ranks)):
        nodes[k] = numbers[nodes[k]]
    parent[count], length[count] = -1, np.inf
    return parent[: count + 1], length[: count + 1], nodes


@kernel
def distances_below(subtree: Subtree, marked: Ints) -> tuple[Floats, Floats]:
    """Return how far below each node its nearest and farthest marked nodes are."""
    n = len(subtree.parent)
    nearest, farthest = np.full(n, np.inf), np.full(n, -np.inf)
    for node in marked:
        nearest[node] = farthest[node] = 0.0
    for node in range(n - 1):
        above, length = subtree.parent[node], subtree.length[node]
        nearest[above] = min(nearest[above], nearest[node] + length)
        farthest[above] = max(farthest[above], farthest[node] + length)
    return nearest, farthest
