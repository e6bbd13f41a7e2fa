"""The pivots of the primal network simplex (Ahuja, Magnanti and Orlin, chapter 11).

An arc of negative reduced cost closes a cycle in the tree. Flow is pushed round it, the
last arc to run empty leaves, and the subtree that it held is hung from the new arc.
That choice keeps the tree strongly feasible, and all arithmetic is exact, so the method
ends at the optimum of the integer costs without a tolerance or an iteration cap.
"""

import numpy as np
from numba.extending import register_jitable

from ..._common.cancellation import checkpoint
from ..._common.kernel import lean_kernel, step
from ..._common.types import Ints
from ..._numerics.exact_mass import value
from .basis import Basis, link
from .strips import LANES, Strips, find_entering_arc

#: Strips priced and nodes visited before returning to Python, for the sake of Ctrl-C.
WORK_SLICE = 2**25

# Strips in a block. Larger blocks find better arcs, but take longer to search.
_BLOCKS = (12, 32)

# In a network with more strips than this, the search resumes at the last pivot. It then
# finishes one region, or one independent component, before it goes on to the next, so
# its data stays in cache.
_LOCAL_SEARCH = 2**13


@step
def trace_cycle(basis: Basis, tail: int, head: int) -> tuple[int, int]:
    """List the nodes from each end up to their common ancestor; return the counts."""
    n_tail = n_head = 0
    while tail != head:
        basis.tail_path[np.uint64(n_tail)] = tail
        basis.head_path[np.uint64(n_head)] = head
        tail_climbs = basis.size[tail] < basis.size[head]
        above_tail, above_head = basis.parent[tail], basis.parent[head]
        tail = above_tail if tail_climbs else tail
        head = head if tail_climbs else above_head
        n_tail += tail_climbs
        n_head += not tail_climbs
    return n_tail, n_head


@step
def find_leaving_arc(
    basis: Basis, n_tail: int, n_head: int
) -> tuple[bool, int, complex]:
    """Return the side of the last arc to run empty, its index there, and its flow.

    Sources and sinks alternate along a path, and flow falls on every other arc,
    starting with the first of each side.
    """
    least = complex(np.inf, 0.0)
    tail_slot = head_slot = -1
    for slot in range(0, n_tail, 2):
        flow = basis.flow[basis.tail_path[np.uint64(slot)]]
        if value(flow - least) < 0:
            least, tail_slot = flow, slot
    for slot in range(0, n_head, 2):
        flow = basis.flow[basis.head_path[np.uint64(slot)]]
        if value(flow - least) <= 0:
            least, head_slot = flow, slot
    return head_slot >= 0, head_slot if head_slot >= 0 else tail_slot, least


@step
def sides_of_cycle(
    basis: Basis, on_head_side: bool, n_tail: int, n_head: int
) -> tuple[Ints, int, Ints, int]:
    """Return the path with the leaving arc and its length, then those of the other."""
    if on_head_side:
        return basis.head_path, n_head, basis.tail_path, n_tail
    return basis.tail_path, n_tail, basis.head_path, n_head


@step
def push_flow(
    basis: Basis, path: Ints, count: int, amount: complex, first: int, growth: int
) -> None:
    """Push flow along one side of the cycle, and resize subtrees from `first` up."""
    for slot in range(count):
        node = path[np.uint64(slot)]
        basis.flow[node] -= amount
        basis.size[node] += growth if slot >= first else 0
        amount = -amount


@step
def _replace_last(basis: Basis, node: int, old: int, new: int) -> None:
    """Make `new` the last node of those subtrees above `node` that ended at `old`."""
    # The root is its own parent, so this stops there.
    while basis.last[node] == old and old != new:
        basis.last[node] = new
        node = basis.parent[node]


