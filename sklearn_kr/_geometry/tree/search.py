"""Finding the marked nodes of a tree that lie within a radius of a node.

A search climbs from its start, and descends into each side branch whose nearest mark is
in range. It skips nodes with no mark and no side branch, and meets branches nearest
first, so its time follows what it finds.
"""

from typing import NamedTuple

import numpy as np

from ..._common.cancellation import checkpoint
from ..._common.kernel import kernel, lean_kernel
from ..._common.types import Floats, Ints
from ..._measures.packed import offsets_of
from ..._numerics.tolerances import COST_ACCURACY
from .rooted import Subtree, distances_below

# Nodes visited between two returns to Python.
_VISITS_PER_CALL = 20_000_000


class _Index(NamedTuple):
    """The marks of a subtree, and for each node the shortcuts that lead to marks."""

    marks: Ints  # those on node v are marks[mark_starts[v] : mark_starts[v + 1]]
    mark_starts: Ints
    branches: Ints  # children with marks below them, by parent and then nearest first
    branch_starts: Ints
    nearest: Floats  # from a node's parent to the marks below the node
    farthest: Floats
    n_below: Ints
    down: Ints  # the first node at or below this one with marks or several branches
    down_length: Floats  # from the parent
    up: Ints  # the first ancestor with marks that are not below this node, or -1
    up_length: Floats
    via: Ints  # the child of that ancestor on the way


@lean_kernel
def _set_shortcuts(index: _Index, parent: Ints) -> None:
    """Sum `n_below`, and extend the shortcuts `down` and `up` as far as they can go.

    They start as single steps, and skip nodes that have no mark and no side branch.
    """
    for node in range(len(parent) - 1):
        above = parent[node]
        index.n_below[above] += index.n_below[node]
    for node in range(len(parent) - 1):
        above = parent[node]
        if index.n_below[above] == index.n_below[node] > 0:
            index.down[above] = index.down[node]
            index.down_length[above] += index.down_length[node]
    for node in range(len(parent) - 2, -1, -1):
        above = parent[node]
        if index.n_below[above] == index.n_below[node]:
            index.up[node], index.via[node] = index.up[above], index.via[above]
            index.up_length[node] += index.up_length[above]


def _build_index(subtree: Subtree, marked: Ints) -> _Index:
    parent, length, n = subtree.parent, subtree.length, len(subtree.parent)
    nearest, farthest = distances_below(subtree, marked)
    nearest[:-1] += length[:-1]
    farthest[:-1] += length[:-1]
    branches = np.flatnonzero(nearest[:-1] < np.inf)
    n_marks = np.bincount(marked, minlength=n)
    index = _Index(
        marks=np.argsort(marked, kind="stable"),
        mark_starts=offsets_of(n_marks),
        branches=branches[np.lexsort((nearest[branches], parent[branches]))],
        branch_starts=offsets_of(np.bincount(parent[branches], minlength=n)),
        nearest=nearest,
        farthest=farthest,
        n_below=n_marks,
        down=np.arange(n),
        down_length=length.copy(),
        up=parent.copy(),
        up_length=length.copy(),
        via=np.arange(n),
    )
    _set_shortcuts(index, parent)
    return index


@kernel
def _search(
    index: _Index,
    starts: Ints,
    radius: float,
    counts: Ints,
    heads: Ints,
    distances: Floats,
) -> tuple[int, int]:
    """Search from the first few nodes of `starts`.

    Return how many nodes were searched, and how many marks were found. `counts` gets
    the number of marks near each node. The marks are also listed in `heads` and
    `distances`, unless those are empty.
    """
    listing = len(heads) > 0
    pending, offsets = np.empty(len(index.up), np.int64), np.empty(len(index.up))
    found = visits = 0
    for row in range(len(starts)):
        before, fork, came_from, climbed = found, starts[row], -1, 0.0
        while fork >= 0 and climbed < radius:
            pending[0], offsets[0], size = fork, climbed, 1
            while size > 0:
                size -= 1
                visits += 1
                node, distance = pending[size], offsets[size]
                for k in range(index.mark_starts[node], index.mark_starts[node + 1]):
                    if listing:
                        heads[found], distances[found] = index.marks[k], distance
                    found += 1
                    visits += 1
                for k in range(
                    index.branch_starts[node], index.branch_starts[node + 1]
                ):
                    child = index.branches[k]
                    if distance + index.nearest[child] > radius * (1 + COST_ACCURACY):
                        break
                    if child == came_from:
                        continue
                    visits += 1
                    farthest = distance + index.farthest[child]
                    if not listing and farthest < radius * (1 - COST_ACCURACY):
                        found += index.n_below[child]
                    elif distance + index.down_length[child] < radius:
                        pending[size] = index.down[child]
                        offsets[size] = distance + index.down_length[child]
                        size += 1
            climbed += index.up_length[fork]
            fork, came_from = index.up[fork], index.via[fork]
        counts[row] = found - before
        if visits > _VISITS_PER_CALL:
            return row + 1, found
    return len(starts), found


class RadiusSearch:
    """Searches for the `marked` nodes of a subtree, which may repeat."""

    def __init__(self, subtree: Subtree, marked: Ints, radius: float) -> None:
        self._index = _build_index(subtree, marked)
        self._radius = float(radius)

    def _run(self, starts: Ints, heads: Ints, distances: Floats) -> Ints:
        counts, row = np.zeros(len(starts), np.int64), 0
        while row < len(starts):
            checkpoint()
            done, found = _search(
                self._index, starts[row:], self._radius, counts[row:], heads, distances
            )
            row, heads, distances = row + done, heads[found:], distances[found:]
        return counts

    def count(self, starts: Ints) -> Ints:
        """Return how many marks are closer than the radius to each start."""
        return self._run(starts, np.zeros(0, np.uint32), np.zeros(0))

    def list(self, starts: Ints, total: int) -> tuple[Ints, Floats]:
        """Return those `total` marks and their distances, start after start."""
        heads, distances = np.empty(total, np.uint32), np.empty(total)
        self._run(starts, heads, distances)
        return heads, distances
