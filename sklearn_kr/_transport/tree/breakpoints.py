"""Concave, piecewise linear functions as splay trees of their breakpoints.

A breakpoint holds its position and the slope after it, both relative to its parent. So
shifting or tilting a whole subtree changes only one entry. Operations take amortised
logarithmic time (Sleator and Tarjan, "Self-adjusting binary search trees", 1985).
Positions are integers and slopes are exact masses, so nothing is rounded.
"""

from typing import Any

import numpy as np

from ..._common.kernel import step
from ..._numerics.exact_mass import value

_FIELDS = [
    ("left", np.int64),
    ("right", np.int64),
    ("up", np.int64),
    ("position", np.int64),
    ("slope", np.complex128),
    ("drop", np.complex128),
]

#: One breakpoint, which fills one cache line. `drop` is how much the slope falls there.
#: The type is a record, so that its fields are attributes in interpreted code too.
BREAKPOINT = np.dtype((np.record, _FIELDS))
NONE = -1

Breakpoints = Any  # an array of BREAKPOINT, which kernels read by attribute


@step
def _rotate(points: Breakpoints, k: int) -> None:
    """Put breakpoint `k` in the place of its parent."""
    point, above = points[k], points[k].up
    parent = points[above]
    if parent.left == k:
        inner = parent.left = point.right
        point.right = above
    else:
        inner = parent.right = point.left
        point.left = above
    position, slope = point.position, point.slope
    if inner != NONE:
        points[inner].up = above
        points[inner].position += position
        points[inner].slope += slope
    point.position, point.slope = position + parent.position, slope + parent.slope
    parent.position, parent.slope = -position, -slope
    point.up, parent.up = parent.up, k
    if point.up != NONE:
        if points[point.up].left == above:
            points[point.up].left = k
        else:
            points[point.up].right = k


@step
def _splay(points: Breakpoints, k: int) -> None:
    """Make breakpoint `k` the root."""
    while points[k].up != NONE:
        above = points[k].up
        top = points[above].up
        if top != NONE:
            in_line = (points[top].left == above) == (points[above].left == k)
            _rotate(points, above if in_line else k)
        _rotate(points, k)


@step
def first_beyond(points: Breakpoints, root: int, limit: int) -> int:
    """Splay the first breakpoint beyond `limit` to the root, and return it.

    If there is none, take the last breakpoint.
    """
    found, last, position = NONE, root, 0
    while root != NONE:
        last, position = root, position + points[root].position
        if position > limit:
            found, root = root, points[root].left
        else:
            root = points[root].right
    _splay(points, last)
    if found == NONE:
        return last
    _splay(points, found)
    return found


@step
def first_peak(points: Breakpoints, root: int) -> int:
    """Splay the first breakpoint with no rise after it to the root, and return it.

    If there is none, take the last breakpoint.
    """
    found, last, slope = NONE, root, 0j
    while root != NONE:
        last, slope = root, slope + points[root].slope
        if value(slope) <= 0:
            found, root = root, points[root].left
        else:
            root = points[root].right
    _splay(points, last)
    if found == NONE:
        return last
    _splay(points, found)
    return found


@step
def detach(points: Breakpoints, child: int, root: int) -> int:
    """Turn a child of the root into a tree of its own, and return it, even if NONE."""
    if child != NONE:
        points[child].up = NONE
        points[child].position += points[root].position
        points[child].slope += points[root].slope
    return child


@step
def attach(points: Breakpoints, child: int, root: int) -> int:
    """Undo `detach`. The caller must store the result as a child of `root`."""
    if child != NONE:
        points[child].up = root
        points[child].position -= points[root].position
        points[child].slope -= points[root].slope
    return child


@step
def make_root(
    points: Breakpoints, k: int, position: int, slope: complex, drop: complex
) -> None:
    """Start a tree with the one breakpoint `k`."""
    point = points[k]
    point.left = point.right = point.up = NONE
    point.position, point.slope, point.drop = position, slope, drop


@step
def insert(points: Breakpoints, root: int, first_slope: complex, k: int) -> None:
    """Add the lone breakpoint `k` to a tree as its new root, lowering later slopes."""
    point, left, right = points[k], NONE, NONE
    point.slope = first_slope
    if root != NONE:
        root = first_beyond(points, root, point.position)
        left, point.slope = root, points[root].slope
        if points[root].position > point.position:
            left, right = detach(points, points[root].left, root), root
            points[root].left = NONE
            point.slope += points[root].drop
    point.right = attach(points, right, k)
    point.slope -= point.drop
    point.left = attach(points, left, k)
