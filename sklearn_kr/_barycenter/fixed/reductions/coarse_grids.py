"""The barycenter on a fine grid, found from coarse to fine.

This is the refinement of Heinemann, Klatt and Munk: solve on a coarse grid, keep the
cells with mass, split them, and repeat. That alone can miss the optimum, since a cell
once dropped never returns. So the whole finest grid is then priced, and the points
that would pay are added, until the gap to its optimum closes.

A coarse grid is every 2nd, 4th, ... point of the finest, so the plans of one level are
feasible on the next, and carry over.
"""

import numpy as np
from scipy import ndimage

from ...._common.types import Bools, Floats, Ints
from ...problem import Problem, Solution
from ..task import Steps, Task
from .some_candidates import from_chosen, on_chosen

# The first grid has at least this many points along each axis that has them.
_COARSEST = 16

# A coarse level only has to find the cells with mass, and stops at this gap.
_COARSE_TOL = 1e-2

# The coarse levels together may use this share of `max_iter`.
_COARSE_SHARE = 0.3


def _first_strides(problem: Problem, grid: Floats) -> Ints:
    """Return the strides of the coarsest grid whose spacing is below C."""
    transport, shape = problem.transport, grid.shape[:-1]
    points = grid.reshape(-1, grid.shape[-1])
    strides = np.ones(len(shape), dtype=np.int64)
    for axis, length in enumerate(shape):
        while (wider := 2 * strides[axis]) * _COARSEST <= length:
            neighbour = np.take(grid, wider, axis).reshape(-1, grid.shape[-1])[:1]
            if transport.space.distances(points[:1], neighbour)[0, 0] >= transport.C:
                break
            strides[axis] = wider
    return strides


def _around(solution: Solution, shape: tuple[int, ...], strides: Ints) -> Bools:
    """Mark the points less than a stride from the solution's atoms, along each axis."""
    marked = np.zeros(shape, dtype=bool)
    marked.flat[solution.center.sites] = True
    return ndimage.maximum_filter(marked, 2 * strides - 1, mode="constant")


def _on_coarse_levels(task: Task, shape: tuple[int, ...]) -> Steps:
    """Solve each grid but the finest, on the cells that had mass in the one before."""
    stop = task.stop
    strides = _first_strides(task.problem, task.candidates.reshape(*shape, -1))
    n_levels = max(int(strides.max()).bit_length() - 1, 1)
    max_iter = int(_COARSE_SHARE * stop.left) // n_levels
    is_open = np.ones(shape, dtype=bool)
    while strides.max() > 1 and max_iter:
        lattice = tuple(slice(None, None, stride) for stride in strides)
        level = np.zeros(shape, dtype=bool)
        level[lattice] = is_open[lattice]
        own_stop = stop.for_part(max(stop.tol, _COARSE_TOL), max_iter)
        found = yield from on_chosen(task, np.flatnonzero(level), own_stop)
        is_open = _around(found, shape, strides)
        strides = np.maximum(strides // 2, 1)
    return None


def on_coarse_grids(shape: tuple[int, ...], task: Task) -> Steps:
    """Solve from coarse to fine, on candidates that form this grid in C order.

    A start on that grid, from any C, takes the place of the coarse levels.
    """
    if task.start is None:
        yield from _on_coarse_levels(task, shape)
    if task.start is None:
        return None
    near = _around(task.start, shape, np.full(len(shape), 2))
    return (yield from from_chosen(task, np.flatnonzero(near)))
