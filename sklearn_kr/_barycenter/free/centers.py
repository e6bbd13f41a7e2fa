"""Centres of weighted groups of points: `argmin_y sum weights * d(points, y)**p`.

Means and medians are used where they are the answer. Otherwise the problem is convex
in a normed space, and the ellipsoid method solves it to any accuracy, smooth or not.
Where that is too slow or does not apply, descent steps improve a given centre.
"""

import math

import numpy as np

from ..._common.cancellation import checkpoint
from ..._common.kernel import kernel
from ..._common.types import Floats, Ints
from ..._geometry.coordinates.norm import NormSpace
from ..._geometry.space import Space
from ..._measures.packed import group_sums, offsets_of

#: The relative error in a group's cost, for proofs.
EXACT = 1e-13

#: The same for a local search.
ROUGH = 1e-5

# The ellipsoid method takes about d**4 operations, so a search uses it only up to here.
_ROUGH_DIMENSIONS = 8

_DESCENT_STEPS = 3

# Coordinates that one kernel call may visit: a fraction of a second.
_KERNEL_WORK = 10**7


def group_argmin(groups: Ints, values: Floats) -> Ints:
    """Return the index of the least value in each group that has members."""
    order = np.lexsort((values, groups))
    return order[np.diff(groups[order], prepend=-1) > 0]


@kernel
def _cost_and_slope(
    points: Floats, weights: Floats, y: Floats, order: float, p: float, slope: Floats
) -> float:
    """Return the cost of the centre `y`, and write a subgradient to `slope`."""
    cost = 0.0
    slope[:] = 0.0
    for k in range(len(weights)):
        length, longest = 0.0, 0
        for a in range(len(y)):
            gap = abs(y[a] - points[k, a])
            if order == 1:
                length += gap
            elif order == 2:
                length += gap * gap
            elif gap > length:
                length, longest = gap, a
        if length == 0:
            continue
        if order == 2:
            length = math.sqrt(length)
        pull = weights[k] * (length if p == 2 else length ** (p - 1))
        cost += pull * length
        for a in range(len(y)):
            gap = y[a] - points[k, a]
            if order == 2:
                slope[a] += p * pull * gap / length
            elif gap != 0 and (order == 1 or a == longest):
                slope[a] += math.copysign(p * pull, gap)
    return cost


@kernel
def _ellipsoid_centers(
    indptr: Ints,
    points: Floats,
    weights: Floats,
    order: float,
    p: float,
    accuracy: float,
    n_cuts: int,
    centers: Floats,
) -> None:
    """Write the centre of each group, which must lie in the unit ball, to `centers`.

    The ellipsoid `y + axes @ ball` always holds a minimiser, so the cost at `y` is
    within `|axes.T @ slope|` of the least one. Each cut keeps the downhill half.
    """
    d = points.shape[1]
    y, slope, normal, axes = np.empty(d), np.empty(d), np.empty(d), np.empty((d, d))
    growth = d / math.sqrt(d * d - 1.0) if d > 1 else 1.0
    squeeze = d / (d + 1.0) - growth
    for group in range(len(indptr) - 1):
        own = slice(indptr[group], indptr[group + 1])
        y[:], axes[:] = 0.0, 0.0
        for a in range(d):
            axes[a, a] = 1.0
        best, floor = np.inf, 0.0
        for _ in range(n_cuts):
            cost = _cost_and_slope(points[own], weights[own], y, order, p, slope)
            if cost < best:
                best = cost
                for a in range(d):
                    centers[group, a] = y[a]
            drop = 0.0
            for b in range(d):
                normal[b] = 0.0
                for a in range(d):
                    normal[b] += axes[a, b] * slope[a]
                drop = math.hypot(drop, normal[b])
            floor = max(floor, cost - drop)
            if not best - floor > accuracy * best:
                break
            for a in range(d):
                reach = 0.0
                for b in range(d):
                    reach += axes[a, b] * normal[b] / drop
                y[a] -= reach / (d + 1)
                for b in range(d):
                    axes[a, b] = (
                        growth * axes[a, b] + squeeze * reach * normal[b] / drop
                    )


