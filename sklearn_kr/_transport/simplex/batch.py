"""Many small pairs in one compiled loop, on one table of arcs and one set of buffers.

The table lists the arcs between sites. Consecutive pairs with the same second measure
also share their strips, so a source's arcs are packed once for all of them.
"""

from typing import NamedTuple

import numpy as np

from ..._common.cancellation import checkpoint
from ..._common.kernel import lean_kernel, step
from ..._common.types import Floats, Ints
from ..._geometry.space import ArcList
from ..._measures.packed import offsets_of
from ..._numerics.cost import CostFunction
from ..._numerics.exact_mass import Quanta, quanta_for, split_positive, value
from ..accuracy import resolves_masses
from ..solver import DECLINED, INACCURATE, SOLVED, Results
from .basis import (
    Basis,
    close_basis,
    fill_arc,
    new_basis,
    open_basis,
    read_plan,
    sum_up,
)
from .greedy import Buckets, file_row, fill_cheapest, new_buckets
from .packing import ABSENT, Pool, Table, clear_strips, cost_scale, new_pool, pack_row
from .pivot import WORK_SLICE, optimise
from .strips import LANES, NO_ARC, Strips

#: The most nodes of a pair here. All such pairs have one scale of integer costs.
MOST_NODES = 4000

# Strips kept for later pairs, beyond those of one pair: what fits the L2 cache.
_SHARED_STRIPS = 2**14

# The pool starts with the strips of the root's arcs, which all cost half the penalty.
# Strip k has k lanes in use.
_FIRST_FREE_STRIP = LANES + 1

# A pair that takes more work is declined, since Ctrl-C cannot stop it.
_PAIR_BUDGET = 4 * WORK_SLICE


class Side(NamedTuple):
    """Pair `k` has the atoms `starts[k]:stops[k]`, at these sites of the table."""

    starts: Ints
    stops: Ints
    sites: Ints
    masses: Floats


class PairTable(NamedTuple):
    """Pairs of measures, and the arcs from the sites of `X` to the sites of `Y`."""

    X: Side
    Y: Side
    arcs: ArcList
    n_columns: int
    cancel: bool  # whether to leave out the mass that a pair has at one site


class _Job(NamedTuple):
    """A `PairTable` with its costs."""

    X: Side
    Y: Side
    cancel: bool
    table: Table
    true_costs: Floats  # by entry of the table
    penalty: float
    scale: float  # from true costs to integers


class _Packed(NamedTuple):
    """The part of the table that is packed into strips for the present sinks."""

    sink_of: Ints  # by column: its sink, or `ABSENT`
    first: Ints  # by row: its first strip, or 0 if it is not packed yet
    stop: Ints
    free: Ints  # by row: the cell of its arc that costs nothing, or 0
    rows: Ints  # the rows that are packed


class _Workspace(NamedTuple):
    """Room for the largest pair."""

    basis: Basis
    network: Strips
    pool: Pool
    packed: _Packed
    buckets: Buckets
    sites: Ints  # by node
    costs: Floats  # by node: the true cost of its arc


class _Trees(NamedTuple):
    """The optimal bases of all pairs, end to end, when plans are wanted."""

    offsets: Ints
    parents: Ints
    flows: Floats
    potentials: Floats


@step
def _weigh(X: Side, Y: Side, k: int) -> tuple[float, float, int]:
    """Return a pair's lightest mass, its total mass and its number of atoms."""
    lightest, total, count = np.inf, 0.0, 0
    for own in (Y, X):
        for atom in range(own.starts[k], own.stops[k]):
            lightest, total = min(lightest, own.masses[atom]), total + own.masses[atom]
            count += 1
    return lightest, total, count


