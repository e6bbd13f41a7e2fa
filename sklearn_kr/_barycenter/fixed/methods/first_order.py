"""The first-order iteration on a fixed-support programme, round by round.

A round renews the working set, runs an epoch on it, and prices all arcs for a
bound.
"""

import math
from collections.abc import Iterator
from copy import copy

import numpy as np

from ...problem import dot
from ...state import Flows, Iterate
from ..halpern import run_epoch
from ..method import Method, Round
from ..pricing.scan_kernels import MOST_NOMINEES
from ..program import Program
from ..shifts import best_shifts, has_median_total, shifted, with_total
from ..smooth_start import smooth_start_if_quick
from ..stopping import Stop
from ..warm_start import with_resting_flows
from ..working_set import renew

# On a line the method takes at least this many iterations to find the optimum.
_LEAST_WORK = 200

# It takes the square of the number of bins that mass is passed along, over this.
_SQUARES_PER_ITERATION = 100

# A proof takes this many times as long.
_PROOF_WORK = 3

# The first primal weight is this many times the median cost in the working set.
_FIRST_WEIGHT = 8.0

# Each atom and each row nominates this many arcs.
_NOMINEES = 2

# Those are mostly the arcs that it uses already. So a working set can fall into pieces
# whose masses do not balance, and whose potentials then drift apart up to the cap.
# Where an atom has over this many arcs, each nominates one more, and two more at first.
_MANY_ARCS = 200

# The drift is also held back. In the first epoch a potential may rise by this many
# times the primal weight.
_FIRST_RISE = 5.0

# Each epoch allows this share of the rise of the one before.
_RISE_DECAY = 0.8

# The least rise that is allowed.
_LEAST_RISE = 0.6

# Nominees' reduced costs are at most this many times the gap per unit of mass.
_MARGIN = 15.0

# An epoch has at least this many iterations. Short epochs keep the working set fresh.
_SHORTEST_EPOCH = 30

# It has this share of all so far, if that is more. Long epochs converge on the set.
_EPOCH_SHARE = 0.2

# Potentials are shifted only for a gain of this share of the goal. Below it the
# direction is nearly a tie, and rounding would decide.
_SHIFT_GAIN = 0.05

# The total mass follows the shifts only in so many first iterations. After them it must
# be free to converge.
_TOTAL_FOLLOWS = 200

# The spread of the estimate is its range since this share of the iterations. It
# oscillates, so two close values in a row are not enough.
_SPREAD_SINCE = 2 / 3

# A range over fewer iterations than this counts more in proportion.
_SPREAD_OVER = 100

# Polishing takes this many iterations. Replicates and faint patterns get no bound
# without it.
_POLISH_LENGTH = 200

# It is repeated when the iterations have grown by this factor.
_POLISH_AGAIN = 1.25

# Polished potentials shrink by this share of `tol`, and so does their bound.
_SHRINKAGE = 0.15

# Where the bound has no slack, the potentials' travel counts only this much in the
# primal weight. They then settle in half the iterations, while the masses take longer.
_DUAL_SHARE = 0.6


