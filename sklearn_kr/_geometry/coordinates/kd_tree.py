"""Compiled searches among coordinates: plain scans, and a k-d tree of boxes.

The tree is implicit. Points are in k-d order, each leaf is a run of consecutive points,
and node `k` has the children `2k` and `2k + 1`, with the root at 1.
"""

from typing import NamedTuple

import numpy as np

from ..._common.kernel import lean_kernel, step
from ..._common.types import Floats, Ints
from ..space import GROUP


class Norm(NamedTuple):
    """A norm of order 1, 2 or inf, and a period for each axis, infinite if none."""

    order: float
    periods: Floats


class Boxes(NamedTuple):
    """The bounding box of each node; an empty one has `lower > upper`."""

    lower: Floats
    upper: Floats


class Nearby(NamedTuple):
    """Scratch: the points that a search has found, with one row for each axis."""

    numbers: Ints
    axes: Floats


def bounding_boxes(y: Floats, leaf_size: int = GROUP) -> Boxes:
    """Build the tree over at least one point, in the order given."""
    starts = np.arange(0, len(y), leaf_size)
    n_leaves = 1 << (len(starts) - 1).bit_length()
    corners = []
    for combine, empty in ((np.minimum, np.inf), (np.maximum, -np.inf)):
        corner = np.full((2 * n_leaves, y.shape[1]), empty)
        corner[n_leaves : n_leaves + len(starts)] = combine.reduceat(y, starts)
        width = n_leaves
        while width > 1:
            level = corner[width : 2 * width]
            corner[width // 2 : width] = combine(level[::2], level[1::2])
            width //= 2
        corners.append(corner)
    return Boxes(*corners)


@step
def _select(order: Ints, keys: Floats, low: int, high: int, middle: int) -> None:
    """Permute `low..high` so that no key before `middle` exceeds one from it on."""
    while low < high:
        # An off-centre pivot, which sorted and mirrored inputs do not defeat.
        pivot = keys[low + (high - low) * 7 // 16]
        i, j = low, high
        while i <= j:
            while keys[i] < pivot:
                i += 1
            while keys[j] > pivot:
                j -= 1
            if i <= j:
                keys[i], keys[j] = keys[j], keys[i]
                order[i], order[j] = order[j], order[i]
                i, j = i + 1, j - 1
        if middle <= j:
            high = j
        elif middle >= i:
            low = i
        else:
            return


@lean_kernel
def split_runs(points: Floats, order: Ints, keys: Floats, width: int) -> None:
    """Split each run of `width` entries of `order` in halves, along its widest axis."""
    for start in range(0, len(order) - width // 2, width):
        stop = min(start + width, len(order))
        widest, extent = 0, -1.0
        for axis in range(points.shape[1]):
            low, high = np.inf, -np.inf
            for k in range(start, stop):
                low = min(low, points[order[k], axis])
                high = max(high, points[order[k], axis])
            if high - low > extent:
                widest, extent = axis, high - low
        for k in range(start, stop):
            keys[k] = points[order[k], widest]
        _select(order, keys, start, stop - 1, start + width // 2)


@step
def accumulate(order: float, total: float, gap: float) -> float:
    """Add one axis to a *gauge*: the distance, or its square if Euclidean."""
    if order == 2:
        return total + gap * gap
    return total + gap if order == 1 else max(total, gap)


@step
def gauge_range(
    norm: Norm, x: Floats, i: int, axes: Floats, start: int, count: int, out: Floats
) -> None:
    """Write the gauges from `x[i]` to some points; `axes` has one row for each axis."""
    for k in range(count):
        out[k] = 0.0
    for axis in range(x.shape[1]):
        own, period = x[i, axis], norm.periods[axis]
        for k in range(count):
            gap = abs(own - axes[axis, np.uint64(start + k)])
            out[k] = accumulate(norm.order, out[k], min(gap, period - gap))


@step
def gauge_box(
    norm: Norm, lower: Floats, upper: Floats, i: int, boxes: Boxes, node: int
) -> float:
    """Return the gauge from the box `lower[i]..upper[i]` to a node's; inf if empty."""
    total = 0.0
    for axis in range(lower.shape[1]):
        below = boxes.lower[np.uint64(node), axis] - upper[np.uint64(i), axis]
        above = lower[np.uint64(i), axis] - boxes.upper[np.uint64(node), axis]
        around = norm.periods[axis] + min(below, above)
        total = accumulate(norm.order, total, max(0.0, min(max(below, above), around)))
    return total


@step
def keep_near(
    gauges: Floats,
    count: int,
    limit: float,
    first: int,
    heads: Ints,
    kept: Floats,
    n: int,
) -> int:
    """Append the gauges below `limit`, numbered from `first`; return the new length."""
    for k in range(count):
        heads[np.uint64(n)], kept[np.uint64(n)] = first + k, gauges[k]
        n += gauges[k] < limit
    return n


@lean_kernel
def scan_ranges(
    norm: Norm,
    x: Floats,
    axes: Floats,
    starts: Ints,
    stops: Ints,
    limit: float,
    scratch: Floats,
    row: int,
    counts: Ints,
    heads: Ints,
    gauges: Floats,
) -> int:
    """List each row's near points in its own range, until the output might overflow."""
    n = 0
    while row < len(x) and n + stops[row] - starts[row] <= len(heads):
        count, before = stops[row] - starts[row], n
        gauge_range(norm, x, row, axes, starts[row], count, scratch)
        n = keep_near(scratch, count, limit, 0, heads, gauges, n)
        counts[row] = n - before
        row += 1
    return row


@step
def _gather_near(
    norm: Norm,
    own: Boxes,
    leaf: int,
    axes: Floats,
    boxes: Boxes,
    limit: float,
    near: Nearby,
) -> int:
    """Copy the points of all leaves close to one of `own`; return how many they are."""
    count, node, n_leaves = 0, 1, len(boxes.lower) // 2
    while node:
        if gauge_box(norm, own.lower, own.upper, leaf, boxes, node) < limit:
            if node < n_leaves:
                node *= 2
                continue
            first = (node - n_leaves) * GROUP
            for j in range(first, min(first + GROUP, axes.shape[1])):
                near.numbers[np.uint64(count)] = j
                for axis in range(len(axes)):
                    near.axes[axis, np.uint64(count)] = axes[axis, np.uint64(j)]
                count += 1
        while node & 1:
            node >>= 1
        node += node > 0
    return count


@lean_kernel
def search_boxes(
    norm: Norm,
    x: Floats,
    axes: Floats,
    own: Boxes,
    boxes: Boxes,
    limit: float,
    near: Nearby,
    scratch: Floats,
    row: int,
    counts: Ints,
    heads: Ints,
    gauges: Floats,
) -> int:
    """List each row's near points by the tree, until the output might overflow.

    The rows of one leaf of `own`, the tree over `x`, share one search.
    """
    n, count, budget = 0, -1, 2**26
    while row < len(x) and n + axes.shape[1] <= len(heads) and budget > 0:
        if count < 0 or row % GROUP == 0:
            leaf = len(own.lower) // 2 + row // GROUP
            count = _gather_near(norm, own, leaf, axes, boxes, limit, near)
        gauge_range(norm, x, row, near.axes, np.int64(0), count, scratch)
        before = n
        for k in range(count):
            heads[np.uint64(n)], gauges[np.uint64(n)] = near.numbers[k], scratch[k]
            n += scratch[k] < limit
        counts[row] = n - before
        row, budget = row + 1, budget - count * len(axes)
    return row
