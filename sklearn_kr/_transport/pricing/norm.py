"""Pricing among coordinates, by branch and bound on a k-d tree of the sinks.

Optimal potentials rise as fast as the cost does, so a box's largest potential is a poor
bound. Each box therefore also has a plane that lies above its potentials. The cost is
convex, so the cost minus that plane has a cheap lower bound over the box. A search then
opens only the few boxes around the best arcs. For the squared Euclidean distance the
leaves are wide, since vector instructions price them.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._common.kernel import lean_kernel, step
from ..._common.types import Floats, Ints
from ..._geometry.coordinates.kd_tree import (
    BoxTree,
    Lookup,
    accumulate,
    bounding_boxes,
    keep_near,
    measure_box,
    measure_range,
)
from ..._geometry.coordinates.norm import NormSpace
from ..._geometry.space import GROUP, ArcRows
from ..._numerics.cheapest import NO_SOURCE, Cheapest, clear, offer
from ..._numerics.cost import CostFunction, cost_of
from .query import Query

# Sinks in a wide leaf. Vector instructions price them in the time of a few bounds.
_WIDE_LEAF = 64


class _SinkBoxes(NamedTuple):
    """The tree of sinks. In a box, `g(y) <= min(peak, base + slope @ (y - lower))`."""

    g: Floats
    width: int  # sinks in a leaf
    convex: bool  # whether the cost is convex; on a torus it is not
    boxes: BoxTree
    peak: Floats
    base: Floats
    slope: Floats


class _Stack(NamedTuple):
    """Scratch for one source: the nodes still to open."""

    nodes: Ints
    bounds: Floats


@lean_kernel
def _fit_planes(sinks: _SinkBoxes, axes: Floats) -> None:
    """Fit each box's slopes by least squares, axis by axis, and raise the plane.

    `axes` has the sinks' coordinates, with one row for each axis.
    """
    g, width, lower = sinks.g, sinks.width, sinks.boxes.lower
    (n_axes, m), first = axes.shape, len(lower) // 2
    while first:
        for start in range(0, m, width):
            node, stop = first + start // width, min(start + width, m)
            for axis in range(n_axes):
                s = ss = r = sr = 0.0
                for j in range(start, stop):
                    offset, rise = axes[axis, j] - lower[node, axis], g[j] - g[start]
                    s, ss = s + offset, ss + offset * offset
                    r, sr = r + rise, sr + offset * rise
                spread = ss - s * s / (stop - start)
                slope = (sr - s * r / (stop - start)) / spread
                sinks.slope[node, axis] = slope if abs(slope) < np.inf else 0.0
            peak = base = -np.inf
            for j in range(start, stop):
                height = g[j]
                for axis in range(n_axes):
                    offset = axes[axis, j] - lower[node, axis]
                    height -= sinks.slope[node, axis] * offset
                peak, base = max(peak, g[j]), max(base, height)
            sinks.peak[node], sinks.base[node] = peak, base
        first, width = first // 2, width * 2


@step
def _is_quadratic(order: float, cost: CostFunction) -> bool:
    """Tell whether the cost is the squared distance, as the k-d tree measures it."""
    return order == 2 and cost.p == 2 and cost.unit == 1


@step
def _cost(order: float, cost: CostFunction, reduced: float) -> float:
    """Return the cost of a reduced distance."""
    if _is_quadratic(order, cost):
        return reduced
    return cost_of(np.sqrt(reduced) if order == 2 else reduced, cost)


@step
def _bound_quadratic(x: Floats, i: int, sinks: _SinkBoxes, node: int) -> float:
    """Return the least value over a box of the squared distance minus the plane."""
    bound = -sinks.base[node]
    for axis in range(x.shape[1]):
        lower, slope = sinks.boxes.lower[node, axis], sinks.slope[node, axis]
        offset = x[i, axis] - lower
        best = min(max(offset + slope / 2, 0.0), sinks.boxes.upper[node, axis] - lower)
        bound += (offset - best) ** 2 - slope * best
    return bound


@step
def _bound_tangent(
    search: Lookup, cost: CostFunction, i: int, sinks: _SinkBoxes, node: int
) -> float:
    """Bound the prices in a box, by the cost's tangent plane at the box's middle."""
    x, order, boxes, reduced = search.x, search.order, sinks.boxes, 0.0
    for axis in range(x.shape[1]):
        lower = boxes.lower[node, axis]
        gap = lower - x[i, axis] + (boxes.upper[node, axis] - lower) / 2
        reduced = accumulate(order, reduced, abs(gap))
    if reduced == 0 or reduced >= search.radius:
        return -np.inf
    at_middle = _cost(order, cost, reduced)
    bound, rate = at_middle - sinks.base[node], cost.p * at_middle / reduced
    for axis in range(x.shape[1]):
        lower, slope = boxes.lower[node, axis], sinks.slope[node, axis]
        half = (boxes.upper[node, axis] - lower) / 2
        gap = lower - x[i, axis] + half
        gradient = 0.0
        if order == 2:
            gradient = rate * gap
        elif order == 1:
            gradient = rate * np.sign(gap)
        elif abs(gap) == reduced:
            gradient, rate = rate * np.sign(gap), 0.0
        bound -= (abs(gradient - slope) + slope) * half
    return bound


@step
def _bound(
    search: Lookup, cost: CostFunction, i: int, sinks: _SinkBoxes, node: int
) -> float:
    """Return a lower bound on the prices from `x[i]` to the sinks in a node's box."""
    reduced = measure_box(search, BoxTree(search.x, search.x), i, sinks.boxes, node)
    if not reduced < search.radius:
        return np.inf
    bound = _cost(search.order, cost, reduced) - sinks.peak[node]
    if not sinks.convex:
        return bound
    if sinks.width > GROUP:
        return max(bound, _bound_quadratic(search.x, i, sinks, node))
    return max(bound, _bound_tangent(search, cost, i, sinks, node))