@step
def _load_masses(
    job: _Job, work: _Workspace, k: int, quanta: Quanta
) -> tuple[int, int]:
    """Number the sinks of pair `k`, then its sources; return where each kind ends."""
    m = node = 0
    for own, other in ((job.Y, job.X), (job.X, job.Y)):
        m, rival = node, other.starts[k]
        for atom in range(own.starts[k], own.stops[k]):
            site, mass = own.sites[atom], split_positive(own.masses[atom], quanta)
            if job.cancel:
                while rival < other.stops[k] and other.sites[rival] < site:
                    rival += 1
                if rival < other.stops[k] and other.sites[rival] == site:
                    mass -= split_positive(other.masses[rival], quanta)
            work.sites[node], work.basis.flow[node] = site, mass
            node += value(mass) > 0
    return m, node


@step
def _add_strip(network: Strips, strip: int, tail: int, head: int, pooled: int) -> int:
    """Make `strip` one with the costs of the strip `pooled`; return the next."""
    slot = np.uint64(strip)
    network.tails[slot], network.heads[slot] = tail, head
    network.cells[slot] = LANES * pooled
    return strip + 1


@step
def _free_arc(pool: Pool, first: int, stop: int) -> int:
    """Return the cell of an arc that costs nothing among some strips, or 0."""
    found = 0
    for cell in range(LANES * first, LANES * stop):
        found = max(found, cell if pool.costs[np.uint64(cell)] == 0 else 0)
    return found


