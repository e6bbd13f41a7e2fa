"""The one place that runs the barycenter method that the options name."""

from .fixed.lp import solve_lp
from .fixed.multiscale import solve_multiscale
from .fixed.solver import solve_fixed
from .free.exact import solve_exact
from .free.solver import solve_free
from .options import Options, check_options
from .problem import Problem, Solution
from .result import to_result
from .scaling.solver import solve_scaling

__all__ = ["Options", "check_options", "solve_barycenter", "to_result"]


def solve_barycenter(
    problem: Problem, options: Options, start: Solution | None = None
) -> Solution:
    """Find a barycenter. `start` is a solution by the same options, at any C."""
    method, candidates = options.method, options.candidates
    tol, max_iter = options.tol, options.max_iter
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
    if method == "multiscale" and options.grid is not None:
        return solve_multiscale(
            problem,
            candidates,
            options.grid.shape,
            tol=tol,
            max_iter=max_iter,
            start=start,
        )
    if method == "scaling":
        return solve_scaling(
            problem, candidates, reg=options.reg, tol=tol, max_iter=max_iter
        )
    return solve_fixed(problem, candidates, tol=tol, max_iter=max_iter, start=start)
