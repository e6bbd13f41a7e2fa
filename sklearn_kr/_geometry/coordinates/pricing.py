"""Branch and bound for the pairs with the least `cost(x, y) - rebate(y)`.

Optimal potentials rise as fast as the cost does, so a box's largest rebate is a poor
bound. Each box therefore also has a plane that lies above its rebates. The cost is
convex, so the cost less that plane has a cheap lower bound over the box, and a search
opens only the few boxes around the best pairs. For the squared Euclidean distance the
leaves are wide, and a quick scan of one tells which of its groups to price exactly.
"""

from typing import NamedTuple

import numpy as np

from ..._common.kernel import lean_kernel, step
from ..._common.types import Floats, Ints
from ..shortlist import Shortlist, shortlist_group
from ..space import GROUP
from .kd_tree import Boxes, Norm, accumulate, gauge_box, gauge_range, keep_near


class Ceilings(NamedTuple):
    """In each box, `rebate(y) <= min(peak, base + slope @ (y - lower))`."""

    peak: Floats
    base: Floats
    slope: Floats


class Prices(NamedTuple):
    """A cost function in terms of gauges."""

    p: float
    unit: float
    reach: float  # as a gauge
    convex: bool  # false on a torus


class Sinks(NamedTuple):
    """The points that are searched, in a tree whose leaves hold `width` of them."""

    axes: Floats  # one row for each axis
    rebates: Floats
    width: int
    boxes: Boxes
    ceilings: Ceilings


class Stack(NamedTuple):
    """Scratch for one search: the nodes still to open, and the prices in a leaf."""

    nodes: Ints
    bounds: Floats
    rough: Floats


@lean_kernel
def fit_ceilings(sinks: Sinks) -> None:
    """Fit each box's slopes by least squares, axis by axis, and raise the plane."""
    axes, rebates, width, boxes, out = sinks
    (n_axes, m), first = axes.shape, len(boxes.lower) // 2
    while first:
        for start in range(0, m, width):
            node, stop = first + start // width, min(start + width, m)
            for axis in range(n_axes):
                s = ss = r = sr = 0.0
                for j in range(start, stop):
                    offset, rise = (
                        axes[axis, j] - boxes.lower[node, axis],
                        rebates[j] - rebates[start],
                    )
                    s, ss = s + offset, ss + offset * offset
                    r, sr = r + rise, sr + offset * rise
                spread = ss - s * s / (stop - start)
                slope = (sr - s * r / (stop - start)) / spread
                out.slope[node, axis] = slope if abs(slope) < np.inf else 0.0
            peak = base = -np.inf
            for j in range(start, stop):
                height = rebates[j]
                for axis in range(n_axes):
                    height -= out.slope[node, axis] * (
                        axes[axis, j] - boxes.lower[node, axis]
                    )
                peak, base = max(peak, rebates[j]), max(base, height)
            out.peak[node], out.base[node] = peak, base
        first, width = first // 2, width * 2


@step
def _cost(norm: Norm, prices: Prices, gauge: float) -> float:
    if norm.order == 2 and prices.p == 2 and prices.unit == 1:
        return gauge
    distance = (np.sqrt(gauge) if norm.order == 2 else gauge) / prices.unit
    if prices.p == 2:
        return distance * distance
    return distance if prices.p == 1 else distance**prices.p


@step
def _bound_quadratic(
    x: Floats, i: int, boxes: Boxes, ceilings: Ceilings, node: int
) -> float:
    """Minimise the squared distance less the plane exactly, one axis at a time."""
    bound = -ceilings.base[node]
    for axis in range(x.shape[1]):
        lower, slope = boxes.lower[node, axis], ceilings.slope[node, axis]
        offset = x[i, axis] - lower
        best = min(max(offset + slope / 2, 0.0), boxes.upper[node, axis] - lower)
        bound += (offset - best) ** 2 - slope * best
    return bound


@step
def _bound_tangent(
    norm: Norm,
    prices: Prices,
    x: Floats,
    i: int,
    boxes: Boxes,
    ceilings: Ceilings,
    node: int,
) -> float:
    """Replace the cost by its tangent plane at the middle of the box."""
    gauge = 0.0
    for axis in range(x.shape[1]):
        lower = boxes.lower[node, axis]
        gap = lower - x[i, axis] + (boxes.upper[node, axis] - lower) / 2
        gauge = accumulate(norm.order, gauge, abs(gap))
    if gauge == 0 or gauge >= prices.reach:
        return -np.inf
    cost = _cost(norm, prices, gauge)
    bound, rate = cost - ceilings.base[node], prices.p * cost / gauge
    for axis in range(x.shape[1]):
        lower, slope = boxes.lower[node, axis], ceilings.slope[node, axis]
        half = (boxes.upper[node, axis] - lower) / 2
        gap = lower - x[i, axis] + half
        gradient = 0.0
        if norm.order == 2:
            gradient = rate * gap
        elif norm.order == 1:
            gradient = rate * np.sign(gap)
        elif abs(gap) == gauge:
            gradient, rate = rate * np.sign(gap), 0.0
        bound -= (abs(gradient - slope) + slope) * half
    return bound


