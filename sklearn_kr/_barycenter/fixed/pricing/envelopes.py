"""The c-transform `min_x cost(x, y) - potential(x)`, found without listing any arc.

On a line the cost is a convex function of `y - x`, so the best source `x` moves right
as the target `y` does. Solving the middle target first, and the targets on each side of
it among the sources on that side, takes `n log n` steps whatever C is. Other spaces
are made of such lines:

- A circle is a line whose sources are repeated a period to the left and right.
- On a tree, the sources near a centroid lie to its left at their distance from it, and
  the targets to its right. Some centroid is on the path of each pair, and the others
  only overstate its cost.
- On a grid whose cost is a sum over the axes, each axis is a *stage* of parallel lines,
  and one stage's result is the potential of the next.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ...._common.cancellation import checkpoint
from ...._common.kernel import lean_kernel, step
from ...._common.types import Floats, Ints
from ...._geometry.coordinates.norm import NormSpace
from ...._geometry.space import Space
from ...._geometry.tree.centroids import centroid_levels
from ...._geometry.tree.space import TreeSpace
from ...._measures.packed import offsets_of
from ...._numerics.cheapest import Cheapest, offer
from ...._numerics.cost import CostFunction, cost_of

# Points count as a grid if they fill at least this share of the one that they span, in
# no more dimensions than this.
_LEAST_FILL = 0.25
_MOST_AXES = 8


class Lines(NamedTuple):
    """Points on lines: line k has the entries `starts[k]:starts[k + 1]`."""

    starts: Ints
    points: Ints  # the number of each entry's point
    positions: Floats  # ascending on each line
    n_points: int
    longest: int  # the entries on any one line


#: Lines of sources, and the same lines with their targets.
Stage = tuple[Lines, Lines]


class _Scratch(NamedTuple):
    """The sources of one line that have a potential, and each target's best one."""

    points: Ints
    positions: Floats
    values: Floats
    best: Ints


@step
def _find_best(line: _Scratch, n: int, targets: Floats, prices: CostFunction) -> None:
    """Set `line.best[t + 1]` to the best of `n` sources for target t, or a near one."""
    m, stride, reach = len(targets), 1, prices.reach
    line.best[0], line.best[m + 1] = 0, n - 1
    while 2 * stride <= m:
        stride *= 2
    while stride:
        for t in range(stride, m + 1, 2 * stride):
            low = line.best[np.uint64(t - stride)]
            high = line.best[np.uint64(min(t + stride, m + 1))]
            least, chosen, here = np.inf, low, targets[np.uint64(t - 1)]
            for k in range(np.uint64(low), np.uint64(high + (high > low))):
                gap = here - line.positions[k]
                if gap >= reach:
                    chosen = np.int64(k)
                elif gap <= -reach:
                    break
                else:
                    value = cost_of(gap, prices) + line.values[k]
                    chosen = np.int64(k) if value < least else chosen
                    least = min(least, value)
            line.best[np.uint64(t)] = chosen
        stride >>= 1


@lean_kernel
def _transform(
    stage: Stage,
    prices: CostFunction,
    given: Cheapest,
    line: _Scratch,
    found: Cheapest,
) -> None:
    """Offer each target its best source on each line, and that source's neighbours.

    A source stands for the row of `given` that earlier stages have found for it. If
    `found` has one column, only its values are kept.
    """
    sources, targets = stage
    last = found.values.shape[1] - 1
    spread = (last + 1) // 2
    for k in range(len(sources.starts) - 1):
        n, first = 0, targets.starts[k]
        positions = targets.positions[first : targets.starts[k + 1]]
        points = targets.points[first:]
        if len(positions) == 0:
            continue
        for entry in range(sources.starts[k], sources.starts[k + 1]):
            point, position = sources.points[entry], sources.positions[entry]
            value = given.values[point, 0]
            # Left of all targets, a source is useless behind one that is no dearer.
            while n > 0 and position <= positions[0] and value <= line.values[n - 1]:
                n -= 1
            line.points[n], line.positions[n], line.values[n] = point, position, value
            n += value < np.inf
        if n == 0:
            continue
        _find_best(line, n, positions, prices)
        for t in range(np.uint64(len(positions))):
            target, middle = points[t], line.best[t + np.uint64(1)]
            if last == 0:
                gap = abs(positions[t] - line.positions[np.uint64(middle)])
                cost = cost_of(gap, prices) if gap < prices.reach else np.inf
                value = cost + line.values[np.uint64(middle)]
                found.values[target, 0] = min(found.values[target, 0], value)
                continue
            for near in range(max(middle - spread, 0), min(middle + spread + 1, n)):
                gap, point = abs(positions[t] - line.positions[near]), line.points[near]
                cost = cost_of(gap, prices) if gap < prices.reach else np.inf
                for rank in range(given.values.shape[1]):
                    value = cost + given.values[point, rank]
                    if not value < found.values[target, last]:
                        break
                    total = cost + given.costs[point, rank]
                    if total < prices.penalty:
                        offer(found, target, value, given.sources[point, rank], total)


