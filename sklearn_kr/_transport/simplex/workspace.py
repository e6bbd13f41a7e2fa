"""The scratch arrays of the loop in `batch.py`, which it cuts from one arena."""

from typing import NamedTuple

import numpy as np

from ..._common.arena import carve
from ..._common.kernel import step
from ..._common.types import Floats, Ints
from .basis import Basis
from .greedy import N_BUCKETS, Buckets
from .packing import ABSENT, Pool, Table
from .strips import LANES, NO_ARC, Strips

#: Beyond the strips of one pair, the pool keeps this many for later pairs.
SHARED_STRIPS = 2**17

#: The pool starts with the strips of the root's arcs, which all cost half the penalty.
#: Strip k has k lanes in use.
FIRST_FREE_STRIP = LANES + 1


class Sizes(NamedTuple):
    """The largest sizes among the pairs of a batch."""

    sources: int
    sinks: int
    arcs: int
    strips: int


class Packed(NamedTuple):
    """The part of the table that is packed into strips for the present sinks."""

    sink_of: Ints  # by column: its sink, or `ABSENT`
    first: Ints  # by row: its first strip, or 0 if it is not packed yet
    stop: Ints
    free: Ints  # by row: the cell of its arc that costs nothing, or 0
    rows: Ints  # the rows that are packed
    guessed: Ints  # by strip: 1 if it has an arc of the pair's guess


class Workspace(NamedTuple):
    """All that the loop writes to, apart from its results."""

    table: Table
    true_costs: Floats  # by entry of the table
    scratch: Floats  # for `list_pair`
    basis: Basis
    pool: Pool
    network: Strips
    packed: Packed
    buckets: Buckets
    sites: Ints  # by node: at first its atom, then its row or column of the table
    tree_costs: Floats  # by node: the true cost of the arc to its parent


@step
def _carve_basis(arena: Ints, n_nodes: int) -> Basis:
    return Basis(
        parent=carve(arena, n_nodes, np.uint32),
        arc=carve(arena, n_nodes, np.uint32),
        flow=carve(arena, n_nodes, np.complex128),
        potential=carve(arena, n_nodes + LANES, np.int64),
        size=carve(arena, n_nodes, np.uint32),
        following=carve(arena, n_nodes, np.uint32),
        preceding=carve(arena, n_nodes, np.uint32),
        last=carve(arena, n_nodes, np.uint32),
        tail_path=carve(arena, n_nodes, np.uint32),
        head_path=carve(arena, n_nodes, np.uint32),
        hung=carve(arena, n_nodes, np.uint32),
    )


@step
def carve_workspace(
    arena: Ints, most: Sizes, indptr: Ints, heads: Ints, n_axes: int
) -> Workspace:
    """Return the arrays, which may be used only if `arena[0] < len(arena)` afterwards.

    `indptr` and `heads` are the arcs between bins, or empty if each pair lists its own.
    """
    n_rows, n_columns, n_arcs, n_strips = most
    n_nodes, n_pooled = n_rows + n_columns + 1, n_strips + FIRST_FREE_STRIP + 1
    arena[0] = 0
    if len(indptr):
        n_rows = n_columns = len(indptr) - 1
        n_arcs, n_strips = len(heads), min(n_strips, len(heads))
        n_pooled += min(n_arcs, SHARED_STRIPS)
    else:
        indptr = carve(arena, n_rows + 1, np.int64)
        heads = carve(arena, n_arcs + 1, np.uint32)
    pool = Pool(
        heads=carve(arena, n_pooled, np.uint32),
        costs=carve(arena, LANES * n_pooled, np.int64),
        entries=carve(arena, LANES * n_pooled, np.uint32),
        latest=carve(arena, most.sinks // LANES + 1, np.int64),
        present=carve(arena, most.sinks + 1, np.uint32),
    )
    return Workspace(
        table=Table(indptr, heads, costs=carve(arena, n_arcs + 1, np.int64)),
        true_costs=carve(arena, n_arcs + 1, np.float64),
        scratch=carve(arena, (n_axes + 1) * most.sinks, np.float64),
        basis=_carve_basis(arena, n_nodes),
        pool=pool,
        network=Strips(
            tails=carve(arena, n_strips + n_nodes, np.uint32),
            heads=carve(arena, n_strips + n_nodes, np.uint32),
            cells=carve(arena, n_strips + n_nodes, np.uint32),
            costs=pool.costs,
        ),
        packed=Packed(
            sink_of=carve(arena, n_columns, np.uint32),
            first=carve(arena, n_rows, np.uint32),
            stop=carve(arena, n_rows, np.uint32),
            free=carve(arena, n_rows, np.uint32),
            rows=carve(arena, n_rows, np.uint32),
            guessed=carve(arena, n_pooled, np.uint8),
        ),
        buckets=Buckets(
            carve(arena, N_BUCKETS + 1, np.uint32),
            carve(arena, LANES * n_pooled, np.uint32),
            carve(arena, n_pooled, np.uint32),
        ),
        sites=carve(arena, n_nodes, np.int64),
        tree_costs=carve(arena, n_nodes, np.float64),
    )


@step
def reset(pool: Pool, packed: Packed, buckets: Buckets, half_penalty: int) -> None:
    """Write the strips of the root, and mark all else as empty."""
    for cell in range(LANES * FIRST_FREE_STRIP):
        pool.costs[cell] = half_penalty if cell % LANES < cell // LANES else NO_ARC
    for column in range(len(packed.sink_of)):
        packed.sink_of[column] = ABSENT
    for row in range(len(packed.first)):
        packed.first[row] = 0
    for bucket in range(N_BUCKETS + 1):
        buckets.first[bucket] = 0
