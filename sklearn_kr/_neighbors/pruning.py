"""The pruning loop: the least entries of each row of a matrix, from few exact solves.

Every pair starts at its mass floor and climbs a ladder of dearer, tighter lower bounds,
whose top is the exact value. Each round lifts a row's most promising pairs, and later
rounds lift more. A pair drops out once its bound is above the row's ceiling, or above
the k-th least exact value so far. Ties never drop out, so the result is that of the
full matrix.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._common.types import Bools, Floats, Ints
from .._numerics.tolerances import COST_ACCURACY, HUGE, NOISE
from .bounds import LowerBounds
from .duals import LANES

#: Values within this ratio are equal but for rounding.
TIE = 1 + NOISE

# The microseconds that a round takes by itself. It lifts at least as much in solves.
_ROUND_WORK = 800

# But the first round, which has no limit to prune by, lifts at most this share.
_FIRST_SHARE = 1 / 20


def row_limits(values: Floats, exact: Bools, k: int, ceilings: Any) -> Floats:
    """Return, as a column, the largest value that can still matter in each row."""
    known = np.where(exact, values, np.inf)
    kth = known.min(axis=1) if k == 1 else np.partition(known, k - 1)[:, k - 1]
    with np.errstate(over="ignore"):
        return TIE * np.minimum(kth, ceilings)[:, None]


def _least(values: Floats, among: Bools, count: int) -> Bools:
    """Mark the `count` least values of each row, of those that are marked in `among`.

    `among` is overwritten.
    """
    crowded = np.flatnonzero(among.sum(axis=1) > count)
    if len(crowded):
        keys = np.where(among[crowded], values[crowded], np.inf)
        among[crowded] = False
        among[crowded[:, None], np.argpartition(keys, count - 1)[:, :count]] = True
    return among


def prune(
    bounds: LowerBounds,
    values: Floats,
    exact: Bools,
    k: int,
    ceilings: Any,
    to_centers: bool = False,
) -> tuple[Floats, Bools]:
    """Return a table in which each row's `k` least values under its ceiling are exact.

    `values` holds a pair's true value where `exact` is set, and elsewhere a lower
    bound. By default these are distances, with a row for each of `bounds.X` and a
    column for each of `bounds.Y`. With `to_centers` they are costs, and the table is
    transposed: `bounds.X` are the few centres, and each has a column.
    """
    transport, X, Y = bounds.transport, bounds.X, bounds.Y
    values, exact, ladder = values.copy(), exact.copy(), bounds.ladder
    # A view of a table with X along its rows: bounds are quickest in that order.
    by_x: Callable[[Any], Any] = np.transpose if to_centers else np.asarray

    def tighten(pairs: Any, distances: Floats) -> None:
        if to_centers:
            with np.errstate(over="ignore"):
                costs = distances**transport.p * (1 - COST_ACCURACY)
            distances = np.minimum(costs, HUGE)
        by_x(values)[pairs] = np.maximum(by_x(values)[pairs], distances)

    def solve(chosen: Bools) -> Floats:
        rows, cols = np.nonzero(chosen)
        if to_centers:
            values[chosen] = transport.costs(Y, X, rows, cols)
        else:
            values[chosen] = transport.distances(X, Y, rows, cols)
        exact[chosen], rungs[chosen] = True, -1
        return row_limits(values, exact, k, ceilings)

    tighten(..., np.where(by_x(exact), 0.0, bounds.cheapest()))
    rungs = -exact.astype(np.int8)  # the next rung of each pair, or -1 if it is solved
    limits = row_limits(values, exact, k, ceilings)
    width = k
    if not to_centers:
        worth_a_round = _ROUND_WORK / (len(X) * bounds.pair_work)
        width = max(k, int(min(worth_a_round, _FIRST_SHARE * len(Y))))
    while (~exact & (values <= limits)).any():
        for rung, (bound, breadth) in enumerate(ladder):
            if to_centers and rung == len(ladder) - 1 > 0:
                # Among few centres the best guess is mostly right, and a row needs an
                # exact cost before the dearest bound can rule anything out.
                limits = solve(_least(values, ~exact & np.isinf(limits), k))
            chosen = (rungs == rung) & (values <= limits)
            if not to_centers:
                count = LANES * math.ceil(width * breadth / LANES)
                chosen = _least(values, chosen, count)
            pairs: tuple[Ints, ...] = np.nonzero(by_x(chosen))
            if len(pairs[0]):
                tighten(pairs, bound(*pairs))
                by_x(rungs)[pairs] += 1
        is_due = (rungs == len(ladder)) & (values <= limits)
        limits = solve(_least(values, is_due, width))
        width += width // 2 + 1
    return values, exact
