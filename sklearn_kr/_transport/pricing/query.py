"""What a search is asked.

The *price* of an arc is `cost(x, y) - g(y)`, for potentials `g` on the sinks. An arc
that is priced below its source's potential has a negative reduced cost.
"""

from typing import NamedTuple

from ..._common.types import Floats


class Query(NamedTuple):
    """Asks for the `k` cheapest groups of sinks of each source.

    A group is a run of `GROUP` consecutive sinks, and has the price of its best arc.
    """

    x: Floats  # the sources
    y: Floats  # the sinks, best in `spatial_order`
    g: Floats
    limits: Floats  # by source: only lower prices count
    k: int
