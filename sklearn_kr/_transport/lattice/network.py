"""The edges of a lattice, and a first basis for them from a lattice half as fine.

Nodes are numbered as the entries of an array, and the root comes last. Each node has
one *slot* for its edge to the next node along each axis, and a last slot for its edge
to the root. Edge `node * n_slots + slot` leads from `node` to `heads[edge]`.
"""

from typing import NamedTuple

import numpy as np

from ..._common.kernel import lean_kernel, step
from ..._common.types import Floats, Ints
from ..._numerics.exact_mass import Masses, value
from ..simplex.basis import Basis, insert_leaf, link
from ..simplex.strips import NO_ARC
from ..solver import MOVED, TRANSPORT, UNMATCHED


class Lattice(NamedTuple):
    """A lattice whose edges are whole numbers of quanta long."""

    shape: Ints
    steps: Ints  # by axis and place: the length to the next place, or `NO_ARC`
    half_penalty: int  # the length of an edge to the root


class Edges(NamedTuple):
    """The slots of all nodes."""

    n_slots: int
    heads: Ints  # uint32
    costs: Ints


@lean_kernel
def list_edges(lattice: Lattice, edges: Edges, cells: Ints) -> None:
    """Fill in the `edges`, and the cell of each node in the lattice half as fine."""
    shape, steps, half_penalty = lattice
    n_slots, heads, costs = edges
    root = len(cells)
    for node in range(root):
        cells[node] = 0
        heads[(node + 1) * n_slots - 1] = root
        costs[(node + 1) * n_slots - 1] = half_penalty
    stride = root
    for axis in range(len(shape)):
        size = shape[axis]
        stride //= size
        for first in range(0, root, size * stride):
            for place in range(size):
                start = first + place * stride
                # The last edge wraps round. Unless the axis does, it is `NO_ARC`.
                jump = stride if place + 1 < size else -place * stride
                for node in range(start, start + stride):
                    heads[node * n_slots + axis] = node + jump
                    costs[node * n_slots + axis] = steps[axis, place]
                    cells[node] = cells[node] * ((size + 1) // 2) + place // 2


@lean_kernel
def halve(
    fine: Lattice, cells: Ints, supply: Masses, coarse: Lattice, sums: Masses
) -> None:
    """Add up the `coarse` lattice's steps and the `sums` of its cells, from 0."""
    for axis in range(len(fine.shape)):
        for place in range(fine.shape[axis]):
            length = coarse.steps[axis, place // 2] + fine.steps[axis, place]
            longest = NO_ARC if length >= NO_ARC else 2 * fine.half_penalty + 1
            coarse.steps[axis, place // 2] = min(length, longest)
    for node in range(len(cells)):
        sums[cells[node]] += supply[node]


@step
def _follow_cells(basis: Basis, edges: Edges, cells: Ints, coarse_arcs: Ints) -> None:
    """Hang each node in the direction in which its cell hangs in the coarser lattice.

    Of a cell that hangs from the root, only the last node does. The others hang towards
    that node.
    """
    n_slots, heads, _ = edges
    for node in range(len(cells)):
        cell = cells[node]
        coarse_tail, slot = divmod(int(np.int64(coarse_arcs[cell])), n_slots)
        if slot == n_slots - 1:
            for axis in range(n_slots - 1):
                head = heads[node * n_slots + axis]
                if head > node and cells[head] == cell:
                    slot = axis
        if coarse_tail == cell:
            basis.arc[node] = node * n_slots + slot
            basis.parent[node] = heads[node * n_slots + slot]
        # A node that hangs backwards does so by an edge of the node before it.
        for axis in range(n_slots - 1):
            head = heads[node * n_slots + axis]
            edge = np.int64(coarse_arcs[cells[head]])
            if edge % n_slots == axis and edge // n_slots != cells[head]:
                basis.arc[head] = node * n_slots + axis
                basis.parent[head] = node


@step
def _close_tree(basis: Basis, edges: Edges, supply: Masses) -> None:
    """Derive the rest of a basis from its `parent` and `arc`.

    Edges carry mass both ways, so any spanning tree is feasible. `basis.flow` is the
    mass that a node sends to its parent, and is negative if the mass comes down.
    """
    root = len(supply)
    n_waiting = basis.tail_path  # the children of each node that are not listed yet
    for node in range(root + 1):
        n_waiting[node] = 0
        basis.size[node] = 1
    for node in range(root):
        n_waiting[basis.parent[node]] += 1
        basis.flow[node] = supply[node]
    n_listed = 0
    for leaf in range(root):
        node = leaf
        while node <= leaf and n_waiting[node] == 0:
            basis.hung[n_listed] = node
            n_listed += 1
            parent = int(np.int64(basis.parent[node]))
            basis.flow[parent] += basis.flow[node]
            basis.size[parent] += basis.size[node]
            n_waiting[parent] -= 1
            node = parent
    basis.parent[root] = root
    basis.potential[root] = 0
    link(basis, root, root)
    for slot in range(root - 1, -1, -1):
        node = basis.hung[slot]
        cost = edges.costs[basis.arc[node]]
        basis.potential[node] = cost if value(basis.flow[node]) >= 0 else -cost
        insert_leaf(basis, node)
    # Children are inserted in front, so a node's last child is the one listed last.
    for slot in range(root):
        node = basis.hung[slot]
        basis.last[basis.parent[node]] = basis.last[node]


@lean_kernel
def first_basis(basis: Basis, edges: Edges, cells: Ints, supply: Masses) -> None:
    """Turn the basis of the lattice half as fine into one of this lattice."""
    coarse_arcs = basis.head_path
    for cell in range(cells[-1] + 1):
        coarse_arcs[cell] = basis.arc[cell]
    _follow_cells(basis, edges, cells, coarse_arcs)
    _close_tree(basis, edges, supply)


@lean_kernel
def sum_flows(
    basis: Basis,
    shape: Ints,
    costs: Floats,
    penalty: float,
    supply: Masses,
    sums: Floats,
) -> float:
    """Write the `sums` of a basis at the steps' true `costs`, and return its cost."""
    n_slots = len(shape) + 1
    transport = flowing = unmatched = differing = 0.0
    for node in range(len(supply)):
        flow = abs(value(basis.flow[node]))
        differing += abs(value(supply[node]))
        tail, slot = divmod(np.int64(basis.arc[node]), n_slots)
        if slot == n_slots - 1:
            unmatched += flow
            continue
        for axis in range(slot + 1, len(shape)):
            tail //= shape[axis]
        transport += flow * costs[slot, tail % shape[slot]]
        flowing += flow
    sums[TRANSPORT] = transport
    sums[UNMATCHED] = unmatched
    sums[MOVED] = min(flowing, differing / 2)
    return transport + unmatched * penalty / 2
