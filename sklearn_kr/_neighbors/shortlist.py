"""Exact neighbours where each query has only a few candidates.

An index over the library's points, or the caller's mask, leaves a short list of pairs.
The pruning loop then sees only the samples that are on it.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._common.parallel import part_of, run_tasks
from .._common.types import Bools, Floats, Ints
from .._measures.packed import Measures
from .._transport.engine import Transport, distinct
from .bounds import LowerBounds
from .points import PointIndex, to_ceilings, to_distances
from .pruning import prune
from .search import Search
from .tables import Entries, Found, first_entries, row_blocks

# A task has at most this many queries.
_TASK_QUERIES = 64

# A task has at most this many pairs, unless a single query has more.
_TASK_PAIRS = 2**20

# Solving pairs with this many atoms in all takes about as long as one round of the
# pruning loop. So that many are solved without asking whether all are needed.
_ROUND_ATOMS = 4000

# Spare solves of so many atoms for each query spare most queries a second round.
_SPARE_ATOMS = 200

# An index takes about as long for this many samples as a solver does for one atom.
_SAMPLES_PER_ATOM = 4


def _pair_size(X: Measures, Y: Measures) -> float:
    """Return the atoms of an average pair, but at least 1."""
    return max(len(X.sites) / len(X) + len(Y.sites) / len(Y), 1.0)


def _solved(search: Search, rows: Ints, cols: Ints) -> Entries:
    """Solve some pairs. The solver is shown no other samples of the library."""
    used, own = distinct(cols, len(search.Y))
    distances = search.transport.distances(search.X, search.Y.take(used), rows, own)
    return Entries(rows, cols, distances)


def _pruned(search: Search, known: Entries, listed: Entries) -> Entries:
    """Return the `known` distances, and those of the `listed` pairs that may matter.

    The values of the listed pairs are lower bounds.
    """
    transport, X, Y, k, radius = search
    n_listed = len(listed.rows)
    if n_listed == 0:
        return known
    if n_listed <= 2 * k * len(X) or n_listed * _pair_size(X, Y) <= _ROUND_ATOMS:
        return known.joined(_solved(search, listed.rows, listed.cols))
    both = known.joined(listed)
    used, cols = np.unique(both.cols, return_inverse=True)
    # A pair that is not on the list counts as solved, and as infinitely far apart.
    values = np.full((len(X), len(used)), np.inf)
    values[both.rows, cols] = both.values
    exact = np.ones(values.shape, dtype=bool)
    exact[listed.rows, cols[-n_listed:]] = False
    samples = Y if len(used) == len(Y) else Y.take(used)
    bounds = LowerBounds(transport, X, samples, n_pairs=n_listed)
    values, exact = prune(bounds, values, exact, min(k, len(used)), radius)
    rows, cols = np.nonzero(exact & np.isfinite(values))
    return Entries(rows, used[cols], values[rows, cols])


def _drop_strangers(search: Search, row: int, floors: Floats, savings: Floats) -> None:
    """Rule out all but `k` of the samples with which one query can exchange no mass.

    Their distances grow with their totals, so the lightest are the nearest.
    """
    strangers = np.flatnonzero((savings[row] == 0) & np.isfinite(floors[row]))
    totals = search.X.totals[row] + search.Y.totals[strangers]
    floors[row, strangers[np.argsort(totals, stable=True)[search.k :]]] = np.inf


def _likeliest(search: Search, floors: Floats, savings: Floats, width: int) -> Entries:
    """Solve the `width` pairs of each query that have the least floors."""
    rows = np.arange(len(floors))[:, None]
    cols = floors.argpartition(width - 1)[:, :width]
    for row in (savings[rows, cols] == 0).any(axis=1).nonzero()[0].tolist():
        _drop_strangers(search, row, floors, savings)
        cols[row] = floors[row].argpartition(width - 1)[:width]
    cols.sort()
    is_near = floors[rows, cols] <= to_ceilings(search.radius, search.transport)
    return _solved(search, is_near.nonzero()[0], cols[is_near])


def _by_index(search: Search, index: PointIndex, allowed: Bools | None) -> Entries:
    """Solve each query's most promising pairs, then those that may still beat them.

    The entries are ranked.
    """
    transport, X, Y, k, radius = search
    savings = index.savings(X, transport.C, transport.p)
    floors = index.floors(X, savings)
    if allowed is not None:
        floors[~allowed] = np.inf
    limits = np.full(len(X), radius)
    known = Entries.none()
    width = k + int(_SPARE_ATOMS / _pair_size(X, Y))
    if width < len(Y):
        known = _likeliest(search, floors, savings, width).ranked()
        floors[known.rows, known.cols] = np.inf
        last = known.firsts(k, k - 1)
        limits[last.rows] = np.minimum(last.values, radius)
    ceilings = to_ceilings(limits, transport)
    for row in (ceilings >= index.least_floors(X)).nonzero()[0].tolist():
        _drop_strangers(search, row, floors, savings)
    left = np.flatnonzero(floors <= ceilings[:, None])
    if len(left) == 0:
        return known
    rows, cols = np.divmod(left, len(Y))
    listed = Entries(rows, cols, to_distances(floors[rows, cols], transport))
    return _pruned(search, known, listed).ranked()


def _search_block(
    transport: Transport,
    X: Measures,
    Y: Measures,
    limits: tuple[int, float],
    index: PointIndex | None,
    mask: Any,
) -> Found:
    """Find the neighbours of some queries. `mask` is None, or their CSR rows."""
    search = Search(transport, X, Y, *limits)
    index_work = len(X) * len(Y) / _SAMPLES_PER_ATOM
    if index is None or (mask is not None and mask.nnz * _pair_size(X, Y) < index_work):
        rows = np.repeat(np.arange(len(X)), np.diff(mask.indptr))
        listed = Entries(rows, mask.indices.astype(np.int64), np.zeros(len(rows)))
        entries = _pruned(search, Entries.none(), listed).ranked()
    else:
        entries = _by_index(search, index, None if mask is None else mask.toarray())
    return first_entries(entries, len(X), *limits)


def by_shortlist(
    search: Search, index: PointIndex | None, allowed: Any = None
) -> Iterator[Found]:
    """Search by the `index` of `search.Y`, or among the `allowed` pairs, or both.

    `allowed` is a boolean CSR array that stores no False and no pair twice.
    """
    transport, X, Y, k, radius = search
    height = max(1, min(_TASK_PAIRS // len(Y), _TASK_QUERIES))

    def task(rows: Ints) -> tuple[Any, ...]:
        if len(rows) == len(X):
            return transport, X, Y, (k, radius), index, allowed
        queries = part_of(X, Measures.take, rows)
        mask = None if allowed is None else allowed[rows[0] : rows[-1] + 1]
        return transport, queries, Y, (k, radius), index, mask

    shared = [transport.space, X, Y, *[index] * (index is not None)]
    return run_tasks(
        _search_block, map(task, row_blocks(0, len(X), height)), shared=shared
    )
