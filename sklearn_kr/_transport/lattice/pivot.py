"""The pivots of the network simplex on edges that carry mass both ways.

The tree is kept as in `simplex/pivot.py`. An edge of the tree points the way its mass
goes, and up if it has none. So the tree is strongly feasible, and cannot cycle.
"""

import numpy as np

from ..._common.kernel import lean_kernel, step
from ..._common.types import Ints
from ..._numerics.exact_mass import value
from ..simplex.basis import Basis
from ..simplex.pivot import (
    rehang_subtree,
    shift_potentials,
    sides_of_cycle,
    trace_cycle,
)
from .network import Edges

# The nodes in a block. Most violated edges are equally good, so a long search is lost.
_BLOCK = 4


@step
def _find_entering_edge(edges: Edges, potential: Ints, start: int, stop: int) -> int:
    """Return the edge of these nodes over which the potential rises too much, or -1."""
    n_slots, heads, costs = edges
    best = -1
    most = 0
    for node in range(start, stop):
        own = potential[np.uint64(node)]
        for slot in range(n_slots):
            edge = np.uint64(node * n_slots + slot)
            excess = abs(own - potential[heads[edge]]) - costs[edge]
            best = node * n_slots + slot if excess > most else best
            most = max(excess, most)
    return best


@step
def _find_leaving_edge(
    basis: Basis, n_tail: int, n_head: int
) -> tuple[bool, int, complex]:
    """Return the side of the last edge to run empty, its index there, and its mass.

    The cycle goes down the tail's side, and up the head's side.
    """
    least = complex(np.inf, 0.0)
    tail_slot = head_slot = -1
    for slot in range(n_tail):
        flow = basis.flow[basis.tail_path[np.uint64(slot)]]
        if (value(flow) >= 0) & (value(flow - least) < 0):
            least, tail_slot = flow, slot
    for slot in range(n_head):
        flow = -basis.flow[basis.head_path[np.uint64(slot)]]
        if (value(flow) > 0) & (value(flow - least) <= 0):
            least, head_slot = flow, slot
    return head_slot >= 0, head_slot if head_slot >= 0 else tail_slot, least


@step
def _push_up(
    basis: Basis, path: Ints, count: int, amount: complex, top: int, growth: int
) -> None:
    """Push mass up one side of the cycle, and resize the subtrees above `path[top]`.

    The edges up to `path[top]` are about to be reversed, so their flows change sign.
    """
    for slot in range(count):
        node = path[np.uint64(slot)]
        flow = basis.flow[node] + amount
        basis.flow[node] = flow if slot > top else -flow
        basis.size[node] += growth if slot > top else 0


@step
def _pivot(basis: Basis, edges: Edges, edge: int, n_nodes: int) -> int:
    """Bring an edge into the tree, and return the work that took."""
    tail = np.uint32(edge // edges.n_slots)
    head = edges.heads[np.uint64(edge)]
    if basis.potential[tail] - basis.potential[head] < 0:
        tail, head = head, tail
    excess = (
        basis.potential[tail] - basis.potential[head] - edges.costs[np.uint64(edge)]
    )
    n_tail, n_head = trace_cycle(basis, tail, head)
    on_head_side, top, amount = _find_leaving_edge(basis, n_tail, n_head)
    stem, n_stem, other, n_other = sides_of_cycle(basis, on_head_side, n_tail, n_head)
    anchor = tail if on_head_side else head
    shift = excess if on_head_side else -excess
    rising = amount if on_head_side else -amount
    moved = np.int64(basis.size[stem[np.uint64(top)]])
    _push_up(basis, stem, n_stem, rising, top, -moved)
    _push_up(basis, other, n_other, -rising, -1, moved)
    rehang_subtree(basis, stem, top, anchor, edge, -rising)
    return n_tail + n_head + shift_potentials(basis, stem[0], n_nodes, shift)


@lean_kernel
def optimise(basis: Basis, edges: Edges, start: int, budget: int) -> int:
    """Pivot, searching the nodes in blocks from `start`, for a `budget` of work.

    Returns the node at which to resume, or -1 if the basis is optimal.
    """
    root = len(edges.heads) // edges.n_slots
    unchecked = root
    while unchecked > 0:
        stop = min(start + _BLOCK, root)
        entering = _find_entering_edge(edges, basis.potential, start, stop)
        unchecked -= stop - start
        budget -= stop - start
        start = 0 if stop == root else stop
        if entering >= 0:
            budget -= _pivot(basis, edges, entering, root + 1)
            unchecked = root
            if budget <= 0:
                return start
    return -1
