"""Which mass to destroy and create on a line, for any p, by bisection.

Sweep the atoms of both measures from left to right. After `k` of them, the `surplus` is
the mass of the first measure so far less that of the second, and the `offset` is the
mass destroyed so far less that created. The offsets fix the plan, because what is left
is matched in order.

Choose some level. The surplus crosses it in turn upwards, at a source, and downwards,
at a target. These crossings cut the sweep into *runs*. A thin slice of mass at that
level has two choices in each run. It can move between the two ends of the run, which
shifts the matches in between, or it can be destroyed at one end and created at the
other.

For a convex cost, the slices of different levels can choose independently, and their
choices are nested. Hochbaum's method for total variation rests on the same fact ("An
efficient algorithm for image segmentation, Markov random fields and related problems",
2001). So one linear pass tells, for every `k`, whether the offset is above the level.
That cuts the sweep into *pieces*, each of which is bisected on its own.

A piece's bounds then move to the nearest *corners*. A corner is a level at which a
source and a target end together, and a choice can change only there. That makes the
result exact, after about `log n` passes. No pair of atoms is ever listed.
"""

from typing import NamedTuple

import numpy as np

from ..._common.kernel import step
from ..._common.types import Floats, Ints
from ..._numerics.cost import CostFunction, cost_of
from ..._numerics.exact_mass import UNIT_QUANTA, Masses, greater, lesser, split, value


class Sweep(NamedTuple):
    """One pair of measures in order, with the state of its bisection."""

    x: Floats  # the positions of the sources
    y: Floats
    before_x: Masses  # the mass of the sources before each, and of all
    before_y: Masses
    # By step k, that is, after the first k atoms of both measures:
    n_sources: Ints  # among those atoms
    position: Floats  # of the latest atom
    surplus: Masses
    offset: Masses  # an unsettled piece keeps its lower bound here, at its first step
    ceiling: Masses  # the piece's upper bound, at the same index
    last: Ints  # the piece's last step, at the same index
    pending: Ints  # a stack of the first steps of pieces
    # By run, within the current piece:
    run_start: Ints
    gain: Floats  # from moving the slice, given the best choice for the earlier runs
    corner_above: Masses  # the corners that are nearest to the level
    corner_below: Masses


@step
def _add_piece(
    sweep: Sweep, size: int, first: int, last: int, floor: complex, ceiling: complex
) -> int:
    """Push a piece on the stack, and return the new size of the stack.

    If the piece's bounds meet, its offsets are known, and are written instead.
    """
    if value(ceiling - floor) <= 0:
        for k in range(first, last + 1):
            sweep.offset[k] = floor
        return size
    sweep.offset[first], sweep.ceiling[first], sweep.last[first] = floor, ceiling, last
    sweep.pending[size] = first
    return size + 1


@step
def start_pieces(sweep: Sweep, n_steps: int, reach: float) -> int:
    """Cut the sweep where no mass can pass; return the size of the stack."""
    size, first = 0, 1
    sweep.offset[0] = floor = ceiling = 0j
    for k in range(1, n_steps + 1):
        surplus = sweep.surplus[k]
        floor, ceiling = lesser(floor, surplus), greater(ceiling, surplus)
        if k == n_steps or sweep.position[k + 1] - sweep.position[k] >= reach:
            if first < k:
                size = _add_piece(sweep, size, first, k - 1, floor, ceiling)
            sweep.offset[k] = floor = ceiling = surplus
            first = k + 1
    return size


@step
def _shift_cost(
    sweep: Sweep, run: int, level: complex, is_above: bool, cost: CostFunction
) -> float:
    """Return the cost of moving a slice along a run, and note the corners on the way.

    `is_above` tells on which side of `level` the surplus is in this run. The walk ends
    early once the cost passes the penalty, for it only grows.
    """
    start, end = sweep.run_start[run], sweep.run_start[run + 1]
    i, last_i = sweep.n_sources[start - 1], sweep.n_sources[end] - 1
    j, last_j = start - 1 - i, end - 2 - last_i
    above, below = sweep.corner_above[run], sweep.corner_below[run]
    total = latest = cost_of(sweep.x[i] - sweep.y[j], cost)
    for _ in range(last_i - i + last_j - j):
        if not total < cost.penalty:
            break
        corner = sweep.before_x[i + 1] - sweep.before_y[j + 1]
        target_ends = value(corner - level) > 0
        if target_ends:
            above = lesser(above, corner)
            j += 1
        else:
            below = greater(below, corner)
            i += 1
        previous, latest = latest, cost_of(sweep.x[i] - sweep.y[j], cost)
        if target_ends == is_above:
            total += latest - previous
    sweep.corner_above[run], sweep.corner_below[run] = above, below
    return total


