"""Many small pairs in one compiled loop, which also sets them up.

The loop reads a table of arcs. If all pairs have one table, between the bins, then
consecutive pairs with the same second measure also share their strips, so a source's
arcs are packed once for all of them. Otherwise `pair_tables` makes one for each pair.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._common.cancellation import checkpoint
from ..._common.kernel import lean_kernel, step
from ..._common.types import Floats, Ints
from ..._numerics.cost import CostFunction
from ..._numerics.exact_mass import Quanta, quanta_for, split_positive, value
from ..accuracy import resolves_masses
from ..solver import DECLINED, INACCURATE, SOLVED, Pairs, Results
from .basis import (
    Basis,
    close_basis,
    fill_arc,
    open_basis,
    price_hung,
    read_plan,
    sum_up,
)
from .greedy import file_row, fill_cheapest
from .guided import in_filling_order
from .packing import ABSENT, clear_strips, cost_scale, pack_row
from .pair_tables import Ground, list_pair, price_arcs
from .pivot import WORK_SLICE, optimise, usual_block
from .strips import LANES, NO_ARC, add_strip
from .workspace import (
    FIRST_FREE_STRIP,
    SHARED_STRIPS,
    Packed,
    Sizes,
    Workspace,
    carve_workspace,
    reset,
)

#: The most nodes of a pair here. All such pairs have one scale of integer costs.
MOST_NODES = 4000

# Ctrl-C cannot stop the loop within a pair, so a pair that takes more work is declined.
_PAIR_BUDGET = 4 * WORK_SLICE

# The first arena, which holds a pair of 40 atoms a side and is quick to allocate.
_SMALL_ARENA = 15_000


class _Side(NamedTuple):
    """The measures on one side of all pairs."""

    indptr: Ints
    sites: Ints
    masses: Floats
    of_pair: Ints  # the number of each pair's measure


class _Outputs(NamedTuple):
    """The status and the sums of each pair, and its optimal basis if plans are wanted.

    The bases of all pairs are joined into one. It has a slot for each sink of each
    pair, followed by a slot for each source of each pair.
    """

    status: Ints
    sums: Floats
    of_sinks: Ints  # by pair: the slot of its first sink
    of_sources: Ints
    parents: Ints  # by slot
    flows: Floats
    potentials: Floats  # in integer units


class _Filled(NamedTuple):
    """How much of the pool is in use."""

    n_strips: int  # 0 until it is opened for the present sinks
    n_clear: int  # the strips before this one hold no stale arcs
    n_rows: int  # the rows of the table that are packed


_NO_TREES: Any = (*np.zeros((3, 0), np.int64), *np.zeros((2, 0)))
_NO_GUESSES: Any = (np.zeros(0, np.int64), *np.zeros((2, 0), np.uint32))


@step
def _atoms(side: _Side, k: int) -> tuple[int, int]:
    """Return where the atoms of pair `k` start and stop on one side."""
    return side.indptr[side.of_pair[k]], side.indptr[side.of_pair[k] + 1]


@step
def _size(side: _Side, k: int) -> int:
    start, stop = _atoms(side, k)
    return stop - start


@step
def _measure_batch(X: _Side, Y: _Side, k: int) -> tuple[Sizes, int]:
    """Return the largest sizes, and where the distances of pair `k` would start."""
    sources = sinks = arcs = strips = offset = 0
    for pair in range(len(X.of_pair)):
        n, m = _size(X, pair), _size(Y, pair)
        sources, sinks, arcs = max(sources, n), max(sinks, m), max(arcs, n * m)
        strips, offset = max(strips, n * (m // LANES + 1)), offset + n * m * (pair < k)
    return Sizes(sources, sinks, arcs, strips), offset


@step
def _weigh(X: _Side, Y: _Side, k: int) -> tuple[float, float]:
    """Return the mass of pair `k`, and that of its lightest atom."""
    mass, lightest = 0.0, np.inf
    for side in (Y, X):
        start, stop = _atoms(side, k)
        for atom in range(start, stop):
            mass, lightest = mass + side.masses[atom], min(lightest, side.masses[atom])
    return mass, lightest


@step
def _load_side(
    own: _Side, other: _Side, k: int, cancel: bool, quanta: Quanta, nodes: Any, n: int
) -> int:
    """Append one side of pair `k` to the first `n` nodes, and return the new count.

    `nodes` takes the atom and the mass of each. With `cancel`, the mass that the other
    side has at the same site is left out.
    """
    (start, stop), (rival, last), (atoms, flow) = (
        _atoms(own, k),
        _atoms(other, k),
        nodes,
    )
    for atom in range(start, stop):
        mass = split_positive(own.masses[atom], quanta)
        if cancel:
            while rival < last and other.sites[rival] < own.sites[atom]:
                rival += 1
            if rival < last and other.sites[rival] == own.sites[atom]:
                mass -= split_positive(other.masses[rival], quanta)
        atoms[n], flow[n] = atom, mass
        n += value(mass) > 0
    return n


@step
def _free_arc(costs: Ints, first: int, stop: int) -> int:
    """Return the cell of an arc that costs nothing among some strips, or 0."""
    found = 0
    for cell in range(LANES * first, LANES * stop):
        found = max(found, cell if costs[np.uint64(cell)] == 0 else 0)
    return found


@step
def _list_strips(work: Workspace, m: int, root: int, only_guessed: bool) -> int:
    """List the strips of the pair in `work.network`, and return their number."""
    network, heads, packed, n_strips = work.network, work.pool.heads, work.packed, 0
    for source in range(m, root):
        row = work.sites[source]
        for pooled in range(packed.first[row], packed.stop[row]):
            add_strip(network, n_strips, source, heads[np.uint64(pooled)], pooled)
            is_guessed = int(packed.guessed[np.uint64(pooled)])
            n_strips += is_guessed if only_guessed else 1
        n_strips = add_strip(network, n_strips, source, root, 1)
    for sink in range(0, m, LANES):
        n_strips = add_strip(network, n_strips, root, sink, min(LANES, m - sink))
    return n_strips


@step
def _pack_sources(
    work: Workspace, filled: _Filled, m: int, root: int, cancel: bool, half_penalty: int
) -> tuple[_Filled, int]:
    """Pack the sources' rows that are not packed yet, and count that work."""
    (count, clear, n_rows), spent = filled, 0
    pool, packed, table = work.pool, work.packed, work.table
    if count == 0:
        count = clear = FIRST_FREE_STRIP
        for sink in range(m):
            packed.sink_of[work.sites[sink]] = sink
        for group in range(m // LANES + 1):
            pool.latest[group] = 0
    for source in range(m, root):
        row = work.sites[source]
        if packed.first[row] != 0:
            continue
        first, length = count, table.indptr[row + 1] - table.indptr[row]
        needed = count + min(length, m // LANES + 1)
        clear_strips(pool, clear, needed)
        count, size = pack_row(pool, table, row, packed.sink_of, count)
        packed.first[row], packed.stop[row], packed.rows[n_rows] = first, count, row
        if cancel:
            file_row(
                work.buckets, pool, table, packed.sink_of, size, source, half_penalty
            )
        else:
            packed.free[row] = _free_arc(pool.costs, first, count)
        clear, n_rows, spent = max(clear, needed), n_rows + 1, spent + length
    return _Filled(count, clear, n_rows), spent


@step
def _forget_sinks(packed: Packed, sites: Ints, m: int, n_rows: int) -> None:
    """Unpack all rows, since the next pair has other sinks."""
    for sink in range(m):
        packed.sink_of[sites[sink]] = ABSENT
    for slot in range(n_rows):
        packed.first[packed.rows[slot]] = 0


@step
def _fill_guessed(work: Workspace, guess: Any, m: int, root: int) -> int:
    """Fill the guessed arcs and mark their strips; return the number of nodes hung."""
    (sources, sinks), basis, pool, packed = guess, work.basis, work.pool, work.packed
    n_hung = 0
    for source in range(m, root):
        row = work.sites[source]
        for strip in range(packed.first[row], packed.stop[row]):
            packed.guessed[np.uint64(strip)] = 0
    for k in range(len(sources)):
        source, sink, found = m + sources[k], sinks[k], np.uint32(0)
        row, head = work.sites[source], np.uint32(sink - sink % LANES)
        heads = pool.heads[packed.first[row] : packed.stop[row]]
        for slot in range(len(heads)):
            found |= np.uint32(slot + 1 if heads[slot] == head else 0)
        pooled = packed.first[row] + np.int64(found) - 1
        cell = LANES * pooled + sink % LANES
        if found and pool.costs[cell] != NO_ARC:
            packed.guessed[pooled] = 1
            n_hung = fill_arc(basis, root, source, sink, cell, n_hung)
    price_hung(basis, pool.costs, m, n_hung)
    return n_hung


@step
def _run_simplex(
    work: Workspace, guess: Any, m: int, root: int, cancel: bool, half_penalty: int
) -> tuple[bool, int]:
    """Pivot from a greedy basis. Return whether it is now optimal, and the work."""
    basis, pool, packed, is_guided = (
        work.basis,
        work.pool,
        work.packed,
        len(guess[0]) > 0,
    )
    # The first basis fills the guessed arcs if there are any. Otherwise it fills the
    # cheapest arcs, which are filed only if shared mass is cancelled. If it is not
    # cancelled, the arcs that cost nothing are filled too.
    open_basis(basis, root)
    if is_guided:
        n_hung = _fill_guessed(work, guess, m, root)
    else:
        n_hung = fill_cheapest(basis, work.buckets, pool, m, root)
    for source in range(root if cancel else m, root):
        free = packed.free[work.sites[source]]
        if free > 0:
            sink = pool.heads[free // LANES] + free % LANES
            n_hung = fill_arc(basis, root, source, sink, free, n_hung)
    close_basis(basis, m, root, half_penalty, n_hung)
    resume, left = -1, _PAIR_BUDGET
    # With a guess, first pivot on its strips alone. They are few, so they are quick to
    # price, and most of the pivots happen among them.
    for stage in range(0 if is_guided else 1, 2):
        n_strips = _list_strips(work, m, root, stage == 0)
        block = usual_block(n_strips)
        resume, left = optimise(basis, work.network, root + 1, n_strips, block, 0, left)
    for node in range(root):
        if basis.parent[node] != root:
            work.tree_costs[node] = work.true_costs[pool.entries[basis.arc[node]]]
    return resume < 0, _PAIR_BUDGET - left + 16 * (root + 1)


@step
def _sum_up(
    work: Workspace, m: int, root: int, penalty: float, error: float, sums: Floats
) -> bool:
    """Do as `sum_up` does, and scan for the least cost only if that is needed."""
    basis, table, least = work.basis, work.table, penalty / 2
    if sum_up(basis, work.tree_costs, m, root, penalty, error, 0.0, sums):
        return True
    for row in work.sites[m:root]:
        for entry in range(table.indptr[row], table.indptr[row + 1]):
            is_arc = work.packed.sink_of[table.heads[entry]] != ABSENT
            if is_arc and 0 < work.true_costs[entry] < least:
                least = work.true_costs[entry]
    return sum_up(basis, work.tree_costs, m, root, penalty, error, least, sums)


@step
def _store_tree(basis: Basis, out: _Outputs, k: int, m: int, root: int) -> None:
    """Keep the basis of pair `k`."""
    for node in range(root):
        own, other = out.of_sinks[k], out.of_sources[k] - m
        if node >= m:
            own, other = other, own
        if basis.parent[node] != root:
            out.parents[own + node] = other + basis.parent[node]
        out.flows[own + node] = value(basis.flow[node])
        out.potentials[own + node] = basis.potential[node] - basis.potential[root]


@lean_kernel
def _solve_pairs(
    sides: Any,
    ground: Ground,
    pricing: Any,
    guesses: Any,
    outputs: Any,
    arena: Ints,
    k: int,
) -> int:
    """Solve pairs from the k-th on for one slice of work, and return the next pair.

    Records arrive as plain tuples, which numba unpacks much faster than named ones.
    `pricing` holds a `CostFunction`, the scale from true costs to integers, and whether
    to cancel shared mass. `guesses` is empty, or has the first three fields of a
    `Guess` in filling order. If the `arena` is too small, nothing is solved.
    """
    X, Y, out = _Side(*sides[0]), _Side(*sides[1]), _Outputs(*outputs)
    (cost, scale, cancel), (indptr, heads, distances, x, _, _, _) = pricing, ground
    reach, _, _, _, penalty = cost
    on_bins, half_penalty = len(indptr) > 0, round(penalty * scale / 2)
    most, offset = _measure_batch(X, Y, k)
    work = carve_workspace(arena, most, indptr, heads, x.shape[1])
    if arena[0] >= len(arena):
        return k
    basis, sites, table, costs = work.basis, work.sites, work.table, work.true_costs
    reset(work.pool, work.packed, work.buckets, half_penalty)
    if on_bins and k == 0:
        price_arcs(distances, len(heads), cost, scale, costs, table.costs)

    filled, spent = _Filled(0, 0, 0), 0
    while k < len(out.status) and spent < WORK_SLICE:
        # Nodes below `m` are the sinks, and those up to `root` the sources.
        n_atoms, (mass, lightest) = _size(X, k) + _size(Y, k), _weigh(X, Y, k)
        quanta, m, root = quanta_for(mass, n_atoms), 0, 0
        for own, other in ((Y, X), (X, Y)):
            m = root
            root = _load_side(own, other, k, cancel, quanta, (sites, basis.flow), m)
        if on_bins:
            for node in range(root):
                sites[node] = (Y if node < m else X).sites[sites[node]]
        else:
            corner = offset - _atoms(X, k)[0] * _size(Y, k) - _atoms(Y, k)[0]
            block = X.sites, Y.sites, corner, _size(Y, k)
            n = list_pair(
                ground, block, reach, sites, m, root, work.scratch, table, costs
            )
            price_arcs(costs, n, cost, scale, costs, table.costs)
            offset, spent = offset + _size(X, k) * _size(Y, k), spent + m * (root - m)
            for node in range(root):
                sites[node] = node if node < m else node - m

        filled, packing = _pack_sources(work, filled, m, root, cancel, half_penalty)
        start, stop = (guesses[0][k], guesses[0][k + 1]) if len(guesses[0]) else (0, 0)
        guess = guesses[1][start:stop], guesses[2][start:stop]
        is_optimal, pivoting = _run_simplex(work, guess, m, root, cancel, half_penalty)
        sums, spent = out.sums[k], spent + packing + pivoting
        is_accurate = _sum_up(work, m, root, penalty, 1 / scale, sums)
        is_whole, is_apart = resolves_masses(sums, mass, n_atoms, lightest)
        status = SOLVED if is_accurate and is_whole and is_apart else INACCURATE
        out.status[k] = status if is_optimal else DECLINED
        if len(out.of_sinks):
            _store_tree(basis, out, k, m, root)

        # The strips serve the next pair too, if it has the same sinks.
        k += 1
        may_keep = on_bins and not cancel and filled.n_strips <= SHARED_STRIPS
        if not may_keep or k == len(out.status) or Y.of_pair[k] != Y.of_pair[k - 1]:
            _forget_sinks(work.packed, sites, m, filled.n_rows)
            filled = _Filled(0, 0, 0)
    return k


def solve_batch(
    pairs: Pairs, ground: Ground, cost: CostFunction, cancel: bool, with_plans: bool
) -> Results:
    """Solve pairs of fewer than `MOST_NODES` atoms, as a `Solver` does.

    With `cancel`, the mass that a pair has at one site is left out.
    """
    X, Y, rows, cols, guess = pairs
    results, trees = Results(pairs, with_plans), _NO_TREES
    guesses = (guess.indptr, *in_filling_order(pairs, guess)) if guess else _NO_GUESSES
    scale = cost_scale(cost.penalty, MOST_NODES)
    if with_plans:
        of_sources, of_sinks = results.offsets
        n_slots = of_sources[-1] + of_sinks[-1]
        parents = np.full(n_slots, n_slots)
        trees = of_sinks, of_sinks[-1] + of_sources, parents, *np.zeros((2, n_slots))
    sides = (X.indptr, X.sites, X.masses, rows), (Y.indptr, Y.sites, Y.masses, cols)
    outputs: Any = results.status, results.sums, *trees
    given = sides, ground, (cost[:], scale, cancel), guesses, outputs
    arena, k = np.empty(_SMALL_ARENA, np.int64), 0
    while (k := _solve_pairs(*given, arena, k)) < len(rows):
        checkpoint()
        if arena[0] >= len(arena):
            arena = np.empty(arena[0] + LANES + 1, np.int64)
    if with_plans:
        out = _Outputs(*outputs)
        potentials = out.potentials / scale
        plan = read_plan(out.parents, out.flows, potentials, of_sinks[-1], out.sums)
        results.enter(np.arange(len(rows)), plan)
    return results
