"""The one place that runs the barycenter method that the options name."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._common.types import Floats
from .._geometry.coordinates.categorical import CategoricalSpace
from .._geometry.coordinates.grid import Grid
from .categories import solve_by_category
from .fixed.lp import solve_lp
from .fixed.reductions.coarse_grids import on_coarse_grids
from .fixed.solver import PLAIN_REDUCTIONS, Toolbox, solve_fixed
from .fixed.stopping import Proof
from .free.exact import solve_exact
from .free.solver import solve_free
from .problem import Problem, Solution
from .scaling.solver import solve_scaling

#: Each method's default `max_iter`. An iteration of "free" is a whole round of exact
#: plans; one of the others is a single step of its solver.
MAX_ITER = {
    "fixed": 20_000,
    "free": 100,
    "exact": 1,
    "multiscale": 20_000,
    "scaling": 20_000,
}


@dataclass(frozen=True)
class Options:
    """Checked settings of a barycenter method."""

    method: str  # never "auto"
    candidates: Floats | None  # the locations of a fixed support
    grid: Grid | None  # the `Grid` that they form, if they do
    tol: float
    max_iter: int
    reg: float | None
    n_init: int
    certify: bool
    rng: np.random.RandomState


def solve_barycenter(
    problem: Problem, options: Options, start: Solution | None = None
) -> Solution:
    """Find a barycenter. `start` is a solution by the same options, at any C."""
    space = problem.transport.space
    if isinstance(space, CategoricalSpace) and options.grid is not None:
        shape = space.inside(np.array([options.grid.shape]))[0].astype(int)
        options = replace(options, grid=Grid(shape.clip(1)))
    method = partial(_solve, options)
    return solve_by_category(problem, options.candidates, start, method)


def _solve(
    options: Options,
    problem: Problem,
    candidates: Floats | None,
    start: Solution | None,
) -> Solution:
    method, tol, max_iter = options.method, options.tol, options.max_iter
    if candidates is None:
        if method == "exact":
            return solve_exact(problem)
        return solve_free(
            problem,
            n_init=options.n_init,
            rng=options.rng,
            tol=tol,
            max_iter=max_iter,
            certify=options.certify,
            start=start,
        )
    if method == "exact":
        return solve_lp(problem, candidates)
    if method == "scaling":
        return solve_scaling(
            problem, candidates, reg=options.reg, tol=tol, max_iter=max_iter
        )
    stop = Proof(tol, max_iter)
    if method == "multiscale" and options.grid is not None:
        coarse = partial(on_coarse_grids, options.grid.shape)
        toolbox = Toolbox([coarse, *PLAIN_REDUCTIONS])
        return solve_fixed(problem, candidates, stop, start=start, toolbox=toolbox)
    return solve_fixed(problem, candidates, stop, start=start)