@step
def rehang_subtree(
    basis: Basis, stem: Ints, top: int, anchor: int, arc: int, flow: complex
) -> None:
    """Cut off the subtree of `stem[top]` and hang it by `stem[0]` from `anchor`."""
    cut = stem[np.uint64(top)]
    total, before = basis.size[cut], basis.preceding[cut]
    link(basis, before, basis.following[basis.last[cut]])
    _replace_last(basis, basis.parent[cut], basis.last[cut], before)

    # The path of the stem is reversed. In the new preorder each stem node comes after
    # its former child, and is followed by the rest of its old subtree.
    child = stem[0]
    end = child_last = basis.last[child]
    before, after = basis.preceding[child], basis.following[end]
    for slot in range(1, top + 1):
        node = stem[np.uint64(slot)]
        node_before, node_last = basis.preceding[node], basis.last[node]
        link(basis, end, node)
        end = before
        if node_last != child_last:
            link(basis, end, after)
            end, after = node_last, basis.following[node_last]
        before, child_last = node_before, node_last

    parent, size = anchor, np.int64(total)
    for slot in range(top + 1):
        node = stem[np.uint64(slot)]
        basis.parent[node], basis.last[node], parent = parent, end, node
        basis.arc[node], arc = arc, int(np.int64(basis.arc[node]))
        basis.flow[node], flow = flow, basis.flow[node]
        basis.size[node], size = size, np.int64(total) - np.int64(basis.size[node])

    link(basis, end, basis.following[anchor])
    link(basis, anchor, stem[0])
    _replace_last(basis, anchor, anchor, end)


@step
def shift_potentials(basis: Basis, node: int, n_nodes: int, shift: int) -> int:
    """Shift the potentials of a subtree, and return how many were changed.

    Only differences between potentials matter, and they survive int64 wraparound. So if
    the subtree has most of the nodes, the other nodes are shifted the opposite way.
    """
    count, last = np.int64(basis.size[node]), basis.last[node]
    if 2 * count > n_nodes:
        node, last = basis.following[last], basis.preceding[node]
        count, shift = n_nodes - count, -shift
    # Walking in from both ends overlaps two chains of dependent loads.
    for _ in range(count >> 1):
        basis.potential[node] += shift
        basis.potential[last] += shift
        node, last = basis.following[node], basis.preceding[last]
    basis.potential[node] += shift * (count & 1)
    return int(count)


@step
def pivot(basis: Basis, network: Strips, entering: int, n_nodes: int) -> int:
    """Bring an arc into the tree, and return the work that took."""
    strip, lane = np.uint64(entering // LANES), entering % LANES
    tail, head = network.tails[strip], np.uint32(network.heads[strip] + lane)
    arc = network.cells[strip] + lane
    reduced = network.costs[arc] - basis.potential[tail] + basis.potential[head]
    n_tail, n_head = trace_cycle(basis, tail, head)
    on_head_side, top, amount = find_leaving_arc(basis, n_tail, n_head)
    stem, n_stem, other, n_other = sides_of_cycle(basis, on_head_side, n_tail, n_head)
    anchor = tail if on_head_side else head
    shift = -reduced if on_head_side else reduced
    moved = np.int64(basis.size[stem[np.uint64(top)]])
    push_flow(basis, stem, n_stem, amount, top + 1, -moved)
    push_flow(basis, other, n_other, amount, 0, moved)
    rehang_subtree(basis, stem, top, anchor, arc, amount)
    return n_tail + n_head + shift_potentials(basis, stem[0], n_nodes, shift)


@register_jitable
def usual_block(n_strips: int) -> int:
    """Return how many strips of a network to search for each pivot."""
    return min(max(_BLOCKS[0], int(np.sqrt(n_strips / 3))), _BLOCKS[1])


@lean_kernel
def optimise(
    basis: Basis,
    network: Strips,
    n_nodes: int,
    n_strips: int,
    block: int,
    start: int,
    budget: int,
) -> tuple[int, int]:
    """Pivot on the first `n_strips` strips, a `block` at a time from `start`.

    Stops early once the `budget` of work is spent. Returns the strip at which to
    resume, or -1 if no arc has a negative reduced cost, and what is left of the budget.
    """
    unchecked = n_strips
    while unchecked > 0:
        stop = min(start + block, n_strips)
        entering = find_entering_arc(network, basis.potential, start, stop)
        unchecked -= stop - start
        budget -= stop - start
        start = 0 if stop == n_strips else stop
        if entering >= 0:
            budget -= pivot(basis, network, entering, n_nodes)
            unchecked = n_strips
            if n_strips > _LOCAL_SEARCH:
                start = entering // LANES
            if budget <= 0:
                return start, budget
    return -1, budget


def pivot_to_optimum(basis: Basis, network: Strips, n_nodes: int, block: int) -> bool:
    """Pivot until no arc of the `network` improves, and tell whether any did."""
    n_strips = len(network.tails)
    start = spent = 0
    while start >= 0:
        checkpoint()
        start, left = optimise(
            basis, network, n_nodes, n_strips, block, start, WORK_SLICE
        )
        spent += WORK_SLICE - left
    return spent > n_strips
