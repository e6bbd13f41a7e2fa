"""Exact neighbours that solve few of the pairs.

Every pair starts at its mass floor and climbs a ladder of dearer, tighter bounds, whose
top is the exact distance. Each round lifts a query's most promising pairs one rung. A
pair drops out once its bound exceeds the radius, or the k-th least distance found so
far. It must exceed it strictly, so ties are all solved, and the lower index wins.
Where bounds save less than symmetry does, half the full matrix takes their place.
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

# An entry of the full matrix, held twice while its parts are joined.
_BYTES_PER_ENTRY = 16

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


class _Known(NamedTuple):
    """Lower bounds between all of `Y` and each of `X` from `offset` on."""

    values: Floats
    offset: int

    def of_rows(self, rows: Ints) -> "_Known":
        """Return the bounds for `X[rows]`."""
        return _Known(self.bounds(rows), 0)

    def bounds(self, rows: Ints) -> Floats:
        """Return a bound between each of `X[rows]` and all of `Y`."""
        return self.values[rows - self.offset]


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
    known: _Known | Pivots | None,
    k: int,
    radius: float,
) -> _Block:
    X, Y, top = bounds.X, bounds.Y, len(bounds.efforts)
    queries = np.arange(len(X))
    values = bounds.floor(queries[:, None], np.arange(len(Y)))
    if known is not None:
        values = np.maximum(values, known.bounds(queries))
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


def _wasted(block: _Block) -> float:
    """Return how many pairs a query solved, on average, that were not neighbours."""
    return (block.n_solved - len(block.indices)) / len(block.counts)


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
) -> Iterator[_Block]:
    """Yield the neighbours of consecutive blocks of queries."""
    bounds, pivots = LowerBounds(transport, X, Y), None
    height = int(np.clip(_TASK_PAIRS // len(Y), 1, _TASK_QUERIES))
    n_trials = min(height, _TRIAL_QUERIES)

    def search_here(queries: Ints, known: Pivots | None) -> _Block:
        own = None if known is None else known.of_rows(queries)
        return _search_block(transport, bounds.of_rows(queries), own, k, radius)

    def task(queries: Ints) -> tuple[Any, ...]:
        own = None if known is None else known.of_rows(queries)
        return transport, part_of(bounds, LowerBounds.of_rows, queries), own, k, radius

    trial, rest = np.split(np.arange(len(X)), [n_trials])
    yield (last := search_here(trial, None))
    price = N_PIVOTS * (len(Y) if X is Y else len(X) + len(Y))
    pays = _wasted(last) * len(rest) > _WASTE_PER_PRICE * price
    if transport.space.is_metric and pays and len(rest):
        pivots = make_pivots(transport, X, Y)
        trial, rest = np.split(rest, [n_trials])
        yield (last := search_here(trial, pivots))
    known: _Known | Pivots | None = pivots
    is_futile = _wasted(last) > len(Y) - len(rest) / 2
    if X is Y and is_futile and _BYTES_PER_ENTRY * len(X) ** 2 < scratch_limit():
        known = _Known(_symmetric_bounds(transport, X, rest), int(rest[0]))
        bounds.efforts = []
    blocks = [rest[start : start + height] for start in range(0, len(rest), height)]
    # The workers share out the blocks, or else the pairs of the only block.
    n_jobs = None if len(blocks) > 1 else 1
    with sent_once(bounds, *([] if pivots is None else [pivots.second])):
        yield from run_tasks(_search_block, map(task, blocks), n_jobs)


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
