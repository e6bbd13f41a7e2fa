"""Path lengths in a tree.

Each question is answered on the subtree that its locations induce, so that a few nodes
of a large tree cost little.
"""

from collections.abc import Iterator

import numpy as np

from ..._common.cancellation import checkpoint
from ..._common.kernel import kernel, lean_kernel
from ..._common.memory import require_memory
from ..._common.types import Floats, Ints
from ..._measures.packed import offsets_of
from ..space import BLOCK_ENTRIES, ArcList, Space
from .rooted import RootedTree, Subtree, climb, distances_below, induce
from .search import RadiusSearch

# Pairs are counted on a sample of this many targets. The estimate is trusted if the
# sample has `_ENOUGH_FINDS` pairs for each source.
_SAMPLE_SIZE = 16_384
_ENOUGH_FINDS = 16


@kernel
def _distance_rows(subtree: Subtree, starts: Ints, ends: Ints) -> Floats:
    """Return the matrix of distances from the nodes `starts` to the nodes `ends`."""
    parent, length = subtree.parent, subtree.length
    rows, reached = np.empty((len(starts), len(ends))), np.empty(len(parent))
    climbed_by = np.full(len(parent), -1)
    for row in range(len(starts)):
        node, distance = starts[row], 0.0
        while node >= 0:
            reached[node], climbed_by[node] = distance, row
            node, distance = parent[node], distance + length[node]
        for node in range(len(parent) - 2, -1, -1):
            if climbed_by[node] != row:
                reached[node] = reached[parent[node]] + length[node]
        for column in range(len(ends)):
            rows[row, column] = reached[ends[column]]
    return rows


@lean_kernel
def _path_lengths(tree: RootedTree, earlier: Ints, later: Ints, out: Floats) -> None:
    """Write the distance between each two ranks `earlier[k] <= later[k]` to `out`."""
    for k in range(len(out)):
        fork, distance = climb(tree, later[k], earlier[k])
        out[k] = distance + climb(tree, earlier[k], fork)[1]


@kernel
def _longest_path(subtree: Subtree, starts: Ints, ends: Ints) -> float:
    """Return the largest distance from one of the nodes `starts` to one of `ends`."""
    n = len(subtree.parent)
    to_start, to_end = np.full(n, -np.inf), np.full(n, -np.inf)
    for node in starts:
        to_start[node] = 0.0
    for node in ends:
        to_end[node] = 0.0
    longest = 0.0
    for node in range(n - 1):
        above, length = subtree.parent[node], subtree.length[node]
        start, end = to_start[node] + length, to_end[node] + length
        longest = max(longest, start + to_end[above], end + to_start[above])
        to_start[above] = max(to_start[above], start)
        to_end[above] = max(to_end[above], end)
    return longest


@kernel
def _gaps_to_others(subtree: Subtree) -> Floats:
    """Return the least positive distance from each chosen node to another."""
    parent, length, n = subtree.parent, subtree.length, len(subtree.parent)
    merged = np.arange(n)  # nodes joined by branches of length 0 are one location
    for node in range(n - 2, -1, -1):
        if length[node] == 0:
            merged[node] = merged[parent[node]]
    # The two nearest chosen nodes of each location, by way of different neighbours.
    best, second, via = np.full(n, np.inf), np.full(n, np.inf), np.full(n, -1)
    for node in subtree.nodes:
        best[merged[node]] = 0.0
    for turn in range(2 * (n - 1)):
        node = turn if turn < n - 1 else 2 * n - 3 - turn
        if length[node] > 0:
            giver, taker = node, merged[parent[node]]
            if turn >= n - 1:
                giver, taker = taker, giver
            offer = length[node] + (second if via[giver] == taker else best)[giver]
            if offer < best[taker]:
                second[taker], best[taker], via[taker] = best[taker], offer, giver
            else:
                second[taker] = min(second[taker], offer)
    gaps = np.empty(len(subtree.nodes))
    for k in range(len(gaps)):
        gaps[k] = second[merged[subtree.nodes[k]]]
    return gaps


