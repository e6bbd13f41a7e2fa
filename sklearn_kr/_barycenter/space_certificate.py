"""A proof that no measure anywhere has an `F` below some value, by column generation.

A fixed-support solve on some candidates gives potentials `g`. If their slack is at
least `-excess` at every point of space, then for every measure `b`

    F(b) >= sum_i w_i <g_i, mu_i> - excess * M(b).

Branch and bound finds the excess, and the points of negative slack become candidates.
They lower the excess, and may give a better measure too.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._common.parallel import progress_bar
from .._common.types import Floats
from .._geometry.norm import NormSpace
from .._measures.packed import Measures
from .branch_and_bound import LARGEST_DIMENSION, Minimum, least_slack
from .certificate import certify
from .exact import bounding_program
from .fixed import solve_fixed
from .problem import Problem, Solution
from .program import Program
from .warm_start import WarmState

# The fixed-support solve and the branch and bound may each use this share of `tol`.
_SHARE = 0.25

# A gap this small is rounding. It is also the least `tol`.
_LEAST_GAP = 1e-9

_ITERATIONS_PER_ROUND = 250

# A round adds this many candidates, or one for each atom if more. Those of so many
# rounds are kept.
_LEAST_ENTERING = 100
_KEPT_ROUNDS = 10

# Work stops when this many rounds have not closed this share of the gap.
_PATIENCE = 8
_PROGRESS = 0.05

# The bound is a sum of terms of both signs, each rounded a few times.
_ROUNDING = 16 * float(np.finfo(np.float64).eps)


def is_closed(solution: Solution, tol: float) -> bool:
    """Tell whether a solution is proven to be within `tol` of the optimum."""
    return solution.lower_bound >= (1 - max(tol, _LEAST_GAP)) * solution.objective


def can_certify(problem: Problem) -> bool:
    """Tell whether branch and bound applies: Euclidean, in up to three dimensions."""
    space, dimension = problem.transport.space, problem.measures.locations.shape[1]
    return (
        isinstance(space, NormSpace)
        and space.periods is None
        and dimension <= (LARGEST_DIMENSION if space.order == 2 else 1)
    )


def bound_everywhere(program: Program, g: Floats, tol: float) -> tuple[float, Minimum]:
    """Return the bound that any potentials prove over all of space, in user's units."""
    masses = program.shares * program.masses
    value = float(masses @ g - _ROUNDING * masses @ np.abs(g))
    # No optimum is heavier than twice the mean, and beyond the other limit the mass
    # floor alone exceeds the value.
    most_mass = masses.sum() + min(masses.sum(), max(value, 0.0) / program.cap)
    minimum = least_slack(program, g, max(tol, _LEAST_GAP) * abs(value) / most_mass)
    return program.to_user_bound(value + minimum.bound * most_mass), minimum


def tighten(
    problem: Problem,
    best: Solution,
    improve: Callable[[Measures], Solution],
    rng: np.random.RandomState,
    tol: float,
    max_iter: int,
) -> Solution:
    """Raise the bound of `best`, and lower its objective, toward a gap of `tol`.

    `improve` turns a promising measure on the candidates into a solution.
    """
    verbose = problem.transport.verbose
    problem = replace(problem, transport=replace(problem.transport, verbose=0))
    candidates, fixed = best.center.atoms(0)[0], replace(best, state=None)
    n_entering = max(_LEAST_ENTERING, len(candidates))
    given, proven = best.lower_bound, 0.0
    gaps: list[float] = []
    with progress_bar(verbose, "KR certificate", None, "round") as bar:
        while len(gaps) < max_iter and not is_closed(best, tol):
            if len(candidates):
                fixed = solve_fixed(
                    problem,
                    candidates,
                    tol=_SHARE * tol,
                    max_iter=_ITERATIONS_PER_ROUND,
                    start=fixed,
                )
                program = Program(problem, candidates)
                g = np.full(len(program.masses), program.cap)
                if isinstance(fixed.state, WarmState):
                    g = fixed.state.iterate.g
                _, g, slack = certify(program, g)
                slack[fixed.center.sites] = -np.inf
                n_kept = max(_KEPT_ROUNDS * n_entering, len(fixed.center.sites))
                candidates = candidates[np.argsort(slack, kind="stable")[:n_kept]]
            else:
                program = bounding_program(problem)
                g = np.full(len(program.masses), program.cap)
            bound, minimum = bound_everywhere(program, g, _SHARE * tol)
            # A draw by depth spreads the new candidates over all the dips.
            keys = rng.exponential(size=len(minimum.slacks)) / -minimum.slacks
            entering = minimum.points[np.argsort(keys)[:n_entering]]
            proven = max(proven, bound)
            if fixed.objective < best.objective:
                better = improve(fixed.center)
                if better.objective < best.objective:
                    best = replace(better, n_iter=best.n_iter)
                    entering = np.concatenate([entering, best.center.atoms(0)[0]])
            best = replace(best, lower_bound=min(max(proven, given), best.objective))
            candidates = np.unique(np.concatenate([candidates, entering]), axis=0)
            gaps.append(best.objective - proven)
            bar.update()
            bar.set_postfix(lower_bound=best.lower_bound, objective=best.objective)
            if (
                len(gaps) > _PATIENCE
                and gaps[-1] > (1 - _PROGRESS) * gaps[-1 - _PATIENCE]
            ):
                break
    return replace(best, n_iter=max(best.n_iter, len(gaps)))
