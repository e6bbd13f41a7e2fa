"""Bins on the nodes of a tree: phylogenies, taxonomies, dendrograms."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ..._common.public import frozen_copy, public
from ..._common.types import Floats, Ints
from ..._measures.labels import Labels, plain_labels
from ..._measures.numbers import as_floats, check_finite
from ..._measures.tables import axis_of, refuse_foreign, row_names
from ..._numerics.tolerances import NOISE
from ..named import NamedSupport
from .lengths import check_lengths, lengths_in_text
from .naming import named_nodes
from .newick import read_newick
from .nexus import is_nexus, read_nexus
from .rooted import preorder_ranks, root_tree
from .space import TreeSpace
from .text import read_text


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


def _node_names(nodes: Any) -> Labels:
    """Return the labels of a Series, but not the row numbers of a table's column."""
    if isinstance(getattr(nodes, "name", None), str):
        return row_names(nodes)
    axis = axis_of(nodes, 0)
    return () if axis.is_default else axis.labels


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


@public
class Tree(NamedSupport):
    """Bins on the nodes of a tree, as far apart as the path between them is long.

    Distances take quasi-linear time for `p=1`, and linear time for any `p` if the tree
    is ultrametric, that is, if all bins are equally far from the root.

    Parameters
    ----------
    parent : array-like of shape (n_nodes,)
        The parent of each node, and -1 for the root. Nodes may come in any order.
    branch_length : array-like of shape (n_nodes,)
        The length of the branch from each node to its parent. The root's is ignored. A
        negative one within half of the median is read as 0, with a warning.
    nodes : array-like of shape (n_bins,), default=None
        The node of each bin; by default the leaves, in the order of their numbers.
        Bins may lie on inner nodes, and several on one node. The index of a Series
        names the bins, and labelled data is matched to them.

    Attributes
    ----------
    parent, branch_length, nodes : ndarray
        Read-only copies of the arguments.

    References
    ----------
    F. Heinemann, M. Klatt and A. Munk (2023). Kantorovich-Rubinstein distance and
    barycenter for finitely supported measures: foundations and algorithms. Applied
    Mathematics & Optimization 87, article 4. doi:10.1007/s00245-022-09911-x

    R. Sato, M. Yamada and H. Kashima (2020). Fast unbalanced optimal transport on a
    tree. Advances in Neural Information Processing Systems 33.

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

    # For a tree read from text, what gave the order of its bins: the "file", or the
    # argument "names".
    _order: str | None = None

    def __init__(
        self,
        parent: ArrayLike,
        branch_length: ArrayLike,
        nodes: ArrayLike | None = None,
    ) -> None:
        parent = _node_numbers(parent, "parent", -1, None)
        _check_rooted(parent)
        lengths = check_lengths(branch_length, parent)
        names = _node_names(nodes)
        if nodes is None:
            nodes = _leaves(parent)
        self._set(
            parent=frozen_copy(parent),
            branch_length=frozen_copy(lengths),
            nodes=frozen_copy(_node_numbers(nodes, "nodes", 0, len(parent))),
            _names=names,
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
        if (is_inverted := Z[:, 2] < below - NOISE * heights.max()).any():
            k = np.argmax(is_inverted)
            raise ValueError(
                f"Z[{k}, 2] = {Z[k, 2]} is below the height {below[k]} of a cluster "
                "that it merges, which makes a branch negative. Use a linkage without "
                "inversions, such as 'average', 'complete', 'single' or 'ward'."
            )
        parent = np.full(len(heights), -1)
        parent[merged] = np.arange(n_bins, len(heights))[:, None]
        return cls(parent, np.maximum(heights[parent] - heights, 0) / 2)

    @classmethod
    def from_newick(cls, text: Any, names: Iterable[Any] | None = None) -> Self:
        """Read one tree in Newick or NEXUS format, and keep the names of its bins.

        Labelled data is then matched to the bins by name, and may leave some out.

        Parameters
        ----------
        text : str, bytes, path or open file
            The text, or its file. Labels may be quoted, and comments in square brackets
            are skipped. Every tip needs a branch length. It may have 50 million nodes,
            nested to any depth.
        names : sequence of str, default=None
            The label of each bin's node, such as the columns of a count table. A name
            means a tip if there is one, and otherwise an inner node, but never a
            support value. Spaces and underscores match each other. By default the bins
            are the tips, and the data has to name them.

        Returns
        -------
        Tree
            Its nodes are numbered in the order in which their text starts.

        Warns
        -----
        UserWarning
            If a few inner branches have no length, or some have a small negative one,
            as from neighbour joining. They are read as 0.

        Examples
        --------
        >>> import pandas as pd
        >>> from sklearn_kr import Tree, kr_distance
        >>> text = "((cat:1,lion:2):3,'sea urchin':9);"
        >>> tree = Tree.from_newick(text, ["lion", "sea urchin", "cat"])
        >>> kr_distance([1, 0, 0], [0, 0, 1], C=10, p=1, support=tree)
        3.0
        >>> one, other = pd.Series({"lion": 1}), pd.Series({"cat": 1})
        >>> kr_distance(one, other, C=10, p=1, support=Tree.from_newick(text))
        3.0
        """
        if isinstance(names, str | bytes | set | frozenset):
            raise TypeError(
                "names must list the label of each bin, in the order of the bins; got "
                f"a {type(names).__name__}."
            )
        refuse_foreign(text, "text")
        text = read_text(text)
        read = read_nexus(text) if is_nexus(text) else read_newick(text)
        parent = np.array(read.parent)
        nodes = _leaves(parent).tolist()
        order = "file" if names is None else "names"
        if names is None:
            names = tuple(read.labels[node] for node in nodes)
        else:
            names = plain_labels(names)
            nodes = named_nodes(read, nodes, names)
        tree = cls(parent, lengths_in_text(read, text), np.array(nodes))
        tree._set(_names=names if any(name != "" for name in names) else ())
        tree._set(_order=order)
        return tree

    @property
    def n_bins(self) -> int:
        """The number of bins."""
        return len(self.nodes)

    @property
    def _places(self) -> Ints:
        return self.nodes

    @cached_property
    def _space(self) -> TreeSpace:
        parent = self.parent.copy()  # a read-only array is another type to numba
        ranks = preorder_ranks(parent, np.argmin(parent))
        tree = root_tree(parent, self.branch_length, ranks)
        return TreeSpace(tree, ranks, self.nodes.astype(np.float64).reshape(-1, 1))

    def _arguments(self) -> tuple[Any, ...]:
        return self.parent, self.branch_length, self.nodes

    def __repr__(self) -> str:
        return f"Tree({len(self.parent)} nodes, {self.n_bins} bins)"
