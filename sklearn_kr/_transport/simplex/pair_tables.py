"""Where `batch` gets its arcs from, and how it lists those of one pair."""

from typing import Any

import numpy as np

from ..._common.kernel import step
from ..._common.types import Floats, Ints
from ..._geometry.coordinates.kd_tree import accumulate
from ..._geometry.coordinates.norm import NormSpace
from ..._geometry.space import ArcList
from ..._numerics.tolerances import TINY
from .packing import Table

#: Where the arcs come from. It holds the three fields of an `ArcList`, the locations of
#: both sides, the periods of the axes, and the order of the norm. Each of the three
#: functions below fills in some of these, and leaves the others empty.
Ground = tuple[Ints, Ints, Floats, Floats, Floats, Floats, float]

_NO_ARCS = np.zeros(0, np.int64), np.zeros(0, np.uint32), np.zeros(0)
_NO_NORM = np.zeros((0, 0)), np.zeros((0, 0)), np.zeros(0), 0.0


def of_bins(arcs: ArcList) -> Ground:
    """Give all pairs the same arcs, between their sites."""
    return *arcs, *_NO_NORM


def of_blocks(distances: Floats) -> Ground:
    """Give each pair its dense matrix of distances; they lie end to end."""
    return *_NO_ARCS[:2], distances, *_NO_NORM


def of_coordinates(space: NormSpace, x: Floats, y: Floats) -> Ground:
    """Let each pair measure the distances between its own sites of `x` and `y`."""
    periods = _NO_ARCS[2] if space.periods is None else space.periods_of(x)
    return *_NO_ARCS, x, y, periods, space.order


@step
def list_pair(
    ground: Ground,
    block: tuple[Ints, Ints, int, int],
    reach: float,
    atoms: Ints,
    m: int,
    root: int,
    scratch: Floats,
    table: Table,
    lengths: Floats,
) -> int:
    """List a pair's arcs within reach in `table`, and return their number.

    The pair's nodes are `atoms[:root]`, and the first `m` of them are sinks. `block`
    has the sites of each side's atoms, and two numbers that locate a given distance:
    that between atoms `i` and `j` is at `corner + i * width + j`.
    """
    (_, _, distances, x, y, periods, order), n = ground, 0
    x_sites, y_sites, corner, width = block
    # After a row of distances, the scratch holds the sinks' coordinates axis by axis.
    for axis in range(x.shape[1]):
        for j in range(m):
            scratch[(axis + 1) * m + j] = y[y_sites[atoms[j]], axis]
    limit = reach * reach if order == 2 else reach
    for source in range(m, root):
        table.indptr[source - m], atom = n, atoms[source]
        for j in range(m):
            scratch[j] = 0.0 if order else distances[corner + atom * width + atoms[j]]
        for axis in range(x.shape[1]):
            own = x[x_sites[atom], axis]
            period = periods[axis] if len(periods) else np.inf
            for j in range(m):
                gap = abs(own - scratch[np.uint64((axis + 1) * m + j)])
                scratch[j] = accumulate(order, scratch[j], min(gap, period - gap))
        for j in range(m):
            table.heads[np.uint64(n)], lengths[np.uint64(n)] = j, scratch[j]
            n += scratch[j] < limit
    table.indptr[root - m] = n
    for entry in range(n if order == 2 else 0):
        lengths[entry] = np.sqrt(lengths[entry])
    return n


@step
def price_arcs(
    lengths: Floats, n: int, cost: Any, scale: float, costs: Floats, integers: Ints
) -> None:
    """Write what `CostFunction.costs` gives for `n` lengths, and that times `scale`."""
    _, p, unit, _, _ = cost
    for entry in range(n):
        length = lengths[entry] if unit == 1 else lengths[entry] / unit
        if p == 1 or p == 2:
            costs[entry] = length if p == 1 else length * length
        else:
            costs[entry] = max(length**p, TINY if p > 2 and length > 0 else 0.0)
    for entry in range(n):
        integers[entry] = np.rint(costs[entry] * scale)