@step
def _find_runs(sweep: Sweep, first: int, level: complex, is_above: bool) -> int:
    """Part a piece into runs and return the number of the last.

    The first and the last run go on outside the piece, and may be empty within it.
    """
    floor, ceiling, last = sweep.offset[first], sweep.ceiling[first], sweep.last[first]
    run, k = 0, first - 1
    while True:
        sweep.run_start[run] = k
        above, below = ceiling, floor
        if is_above:
            while k <= last + 1 and value(sweep.surplus[k] - level) > 0:
                above = lesser(above, sweep.surplus[k])
                k += 1
        else:
            while k <= last + 1 and value(sweep.surplus[k] - level) <= 0:
                below = greater(below, sweep.surplus[k])
                k += 1
        sweep.corner_above[run], sweep.corner_below[run] = above, below
        if k > last + 1:
            sweep.run_start[run + 1] = last + 1
            return run
        run, is_above = run + 1, not is_above


@step
def _choose_runs(
    sweep: Sweep,
    last_run: int,
    level: complex,
    starts_above: bool,
    cost: CostFunction,
) -> None:
    """Choose the runs whose slice moves, and mark them by a positive gain.

    No two neighbouring runs are chosen.
    """
    sweep.gain[0] = sweep.gain[last_run] = 0.0
    for run in range(1, last_run):
        if cost.p == 1:
            start, end = sweep.run_start[run], sweep.run_start[run + 1]
            shift = (sweep.position[end] - sweep.position[start]) * cost.per_unit
        else:
            shift = _shift_cost(sweep, run, level, starts_above == (run % 2 == 0), cost)
        gain = cost.penalty - shift - sweep.gain[run - 1]
        sweep.gain[run] = gain if gain > 0 else 0.0
    for run in range(last_run - 2, 0, -1):
        if sweep.gain[run + 1] > 0:
            sweep.gain[run] = 0.0


@step
def bisect(sweep: Sweep, size: int, cost: CostFunction) -> int:
    """Replace the piece on top of the stack by its parts; return the stack's size."""
    size -= 1
    first = sweep.pending[size]
    floor, ceiling = sweep.offset[first], sweep.ceiling[first]
    # Just under the middle, so that rounding cannot put the level at the ceiling.
    level = floor + split(0.499 * value(ceiling - floor), UNIT_QUANTA)
    starts_above = value(sweep.surplus[first - 1] - level) > 0
    last_run = _find_runs(sweep, first, level, starts_above)
    _choose_runs(sweep, last_run, level, starts_above, cost)
    above, below, is_above = ceiling, floor, starts_above
    for run in range(last_run + 1):
        above = lesser(above, sweep.corner_above[run])
        below = greater(below, sweep.corner_below[run])
        # A moving slice keeps the offset on its side of the level for the next run.
        if run == last_run or sweep.gain[run] + sweep.gain[run + 1] == 0:
            end = sweep.run_start[run + 1]
            if first < end:
                low, high = (above, ceiling) if is_above else (floor, below)
                size = _add_piece(sweep, size, first, end - 1, low, high)
            first, above, below, is_above = end, ceiling, floor, not is_above
    return size


def allocate_sweep(n_steps: int) -> Sweep:
    """Return buffers for pairs of up to `n_steps` atoms together."""
    x, y, position, gain = np.empty((4, n_steps + 3))
    n_sources, last, pending, run_start = np.empty((4, n_steps + 3), np.int64)
    masses = np.empty((7, n_steps + 3), np.complex128)
    before_x, before_y, surplus, offset, ceiling, above, below = masses
    by_step = n_sources, position, surplus, offset, ceiling, last, pending
    return Sweep(x, y, before_x, before_y, *by_step, run_start, gain, above, below)
