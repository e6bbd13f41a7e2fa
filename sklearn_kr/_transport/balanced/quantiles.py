"""Balanced transport on a line or a circle, for any p, by merging quantiles.

On a line mass is matched in order, along a staircase of pairs of atoms. The potentials
that are tight on it are optimal, and C does not bind if the largest `f + g` is within
the penalty. Wrong masses change the cost by at most the variation of the potentials.

On a circle the second measure is first rotated by some mass. The cost is convex and
piecewise linear in that rotation (Delon, Salomon and Sobolevski 2010), so crossing the
tangents at both ends of an interval finds the least, and proves it.
"""

from typing import Any

import numpy as np

from ..._common.cancellation import checkpoint
from ..._common.kernel import lean_kernel, step
from ..._common.types import Floats, Ints
from ..._geometry.coordinates.norm import NormSpace
from ..._measures.packed import Measures
from ..._numerics.tolerances import EPS, SOLVER_ACCURACY
from ..solver import Pairs, Results, Solver
from .totals import Side, add_exactly, judge, surplus

# Steps of a staircase between two returns to Python.
_STEPS_PER_CALL = 2**24

# The search for a rotation ends at this relative gap, or after this many tries.
_GAP, _MOST_TRIES = SOLVER_ACCURACY / 10, 64


@lean_kernel
def _accumulate(
    indptr: Ints, keys: Floats, masses: Floats, levels: Floats, totals: Floats
) -> bool:
    """Write the mass up to each atom, and the totals; tell whether `keys` ascend."""
    is_sorted = True
    for i in range(len(totals)):
        rounded = rest = 0.0
        last = -np.inf
        for atom in range(indptr[i], indptr[i + 1]):
            rounded, lost = add_exactly(rounded, masses[atom])
            rest += lost
            levels[atom], is_sorted = rounded + rest, is_sorted & (last <= keys[atom])
            last = keys[atom]
        totals[i, 0], totals[i, 1] = rounded, rest
    return is_sorted


def _prepare(measures: Measures, indices: Ints) -> tuple[Side, Floats]:
    """Return a side with its atoms in order, and the mass up to each."""
    indptr, masses = measures.indptr, measures.masses
    keys = measures.locations.take(measures.sites)
    levels, totals = np.empty(len(keys)), np.empty((len(indptr) - 1, 2))
    while not _accumulate(indptr, keys, masses, levels, totals):
        order = np.lexsort((keys, measures.owners))
        keys, masses = keys[order], masses[order]
    return (indptr, keys, masses, totals, indices), levels


@step
def _climb(
    first: Any, second: Any, cost: Any, ceiling: float
) -> tuple[float, float, float, float]:
    """Match two measures in order; each is its keys, levels, first and last atom.

    Returns the cost, the mass moved, the variation of the potentials and the last `g`
    less the first. The variation is infinite if some `f + g` passes the `ceiling`.
    """
    (x, A, i, last_i), (y, B, j, last_j), p, per_unit = first, second, cost[1], cost[3]
    transport = moved = variation = done = before = 0.0
    f = g = most_f = most_g = start = 0.0
    steps_x = False
    for k in range(last_i - i + last_j - j + 1):
        length = abs(x[np.uint64(i)] - y[np.uint64(j)]) * per_unit
        own = length * length if p == 2 else length if p == 1 else length**p
        rise, before, start = own - before, own, own if k == 0 else start
        f, g = f + rise * steps_x, g + rise * (not steps_x)
        most_f = max(most_f, f)
        most_g = max(most_g, g)
        variation = variation + abs(rise)
        if most_f + most_g > ceiling:
            return 0.0, 0.0, np.inf, 0.0
        a, b = A[np.uint64(i)], B[np.uint64(j)]
        mass, done = min(a, b) - done, min(a, b)
        transport, moved = transport + mass * own, moved + mass * (length > 0)
        steps_x = ((a <= b) & (i < last_i)) | (j == last_j)
        i, j = i + steps_x, j + (not steps_x)
    return transport, moved, variation, g - start


@step
def _rotate(second: Any, period: float, turn: float, y: Floats, B: Floats) -> None:
    """Cut a measure open at the mass `turn`, into `y` and `B` with one more atom."""
    keys, levels, j, last = second
    first, total = j, levels[last]
    shift, below = (-period, -turn - total) if turn < 0 else (0.0, -turn)
    while j < last and levels[j] + below <= 0:
        j += 1
    for atom in range(last - first + 2):
        y[atom], B[atom] = keys[j] + shift, min(levels[j] + below, total)
        j += 1
        if j > last:
            j, shift, below = first, shift + period, below + total