class TreeSpace(Space):
    """The nodes of a tree. A location is the number of a node."""

    has_coordinates = False

    is_tree = True

    def __init__(self, tree: RootedTree, ranks: Ints, bins: Floats) -> None:
        self.tree = tree
        self._ranks, self._bins = ranks, bins
        subtree, nodes, _ = self.induce_pair(bins, bins[:0])
        self._diameter = float(_longest_path(subtree, nodes, nodes))
        nearest, farthest = distances_below(subtree, nodes)
        spread = (farthest - nearest)[farthest > 0] / farthest[farthest > 0]
        #: The largest relative difference between the distances from a node to the
        #: bins below it. It is 0 for an ultrametric.
        self.distortion = float(spread.max(initial=0.0))

    def ranks(self, x: Floats) -> Ints:
        """Return the numbers that `tree` has for these locations."""
        return self._ranks[x[:, 0].astype(np.intp)]

    def induce_pair(self, x: Floats, y: Floats) -> tuple[Subtree, Ints, Ints]:
        """Return the subtree that `x` and `y` induce, and their nodes in it."""
        ranks = np.concatenate([self.ranks(x), self.ranks(y)])
        order = np.argsort(ranks, kind="stable")  # quick if both are in preorder
        subtree = Subtree(*induce(self.tree, ranks[order]))
        nodes = np.empty_like(order)
        nodes[order] = subtree.nodes
        return subtree, nodes[: len(x)], nodes[len(x) :]

    def distances(self, x: Floats, y: Floats) -> Floats:
        """Return the dense matrix of distances."""
        if len(x) > 2 * len(y):
            return np.ascontiguousarray(self.distances(y, x).T)
        return _distance_rows(*self.induce_pair(x, y))

    def blocks(self, x: Floats, y: Floats) -> Iterator[tuple[slice, Floats]]:
        """Yield the distance matrix a few rows at a time."""
        if len(x) > 2 * len(y):
            yield from super().blocks(x, y)
            return
        subtree, starts, ends = self.induce_pair(x, y)
        height = max(1, BLOCK_ENTRIES // max(len(y), 1))
        for start in range(0, len(x), height):
            checkpoint()
            rows = slice(start, min(start + height, len(x)))
            yield rows, _distance_rows(subtree, starts[rows], ends)

    def paired_distances(self, x: Floats, y: Floats) -> Floats:
        """Return the distance from each `x[i]` to `y[i]`."""
        u, v, lengths = self.ranks(x), self.ranks(y), np.empty(len(x))
        earlier, later = np.minimum(u, v), np.maximum(u, v)
        for start in range(0, len(x), BLOCK_ENTRIES):
            checkpoint()
            part = slice(start, start + BLOCK_ENTRIES)
            _path_lengths(self.tree, earlier[part], later[part], lengths[part])
        return lengths

    def pairs_within(self, x: Floats, y: Floats, radius: float) -> ArcList:
        """Return the pairs that are closer than `radius`."""
        subtree, starts, ends = self.induce_pair(x, y)
        search = RadiusSearch(subtree, ends, radius)
        indptr = offsets_of(search.count(starts))
        total = int(indptr[-1])
        require_memory(12 * total, f"A list of {total:,} pairs", "Use a smaller C.")
        return ArcList(indptr, *search.list(starts, total))

    def count_within(self, x: Floats, y: Floats, radius: float) -> Ints:
        """Return, for each `x[i]`, how many of `y` are closer than `radius`."""
        subtree, starts, ends = self.induce_pair(x, y)
        return RadiusSearch(subtree, ends, radius).count(starts)

    def estimate_pairs(self, x: Floats, y: Floats, radius: float) -> float:
        """Estimate quickly how many pairs `pairs_within` would return."""
        # Counting takes time for each pair found, so a large count is extrapolated.
        if len(y) > _SAMPLE_SIZE:
            sample = y[np.random.default_rng(0).integers(len(y), size=_SAMPLE_SIZE)]
            estimate = super().estimate_pairs(x, sample, radius)
            if estimate >= _ENOUGH_FINDS * len(x):
                return estimate * len(y) / _SAMPLE_SIZE
        return super().estimate_pairs(x, y, radius)

    def spatial_order(self, x: Floats) -> Ints:
        """Return the preorder, in which each subtree is one run."""
        return np.argsort(self.ranks(x), kind="stable")

    def span(self, x: Floats, y: Floats) -> float:
        """Return the largest distance from any of `x` to any of `y`."""
        if np.array_equal(x, self._bins) and np.array_equal(y, self._bins):
            # Every call on histograms asks for the span of all bins.
            return self._diameter
        return float(_longest_path(*self.induce_pair(x, y)))

    def diameter(self, x: Floats) -> float:
        """Return the largest distance within `x`."""
        subtree, nodes, _ = self.induce_pair(x, x[:0])
        return float(_longest_path(subtree, nodes, nodes))

    def median_spacing(self, x: Floats) -> float:
        """Return the median distance to the nearest other location, or 0 if none."""
        gaps = _gaps_to_others(self.induce_pair(x, x[:0])[0])
        median = float(np.median(gaps)) if len(gaps) else np.inf
        return median if np.isfinite(median) else 0.0
