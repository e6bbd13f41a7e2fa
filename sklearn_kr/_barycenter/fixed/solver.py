"""The barycenter on a fixed support, with a proof of how near the optimum it is.

Each round prices every arc of the programme (`certificate.py`), which gives a lower
bound; renews the set of arcs worth working on (`working_set.py`); and runs an epoch of
primal-dual iterations on them (`halpern.py`). The upper bound is the exact `F` of the
masses so far. It is dear, so it is computed only when the gap looks closed.
"""

import math
from dataclasses import replace

import numpy as np

from ..._common.parallel import progress_bar
from ..._common.types import Floats, Ints
from ..._measures.packed import Measures
from ..problem import Problem, Solution, dot
from ..totals import times_power
from .certificate import certify
from .halpern import run_epoch, shift_potentials
from .program import Program, empty_solution
from .rescue import add_back, balance_groups, shorter_reaches, without_heavy_atom
from .unanimous import solve_unanimous
from .warm_start import WarmState, cold_iterate, gather, snap, warm_iterate
from .working_set import Iterate, renew

# An epoch has this many iterations, or this share of all so far if more. Short epochs
# keep the working set fresh, and long ones converge on it.
_SHORTEST_EPOCH = 30
_EPOCH_SHARE = 0.2

# Pricing its own result again tightens a bound by about a fifth, so it is done when the
# gap is within this factor of closing.
_NEARLY = 1.4

#: A smaller relative gap than this is lost in rounding.
LEAST_TOL = 1e-12

# Relative differences of mass below this are rounding.
_ROUNDING = 1e-12

# Totals this close count as equal where C=inf asks for that.
_SAME_TOTAL = 1e-6

# After an exact F that leaves the gap open, the next waits for this many times the
# iterations.
_PATIENCE = 1.3

# At a large C nearly all of F is the charge for unequal totals, and any measure of the
# right mass closes the gap. So that it has the right shape too, iteration goes on until
# the gap is within this many times `tol` of the rest of F, or for this long.
_SHAPE_FACTOR = 100
_SHAPE_ITERATIONS = 1000

# The rest of F may be zero, so it counts as at least this share of the charge.
_NO_SHAPE = 1e-9

# Potentials jump only for this share of the gap, so that ties do not unsettle them.
_SHIFT_GAIN = 0.05

# An open gap is blamed on rounding if the bound, less the charge for unequal totals, is
# below this share of the penalty on the largest mass.
_TINY = 1e-5

# An easier problem is solved to these shares of `tol`, since its centre changes after.
_INNER_TOL, _PRECISE_TOL = 0.1, 1e-3


class _Bracket:
    """The best measure so far, and the best lower bound, in the user's units."""

    def __init__(self, program: Program, tol: float) -> None:
        self.program, self.tol = program, max(tol, LEAST_TOL)
        self.objective, self.bound = math.inf, 0.0

    def closes_at(self, objective: float, factor: float = 1.0) -> bool:
        """Tell whether this objective is within `factor * tol` of the bound."""
        return abs(objective - self.bound) <= factor * self.tol * objective < math.inf

    @property
    def is_closed(self) -> bool:
        """Whether the best measure is proven to be within `tol` of the optimum."""
        return self.objective <= self.bound or self.closes_at(self.objective)

    def offer(self, center: Measures, costs: Floats | None = None) -> None:
        """Keep a measure if it is the best so far."""
        problem = self.program.problem
        costs = problem.costs(center) if costs is None else costs
        if (objective := float(dot(costs, problem.weights))) <= self.objective:
            self.center, self.costs, self.objective = center, costs, objective

    def offer_iterate(self, iterate: Iterate) -> None:
        """Evaluate the masses of an iterate."""
        program = self.program
        b = gather(program, iterate.active, iterate.b)
        b[b < _ROUNDING * program.masses.min()] = 0.0
        # The iteration is slow to find the total mass, which a large C magnifies.
        likely = program.to_center(b, min(iterate.price, 1.0))
        self.offer(likely)
        if not self.is_closed:
            plain = program.to_center(b)
            if not np.array_equal(plain.masses, likely.masses):
                self.offer(plain)

    def offer_nothing(self) -> None:
        """Evaluate the empty measure, if it can be the best so far."""
        problem = self.program.problem
        C, p = problem.transport.C, problem.transport.p
        mass = float(dot(problem.measures.totals, problem.weights))
        if times_power(mass / 2, C, p) <= self.objective * (1 + LEAST_TOL):
            self.offer(self.program.to_center(np.zeros(len(self.program.candidates))))

    def raise_bound(self, value: float) -> None:
        """Take note of the value of a feasible dual solution."""
        self.bound = max(self.bound, self.program.to_user_bound(value))

    def solution(self, n_iter: int, state: WarmState | None) -> Solution:
        """Return the best measure."""
        bound = min(self.bound, self.objective)
        return Solution(
            self.center,
            self.objective,
            bound,
            n_iter,
            self.is_closed,
            state,
            self.costs,
        )


