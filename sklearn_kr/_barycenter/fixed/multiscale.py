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

from ..._common.execution import progress_bar
from ..._common.types import Bools, Floats, Ints
from ..problem import Problem, Solution
from .rounds import Budget
from .solver import Start, solve_from_some, solve_on_some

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


def _refine(
    problem: Problem,
    candidates: Floats,
    shape: tuple[int, ...],
    tol: float,
    budget: Budget,
) -> Start:
    """Solve each grid but the finest, on the cells that had mass in the one before."""
    strides = _first_strides(problem, candidates.reshape(*shape, -1))
    n_levels = max(int(strides.max()).bit_length() - 1, 1)
    most = int(_COARSE_SHARE * budget.left) // n_levels
    is_open, start = np.ones(shape, dtype=bool), Start()
    while strides.max() > 1 and most:
        lattice = tuple(slice(None, None, stride) for stride in strides)
        level = np.zeros(shape, dtype=bool)
        level[lattice] = is_open[lattice]
        with budget.at_most(most):
            chosen = np.flatnonzero(level)
            last = solve_on_some(problem, candidates, chosen, tol, budget, start)
        is_open, start = _around(last, shape, strides), Start(last, last.costs)
        strides = np.maximum(strides // 2, 1)
    return start


def solve_multiscale(
    problem: Problem,
    candidates: Floats,
    shape: tuple[int, ...],
    *,
    tol: float,
    max_iter: int,
    start: Solution | None = None,
) -> Solution:
    """Minimise `F` over the masses on `candidates`, a grid of this shape in C order.

    A `start` on that grid, from any C, takes the place of the coarse levels.
    """
    begin = Start(start)
    with progress_bar("KR barycenter", None, "iteration") as bar:
        budget, chosen = Budget(max_iter, bar), np.zeros(0, np.int64)
        if start is None:
            begin = _refine(problem, candidates, shape, max(tol, _COARSE_TOL), budget)
        if begin.solution is not None:
            near = _around(begin.solution, shape, np.full(len(shape), 2))
            chosen = np.flatnonzero(near)
        return solve_from_some(problem, candidates, chosen, tol, budget, begin)
