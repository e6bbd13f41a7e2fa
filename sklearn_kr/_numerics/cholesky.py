"""Sparse `L D L^T` factors of a symmetric quasi-definite matrix, in a given order.

Such a matrix has a positive and a negative definite diagonal block, and can be factored
in any order without pivoting (Vanderbei, "Symmetric quasi-definite matrices", 1995).

The caller groups consecutive unknowns into *supernodes*. The rows of a supernode share
one list of columns, its own unknowns and then later ones, and are stored as a dense
panel. Each finished panel is subtracted from the later rows that it touches. Any
grouping gives the right factors; a good one, such as nested dissection, keeps the
panels small. No BLAS is used, so the result does not depend on its threads.
"""

from typing import Any, NamedTuple

import numpy as np
from numba.extending import register_jitable

from .._common.cancellation import checkpoint
from .._common.kernel import lean_kernel, step
from .._common.types import Floats, Ints
from .._measures.packed import offsets_of
from .tiles import TILE_COLUMNS, TILE_ROWS, multiply_tile

# A panel has at most this many rows, so that it stays in the cache.
_TALLEST_PANEL = 48

# Multiplications between two returns to Python.
_WORK_PER_CALL = 2**29

# Cancellation leaves about this share of a diagonal entry as noise in its pivot.
_PIVOT_NOISE = 1e-15

# Storing an entry of a panel's product takes as long as this many multiplications.
_STORE_WORK = 6


class _Pattern(NamedTuple):
    """Where the entries of the factor are."""

    firsts: Ints  # supernode k has the unknowns firsts[k]:firsts[k + 1]
    owners: Ints  # the supernode of each unknown
    starts: Ints  # its columns are columns[starts[k]:starts[k + 1]], ascending
    columns: Ints
    rows: Ints  # where in the values the row of each unknown begins


class _Factors(NamedTuple):
    """The numbers of the factors, and scratch for computing them."""

    values: Floats  # `D L^T`, by panels
    inverses: Floats  # one over `D`
    multipliers: Floats  # scratch: `TILE_ROWS` columns of `L`
    sums: Floats  # scratch: what those take from their rows
    places: Ints  # scratch: where a panel's columns are in a later panel


class _Entries(NamedTuple):
    """The entries above the diagonal, by columns."""

    indptr: Ints
    rows: Ints
    places: Ints  # where each is in the factor's values


@lean_kernel
def _trace_columns(
    pattern: _Pattern, entries: _Entries, widths: Ints, parents: Ints, marks: Ints
) -> None:
    """Count each supernode's columns in `widths`, and list them if there is room.

    Start from each entry of column `j`, and climb the elimination tree up to the
    column's own supernode. Every supernode on the way has that column (Liu 1990).
    `parents` and `marks` must be -1 at first.
    """
    has_room = len(pattern.columns) > 0
    for j in range(len(pattern.owners)):
        own = pattern.owners[j]
        marks[own] = j
        if has_room:
            pattern.columns[pattern.starts[own] + widths[own]] = j
        widths[own] += 1
        for entry in range(entries.indptr[j], entries.indptr[j + 1]):
            i = entries.rows[entry]
            k = pattern.owners[i]
            while marks[k] != j:
                if has_room:
                    pattern.columns[pattern.starts[k] + widths[k]] = j
                marks[k] = j
                widths[k] += 1
                if parents[k] < 0:
                    parents[k] = own
                k = parents[k]
            if has_room:
                entries.places[entry] = pattern.rows[i] + widths[pattern.owners[i]] - 1


@step
def _locate(columns: Ints, wanted: Ints, start: int, places: Ints) -> None:
    """Find where each of `wanted[start:]` is among `columns`; both ascend."""
    low = 0
    for k in range(np.uint64(start), np.uint64(len(wanted))):
        high = len(columns) - 1
        while columns[np.uint64(low)] != wanted[k]:
            middle = (low + high + 1) >> 1
            if columns[np.uint64(middle)] <= wanted[k]:
                low = middle
            else:
                high = middle - 1
        places[k] = low
        low += 1