def _polish(program: Program, last: Iterate, margin: float, tol: float) -> float:
    """Return a bound from potentials that have been made exact where mass rests.

    Mass that rests on a bin needs `f + g = 0` there. The bound loses the error in
    that equation times the whole mass, which for replicates is far more than `F`. So
    the iteration runs on the resting mass alone, whose only optimal potentials are
    those without that error. This is the feasibility polishing of PDLP (Applegate and
    others 2025). Shrinking the potentials a little then puts every other arc safely
    within its constraint.
    """
    homes, costs = program.homes
    flows = last.flows
    rests = flows.atoms[(flows.costs == 0) & (flows.masses > 0)]
    b = program.gather(last.active, last.b)
    b[program.gather(homes[rests], np.ones(len(rests))) < len(last.f)] = 0.0
    resting = copy(program)
    resting.masses = np.where(costs == 0, b[homes], 0.0)
    iterate = last._replace(b=b[last.active], flows=Flows.empty())
    iterate = with_resting_flows(resting, iterate)
    slack = np.full(len(b), np.inf)
    slack[last.active] = 0.0
    iterate = renew(resting, iterate, slack, margin, MOST_NOMINEES)
    for _ in range(2):
        iterate = iterate._replace(scale=last.scale)
        iterate = run_epoch(resting, iterate, _POLISH_LENGTH // 2)[0]
    return program.certify((1 - _SHRINKAGE * tol) * iterate.g).value


def _recent_range(history: list[tuple[int, float]]) -> float:
    """Return how far the estimates of the last iterations lie apart."""
    n_iter, values = np.transpose(history)
    first = np.searchsorted(n_iter, _SPREAD_SINCE * n_iter[-1], side="right") - 1
    if first < 0:
        return np.inf
    return np.ptp(values[first:]) * max(1, _SPREAD_OVER / np.ptp(n_iter[first:]))


def _nominees(program: Program, iterate: Iterate) -> int:
    """Return how many arcs each atom and each row nominates."""
    if program.scan.n_arcs <= _MANY_ARCS * len(program.masses):
        return _NOMINEES
    return _NOMINEES + (1 if iterate.scale else 2)


def _with_weight(program: Program, iterate: Iterate) -> Iterate:
    """Give an iterate a primal weight, unless it has one."""
    if iterate.scale:
        return iterate
    paid = iterate.flows.costs[iterate.flows.costs > 0]
    typical = float(np.median(paid)) if len(paid) else program.cap
    return iterate._replace(scale=_FIRST_WEIGHT * typical)


def _jumped(program: Program, iterate: Iterate, wanted: float, n_iter: int) -> Iterate:
    """Shift the potentials and the total mass, where the iteration would creep."""
    shifts = best_shifts(program, iterate)
    if shifts.gain > _SHIFT_GAIN * wanted:
        iterate = shifted(program, iterate, shifts.of_samples)
    if n_iter < _TOTAL_FOLLOWS and has_median_total(program, iterate):
        iterate = with_total(program, iterate, shifts.total)
    return iterate


def _work(program: Program, iterate: Iterate, stop: Stop) -> float:
    """Guess the iterations from the number of bins that mass is passed along.

    That is large only on a line. Elsewhere the method always deserves the first turn.
    """
    if not program.is_on_line:
        return 0
    n_atoms = len(program.masses)
    within_reach = (program.scan.n_arcs / n_atoms / 2) ** 2

    def passing(n_bins: float) -> float:
        return _LEAST_WORK + min(n_bins, within_reach) ** 2 / _SQUARES_PER_ITERATION

    # Any number of iterations gains something, so a few are cheap.
    to_find = min(passing(program.effective_size), stop.left)
    # A proof needs good potentials on the light atoms too.
    to_prove = _PROOF_WORK * passing(n_atoms / len(program.weights))
    return stop.work(to_find, to_prove)


def _rounds(program: Program, iterate: Iterate, stop: Stop) -> Iterator[Round]:
    """Renew the working set and run an epoch on it, while iterations are left."""
    if stop.left and not iterate.g.any():
        iterate = smooth_start_if_quick(program) or iterate
    proof = program.certify(iterate.g)
    margin = iterate.scale or math.inf
    moving = dot(program.mobile, program.atom_weights)
    dual_share = _DUAL_SHARE ** (1 / stop.bound_slack)
    history: list[tuple[int, float]] = []
    n_iter = polish_due = 0
    while stop.left:
        length = min(max(_SHORTEST_EPOCH, int(_EPOCH_SHARE * n_iter)), stop.left)
        iterate = renew(
            program, iterate, proof.slack, margin, _nominees(program, iterate)
        )
        iterate = _with_weight(program, iterate)
        rise = max(_FIRST_RISE * _RISE_DECAY ** len(history), _LEAST_RISE)
        iterate, value = run_epoch(program, iterate, length, dual_share, rise)
        wanted = stop.gap(program, value)
        iterate = _jumped(program, iterate, wanted, n_iter)
        stop.spend(length)
        n_iter += length

        proof = program.certify(iterate.g)
        gap = max(abs(value - proof.value), wanted)
        margin = min(iterate.scale, _MARGIN * gap / moving)
        history.append((n_iter, value))
        spread = _recent_range(history)
        yield Round(iterate, proof.value, value, spread)

        is_due = n_iter >= polish_due and stop.left >= _POLISH_LENGTH
        is_bound_short = gap > stop.bound_slack * wanted
        if is_due and is_bound_short and spread <= wanted and program.mostly_rests:
            polished = _polish(program, iterate, margin, stop.tol)
            stop.spend(_POLISH_LENGTH)
            n_iter += _POLISH_LENGTH
            polish_due = int(_POLISH_AGAIN * n_iter) + _POLISH_LENGTH
            yield Round(iterate, polished, value, spread)


FIRST_ORDER = Method(_work, _rounds)
