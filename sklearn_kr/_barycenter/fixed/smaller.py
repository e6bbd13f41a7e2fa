"""A start for a large programme, from the solution of a smaller one like it.

Many samples start from a few of them, and large images from coarser ones. No bound
rests on a start.
"""

import numpy as np

from ..problem import Problem
from .coarse import finest_level, next_level, refine
from .halpern_rounds import halpern_rounds
from .program import Program
from .rounds import Budget, Goal
from .warm_start import WarmState, first_iterate, warm_iterate
from .working_set import Iterate

# A smaller programme is solved to this many times the gap, in a third of the iterations
# that are left. It is left out unless those are at least the second number.
_ROUGH_GAP, _FEWEST_ITERATIONS = 3, 600

# One in so many samples is solved first, if those are at least the second number. That
# saves a quarter of the time for 500 MNIST images.
_MANY_PER_FEW, _FEWEST_SAMPLES = 5, 40

# Samples with this many atoms start from coarser ones. Images of 96 x 96 then need a
# quarter of the iterations at their full size.
_LARGE_SAMPLE = 2000


def _solve_roughly(program: Program, tol: float, budget: Budget) -> Iterate:
    """Iterate until the estimate settles. The exact `F` would take as long again."""
    goal = Goal.of(program, _ROUGH_GAP * tol, needs_proof=False)
    with budget.at_most(budget.left // 3):
        iterate = cold_start(program, tol, budget)
        for found in halpern_rounds(program, iterate, goal, budget):
            iterate = found.iterate
            if found.spread <= goal.gap(found.estimate):
                break
    return iterate


def _from_few_samples(program: Program, tol: float, budget: Budget) -> Iterate:
    problem, n = program.problem, len(program.weights)
    # One is drawn from each equal part of the weight.
    n_few = n // _MANY_PER_FEW
    steps = (np.arange(n_few) + np.random.default_rng(0).random(n_few)) / n_few
    rows = np.searchsorted(np.cumsum(problem.weights), steps).clip(max=n - 1)
    rows, counts = np.unique(rows, return_counts=True)
    measures = problem.measures.take(rows)
    if len(measures.masses) == 0:
        return first_iterate(program, None, np.arange(n))
    few = Program(
        Problem(measures, counts / n_few, problem.transport), program.candidates
    )
    state = WarmState.of(few, _solve_roughly(few, tol, budget), rows)
    return warm_iterate(program, state, np.arange(n))


def _from_coarse_samples(program: Program, tol: float, budget: Budget) -> Iterate:
    fine = finest_level(program)
    coarse = next_level(fine)
    last = _solve_roughly(coarse.program, tol, budget)
    cost = coarse.program.cost_function
    weight = last.scale * (cost.unit / program.cost_function.unit) ** cost.p
    return refine(coarse, fine, last, with_flows=True)._replace(scale=weight)


def cold_start(program: Program, tol: float, budget: Budget) -> Iterate:
    """Return the first iterate of a solve that has been given no start."""
    measures, space = program.problem.measures, program.problem.transport.space
    if budget.left >= _FEWEST_ITERATIONS:
        if len(measures) >= _MANY_PER_FEW * _FEWEST_SAMPLES and program.has_cheap_plans:
            return _from_few_samples(program, tol, budget)
        is_image = space.is_normed and program.candidates.shape[1] in (2, 3)
        is_large = measures.shared and measures.sizes.mean() >= _LARGE_SAMPLE
        # Where mass rests, cells change the cost of the little that moves too much.
        if is_image and is_large and not program.mostly_rests:
            return _from_coarse_samples(program, tol, budget)
    return first_iterate(program, None, np.arange(len(measures)))
