"""The plans and potentials of pairs that merging quantiles has solved.

Mass is matched again, in the two parts of `exact_mass`, so that the lightest atom keeps
its digits. A surplus is left at the end of the staircase.

On a circle, potentials must be periodic. Those of a single rotation are not: with each
lap they rise by the slope of the cost at that rotation. So we mix the potentials of two
rotations, one on each side of the best, with weights that cancel the slopes. The dual
value of the mixture is the height at which the two tangents cross.
"""

from typing import Any

import numpy as np

from ..._common.kernel import lean_kernel, step
from ..._common.types import Floats, Ints
from ..._numerics.cost import CostFunction
from ..._numerics.exact_mass import quanta_for, split_positive, value
from ..solver import SOLVED, Plan, Results
from .staircase import Ladder, climb, rotate
from .totals import INDPTR, MASSES, MEASURES, PLACES, Side, atoms_of, total_of

#: The columns of `turns`, which has a row for each pair. They hold the best rotation,
#: the two rotations whose potentials are mixed, and the two weights of that mixture.
BEST, ENDS, WEIGHTS = 0, 1, 3


@step
def _match(a: Any, b: Any, n: int, m: int, moves: Any, count: int) -> int:
    """Match `a[:n]` with `b[:m]` in order, and leave the unmatched mass in them.

    The matches are appended to the first `count` moves. Returns the new count.
    """
    (sources, targets, masses), i, j = moves, 0, 0
    while i < n and j < m:
        source_ends = value(a[i] - b[j]) <= 0
        mass = a[i] if source_ends else b[j]
        a[i], b[j] = a[i] - mass, b[j] - mass
        sources[count], targets[count], masses[count] = i, j, value(mass)
        count += value(mass) > 0
        i, j = i + source_ends, j + (not source_ends)
    return count


@lean_kernel
def _trace(
    X: Side,
    A: Floats,
    Y: Side,
    B: Floats,
    cost: Any,
    rotations: tuple[float, Floats],
    layout: tuple[Ints, Ints, Ints],
    scratch: tuple[Floats, Any],
    plan: Any,
) -> int:
    """Write the `plan` of the solved pairs, and return the number of its moves.

    Atoms are numbered in sorted order. `rotations` are the period, which is 0 on a
    line, and the turns. `layout` has each pair's status, and where its atoms start in
    the plan on either side.
    """
    (period, turns), (status, of_x, of_y), count = rotations, layout, 0
    sources, targets, masses, destroyed, created, f, g = plan
    y, levels, own_f, own_g = scratch[0][0], scratch[0][1], scratch[0][2], scratch[0][3]
    a, b = scratch[1][0], scratch[1][1]
    for k in range(len(status)):
        if status[k] != SOLVED:
            continue
        i0, j0, row, col = atoms_of(X, k)[0], atoms_of(Y, k)[0], of_x[k], of_y[k]
        n, m = of_x[k + 1] - row, of_y[k + 1] - col
        first = Ladder(X[PLACES][i0:], A[i0:], np.int64(0), n - 1)
        second = Ladder(Y[PLACES][j0:], B[j0:], np.int64(0), m - 1)
        rotated = Ladder(y, levels, np.int64(0), m - (period == 0))
        for end in range(2):
            turn, weight = turns[k, ENDS + end], turns[k, WEIGHTS + end]
            if weight > 0:
                cut = rotate(second, period, turn, y, levels)
                slope = climb(first, rotated, cost, np.inf, (own_f, own_g))[3]
                for i in range(n):
                    f[row + i] += weight * own_f[i]
                for j in range(m):
                    laps = (cut + j) // m - (turn < 0)
                    g[col + (cut + j) % m] += weight * (own_g[j] - laps * slope)

        cut = rotate(second, period, turns[k, BEST], y, levels)
        quanta = quanta_for(total_of(X, k)[0] + total_of(Y, k)[0], n + m + 1)
        for i in range(n):
            a[i] = split_positive(X[MASSES][i0 + i], quanta)
        for j in range(m + 1):
            b[j] = split_positive(Y[MASSES][j0 + (cut + j) % m], quanta)
        b[0] = split_positive(min(max(levels[0], 0.0), Y[MASSES][j0 + cut]), quanta)
        b[m] -= b[0]
        before, count = count, _match(a, b, n, m + 1, (sources, targets, masses), count)
        for move in range(before, count):
            sources[move] += row
            targets[move] = col + (cut + targets[move]) % m
        for i in range(n):
            destroyed[row + i] = value(a[i])
        for j in range(m + 1):
            created[col + (cut + j) % m] += value(b[j])
    return count


def _under_the_penalty(plan: Plan, of_x: Ints, of_y: Ints, penalty: float) -> Plan:
    """Shift each pair's potentials so that none is above half the penalty.

    If a side has mass left over, its largest potential becomes exactly half the
    penalty.
    """
    sides = (plan.f, plan.destroyed, of_x[:-1]), (plan.g, plan.created, of_y[:-1])
    most_f, most_g = (np.maximum.reduceat(h, starts) for h, _, starts in sides)
    has_left = [np.add.reduceat(left, starts) > 0 for _, left, starts in sides]
    to_the_top = [penalty / 2 - most_f, most_g - penalty / 2]
    shifts = np.select(has_left, to_the_top, (most_g - most_f) / 2)
    f, g = (np.repeat(shifts, np.diff(own)) for own in (of_x, of_y))
    return plan._replace(f=plan.f + f, g=plan.g - g)


def _positions(side: Side, order: Ints | None, offsets: Ints) -> Ints:
    """Return the index of each sorted atom in the joint plan of all pairs."""
    slots = np.arange(offsets[-1])
    if order is None:
        return slots
    to_atoms = np.repeat(side[INDPTR][side[MEASURES]] - offsets[:-1], np.diff(offsets))
    return order[slots + to_atoms] - to_atoms


def trace_plans(
    first: Any, second: Any, cost: CostFunction, circle: Any, results: Results
) -> Plan:
    """Return the plans of two sides from `prepare`, whose `results` have their sums."""
    (X, A, x_order), (Y, B, y_order), (of_x, of_y) = first, second, results.offsets
    if circle is None:
        period, turns = 0.0, np.zeros((len(results.status), WEIGHTS + 2))
        turns[:, WEIGHTS] = 1
    else:
        period, _, turns = circle
    room = max(np.diff(of_x).max(), np.diff(of_y).max()) + 1
    scratch = np.empty((4, room)), np.empty((2, room), np.complex128)
    most = of_x[-1] + of_y[-1] + 1
    moves = *np.empty((2, most), np.int64), np.empty(most)
    (destroyed, f), (created, g) = np.zeros((2, of_x[-1])), np.zeros((2, of_y[-1]))
    given = X, A, Y, B, cost[:], (period, turns), (results.status, of_x, of_y), scratch
    count = _trace(*given, (*moves, destroyed, created, f, g))
    sources, targets, masses = (field[:count] for field in moves)
    plan = Plan(sources, targets, masses, destroyed, created, f, g, results.sums)
    plan = _under_the_penalty(plan, of_x, of_y, cost.penalty)
    return plan.renumbered(_positions(X, x_order, of_x), _positions(Y, y_order, of_y))
