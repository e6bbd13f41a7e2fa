"""Balanced transport on a tree or a line for p = 1, as an L1 distance.

The flow on an edge is the difference between the masses that the two measures have
below it. So each measure becomes a vector with one entry for each edge: the mass below
the edge, times its length. The vector serves all pairs of that measure. On a phylogeny
this distance is weighted UniFrac.
"""

import numpy as np
from numba.extending import register_jitable

from ..._common.cancellation import checkpoint
from ..._common.kernel import lean_kernel, step
from ..._common.types import Floats, Ints
from ..._geometry.space import Space
from ..._geometry.tree.rooted import Subtree
from ..._geometry.tree.space import TreeSpace
from ..._measures.packed import Measures
from ..._numerics.tolerances import EPS
from ..solver import Pairs, Results, Solver
from .totals import MEASURES, Side, add_exactly, judge, surplus

# All pairs go through this many edges at a time, so that their vectors stay in cache.
_BLOCK = 256

# Vectors are padded to a multiple of this length, which one turn of the vectorised loop
# adds up.
_TURN = 16

# A kernel returns to Python after it has summed this many differences.
_TERMS_PER_CALL = 2**28

# The time to fill one entry of a vector, in units of the time to sum one difference.
_ENTRY_WORK = 20

# What a general solver takes for each atom, in the same unit.
_ATOM_WORK = 200


def _edges(space: Space, x: Floats) -> Subtree:
    """Return the tree that joins some locations; on a line it is a path."""
    if isinstance(space, TreeSpace):
        subtree, nodes, _ = space.induce_pair(x, x[:0])
        return subtree._replace(nodes=nodes)
    positions, nodes = np.unique(x[:, 0], return_inverse=True)
    parent = np.append(np.arange(1, len(positions)), -1)
    return Subtree(parent, np.diff(positions), nodes)


def on_edges(space: Space, pairs: Pairs) -> tuple[Ints, Floats, Side, Side]:
    """Return the tree that joins the atoms of some pairs, and both sides on its nodes.

    The tree is each node's parent, and the length of the edge above each but the root.
    The sides' totals are yet to be filled in.
    """
    X, Y, rows, cols = pairs[:4]
    x_sites = X.occupied_sites()
    y_sites = Y.occupied_sites()
    x = np.concatenate([X.locations[x_sites], Y.locations[y_sites]])
    parent, branches, nodes = _edges(space, x)

    def side(own: Measures, sites: Ints, at: Ints, indices: Ints) -> Side:
        places = np.empty(len(own.locations))
        places[sites] = at
        return (
            own.indptr,
            places[own.sites],
            own.masses,
            np.empty((len(own), 2)),
            indices,
        )

    first = side(X, x_sites, nodes[: len(x_sites)], rows)
    second = side(Y, y_sites, nodes[len(x_sites) :], cols)
    return parent, branches[: len(parent) - 1], first, second


@step
def add_atoms(side: Side, i: int, below: Floats, rests: Floats) -> None:
    """Add the masses of measure `i` to their nodes, as rounded sums and remainders."""
    indptr, nodes, masses, _, _ = side
    for atom in range(indptr[i], indptr[i + 1]):
        at = np.uint64(nodes[atom])
        below[at], lost = add_exactly(below[at], masses[atom])
        rests[at] += lost


@step
def pass_up(parent: Ints, node: int, below: Floats, rests: Floats) -> float:
    """Add the mass below a node to that of its parent, and return it."""
    above = np.uint64(parent[node])
    below[above], lost = add_exactly(below[above], below[node])
    rests[above] += rests[node] + lost
    return float(below[node] + rests[node])


@lean_kernel
def _fill_vectors(
    side: Side,
    parent: Ints,
    costs: Floats,
    rests: Floats,
    vectors: Floats,
    norms: Floats,
) -> None:
    """Write the total, the vector and the vector's sum for each measure of a side.

    The places of the side's atoms are nodes. `costs` has the cost of the edge above
    each node but the root. `vectors` must be zero at first, with a column for the root
    too. `rests` is scratch for one row.
    """
    totals = side[3]
    root = len(costs)
    for i in range(len(vectors)):
        below, norm = vectors[i], 0.0
        for node in range(len(rests)):
            rests[node] = 0.0
        add_atoms(side, i, below, rests)
        for node in range(root):
            if below[node]:
                below[node] = pass_up(parent, node, below, rests) * costs[node]
                norm += below[node]
        totals[i, 0], totals[i, 1], norms[i] = below[root], rests[root], norm
        below[root] = 0.0


