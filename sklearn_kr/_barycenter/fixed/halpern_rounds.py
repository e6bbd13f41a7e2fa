"""The first-order iteration on a fixed-support programme, round by round.

A round renews the working set, runs an epoch on it, and prices all arcs for a
bound.
"""

from collections.abc import Iterator
from copy import copy

import numpy as np

from ..problem import dot
from .halpern import run_epoch
from .pricing.scan_kernels import MOST_NOMINEES
from .program import Certificate, Program
from .rounds import Budget, Goal, Round
from .shifts import best_shifts, has_median_total, shifted, with_total
from .warm_start import with_resting_flows
from .working_set import Flows, Iterate, renew

# The first primal weight is this many times the median cost in the working set.
_FIRST_WEIGHT = 8.0

# Each atom and each row nominates this many arcs, whose reduced costs are at most this
# many times the gap per unit of mass.
_NOMINEES = 2
_MARGIN = 15.0

# An epoch has this many iterations, or this share of all so far if more. Short epochs
# keep the working set fresh, and long ones converge on it.
_SHORTEST_EPOCH = 30
_EPOCH_SHARE = 0.2

# Potentials are shifted only for a gain of this share of the goal. Below it the
# direction is nearly a tie, and rounding would decide.
_SHIFT_GAIN = 0.05

# The total mass follows the shifts only in so many first iterations. After them it must
# be free to converge.
_TOTAL_FOLLOWS = 200

# The estimate of the optimum has settled once it has stayed within the goal since this
# share of the iterations. It oscillates, so two close values in a row are not enough.
# Over fewer iterations than the second number, it must keep closer in proportion.
_SETTLED_SINCE, _SETTLED_FOR = 2 / 3, 100

# Polishing takes this many iterations, and is repeated when the iterations have grown
# by this factor. Replicates and faint patterns get no bound without it.
_POLISH_LENGTH, _POLISH_AGAIN = 200, 1.25

# Polished potentials shrink by this share of `tol`, and so does their bound.
_SHRINKAGE = 0.15

# For a proof, the potentials' travel counts only this much in the primal weight. They
# then settle in half the iterations, while the masses take longer.
_DUAL_SHARE = 0.6


def _polish(program: Program, last: Iterate, margin: float, tol: float) -> Certificate:
    """Return a bound from potentials that have been made exact where mass rests.

    Mass that rests on a bin needs `f + g = 0` there. The bound loses the error in
    that equation times the whole mass, which for replicates is far more than `F`. So
    the iteration runs on the resting mass alone, whose only optimal potentials are
    those without that error. This is the feasibility polishing of PDLP (Applegate and
    others 2025). Shrinking the potentials a little then puts every other arc safely
    within its constraint.
    """
    (homes, costs), resting, flows = program.homes, copy(program), last.flows
    rests = flows.atoms[(flows.costs == 0) & (flows.masses > 0)]
    b = program.gather(last.active, last.b)
    b[program.gather(homes[rests], np.ones(len(rests))) < len(last.f)] = 0.0
    resting.masses = np.where(costs == 0, b[homes], 0.0)
    iterate = last._replace(b=b[last.active], flows=Flows.empty())
    iterate = with_resting_flows(resting, iterate)
    slack = np.full(len(b), np.inf)
    slack[last.active] = 0.0
    iterate = renew(resting, iterate, slack, margin, MOST_NOMINEES)
    for _ in range(2):
        iterate = iterate._replace(scale=last.scale)
        iterate = run_epoch(resting, iterate, _POLISH_LENGTH // 2)[0]
    return program.certify((1 - _SHRINKAGE * tol) * iterate.g)


def _recent_range(history: list[tuple[int, float]]) -> float:
    """Return how far the estimates of the last iterations lie apart."""
    n_iter, values = np.transpose(history)
    first = np.searchsorted(n_iter, _SETTLED_SINCE * n_iter[-1], side="right") - 1
    if first < 0:
        return np.inf
    return np.ptp(values[first:]) * max(1, _SETTLED_FOR / np.ptp(n_iter[first:]))


def halpern_rounds(
    program: Program,
    iterate: Iterate,
    goal: Goal,
    budget: Budget,
    most: float = np.inf,
    done: float = 0,
) -> Iterator[Round]:
    """Renew the working set and run an epoch on it, until about `most` iterations.

    It goes on from a run of `done` iterations.
    """
    proof, first = program.certify(iterate.g), budget.spent - int(done)
    margin, moving = iterate.scale or np.inf, dot(program.mobile, program.atom_weights)
    polish_due = 0 if goal.needs_proof and program.mostly_rests else np.inf
    dual_share = _DUAL_SHARE if goal.needs_proof else 1.0
    history: list[tuple[int, float]] = []
    while budget.left and (n_iter := budget.spent - first) < most:
        length = min(max(_SHORTEST_EPOCH, int(_EPOCH_SHARE * n_iter)), budget.left)
        iterate = renew(program, iterate, proof.slack, margin, _NOMINEES)
        if not iterate.scale:
            paid = iterate.flows.costs[iterate.flows.costs > 0]
            typical = float(np.median(paid)) if len(paid) else program.cap
            iterate = iterate._replace(scale=_FIRST_WEIGHT * typical)
        iterate, value = run_epoch(program, iterate, length, dual_share)
        budget.spend(length)
        history.append((budget.spent - first, value))
        wanted = goal.gap(value)
        shifts = best_shifts(program, iterate)
        if shifts.gain > _SHIFT_GAIN * wanted:
            iterate = shifted(program, iterate, shifts.of_samples)
        if n_iter < _TOTAL_FOLLOWS and has_median_total(program, iterate):
            iterate = with_total(program, iterate, shifts.total)
        proof = program.certify(iterate.g)
        gap = max(abs(value - proof.value), wanted)
        margin = min(iterate.scale, _MARGIN * gap / moving)

        spread = _recent_range(history)
        yield Round(iterate, proof, value, spread)
        is_due = budget.spent >= polish_due and budget.left >= _POLISH_LENGTH
        if is_due and spread <= wanted < gap:
            polished = _polish(program, iterate, margin, goal.tol)
            budget.spend(_POLISH_LENGTH)
            polish_due = _POLISH_AGAIN * budget.spent + _POLISH_LENGTH
            yield Round(iterate, polished, value, spread)