@step
def _multiply(
    factors: _Factors, first: int, n: int, start: int, width: int, column: int
) -> None:
    """Compute what a panel's first `n` rows subtract from `TILE_ROWS` later rows.

    The panel has the unknowns from `first` on, and its values begin at `start`. The
    later rows are those of the unknowns in the panel's columns from `column` on. The
    result goes to `factors.sums`, whose first column stands for `column` too.
    """
    values, inverses, multipliers, sums, _ = factors
    for k in range(n):
        for row in range(TILE_ROWS):
            entry = values[np.uint64(start + k * width + column + row)]
            multipliers[np.uint64(k * TILE_ROWS + row)] = (
                entry * inverses[np.uint64(first + k)]
            )
    for j in range(0, width - column, TILE_COLUMNS):
        multiply_tile(multipliers, n, values, start + column + j, width, sums, j)


@step
def _factor_panel(
    factors: _Factors, diagonal: Floats, first: int, height: int, start: int, width: int
) -> None:
    """Finish the rows of a panel. All earlier panels must have been subtracted."""
    values, inverses, _, sums, _ = factors
    for i in range(height):
        row, top = np.uint64(start + i * width), i - i % TILE_ROWS
        if top > 0:
            if i == top:
                _multiply(factors, first, top, start, width, top)
            for j in range(np.uint64(i), np.uint64(width)):
                values[row + j] -= sums[np.uint64(i - top), j - np.uint64(top)]
        for k in range(top, i):
            above = np.uint64(start + k * width)
            multiplier = values[above + np.uint64(i)] * inverses[first + k]
            for j in range(np.uint64(i), np.uint64(width)):
                values[row + j] -= multiplier * values[above + j]
        given = diagonal[first + i]
        pivot = given + values[row + np.uint64(i)]
        inverses[first + i] = 1 / (pivot if pivot / given > _PIVOT_NOISE else given)


@lean_kernel
def _eliminate(pattern: _Pattern, factors: _Factors, diagonal: Floats, k: int) -> int:
    """Eliminate supernodes from the k-th on for one slice of work; return the next."""
    firsts, owners, starts, all_columns, rows = pattern
    values, _, _, sums, places = factors
    work = 0
    while k < len(firsts) - 1 and work < _WORK_PER_CALL:
        first, height = firsts[k], firsts[k + 1] - firsts[k]
        columns, start = all_columns[starts[k] : starts[k + 1]], rows[first]
        width, target = len(columns), -1
        _factor_panel(factors, diagonal, first, height, start, width)
        for column in range(height, width):
            line, unknown = (column - height) % TILE_ROWS, columns[np.uint64(column)]
            if line == 0:
                _multiply(factors, first, height, start, width, column)
            if owners[unknown] != target:
                target = owners[unknown]
                _locate(
                    all_columns[starts[target] : starts[target + 1]],
                    columns,
                    column,
                    places,
                )
            row, top = np.uint64(rows[unknown]), np.uint64(column - line)
            for j in range(np.uint64(column), np.uint64(width)):
                values[row + places[j]] -= sums[np.uint64(line), j - top]
        k, work = k + 1, work + height * width * width
    return k


@register_jitable(fastmath={"reassoc", "contract"}, forceinline=True, _nrt=False)
def _dot(values: Floats, row: Any, x: Floats, start: Any, stop: Any) -> float:
    """Return part of a row times `x`. The flags let it be summed in vector lanes."""
    total = 0.0
    for j in range(start, stop):
        total += values[row + j] * x[j]
    return total


