"""Exact neighbours: the pruning loop, run on one block of queries after another.

The first few queries are a trial of the bounds. If these leave many needless solves,
pivots are added; and if that fails too, half the full matrix is solved instead.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._common.execution import progress_bar
from .._common.memory import require_memory, scratch_limit
from .._common.parallel import part_of, run_tasks, sent_once
from .._common.types import Floats, Ints
from .._measures.packed import Measures, offsets_of
from .._numerics.tolerances import COST_ACCURACY
from .._transport.engine import Transport
from .._transport.units import check_totals
from .bounds import LowerBounds
from .pruning import prune
from .triangle import N_PIVOTS, make_pivots

# A task has at most this many queries, and this many pairs unless one query has more.
_TASK_QUERIES, _TASK_PAIRS = 64, 2**18

# Pivots are computed if the needless solves, as estimated from this many queries,
# outnumber the pivots' own solves by this factor.
_TRIAL_QUERIES, _WASTE_PER_PRICE = 8, 6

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
    n_wasted: float  # the other pairs that were solved, on average for a query


def _search_block(
    bounds: LowerBounds, known: Floats | float, k: int, radius: float
) -> _Found:
    """Find the neighbours of `bounds.X`, given `known` lower bounds on its pairs."""
    shape = len(bounds.X), len(bounds.Y)
    table = np.full(shape, known), np.zeros(shape, dtype=bool)
    values, exact = prune(bounds, *table, k, radius)
    rows, cols = np.nonzero(exact & (values <= radius))
    order = np.lexsort((values[rows, cols], rows))
    order = order[np.arange(len(rows)) - np.searchsorted(rows, rows) < k]
    rows, cols = rows[order], cols[order]
    counts, n_wasted = np.bincount(rows, minlength=shape[0]), exact.sum() - len(rows)
    return _Found(counts, cols, values[rows, cols], n_wasted / shape[0])


def _symmetric_bounds(transport: Transport, X: Measures, rest: Ints) -> Floats:
    """Return almost the distances from `X[rest]`, its last rows, to all of `X`.

    They only serve as bounds, so that no result depends on a pair's direction.
    """
    done, others = X.take(np.arange(rest[0])), X.take(rest)
    matrix = np.hstack(
        [transport.distance_matrix(others, done), transport.distance_matrix(others)]
    )
    matrix *= 1 - COST_ACCURACY
    return matrix


def _search_blocks(
    transport: Transport, X: Measures, Y: Measures, k: int, radius: float
) -> Iterator[_Found]:
    """Yield the neighbours of consecutive blocks of queries."""
    bounds, known = LowerBounds(transport, X, Y), None
    height = int(np.clip(_TASK_PAIRS // len(Y), 1, _TASK_QUERIES))
    n_trials = min(height, _TRIAL_QUERIES)
    trial, rest = np.split(np.arange(len(X)), [n_trials])
    yield (last := _search_block(bounds.of_rows(trial), 0.0, k, radius))
    # Pivots cost a solve for each of them and each sample.
    price = N_PIVOTS * (len(Y) if X is Y else len(X) + len(Y))
    pays = last.n_wasted * len(rest) > _WASTE_PER_PRICE * price
    if transport.space.is_metric and pays and len(rest):
        bounds.pivots = make_pivots(transport, X, Y)
        trial, rest = np.split(rest, [n_trials])
        yield (last := _search_block(bounds.of_rows(trial), 0.0, k, radius))
    # By symmetry, each remaining query needs only this many solves for the full matrix.
    n_direct = len(Y) - len(rest) / 2
    is_futile = last.n_wasted > n_direct
    if X is Y and is_futile and _BYTES_PER_ENTRY * len(X) ** 2 < scratch_limit():
        known = _symmetric_bounds(transport, X, rest)
        bounds.efforts, bounds.has_large_pairs = [], False

    def task(start: int) -> tuple[Any, ...]:
        own = slice(start, start + height)
        part = part_of(bounds, LowerBounds.of_rows, rest[own])
        return part, 0.0 if known is None else known[own], k, radius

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
