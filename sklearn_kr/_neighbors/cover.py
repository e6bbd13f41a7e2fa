"""Locations covered by a few cells, whose distances never overstate the true ones.

The distance between two cells is at most that between any location in one and any in
the other. So moving mass between cells is no dearer than between the locations, and a
lower bound for the measures on the cells holds for the measures themselves. The bound
loses up to a cell's width. That is why the cells are balls of equal radius, which do
not shrink where the mass is dense.
"""

from typing import NamedTuple

import numpy as np

from .._common.cancellation import checkpoint
from .._common.types import Floats, Ints
from .._geometry.space import Space
from .._numerics.tolerances import ROUGH_NOISE

# Up to this many locations, each is its own cell and nothing is lost.
_MOST_LOCATIONS = 2048

# With more locations, there are at most this many cells.
_MOST_CELLS = 1024

# If the time allows fewer cells than this, they are of no use.
_LEAST_CELLS = 16

# Cells need be no smaller than this share of the distance that mass moves.
_RADIUS_PER_REACH = 1 / 6

# Rough microseconds for one distance.
_DISTANCE_WORK = 0.015

# And for one call that computes some.
_CALL_WORK = 20.0


class Cover(NamedTuple):
    """Cells around some of the locations, which are their centres."""

    labels: Ints  # the cell of each location
    gaps: Floats  # from each location to its centre
    centers: Floats
    nearest: Floats  # from each centre to the nearest location of each cell
    distances: Floats  # the least between each two cells


def _farthest_first(
    space: Space, x: Floats, C: float, most: int
) -> tuple[list[int], Ints, Floats]:
    """Return far-apart centres, each location's nearest centre, and its distance."""
    centers, labels = [0], np.zeros(len(x), dtype=np.int64)
    gaps = space.distances(x[:1], x)[0]
    # However large C is, similar measures move mass over a small part of the data.
    enough = _RADIUS_PER_REACH * min(C, gaps.max() / 4)
    while len(centers) < most and gaps[farthest := int(gaps.argmax())] > enough:
        checkpoint()
        distances = space.distances(x[farthest : farthest + 1], x)[0]
        labels[distances < gaps] = len(centers)
        gaps = np.minimum(gaps, distances)
        centers.append(farthest)
    return centers, labels, gaps


def least_distances(nearest: Floats, radii: Floats) -> Floats:
    """Bound the distances from balls of these `radii`, given those of their centres."""
    least = (1 - ROUGH_NOISE) * nearest
    least -= (1 + ROUGH_NOISE) * radii[:, None]
    return np.maximum(least, 0, out=least)


def balls(space: Space, x: Floats, C: float, most: int) -> Cover:
    """Group locations into balls. Only the triangle inequality makes this a bound."""
    chosen, labels, gaps = _farthest_first(space, x, C, most)
    used, labels = np.unique(labels, return_inverse=True)
    centers = x[np.take(chosen, used)]
    order = np.argsort(labels, kind="stable")
    starts = np.searchsorted(labels[order], np.arange(len(used)))
    radii = np.maximum.reduceat(gaps[order], starts)
    nearest = np.empty((len(used), len(used)))
    for rows, block in space.blocks(centers, x[order]):
        nearest[rows] = np.minimum.reduceat(block, starts, axis=1)
    least = least_distances(nearest, radii)
    return Cover(labels, gaps, centers, nearest, np.maximum(least, least.T))


def make_cover(space: Space, x: Floats, C: float, budget: float) -> Cover | None:
    """Cover the locations `x` as finely as `budget` microseconds allow, if at all."""
    n = len(x)
    if n <= _MOST_LOCATIONS and n * n * _DISTANCE_WORK <= budget:
        distances = np.concatenate([block for _, block in space.blocks(x, x)])
        distances = np.minimum(distances, distances.T)
        return Cover(np.arange(n), np.zeros(n), x, distances, distances)
    most = int(min(_MOST_CELLS, budget / (2 * n * _DISTANCE_WORK + _CALL_WORK)))
    if space.is_metric and most >= _LEAST_CELLS:
        return balls(space, x, C, most)
    return None
