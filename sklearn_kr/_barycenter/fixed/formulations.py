"""The two ways to write a fixed-support programme as a `JointNetwork`.

On a working set, each row sends its candidate's mass straight to atoms. For p = 1 on a
line, a circle or a tree, costs add up along paths, so mass can instead flow along the
edges between neighbours: that small network is the whole programme.
"""

from typing import NamedTuple

import numpy as np

from ..._common.types import Floats, Ints
from ..._geometry.coordinates.norm import NormSpace
from ..._geometry.tree.space import TreeSpace
from ..._measures.packed import group_sums
from ..state import Flows
from .network import JointNetwork
from .program import Program

# An atom with this many times the arcs of a row takes the row's place in a cut.
_HUB = 3


def arc_network(
    program: Program, active: Ints, arcs: Flows
) -> tuple[JointNetwork, Ints]:
    """Return the network on these arcs, and the rows that have any, as flat indices.

    Its nodes are those rows, and then the atoms. Its arcs are the given ones, then one
    that destroys mass at each row, then one that creates it at each atom.
    """
    n_active, n_atoms, weights = len(active), len(program.masses), program.weights
    flat = program.owners[arcs.atoms] * n_active + arcs.candidates
    degrees = np.bincount(flat, minlength=len(weights) * n_active)
    rows = np.flatnonzero(degrees)
    samples, feeders = np.divmod(rows, max(n_active, 1))
    tails, heads = (np.cumsum(degrees > 0) - 1)[flat], arcs.atoms + np.int64(len(rows))
    is_hub = np.bincount(arcs.atoms)[arcs.atoms] > _HUB * degrees[flat]

    ranks, atom_ranks = np.empty(n_active, np.int64), np.zeros(n_atoms, np.int64)
    order = program.problem.transport.space.spatial_order(program.candidates[active])
    ranks[order] = np.arange(n_active)
    np.maximum.at(atom_ranks, arcs.atoms, ranks[arcs.candidates])
    # A row without arcs destroys all of its candidate's mass.
    absent = np.einsum("i,iy", weights, degrees.reshape(len(weights), -1) == 0)
    unmatched = np.concatenate([weights[samples], program.atom_weights, absent])
    nodes = np.arange(len(rows) + n_atoms)
    network = JointNetwork(
        tails=np.append(tails, np.where(nodes < len(rows), nodes, -1)).astype(np.int32),
        heads=np.append(heads, np.where(nodes < len(rows), -1, nodes)).astype(np.int32),
        costs=np.append(
            arcs.costs * program.atom_weights[arcs.atoms], program.cap * unmatched
        ),
        supplies=np.append(np.zeros(len(rows)), -program.masses),
        feeders=np.append(feeders, np.full(n_atoms, -1)),
        samples=np.append(samples, program.owners),
        holders=np.where(is_hub, heads, tails).astype(np.int32),
        ranks=np.concatenate([ranks[feeders], atom_ranks, ranks]),
    )
    return network, rows


class GroundGraph(NamedTuple):
    """A line, circle or tree on distinct locations, which are in spatial order."""

    earlier: Ints  # the two ends of each edge
    later: Ints
    lengths: Floats
    candidates: Ints  # the vertex of each candidate
    atoms: Ints  # and of each atom
    n_vertices: int


def ground_graph(program: Program) -> GroundGraph | None:
    """Return the graph whose path lengths are the ground distances, if there is one."""
    measures, space = program.problem.measures, program.problem.transport.space
    candidates, n = program.candidates, len(program.candidates)
    occupied = measures.occupied_sites()
    sites = measures.locations[occupied]
    atoms = np.searchsorted(occupied, measures.sites)
    if isinstance(space, TreeSpace):
        subtree, *nodes = space.induce_pair(candidates, sites)
        # Nodes that branches of length 0 join become the highest of them.
        tops = np.where(
            subtree.length == 0, subtree.parent, np.arange(len(subtree.parent))
        )
        while (tops[tops] != tops).any():
            tops = tops[tops]
        kept, vertices = np.unique(tops, return_inverse=True)
        edges = np.arange(len(kept) - 1), vertices[subtree.parent[kept[:-1]]]
        ends = vertices[nodes[0]], vertices[nodes[1]][atoms]
        return GroundGraph(*edges, subtree.length[kept[:-1]], *ends, len(kept))
    if not isinstance(space, NormSpace) or candidates.shape[1] > 1:
        return None
    positions, vertices = np.unique(np.append(candidates, sites), return_inverse=True)
    earlier, lengths = np.arange(len(positions) - 1), np.diff(positions)
    later = earlier + 1
    if space.periods is not None and len(positions) > 1:
        earlier, later = np.append(earlier, 0), np.append(later, len(positions) - 1)
        lengths = np.append(lengths, space.periods[0] - np.ptp(positions))
    return GroundGraph(
        earlier, later, lengths, vertices[:n], vertices[n:][atoms], len(positions)
    )


def edge_network(program: Program, graph: GroundGraph) -> tuple[JointNetwork, Ints]:
    """Return the network for p = 1, and the candidate that each of its masses is at.

    Its nodes are the vertices, for each sample in turn. Its arcs are the edges in one
    direction and in the other, then one that destroys mass at each node, then one that
    creates it.
    """
    n, weights = graph.n_vertices, program.weights
    near = graph.lengths < program.cost_function.reach
    offsets = n * np.arange(len(weights))[:, None]
    earlier, later = ((offsets + ends[near]).ravel() for ends in graph[:2])
    moving = np.outer(weights, program.cost_function.costs(graph.lengths[near])).ravel()
    unmatched = np.repeat(program.cap * weights, n)
    fed, active = np.unique(graph.candidates, return_index=True)
    feeders = np.full(n, -1)
    feeders[fed] = np.arange(len(fed))
    nodes, ground = np.arange(n * len(weights)), np.full(n * len(weights), -1)
    network = JointNetwork(
        tails=np.concatenate([earlier, later, nodes, ground]),
        heads=np.concatenate([later, earlier, ground, nodes]),
        costs=np.concatenate(
            [moving, moving, unmatched, unmatched, np.zeros(len(fed))]
        ),
        supplies=-group_sums(
            program.owners * n + graph.atoms, program.masses, len(nodes)
        ),
        feeders=np.tile(feeders, len(weights)),
        samples=nodes // n,
        holders=np.tile(later, 2),
        ranks=np.append(nodes % n, fed),
    )
    return network, active
