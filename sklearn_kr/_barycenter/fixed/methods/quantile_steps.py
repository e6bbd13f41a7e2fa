"""Unequal totals on a line, by turns between exact plans and quantiles.

The plans to a centre show what each sample destroys and creates. With those changes
made, all samples have the centre's total, so their quantiles give the best centre for
them. Neither turn raises `F`, and mass is passed along the whole line at once.

The turns can stall where samples both destroy and create mass. So a result counts only
if the potentials of the quantiles prove that it is near the optimum.
"""

import math
from collections.abc import Iterator
from itertools import count

import numpy as np

from ...problem import dot
from ...state import Flows, Iterate
from ..method import Method, Round
from ..program import Program
from ..quantiles import balanced_barycenter, is_straight
from ..shifts import best_shifts, has_median_total, shifted, with_total
from ..stopping import Stop
from ..warm_start import exact_plans

# The bound is further from the optimum than the centre is, and more so the more samples
# there are. If the stop allows, the gap may be as many times the goal as there are
# samples, up to this number.
_LOOSENESS = 10

# Steps that are likely to stall are tried only before a method of more work than this.
_DOUBTFUL_WORK = 750


def _step(program: Program, last: Iterate) -> tuple[Iterate, float, float]:
    """Take both turns. Return the iterate, a value that it attains, and the gain."""
    measures, weights = program.problem.measures, program.weights
    plan, flows = exact_plans(program, last.active, last.b, np.arange(len(weights)))
    held, is_empty = last.active[last.b > 0], measures.sizes == 0
    # An empty sample has no say, since every shape costs it the same.
    created = np.flatnonzero((plan.created > 0) & ~np.repeat(is_empty, len(held)))
    takers, places = np.divmod(created, len(held))
    b, moving, g = balanced_barycenter(
        program,
        np.append(program.owners, takers),
        np.append(measures.locations[measures.sites], program.candidates[held[places]]),
        np.append((program.masses - plan.destroyed).clip(0), plan.created[created]),
        last.b.sum(),
    )
    unmatched = dot(plan.destroyed, program.atom_weights)
    unmatched += dot(plan.created, np.repeat(weights, len(held)))
    gain = dot(flows.costs * flows.masses, program.atom_weights[flows.atoms]) - moving

    active = np.union1d(last.active, np.flatnonzero(b))
    ends = np.searchsorted(active, last.active).astype(np.uint32)[flows.candidates]
    flows = Flows.empty().joined(flows._replace(candidates=ends))
    f = np.full((len(weights), len(active)), np.nan)
    f[is_empty] = 0.0
    found = Iterate(active, b[active], f, g[: len(last.g)], flows, 0.0)
    return found, moving + program.cap * unmatched, gain


def _work(program: Program, iterate: Iterate, stop: Stop) -> float:
    if not is_straight(program):
        return math.inf
    return 0 if has_median_total(program, iterate) else _DOUBTFUL_WORK


def _rounds(program: Program, iterate: Iterate, stop: Stop) -> Iterator[Round]:
    """Take steps while they halve the gap, or are near the goal and still gain.

    Only those near the goal are reported, so a failure counts as declining.
    """
    looseness = min(stop.bound_slack, len(program.weights), _LOOSENESS)
    last_gap = np.inf
    for n_steps in count(1):
        if not (stop.left and iterate.b.any()):
            return
        with np.errstate(all="ignore"):
            iterate, value, gain = _step(program, iterate)
            if not np.isfinite(value + iterate.g.sum()):
                return
        shifts = best_shifts(program, iterate)
        iterate = shifted(program, iterate, shifts.of_samples)
        proof = program.certify(iterate.g)
        wanted = stop.gap(program, value)
        if (gap := value - proof.value) <= looseness * wanted:
            stop.spend(1)
            # All further steps gain about as much as the last.
            yield Round(iterate, proof.value, value, spread=2 * gain)
            if 2 * gain <= wanted:
                return
        elif not gap < min(last_gap, gap + gain) / 2:
            return
        last_gap = gap
        # A step keeps the total, so it is set once the potentials show the best one.
        if n_steps == 1 and has_median_total(program, iterate):
            iterate = with_total(program, iterate, shifts.total)


QUANTILE_STEPS = Method(_work, _rounds)
