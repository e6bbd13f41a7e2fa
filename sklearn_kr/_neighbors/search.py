"""Exact neighbours: the pruning loop, run on one block of queries after another.

A job that is too small for bounds to pay goes straight to the full matrix. Otherwise
the first few queries are a trial of the bounds. If the bounds leave many needless
solves, pivots are added. If that does not help either, the full matrix is solved, or
half of it if it is symmetric.
"""

import math
from collections.abc import Iterator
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
from .pruning import prune, row_limits
from .tables import Found, can_halve, nearest_in, nearest_in_matrix
from .triangle import N_PIVOTS, make_pivots

# A task has at most `_TASK_QUERIES` queries. It has at most `_TASK_PAIRS` pairs, unless
# a single query has more.
_TASK_QUERIES, _TASK_PAIRS = 64, 2**18

# A trial of `_TRIAL_QUERIES` queries estimates how many solves are wasted on far
# samples. Pivots are added if that is `_WASTE_PER_PRICE` times the solves that they
# need.
_TRIAL_QUERIES, _WASTE_PER_PRICE = 8, 6

# Pivots seldom rule out a sample that is not this many times as far as the neighbours.
_FAR = 1.5

# Bounds cannot pay if a pair takes under `_QUICK` microseconds, or if the whole matrix
# takes under `_BRIEF` microseconds.
_QUICK, _BRIEF = 0.5, 10_000

# Even good bounds leave this many solves for each neighbour.
_SOLVES_PER_NEIGHBOR = 2

# Two times, in units of the time to solve a pair as part of a matrix. `_LISTED` is for
# solving it from a list of pairs, and `_BOUND` is for one of its bounds.
_LISTED, _BOUND = 1.2, 0.1

# An index and a distance, held twice while the tasks' results are joined.
_BYTES_PER_NEIGHBOR = 32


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


def _may_pay(transport: Transport, X: Measures, Y: Measures, k: int) -> bool:
    """Tell whether bounds could beat the matrix, if each query has `k` neighbours."""
    if transport.without & {"bounds", "budgets", "matrix"}:
        return "bounds" not in transport.without
    width = len(Y) / 2 if can_halve(X, Y) else len(Y)
    work = mean_work(transport.solver(X, Y), X, Y)
    is_long = work > _QUICK and work * len(X) * width > _BRIEF
    return is_long and _SOLVES_PER_NEIGHBOR * k < width


def _search_blocks(
    transport: Transport, X: Measures, Y: Measures, k: int, radius: float
) -> Iterator[Found]:
    """Yield the neighbours of consecutive blocks of queries."""
    done, without = np.zeros((0, len(Y))), transport.without
    if not _may_pay(transport, X, Y, k if math.isinf(radius) else 1):
        yield from nearest_in_matrix(transport, X, Y, k, radius, done)
        return
    bounds, rest = LowerBounds(transport, X, Y), np.arange(len(X))
    height = int(np.clip(_TASK_PAIRS // len(Y), 1, _TASK_QUERIES))
    n_trials = min(height, _TRIAL_QUERIES)
    # Pivots cost a solve for each of them and each sample.
    price = N_PIVOTS * (len(Y) if X is Y else len(X) + len(Y))
    while True:
        trial, rest = np.split(rest, [n_trials])
        table = _solved(bounds.of_rows(trial), k, radius)
        done = np.vstack([done, table])
        yield nearest_in(table, k, radius)
        if len(rest) == 0:
            return
        is_solved = np.isfinite(table)
        limits = row_limits(table, is_solved, k, radius)
        n_far = np.count_nonzero(is_solved & (table / _FAR > limits)) / len(trial)
        pays = bool(n_far * len(rest) > _WASTE_PER_PRICE * price)
        pays = (pays or "budgets" in without) and "pivots" not in without
        if bounds.pivots is not None or not (pays and transport.space.is_metric):
            break
        bounds.pivots = make_pivots(transport, X, Y)

    # By symmetry, each remaining query needs only so many solves for the full matrix.
    width = len(rest) / 2 + len(done) if can_halve(X, Y) else len(Y)
    n_solved = is_solved.sum() / len(trial)
    n_bounds = len(bounds.ladder) + bounds.is_relaxed
    is_dearer = _LISTED * n_solved + _BOUND * n_bounds * len(Y) > width
    if "pruning" in without or (is_dearer and "matrix" not in without):
        yield from nearest_in_matrix(transport, X, Y, k, radius, done)
        return
    tasks = (
        (part_of(bounds, LowerBounds.of_rows, rest[start : start + height]), k, radius)
        for start in range(0, len(rest), height)
    )
    yield from run_tasks(_search_block, tasks, shared=[transport.space, Y, bounds])


def find_neighbors(
    transport: Transport, X: Measures, Y: Measures, k: int, radius: float = math.inf
) -> Neighbors:
    """Return, for each of `X`, its `k <= len(Y)` nearest of `Y` within `radius`."""
    check_totals(transport.C, X, Y)  # also for the pairs that are never solved
    what, advice = "The neighbour graph", "Lower n_neighbors or radius."
    if math.isinf(radius):
        require_memory(_BYTES_PER_NEIGHBOR * len(X) * k, what, advice)
    parts, n_found = [], 0
    with progress_bar("KR neighbours", len(X), "sample") as bar:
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