def find_cheapest(
    stages: list[Stage], prices: CostFunction, potentials: Floats, found: Cheapest
) -> None:
    """Offer each target in `found` its best source, and some that are nearly as good.

    A source with a potential of minus infinity is absent. Pairs that are out of reach
    along one line are left out.
    """
    checkpoint()
    column = (len(potentials), 1)
    numbers = np.arange(len(potentials), dtype=np.uint32).reshape(column)
    given = Cheapest(-potentials.reshape(column), numbers, np.zeros(column))
    for stage in stages:
        size = max(stage[0].longest, stage[1].longest) + 2
        line = _Scratch(
            np.empty(size, np.uint32),
            np.empty(size),
            np.empty(size),
            np.empty(size, np.int64),
        )
        result = found
        if stage is not stages[-1]:
            no_bars = np.full(stage[1].n_points, np.inf)
            result = Cheapest.below(no_bars, found.values.shape[1])
        _transform(stage, prices, given, line, result)
        given = result


def _lines(
    lines: Ints, points: Ints, positions: Floats, n_lines: int, n_points: int
) -> Lines:
    order = np.lexsort((positions, lines))
    starts = offsets_of(np.bincount(lines, minlength=n_lines))
    longest = int(np.diff(starts).max(initial=0))
    return Lines(
        starts, points[order].astype(np.uint32), positions[order], n_points, longest
    )


def _axis_lines(
    lines: Ints, positions: Floats, n_lines: int, period: float, reach: float
) -> Lines:
    """Put each point on its line, and again wherever it is in reach round a circle."""
    points = np.arange(len(lines))
    if period < np.inf:
        around = np.concatenate([positions - period, positions, positions + period])
        kept = np.flatnonzero(abs(around - period / 2) < period / 2 + reach)
        points, positions = kept % len(lines), around[kept]
    return _lines(lines[points], points, positions, n_lines, len(lines))


def _grid_stages(
    x: Floats, y: Floats, periods: Floats, reach: float
) -> list[Stage] | None:
    """Return a stage for each axis, from the ticks of `x` on it to those of `y`."""
    ticks: tuple[list[Any], list[Any]] = [], []
    most_points = max(len(x), len(y)) / _LEAST_FILL
    for axis in range(x.shape[1]):
        for found, points in zip(ticks, (x, y), strict=True):
            found.append(np.unique(points[:, axis], return_inverse=True))
        shapes = [[len(values) for values, _ in found] for found in ticks]
        if math.prod(map(max, *shapes)) > most_points or axis >= _MOST_AXES:
            return None
    shape, indices, stages = shapes[0], np.array([i for _, i in ticks[0]]), []
    for axis, period in enumerate(periods):
        across = [*shape[:axis], 1, *shape[axis + 1 :]]
        shape = [*shape[:axis], shapes[1][axis], *shape[axis + 1 :]]
        if axis == len(periods) - 1:
            following = np.array([i for _, i in ticks[1]])
        else:
            following = np.indices(shape).reshape(len(shape), -1)
        sides = []
        for own, side, wrap in ((indices, 0, period), (following, 1, np.inf)):
            lines = np.ravel_multi_index(tuple(own), across, mode="clip")
            positions = ticks[side][axis][0][own[axis]]
            sides.append(_axis_lines(lines, positions, math.prod(across), wrap, reach))
        stages.append((sides[0], sides[1]))
        indices = following
    return stages


def _tree_stages(
    space: TreeSpace, x: Floats, y: Floats, reach: float
) -> tuple[list[Stage], list[Stage]]:
    subtree, *nodes = space.induce_pair(x, y)
    levels = centroid_levels(subtree)
    centroids = np.array([level.centroids for level in levels])
    distances = np.array([level.distances for level in levels])
    entries = [np.nonzero(distances[:, own] < reach) for own in nodes]
    lines = [centroids[k, own[i]] for own, (k, i) in zip(nodes, entries, strict=True)]
    shared, sides = np.intersect1d(lines[0], lines[1]), []
    for own, (k, i), line in zip(nodes, entries, lines, strict=True):
        kept = np.isin(line, shared)
        k, i, line = k[kept], i[kept], np.searchsorted(shared, line[kept])
        right = _lines(line, i, distances[k, own[i]], len(shared), len(own))
        # Each line, read backwards, is its mirror image.
        ends = np.repeat(right.starts[:-1] + right.starts[1:], np.diff(right.starts))
        mirror = ends - 1 - np.arange(len(i))
        left = right._replace(
            points=right.points[mirror], positions=-right.positions[mirror]
        )
        sides.append((left, right))
    return [(sides[0][0], sides[1][1])], [(sides[1][0], sides[0][1])]


def plan_stages(
    space: Space, x: Floats, y: Floats, p: float, reach: float
) -> tuple[list[Stage], list[Stage]] | None:
    """Return the stages from `x` to `y`, and back, if the space is made of lines."""
    if isinstance(space, TreeSpace):
        return _tree_stages(space, x, y, reach)
    if not isinstance(space, NormSpace) or (x.shape[1] > 1 and space.order != p):
        return None
    periods = space.periods_of(x)
    forth = _grid_stages(x, y, periods, reach)
    back = forth if np.array_equal(x, y) else _grid_stages(y, x, periods, reach)
    return None if forth is None or back is None else (forth, back)
