"""A first basis that fills the cheapest arcs first.

For p = 1, with shared mass cancelled, this start leaves about a third of the pivots.
The arcs are only sorted roughly, into buckets. That takes one pass, and is as good as a
full sort.
"""

from typing import NamedTuple

import numpy as np

from ..._common.kernel import step
from ..._common.types import Ints
from .basis import Basis, fill_arc, price_hung
from .packing import Pool, Table
from .strips import LANES

N_BUCKETS = 32


class Buckets(NamedTuple):
    """Arcs as linked lists of their cells in the pool; cell 0 ends a list."""

    first: Ints  # by bucket
    following: Ints  # by cell
    sources: Ints  # by strip


@step
def file_row(
    buckets: Buckets,
    pool: Pool,
    table: Table,
    sink_of: Ints,
    n_arcs: int,
    source: int,
    half_penalty: int,
) -> None:
    """Put the arcs that `pack_row` has just packed into the buckets of their costs.

    They are `n_arcs` arcs from the node `source`. Pass the same `sink_of` as to
    `pack_row`.
    """
    per_cost = N_BUCKETS / (2 * half_penalty)
    for slot in range(n_arcs):
        entry = pool.present[np.uint64(slot)]
        sink = sink_of[table.heads[entry]]
        strip = np.uint64(pool.latest[np.uint64(sink // LANES)])
        cell = LANES * np.int64(strip) + sink % LANES
        bucket = np.uint64(table.costs[entry] * per_cost)
        buckets.following[np.uint64(cell)] = buckets.first[bucket]
        buckets.first[bucket], buckets.sources[strip] = cell, source


@step
def fill_cheapest(basis: Basis, buckets: Buckets, pool: Pool, m: int, root: int) -> int:
    """Fill the filed arcs and empty the buckets; return the number of nodes hung."""
    n_hung = 0
    for bucket in range(N_BUCKETS + 1):
        cell = buckets.first[bucket]
        while cell:
            strip = np.uint64(cell // LANES)
            sink = pool.heads[strip] + cell % LANES
            n_hung = fill_arc(basis, root, buckets.sources[strip], sink, cell, n_hung)
            cell = buckets.following[cell]
        buckets.first[bucket] = 0
    price_hung(basis, pool.costs, m, n_hung)
    return n_hung
