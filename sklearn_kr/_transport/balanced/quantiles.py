"""Balanced transport on a line or a circle, for any p, by merging quantiles.

On a line, mass is matched in order, along a staircase of pairs of atoms. Potentials
that are tight on the staircase are optimal, and C does not bind if the largest `f + g`
is at most the penalty. An error in the masses changes the cost by at most that error
times the *variation* of the potentials, which is the sum of their absolute steps.

On a circle, the second measure is first rotated by some amount of mass. The cost is
convex and piecewise linear in that rotation (Delon, Salomon and Sobolevski 2010). The
search keeps an interval around the best rotation, and next tries the point where the
tangents at its two ends cross. That crossing is a lower bound too.
"""

from typing import Any

import numpy as np

from ..._common.cancellation import checkpoint
from ..._common.kernel import lean_kernel, step
from ..._common.types import Floats, Ints
from ..._geometry.coordinates.norm import NormSpace
from ..._numerics.tolerances import EPS, SOLVER_ACCURACY
from ..solver import Pairs, Results, Solver
from .plans import BEST, ENDS, WEIGHTS, trace_plans
from .staircase import climb, prepare, rotate
from .totals import Side, judge, surplus

# Steps of a staircase between two returns to Python.
_STEPS_PER_CALL = 2**24

# The search for a rotation ends at this relative gap, or after this many tries.
_GAP, _MOST_TRIES = SOLVER_ACCURACY / 10, 64


@step
def _best_rotation(
    first: Any, second: Any, cost: Any, period: float, scratch: Floats, turns: Floats
) -> tuple[float, float, float, float]:
    """Return the cost on a circle, the mass moved, the variation, and the gap left.

    The rotations that its plan needs are written to `turns`, which starts at zero.
    """
    y, B, total = scratch[0], scratch[1], second[1][second[3]]
    rotated = y, B, np.int64(0), second[3] - second[2] + 1
    noise = EPS * (first[3] - first[2] + rotated[3] + 2)
    # Each end of the interval is a tuple of its rotation, cost, slope and variation.
    low = high = (0.0, 0.0, 0.0, 0.0)
    best, moved, gap, turn = np.inf, 0.0, np.inf, 0.0
    for n_tried in range(_MOST_TRIES):
        rotate(second, period, turn, y, B)
        value, mass, variation, slope = climb(first, rotated, cost, np.inf, None)
        if value < best:
            best, moved, turns[BEST] = value, mass, turn
        if slope == 0 or value == 0:
            turns[BEST], turns[ENDS], turns[WEIGHTS] = turn, turn, value > 0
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
    turns[ENDS], turns[WEIGHTS] = low[0], high[2] / (high[2] - low[2])
    turns[ENDS + 1], turns[WEIGHTS + 1] = high[0], low[2] / (low[2] - high[2])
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
    """Solve pairs from the k-th on for one slice of work, and return the next pair.

    `A` and `B` are the cumulative masses, `cost` has the fields of a `CostFunction`,
    and `out` takes the status and the sums. `circle` is None on a line. Otherwise it
    has the period, scratch for a rotated measure, and a row of turns for each pair.
    """
    (status, sums), budget = out, _STEPS_PER_CALL
    while k < len(status) and budget > 0:
        i, j = X[4][k], Y[4][k]
        first = X[1], A, X[0][i], X[0][i + 1] - 1
        second = Y[1], B, Y[0][j], Y[0][j + 1] - 1
        n_steps = first[3] - first[2] + second[3] - second[2] + 1
        if circle is None:
            transport, moved, variation, _ = climb(first, second, cost, cost[4], None)
            gap, budget = 0.0, budget - n_steps
        else:
            transport, moved, variation, gap = _best_rotation(
                first, second, cost, circle[0], circle[1], circle[2][k]
            )
            budget -= _MOST_TRIES * n_steps
        # A cumulative mass is rounded once, and twice more by a rotation.
        wrong = surplus(X, Y, k) + EPS * X[3][i, 0] * (1 if circle is None else 3)
        status[k] = judge(X, Y, k, transport, moved, wrong * variation + gap, sums)
        k += 1
    return k


class Quantiles(Solver):
    """Solves balanced pairs on a line, or on a circle that is within reach."""

    space: NormSpace

    def solve(self, pairs: Pairs, with_plans: bool) -> Results:
        """Solve pairs in which no measure is empty."""
        X, Y, rows, cols = pairs[:4]
        results, circle = Results(pairs, with_plans), None
        if self.space.periods is not None:
            scratch = np.empty((2, Y.sizes.max() + 1))
            circle = self.space.periods[0], scratch, np.zeros((len(rows), WEIGHTS + 2))
        first, second = prepare(X, rows), prepare(Y, cols)
        given = *first[:2], *second[:2], self.cost[:], circle
        out, k = (results.status, results.sums), 0
        while (k := _solve_pairs(*given, out, k)) < len(rows):
            checkpoint()
        if with_plans:
            plan = trace_plans(first, second, self.cost, circle, results)
            results.enter(np.arange(len(rows)), plan)
        return results

    def work(self, n: Ints, m: Ints) -> Floats:
        """Guess the microseconds for pairs of `n` and `m` atoms."""
        per_step = 0.004 if self.cost.p in (1, 2) else 0.02
        return per_step * (n + m) * (1 if self.space.periods is None else 20) + 0.05
