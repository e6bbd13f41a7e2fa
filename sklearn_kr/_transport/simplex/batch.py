"""Many small pairs in one compiled loop, which also sets them up.

The loop reads a table of arcs. If all pairs have one table, between the bins, then
consecutive pairs with the same second measure also share their strips, so a source's
arcs are packed once for all of them. Otherwise `pair_tables` makes one for each pair.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._common.arena import carve
from ..._common.cancellation import checkpoint
from ..._common.kernel import lean_kernel, step
from ..._common.types import Floats, Ints
from ..._numerics.cost import CostFunction
from ..._numerics.exact_mass import Quanta, quanta_for, split_positive, value
from ..accuracy import resolves_masses
from ..solver import DECLINED, INACCURATE, SOLVED, Pairs, Results
from .basis import Basis, close_basis, fill_arc, open_basis, read_plan, sum_up
from .greedy import N_BUCKETS, Buckets, file_row, fill_cheapest
from .packing import ABSENT, Pool, Table, clear_strips, cost_scale, pack_row
from .pair_tables import Ground, list_pair, price_arcs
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

# The first arena, which holds a pair of 40 atoms a side and is quick to allocate.
_SMALL_ARENA = 15_000

# One side of all pairs: its measures' `indptr`, `sites` and `masses`, and the measure
# of each pair. Kernels are called much sooner with plain tuples than with named ones.
_Side = tuple[Ints, Ints, Floats, Ints]

# When plans are wanted, all optimal bases as one. It has a slot for each sink of each
# pair, and then for each source. The tuple holds the first slot of each pair's sinks
# and of its sources, and by slot the parent, the flow and the potential.
_Trees = tuple[Ints, Ints, Ints, Floats, Floats]
_NO_TREES: Any = (*np.zeros((3, 0), np.int64), *np.zeros((2, 0)))


class _Packed(NamedTuple):
    """The part of the table that is packed into strips for the present sinks."""

    sink_of: Ints  # by column: its sink, or `ABSENT`
    first: Ints  # by row: its first strip, or 0 if it is not packed yet
    stop: Ints
    free: Ints  # by row: the cell of its arc that costs nothing, or 0
    rows: Ints  # the rows that are packed


@step
def _size(side: _Side, k: int) -> int:
    """Return the number of atoms that pair `k` has on one side."""
    return int(side[0][side[3][k] + 1] - side[0][side[3][k]])


@step
def _load_side(
    own: _Side, other: _Side, k: int, cancel: bool, quanta: Quanta, nodes: Any, n: int
) -> int:
    """Add one side of pair `k` to `n` nodes, and return their new number.

    `nodes` takes the atom and the mass of each. With `cancel`, the mass that the other
    side has at the same site is left out.
    """
    (indptr, sites, masses, indices), (atoms, flow) = own, nodes
    rival, last = other[0][other[3][k]], other[0][other[3][k] + 1]
    for atom in range(indptr[indices[k]], indptr[indices[k] + 1]):
        mass = split_positive(masses[atom], quanta)
        if cancel:
            while rival < last and other[1][rival] < sites[atom]:
                rival += 1
            if rival < last and other[1][rival] == sites[atom]:
                mass -= split_positive(other[2][rival], quanta)
        atoms[n], flow[n] = atom, mass
        n += value(mass) > 0
    return n


@step
def _add_strip(network: Strips, strip: int, tail: int, head: int, pooled: int) -> int:
    """Make `strip` one with the costs of the strip `pooled`; return the next."""
    slot = np.uint64(strip)
    network.tails[slot], network.heads[slot] = tail, head
    network.cells[slot] = LANES * pooled
    return strip + 1


@step
def _free_arc(costs: Ints, first: int, stop: int) -> int:
    """Return the cell of an arc that costs nothing among some strips, or 0."""
    found = 0
    for cell in range(LANES * first, LANES * stop):
        found = max(found, cell if costs[np.uint64(cell)] == 0 else 0)
    return found


@step
def _list_strips(
    network: Strips, heads: Ints, packed: _Packed, sites: Ints, m: int, root: int
) -> int:
    """List the strips of the pair in `network`, and return their number."""
    n_strips = 0
    for source in range(m, root):
        row = sites[source]
        for pooled in range(packed.first[row], packed.stop[row]):
            head = heads[np.uint64(pooled)]
            n_strips = _add_strip(network, n_strips, source, head, pooled)
        n_strips = _add_strip(network, n_strips, source, root, 1)
    for sink in range(0, m, LANES):
        n_strips = _add_strip(network, n_strips, root, sink, min(LANES, m - sink))
    return n_strips


@step
def _store_tree(basis: Basis, trees: _Trees, k: int, m: int, root: int) -> None:
    """Keep the basis of pair `k`, with its potentials in integer units."""
    of_sinks, of_sources, parents, flows, potentials = trees
    for node in range(root):
        own, other = of_sinks[k], of_sources[k] - m
        if node >= m:
            own, other = other, own
        if basis.parent[node] != root:
            parents[own + node] = other + basis.parent[node]
        flows[own + node] = value(basis.flow[node])
        potentials[own + node] = basis.potential[node] - basis.potential[root]


@lean_kernel
def _solve_pairs(
    X: _Side,
    Y: _Side,
    ground: Ground,
    cost: Any,
    options: tuple[float, bool],
    trees: _Trees,
    status: Ints,
    sums: Floats,
    arena: Ints,
    k: int,
) -> int:
    """Solve pairs from the k-th on for one slice of work, and return the next pair.

    `cost` has the fields of a `CostFunction`. `options` are the scale from true costs
    to integers, and whether to cancel. If the `arena` is too small, nothing is solved.
    """
    (scale, cancel), penalty = options, cost[4]
    indptr, heads, distances, x = ground[0], ground[1], ground[2], ground[3]
    on_bins = len(indptr) > 0
    most_n = most_m = most_arcs = most_strips = offset = 0
    for pair in range(len(status)):
        n, m = _size(X, pair), _size(Y, pair)
        most_n, most_m = max(most_n, n), max(most_m, m)
        most_arcs = max(most_arcs, n * m)
        most_strips = max(most_strips, n * (m // LANES + 1))
        offset += n * m * (pair < k)
    n_rows, n_columns, n_nodes = most_n, most_m, most_n + most_m + 1
    n_pooled = most_strips + _FIRST_FREE_STRIP + 1
    arena[0] = 0
    if on_bins:
        n_rows = n_columns = len(indptr) - 1
        most_arcs, most_strips = len(heads), min(most_strips, len(heads))
        n_pooled += min(most_arcs, _SHARED_STRIPS)
    else:
        indptr = carve(arena, n_rows + 1, np.int64)
        heads = carve(arena, most_arcs + 1, np.uint32)
    table = Table(indptr, heads, carve(arena, most_arcs + 1, np.int64))
    true_costs = carve(arena, most_arcs + 1, np.float64)
    scratch = carve(arena, (x.shape[1] + 1) * most_m, np.float64)
    basis = Basis(
        carve(arena, n_nodes, np.uint32),
        carve(arena, n_nodes, np.uint32),
        carve(arena, n_nodes, np.complex128),
        carve(arena, n_nodes + LANES, np.int64),
        carve(arena, n_nodes, np.uint32),
        carve(arena, n_nodes, np.uint32),
        carve(arena, n_nodes, np.uint32),
        carve(arena, n_nodes, np.uint32),
        carve(arena, n_nodes, np.uint32),
        carve(arena, n_nodes, np.uint32),
        carve(arena, n_nodes, np.uint32),
    )
    pool = Pool(
        carve(arena, n_pooled, np.uint32),
        carve(arena, LANES * n_pooled, np.int64),
        carve(arena, LANES * n_pooled, np.uint32),
        carve(arena, most_m // LANES + 1, np.int64),
        carve(arena, most_m + 1, np.uint32),
    )
    network = Strips(
        carve(arena, most_strips + n_nodes, np.uint32),
        carve(arena, most_strips + n_nodes, np.uint32),
        carve(arena, most_strips + n_nodes, np.uint32),
        pool.costs,
    )
    packed = _Packed(
        carve(arena, n_columns, np.uint32),
        carve(arena, n_rows, np.uint32),
        carve(arena, n_rows, np.uint32),
        carve(arena, n_rows, np.uint32),
        carve(arena, n_rows, np.uint32),
    )
    buckets = Buckets(
        carve(arena, N_BUCKETS + 1, np.uint32),
        carve(arena, LANES * n_pooled, np.uint32),
        carve(arena, n_pooled, np.uint32),
    )
    sites = carve(arena, n_nodes, np.int64)  # by node: its atom, then its row or column
    costs = carve(arena, n_nodes, np.float64)  # by node: the true cost of its arc
    if arena[0] >= len(arena):
        return k

    sink_of, half_penalty = packed.sink_of, round(penalty * scale / 2)
    for cell in range(LANES * _FIRST_FREE_STRIP):
        pool.costs[cell] = half_penalty if cell % LANES < cell // LANES else NO_ARC
    for column in range(n_columns):
        sink_of[column] = ABSENT
    for row in range(n_rows):
        packed.first[row] = 0
    for bucket in range(N_BUCKETS + 1):
        buckets.first[bucket] = 0
    if on_bins and k == 0:
        price_arcs(distances, len(heads), cost, scale, true_costs, table.costs)

    # The pool has `count` strips in use, and those before `clear` hold no stale arcs.
    spent = count = clear = n_packed = 0
    while k < len(status) and spent < WORK_SLICE:
        n_sources, n_sinks = _size(X, k), _size(Y, k)
        n_atoms, lightest, mass = n_sources + n_sinks, np.inf, 0.0
        for side in (Y, X):
            for atom in range(side[0][side[3][k]], side[0][side[3][k] + 1]):
                lightest, mass = min(lightest, side[2][atom]), mass + side[2][atom]
        quanta, m, root = quanta_for(mass, n_atoms), 0, 0
        for own, other in ((Y, X), (X, Y)):
            m = root
            root = _load_side(own, other, k, cancel, quanta, (sites, basis.flow), m)
        if not on_bins:
            corner = offset - X[0][X[3][k]] * n_sinks - Y[0][Y[3][k]]
            block = X[1], Y[1], corner, n_sinks
            size = list_pair(
                ground, block, cost[0], sites, m, root, scratch, table, true_costs
            )
            price_arcs(true_costs, size, cost, scale, true_costs, table.costs)
            offset, spent = offset + n_sources * n_sinks, spent + m * (root - m)
        for node in range(root):
            if on_bins:
                sites[node] = (Y if node < m else X)[1][sites[node]]
            else:
                sites[node] = node if node < m else node - m
        if count == 0:
            count = clear = _FIRST_FREE_STRIP
            for sink in range(m):
                sink_of[sites[sink]] = sink
            for group in range(m // LANES + 1):
                pool.latest[group] = 0
        for source in range(m, root):
            row = sites[source]
            if packed.first[row] == 0:
                length = indptr[row + 1] - indptr[row]
                needed = count + min(length, m // LANES + 1)
                clear_strips(pool, clear, needed)
                packed.first[row], clear = count, max(clear, needed)
                first = count
                count, size = pack_row(pool, table, row, sink_of, count)
                packed.stop[row] = count
                if cancel:
                    file_row(buckets, pool, table, sink_of, size, source, half_penalty)
                else:
                    packed.free[row] = _free_arc(pool.costs, first, count)
                packed.rows[n_packed] = row
                n_packed, spent = n_packed + 1, spent + length

        # The first basis fills the cheapest arcs, or else the free ones.
        open_basis(basis, root)
        n_hung = fill_cheapest(basis, buckets, pool, m, root)
        for source in range(root if cancel else m, root):
            free = packed.free[sites[source]]
            if free > 0:
                sink = pool.heads[free // LANES] + free % LANES
                n_hung = fill_arc(basis, root, source, sink, free, n_hung)
        close_basis(basis, m, root, half_penalty, n_hung)
        n_strips = _list_strips(network, pool.heads, packed, sites, m, root)
        resume, left = optimise(basis, network, root + 1, n_strips, 0, _PAIR_BUDGET)
        spent += _PAIR_BUDGET - left + 16 * (root + 1)
        for node in range(root):
            if basis.parent[node] != root:
                costs[node] = true_costs[pool.entries[basis.arc[node]]]
        accurate = sum_up(basis, costs, m, root, penalty, 1 / scale, sums[k])
        is_whole, is_apart = resolves_masses(sums[k], mass, n_atoms, lightest)
        accurate = accurate and is_whole and is_apart
        status[k] = DECLINED if resume >= 0 else SOLVED if accurate else INACCURATE
        if len(trees[0]):
            _store_tree(basis, trees, k, m, root)

        # The strips serve the next pair too, if it has the same sinks.
        k += 1
        ends = cancel or not on_bins or k == len(status) or count > _SHARED_STRIPS
        if ends or Y[3][k] != Y[3][k - 1]:
            for sink in range(m):
                sink_of[sites[sink]] = ABSENT
            for slot in range(n_packed):
                packed.first[packed.rows[slot]] = 0
            count = n_packed = 0
    return k


def solve_batch(
    pairs: Pairs, ground: Ground, cost: CostFunction, cancel: bool, with_plans: bool
) -> Results:
    """Solve pairs of fewer than `MOST_NODES` atoms, as a `Solver` does.

    With `cancel`, the mass that a pair has at one site is left out.
    """
    (X, Y, rows, cols), results, trees = pairs, Results(pairs, with_plans), _NO_TREES
    status, sums = results.status, results.sums
    scale = cost_scale(cost.penalty, MOST_NODES)
    if with_plans:
        of_sources, of_sinks = results.offsets
        n_slots = of_sources[-1] + of_sinks[-1]
        parents = np.full(n_slots, n_slots)
        trees = of_sinks, of_sinks[-1] + of_sources, parents, *np.zeros((2, n_slots))
    sides = (X.indptr, X.sites, X.masses, rows), (Y.indptr, Y.sites, Y.masses, cols)
    given = *sides, ground, cost[:], (scale, cancel), trees, status, sums
    arena, k = np.empty(_SMALL_ARENA, np.int64), 0
    while (k := _solve_pairs(*given, arena, k)) < len(rows):
        checkpoint()
        if arena[0] >= len(arena):
            arena = np.empty(arena[0] + LANES + 1, np.int64)
    if with_plans:
        plan = read_plan(trees[2], trees[3], trees[4] / scale, of_sinks[-1], sums)
        results.enter(np.arange(len(rows)), plan)
    return results
