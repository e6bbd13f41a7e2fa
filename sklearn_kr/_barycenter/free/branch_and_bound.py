"""The least slack of given potentials over all of Euclidean space.

The slack at `y` is `sum_i w_i min(cap, min_x d(x, y)^p - g_i(x))`, as in
`fixed/pricing`. We have two lower bounds on the slack in a box. The first uses the
distance from each point to the box. The second replaces each convex `d(x, y)^p` by its
tangent at the middle of the box. The resulting function is concave, so it is least at a
corner, and its error falls with the square of the box's size.

Boxes are halved level by level. Each keeps only the points that can attain their
sample's minimum somewhere in it.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..._common.cancellation import checkpoint
from ..._common.kernel import kernel
from ..._common.memory import scratch_limit
from ..._common.types import Floats, Ints
from ..._measures.packed import offsets_of
from ..._numerics.tolerances import DUAL_ROUNDING
from ..normalised import Normalised

LARGEST_DIMENSION = 3

# A box is not halved further if its bound is within the factor `_SHARPNESS` of the
# slack at its middle. Nor is it if the bound is less negative than `_SHALLOW` times the
# least slack known.
_SHARPNESS = 1.25
_SHALLOW = 0.25

# One kernel call visits about `_CALL_ENTRIES` points, and one level visits at most
# `_LEVEL_ENTRIES`.
_CALL_ENTRIES = 2**21
_LEVEL_ENTRIES = 2**24
_BYTES_PER_ENTRY = 16
_BOX_ENTRIES = 16  # a box itself takes as much room as this many points


class Terms(NamedTuple):
    """What the slack is made of; costs are `(d / unit) ** p`."""

    points: Floats
    owners: Ints
    g: Floats
    weights: Floats
    cap: float
    p: float
    unit: float


class SearchBoxes(NamedTuple):
    """Box `k` looks at the points `entries[starts[k]:stops[k]]`, which ascend."""

    lows: Floats
    highs: Floats
    starts: Ints
    stops: Ints

    def take(self, chosen: Any) -> "SearchBoxes":
        """Return some of the boxes."""
        return SearchBoxes._make(column[chosen] for column in self)


class Minimum(NamedTuple):
    """A lower bound on the slack, and some points at which the slack is negative."""

    bound: float
    points: Floats
    slacks: Floats


@kernel
def _bound_boxes(
    terms: Terms,
    boxes: SearchBoxes,
    entries: Ints,
    bounds: Floats,
    slacks: Floats,
    kept: Ints,
) -> Ints:
    """Write each box's bound, the slack at its middle, and the points that it keeps.

    Returns the number of points that each box keeps.
    """
    points, owners, g, weights, cap, p, unit = terms
    d, scale = points.shape[1], 1 / unit
    counts, n_kept = np.zeros(len(bounds), np.int64), 0
    half, tilts = np.empty(d), np.empty(d)
    at_corners, corners = np.empty(1 << d), np.empty(1 << d)
    # The least value on the box of each point of one sample.
    floors = np.empty(len(g))
    for box in range(len(bounds)):
        low, high = boxes.lows[box], boxes.highs[box]
        for a in range(d):
            half[a] = (high[a] - low[a]) * scale / 2
        at_corners[:] = by_distance = at_middle = cap
        first = boxes.starts[box]
        while first < boxes.stops[box]:
            owner, last = owners[entries[first]], first
            corners[:] = least = nearest = ceiling = cap
            while last < boxes.stops[box] and owners[entries[last]] == owner:
                x = entries[last]
                middle = near = far = 0.0
                for a in range(d):
                    gap = (low[a] - points[x, a]) * scale + half[a]
                    middle += gap * gap
                    near += max(abs(gap) - half[a], 0.0) ** 2
                    far += (abs(gap) + half[a]) ** 2
                    tilts[a] = gap * half[a]
                slope = 2.0
                if p != 2:
                    cost = middle ** (p / 2)
                    slope = p * cost / middle if middle > 0 else 0.0
                    middle, near, far = cost, near ** (p / 2), far ** (p / 2)
                floors[last - first] = near - g[x]
                nearest = min(nearest, floors[last - first])
                ceiling = min(ceiling, far - g[x])
                least = min(least, middle - g[x])
                for corner in range(1 << d):
                    value = middle - g[x]
                    for a in range(d):
                        value += slope * (tilts[a] if corner >> a & 1 else -tilts[a])
                    if not value >= corners[corner]:
                        corners[corner] = value if value < math.inf else -math.inf
                last += 1
            weight = weights[owner]
            by_distance += weight * (nearest - cap)
            at_middle += weight * (least - cap)
            for corner in range(1 << d):
                at_corners[corner] += weight * (corners[corner] - cap)
            for k in range(first, last):
                if floors[k - first] <= ceiling and floors[k - first] < cap:
                    kept[n_kept] = entries[k]
                    n_kept += 1
                    counts[box] += 1
            first = last
        by_tangents = math.inf
        for corner in range(1 << d):
            by_tangents = min(by_tangents, at_corners[corner])
        bounds[box], slacks[box] = max(by_distance, by_tangents), at_middle
    return counts


def _bound_level(
    terms: Terms, boxes: SearchBoxes, entries: Ints
) -> tuple[Floats, Floats, SearchBoxes, Ints]:
    """Return bounds, slacks, and the same boxes with their own shorter lists."""
    sizes = boxes.stops - boxes.starts
    bounds, slacks = np.empty(len(sizes)), np.empty(len(sizes))
    cuts = np.flatnonzero(np.diff(np.cumsum(sizes) // _CALL_ENTRIES)) + 1
    counts, lists = [], []
    for part in map(slice, [0, *cuts], [*cuts, len(sizes)]):
        checkpoint()
        some = boxes.take(part)
        kept = np.empty(sizes[part].sum(), np.int32)
        counts.append(
            _bound_boxes(terms, some, entries, bounds[part], slacks[part], kept)
        )
        lists.append(kept[: counts[-1].sum()])
    ends = offsets_of(np.concatenate(counts))
    return (
        bounds,
        slacks,
        boxes._replace(starts=ends[:-1], stops=ends[1:]),
        np.concatenate(lists),
    )


def _halve(boxes: SearchBoxes) -> SearchBoxes:
    lows, highs, starts, stops = boxes.take(np.arange(2 * len(boxes.lows)) // 2)
    axis = np.argmax(highs[0] - lows[0])
    highs[::2, axis] = lows[1::2, axis] = (
        boxes.lows[:, axis] + boxes.highs[:, axis]
    ) / 2
    return SearchBoxes(lows, highs, starts, stops)


def least_slack(normalised: Normalised, g: Floats, precision: float) -> Minimum:
    """Bound the slack of `g` from below, everywhere.

    The bound is within `precision` and a modest factor of the least slack, unless the
    boxes grow too many. It is a proof either way. Outside the points' bounding box the
    slack is no less than on it.
    """
    measures, p = normalised.problem.measures, normalised.problem.transport.p
    points, n = measures.locations[measures.sites], len(g)
    g = np.minimum(g, normalised.cap)
    terms = Terms(
        points,
        normalised.owners,
        g,
        normalised.weights,
        normalised.cap,
        p,
        normalised.cost_function.unit,
    )
    corners = points.min(axis=0, keepdims=True), points.max(axis=0, keepdims=True)
    boxes = SearchBoxes(*corners, np.array([0]), np.array([n]))
    entries: Ints = np.arange(n, dtype=np.int32)
    most_entries = min(_LEVEL_ENTRIES, scratch_limit() / _BYTES_PER_ENTRY)
    bound = least = 0.0
    found, values = [points[:0]], [np.zeros(0)]
    while True:
        bounds, slacks, boxes, entries = _bound_level(terms, boxes, entries)
        least = min(least, slacks.min())
        middles = (boxes.lows + boxes.highs) / 2
        is_open = bounds < np.minimum(_SHARPNESS * slacks, _SHALLOW * least) - precision
        axis = np.argmax(boxes.highs[0] - boxes.lows[0])
        is_open &= (boxes.lows < middles)[:, axis] & (middles < boxes.highs)[:, axis]
        # Where there is no room for all, the boxes with the lowest bounds go on.
        order = np.flatnonzero(is_open)[np.argsort(bounds[is_open], kind="stable")]
        loads = 2 * np.cumsum((boxes.stops - boxes.starts)[order] + _BOX_ENTRIES)
        is_open[order[loads > most_entries]] = False
        bound = min(bound, bounds[~is_open].min(initial=0.0))
        found.append(middles[~is_open & (slacks < 0)])
        values.append(slacks[~is_open & (slacks < 0)])
        if not is_open.any():
            noise = (
                4
                * DUAL_ROUNDING
                * (len(normalised.weights) + p)
                * max(normalised.cap, -g.min())
            )
            return Minimum(bound - noise, np.concatenate(found), np.concatenate(values))
        boxes = _halve(boxes.take(is_open))
