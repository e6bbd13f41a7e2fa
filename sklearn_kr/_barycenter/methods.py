"""The one place that runs the barycenter method that the options name."""

from .fixed import solve_fixed
from .lp import solve_lp
from .options import Options, check_options
from .problem import Problem, Solution
from .result import to_result

__all__ = ["Options", "check_options", "solve_barycenter", "to_result"]


def solve_barycenter(
    problem: Problem, options: Options, start: Solution | None = None
) -> Solution:
    """Find a barycenter. `start` is a solution by the same options, at any C."""
    method, candidates = options.method, options.candidates
    tol, max_iter = options.tol, options.max_iter
    if candidates is None:
        from .free import solve_free

        if method == "exact":
            from .exact import solve_exact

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
    return solve_fixed(problem, candidates, tol=tol, max_iter=max_iter, start=start)