@step
def _best_rotation(
    first: Any, second: Any, cost: Any, period: float, scratch: Floats
) -> tuple[float, float, float, float]:
    """Return the cost on a circle, the mass moved, the variation, and the gap left."""
    y, B, total = scratch[0], scratch[1], second[1][second[3]]
    rotated = y, B, np.int64(0), second[3] - second[2] + 1
    noise = EPS * (first[3] - first[2] + rotated[3] + 2)
    # Each end is its rotation, its cost, its slope and its variation.
    low = high = (0.0, 0.0, 0.0, 0.0)
    best, moved, gap, turn = np.inf, 0.0, np.inf, 0.0
    for n_tried in range(_MOST_TRIES):
        _rotate(second, period, turn, y, B)
        value, mass, variation, slope = _climb(first, rotated, cost, np.inf)
        if value < best:
            best, moved = value, mass
        if slope == 0 or value == 0:
            return value, mass, variation, 0.0
        if slope < 0:
            low = turn, value, slope, variation
        else:
            high = turn, value, slope, variation
        if n_tried == 0:
            turn = total if slope < 0 else -total
            continue
        if not low[2] < 0 < high[2]:
            return best, moved, np.inf, np.inf
        width = high[0] - low[0]
        ahead = (high[1] - low[1] - high[2] * width) / (low[2] - high[2])
        turn, gap = low[0] + ahead, max(best - (low[1] + low[2] * ahead), 0.0)
        if gap <= _GAP * best or not low[0] < turn < high[0]:
            break
    return best, moved, max(low[3], high[3]), gap + noise * (low[1] + high[1])


@lean_kernel
def _solve_pairs(
    X: Side,
    A: Floats,
    Y: Side,
    B: Floats,
    cost: Any,
    circle: Any,
    out: tuple[Ints, Floats],
    k: int,
) -> int:
    """Solve pairs from the k-th on for a while, and return the next.

    `A` and `B` are the mass up to each atom, `cost` has the fields of a `CostFunction`,
    and `out` takes the status and the sums. `circle` is None on a line, or else the
    period and scratch for a rotated measure.
    """
    (status, sums), budget = out, _STEPS_PER_CALL
    while k < len(status) and budget > 0:
        i, j = X[4][k], Y[4][k]
        first = X[1], A, X[0][i], X[0][i + 1] - 1
        second = Y[1], B, Y[0][j], Y[0][j + 1] - 1
        n_steps = first[3] - first[2] + second[3] - second[2] + 1
        if circle is None:
            transport, moved, variation, _ = _climb(first, second, cost, cost[4])
            gap, budget = 0.0, budget - n_steps
        else:
            transport, moved, variation, gap = _best_rotation(
                first, second, cost, *circle
            )
            budget -= _MOST_TRIES * n_steps
        # A level is rounded once, and twice more by a rotation.
        wrong = surplus(X, Y, k) + EPS * X[3][i, 0] * (1 if circle is None else 3)
        status[k] = judge(X, Y, k, transport, moved, wrong * variation + gap, sums)
        k += 1
    return k


class Quantiles(Solver):
    """Solves balanced pairs on a line, or on a circle that is within reach."""

    space: NormSpace

    def solve(self, pairs: Pairs, with_plans: bool) -> Results:
        """Solve pairs in which no measure is empty, without plans."""
        (X, Y, rows, cols), results, circle = pairs, Results(pairs, False), None
        if self.space.periods is not None:
            circle = self.space.periods[0], np.empty((2, Y.sizes.max() + 1))
        sides = *_prepare(X, rows), *_prepare(Y, cols)
        out = results.status, results.sums
        k = 0
        while (k := _solve_pairs(*sides, self.cost[:], circle, out, k)) < len(rows):
            checkpoint()
        return results

    def work(self, n: Ints, m: Ints) -> Floats:
        """Guess the microseconds for pairs of `n` and `m` atoms."""
        per_step = 0.004 if self.cost.p in (1, 2) else 0.02
        return per_step * (n + m) * (1 if self.space.periods is None else 20) + 0.05
