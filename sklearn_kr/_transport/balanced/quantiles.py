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

from typing import Any, NamedTuple

import numpy as np

from ..._common.cancellation import checkpoint
from ..._common.kernel import lean_kernel, step
from ..._common.types import Floats, Ints
from ..._geometry.coordinates.norm import NormSpace
from ..._numerics.tolerances import EPS, SOLVER_ACCURACY
from ..solver import Pairs, Results, Solver
from .plans import BEST, ENDS, WEIGHTS, trace_plans
from .staircase import Ladder, climb, ladder_of, prepare, rotate
from .totals import Side, judge, surplus, total_of

# Steps of a staircase between two returns to Python.
_STEPS_PER_CALL = 2**24

# The search for a rotation ends at this relative gap,
_GAP = SOLVER_ACCURACY / 10

# or after this many tries.
_MOST_TRIES = 64


class _End(NamedTuple):
    """One end of the interval around the best rotation."""

    turn: float
    cost: float
    slope: float
    variation: float


@step
def _best_rotation(
    first: Ladder,
    second: Ladder,
    cost: Any,
    period: float,
    scratch: Floats,
    turns: Floats,
) -> tuple[float, float, float, float]:
    """Return the cost on a circle, the mass moved, the variation, and the gap left.

    The rotations that its plan needs are written to `turns`, which starts at zero.
    """
    y, B, total = scratch[0], scratch[1], second.levels[second.last]
    rotated = Ladder(y, B, np.int64(0), second.last - second.first + 1)
    noise = EPS * (first.last - first.first + rotated.last + 2)
    low = high = _End(0.0, 0.0, 0.0, 0.0)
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
            low = _End(turn, value, slope, variation)
        else:
            high = _End(turn, value, slope, variation)
        if n_tried == 0:
            turn = total if slope < 0 else -total
            continue
        if not low.slope < 0 < high.slope:
            return best, moved, np.inf, np.inf
        width = high.turn - low.turn
        ahead = (high.cost - low.cost - high.slope * width) / (low.slope - high.slope)
        turn, gap = low.turn + ahead, max(best - (low.cost + low.slope * ahead), 0.0)
        if gap <= _GAP * best or not low.turn < turn < high.turn:
            break
    turns[ENDS], turns[WEIGHTS] = low.turn, high.slope / (high.slope - low.slope)
    turns[ENDS + 1], turns[WEIGHTS + 1] = (
        high.turn,
        low.slope / (low.slope - high.slope),
    )
    return (
        best,
        moved,
        max(low.variation, high.variation),
        gap + noise * (low.cost + high.cost),
    )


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
    _, _, _, _, penalty = cost
    while k < len(status) and budget > 0:
        first, second = ladder_of(X, A, k), ladder_of(Y, B, k)
        n_steps = first.last - first.first + second.last - second.first + 1
        if circle is None:
            transport, moved, variation, _ = climb(first, second, cost, penalty, None)
            gap, budget = 0.0, budget - n_steps
        else:
            period, scratch, turns = circle
            transport, moved, variation, gap = _best_rotation(
                first, second, cost, period, scratch, turns[k]
            )
            budget -= _MOST_TRIES * n_steps
        # A cumulative mass is rounded once, and twice more by a rotation.
        wrong = surplus(X, Y, k) + EPS * total_of(X, k)[0] * (
            1 if circle is None else 3
        )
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
