"""The cost on a line for p = 1, in one pass each way.

In the terms of `offsets`, it is the least value of::

    sum gap[k] * |surplus[k] - offset[k]| + penalty / 2 * |offset[k] - offset[k - 1]|

The best cost of the first `k` steps is a convex function of `offset[k]`. Its slope
climbs from `-penalty / 2` to `penalty / 2` in a few jumps, called *rises*. Each step
adds a rise of twice its gap at its surplus, and then takes the gap off the rises at
both ends. The rises are kept in order in a short ring buffer. If they do not fit,
bisection is faster, and takes over.
"""

from typing import NamedTuple

from ..._common.kernel import step
from ..._common.types import Floats, Ints
from ..._numerics.cost import CostFunction
from ..._numerics.exact_mass import Masses, greater, lesser, value
from ..solver import MOVED, TRANSPORT, UNMATCHED
from .offsets import Sweep

#: The most rises at a time, a power of two.
RING_SIZE = 128
_MASK = RING_SIZE - 1

# Slopes are integers, in steps of this share of the penalty, so that they never drift.
_PENALTY = 2**60


class Ring(NamedTuple):
    """Where the slope rises, ascending, and by how much; indexed modulo `RING_SIZE`."""

    levels: Masses
    rises: Ints


@step
def _insert(
    ring: Ring, low: int, high: int, level: complex, rise: int
) -> tuple[int, int]:
    """Add a rise to the ring `low..high` from its nearer end; return the new ends."""
    levels, rises = ring
    if value(level - levels[(low + high) >> 1 & _MASK]) < 0:
        low = k = low - 1
        while value(level - levels[k + 1 & _MASK]) > 0:
            levels[k & _MASK] = levels[k + 1 & _MASK]
            rises[k & _MASK] = rises[k + 1 & _MASK]
            k += 1
    else:
        high = k = high + 1
        while value(level - levels[k - 1 & _MASK]) < 0:
            levels[k & _MASK] = levels[k - 1 & _MASK]
            rises[k & _MASK] = rises[k - 1 & _MASK]
            k -= 1
    levels[k & _MASK], rises[k & _MASK] = level, rise
    return low, high


@step
def _trim(rises: Ints, end: int, inwards: int, amount: int) -> int:
    """Take `amount` from the rises at one end of the ring; return the new end."""
    while rises[end & _MASK] <= amount:
        amount -= rises[end & _MASK]
        end += inwards
    rises[end & _MASK] -= amount
    return end


@step
def flat_sums(
    sweep: Sweep, n_steps: int, ring: Ring, cost: CostFunction, sums: Floats
) -> bool:
    """Fill in the sums of a sweep, and tell whether the ring was long enough."""
    levels, rises = ring
    levels[0], rises[0] = 0j, _PENALTY
    low = high = 0
    per_length = _PENALTY / cost.reach
    for k in range(1, n_steps):
        gap = sweep.position[k + 1] - sweep.position[k]
        if gap >= cost.reach:
            levels[0], rises[0] = sweep.surplus[k], _PENALTY
            low = high = 0
        elif high - low == _MASK:
            return False
        else:
            slope = int(gap * per_length)
            low, high = _insert(ring, low, high, sweep.surplus[k], 2 * slope)
            low, high = _trim(rises, low, 1, slope), _trim(rises, high, -1, slope)
        sweep.offset[k], sweep.ceiling[k] = levels[low & _MASK], levels[high & _MASK]
    # Go backwards. Each offset is the next one, clamped to the bounds of its own step.
    later = sweep.surplus[n_steps]
    transport = unmatched = moved = later_flow = 0.0
    for k in range(n_steps - 1, 0, -1):
        offset = lesser(greater(later, sweep.offset[k]), sweep.ceiling[k])
        unmatched += abs(value(later - offset))
        gap, later = sweep.position[k + 1] - sweep.position[k], offset
        if gap > 0:
            flow = abs(value(sweep.surplus[k] - offset))
            transport += flow * (gap * cost.per_unit)
            moved, later_flow = moved + max(flow - later_flow, 0.0), flow
    sums[TRANSPORT], sums[MOVED] = transport, moved
    sums[UNMATCHED] = unmatched + abs(value(later))
    return True
