"""The first-order iteration on a fixed-support programme, round by round.

A round renews the working set, runs an epoch or two on it, and prices all arcs for a
bound.
"""

from collections.abc import Iterator
from copy import copy

import numpy as np

from ..problem import dot
from .halpern import run_epoch
from .program import Certificate, Program
from .rounds import Budget, Goal, Round
from .warm_start import with_resting_flows
from .working_set import Flows, Iterate, renew

# The first primal weight is this many times the median cost in the working set.
_FIRST_WEIGHT = 10.0

# Each atom and each row nominates this many arcs, whose reduced costs are at most this
# many times the gap per unit of mass.
_NOMINEES = 2
_MARGIN = 15.0

# An epoch has this many iterations, or this share of all so far if more. Short epochs
# keep the working set fresh, and long ones converge on it.
_SHORTEST_EPOCH = 30
_EPOCH_SHARE = 0.12

# The estimate of the optimum has settled once it has stayed within the goal since this
# share of the iterations. It oscillates, so two close values in a row are not enough.
# Over fewer iterations than the second number, it must keep closer in proportion.
_SETTLED_SINCE, _SETTLED_FOR = 2 / 3, 100

# Polishing takes this share of the iterations so far, on costs that are lower by the
# second share of `tol`. Replicates and faint patterns get no bound without it.
_POLISH_SHARE, _POLISH_ROOM = 0.4, 0.3


def _shift_potentials(program: Program, last: Iterate) -> Iterate:
    """Raise `g` and lower `f` on heavy samples, and the reverse on light ones.

    No reduced cost changes. For large C the potentials have far to go in this
    direction, which the iteration would only creep along; here they go in one step as
    far as their caps allow, if the dual objective gains.
    """
    measures, weights, cap = program.problem.measures, program.weights, program.cap
    if len(last.active) == 0:
        return last
    filled = measures.sizes > 0
    highest = np.full(len(weights), cap)
    highest[filled] = np.maximum.reduceat(last.g, measures.indptr[:-1][filled])
    up, down = cap - highest, cap - last.f.max(axis=1)
    # Lower every sample in full, then raise the heaviest until the mean shift is zero.
    # Samples of one mass rise together, since parting their potentials gains nothing.
    ranks = np.unique(-measures.totals, return_inverse=True)[1]
    room = np.bincount(ranks, weights * (up + down))
    raised = np.clip(dot(down, weights) - (np.cumsum(room) - room), 0, room)
    share = np.divide(raised, room, out=np.zeros_like(room), where=room > 0)
    shifts = share[ranks] * (up + down) - down
    if dot(shifts * measures.totals, weights) <= 0:
        return last
    return last._replace(f=last.f - shifts[:, None], g=last.g + shifts[program.owners])


def _polish(
    program: Program, last: Iterate, margin: float, length: int, room: float
) -> Certificate:
    """Return a bound from potentials that have been made exact where mass rests.

    Mass that rests on a bin needs `f + g = 0` there. The bound loses the error in
    that equation times the whole mass, which for replicates is far more than `F`. So
    the iteration runs on the resting mass alone, whose only optimal potentials are
    those without that error (the feasibility polishing of Applegate et al. 2025).
    Costs are lowered by the share `room`, which puts the result strictly inside.
    """
    homes, resting = program.homes[0], copy(program)
    b = program.gather(last.active, last.b)
    b[program.gather(homes, program.mobile < program.masses) < len(last.f)] = 0.0
    resting.masses = np.where(program.homes[1] == 0, b[homes], 0.0)
    start = last._replace(b=b[last.active], flows=Flows.empty())
    start = with_resting_flows(resting, start, np.ones(len(last.g), bool))
    slack = np.full(len(b), np.inf)
    slack[last.active] = 0.0
    start = renew(resting, start, slack, margin, 2 * _NOMINEES)
    kept = 1 - room
    flows = start.flows._replace(costs=kept * start.flows.costs)
    start = start._replace(f=kept * start.f, g=kept * start.g, flows=flows)
    return program.certify(run_epoch(resting, start, length)[0].g)


def _recent_range(history: list[tuple[int, float]]) -> float:
    """Return how far the estimates of the last iterations lie apart."""
    n_iter, values = np.transpose(history)
    first = np.searchsorted(n_iter, _SETTLED_SINCE * n_iter[-1], side="right") - 1
    if first < 0:
        return np.inf
    return np.ptp(values[first:]) * max(1, _SETTLED_FOR / np.ptp(n_iter[first:]))


def halpern_rounds(
    program: Program, iterate: Iterate, goal: Goal, budget: Budget, most: float = np.inf
) -> Iterator[Round]:
    """Renew the working set and run an epoch on it, for about `most` iterations."""
    proof, first = program.certify(iterate.g), budget.spent
    margin, moving = iterate.scale or np.inf, dot(program.mobile, program.atom_weights)
    mostly_rests = 2 * moving < program.mean_mass
    polish_due = 0 if goal.needs_proof and mostly_rests else np.inf
    history: list[tuple[int, float]] = []
    while budget.left and (n_iter := budget.spent - first) < most:
        length = min(max(_SHORTEST_EPOCH, int(_EPOCH_SHARE * n_iter)), budget.left)
        iterate = renew(program, iterate, proof.slack, margin, _NOMINEES)
        if not iterate.scale:
            paid = iterate.flows.costs[iterate.flows.costs > 0]
            typical = float(np.median(paid)) if len(paid) else program.cap
            iterate = iterate._replace(scale=_FIRST_WEIGHT * typical)
        # Pricing takes as long as an epoch, and after the first rounds it finds little.
        for _ in range(1 if n_iter < 2 * _SHORTEST_EPOCH else 2):
            if length := min(length, budget.left):
                iterate, value = run_epoch(program, iterate, length)
                budget.spend(length)
                history.append((budget.spent - first, value))
        iterate = _shift_potentials(program, iterate)
        proof, wanted = program.certify(iterate.g), goal.gap(value)
        gap = max(abs(value - proof.value), wanted)
        margin = min(iterate.scale, _MARGIN * gap / moving)

        spread = _recent_range(history)
        yield Round(iterate, proof, value, spread)
        length = min(int(_POLISH_SHARE * n_iter), budget.left)
        if spread <= wanted < gap and n_iter >= polish_due and length:
            room = _POLISH_ROOM * goal.tol
            polished = _polish(program, iterate, margin, length, room)
            budget.spend(length)
            polish_due = budget.spent - first + length
            yield Round(iterate, polished, value, spread)