@lean_kernel
def _substitute(pattern: _Pattern, factors: _Factors, x: Floats) -> None:
    """Turn a right-hand side `x` into the solution, forwards and then backwards."""
    firsts, _, starts, columns, rows = pattern
    values, inverses, own = factors.values, factors.inverses, factors.sums[0]
    n = len(firsts) - 1
    for turn in range(2 * n):
        k = turn if turn < n else 2 * n - 1 - turn
        first, height = firsts[k], firsts[k + 1] - firsts[k]
        start, width = np.uint64(starts[k]), np.uint64(starts[k + 1] - starts[k])
        for j in range(width):
            own[j] = x[columns[start + j]]
        if turn < n:
            for i in range(height):
                row, amount = np.uint64(rows[first + i]), own[i] * inverses[first + i]
                for j in range(np.uint64(i + 1), width):
                    own[j] -= amount * values[row + j]
            for j in range(width):
                x[columns[start + j]] = own[j]
        else:
            for i in range(height - 1, -1, -1):
                known = _dot(
                    values, np.uint64(rows[first + i]), own, np.uint64(i + 1), width
                )
                x[first + i] = own[i] = (own[i] - known) * inverses[first + i]


class Cholesky:
    """The factors of matrices that all have their entries in the same places.

    The constructor only counts the entries of the factors, and does not allocate them.
    So a caller can read `work` and `n_bytes` before it decides to factor.
    """

    def __init__(self, groups: Ints, first: Ints, second: Ints) -> None:
        """Take each unknown's group, and the two unknowns of each off-diagonal entry.

        Consecutive unknowns of one group form a supernode. An entry is given once for
        both triangles, and repeated entries add up.
        """
        n = len(groups)
        is_first = np.append(True, groups[1:] != groups[:-1])
        ranks = np.arange(n) - np.maximum.accumulate(np.arange(n) * is_first)
        is_first = ranks % _TALLEST_PANEL == 0
        firsts, owners = np.append(np.flatnonzero(is_first), n), np.cumsum(is_first) - 1
        later = np.maximum(first, second)
        self._order = np.argsort(later, kind="stable")
        self._entries = _Entries(
            offsets_of(np.bincount(later, minlength=n)),
            np.minimum(first, second)[self._order].astype(np.int64),
            np.empty(len(later), np.int64),
        )
        nothing = np.zeros(0, np.uint32)
        self._pattern = _Pattern(firsts, owners, firsts, nothing, firsts)
        self._widths = widths = self._trace()
        heights = np.diff(firsts)
        #: About how many multiplications `factor` takes.
        self.work = float(
            ((heights + _STORE_WORK) * (widths - heights / 2) ** 2).sum() / 2
        )
        #: The memory that the factors will take.
        self.n_bytes = float(((8 * heights + 4) * widths).sum())
        self._factors: _Factors | None = None

    def _trace(self) -> Ints:
        n_supernodes = len(self._pattern.firsts) - 1
        widths, unset = np.zeros(n_supernodes, np.int64), np.full((2, n_supernodes), -1)
        _trace_columns(self._pattern, self._entries, widths, *unset)
        return widths

    def _allocate(self) -> _Factors:
        starts = offsets_of(self._widths)
        rows = offsets_of(self._widths[self._pattern.owners])
        self._pattern = self._pattern._replace(
            starts=starts, columns=np.empty(starts[-1], np.uint32), rows=rows
        )
        self._trace()
        self._places = np.empty_like(self._order)
        self._places[self._order] = self._entries.places
        del self._entries, self._order
        # Tiles read and write a little past the end of a row.
        widest = self._widths.max() + TILE_COLUMNS
        return _Factors(
            np.empty(rows[-1] + TILE_COLUMNS),
            np.empty(len(rows) - 1),
            np.empty(_TALLEST_PANEL * TILE_ROWS),
            np.empty((TILE_ROWS, widest)),
            np.empty(widest, np.uint32),
        )

    def factor(self, diagonal: Floats, entries: Floats) -> None:
        """Factor the matrix with this diagonal, none of it zero, and these entries.

        A pivot that rounding has swallowed is replaced by its diagonal entry, which
        keeps a solution from running off in a direction that the matrix leaves free.
        """
        self._factors = factors = self._factors or self._allocate()
        factors.values.fill(0.0)
        np.add.at(factors.values, self._places, entries)
        k = 0
        while k < len(self._widths):
            checkpoint()
            k = _eliminate(self._pattern, factors, diagonal, k)

    def solve(self, x: Floats) -> None:
        """Replace a right-hand side by the solution."""
        _substitute(self._pattern, self._factors, x)
