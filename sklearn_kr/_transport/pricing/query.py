"""What a search is asked, and the shortlist in which it keeps its best finds.

The *price* of an arc is `cost(x, y) - g(y)`, for potentials `g` on the sinks. An arc
that is priced below its source's potential has a negative reduced cost.
"""

from typing import NamedTuple

import numpy as np

from ..._common.kernel import step
from ..._common.types import Floats, Ints
from ..._geometry.space import GROUP


class Query(NamedTuple):
    """Asks for the `k` cheapest groups of sinks of each source.

    A group is a run of consecutive sinks, and has the price of its cheapest arc.
    """

    x: Floats  # the sources
    y: Floats  # the sinks, best in `spatial_order`
    g: Floats
    limits: Floats  # by source: only lower prices count
    k: int
    group: int = GROUP  # sinks in a group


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
    room, slot = len(best.values), 0
    while slot < n_best and best.groups[slot] != group:
        slot += 1
    if slot < n_best and best.values[slot] <= price:
        return n_best, limit
    slot = min(slot, room - 1)
    n_best = max(n_best, slot + 1)
    while slot > 0 and best.values[slot - 1] > price:
        best.values[slot] = best.values[slot - 1]
        best.groups[slot] = best.groups[slot - 1]
        slot -= 1
    best.values[slot], best.groups[slot] = price, group
    return n_best, best.values[room - 1] if n_best == room else limit
