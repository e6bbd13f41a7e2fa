"""The spanning tree of the network simplex: building it, and reading its plan.

Each node but the root hangs from its parent by one arc. A source's arc points up and a
sink's points down, so no direction is stored. The tree is *strongly feasible*: arcs
without flow point up (Cunningham 1976), which is what rules out cycling.
"""

from typing import NamedTuple

import numpy as np

from ..._common.kernel import lean_kernel, step
from ..._common.types import Floats, Ints
from ..._numerics.exact_mass import Masses, value
from ..accuracy import resolves_cost
from ..solver import MOVED, TRANSPORT, UNMATCHED, Plan
from .strips import LANES, aligned_integers


class Basis(NamedTuple):
    """One entry for each node. Unsigned indices spare numba its wraparound checks."""

    parent: Ints
    arc: Ints  # where in the network's costs the arc to the parent is
    flow: Masses  # on that arc
    potential: Ints  # an arc's reduced cost is cost - potential[tail] + potential[head]
    size: Ints  # of the subtree
    following: Ints  # the circular preorder
    preceding: Ints
    last: Ints  # of the subtree, in preorder
    tail_path: Ints  # scratch: the two sides of a pivot's cycle
    head_path: Ints
    hung: Ints  # scratch: the nodes that `fill_arc` has hung, children before parents


def new_basis(n_nodes: int) -> Basis:
    """Allocate a basis for up to `n_nodes` nodes, the root included."""
    parent, arc, *rest = np.zeros((9, n_nodes), dtype=np.uint32)
    potential = aligned_integers(n_nodes + LANES)
    return Basis(parent, arc, np.zeros(n_nodes, np.complex128), potential, *rest)


@step
def link(basis: Basis, first: int, second: int) -> None:
    """Make `second` follow `first` in the preorder."""
    basis.following[first] = second
    basis.preceding[second] = first


@lean_kernel
def open_basis(basis: Basis, root: int) -> None:
    """Hang every node from the root. `basis.flow` must hold the nodes' masses.

    They must be positive, or the tree is not strongly feasible.
    """
    for node in range(root + 1):
        basis.parent[node] = root
        basis.size[node] = 1
    # Strips read a few potentials past the root.
    for node in range(root, root + LANES):
        basis.potential[node] = 0


@step
def fill_arc(
    basis: Basis, root: int, source: int, sink: int, arc: int, n_hung: int
) -> int:
    """Move as much mass as an arc can, and hang the exhausted end from the other.

    Nothing happens unless both ends still hang from the root. `n_hung` counts the nodes
    that have been hung from another node, and the new count is returned.
    """
    if basis.parent[source] != root or basis.parent[sink] != root:
        return n_hung
    # On a tie the sink is hung, so the arc without flow is the source's and points up.
    sink_goes = value(basis.flow[sink] - basis.flow[source]) <= 0
    child, parent = (sink, source) if sink_goes else (source, sink)
    basis.flow[parent] -= basis.flow[child]
    basis.parent[child], basis.arc[child] = parent, arc
    basis.potential[child] = 0
    basis.size[parent] += basis.size[child]
    basis.hung[n_hung] = child
    return n_hung + 1


@step
def price_hung(basis: Basis, costs: Ints, m: int, n_hung: int) -> None:
    """Set each hung node's potential to its rise over the potential of its parent."""
    for slot in range(n_hung):
        node = basis.hung[slot]
        cost = costs[basis.arc[node]]
        basis.potential[node] = -cost if node < m else cost


@step
def insert_leaf(basis: Basis, node: int) -> None:
    """Put a node after its parent in the preorder, and add the parent's potential."""
    parent = basis.parent[node]
    link(basis, node, basis.following[parent])
    link(basis, parent, node)
    basis.potential[node] += basis.potential[parent]
    basis.last[node] = node


@lean_kernel
def close_basis(
    basis: Basis, m: int, root: int, half_penalty: int, n_hung: int
) -> None:
    """Derive the preorder of the tree that `fill_arc` left.

    A hung node's potential must hold its rise over its parent's; `fill_arc` leaves 0.
    The arcs of the root cost `half_penalty`, an integer.
    """
    link(basis, root, root)
    basis.size[root] = root + 1
    for node in range(root):
        if basis.parent[node] == root:
            basis.potential[node] = -half_penalty if node < m else half_penalty
            insert_leaf(basis, node)
    for k in range(n_hung - 1, -1, -1):
        insert_leaf(basis, basis.hung[k])
    # Children are inserted in front, so a node's last child is the one hung last.
    for k in range(n_hung):
        node = basis.hung[k]
        basis.last[basis.parent[node]] = basis.last[node]
    basis.last[root] = basis.preceding[root]


@lean_kernel
def fill_arcs(basis: Basis, root: int, sources: Ints, sinks: Ints) -> int:
    """Fill the arcs between these nodes in turn; return the number of nodes hung."""
    n_hung = 0
    for k in range(len(sources)):
        n_hung = fill_arc(basis, root, sources[k], sinks[k], 0, n_hung)
    return n_hung


@lean_kernel
def reprice(basis: Basis, costs: Ints, m: int, root: int) -> None:
    """Set the potentials for a tree whose arcs cost `costs[node]`."""
    basis.potential[root], node = 0, np.uint32(root)
    for _ in range(root):
        node = basis.following[node]
        rise = -costs[node] if node < m else costs[node]
        basis.potential[node] = basis.potential[basis.parent[node]] + rise


@lean_kernel
def list_preorder(following: Ints, root: int, out: Ints) -> None:
    """List the nodes below the root in `out`, by the links of `Basis.following`."""
    node = np.uint32(root)
    for slot in range(root):
        node = out[slot] = following[node]


@lean_kernel
def sum_up(
    basis: Basis,
    costs: Floats,
    m: int,
    root: int,
    penalty: float,
    error: float,
    least: float,
    sums: Floats,
) -> bool:
    """Write the three `sums` of a basis, given the true cost of each node's arc.

    The basis must be optimal for costs that are each wrong by at most `error`. Returns
    whether the sums are accurate in spite of that.

    Arcs that cost nothing have no error. If most mass rests on such arcs, the check is
    much sharper when it knows the `least` positive cost. Pass 0 if that is unknown.
    """
    transport = moved = matched = destroyed = created = 0.0
    for node in range(root):
        flow = value(basis.flow[node])
        if basis.parent[node] != root:
            transport += flow * costs[node]
            moved += flow * (costs[node] > 0)
            matched += flow
        elif node < m:
            created += flow
        else:
            destroyed += flow
    sums[TRANSPORT], sums[MOVED] = transport, moved
    sums[UNMATCHED] = destroyed + created
    if moved == 0 and min(destroyed, created) == 0:
        return True  # One measure is matched in full, for free.
    mass = 2 * matched + sums[UNMATCHED]
    # A plan that is as cheap as this one has at most this much mass on arcs that cost
    # something.
    paying = (transport + sums[UNMATCHED] * penalty / 2) / least if least else mass
    return resolves_cost(sums, mass, penalty, error * min(mass, paying))


def read_plan(
    parents: Ints, flows: Floats, potentials: Floats, m: int, sums: Floats
) -> Plan:
    """Return the plan of a basis, given as one entry for each node but the root."""
    unmatched = np.where(parents == len(parents), flows, 0.0)
    nodes = np.flatnonzero(flows > unmatched)
    others = parents[nodes]
    moves = np.maximum(nodes, others) - m, np.minimum(nodes, others), flows[nodes]
    f, g = potentials[m:], 0.0 - potentials[:m]
    return Plan(*moves, unmatched[m:], unmatched[:m], f, g, sums)
