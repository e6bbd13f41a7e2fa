"""The cheapest arcs on a tree with p = 1, found without listing any.

Costs add along paths there, so the least `cost - rebate` at every node takes one pass
towards the root and one away from it.
"""

from typing import NamedTuple

import numpy as np

from ..._common.kernel import lean_kernel, step
from ..._common.parallel import checkpoint
from ..._common.types import Floats, Ints
from ..._geometry.tree_space import TreeSpace


class Cheapest(NamedTuple):
    """For each node, its best arcs, best first."""

    values: Floats  # `cost - rebate`; infinite where there is no arc
    ends: Ints
    costs: Floats


@step
def _offer(best: Cheapest, node: int, value: float, end: int, cost: float) -> None:
    place = best.values.shape[1] - 1
    for k in range(place):
        if best.ends[node, k] == end:
            return
    while place > 0 and value < best.values[node, place - 1]:
        best.values[node, place] = best.values[node, place - 1]
        best.ends[node, place] = best.ends[node, place - 1]
        best.costs[node, place] = best.costs[node, place - 1]
        place -= 1
    best.values[node, place] = value
    best.ends[node, place] = end
    best.costs[node, place] = cost


@lean_kernel
def _spread(
    parent: Ints, length: Floats, sources: Ints, rebates: Floats, best: Cheapest
) -> None:
    n_edges, last = len(parent) - 1, best.values.shape[1] - 1
    for end in range(len(sources)):
        if -rebates[end] < best.values[sources[end], last]:
            _offer(best, sources[end], -rebates[end], end, 0.0)
    for turn in range(2 * n_edges):
        edge = turn if turn < n_edges else 2 * n_edges - 1 - turn
        giver, taker = edge, parent[edge]
        if turn >= n_edges:
            giver, taker = taker, giver
        for k in range(last + 1):
            end = best.ends[giver, k]
            if end < 0:
                break
            cost = best.costs[giver, k] + length[edge]
            if cost - rebates[end] >= best.values[taker, last]:
                break
            _offer(best, taker, cost - rebates[end], end, cost)


class TreePaths:
    """The subtree that joins the candidates and the atoms, with lengths as costs."""

    def __init__(
        self, space: TreeSpace, candidates: Floats, atoms: Floats, unit: float
    ) -> None:
        #: The node of each candidate, and of each atom.
        subtree, self.candidates, self.atoms = space.induce_pair(candidates, atoms)
        self._parent, self._length = subtree.parent, subtree.length / unit

    def cheapest(
        self, targets: Ints, sources: Ints, rebates: Floats, k: int = 1
    ) -> Cheapest:
        """Return the `k` best arcs of each target node. Ends count within `sources`."""
        checkpoint()
        shape = (len(self._parent), k)
        best = Cheapest(np.full(shape, np.inf), np.full(shape, -1), np.zeros(shape))
        _spread(
            self._parent, self._length, sources, np.ascontiguousarray(rebates), best
        )
        return Cheapest._make(column.take(targets, axis=0) for column in best)