@step
def _start_pair(work: _Workspace, m: int, root: int, half_penalty: int) -> int:
    """Build the first basis, and list the pair's strips; return their number.

    The basis fills the arcs in the buckets, if there are any, or else the free arcs.
    """
    basis, network, pool, packed, buckets, sites, _ = work
    open_basis(basis, root)
    n_strips, n_hung = 0, fill_cheapest(basis, buckets, pool, m, root)
    for source in range(m, root):
        row = sites[source]
        for pooled in range(packed.first[row], packed.stop[row]):
            head = pool.heads[np.uint64(pooled)]
            n_strips = _add_strip(network, n_strips, source, head, pooled)
        n_strips = _add_strip(network, n_strips, source, root, 1)
        cell = packed.free[row]
        if cell:
            sink = pool.heads[cell // LANES] + cell % LANES
            n_hung = fill_arc(basis, root, source, sink, cell, n_hung)
    for sink in range(0, m, LANES):
        n_strips = _add_strip(network, n_strips, root, sink, min(LANES, m - sink))
    close_basis(basis, m, root, half_penalty, n_hung)
    return n_strips


@step
def _store_tree(basis: Basis, trees: _Trees, k: int, root: int, scale: float) -> None:
    """Keep the basis of pair `k`, with its potentials divided by `scale`."""
    for node in range(root):
        slot = trees.offsets[k] + node
        trees.parents[slot] = basis.parent[node]
        trees.flows[slot] = value(basis.flow[node])
        trees.potentials[slot] = (basis.potential[node] - basis.potential[root]) / scale


@lean_kernel
def _solve_pairs(
    job: _Job, work: _Workspace, trees: _Trees, status: Ints, sums: Floats, k: int
) -> int:
    """Solve pairs from the k-th on for one slice of work; return the next pair.

    `status` and `sums` are those of their `Results`.
    """
    X, Y, cancel, table, true_costs, penalty, scale = job
    basis, network, pool, packed, buckets, sites, costs = work
    sink_of, error = packed.sink_of, 1 / scale
    half_penalty = round(penalty * scale / 2)
    for cell in range(LANES * _FIRST_FREE_STRIP):
        pool.costs[cell] = half_penalty if cell % LANES < cell // LANES else NO_ARC
    # The pool has `count` strips in use, and those before `clear` hold no stale arcs.
    spent = count = clear = n_packed = 0
    while k < len(sums) and spent < WORK_SLICE:
        lightest, mass, n_atoms = _weigh(X, Y, k)
        m, root = _load_masses(job, work, k, quanta_for(mass, n_atoms))
        if count == 0:
            count = clear = _FIRST_FREE_STRIP
            for sink in range(m):
                sink_of[sites[sink]] = sink
        for source in range(m, root):
            row = sites[source]
            if packed.first[row] == 0:
                length = table.indptr[row + 1] - table.indptr[row]
                needed = count + min(length, m // LANES + 1)
                clear_strips(pool, clear, needed)
                packed.first[row], clear = count, max(clear, needed)
                count, size = pack_row(pool, table, row, sink_of, count)
                packed.stop[row] = count
                if cancel:
                    file_row(buckets, pool, table, sink_of, size, source, half_penalty)
                else:
                    packed.free[row] = _free_arc(pool, packed.first[row], count)
                packed.rows[n_packed] = row
                n_packed, spent = n_packed + 1, spent + length

        n_strips = _start_pair(work, m, root, half_penalty)
        resume, left = optimise(
            basis, network, root + 1, n_strips, np.int64(0), np.int64(_PAIR_BUDGET)
        )
        spent += _PAIR_BUDGET - left + 16 * (root + 1)
        for node in range(root):
            if basis.parent[node] != root:
                costs[node] = true_costs[pool.entries[basis.arc[node]]]
        accurate = sum_up(basis, costs[:root], m, penalty, error, sums[k])
        accurate &= resolves_masses(sums[k], mass, n_atoms, lightest) == (True, True)
        status[k] = DECLINED if resume >= 0 else SOLVED if accurate else INACCURATE
        if len(trees.offsets):
            _store_tree(basis, trees, k, root, scale)

        # The strips serve the next pair too, if it has the same sinks.
        k += 1
        ends = cancel or k == len(sums) or spent >= WORK_SLICE or count > _SHARED_STRIPS
        if ends or Y.starts[k] != Y.starts[k - 1] or Y.stops[k] != Y.stops[k - 1]:
            for sink in range(m):
                sink_of[sites[sink]] = ABSENT
            for slot in range(n_packed):
                packed.first[packed.rows[slot]] = 0
            for group in range(m // LANES + 1):
                pool.latest[group] = 0
            count = n_packed = 0
    return k


def solve_batch(pairs: PairTable, cost: CostFunction, with_plans: bool) -> Results:
    """Solve the pairs of a table, as a `Solver` does."""
    X, Y, arcs, n_columns, cancel = pairs
    n, m = X.stops - X.starts, Y.stops - Y.starts
    most_sources, most_sinks = int(n.max()), int(m.max())
    n_nodes, n_rows = most_sources + most_sinks + 1, len(arcs.indptr) - 1
    scale, true_costs = cost_scale(cost.penalty, MOST_NODES), cost.costs(arcs.distances)
    table = Table(arcs.indptr, arcs.heads, np.rint(true_costs * scale).astype(np.int64))
    job = _Job(X, Y, cancel, table, true_costs, cost.penalty, scale)

    most_strips = min(len(true_costs), most_sources * (most_sinks // LANES + 1))
    n_pooled = min(len(true_costs), most_strips + _SHARED_STRIPS)
    pool = new_pool(_FIRST_FREE_STRIP + n_pooled, most_sinks)
    tails, heads, cells = np.empty((3, most_strips + n_nodes), np.uint32)
    sink_of = np.full(n_columns, ABSENT, np.uint32)
    work = _Workspace(
        new_basis(n_nodes),
        Strips(tails, heads, cells, pool.costs),
        pool,
        _Packed(sink_of, *np.zeros((4, n_rows), np.uint32)),
        new_buckets(pool),
        np.empty(n_nodes, np.uint32),
        np.zeros(n_nodes),
    )
    offsets = offsets_of(n + m) if with_plans else np.zeros(0, np.int64)
    n_kept = offsets[-1] if with_plans else 0
    trees = _Trees(offsets, np.empty(n_kept, np.int64), *np.empty((2, n_kept)))
    results, k = Results(len(n)), 0
    while k < len(n):
        checkpoint()
        k = _solve_pairs(job, work, trees, results.status, results.sums, k)
    if with_plans:
        for k in np.flatnonzero(results.status == SOLVED).tolist():
            own = slice(offsets[k], offsets[k + 1])
            tree = trees.parents[own], trees.flows[own], trees.potentials[own]
            results.plans[k] = read_plan(*tree, m[k], results.sums[k])
    return results