@step
def _bound(
    norm: Norm,
    prices: Prices,
    x: Floats,
    i: int,
    boxes: Boxes,
    ceilings: Ceilings,
    node: int,
) -> float:
    gauge = gauge_box(norm, x, x, i, boxes, node)
    if not gauge < prices.reach:
        return np.inf
    bound = _cost(norm, prices, gauge) - ceilings.peak[node]
    if not prices.convex:
        return bound
    if norm.order == 2 and prices.p == 2 and prices.unit == 1:
        return max(bound, _bound_quadratic(x, i, boxes, ceilings, node))
    return max(bound, _bound_tangent(norm, prices, x, i, boxes, ceilings, node))


@step
def _rough_prices(
    x: Floats, i: int, sinks: Sinks, start: int, count: int, limit: float, out: Floats
) -> int:
    """Write `squared distance - rebate` for a run of sinks; count those under `limit`.

    These plain loops become vector instructions.
    """
    for k in range(count):
        out[k] = -sinks.rebates[np.uint64(start + k)]
    for axis in range(x.shape[1]):
        own = x[i, axis]
        for k in range(count):
            gap = own - sinks.axes[axis, np.uint64(start + k)]
            out[k] += gap * gap
    n_under = 0
    for k in range(count):
        n_under += out[k] < limit
    return n_under


@step
def _least_price(
    norm: Norm, prices: Prices, x: Floats, i: int, sinks: Sinks, group: int, out: Floats
) -> float:
    """Return the least price from `x[i]` to a group's sinks; `out` is scratch."""
    first, least = group * GROUP, np.inf
    count = min(GROUP, len(sinks.rebates) - first)
    gauge_range(norm, x, i, sinks.axes, first, count, out)
    for j in range(count):
        if out[j] < prices.reach:
            least = min(least, _cost(norm, prices, out[j]) - sinks.rebates[first + j])
    return least


@lean_kernel
def search_cheapest(
    norm: Norm,
    x: Floats,
    axes: Floats,
    sinks: Sinks,
    prices: Prices,
    limits: Floats,
    best: Shortlist,
    stack: Stack,
    scratch: Floats,
    row: int,
    counts: Ints,
    heads: Ints,
    gauges: Floats,
) -> int:
    """List the points of each row's best groups, until the output might overflow."""
    n, m, k = 0, axes.shape[1], len(best.values)
    n_leaves, budget = len(sinks.boxes.lower) // 2, 2**23
    while row < len(x) and n + k * GROUP <= len(heads) and budget > 0:
        limit, n_best, depth = limits[row], 0, 1
        stack.nodes[0], stack.bounds[0] = 1, -np.inf
        while depth:
            depth, budget = depth - 1, budget - x.shape[1]
            node = stack.nodes[depth]
            if stack.bounds[depth] >= limit:
                continue
            if node < n_leaves:
                for side in range(2):
                    stack.bounds[depth + side] = _bound(
                        norm,
                        prices,
                        x,
                        row,
                        sinks.boxes,
                        sinks.ceilings,
                        2 * node + side,
                    )
                left, right = stack.bounds[depth], stack.bounds[depth + 1]
                stack.bounds[depth] = max(left, right)
                stack.bounds[depth + 1] = min(left, right)
                stack.nodes[depth] = 2 * node + (left <= right)
                stack.nodes[depth + 1] = 2 * node + (left > right)
                depth += 2
                continue
            first = (node - n_leaves) * sinks.width
            count, is_wide = min(sinks.width, m - first), sinks.width > GROUP
            if is_wide and not _rough_prices(
                x, row, sinks, first, count, limit, stack.rough
            ):
                continue
            for start in range(0, count, GROUP):
                group = (first + start) // GROUP
                if is_wide:
                    price = np.inf
                    for j in range(start, min(start + GROUP, count)):
                        price = min(price, stack.rough[np.uint64(j)])
                    if price >= limit:
                        continue
                price = _least_price(norm, prices, x, row, sinks, group, scratch)
                if price < limit:
                    n_best, limit = shortlist_group(best, n_best, group, price, limit)
        before = n
        for place in range(n_best):
            first = best.groups[place] * GROUP
            count = min(GROUP, m - first)
            gauge_range(norm, x, row, axes, first, count, scratch)
            n = keep_near(scratch, count, prices.reach, first, heads, gauges, n)
        counts[row] = n - before
        row += 1
    return row
