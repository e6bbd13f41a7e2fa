"""A small ground space that never overstates a distance.

Places are grouped into cells, and two cells are no farther apart than any two of their
places. Moving mass between cells is then no dearer than between the places, so a lower
bound for the coarsened measures is one for the measures themselves.
"""

from typing import NamedTuple

import numpy as np

from .._common.cancellation import checkpoint
from .._common.types import Floats, Ints
from .._geometry.space import Space
from .._numerics.tolerances import ROUGH_NOISE

# Up to this many places, each is its own cell and nothing is lost.
_MOST_PLACES = 2048

# Otherwise there are at most this many cells, and fewer than the least are no use.
_LEAST_CELLS, _MOST_CELLS = 16, 1024

# Cells need be no smaller than this share of the distance that mass moves.
_RADIUS_PER_REACH = 1 / 6


# Rough microseconds for one distance, and for one call that computes some.
_DISTANCE_WORK, _CALL_WORK = 0.015, 20.0


class Cells(NamedTuple):
    """The cell of each place, and a symmetric matrix of least distances."""

    labels: Ints
    distances: Floats


def _cover(
    space: Space, places: Floats, C: float, most: int
) -> tuple[list[int], Ints, Floats]:
    """Return far-apart centres, and each place's nearest centre and distance to it."""
    centers, labels = [0], np.zeros(len(places), dtype=np.int64)
    gaps = space.distances(places[:1], places)[0]
    # However large C is, similar measures move mass over a small part of the data.
    enough = _RADIUS_PER_REACH * min(C, gaps.max() / 4)
    while len(centers) < most and gaps[farthest := int(gaps.argmax())] > enough:
        checkpoint()
        distances = space.distances(places[farthest : farthest + 1], places)[0]
        labels[distances < gaps] = len(centers)
        gaps = np.minimum(gaps, distances)
        centers.append(farthest)
    return centers, labels, gaps


def _coarse_cells(space: Space, places: Floats, C: float, most: int) -> Cells:
    """Group places into balls. Only the triangle inequality makes this a bound."""
    centers, labels, gaps = _cover(space, places, C, most)
    used, labels = np.unique(labels, return_inverse=True)
    order = np.argsort(labels, kind="stable")
    starts = np.searchsorted(labels[order], np.arange(len(used)))
    radii = np.maximum.reduceat(gaps[order], starts)
    nearest = np.empty((len(used), len(used)))
    for rows, block in space.blocks(places[np.take(centers, used)], places[order]):
        nearest[rows] = np.minimum.reduceat(block, starts, axis=1)
    least = (1 - ROUGH_NOISE) * nearest
    least -= (1 + ROUGH_NOISE) * radii[:, None]
    return Cells(labels, np.maximum(np.maximum(least, least.T), 0))


def make_cells(space: Space, places: Floats, C: float, budget: float) -> Cells | None:
    """Return the finest cells that `budget` microseconds allow, if there are any."""
    n = len(places)
    if n <= _MOST_PLACES and n * n * _DISTANCE_WORK <= budget:
        distances = np.concatenate([block for _, block in space.blocks(places, places)])
        return Cells(np.arange(n), np.minimum(distances, distances.T))
    most = int(min(_MOST_CELLS, budget / (2 * n * _DISTANCE_WORK + _CALL_WORK)))
    if space.is_metric and most >= _LEAST_CELLS:
        return _coarse_cells(space, places, C, most)
    return None
