"""Exact neighbours that solve few of the pairs.

Every pair starts at its mass floor and climbs a ladder of dearer, tighter bounds, whose
top is the exact distance. Each round lifts a query's most promising pairs one rung. A
pair drops out once its bound exceeds the radius, or the k-th least distance found so
far. It must exceed it strictly, so ties are all solved, and the lower index wins.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._common.memory import require_memory
from .._common.parallel import progress_bar, run_tasks
from .._common.types import Bools, Floats, Ints
from .._measures.packed import Measures, offsets_of
from .._transport.engine import Transport
from .._transport.units import check_equal_masses
from .bounds import LowerBounds
from .duals import LANES
from .pivots import N_PIVOTS, Pivots, make_pivots

# A task has at most this many queries, and this many pairs unless one query has more.
_TASK_QUERIES, _TASK_PAIRS = 64, 2**18

# For each pair that a round solves, this many reach the quick and the tight bound.
_BREADTHS = (48, 5)

# The first few queries show how many solves the bounds fail to save. Pivots are
# bought if those outnumber the pivots' own solves by this factor.
_TRIAL_QUERIES, _WASTE_PER_PRICE = 8, 6

# An index and a distance, held twice while the tasks' results are joined.
_BYTES_PER_NEIGHBOR = 32


class Neighbors(NamedTuple):
    """The neighbours of each query, nearest first, as in a CSR matrix."""

    indptr: Ints
    indices: Ints
    distances: Floats


class _Block(NamedTuple):
    """The neighbours of some queries, and how many pairs were solved to find them."""

    counts: Ints
    indices: Ints
    distances: Floats
    n_solved: int


def _least(values: Floats, among: Bools, count: int) -> tuple[Ints, ...]:
    """Return the positions of each row's `count` least values `among` some."""
    crowded = np.flatnonzero(among.sum(axis=1) > count)
    if len(crowded):
        keys = np.where(among[crowded], values[crowded], np.inf)
        among[crowded] = False
        among[crowded[:, None], np.argpartition(keys, count - 1)[:, :count]] = True
    return np.nonzero(among)


def _search_block(
    transport: Transport,
    bounds: LowerBounds,
    pivots: Pivots | None,
    queries: Ints,
    k: int,
    radius: float,
) -> _Block:
    X, Y, top = bounds.X, bounds.Y, len(bounds.efforts)
    values = bounds.floor(queries[:, None], np.arange(len(Y)))
    if pivots is not None:
        values = np.maximum(values, pivots.bounds(queries))
    rungs = np.zeros(values.shape, dtype=np.int8)
    limits = np.full((len(queries), 1), radius)
    width = k
    while ((rungs <= top) & (values <= limits)).any():
        for rung, effort in enumerate(bounds.efforts):
            count = LANES * math.ceil(width * _BREADTHS[rung] / LANES)
            pairs = _least(values, (rungs == rung) & (values <= limits), count)
            tighter = bounds.dual(queries[pairs[0]], pairs[1], effort)
            values[pairs] = np.maximum(values[pairs], tighter)
            rungs[pairs] += 1
        pairs = _least(values, (rungs == top) & (values <= limits), width)
        values[pairs] = transport.distances(X, Y, queries[pairs[0]], pairs[1])
        rungs[pairs] += 1
        solved = np.where(rungs > top, values, radius)
        limits = np.minimum(np.partition(solved, k - 1)[:, k - 1 : k], radius)
        width += width // 2 + 1
    rows, cols = np.nonzero(values <= limits)
    order = np.lexsort((values[rows, cols], rows))
    order = order[np.arange(len(rows)) - np.searchsorted(rows, rows) < k]
    rows, cols = rows[order], cols[order]
    counts = np.bincount(rows, minlength=len(queries))
    return _Block(counts, cols, values[rows, cols], int((rungs > top).sum()))


def _search_blocks(
    transport: Transport, X: Measures, Y: Measures, k: int, radius: float
) -> Iterator[_Block]:
    """Yield the neighbours of consecutive blocks of queries."""
    bounds = LowerBounds(transport, X, Y)
    height = int(np.clip(_TASK_PAIRS // len(Y), 1, _TASK_QUERIES))
    trial, rest = np.split(np.arange(len(X)), [min(height, _TRIAL_QUERIES)])
    first = _search_block(transport, bounds, None, trial, k, radius)
    yield first
    wasted = (first.n_solved - len(first.indices)) / len(trial) * len(rest)
    price = N_PIVOTS * (len(Y) if X is Y else len(X) + len(Y))
    pays = transport.space.is_metric and wasted > _WASTE_PER_PRICE * price
    pivots = make_pivots(transport, X, Y) if pays else None
    blocks = [rest[start : start + height] for start in range(0, len(rest), height)]
    # The workers share out the blocks, or else the pairs of the only block.
    n_jobs = transport.n_jobs if len(blocks) > 1 else 1
    if n_jobs != 1:
        transport = replace(transport, n_jobs=1)
    tasks = ((transport, bounds, pivots, queries, k, radius) for queries in blocks)
    yield from run_tasks(_search_block, tasks, n_jobs)


def find_neighbors(
    transport: Transport, X: Measures, Y: Measures, k: int, radius: float = math.inf
) -> Neighbors:
    """Return, for each of `X`, its `k <= len(Y)` nearest of `Y` within `radius`."""
    if math.isinf(transport.C):
        # A pair that is never solved must not hide unequal masses.
        extremes = [np.array([m.totals.min(), m.totals.max()]) for m in (X, Y)]
        check_equal_masses(extremes[0], extremes[1][::-1])
    what, advice = "The neighbour graph", "Lower n_neighbors or radius."
    if math.isinf(radius):
        require_memory(_BYTES_PER_NEIGHBOR * len(X) * k, what, advice)
    parts, n_found = [], 0
    with progress_bar(transport.verbose, "KR neighbours", len(X), "sample") as bar:
        for part in _search_blocks(replace(transport, verbose=0), X, Y, k, radius):
            parts.append(part)
            n_found += len(part.indices)
            require_memory(_BYTES_PER_NEIGHBOR * n_found, what, advice)
            bar.update(len(part.counts))
    return Neighbors(
        offsets_of(np.concatenate([part.counts for part in parts])),
        np.concatenate([part.indices for part in parts]),
        np.concatenate([part.distances for part in parts]),
    )
