"""Exact neighbours: the pruning loop, run on one block of queries after another.

A job that is too small for bounds to pay goes straight to the full matrix. Otherwise
the first few queries are a trial of the bounds. If the bounds leave many needless
solves, pivots are added. If that does not help either, the full matrix is solved, or
half of it if it is symmetric.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from .._common.execution import progress_bar
from .._common.memory import require_memory
from .._common.parallel import part_of, run_tasks
from .._common.types import Floats, Ints
from .._measures.packed import Measures, offsets_of
from .._transport.engine import Transport, mean_work
from .._transport.units import check_totals
from .bounds import LowerBounds
from .cells import FindCells, on_cells
from .pruning import prune, row_limits
from .tables import Found, can_halve, nearest_in, nearest_in_matrix, row_blocks
from .triangle import N_PIVOTS, make_pivots

# A task has at most this many queries.
_TASK_QUERIES = 64

# A task has at most this many pairs, unless a single query has more.
_TASK_PAIRS = 2**18

# A trial of this many queries estimates how many solves are wasted on far samples.
_TRIAL_QUERIES = 8

# Pivots are added if the waste is this many times the solves that they need.
_WASTE_PER_PRICE = 6

# Pivots seldom rule out a sample that is not this many times as far as the neighbours.
_FAR = 1.5

# Bounds cannot pay if a pair takes fewer microseconds than this.
_QUICK = 0.5

# Nor can they if the whole matrix takes fewer microseconds than this.
_BRIEF = 10_000

# Even good bounds leave this many solves for each neighbour.
_SOLVES_PER_NEIGHBOR = 2

# The time to solve a pair from a list of pairs, over its time as part of a matrix.
_LISTED = 1.2

# The time of one of a pair's bounds, in the same unit.
_BOUND = 0.1

# An index and a distance, held twice while the tasks' results are joined.
_BYTES_PER_NEIGHBOR = 32


class Search(NamedTuple):
    """Asks, for each of `X`, for its `k <= len(Y)` nearest of `Y` within `radius`."""

    transport: Transport
    X: Measures
    Y: Measures
    k: int
    radius: float


class Neighbors(NamedTuple):
    """The neighbours of each query, nearest first, as in a CSR matrix."""

    indptr: Ints
    indices: Ints
    distances: Floats


def _solved(bounds: LowerBounds, k: int, radius: float) -> Floats:
    """Return the distances that the pruning loop solves, and infinity elsewhere."""
    shape = len(bounds.X), len(bounds.Y)
    values, exact = prune(bounds, np.zeros(shape), np.zeros(shape, bool), k, radius)
    return np.where(exact, values, np.inf)


def _search_block(bounds: LowerBounds, k: int, radius: float) -> Found:
    return nearest_in(_solved(bounds, k, radius), k, radius)


def _task_height(search: Search) -> int:
    """Return the number of queries in a task."""
    return max(1, min(_TASK_PAIRS // len(search.Y), _TASK_QUERIES))


def by_matrix(search: Search) -> Iterator[Found]:
    """Solve all pairs."""
    return nearest_in_matrix(*search, np.zeros((0, len(search.Y))))


def by_pruning(
    search: Search, bounds: LowerBounds, blocks: Iterable[Ints]
) -> Iterator[Found]:
    """Run the pruning loop, with a task for each block of queries."""
    tasks = (
        (part_of(bounds, LowerBounds.of_rows, rows), search.k, search.radius)
        for rows in blocks
    )
    shared = [search.transport.space, search.Y, bounds]
    return run_tasks(_search_block, tasks, shared=shared)


def _pivots_pay(search: Search, trial: Floats, n_left: int) -> bool:
    """Tell whether pivots would save solves, given those that a `trial` has made."""
    transport, X, Y, k, radius = search
    is_solved = np.isfinite(trial)
    limits = row_limits(trial, is_solved, k, radius)
    n_far = np.count_nonzero(is_solved & (trial / _FAR > limits)) / len(trial)
    # Pivots cost a solve for each of them and each sample.
    price = N_PIVOTS * (len(Y) if X is Y else len(X) + len(Y))
    return transport.space.is_metric and bool(n_far * n_left > _WASTE_PER_PRICE * price)


def _pruning_pays(
    search: Search, bounds: LowerBounds, trial: Floats, n_done: int
) -> bool:
    """Tell whether the pruning loop beats the matrix, given the solves of a `trial`."""
    X, Y = search.X, search.Y
    # By symmetry, each remaining query needs only so many solves for the full matrix.
    width = (len(X) + n_done) / 2 if can_halve(X, Y) else len(Y)
    n_solved = np.isfinite(trial).sum() / len(trial)
    n_bounds = len(bounds.ladder) + bounds.is_relaxed
    return bool(_LISTED * n_solved + _BOUND * n_bounds * len(Y) <= width)


def by_trial(search: Search, bounds: LowerBounds) -> Iterator[Found]:
    """Try the bounds on a few queries, and go on by the quickest method."""
    transport, X, Y, k, radius = search
    height = _task_height(search)
    done = np.zeros((0, len(Y)))
    for rows in row_blocks(0, len(X), min(height, _TRIAL_QUERIES)):
        trial = _solved(bounds.of_rows(rows), k, radius)
        done = np.vstack([done, trial])
        yield nearest_in(trial, k, radius)
        n_left = len(X) - len(done)
        if n_left == 0:
            return
        if bounds.pivots is not None or not _pivots_pay(search, trial, n_left):
            break
        bounds.pivots = make_pivots(transport, X, Y)
    if _pruning_pays(search, bounds, trial, len(done)):
        yield from by_pruning(search, bounds, row_blocks(len(done), len(X), height))
    else:
        yield from nearest_in_matrix(*search, done)


def by_size(search: Search, kept_cells: FindCells = on_cells) -> Iterator[Found]:
    """Try the bounds if the job is large enough for them to pay.

    A few queries take the `kept_cells`. Many can afford finer cells of their own.
    """
    transport, X, Y, k, radius = search
    width = len(Y) / 2 if can_halve(X, Y) else len(Y)
    work = mean_work(transport.solver(X, Y), X, Y)
    is_long = work > _QUICK and work * len(X) * width > _BRIEF
    n_neighbors = k if math.isinf(radius) else 1
    if is_long and _SOLVES_PER_NEIGHBOR * n_neighbors < width:
        find_cells = kept_cells if len(X) <= _TRIAL_QUERIES else on_cells
        return by_trial(search, LowerBounds(transport, X, Y, find_cells=find_cells))
    return by_matrix(search)


def find_neighbors(
    transport: Transport,
    X: Measures,
    Y: Measures,
    k: int,
    radius: float = math.inf,
    method: Callable[[Search], Iterator[Found]] = by_size,
) -> Neighbors:
    """Return, for each of `X`, its `k <= len(Y)` nearest of `Y` within `radius`.

    The `method` yields the neighbours of consecutive blocks of queries.
    """
    check_totals(transport.C, X, Y)  # also for the pairs that are never solved
    what, advice = "The neighbour graph", "Lower n_neighbors or radius."
    if math.isinf(radius):
        require_memory(_BYTES_PER_NEIGHBOR * len(X) * k, what, advice)
    parts, n_found = [], 0
    with progress_bar("KR neighbours", len(X), "sample") as bar:
        for part in method(Search(transport, X, Y, k, radius)):
            parts.append(part)
            n_found += len(part.indices)
            require_memory(_BYTES_PER_NEIGHBOR * n_found, what, advice)
            bar.update(len(part.counts))
    return Neighbors(
        offsets_of(np.concatenate([part.counts for part in parts])),
        np.concatenate([part.indices for part in parts]),
        np.concatenate([part.distances for part in parts]),
    )
