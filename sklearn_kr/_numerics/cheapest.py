"""The few cheapest offers to each of many targets, kept in order by insertion."""

from typing import NamedTuple

import numpy as np

from .._common.kernel import step
from .._common.types import Floats, Ints

#: The source in a place of `Cheapest` that holds no offer.
NO_SOURCE = 2**32 - 1


class Cheapest(NamedTuple):
    """For each target, a row of its best offers so far, best first."""

    values: Floats  # what offers are ranked by; in an empty place, the value to beat
    sources: Ints  # uint32
    costs: Floats  # of the arc that each offer stands for

    @classmethod
    def below(cls, bars: Floats, k: int) -> "Cheapest":
        """Return room for `k` offers to each target, with values below its bar."""
        shape = (len(bars), k)
        values = np.repeat(bars, k).reshape(shape)
        return cls(values, np.full(shape, NO_SOURCE, np.uint32), np.zeros(shape))


@step
def clear(best: Cheapest, target: int, bar: float) -> None:
    """Empty a target's row, and accept only values below `bar`."""
    for place in range(best.values.shape[1]):
        best.values[target, place], best.sources[target, place] = bar, NO_SOURCE


@step
def offer(best: Cheapest, target: int, value: float, source: int, cost: float) -> None:
    """Insert an offer among a target's best, in place of any from the same source."""
    place = 0
    while place < best.values.shape[1] - 1 and best.sources[target, place] != source:
        place += 1
    if value < best.values[target, place]:
        while place > 0 and value < best.values[target, place - 1]:
            best.values[target, place] = best.values[target, place - 1]
            best.sources[target, place] = best.sources[target, place - 1]
            best.costs[target, place] = best.costs[target, place - 1]
            place -= 1
        best.values[target, place] = value
        best.sources[target, place] = source
        best.costs[target, place] = cost
