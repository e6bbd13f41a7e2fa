"""Compiled searches among coordinates: plain scans, and a k-d tree of boxes.

The tree is implicit. Points are in k-d order, each leaf is a run of consecutive points,
and node `k` has the children `2k` and `2k + 1`, with the root at 1.

Kernels compare *reduced distances*, which are squared under the Euclidean norm and
plain under the others, so that they take no root.
"""

from typing import NamedTuple

import numpy as np

from ..._common.kernel import lean_kernel, step
from ..._common.lanes import unmasked
from ..._common.types import Floats, Ints
from ..space import GROUP, ArcRows


class Lookup(NamedTuple):
    """A search from each row of `x` among the points `y`."""

    order: float  # of the norm: 1, 2 or inf
    periods: Floats  # of each axis, infinite if it does not wrap
    x: Floats
    axes: Floats  # `y` transposed, so that loops over points become vector instructions
    radius: float  # as a reduced distance
    reduced: Floats  # scratch: the result of `measure_range`


class BoxTree(NamedTuple):
    """The bounding box of each node; an empty one has `lower > upper`."""

    lower: Floats
    upper: Floats


class Nearby(NamedTuple):
    """Scratch: the points that a search has found, with one row for each axis."""

    numbers: Ints
    axes: Floats


def bounding_boxes(y: Floats, leaf_size: int = GROUP) -> BoxTree:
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
    return BoxTree(*corners)


@step
def _select(order: Ints, keys: Floats, low: int, high: int, middle: int) -> None:
    """Partition `low..high`, so that the keys before `middle` are the smallest."""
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
def split_runs(
    axes: Floats, order: Ints, scratch: Floats, ranks: Ints, width: int
) -> None:
    """Split each run of `width` points in halves, along its widest axis.

    `axes` has a row of coordinates for each axis. They move along with `order`, so that
    memory is read in sequence. `scratch` and `ranks` have an entry for each point.
    """
    for start in range(0, len(order) - width // 2, width):
        count, widest, extent = min(width, len(order) - start), 0, -1.0
        for axis in range(len(axes)):
            low, high = np.inf, -np.inf
            for k in range(count):
                value = axes[axis, np.uint64(start + k)]
                low = value if value < low else low
                high = value if value > high else high
            if high - low > extent:
                widest, extent = axis, high - low
        for k in range(count):
            scratch[k], ranks[k] = axes[widest, np.uint64(start + k)], start + k
        _select(ranks, scratch, 0, count - 1, width // 2)
        for axis in range(len(axes)):
            for k in range(count):
                scratch[k] = axes[axis, np.uint64(ranks[k])]
            for k in range(count):
                axes[axis, np.uint64(start + k)] = scratch[k]
        for k in range(count):
            ranks[k] = order[np.uint64(ranks[k])]
        for k in range(count):
            order[np.uint64(start + k)] = ranks[k]


@step
def accumulate(order: float, reduced: float, gap: float) -> float:
    """Add the gap along one axis to a reduced distance."""
    if order == 2:
        return reduced + gap * gap
    return reduced + gap if order == 1 else max(unmasked(reduced), gap)


@step
def measure_range(search: Lookup, i: int, axes: Floats, start: int, count: int) -> None:
    """Measure from `x[i]` to `count` points, and write that to `search.reduced`.

    The points are the columns of `axes` from `start` on.
    """
    out = search.reduced
    for k in range(count):
        out[k] = 0.0
    for axis in range(search.x.shape[1]):
        own, period = search.x[i, axis], search.periods[axis]
        for k in range(count):
            gap = abs(own - axes[axis, np.uint64(start + k)])
            out[k] = accumulate(search.order, out[k], min(gap, period - gap))


@step
def measure_box(
    search: Lookup, own: BoxTree, i: int, boxes: BoxTree, node: int
) -> float:
    """Return the reduced distance from box `i` of `own` to box `node` of `boxes`.

    It is infinite if either box is empty.
    """
    reduced = 0.0
    for axis in range(own.lower.shape[1]):
        below = boxes.lower[np.uint64(node), axis] - own.upper[np.uint64(i), axis]
        above = own.lower[np.uint64(i), axis] - boxes.upper[np.uint64(node), axis]
        gap = min(max(below, above), search.periods[axis] + min(below, above))
        reduced = accumulate(search.order, reduced, max(0.0, gap))
    return reduced


@step
def keep_near(search: Lookup, count: int, first: int, out: ArcRows, n: int) -> int:
    """Append an arc for each point just measured that lies within the radius.

    `out` holds `n` arcs so far, and their new number is returned. The measured points
    are numbered from `first`.
    """
    for k in range(count):
        reduced = search.reduced[k]
        out.heads[np.uint64(n)], out.distances[np.uint64(n)] = first + k, reduced
        n += reduced < search.radius
    return n


@lean_kernel
def scan_rows(search: Lookup, row: int, out: ArcRows) -> int:
    """List, for `run_search`, the points near each `x[i]`, by measuring all."""
    n, m = 0, search.axes.shape[1]
    while row < len(search.x) and n + m <= len(out.heads):
        measure_range(search, row, search.axes, 0, m)
        before, n = n, keep_near(search, m, 0, out, n)
        out.counts[row] = n - before
        row += 1
    return row


@step
def _gather_near(
    search: Lookup, own: BoxTree, leaf: int, boxes: BoxTree, near: Nearby
) -> int:
    """Copy the points of all leaves near one leaf of `own`, and return their number."""
    count, node, n_leaves, axes = 0, 1, len(boxes.lower) // 2, search.axes
    while node:
        if measure_box(search, own, leaf, boxes, node) < search.radius:
            if node < n_leaves:
                node *= 2
                continue
            first = (node - n_leaves) * GROUP
            for j in range(first, min(first + GROUP, axes.shape[1])):
                near.numbers[np.uint64(count)] = j
                for axis in range(len(axes)):
                    near.axes[axis, np.uint64(count)] = axes[axis, np.uint64(j)]
                count += 1
        # Climb to the nearest left child, and go on at its sibling.
        while node & 1:
            node >>= 1
        node += node > 0
    return count


@lean_kernel
def search_boxes(
    search: Lookup, own: BoxTree, boxes: BoxTree, near: Nearby, row: int, out: ArcRows
) -> int:
    """List, for `run_search`, the points near each `x[i]`.

    `own` is the tree over `x`, and `boxes` that over `y`. The rows of one leaf of `own`
    share one descent.
    """
    (n_axes, m), n, count, budget = search.axes.shape, 0, -1, 2**26
    while row < len(search.x) and n + m <= len(out.heads) and budget > 0:
        if count < 0 or row % GROUP == 0:
            leaf = len(own.lower) // 2 + row // GROUP
            count = _gather_near(search, own, leaf, boxes, near)
        measure_range(search, row, near.axes, np.int64(0), count)
        before = n
        for k in range(count):
            head, reduced = near.numbers[k], search.reduced[k]
            out.heads[np.uint64(n)], out.distances[np.uint64(n)] = head, reduced
            n += reduced < search.radius
        out.counts[row] = n - before
        row, budget = row + 1, budget - count * n_axes
    return row
