"""The search for the cheapest arcs of each source, in any space."""

from collections.abc import Iterator

import numpy as np

from ..._common.types import Floats, Ints
from ..._geometry.coordinates.many_axes import has_many_axes
from ..._geometry.coordinates.norm import NormSpace
from ..._geometry.coordinates.products import has_products
from ..._geometry.space import GROUP, ArcList, ArcRows, Space, join_arcs, select_arcs
from ..._geometry.tree.space import TreeSpace
from ..._numerics.cost import CostFunction
from .norm import search_norm
from .query import Query
from .screen import search_screened
from .tree import search_tree


def skips_most_arcs(space: Space, x: Floats) -> bool:
    """Tell whether locations like `x` are priced by branch and bound, not a scan."""
    has_boxes = space.is_normed and not has_many_axes(x)
    return has_boxes or space.is_tree


def _scan(space: Space, cost: CostFunction, query: Query) -> Iterator[ArcRows]:
    x, y, g, limits, k = query
    starts = np.arange(0, len(y), GROUP)
    for rows, block in space.blocks(x, y):
        near = block < cost.reach
        prices = cost.costs(np.minimum(block, cost.reach)) - g
        prices[~near] = np.inf
        prices = np.minimum.reduceat(prices, starts, axis=1)
        chosen = prices < limits[rows, None]
        if k < len(starts):
            crowded = np.flatnonzero(chosen.sum(axis=1) > k)
            dearer = np.argpartition(prices[crowded], k, axis=1)[:, k:]
            chosen[crowded[:, None], dearer] = False
        near &= np.repeat(chosen, GROUP, axis=1)[:, : len(y)]
        yield select_arcs(block, near)


def cheapest_arcs(space: Space, cost: CostFunction, query: Query) -> ArcList:
    """Return the arcs within reach from each source to its cheapest groups of sinks."""
    if isinstance(space, TreeSpace):
        return join_arcs(search_tree(space, cost, query))
    if isinstance(space, NormSpace) and skips_most_arcs(space, query.x):
        return join_arcs(search_norm(space, cost, query))
    if has_products(space) and len(query.y):
        return join_arcs(search_screened(space, cost, query))
    return join_arcs(_scan(space, cost, query))


def c_transform(
    space: Space, cost: CostFunction, x: Floats, y: Floats, g: Floats
) -> Floats:
    """Return the largest potentials on `x` that are feasible beside `g` on `y`."""
    f = np.full(len(x), cost.penalty / 2)
    arcs = cheapest_arcs(space, cost, Query(x, y, g, f, 1))
    np.minimum.at(f, arcs.tails, cost.costs(arcs.distances) - g[arcs.heads])
    return f


def scan_nearest(space: Space, x: Floats, y: Floats) -> tuple[Ints, Floats]:
    """Return the nearest of `y` to each of `x`, and its distance, without any index."""
    nearest = np.empty(len(x), np.int64)
    distances = np.empty(len(x))
    for rows, block in space.blocks(x, y):
        nearest[rows] = block.argmin(axis=1)
        distances[rows] = block[np.arange(len(block)), nearest[rows]]
    return nearest, distances


def nearest_locations(
    space: Space, x: Floats, y: Floats, k: int
) -> tuple[Ints, Floats]:
    """Return up to `k` of `y` for each of `x`, nearest first, and their distances."""
    k = min(k, len(y))
    if len(x) == 0:
        return np.zeros((0, k), np.int64), np.zeros((0, k))
    if k == 1 and not skips_most_arcs(space, x):
        nearest, distances = scan_nearest(space, x, y)
        return nearest[:, None], distances[:, None]
    order = space.spatial_order(y)
    query = Query(x, y[order], np.zeros(len(y)), np.full(len(x), np.inf), k)
    arcs = cheapest_arcs(space, CostFunction(2 * space.span(x, y) or 1.0, 1.0), query)
    by_distance = np.lexsort((arcs.heads, arcs.distances, arcs.tails))
    best = by_distance[arcs.indptr[:-1, None] + np.arange(k)]
    return order[arcs.heads[best]], arcs.distances[best]
