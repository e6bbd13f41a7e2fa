"""Reading neighbours off a table of distances, such as the full matrix."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._common.memory import scratch_limit
from .._common.types import Bools, Floats, Ints
from .._measures.packed import Measures
from .._numerics.tolerances import COST_ACCURACY, HUGE
from .._transport.engine import Transport

# An entry of the matrix, held twice while its parts are joined.
_BYTES_PER_ENTRY = 16

# Entries of the matrix that are solved, or searched, at a time.
_BLOCK_ENTRIES = 2**20

# Distances within this ratio may change places if a pair is solved the other way round.
_NEAR_TIE = 1 + 2 * COST_ACCURACY


class Found(NamedTuple):
    """The neighbours of some queries."""

    counts: Ints
    indices: Ints
    distances: Floats


class Entries(NamedTuple):
    """Some entries of a table."""

    rows: Ints
    cols: Ints
    values: Floats

    def take(self, chosen: Ints | Bools) -> "Entries":
        """Return some of them."""
        return Entries(self.rows[chosen], self.cols[chosen], self.values[chosen])

    def ranked(self) -> "Entries":
        """Return them by row, then by value, then by column."""
        return self.take(np.lexsort((self.cols, self.values, self.rows)))

    def firsts(self, stop: int, start: int = 0) -> "Entries":
        """Return those of the ranks `start:stop` in their row, once `ranked`."""
        ranks = np.arange(len(self.rows)) - np.searchsorted(self.rows, self.rows)
        return self.take((start <= ranks) & (ranks < stop))

    def joined(self, other: "Entries") -> "Entries":
        """Return these and the `other` entries."""
        return Entries._make(map(np.concatenate, zip(self, other, strict=True)))

    @staticmethod
    def none() -> "Entries":
        """Return no entries."""
        return Entries(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0))


def _candidates(table: Floats, k: int, radius: float) -> Entries:
    """Return each row's `k` least entries within `radius`, and their near ties."""
    limits = np.minimum(np.partition(table, k - 1)[:, k - 1 : k], radius)
    is_near = table <= np.minimum(limits, HUGE / _NEAR_TIE) * _NEAR_TIE
    rows, cols = np.divmod(np.flatnonzero(is_near), table.shape[1])
    return Entries(rows, cols, table[rows, cols]).ranked()


def first_entries(entries: Entries, n_rows: int, k: int, radius: float) -> Found:
    """Return each row's first `k` of the ranked `entries`, within `radius`."""
    rows, cols, values = entries.take(entries.values <= radius).firsts(k)
    return Found(np.bincount(rows, minlength=n_rows), cols, values)


def nearest_in(table: Floats, k: int, radius: float) -> Found:
    """Return the neighbours in a table, which is infinite where there are none."""
    return first_entries(_candidates(table, k, radius), len(table), k, radius)


def _nearly_tied(entries: Entries, radius: float) -> Bools:
    """Tell which ranked entries nearly equal another in their row, or `radius`."""
    rows, _, values = entries
    lowered = values / _NEAR_TIE
    with_next = (rows[1:] == rows[:-1]) & (lowered[1:] <= values[:-1])
    is_tied = values >= radius / _NEAR_TIE
    is_tied[1:] |= with_next
    is_tied[:-1] |= with_next
    return is_tied


def row_blocks(start: int, stop: int, height: int) -> Iterator[Ints]:
    """Cut a range of rows into blocks."""
    return (np.arange(i, min(i + height, stop)) for i in range(start, stop, height))


def can_halve(X: Measures, Y: Measures) -> bool:
    """Tell whether the matrix is symmetric, and fits in memory."""
    return X is Y and _BYTES_PER_ENTRY * len(X) ** 2 < scratch_limit()


def nearest_in_matrix(
    transport: Transport,
    X: Measures,
    Y: Measures,
    k: int,
    radius: float,
    done: Floats,
    n_entries: int = _BLOCK_ENTRIES,
) -> Iterator[Found]:
    """Yield the neighbours of the queries after those that are `done`, from all pairs.

    `done` has the first rows of the matrix, and is infinite where they are not solved.
    A block of rows has about `n_entries`.
    """
    start = len(done)
    height = max(1, n_entries // len(Y))
    if not can_halve(X, Y):
        for own in row_blocks(start, len(X), height):
            yield nearest_in(transport.distance_matrix(X.take(own), Y), k, radius)
        return
    left, rest = done[:, start:].T.copy(), X.take(np.arange(start, len(X)))
    i, j = np.nonzero(np.isinf(left.T))
    left[j, i] = transport.distances(X, X, i, start + j)
    right = transport.distance_matrix(rest)
    for own in row_blocks(0, len(rest), height):
        entries = _candidates(np.hstack([left[own], right[own]]), k, radius)
        # Mirrored values may differ in their last bits, which must not decide a tie.
        rows, cols = start + own[entries.rows], entries.cols
        again = _nearly_tied(entries, radius) & (cols < rows)
        entries.values[again] = transport.distances(X, X, rows[again], cols[again])
        yield first_entries(entries.ranked(), len(own), k, radius)
