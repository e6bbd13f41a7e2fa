"""Mehrotra's interior point method (1992) on the programme of a `Network`.

The flows give a sparse matrix, and the shares add a few dense columns, which a Schur
complement takes care of. The number of steps hardly grows with the components.

The method only proposes results. The `Problem` checks proposed shares by exact
transport, and makes proposed potentials feasible before it takes a bound from them.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from .._barycenter.problem import dot
from .._common.cancellation import checkpoint
from .._common.types import Floats
from .._numerics.tolerances import NOISE
from .networks import Network
from .problem import Problem

_MOST_STEPS = 80

# The method stops once its own duality gap is this share of the gap that is asked for.
_SPENT = 0.01

# A step goes this share of the way to the boundary.
_DAMPING = 0.995


class _Point(NamedTuple):
    """An iterate, or a direction. `x` and `slacks` list the flows, then the shares."""

    x: Floats
    potentials: Floats
    slacks: Floats


def _longest(values: Floats, direction: Floats) -> float:
    """Return the longest step, up to 1, that keeps the values positive."""
    return min(1.0, _DAMPING / max(-float((direction / values).min()), NOISE))


def _start(network: Network) -> _Point:
    k, typical = len(network.columns), 1 / len(network.supplies)
    x = np.append(np.full(len(network.costs), typical), np.full(k, 1 / k))
    slacks = np.append(network.costs + network.costs.mean() / 10, np.full(k, 0.1))
    return _Point(x, np.zeros(len(network.supplies)), slacks)


def _advance(network: Network, point: _Point) -> _Point:
    """Take one step of prediction and correction."""
    (x, y, slacks), columns, m = point, network.columns, len(network.costs)
    weights = x / slacks
    solve, schur = network.factor(weights[:m])
    schur[np.diag_indices_from(schur)] *= 1 + NOISE
    schur = cho_factor(schur + np.diag(1 / weights[m:]), check_finite=False)
    unmet = network.supplies - network.balances(x[:m]) - x[m:] @ columns
    unpriced = np.append(network.costs - network.tensions(y), -(columns @ y)) - slacks

    def direction(aims: Floats) -> _Point:
        """Solve Newton's equations, in which `x * slacks` changes by `x * aims`."""
        excess = unpriced - aims
        partial = solve(unmet + network.balances(weights[:m] * excess[:m]))
        shares = cho_solve(schur, columns @ partial - excess[m:], check_finite=False)
        dy = partial - solve(shares @ columns)
        d_slacks = unpriced - np.append(network.tensions(dy), columns @ dy)
        dx = weights * (aims - d_slacks)
        dx[m:] = shares
        return _Point(dx, dy, d_slacks)

    step, gap = direction(-slacks), x @ slacks
    primal, dual = _longest(x, step.x), _longest(slacks, step.slacks)
    reached = (x + primal * step.x) @ (slacks + dual * step.slacks)
    aim = (reached / gap) ** 3 * gap / len(x)
    step = direction((aim - step.x * step.slacks) / x - slacks)
    primal, dual = _longest(x, step.x), _longest(slacks, step.slacks)
    return _Point(
        x + primal * step.x, y + dual * step.potentials, slacks + dual * step.slacks
    )


def _offer(problem: Problem, network: Network, point: _Point, tol: float) -> None:
    """Offer the iterate's potentials and shares to the problem.

    Shares that are converging to 0 are first set to 0. If that does not solve the
    problem, the shares are also offered as they are.
    """
    m = len(network.costs)
    shares = point.x[m:]
    problem.raise_bound(network.plane(point.potentials))
    problem.offer(np.where(shares > point.slacks[m:], shares, 0.0))
    if not problem.is_solved(tol) and (shares <= point.slacks[m:]).any():
        problem.offer(shares)


def solve_by_interior(problem: Problem, network: Network, tol: float) -> None:
    """Improve the problem's shares and bound as far as this network can."""
    point = _start(network)
    with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
        for _ in range(_MOST_STEPS):
            checkpoint()
            new = _advance(network, point)
            if not np.isfinite(gap := new.x @ new.slacks):
                break
            point, cost = new, dot(new.x[: len(network.costs)], network.costs)
            if gap <= max(tol * cost / 2, NOISE):
                _offer(problem, network, point, tol)
                if problem.is_solved(tol) or gap <= _SPENT * max(tol * cost, NOISE):
                    return
    _offer(problem, network, point, tol)
