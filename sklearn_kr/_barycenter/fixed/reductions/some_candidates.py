"""Solving on some candidates, where they far outnumber the places that can get mass.

All candidates are then priced, and those that would pay are added, until the gap to the
optimum on all closes. This is column generation.
"""

import math
from collections.abc import Generator, Iterable
from dataclasses import replace

import numpy as np

from ...._common.types import Ints
from ...._measures.packed import group_sums
from ...problem import Solution
from ...state import State
from ..pricing.screening import can_screen
from ..stopping import Stop
from ..task import Steps, Task
from ..warm_start import cost_ratio

# Histograms begin on the bins that hold mass, if pricing all would take this many
# distances.
_MANY_PAIRS = 2**21

# Those bins must be at most this share of all.
_FEW_OCCUPIED = 0.25

# In the plane, where pricing is cheap and a centre needs the bins between, this share.
_FEW_IN_PLANE = 0.08

# In many dimensions all pairs are within reach. There they begin on the heaviest bins:
# this many for each atom of a sample.
_BINS_PER_ATOM = 20

# Pricing all candidates is dear and loosens the bound a little. So while the bound
# matters, each solve aims at this share of the gap of the one before.
_TIGHTENING = 0.7

# Below this share of `tol`, it is better to solve on all candidates.
_TIGHTEST = 0.01


def on_chosen(
    task: Task, chosen: Ints, stop: Stop
) -> Generator[Iterable[Task], list[Solution], Solution]:
    """Solve on `candidates[chosen]`, which ascend and hold the centre of any start.

    The task goes on from the result, whose bound holds only for the chosen ones.
    """
    subset = task.candidates[chosen]
    problem, measures = task.problem, task.problem.measures
    if task.is_on_bins and np.isin(measures.occupied_sites(), chosen).all():
        places = np.searchsorted(chosen, measures.sites)
        cropped = replace(measures, sites=places, locations=subset)
        problem = replace(problem, measures=cropped)
    start = task.start
    if start is not None:
        sites = np.searchsorted(chosen, start.center.sites)
        center = replace(start.center, sites=sites, locations=subset)
        start = Solution.guess(center, start.state)
    if task.start_costs is None and task.bracket.objective < math.inf:
        task.start_costs = task.bracket.costs
    [found] = yield [
        task.part(
            stop,
            problem=problem,
            candidates=subset,
            start=start,
            start_costs=task.start_costs,
            keeps_state=True,
        )
    ]
    task.stop.spend_on_part(found.n_iter)
    held = chosen[found.center.sites]
    center = replace(found.center, sites=held, locations=task.candidates)
    found = replace(found, center=center)
    task.go_on_from(found)
    return found


def from_chosen(task: Task, chosen: Ints) -> Steps:
    """Solve on the `chosen` candidates, and on ever more until no other would pay."""
    stop = task.stop
    needs_bound = stop.bound_slack < math.inf
    tol = stop.tol
    before = math.inf
    while 0 < len(chosen) < len(task.candidates):
        tol *= _TIGHTENING if needs_bound else 1
        found = yield from on_chosen(task, chosen, stop.for_part(tol))
        state = found.state
        if not isinstance(state, State) or tol < _TIGHTEST * stop.tol:
            return None

        # Further candidates are expected to gain about as much as the last did.
        estimate = 2 * found.objective - before if found.converged else 0.0
        if not needs_bound and (solution := task.verdict(estimate, state)):
            return solution
        before = found.objective

        whole = task.program
        proof = whole.certify_beyond(chosen, state.iterate.g * cost_ratio(state, whole))
        task.bracket.raise_bound(whole.to_user(proof.value - whole.floor))
        slack = proof.slack
        # The chosen candidates show how far below zero the potentials' errors reach.
        doubt = min(slack[chosen].min(), 0.0)
        slack[chosen] = math.inf
        has_settled = found.converged and slack.min() >= doubt
        if solution := task.verdict(found.objective if has_settled else 0.0, state):
            return solution
        entering = np.argsort(slack, stable=True)[: 2 * len(found.center.sites) + 1]
        chosen = np.union1d(chosen, entering[slack[entering] < math.inf])
    return None


def heaviest_bins(task: Task, n_bins: int) -> Ints:
    """Return the bins, ascending, where the mean sample has the most mass."""
    measures, weights = task.problem.measures, task.problem.weights
    occupied = measures.occupied_sites()
    weighted = measures.masses * weights[measures.owners]
    masses = group_sums(measures.sites, weighted, len(task.candidates))
    return np.sort(occupied[np.argsort(-masses[occupied], stable=True)[:n_bins]])


def on_likely_bins(task: Task) -> Steps:
    """Begin on a few of very many bins, if the samples have mass on few."""
    measures, candidates = task.problem.measures, task.candidates
    chosen = measures.occupied_sites()
    if len(chosen) * len(candidates) < _MANY_PAIRS:
        return None
    if not task.is_on_bins:
        return None
    if task.start is not None and not task.has_start_on_candidates:
        return None
    if can_screen(task.problem.transport.space, candidates):
        chosen = heaviest_bins(task, _BINS_PER_ATOM * measures.sizes.max())
    else:
        share = _FEW_IN_PLANE if candidates.shape[1] == 2 else _FEW_OCCUPIED
        if len(chosen) > share * len(candidates):
            return None
    if task.start is not None:
        chosen = np.union1d(chosen, task.start.center.sites)
    return (yield from from_chosen(task, chosen))
