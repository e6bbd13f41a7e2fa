"""The barycenter on a fixed support, with a proof of how near the optimum it is.

Where candidates far outnumber the places that can get mass, the programme is solved on
some of them. All are then priced, and those that would pay are added, until the gap to
the optimum on all closes.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._common.execution import progress_bar
from ..._common.types import Floats, Ints
from ..._measures.packed import group_sums
from ..._numerics.tolerances import NOISE
from ..bracket import Bracket, solve_empty
from ..problem import Problem, Reason, Solution
from .blocks import solve_in_blocks
from .pricing.screening import can_screen
from .program import Program
from .quantiles import offer_quantiles
from .rounds import Budget, Goal
from .search import Search
from .unanimous import offer_unanimous
from .warm_start import WarmState, first_iterate

# Histograms begin on the bins that hold mass, if pricing all would take this many
# distances, and those bins are at most this share. In many dimensions, where all pairs
# are within reach, they begin on the heaviest: this many for each atom of a sample.
_MANY_PAIRS = 2**21
_FEW_OCCUPIED = 0.25
_BINS_PER_ATOM = 20

# Pricing all candidates is dear and loosens the bound a little, so each solve on some
# aims at a gap this much smaller than the last, down to this share of the first.
_TIGHTENING = 0.7
_TIGHTEST = 0.01


class Start(NamedTuple):
    """Where a solve begins. It is only a guess, and may be of any quality."""

    solution: Solution | None = None  # for any C, samples or candidates
    costs: Floats | None = None  # from its centre to each sample, if known
    sample_ids: Ints | None = None  # which tell the samples that it had too


def _solve(
    problem: Problem,
    candidates: Floats,
    tol: float,
    budget: Budget,
    start: Start,
    needs_proof: bool = True,
) -> Solution:
    if len(problem.measures.masses) == 0 or len(candidates) == 0:
        return solve_empty(problem, candidates)
    program, bracket = Program(problem, candidates), Bracket(problem)
    last, costs, ids = start
    if last is not None and np.array_equal(last.center.locations, candidates):
        bracket.offer_start(
            replace(last.center, locations=candidates, shared=True), costs
        )
    if offer_unanimous(program, bracket) or offer_quantiles(program, bracket, tol):
        return bracket.solution(max(budget.spent, 1), Reason.PROVEN)
    ids = np.arange(len(problem.measures)) if ids is None else ids
    goal = Goal.of(program, max(tol, NOISE), needs_proof)
    search = Search(program, bracket, first_iterate(program, last, ids), goal)
    search.run(
        budget, lambda easier, gap: _solve(easier, candidates, gap, budget, Start())
    )
    state = WarmState.of(program, search.iterate, ids)
    reason = Reason.ROUNDING if budget.left else Reason.MAX_ITER
    return bracket.solution(
        max(budget.spent, 1), Reason.SETTLED if search.is_done else reason, state
    )


def solve_on_some(
    problem: Problem,
    candidates: Floats,
    chosen: Ints,
    tol: float,
    budget: Budget,
    start: Start,
    needs_proof: bool = True,
) -> Solution:
    """Solve on `candidates[chosen]`, which ascend and hold any centre of `start`.

    Centres come and go on all candidates. The bound holds only for the chosen ones.
    """
    if len(chosen) == len(candidates):
        return _solve(problem, candidates, tol, budget, start, needs_proof)
    subset, last = candidates[chosen], start.solution
    if last is not None:
        sites = np.searchsorted(chosen, last.center.sites)
        center = replace(last.center, sites=sites, locations=subset)
        start = start._replace(solution=replace(last, center=center))
    found = _solve(problem, subset, tol, budget, start, needs_proof)
    center = replace(
        found.center, sites=chosen[found.center.sites], locations=candidates
    )
    return replace(found, center=center)


def solve_from_some(
    problem: Problem,
    candidates: Floats,
    chosen: Ints | None,
    tol: float,
    budget: Budget,
    start: Start,
    needs_proof: bool = True,
) -> Solution:
    """Solve on all candidates, beginning as `solve_on_some` does, if any are `chosen`.

    Without a proof, it ends once no other candidate looks better than the chosen ones,
    or adding the best of them has gained little.
    """
    if chosen is None:
        return _solve(problem, candidates, tol, budget, start, needs_proof)
    own_tol, bound, ids, before = tol, 0.0, start.sample_ids, np.inf
    whole = Program(problem, candidates) if len(problem.measures.masses) else None
    while whole is not None and 0 < len(chosen) < len(candidates):
        own_tol *= _TIGHTENING if needs_proof else 1
        given = chosen, own_tol, budget, start, needs_proof
        last = solve_on_some(problem, candidates, *given)
        start = Start(last, last.costs, ids)
        if not isinstance(last.state, WarmState) or own_tol < _TIGHTEST * tol:
            break
        if not needs_proof and last.objective >= (1 - tol) * before:
            return replace(last, lower_bound=bound)
        proof, before = (
            whole.certify_beyond(chosen, last.state.potentials(whole)),
            last.objective,
        )
        bound = max(bound, whole.to_user(proof.value - whole.floor))
        doubt, proof.slack[chosen] = min(proof.slack[chosen].min(), 0.0), np.inf
        if not needs_proof and proof.slack.min() >= doubt:
            return replace(last, lower_bound=min(bound, last.objective))
        bracket = Bracket.of(problem, replace(last, lower_bound=bound))
        if bracket.is_within(tol) or budget.left == 0:
            return bracket.solution(
                last.n_iter, Reason.of_iteration(bracket.is_within(tol)), last.state
            )
        entering = np.argsort(proof.slack, stable=True)[
            : 2 * len(last.center.sites) + 1
        ]
        chosen = np.union1d(chosen, entering[proof.slack[entering] < np.inf])
    return _solve(problem, candidates, tol, budget, start, needs_proof)


def _likely_bins(
    problem: Problem, candidates: Floats, start: Solution | None
) -> Ints | None:
    """Return a few of very many bins to begin on, or None to begin on all."""
    measures, n = problem.measures, len(candidates)
    chosen = measures.occupied_sites()
    given = [measures, *([start.center] if start else [])]
    bins = replace(measures, locations=candidates)
    are_few = len(chosen) * n < _MANY_PAIRS
    if are_few and "all bins" not in problem.transport.without:
        return None
    if not all(m.shares_sites_with(bins) for m in given):
        return None
    if can_screen(problem.transport.space, candidates):
        masses = group_sums(
            measures.sites, measures.masses * problem.weights[measures.owners], n
        )
        heaviest = np.argsort(-masses[chosen], stable=True)
        chosen = np.sort(chosen[heaviest[: _BINS_PER_ATOM * measures.sizes.max()]])
    elif len(chosen) > _FEW_OCCUPIED * n:
        return None
    return np.union1d(chosen, start.center.sites) if start else chosen


def _solve_block(
    problem: Problem,
    candidates: Floats,
    tol: float,
    max_iter: int,
    start: Solution | None,
) -> Solution:
    """Solve one of the blocks of very many samples, with a proof."""
    # The start is only a guess here, so its costs are not worth computing.
    costs = np.full(len(problem.measures), np.inf)
    begin = Start(start and replace(start, state=None), costs)
    with progress_bar("KR barycenter", None, "iteration") as bar:
        chosen, budget = _likely_bins(problem, candidates, start), Budget(max_iter, bar)
        return solve_from_some(problem, candidates, chosen, tol, budget, begin)


def solve_fixed(
    problem: Problem,
    candidates: Floats,
    *,
    tol: float,
    max_iter: int,
    start: Solution | None = None,
    sample_ids: Ints | None = None,
    start_costs: Floats | None = None,
    needs_proof: bool = True,
    is_brief: bool = False,
) -> Solution:
    """Minimise `F` over the masses on `candidates`, to a relative gap of `tol`.

    `start` may have been solved for another C, other samples or other candidates, or
    hold only a centre. If that centre is on `candidates`, the result is no worse; a
    caller who knows its cost to each sample saves work by giving `start_costs`.
    `sample_ids` tell which samples `start` had too; by default those in the same place.

    Unless the solve `needs_proof`, the gap may be one to an estimate of the optimum.
    If it `is_brief`, it may stay on the likeliest of very many bins; it then has no
    bound, and has not converged.
    """
    begin = Start(start, start_costs, sample_ids)
    with progress_bar("KR barycenter", None, "iteration") as bar:
        budget = Budget(max_iter, bar)
        if needs_proof:
            joined = solve_in_blocks(problem, candidates, tol, budget, _solve_block)
            if joined is not None:
                bracket = Bracket.of(problem, joined)
                if start is not None and start.center.shares_sites_with(joined.center):
                    bracket.offer_start(start.center, start_costs)
                if joined.converged or budget.left == 0:
                    return bracket.solution(joined.n_iter, joined.reason)
                begin = Start(bracket.solution(0, joined.reason), bracket.costs)
        chosen = _likely_bins(problem, candidates, begin.solution)
        given = tol, budget, begin, needs_proof
        if is_brief and chosen is not None:
            found = solve_on_some(problem, candidates, chosen, *given)
            return replace(found, lower_bound=0.0, reason=Reason.MAX_ITER)
        return solve_from_some(problem, candidates, chosen, *given)
