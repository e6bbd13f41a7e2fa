"""The cheapest few groups of sinks that a compiled search has met so far."""

from typing import NamedTuple

import numpy as np

from .._common.kernel import step
from .._common.types import Floats, Ints


class Shortlist(NamedTuple):
    """Groups and the least price in each, cheapest first."""

    values: Floats
    groups: Ints


def new_shortlist(k: int) -> Shortlist:
    """Allocate a list with room for `k` groups."""
    return Shortlist(np.empty(k), np.empty(k, np.int64))


@step
def shortlist_group(
    best: Shortlist, n_best: int, group: int, price: float, limit: float
) -> tuple[int, float]:
    """Enter a price under `limit` in a list of `n_best` groups.

    Returns the new length, and the price to beat: the worst listed, once it is full.
    """
    room, place = len(best.values), 0
    while place < n_best and best.groups[place] != group:
        place += 1
    if place < n_best and best.values[place] <= price:
        return n_best, limit
    place = min(place, room - 1)
    n_best = max(n_best, place + 1)
    while place > 0 and best.values[place - 1] > price:
        best.values[place] = best.values[place - 1]
        best.groups[place] = best.groups[place - 1]
        place -= 1
    best.values[place], best.groups[place] = price, group
    return n_best, best.values[room - 1] if n_best == room else limit
