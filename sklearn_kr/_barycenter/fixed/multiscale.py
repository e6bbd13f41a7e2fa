"""The barycenter on a fine grid, found from coarse to fine.

This is the refinement of Heinemann, Klatt and Munk: solve on a coarse grid, keep the
cells with mass, split them, and repeat. That alone can miss the optimum, since a cell
once dropped never returns. So the whole finest grid is then priced, and the points
that would pay are added, until the gap to its optimum closes.

A coarse grid is every 2nd, 4th, ... point of the finest, so the plans of one level are
feasible on the next, and carry over.
"""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from ..._common.types import Bools, Floats, Ints
from ..problem import Problem, Solution
from .certificate import certify
from .program import Program
from .solver import LEAST_TOL, solve_fixed
from .warm_start import WarmState, warm_iterate

# The first grid has at least this many points along each axis that has them.
_COARSEST = 16

# A coarse level only has to find the cells with mass, and stops at this gap.
_COARSE_TOL = 1e-2

# The coarse levels together may use this share of `max_iter`.
_COARSE_SHARE = 0.3

# Pricing the whole grid is dear and loosens the bound a little, so each solve on a part
# of it aims at a gap this much smaller than the last.
_TIGHTENING = 0.7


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


def _solve_level(
    problem: Problem,
    candidates: Floats,
    points: Ints,
    tol: float,
    max_iter: int,
    last: Solution | None,
) -> Solution:
    """Solve on `candidates[points]`, which hold the centre of `last` if there is one.

    Centres come and go on the whole grid, and `n_iter` adds up.
    """
    subset = candidates[points] if len(points) < len(candidates) else candidates
    costs = None
    if last is not None:
        sites = np.searchsorted(points, last.center.sites)
        center = replace(last.center, sites=sites, locations=subset)
        last, costs = replace(last, center=center), last.costs
    found = solve_fixed(
        problem, subset, tol=tol, max_iter=max_iter, start=last, start_costs=costs
    )
    center = replace(
        found.center, sites=points[found.center.sites], locations=candidates
    )
    return replace(
        found, center=center, n_iter=found.n_iter + (last.n_iter if last else 0)
    )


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
    budget: int,
) -> Solution | None:
    """Solve each grid but the finest, on the cells that had mass in the one before."""
    strides = _first_strides(problem, candidates.reshape(*shape, -1))
    budget //= max(int(strides.max()).bit_length() - 1, 1)
    is_open, last = np.ones(shape, dtype=bool), None
    while strides.max() > 1 and budget:
        lattice = tuple(slice(None, None, stride) for stride in strides)
        level = np.zeros(shape, dtype=bool)
        level[lattice] = is_open[lattice]
        last = _solve_level(
            problem, candidates, np.flatnonzero(level), tol, budget, last
        )
        is_open = _around(last, shape, strides)
        strides = np.maximum(strides // 2, 1)
    return last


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
    if start is None:
        budget = int(_COARSE_SHARE * max_iter)
        last = _refine(problem, candidates, shape, max(tol, _COARSE_TOL), budget)
    else:
        last = replace(start, n_iter=0, costs=None)
    points, level_tol, bound = np.zeros(0, np.int64), tol, 0.0
    if last is not None and len(problem.measures.masses):
        points = np.flatnonzero(_around(last, shape, np.full(len(shape), 2)))
        whole, ids = Program(problem, candidates), np.arange(len(problem.measures))
    while last is not None and 0 < len(points) < len(candidates):
        level_tol *= _TIGHTENING
        left = max_iter - last.n_iter
        last = _solve_level(problem, candidates, points, level_tol, left, last)
        if not isinstance(last.state, WarmState):
            break
        iterate = warm_iterate(whole, last.state, ids)
        proof = certify(whole, iterate.g)
        bound = min(max(bound, whole.to_user_bound(proof.value)), last.objective)
        converged = last.objective - bound <= max(tol, LEAST_TOL) * last.objective
        if converged or last.n_iter >= max_iter:
            return replace(last, lower_bound=bound, converged=converged)
        proof.slack[points] = np.inf
        entering = np.argsort(proof.slack, kind="stable")[: 2 * len(iterate.active) + 1]
        points = np.union1d(points, entering)
    # Nothing has narrowed the grid down.
    everywhere = np.arange(len(candidates))
    left = max(max_iter - (last.n_iter if last else 0), 1)
    return _solve_level(problem, candidates, everywhere, tol, left, last)
