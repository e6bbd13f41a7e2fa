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

from ..._common.execution import progress_bar
from ..._common.types import Floats
from ..._geometry.coordinates.norm import NormSpace
from ..._measures.packed import Measures, group_sums
from ..._numerics.tolerances import COST_ACCURACY, DUAL_ROUNDING
from ..bracket import Bracket
from ..fixed.program import Certificate, Program
from ..fixed.solver import solve_fixed
from ..fixed.stopping import Proof
from ..normalised import Normalised
from ..problem import Problem, Reason, Solution, dot
from ..state import State
from .branch_and_bound import LARGEST_DIMENSION, Minimum, least_slack
from .exact import normalise
from .matching import single_measure

# The fixed-support solve and the branch and bound may each use this share of `tol`.
_SHARE = 0.25


# A round has as many iterations as `_ROUND_WORK` allows, within the limits `_STEPS`. An
# iteration visits each point, and each pair of a candidate and a sample.
_STEPS = (250, 4000)
_ROUND_WORK = 2e7

# A round adds `_ENTERING_SHARE` times as many candidates as there are, and at least
# `_LEAST_ENTERING`.
_LEAST_ENTERING = 100
_ENTERING_SHARE = 0.3

# A round keeps `_CANDIDATES_PER_ATOM` candidates for each atom of the first measure. It
# keeps more if they form at most `_CANDIDATE_PAIRS` pairs with the points.
_CANDIDATES_PER_ATOM = 10
_CANDIDATE_PAIRS = 10**7

# The search stops once `_PATIENCE` rounds have together closed less than the share
# `_PROGRESS` of the gap.
_PATIENCE = 6
_PROGRESS = 0.15


def is_closed(solution: Solution, tol: float) -> bool:
    """Tell whether a solution is proven to be within `tol` of the optimum."""
    return solution.lower_bound >= (1 - max(tol, COST_ACCURACY)) * solution.objective


def can_certify(problem: Problem) -> bool:
    """Tell whether branch and bound applies: Euclidean, in up to three dimensions."""
    space, dimension = problem.transport.space, problem.measures.locations.shape[1]
    return (
        isinstance(space, NormSpace)
        and space.periods is None
        and dimension <= (LARGEST_DIMENSION if space.order == 2 else 1)
    )


def bound_everywhere(
    program: Normalised, g: Floats, tol: float
) -> tuple[float, Minimum]:
    """Return the bound that any potentials prove over all of space, in user's units."""
    masses = program.atom_weights * program.masses
    value = float(dot(g - DUAL_ROUNDING * np.abs(g), masses))
    # Two limits hold for the mass of an optimum. It is at most twice the samples' mean
    # mass. And if it were more than `value / cap` above that mean, the mass floor alone
    # would exceed `value`.
    most_mass = masses.sum() + min(masses.sum(), max(value, 0.0) / program.cap)
    minimum = least_slack(program, g, max(tol, COST_ACCURACY) * abs(value) / most_mass)
    return program.to_user(value + minimum.bound * most_mass - program.floor), minimum


def _thinned(program: Normalised, center: Measures, n_most: int) -> Measures:
    """Move all mass to the `n_most` heaviest atoms.

    The fixed-support iteration leaves a little mass on almost every candidate.
    """
    positions, masses = center.atoms(0)
    if len(masses) <= n_most:
        return center
    kept, nearest = np.argsort(-masses)[:n_most], np.zeros(len(masses), np.int64)
    for rows, block in program.problem.transport.space.blocks(
        positions, positions[kept]
    ):
        nearest[rows] = block.argmin(axis=1)
    sums = group_sums(nearest, masses, n_most)
    return single_measure(positions[kept][sums > 0], sums[sums > 0])


def _solve_on(
    problem: Problem, candidates: Floats, last: Solution, tol: float
) -> tuple[Solution, Normalised, Certificate]:
    """Iterate on the candidates for a while, and return feasible potentials too."""
    n_points = len(problem.measures.masses)
    if len(candidates) == 0:
        program = normalise(problem)
        return (
            last,
            program,
            Certificate(0.0, np.full(n_points, program.cap), np.zeros(0)),
        )
    work = n_points + len(candidates) * len(problem.weights)
    n_steps = int(np.clip(_ROUND_WORK / work, *_STEPS))
    found = solve_fixed(problem, candidates, Proof(tol, n_steps), start=last)
    program = Program(problem, candidates)
    g = np.full(n_points, program.cap)
    if isinstance(found.state, State):
        g = found.state.iterate.g
    return found, program, program.certify(g)


def _draw(
    points: Floats, chances: Floats, n: int, rng: np.random.RandomState
) -> Floats:
    return points[np.argsort(rng.exponential(size=len(points)) / chances)[:n]]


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
    n_points = len(problem.measures.masses)
    candidates, fixed = best.center.atoms(0)[0], replace(best, state=None)
    least_entering = max(_LEAST_ENTERING, len(candidates))
    n_kept = max(_CANDIDATES_PER_ATOM * least_entering, _CANDIDATE_PAIRS // n_points)
    given, proven = best.lower_bound, 0.0
    gaps: list[float] = []
    with progress_bar("KR certificate", None, "round") as bar:
        while len(gaps) < max_iter and not is_closed(best, tol):
            fixed, program, proof = _solve_on(problem, candidates, fixed, _SHARE * tol)
            bound, minimum = bound_everywhere(program, proof.g, _SHARE * tol)
            proven = max(proven, bound)
            n_entering = max(least_entering, int(_ENTERING_SHARE * len(candidates)))
            # Draw new candidates at random, the likelier the lower their slack is.
            # Taking only the lowest would miss all local minima but the deepest.
            following = [
                candidates[np.argsort(proof.slack, kind="stable")[:n_kept]],
                _draw(minimum.points, -minimum.slacks, n_entering, rng),
            ]
            has_room = fixed.lower_bound < (1 - 2 * _SHARE * tol) * best.objective
            if has_room and fixed.objective < (1 + tol) * best.objective:
                better = improve(_thinned(program, fixed.center, n_points))
                if fixed.objective < min(better.objective, best.objective):
                    better = improve(fixed.center)  # thinning has lost the gain
                if better.objective < best.objective:
                    best = replace(better, n_iter=best.n_iter)
                    following.append(_draw(*best.center.atoms(0), n_entering, rng))
            candidates = np.unique(np.concatenate(following), axis=0)
            bracket = Bracket.of(problem, best)
            bracket.raise_bound(max(proven, given))
            best = bracket.solution(best.n_iter, best.reason)
            gaps.append(best.objective - proven)
            bar.update()
            bar.set_postfix(lower_bound=best.lower_bound, objective=best.objective)
            if (
                len(gaps) > _PATIENCE
                and gaps[-1] > (1 - _PROGRESS) * gaps[-1 - _PATIENCE]
            ):
                break
    reason = Reason.STALLED if len(gaps) < max_iter else Reason.MAX_ITER
    if is_closed(best, tol):
        reason = Reason.PROVEN
    return replace(best, n_iter=max(best.n_iter, len(gaps)), reason=reason)
