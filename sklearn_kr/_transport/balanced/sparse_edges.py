"""The sums of `edges.py` for many samples, each with mass below only a few edges.

Since `|a - b| = a + b - 2 min(a, b)`, a pair needs only the edges that one of its two
measures uses. That form cancels for nearly equal measures, which are handed on.
"""

from typing import NamedTuple

import numpy as np

from ..._common.cancellation import checkpoint
from ..._common.kernel import lean_kernel, step
from ..._common.lanes import N_LANES, lesser, load, minus, new_rows, spread, store
from ..._common.types import Bools, Floats, Ints
from ..._measures.packed import Measures
from ..solver import Pairs, Results, Solver
from .edges import add_atoms, judge_all, on_edges, pass_up
from .totals import Side

# The second measures that are compared with a first one at once, in four vectors.
_WIDTH = 4 * N_LANES

# Their entries on this many edges are laid out at a time, and stay in cache.
_BLOCK = 512

# Measures count as sparse if they have mass in at most this share of the bins.
_MOST_FILLED = 0.2

# With fewer pairs, the plain sums win, since they have less to set up.
_MANY_PAIRS = 4096

# The sums are taken for all rows and columns. So this share of them must be wanted.
_LEAST_WANTED = 0.2

# The vectors of one side have at most this many entries.
_MOST_ENTRIES = 2**24


class _Vectors(NamedTuple):
    """The mass below each edge times its cost, as a CSR matrix with sorted rows."""

    indptr: Ints
    edges: Ints  # uint32
    values: Floats
    norms: Floats  # the sum of each row


def are_many_and_sparse(X: Measures, Y: Measures) -> bool:
    """Tell whether `SparseEdgeSums` is worth trying on all pairs of these measures."""
    n_atoms = max(len(X.sites) / len(X), len(Y.sites) / len(Y))
    is_sparse = n_atoms <= _MOST_FILLED * len(X.locations)
    return is_sparse and min(len(X), len(Y)) ** 2 >= _MANY_PAIRS


@step
def _list_edges(side: Side, i: int, parent: Ints, is_used: Bools, out: Ints) -> int:
    """List the edges above the atoms of measure `i` in order, and count them.

    At first and at the end, only the root is marked in `is_used`.
    """
    indptr, nodes, _, _, _ = side
    for atom in range(indptr[i], indptr[i + 1]):
        node = np.uint64(nodes[atom])
        while not is_used[node]:
            is_used[node] = True
            node = np.uint64(parent[node])
    count = 0
    for edge in range(len(parent) - 1):
        out[np.uint64(count)] = edge
        count += is_used[edge]
    for edge in range(len(parent) - 1):
        is_used[edge] = False
    return count


@lean_kernel
def _fill_vectors(
    side: Side,
    parent: Ints,
    costs: Floats,
    scratch: tuple[Bools, Floats, Floats],
    vectors: _Vectors,
) -> bool:
    """Write the total and the vector of each measure, and tell whether all had room.

    The two arrays of floats in `scratch` have a 0 for each node, also at the end.
    """
    is_used, below, rests = scratch
    totals = side[3]
    root = len(costs)
    for i in range(len(vectors.norms)):
        first = vectors.indptr[i]
        if first + root > len(vectors.edges):
            return False
        stop = first + _list_edges(side, i, parent, is_used, vectors.edges[first:])
        add_atoms(side, i, below, rests)
        norm = 0.0
        for entry in range(np.uint64(first), np.uint64(stop)):
            node = vectors.edges[entry]
            value = pass_up(parent, node, below, rests) * costs[node]
            vectors.values[entry] = value
            norm += value
            below[node] = rests[node] = 0.0
        vectors.indptr[i + 1] = stop
        vectors.norms[i] = norm
        totals[i, 0] = below[root]
        totals[i, 1] = rests[root]
        below[root] = rests[root] = 0.0
    return True


@step
def _lay_out(G: _Vectors, first: int, start: int, cursors: Ints, block: Floats) -> None:
    """Write the measures from `first` on as columns, for the edges from `start` on."""
    for cell in range(len(block)):
        block[cell] = 0.0
    for lane in range(min(_WIDTH, len(G.norms) - first)):
        entry = np.uint64(cursors[lane])
        stop = np.uint64(G.indptr[first + lane + 1])
        while entry < stop and G.edges[entry] < start + _BLOCK:
            block[np.uint64((G.edges[entry] - start) * _WIDTH + lane)] = G.values[entry]
            entry += np.uint64(1)
        cursors[lane] = entry


