"""Rounding the costs of listed arcs to integers, and packing them into strips."""

import math
from typing import NamedTuple

import numpy as np

from ..._common.kernel import lean_kernel, step
from ..._common.types import Ints
from .strips import LANES, NO_ARC, Strips, aligned_integers

#: The sink number of a site where the second measure has no mass.
ABSENT = 2**32 - 1

#: A reduced cost sums at most one cost for each node, and must fit an int64.
INTEGER_BITS = 60

# Costs keep five bits fewer than float64 has, so that those which differ only by
# rounding become ties.
_COST_BITS = 48


def cost_scale(penalty: float, n_nodes: int) -> float:
    """Return the power of two that turns costs into integers."""
    bits = min(_COST_BITS, INTEGER_BITS - n_nodes.bit_length())
    return math.ldexp(1.0, bits - math.frexp(penalty)[1])


class Table(NamedTuple):
    """Arcs by rows, as in `ArcList`, with integer costs."""

    indptr: Ints
    heads: Ints
    costs: Ints


class Pool(NamedTuple):
    """Strips that have their costs, but not yet a tail. Strip 0 stays unused."""

    heads: Ints
    costs: Ints  # `LANES` for each strip
    entries: Ints  # where in the table each of those costs is from
    latest: Ints  # for each group of `LANES` sinks, its latest strip
    present: Ints  # scratch: the entries of one row that lead to a sink


def new_pool(n_strips: int, m: int) -> Pool:
    """Allocate room for strips into at most `m` sinks."""
    return Pool(
        np.empty(n_strips + 1, np.uint32),
        aligned_integers(LANES * (n_strips + 1)),
        np.empty(LANES * (n_strips + 1), np.uint32),
        np.zeros(m // LANES + 1, np.int64),
        np.empty(m + 1, np.uint32),
    )


@step
def clear_strips(pool: Pool, start: int, stop: int) -> None:
    """Mark every lane of some strips as holding no arc."""
    for cell in range(LANES * start, LANES * stop):
        pool.costs[np.uint64(cell)] = NO_ARC


@step
def pack_row(
    pool: Pool, table: Table, row: int, sink_of: Ints, count: int
) -> tuple[int, int]:
    """Pack a row's arcs into new strips, after the first `count` strips.

    `sink_of` gives the sink of each of the table's heads, or `ABSENT`. The strips after
    `count` must be clear. Returns the new count of strips, and the number of arcs.
    """
    first, n_present = count, 0
    for entry in range(table.indptr[row], table.indptr[row + 1]):
        pool.present[np.uint64(n_present)] = entry
        n_present += sink_of[table.heads[np.uint64(entry)]] != ABSENT
    for slot in range(n_present):
        entry = pool.present[np.uint64(slot)]
        sink = sink_of[table.heads[entry]]
        group, lane = np.uint64(sink // LANES), sink % LANES
        is_new = pool.latest[group] < first
        strip = count if is_new else pool.latest[group]
        count += is_new
        pool.latest[group] = strip
        pool.heads[np.uint64(strip)] = sink - lane
        cell = np.uint64(LANES * strip + lane)
        pool.costs[cell], pool.entries[cell] = table.costs[entry], entry
    return count, n_present


@lean_kernel
def _count_strips(table: Table, last_row: Ints, counts: Ints) -> None:
    """Count each row's strips. `last_row` is scratch by group of sinks, all -1."""
    for row in range(len(counts)):
        for entry in range(table.indptr[row], table.indptr[row + 1]):
            group = table.heads[entry] // LANES
            counts[row] += last_row[group] != row
            last_row[group] = row


@lean_kernel
def _pack_rows(pool: Pool, table: Table, sink_of: Ints) -> None:
    """Apply `pack_row` to all rows of the table."""
    count = 1
    clear_strips(pool, 0, len(pool.heads))
    for row in range(len(table.indptr) - 1):
        count, _ = pack_row(pool, table, row, sink_of, count)


def pack_table(table: Table, m: int) -> tuple[Strips, Ints]:
    """Return the strips of a table from sources to `m` sinks, and each lane's entry."""
    counts = np.zeros(len(table.indptr) - 1, np.int64)
    _count_strips(table, np.full(m // LANES + 1, -1), counts)
    pool = new_pool(int(counts.sum()), m)
    _pack_rows(pool, table, np.arange(m, dtype=np.uint32))
    tails = np.repeat(np.arange(m, m + len(counts), dtype=np.uint32), counts)
    cells = np.arange(0, LANES * len(tails), LANES, dtype=np.uint32)
    strips = Strips(tails, pool.heads[1:], cells, pool.costs[LANES:])
    return strips, pool.entries[LANES:]