def _iterate_to_gap(
    program: Program, bracket: _Bracket, iterate: Iterate, max_iter: int, verbose: int
) -> tuple[Iterate, int]:
    """Run rounds until the bracket closes; return the last iterate and the count."""
    n_iter, due, value, estimate = 0, 0, math.inf, math.inf
    floor = 2 * program.cap * program.unmatched / program.mass_unit
    with progress_bar(verbose, "KR barycenter", None, "iteration") as bar:
        while True:
            proof = certify(program, iterate.g)
            bracket.raise_bound(proof.value)
            if bracket.closes_at(estimate, _NEARLY) and not bracket.closes_at(estimate):
                bracket.raise_bound(certify(program, proof.g).value)
            gap, is_last = abs(value - proof.value), n_iter >= max_iter
            is_masked = floor > (1 - 1 / _SHAPE_FACTOR) * max(proof.value, 0.0)
            rest = max(proof.value - floor, _NO_SHAPE * floor)
            has_shape = gap <= _SHAPE_FACTOR * bracket.tol * rest
            if is_last or not is_masked or has_shape or n_iter >= _SHAPE_ITERATIONS:
                is_due = is_last or (n_iter >= due and bracket.closes_at(estimate))
                if is_due and (is_masked or not bracket.is_closed):
                    bracket.offer_iterate(iterate)
                    due = int(_PATIENCE * n_iter)
                if is_last or bracket.is_closed:
                    return iterate, n_iter
            length = max(_SHORTEST_EPOCH, int(_EPOCH_SHARE * n_iter))
            length = min(length, max_iter - n_iter)
            iterate = renew(program, iterate, proof.slack)
            iterate, value = run_epoch(program, iterate, length)
            estimate = program.to_user_bound(value)
            gap = max(abs(value - proof.value), bracket.tol * abs(value - floor))
            iterate = shift_potentials(program, iterate, _SHIFT_GAIN * gap)
            n_iter += length
            bar.update(length)
            bar.set_postfix(lower_bound=bracket.bound, estimate=estimate)


def _masses(center: Measures) -> Floats:
    return center.to_sparse().toarray()[0]


def _try_shorter_reaches(program: Program, bracket: _Bracket, max_iter: int) -> None:
    """Narrow the bracket with the solutions at smaller values of C."""
    transport, candidates = program.problem.transport, program.candidates
    floor = times_power(program.unmatched, transport.C, transport.p)
    scale = times_power(_TINY * program.mass_unit, program.unit, transport.p)
    if bracket.bound - floor > scale:
        return
    unmatched = program.unmatched
    if math.isinf(transport.C):
        # Totals may differ by rounding, which only a finite C charges for.
        unmatched = float(np.ptp(program.problem.measures.totals)) / 2
    for easier in shorter_reaches(program):
        tol = _INNER_TOL * bracket.tol
        found = _solve(easier, candidates, tol, max_iter, rescues=False)
        own_floor = times_power(unmatched, easier.transport.C, transport.p)
        bracket.bound = max(bracket.bound, found.lower_bound - own_floor + floor)
        center = balance_groups(Program(easier, candidates), _masses(found.center))
        if _has_objective(program.problem, center):
            bracket.offer(center)
        if bracket.is_closed or not found.converged:
            return