def _search_centers(
    groups: Ints,
    points: Floats,
    weights: Floats,
    n_groups: int,
    order: float,
    p: float,
    accuracy: float,
) -> Floats:
    d = points.shape[1]
    by_group = np.argsort(groups, kind="stable")
    groups, points, weights = groups[by_group], points[by_group], weights[by_group]
    indptr = offsets_of(np.bincount(groups, minlength=n_groups))
    # A centre lies in the bounding box of its group, whatever the norm.
    radii = np.zeros(n_groups)
    np.maximum.at(radii, groups, np.abs(points).max(axis=1) * math.sqrt(d))
    points = np.ascontiguousarray(points / np.where(radii > 0, radii, 1)[groups, None])
    # After this many cuts the volume of the ellipsoid proves the accuracy.
    n_cuts = int(2 * (d + 1) ** 2 * (p * math.log(4 * d) - math.log(accuracy)))
    size = 1 + int(_KERNEL_WORK / (n_cuts * d * (len(groups) / n_groups + d)))
    centers = np.zeros((n_groups, d))
    for start in range(0, n_groups, size):
        checkpoint()
        bounds, out = indptr[start : start + size + 1], centers[start : start + size]
        _ellipsoid_centers(bounds, points, weights, order, p, accuracy, n_cuts, out)
    return centers * radii[:, None]


def _medians(groups: Ints, values: Floats, shares: Floats, n_groups: int) -> Floats:
    order = np.lexsort((values, groups))
    groups, values, shares = groups[order], values[order], shares[order]
    reached = np.cumsum(shares)
    first = np.searchsorted(groups, groups)
    past = np.flatnonzero(reached - (reached - shares)[first] >= 0.5)[::-1]
    medians = np.zeros(n_groups)
    medians[groups[past]] = values[past]
    return medians


def has_formula(space: NormSpace, p: float, dimension: int) -> bool:
    """Tell whether centres are weighted means or medians."""
    return p == space.order < np.inf or (dimension == 1 and p in (1, 2))


def norm_centers(
    space: NormSpace,
    p: float,
    groups: Ints,
    offsets: Floats,
    weights: Floats,
    n_groups: int,
    accuracy: float,
) -> Floats:
    """Return the centre of each group of vectors, or 0 for a group without any."""
    d = offsets.shape[1]
    shares = weights / group_sums(groups, weights, n_groups)[groups]
    if not has_formula(space, p, d):
        return _search_centers(
            groups, offsets, shares, n_groups, space.order, p, accuracy
        )
    if p == 2:
        return group_sums(groups, offsets * shares[:, None], n_groups)
    return np.column_stack([_medians(groups, v, shares, n_groups) for v in offsets.T])


def improve_centers(
    space: Space,
    p: float,
    centers: Floats,
    groups: Ints,
    points: Floats,
    weights: Floats,
) -> Floats:
    """Return centres that cost no more than `centers`, in any space of coordinates."""
    n, d = centers.shape
    if len(groups) == 0:
        return centers
    offsets = space.offsets_from(centers.take(groups, axis=0), points)
    if isinstance(space, NormSpace) and has_formula(space, p, d):
        steps = norm_centers(space, p, groups, offsets, weights, n, EXACT)
        return space.displace(centers, steps)

    centers, lengths = centers.copy(), space.paired_distances(centers[groups], points)
    # Each group gets its own unit of length, so that high powers stay in range.
    units = np.zeros(n)
    np.maximum.at(units, groups, lengths)
    units = np.where(units > 0, units, 1.0)[groups]

    def costs_of(distances: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return group_sums(groups, weights * (distances / units) ** p, n)

    def move_if_cheaper(proposals: Floats) -> Ints:
        proposed = space.paired_distances(proposals[groups], points)
        cheaper = costs_of(proposed) < costs_of(lengths)
        centers[cheaper] = proposals[cheaper]
        np.copyto(lengths, proposed, where=cheaper[groups])
        return np.flatnonzero(~cheaper)

    if isinstance(space, NormSpace) and space.order != 2 and d <= _ROUGH_DIMENSIONS:
        steps = norm_centers(space, p, groups, offsets, weights, n, ROUGH)
        move_if_cheaper(space.displace(centers, steps))
        return centers

    # Weiszfeld's step for p < 2, and Newton's along a line for p > 2.
    damping = np.full(n, 1 / max(p - 1, 1))
    for _ in range(_DESCENT_STEPS):
        pulls = weights * np.where(lengths > 0, lengths / units, 1.0) ** (p - 2)
        pulls[lengths == 0] *= p == 2
        totals = group_sums(groups, pulls, n)
        steps = group_sums(groups, offsets * pulls[:, None], n)
        steps *= (damping / np.where(totals > 0, totals, 1.0))[:, None]
        damping[move_if_cheaper(space.displace(centers, steps))] /= 4
        offsets = space.offsets_from(centers[groups], points)
    if p < 2 or not space.is_metric:
        # The centre may be one of the points, which descent would never quite reach.
        nearest, proposals = group_argmin(groups, lengths), centers.copy()
        proposals[groups[nearest]] = points[nearest]
        move_if_cheaper(proposals)
    return centers