@step
def _price_leaf(
    search: Lookup, cost: CostFunction, g: Floats, first: int, size: int, limit: float
) -> int:
    """Turn the reduced distances to a run of sinks into prices.

    A sink out of reach gets an infinite price. Returns how many prices are under
    `limit`. The loops are kept plain, so that they become vector instructions.
    """
    prices, n_under = search.reduced, 0
    if _is_quadratic(search.order, cost):
        for k in range(size):
            price = prices[k] - g[np.uint64(first + k)]
            prices[k] = price if prices[k] < search.radius else np.inf
    else:
        for k in range(size):
            is_near = prices[k] < search.radius
            price = _cost(search.order, cost, prices[k]) if is_near else np.inf
            prices[k] = price - g[np.uint64(first + k)]
    for k in range(size):
        n_under += prices[k] < limit
    for k in range(GROUP):
        prices[np.uint64(size + k)] = np.inf
    return n_under


@lean_kernel
def _search(
    search: Lookup,
    cost: CostFunction,
    sinks: _SinkBoxes,
    limits: Floats,
    best: Cheapest,
    stack: _Stack,
    row: int,
    out: ArcRows,
) -> int:
    """List, for `run_search`, each source's best groups with prices under `limits`."""
    (n_axes, m), n, k, g = search.axes.shape, 0, best.values.size, sinks.g
    n_leaves, budget, (nodes, bounds) = len(sinks.peak) // 2, 2**23, stack
    while row < len(search.x) and n + k * GROUP <= len(out.heads) and budget > 0:
        limit, depth = limits[row], 1
        clear(best, 0, limit)
        nodes[0], bounds[0] = 1, -np.inf
        while depth:
            depth, budget = depth - 1, budget - n_axes
            node = nodes[depth]
            if bounds[depth] >= limit:
                continue
            if node < n_leaves:
                # Push both children, the more promising on top.
                child = 2 * node
                for c in range(2):
                    bounds[depth + c] = _bound(search, cost, row, sinks, child + c)
                left, right = bounds[depth], bounds[depth + 1]
                bounds[depth], bounds[depth + 1] = max(left, right), min(left, right)
                nodes[depth] = child + (left <= right)
                nodes[depth + 1] = child + (left > right)
                depth += 2
                continue
            first = (node - n_leaves) * sinks.width
            size = min(sinks.width, m - first)
            measure_range(search, row, search.axes, first, size)
            if not _price_leaf(search, cost, g, first, size, limit):
                continue
            for start in range(0, size, GROUP):
                price = np.inf
                for lane in range(GROUP):
                    own = search.reduced[np.uint64(start + lane)]
                    price = own if own < price else price
                if price < limit:
                    offer(best, 0, price, (first + start) // GROUP, 0.0)
                    limit = best.values[0, k - 1]
        before = n
        for slot in range(k):
            if best.sources[0, slot] == NO_SOURCE:
                break
            first = best.sources[0, slot] * GROUP
            size = min(GROUP, m - first)
            measure_range(search, row, search.axes, first, size)
            n = keep_near(search, size, first, out, n)
        out.counts[row] = n - before
        row += 1
    return row


def search_norm(
    space: NormSpace, cost: CostFunction, query: Query
) -> Iterator[ArcRows]:
    """Answer a query among coordinates."""
    x, y, g, limits, k = query
    convex = space.periods is None
    is_quadratic = convex and space.order == cost.p == 2 and cost.unit == 1
    width = _WIDE_LEAF if is_quadratic else GROUP
    boxes = bounding_boxes(y, width)
    peak, base = np.zeros((2, len(boxes.lower)))
    sinks = _SinkBoxes(g, width, convex, boxes, peak, base, np.zeros_like(boxes.lower))
    _fit_planes(sinks, np.ascontiguousarray(y.T))
    depth = len(peak).bit_length() + 1
    stack = _Stack(np.empty(depth, np.int64), np.empty(depth))
    given = cost, sinks, limits, Cheapest.below(np.zeros(1), k), stack
    return space.list_arcs(_search, (x, y), cost.reach, max(k * GROUP, width), *given)