@lean_kernel
def _subtract_minima(
    F: _Vectors,
    G: _Vectors,
    first: int,
    n_edges: int,
    cursors: tuple[Ints, Ints],
    block: Floats,
    sums: Floats,
) -> None:
    """Subtract the sums of `min(a, b)` from `sums`, for the `G` from `first` on.

    `sums` is flat, with `_WIDTH` entries for each of the first few `F`. The `cursors`
    start at the first entry of each of those measures.
    """
    of_rows, of_lanes = cursors
    for start in range(0, n_edges, _BLOCK):
        _lay_out(G, first, start, of_lanes, block)
        for i in range(len(of_rows)):
            entry = np.uint64(of_rows[i])
            stop = np.uint64(F.indptr[i + 1])
            one = load(sums, 4 * i)
            two = load(sums, 4 * i + 1)
            three = load(sums, 4 * i + 2)
            four = load(sums, 4 * i + 3)
            while entry < stop and F.edges[entry] < start + _BLOCK:
                own = spread(F.values[entry])
                row = 4 * (F.edges[entry] - start)
                one = minus(one, lesser(own, load(block, row)))
                two = minus(two, lesser(own, load(block, row + 1)))
                three = minus(three, lesser(own, load(block, row + 2)))
                four = minus(four, lesser(own, load(block, row + 3)))
                entry += np.uint64(1)
            store(sums, 4 * i, one)
            store(sums, 4 * i + 1, two)
            store(sums, 4 * i + 2, three)
            store(sums, 4 * i + 3, four)
            of_rows[i] = entry


def _vectors(side: Side, parent: Ints, costs: Floats) -> _Vectors | None:
    """Return the vectors of a side's measures, unless they have too many entries."""
    n = len(side[0]) - 1
    room = min(n * len(parent), _MOST_ENTRIES)  # Only what is used gets memory.
    entries = np.empty(room, np.uint32), np.empty(room)
    vectors = _Vectors(np.zeros(n + 1, np.int64), *entries, np.empty(n))
    scratch = parent < 0, np.zeros(len(parent)), np.zeros(len(parent))
    return vectors if _fill_vectors(side, parent, costs, scratch, vectors) else None


def _minima(F: _Vectors, G: _Vectors, pairs: Pairs, n_edges: int) -> Floats:
    """Return the sum of `min(a, b)` over all edges, for each pair."""
    groups, lanes = np.divmod(pairs.cols, _WIDTH)
    heights = np.zeros(groups.max() + 1, np.int64)
    np.maximum.at(heights, groups, pairs.rows + 1)
    sums = np.zeros((len(heights), len(F.norms), _WIDTH))
    block = new_rows(4 * _BLOCK, 0.0)
    for group, height in enumerate(heights):
        checkpoint()
        first = group * _WIDTH
        cursors = F.indptr[:height].copy(), G.indptr[first : first + _WIDTH].copy()
        _subtract_minima(F, G, first, n_edges, cursors, block, sums[group].ravel())
    return -sums[groups, pairs.rows, lanes]


class SparseEdgeSums(Solver):
    """Does as `EdgeSums`, for most pairs between two sets of sparse measures."""

    def solve(self, pairs: Pairs, with_plans: bool) -> Results:
        """Solve the pairs without plans, unless they are scattered."""
        X, Y, rows, cols = pairs[:4]
        results = Results(pairs, False)
        if len(rows) < _LEAST_WANTED * len(X) * len(Y):
            return results
        parent, branches, first, second = on_edges(self.space, pairs)
        costs = self.cost.costs(branches)
        F = _vectors(first, parent, costs)
        G = _vectors(second, parent, costs)
        if F is None or G is None:
            return results
        sums = F.norms[rows] + G.norms[cols] - 2 * _minima(F, G, pairs, len(costs))
        # Each term of a sum rounds it once, and the terms no longer cancel first.
        x_weights = F.norms * (np.diff(F.indptr) + 4)
        y_weights = G.norms * (np.diff(G.indptr) + 4)
        out = results.status, results.sums
        judge_all(first, second, (x_weights, y_weights), self.cost.penalty, sums, out)
        return results

    def work(self, n: Ints, m: Ints) -> Floats:
        """Guess the microseconds for pairs of `n` and `m` atoms."""
        return 0.0003 * (n + m) + 0.05
