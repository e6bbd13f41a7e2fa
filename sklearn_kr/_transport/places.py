"""The smallest grid, even or not, on whose nodes all points of a pair lie."""

import math
from typing import NamedTuple

import numpy as np

from .._common.types import Floats, Ints


class Places(NamedTuple):
    """The ascending coordinates along each axis, and the node of each point.

    Nodes are numbered as the entries of an array of this `shape`.
    """

    axes: list[Floats]
    shape: tuple[int, ...]
    nodes: Ints  # of the first measure's points, then of the second's


def find_places(x: Floats, y: Floats, most_nodes: float) -> Places | None:
    """Return the grid of two sets of points, unless it has no node or too many."""
    coordinates = np.concatenate([x, y]).T.copy()
    ordered = np.sort(coordinates)
    is_new = np.ones(ordered.shape, dtype=bool)
    is_new[:, 1:] = ordered[:, 1:] != ordered[:, :-1]
    axes = list(map(np.compress, is_new, ordered))
    shape = tuple(map(len, axes))
    if not 0 < math.prod(shape) <= most_nodes:
        return None
    nodes = np.zeros(len(x) + len(y), np.int64)
    for axis, own in zip(axes, coordinates, strict=True):
        nodes = nodes * len(axis) + axis.searchsorted(own)
    return Places(axes, shape, nodes)
