"""Exact neighbours: the pruning loop, run on one block of queries after another.

The first few queries are a trial of the bounds. If these leave many needless solves,
pivots are added; and if that fails too, the full matrix is solved, or half of it.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._common.execution import progress_bar
from .._common.memory import require_memory, scratch_limit
from .._common.parallel import part_of, run_tasks, sent_once
from .._common.types import Bools, Floats, Ints
from .._measures.packed import Measures, offsets_of
from .._numerics.tolerances import COST_ACCURACY
from .._transport.engine import Transport
from .._transport.units import check_totals
from .bounds import LowerBounds
from .pruning import prune, row_limits
from .triangle import N_PIVOTS, make_pivots

# A task has at most this many queries, and this many pairs unless one query has more.
_TASK_QUERIES, _TASK_PAIRS = 64, 2**18

# Pivots are computed if the needless solves, as estimated from this many queries,
# outnumber the pivots' own solves by this factor.
_TRIAL_QUERIES, _WASTE_PER_PRICE = 8, 6

# Pairs that take fewer microseconds than this are not worth pivots.
_QUICK = 0.5

# Bounds that leave more than this share of the solves do not pay for themselves.
_FUTILE = 0.7

# An entry of the full matrix, held twice while its parts are joined.
_BYTES_PER_ENTRY = 16

# An index and a distance, held twice while the tasks' results are joined.
_BYTES_PER_NEIGHBOR = 32


class Neighbors(NamedTuple):
    """The neighbours of each query, nearest first, as in a CSR matrix."""

    indptr: Ints
    indices: Ints
    distances: Floats


class _Found(NamedTuple):
    """The neighbours of some queries."""

    counts: Ints
    indices: Ints
    distances: Floats


def _nearest(values: Floats, exact: Bools, k: int, radius: float) -> _Found:
    """Return the neighbours in a table in which they are `exact`."""
    is_near = values <= np.minimum(row_limits(values, exact, k, radius), radius)
    rows, cols = np.nonzero(exact & is_near)
    order = np.lexsort((values[rows, cols], rows))
    order = order[np.arange(len(rows)) - np.searchsorted(rows, rows) < k]
    rows, cols = rows[order], cols[order]
    return _Found(np.bincount(rows, minlength=len(values)), cols, values[rows, cols])


def _pruned(bounds: LowerBounds, known: Floats | float, k: int, radius: float) -> Any:
    shape = len(bounds.X), len(bounds.Y)
    return prune(bounds, np.full(shape, known), np.zeros(shape, bool), k, radius)


def _search_block(
    bounds: LowerBounds, known: Floats | None, k: int, radius: float
) -> _Found:
    """Find the neighbours of `bounds.X`, given `known` lower bounds on its pairs.

    None says that bounds are no use, and solves every pair.
    """
    if known is not None:
        values, exact = _pruned(bounds, known, k, radius)
        return _nearest(values, exact, k, radius)
    values = bounds.transport.distance_matrix(bounds.X, bounds.Y)
    return _nearest(values, np.ones(values.shape, dtype=bool), k, radius)


def _search_blocks(
    transport: Transport, X: Measures, Y: Measures, k: int, radius: float
) -> Iterator[_Found]:
    """Yield the neighbours of consecutive blocks of queries."""
    bounds, rest, tables = LowerBounds(transport, X, Y), np.arange(len(X)), []
    height = int(np.clip(_TASK_PAIRS // len(Y), 1, _TASK_QUERIES))
    n_trials = min(height, _TRIAL_QUERIES)
    # Pivots cost a solve for each of them and each sample.
    price = N_PIVOTS * (len(Y) if X is Y else len(X) + len(Y))
    while True:
        trial, rest = np.split(rest, [n_trials])
        values, exact = _pruned(bounds.of_rows(trial), 0.0, k, radius)
        tables.append(values)
        yield (found := _nearest(values, exact, k, radius))
        if len(rest) == 0:
            return
        n_wasted = (exact.sum() - len(found.indices)) / len(trial)
        pays = n_wasted * len(rest) > _WASTE_PER_PRICE * price and bounds.work > _QUICK
        if bounds.pivots is not None or not (pays and transport.space.is_metric):
            break
        bounds.pivots = make_pivots(transport, X, Y)

    known, is_futile = None, n_wasted > _FUTILE * len(Y)
    # By symmetry, each remaining query needs only so many solves for the full matrix.
    is_halved = X is Y and n_wasted > _FUTILE * len(rest) / 2
    if is_halved and _BYTES_PER_ENTRY * len(X) ** 2 < scratch_limit():
        # They only serve as bounds, so that no result depends on a pair's direction.
        others = transport.distance_matrix(X.take(rest))
        known = np.hstack([np.vstack(tables)[:, rest].T, others])
        known *= 1 - COST_ACCURACY
        bounds.efforts, bounds.pivots = [], None
        bounds.has_large_pairs = bounds.is_relaxed = False
    elif not is_futile:
        known = np.zeros((len(rest), 1))

    def task(start: int) -> tuple[Any, ...]:
        own = slice(start, start + height)
        part = part_of(bounds, LowerBounds.of_rows, rest[own])
        return part, None if known is None else known[own], k, radius

    with sent_once(bounds):
        yield from run_tasks(_search_block, map(task, range(0, len(rest), height)))


def find_neighbors(
    transport: Transport, X: Measures, Y: Measures, k: int, radius: float = math.inf
) -> Neighbors:
    """Return, for each of `X`, its `k <= len(Y)` nearest of `Y` within `radius`."""
    check_totals(transport.C, X, Y)  # also for the pairs that are never solved
    what, advice = "The neighbour graph", "Lower n_neighbors or radius."
    if math.isinf(radius):
        require_memory(_BYTES_PER_NEIGHBOR * len(X) * k, what, advice)
    parts, n_found = [], 0
    with (
        sent_once(transport.space, X, Y),
        progress_bar("KR neighbours", len(X), "sample") as bar,
    ):
        for part in _search_blocks(transport, X, Y, k, radius):
            parts.append(part)
            n_found += len(part.indices)
            require_memory(_BYTES_PER_NEIGHBOR * n_found, what, advice)
            bar.update(len(part.counts))
    return Neighbors(
        offsets_of(np.concatenate([part.counts for part in parts])),
        np.concatenate([part.indices for part in parts]),
        np.concatenate([part.distances for part in parts]),
    )
