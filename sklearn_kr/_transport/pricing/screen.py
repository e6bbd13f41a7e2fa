"""Pricing in many dimensions, where a matrix product screens the arcs.

The product bounds every price from below. An arc is measured only if its bound could
beat the source's best groups so far. Only measured prices choose the groups, so the
result does not depend on how BLAS rounds.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numba.extending import register_jitable

from ..._common.cancellation import checkpoint
from ..._common.kernel import lean_kernel, step
from ..._common.types import Floats
from ..._geometry.coordinates.cosine import CosineSpace
from ..._geometry.coordinates.products import CostFloors
from ..._geometry.space import GROUP, ArcRows, Space
from ..._numerics.cheapest import NO_SOURCE, Cheapest, clear, offer
from ..._numerics.cost import CostFunction, cost_of
from ..._numerics.tolerances import ROUGH_NOISE
from .query import Query

# The bounds of one product, in float32. They stay in the second-level cache.
_BLOCK_ENTRIES = 2**17

# A product has at least this many rows, or BLAS would mostly copy the other factor.
_LEAST_ROWS = 128

# The bounds to this many sinks are compared with the limit at once.
_RUN = 8 * GROUP

# Below this, a bound in float32 may have lost its digits to underflow.
_UNDERFLOW = 1e-30


class _Block(NamedTuple):
    """Some sources, all sinks, and the bounds on the costs between them."""

    x: Floats
    y: Floats
    g: Floats
    limits: Floats
    floors: Any
    is_cosine: bool


@register_jitable(fastmath={"reassoc", "contract"}, forceinline=True)
def _add_square(total: float, gap: float) -> float:
    """Add, with flags that let the compiler sum in vector lanes."""
    return total + gap * gap


@step
def _distance(block: _Block, i: int, j: int) -> float:
    squares = 0.0
    for axis in range(block.x.shape[1]):
        gap = block.x[np.uint64(i), axis] - block.y[np.uint64(j), axis]
        squares = _add_square(squares, gap)
    return squares / 2 if block.is_cosine else float(np.sqrt(squares))


@step
def _may_beat(block: _Block, cost: CostFunction, i: int, j: int, limit: float) -> bool:
    """Tell whether an arc may be within reach, and priced under `limit`."""
    floor = block.floors[np.uint64(i), np.uint64(j)]
    least = (floor - _UNDERFLOW) * ((1 - ROUGH_NOISE) * cost.penalty)
    return bool((floor < 1) & (least - block.g[np.uint64(j)] < limit))


@step
def _offer_groups(block: _Block, cost: CostFunction, i: int, best: Cheapest) -> None:
    """Find the best groups of sinks for one source."""
    m = len(block.y)
    limit = block.limits[i]
    clear(best, 0, limit)
    for start in range(0, m, _RUN):
        n_open = 0
        for k in range(min(_RUN, m - start)):
            n_open += _may_beat(block, cost, i, start + k, limit)
        for j in range(start, min(start + _RUN, m) if n_open else start):
            if _may_beat(block, cost, i, j, limit):
                distance = _distance(block, i, j)
                price = cost_of(distance, cost) - block.g[j]
                if distance < cost.reach and price < limit:
                    offer(best, 0, price, j // GROUP, 0.0)
                    limit = best.values[0, -1]


@lean_kernel
def _search(block: _Block, cost: CostFunction, best: Cheapest, out: ArcRows) -> int:
    """List the arcs to each source's best groups in `out`, and return their number."""
    n = 0
    for i in range(len(block.x)):
        _offer_groups(block, cost, i, best)
        before = n
        for group in best.sources[0]:
            if group == NO_SOURCE:
                break
            for j in range(group * GROUP, min((group + 1) * GROUP, len(block.y))):
                out.heads[n] = j
                out.distances[n] = _distance(block, i, j)
                n += out.distances[n] < cost.reach
        out.counts[i] = n - before
    return n


def search_screened(
    space: Space, cost: CostFunction, query: Query
) -> Iterator[ArcRows]:
    """Answer a query in a space that `has_products`. There must be a sink."""
    x, y, g, limits, k = query
    k = min(k, len(y) // GROUP + 1)
    bounds = CostFloors(space, cost, y.mean(axis=0))
    columns = bounds.columns(y)
    best = Cheapest.below(np.zeros(1), k)
    height = max(_LEAST_ROWS, _BLOCK_ENTRIES // len(y))
    is_cosine = isinstance(space, CosineSpace)
    for top in range(0, len(x), height):
        checkpoint()
        own = x[top : top + height]
        floors = bounds.between(bounds.rows(own), columns)
        block = _Block(own, y, g, limits[top : top + height], floors, is_cosine)
        room = len(own) * k * GROUP
        out = ArcRows(
            np.empty(len(own), np.int64), np.empty(room, np.uint32), np.empty(room)
        )
        n = _search(block, cost, best, out)
        yield ArcRows(out.counts, out.heads[:n].copy(), out.distances[:n].copy())