def _has_objective(problem: Problem, center: Measures) -> bool:
    """Tell whether `F` is defined: with C=inf, only at the samples' total mass."""
    return problem.transport.C < math.inf or np.allclose(
        center.totals, problem.measures.totals, _SAME_TOTAL, 0
    )


def solve_fixed(
    problem: Problem,
    candidates: Floats,
    *,
    tol: float,
    max_iter: int,
    start: Solution | None = None,
    sample_ids: Ints | None = None,
    start_costs: Floats | None = None,
) -> Solution:
    """Minimise `F` over the masses on `candidates`, to a relative gap of `tol`.

    `start` may have been solved for another C, other samples or other candidates, or
    hold only a centre. If that centre is on `candidates`, the result is no worse; a
    caller who knows its cost to each sample saves work by giving `start_costs`.
    `sample_ids` tell which samples `start` had too; by default those in the same place.
    """
    return _solve(problem, candidates, tol, max_iter, start, sample_ids, start_costs)


def _solve(
    problem: Problem,
    candidates: Floats,
    tol: float,
    max_iter: int,
    start: Solution | None = None,
    sample_ids: Ints | None = None,
    start_costs: Floats | None = None,
    *,
    rescues: bool = True,
) -> Solution:
    measures, verbose = problem.measures, problem.transport.verbose
    if verbose:
        problem = replace(problem, transport=replace(problem.transport, verbose=0))
    if len(measures.masses) == 0 or len(candidates) == 0:
        return empty_solution(problem, candidates)
    program = Program(problem, candidates)
    ids = np.arange(len(measures)) if sample_ids is None else sample_ids
    bracket, iterate = _Bracket(program, tol), None
    if start is not None:
        given = start.center
        has_objective = _has_objective(problem, given)
        if has_objective and np.array_equal(given.locations, candidates):
            bracket.offer(
                replace(given, locations=candidates, shared=True), start_costs
            )
        if isinstance(start.state, WarmState):
            iterate = warm_iterate(program, start.state, ids)
        elif len(given.sites):
            places = snap(program, given.locations, given.sites)[0]
            b = gather(program, places, given.masses / program.mass_unit)
            iterate = cold_iterate(program, b)
    if iterate is None or np.ptp(measures.totals) <= _ROUNDING * measures.totals[0]:
        places, costs = snap(program, measures.locations, measures.sites)
        if (found := solve_unanimous(program, places, costs)) is not None:
            if found.objective <= bracket.objective:
                return found
            bracket.bound = found.lower_bound
            return replace(bracket.solution(1, None), converged=True)
        if iterate is None:
            mean = gather(program, places, program.shares * program.masses)
            iterate = cold_iterate(program, mean)
    if (split := without_heavy_atom(program)) is not None:
        lighter, aside = split
        # Adding the mass back rounds the centre, which only a precise one survives.
        for inner in (tol, tol * _PRECISE_TOL):
            light = _solve(lighter, candidates, inner, max_iter, rescues=rescues)
            for center in add_back(program, _masses(light.center), aside):
                bracket.offer(center)
            bracket.bound = max(bracket.bound, light.lower_bound)
            if bracket.is_closed or not light.converged:
                break
        return bracket.solution(light.n_iter, None)
    iterate, n_iter = _iterate_to_gap(program, bracket, iterate, max_iter, verbose)
    bracket.offer_nothing()
    if rescues and n_iter >= _SHAPE_ITERATIONS and not bracket.is_closed:
        _try_shorter_reaches(program, bracket, max_iter)
    return bracket.solution(max(n_iter, 1), WarmState.of(program, iterate, ids))
