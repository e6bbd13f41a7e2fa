"""Bins on the nodes of a tree: phylogenies, taxonomies, dendrograms."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ..._common.public import frozen_copy, public
from ..._common.types import Floats, Ints
from ..._measures.numbers import as_floats, check_finite
from ..space import Space, Support
from .newick import NewickTree, read_newick
from .rooted import preorder_ranks, root_tree
from .space import TreeSpace


def _node_numbers(values: Any, name: str, low: int, n_nodes: int | None) -> Ints:
    numbers = as_floats(values, name)
    if numbers.ndim != 1 or numbers.size == 0:
        raise ValueError(
            f"{name} must be a flat, non-empty array of node numbers; got shape "
            f"{numbers.shape}."
        )
    last = (n_nodes or len(numbers)) - 1
    valid = (numbers >= low) & (numbers <= last) & (numbers == np.floor(numbers))
    if not valid.all():
        k = np.argmin(valid)
        raise ValueError(
            f"{name}[{k}] = {numbers[k]:.15g} is not a node. Nodes are numbered from 0 "
            f"to {last}, and the parent of the root is -1."
        )
    return numbers.astype(np.int64)


def _check_rooted(parent: Ints) -> None:
    roots = np.flatnonzero(parent < 0)
    if len(roots) > 1:
        raise ValueError(
            f"A tree has one root, but parent[{roots[0]}] and parent[{roots[1]}] are "
            "both -1. To join several trees, add a node above their roots."
        )
    node = 0
    if len(roots):
        cut_off = np.flatnonzero(preorder_ranks(parent, roots[0]) < 0)
        if len(cut_off) == 0:
            return
        node = cut_off[0]
    seen = set()
    while node not in seen:
        seen.add(node)
        node = parent[node]
    raise ValueError(
        f"parent has a cycle: parent[{node}] = {parent[node]} leads back to node "
        f"{node}. Every node must lead to one root, whose parent is -1."
    )


def _branch_lengths(values: Any, parent: Ints) -> Floats:
    lengths = as_floats(values, "branch_length")
    if lengths.shape != parent.shape:
        raise ValueError(
            f"branch_length has shape {lengths.shape}, but there are {len(parent)} "
            "nodes. Give each node the length of the branch to its parent, and the "
            "root 0."
        )
    lengths = np.where(parent < 0, 0.0, lengths)
    check_finite(lengths, "branch_length", fix="Give every branch a length.")
    if lengths.min() < 0:
        k = np.argmax(lengths < 0)
        raise ValueError(
            f"Branch lengths cannot be negative, but branch_length[{k}] = {lengths[k]}"
            ". Correct it, or clip it with np.clip(branch_length, 0, None)."
        )
    return lengths


def _leaves(parent: Ints) -> Ints:
    return np.flatnonzero(np.bincount(parent + 1, minlength=len(parent) + 1)[1:] == 0)


def _merged_clusters(Z: Floats) -> Ints:
    """Return the two clusters that each row of a linkage matrix merges."""
    if Z.ndim != 2 or Z.shape[1] != 4 or len(Z) == 0:
        raise ValueError(
            "Z must be a linkage matrix of shape (n_bins - 1, 4), as "
            f"scipy.cluster.hierarchy.linkage returns; got shape {Z.shape}."
        )
    check_finite(Z, "Z")
    merged, formed = Z[:, :2], np.arange(len(Z))[:, None] + len(Z) + 1
    is_first = np.zeros(merged.shape, dtype=bool)
    is_first.flat[np.unique(merged.ravel(), return_index=True)[1]] = True
    exists = (merged >= 0) & (merged < formed) & (merged == np.floor(merged))
    for valid, problem in (
        (exists, "does not exist at that row"),
        (is_first, "is already merged"),
    ):
        if not valid.all():
            i, j = np.argwhere(~valid)[0]
            raise ValueError(
                f"Z[{i}, {j}] = {Z[i, j]:.15g} names a cluster that {problem}. Pass "
                "the output of scipy.cluster.hierarchy.linkage unchanged."
            )
    return merged.astype(np.int64)


def _named_nodes(tree: NewickTree, names: Iterable[Any]) -> list[int]:
    """Return the node of each name: a leaf, or failing that an inner node."""
    inner = set(tree.parent)
    leaves: dict[str, int] = {}
    forks: dict[str, int] = {}
    for node, label in enumerate(tree.labels):
        if label:
            found = forks if node in inner else leaves
            found[label] = -1 if label in found else node
    labelled = forks | leaves
    nodes = []
    for k, given in enumerate(names):
        name = given.decode() if isinstance(given, bytes) else str(given)
        match = labelled.get(name, labelled.get(name.replace(" ", "_")))
        if match is None:
            raise ValueError(
                f"names[{k}] = {name!r} is not in the tree, whose labels start with "
                f"{list(leaves or forks)[:3]}. Correct the name, or drop that bin."
            )
        if match < 0:
            raise ValueError(
                f"names[{k}] = {name!r} labels several nodes of the tree. Give them "
                "different labels."
            )
        nodes.append(match)
    if not nodes:
        raise ValueError("names is empty. Give the label of each bin's node.")
    return nodes


@public
class Tree(Support):
    """Bins on the nodes of a tree, as far apart as the path between them is long.

    Distances take quasi-linear time for `p=1`, and linear time for any `p` if the tree
    is ultrametric, that is, if all bins are equally far from the root.

    Parameters
    ----------
    parent : array-like of shape (n_nodes,)
        The parent of each node, and -1 for the root. Nodes may come in any order.
    branch_length : array-like of shape (n_nodes,)
        The non-negative length of the branch from each node to its parent. The root's
        is ignored.
    nodes : array-like of shape (n_bins,), default=None
        The node of each bin; by default the leaves, in the order of their numbers.
        Bins may lie on inner nodes, and several on one node.

    Attributes
    ----------
    parent, branch_length, nodes : ndarray
        Read-only copies of the arguments.

    Examples
    --------
    >>> from sklearn_kr import Tree, kr_distance
    >>> tree = Tree(parent=[3, 3, 4, 4, -1], branch_length=[1, 1, 3, 2, 0])
    >>> kr_distance([1, 0, 0], [0, 0, 1], C=10, p=1, support=tree)
    6.0
    """

    parent: Ints
    branch_length: Floats
    nodes: Ints

    def __init__(
        self,
        parent: ArrayLike,
        branch_length: ArrayLike,
        nodes: ArrayLike | None = None,
    ) -> None:
        parent = _node_numbers(parent, "parent", -1, None)
        _check_rooted(parent)
        lengths = _branch_lengths(branch_length, parent)
        if nodes is None:
            nodes = _leaves(parent)
        self._set(
            parent=frozen_copy(parent),
            branch_length=frozen_copy(lengths),
            nodes=frozen_copy(_node_numbers(nodes, "nodes", 0, len(parent))),
        )

    @classmethod
    def from_linkage(cls, Z: ArrayLike) -> Self:
        """Build the ultrametric tree of a hierarchical clustering.

        Parameters
        ----------
        Z : array-like of shape (n_bins - 1, 4)
            A linkage matrix, as `scipy.cluster.hierarchy.linkage` returns.

        Returns
        -------
        Tree
            Its bins are the clustered items, at their cophenetic distances.

        Examples
        --------
        >>> from scipy.cluster.hierarchy import linkage
        >>> from sklearn_kr import Tree, kr_distance
        >>> tree = Tree.from_linkage(linkage([[0], [1], [5]], "single"))
        >>> kr_distance([1, 0, 0], [0, 0, 1], C=10, support=tree)
        4.0
        """
        Z = as_floats(Z, "Z")
        merged, n_bins = _merged_clusters(Z), len(Z) + 1
        heights = np.concatenate([np.zeros(n_bins), Z[:, 2]])
        below = heights[merged].max(axis=1)
        if (Z[:, 2] < below).any():
            k = np.argmax(Z[:, 2] < below)
            raise ValueError(
                f"Z[{k}, 2] = {Z[k, 2]} is below the height {below[k]} of a cluster "
                "that it merges, which makes a branch negative. Use a linkage without "
                "inversions, such as 'average', 'complete', 'single' or 'ward'."
            )
        parent = np.full(len(heights), -1)
        parent[merged] = np.arange(n_bins, len(heights))[:, None]
        return cls(parent, (heights[parent] - heights) / 2)

    @classmethod
    def from_newick(cls, text: str | bytes, names: Iterable[Any] | None = None) -> Self:
        """Read a tree in Newick format, and match bins to its nodes by name.

        Parameters
        ----------
        text : str or bytes
            The text itself, not a file name. Every branch needs a length. Labels may
            be quoted, and comments in square brackets are skipped.
        names : sequence of str, default=None
            The label of each bin's node, such as the columns of a count table. A name
            means a leaf if there is one, and otherwise an inner node; its spaces match
            underscores too. By default the bins are the leaves, as they are written.

        Returns
        -------
        Tree
            Its nodes are numbered in the order in which their text starts.

        Examples
        --------
        >>> from sklearn_kr import Tree, kr_distance
        >>> text = "((cat:1,lion:2):3,'sea urchin':9);"
        >>> tree = Tree.from_newick(text, ["lion", "sea urchin", "cat"])
        >>> kr_distance([1, 0, 0], [0, 0, 1], C=10, p=1, support=tree)
        3.0
        """
        if isinstance(text, bytes):
            text = text.decode()
        if not isinstance(text, str):
            raise TypeError(
                f"text must be Newick text; got a {type(text).__name__}. For a file, "
                "pass Path(file).read_text()."
            )
        if isinstance(names, str | bytes | set | frozenset):
            raise TypeError(
                "names must list the label of each bin, in the order of the bins; got "
                f"a {type(names).__name__}."
            )
        tree = read_newick(text)
        if len(tree.parent) == 1 and text.strip() == tree.labels[0]:
            raise ValueError(
                f"Invalid Newick text at position 0: {text[:60]!r} is a single word. "
                "If it is a file name, pass Path(file).read_text()."
            )
        nodes = None if names is None else _named_nodes(tree, names)
        return cls(np.array(tree.parent), np.array(tree.branch_length), nodes)

    @property
    def n_bins(self) -> int:
        """The number of bins."""
        return len(self.nodes)

    def _locations(self) -> Floats:
        return self.nodes.astype(np.float64).reshape(-1, 1)

    @cached_property
    def _space(self) -> TreeSpace:
        parent = self.parent.copy()  # a read-only array is another type to numba
        ranks = preorder_ranks(parent, np.argmin(parent))
        tree = root_tree(parent, self.branch_length, ranks)
        return TreeSpace(tree, ranks, self._locations())

    def _resolve(self, ground_metric: Any) -> tuple[Space, Floats]:
        self._refuse_ground_metric(ground_metric)
        return self._space, self._locations()

    def _arguments(self) -> tuple[Any, ...]:
        return self.parent, self.branch_length, self.nodes

    def __repr__(self) -> str:
        return f"Tree({len(self.parent)} nodes, {self.n_bins} bins)"
