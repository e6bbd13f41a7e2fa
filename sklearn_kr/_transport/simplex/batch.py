"""Many small pairs in one compiled loop, on one table of arcs and one set of buffers.

The table lists the arcs between sites. Consecutive pairs with the same second measure
also share their strips, so a source's arcs are packed once for all of them.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._common.cancellation import checkpoint
from ..._common.kernel import lean_kernel, step
from ..._common.types import Floats, Ints
from ..._geometry.space import ArcList
from ..._measures.packed import offsets_of
from ..._numerics.cost import CostFunction
from ..exact_mass import value
from ..solver import MOVED, UNMATCHED, Plan
from .basis import Basis, close_basis, fill_arc, new_basis, open_basis
from .exact import Split, cost_scale, resolves_masses, split_mass, splitter
from .greedy import Buckets, file_row, fill_cheapest, new_buckets
from .outcome import read_plan, sum_up
from .packing import ABSENT, Pool, Table, clear_strips, new_pool, pack_row
from .pivot import WORK_SLICE, optimise
from .strips import LANES, Network

#: The most nodes of a pair here. All such pairs have one scale of integer costs.
MOST_NODES = 4000

# Strips kept for later pairs, beyond those of one pair: what fits the second cache.
_SHARED_STRIPS = 2**14

# The pool starts with the strips of the root's arcs, which all cost half the penalty.
# Strip k has k lanes in use.
_FIRST_FREE_STRIP = LANES + 1

# A pair that takes more work than this moves on to the solver that can be interrupted.
_PAIR_BUDGET = 4 * WORK_SLICE


class Side(NamedTuple):
    """One measure a pair: the atoms `starts[k]:stops[k]`, at sites of the table."""

    starts: Ints
    stops: Ints
    sites: Ints
    masses: Floats


class Batch(NamedTuple):
    """Pairs of measures, and the arcs from the sites of `X` to the sites of `Y`."""

    X: Side
    Y: Side
    arcs: ArcList
    n_columns: int
    same_sites: bool  # whether a row and a column of one number are one place


class _Packed(NamedTuple):
    """What is known about each site of the table for the present sinks."""

    sink_of: Ints  # by column
    first: Ints  # by row: its first strip, or 0 if it is not packed yet
    stop: Ints
    twin: Ints  # by row: the cell of its free arc, or 0
    rows: Ints  # the rows that are packed


class _Pair(NamedTuple):
    """Scratch for the present pair, by node."""

    sites: Ints
    costs: Floats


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
    basis: Basis, pair: _Pair, X: Side, Y: Side, k: int, split: Split, cancel: bool
) -> tuple[int, int]:
    """Number a pair's sinks, then its sources; return where each kind ends.

    With `cancel`, mass that both measures have at a site is left out.
    """
    m = node = 0
    for own, other in ((Y, X), (X, Y)):
        m, rival = node, other.starts[k]
        for atom in range(own.starts[k], own.stops[k]):
            site, mass = own.sites[atom], split_mass(own.masses[atom], split)
            if cancel:
                while rival < other.stops[k] and other.sites[rival] < site:
                    rival += 1
                if rival < other.stops[k] and other.sites[rival] == site:
                    mass -= split_mass(other.masses[rival], split)
            pair.sites[node], basis.flow[node] = site, mass
            node += value(mass) > 0
    return m, node


@step
def _add_strip(network: Network, strip: int, tail: int, head: int, pooled: int) -> int:
    place = np.uint64(strip)
    network.tails[place], network.heads[place] = tail, head
    network.cells[place] = LANES * pooled
    return strip + 1


@step
def _free_arc(pool: Pool, first: int, stop: int) -> int:
    """Return the cell of an arc that costs nothing among some strips, or 0."""
    found = 0
    for cell in range(LANES * first, LANES * stop):
        found = max(found, cell if pool.costs[np.uint64(cell)] == 0 else 0)
    return found


@step
def _start_pair(
    basis: Basis,
    network: Network,
    pool: Pool,
    packed: _Packed,
    buckets: Buckets,
    pair: _Pair,
    m: int,
    root: int,
    half_penalty: int,
) -> int:
    """List a pair's strips, and start from its filed arcs, or from its free ones."""
    open_basis(basis, root)
    n_strips, n_hung = 0, fill_cheapest(basis, buckets, pool, m, root)
    for source in range(m, root):
        row = pair.sites[source]
        for pooled in range(packed.first[row], packed.stop[row]):
            head = pool.heads[np.uint64(pooled)]
            n_strips = _add_strip(network, n_strips, source, head, pooled)
        n_strips = _add_strip(network, n_strips, source, root, 1)
        cell = packed.twin[row]
        if cell:
            sink = pool.heads[cell // LANES] + cell % LANES
            n_hung = fill_arc(basis, root, source, sink, cell, n_hung)
    for sink in range(0, m, LANES):
        n_strips = _add_strip(network, n_strips, root, sink, min(LANES, m - sink))
    close_basis(basis, m, root, half_penalty, n_hung)
    return n_strips


@step
def _store_tree(basis: Basis, trees: _Trees, k: int, root: int, scale: float) -> None:
    for node in range(root):
        place = trees.offsets[k] + node
        trees.parents[place] = basis.parent[node]
        trees.flows[place] = value(basis.flow[node])
        trees.potentials[place] = (
            basis.potential[node] - basis.potential[root]
        ) / scale


@lean_kernel
def _solve_pairs(
    X: Side,
    Y: Side,
    table: Table,
    true_costs: Floats,
    penalty: float,
    scale: float,
    cancel: bool,
    basis: Basis,
    network: Network,
    pool: Pool,
    packed: _Packed,
    buckets: Buckets,
    pair: _Pair,
    trees: _Trees,
    totals: Floats,
    k: int,
) -> int:
    """Solve pairs from the k-th on for one slice of work; return the next pair."""
    half_penalty = round(penalty * scale / 2)
    for cell in range(LANES, LANES * _FIRST_FREE_STRIP):
        if cell % LANES == 0:
            clear_strips(pool, cell // LANES, cell // LANES + 1)
        if cell % LANES < cell // LANES:
            pool.costs[cell] = half_penalty
    spent = count = clear = n_packed = 0
    while k < len(totals) and spent < WORK_SLICE:
        lightest, mass, n_atoms = _weigh(X, Y, k)
        m, root = _load_masses(basis, pair, X, Y, k, splitter(mass, n_atoms), cancel)
        if count == 0:
            count = clear = _FIRST_FREE_STRIP
            for sink in range(m):
                packed.sink_of[pair.sites[sink]] = sink
        for source in range(m, root):
            row = pair.sites[source]
            if packed.first[row] == 0:
                length = table.indptr[row + 1] - table.indptr[row]
                needed = count + min(length, m // LANES + 1)
                clear_strips(pool, clear, needed)
                packed.first[row], clear = count, max(clear, needed)
                count, n_arcs = pack_row(pool, table, row, packed.sink_of, count)
                packed.stop[row] = count
                if cancel:
                    file_row(
                        buckets,
                        pool,
                        table,
                        packed.sink_of,
                        n_arcs,
                        source,
                        half_penalty,
                    )
                else:
                    packed.twin[row] = _free_arc(pool, packed.first[row], count)
                packed.rows[n_packed] = row
                n_packed, spent = n_packed + 1, spent + length

        n_strips = _start_pair(
            basis, network, pool, packed, buckets, pair, m, root, half_penalty
        )
        resume, left = optimise(
            basis, network, root + 1, n_strips, np.int64(0), np.int64(_PAIR_BUDGET)
        )
        spent += _PAIR_BUDGET - left + 16 * (root + 1)
        for node in range(root):
            if basis.parent[node] != root:
                pair.costs[node] = true_costs[pool.entries[basis.arc[node]]]
        accurate = sum_up(basis, pair.costs, m, root, penalty, 1 / scale, totals[k])
        changed = totals[k, MOVED] + totals[k, UNMATCHED]
        if resume >= 0 or not (
            accurate and resolves_masses(lightest, mass, n_atoms, changed)
        ):
            totals[k, 0] = np.nan
        if len(trees.offsets):
            _store_tree(basis, trees, k, root, scale)

        k += 1
        goes_on = k < len(totals) and spent < WORK_SLICE and count <= _SHARED_STRIPS
        same = (
            goes_on and Y.starts[k] == Y.starts[k - 1] and Y.stops[k] == Y.stops[k - 1]
        )
        if cancel or not same:
            for sink in range(m):
                packed.sink_of[pair.sites[sink]] = ABSENT
            for place in range(n_packed):
                packed.first[packed.rows[place]] = 0
            for group in range(m // LANES + 1):
                pool.latest[group] = 0
            count = n_packed = 0
    return k


def solve_batch(
    batch: Batch,
    cost_function: CostFunction,
    *,
    cancel: bool = False,
    keep_plans: bool = False,
) -> tuple[Floats, list[Plan | None]]:
    """Return the totals of each pair, and its plan if asked, as a `Solver` does.

    `cancel` lets it leave out mass that both measures have at a site, which is right
    for p = 1 in a metric, and gives no plans.
    """
    X, Y, arcs, n_columns, same_sites = batch
    cancel = cancel and same_sites
    n, m = X.stops - X.starts, Y.stops - Y.starts
    most_sources, most_sinks = int(n.max()), int(m.max())
    n_nodes, n_rows = most_sources + most_sinks + 1, len(arcs.indptr) - 1
    scale, true_costs = (
        cost_scale(cost_function.penalty, MOST_NODES),
        cost_function.costs(arcs.distances),
    )
    table = Table(arcs.indptr, arcs.heads, np.rint(true_costs * scale).astype(np.int64))

    n_entries = len(true_costs)
    most_strips = min(n_entries, most_sources * (most_sinks // LANES + 1))
    pool = new_pool(
        _FIRST_FREE_STRIP + min(n_entries, most_strips + _SHARED_STRIPS), most_sinks
    )
    tails, heads, cells = np.empty((3, most_strips + n_nodes), np.uint32)
    sink_of = np.full(n_columns, ABSENT, np.uint32)
    offsets = offsets_of(n + m) if keep_plans else np.zeros(0, np.int64)
    n_kept = offsets[-1] if keep_plans else 0
    trees = _Trees(offsets, np.empty(n_kept, np.int64), *np.empty((2, n_kept)))
    totals = np.empty((len(n), 3))
    buffers: tuple[Any, ...] = (
        new_basis(n_nodes),
        Network(tails, heads, cells, pool.costs),
        pool,
        _Packed(sink_of, *np.zeros((4, n_rows), np.uint32)),
        new_buckets(pool),
        _Pair(np.empty(n_nodes, np.uint32), np.zeros(n_nodes)),
    )
    k = 0
    while k < len(totals):
        checkpoint()
        k = _solve_pairs(
            X,
            Y,
            table,
            true_costs,
            cost_function.penalty,
            scale,
            cancel,
            *buffers,
            trees,
            totals,
            k,
        )
    if not keep_plans:
        return totals, []
    plans: list[Plan | None] = [None] * len(totals)
    for k in np.flatnonzero(~np.isnan(totals[:, 0])).tolist():
        own = slice(offsets[k], offsets[k + 1])
        tree = trees.parents[own], trees.flows[own], trees.potentials[own]
        plans[k] = read_plan(*tree, m[k], totals[k])
    return totals, plans
