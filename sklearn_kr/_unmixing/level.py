"""The level method of Lemaréchal, Nemirovskii and Nesterov (1995), for any space.

The maximum of the planes found so far is a model of the cost. A round picks a level
between the lower bound and the best cost, and goes to the nearest shares at which the
model is under that level. One transport there gives a better cost, or a plane that cuts
those shares off. If there are no such shares, the multipliers of the projection average
the planes into one that proves it, and the lower bound rises.

The projection is a least distance problem, which Lawson and Hanson ("Solving least
squares problems", 1974, chapter 23) turn into non-negative least squares. Its accuracy
decides only the speed, since every mean of planes is a plane.
"""

from contextlib import suppress

import numpy as np
from scipy.optimize import lsq_linear, nnls

from .._common.cancellation import checkpoint
from .._common.types import Floats
from .._numerics.tolerances import NOISE
from .problem import Plane, Problem

# The level is this share of the way from the lower bound to the best cost.
_LEVEL = 0.3

# The planes that are kept: a fixed number, and a number to add for each component.
_PLANES = 30, 3

# The rounds that are allowed, in the same form.
_ROUNDS = 500, 100

# A step this many times as long as the last counts as infinite.
_LONGEST_STEP = 1e6


def _non_negative_fit(matrix: Floats, goal: Floats) -> Floats:
    """Solve non-negative least squares, for columns of unit length.

    `nnls` is quick, but it may cycle, and in scipy 1.15 it may stop short in silence.
    """
    with suppress(RuntimeError):
        found = nnls(matrix, goal, maxiter=30 * matrix.shape[1])[0]
        slopes, slack = (goal - matrix @ found) @ matrix, NOISE * (1 + found.sum())
        if np.where(found > 0, np.abs(slopes), slopes).max() <= slack:
            return found
    return lsq_linear(matrix, goal, (0, np.inf), "bvls", NOISE).x.clip(0)


def _project(
    planes: Floats, level: float, center: Floats, scale: float
) -> tuple[Floats, Floats | None]:
    """Return each plane's multiplier, and the least step to the level, if there is one.

    A row of `planes` has the slopes and then the offset. `scale` is a guess at the
    step.
    """
    k, slopes = len(center), planes[:, :-1]
    excess = np.append(slopes @ center + planes[:, -1] - level, -center)
    rows = np.column_stack([np.vstack([-slopes, np.eye(k)]), excess / scale])
    norms = np.linalg.norm(rows, axis=1)
    rows /= (norms := np.where(norms > 0, norms, 1.0))[:, None]
    goal = np.eye(k + 1)[-1]
    factors = _non_negative_fit(rows.T, goal)
    miss = float(np.linalg.norm(factors @ rows - goal))
    if miss * _LONGEST_STEP < 1:
        return (factors / norms)[:-k], None
    step = factors @ rows[:, :-1] / miss**2 * scale
    return (factors / norms)[:-k], np.where(factors[-k:] > 0, -center, step)


def solve_by_levels(problem: Problem, tol: float) -> None:
    """Improve the problem's shares and bound until it is solved, or rounds run out."""
    k = len(problem.library)
    floors = np.append(np.full(k, 0.5), -0.5)
    planes = np.array([floors, -floors, np.append(*problem.plane[::-1])])
    last_use, scale = np.zeros(3), 1.0
    shares: Floats | None = problem.shares if problem.shares.any() else np.ones(k) / k
    for turn in range(_ROUNDS[0] + _ROUNDS[1] * k):
        checkpoint()
        if shares is not None and not problem.is_solved(tol):
            planes = np.vstack([planes, np.append(*problem.plane_at(shares)[::-1])])
            last_use = np.append(last_use, turn)
        if problem.is_solved(tol):
            return
        level = problem.bound + _LEVEL * (problem.cost - problem.bound)
        factors, step = _project(planes, level, problem.shares, scale)
        if factors.any():
            mean = factors / factors.sum() @ planes
            problem.raise_bound(Plane(mean[-1], mean[:-1]))
        last_use[factors > 0] = last_use[:2] = turn
        kept = np.sort(
            np.argsort(-last_use, stable=True)[: _PLANES[0] + _PLANES[1] * k]
        )
        planes, last_use, shares = planes[kept], last_use[kept], None
        if problem.bound < level and step is not None:
            shares = np.maximum(problem.shares + step, 0)
            scale = float(np.linalg.norm(step)) or scale
        elif problem.bound < level:
            scale = min(100 * scale, 1.0)