@register_jitable(fastmath={"reassoc"}, forceinline=True)
def _add(total: float, term: float) -> float:
    """Add, with a flag that lets the compiler sum in vector lanes."""
    return total + term


@lean_kernel
def _add_differences(
    F: Floats, G: Floats, rows: Ints, cols: Ints, start: int, stop: int, sums: Floats
) -> None:
    """Add the L1 distance of `F[rows[k]]` and `G[cols[k]]` on some edges to `sums`."""
    for first in range(start, stop, _BLOCK):
        for k in range(len(sums)):
            i, j, total = np.uint64(rows[k]), np.uint64(cols[k]), 0.0
            for edge in range(min(_BLOCK, stop - first)):
                column = np.uint64(first + edge)
                total = _add(total, abs(F[i, column] - G[j, column]))
            sums[k] += total


@lean_kernel
def judge_all(
    X: Side,
    Y: Side,
    norms: tuple[Floats, Floats],
    penalty: float,
    costs: Floats,
    out: tuple[Ints, Floats],
) -> None:
    """Write the status and the sums of each pair to `out`, given its cost.

    A cost is wrong by at most `EPS` times the `norms` of its two measures.
    """
    (x_norms, y_norms), (status, sums) = norms, out
    for k in range(len(costs)):
        # The vectors move any surplus to the root, which is within twice the reach.
        error = EPS * (x_norms[X[MEASURES][k]] + y_norms[Y[MEASURES][k]])
        error += 2 * penalty * surplus(X, Y, k)
        status[k] = judge(X, Y, k, costs[k], costs[k] / penalty, error, sums)


class EdgeSums(Solver):
    """Solves balanced pairs for p = 1, on a line or a tree that is within reach."""

    #: The vectors that are held at once have at most this many entries.
    most_entries = 2**23

    def solve(self, pairs: Pairs, with_plans: bool) -> Results:
        """Solve the pairs without plans, unless the measures are too sparse."""
        (X, Y, rows, cols), results = pairs[:4], Results(pairs, False)
        parent, branches, first, second = on_edges(self.space, pairs)
        n_edges, n_vectors = len(parent) - 1, len(X) + len(Y)
        n_atoms = len(X.sites) / len(X) + len(Y.sites) / len(Y)
        work = n_edges * (_ENTRY_WORK * n_vectors + len(rows))
        if work > _ATOM_WORK * n_atoms * len(rows):
            return results
        if n_vectors * n_edges > self.most_entries and n_vectors > 2:
            return self._in_halves(pairs, results)
        costs = self.cost.costs(branches)
        length = _TURN * (n_edges // _TURN + 1)

        def embed(side: Side, n: int) -> tuple[Floats, Floats]:
            vectors, norms = np.zeros((n, length)), np.empty(n)
            _fill_vectors(side, parent, costs, np.empty(n_edges + 1), vectors, norms)
            return vectors, norms

        F, first_norms = embed(first, len(X))
        G, second_norms = embed(second, len(Y))
        sums = np.zeros(len(rows))
        width = _BLOCK * (1 + _TERMS_PER_CALL // _BLOCK // len(rows))
        for start in range(0, length, width):
            checkpoint()
            _add_differences(F, G, rows, cols, start, min(start + width, length), sums)
        norms, out = (first_norms, second_norms), (results.status, results.sums)
        judge_all(first, second, norms, self.cost.penalty, sums, out)
        return results

    def _in_halves(self, pairs: Pairs, results: Results) -> Results:
        """Halve the side that has more measures, and solve the pairs of each half."""
        X, Y, rows, cols = pairs[:4]
        is_late = rows >= len(X) // 2 if len(X) > len(Y) else cols >= len(Y) // 2
        for chosen in map(np.flatnonzero, (~is_late, is_late)):
            if len(chosen):
                i, own_rows = np.unique(rows[chosen], return_inverse=True)
                j, own_cols = np.unique(cols[chosen], return_inverse=True)
                part = Pairs(X.take(i), Y.take(j), own_rows, own_cols)
                results.update(chosen, self.solve(part, False))
        return results

    def work(self, n: Ints, m: Ints) -> Floats:
        """Guess the microseconds for pairs of `n` and `m` atoms."""
        return 0.001 * (n + m) + 0.05
