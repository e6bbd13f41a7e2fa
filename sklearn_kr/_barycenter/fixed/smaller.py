"""A start for large images, from the solution for coarser ones."""

import numpy as np

from .coarse import finest_level, next_level, refine
from .halpern_rounds import halpern_rounds
from .program import Program
from .rounds import Budget, Goal
from .warm_start import first_iterate
from .working_set import Iterate

# A smaller programme is solved to this many times the gap, in a third of the iterations
# that are left. It is left out unless those are at least the second number.
_ROUGH_GAP, _FEWEST_ITERATIONS = 3, 600

# Samples with this many atoms start from coarser ones. Images of 96 x 96 then need a
# quarter of the iterations at their full size.
_LARGE_SAMPLE = 2000

# No image with fewer atoms is made coarser.
_FEWEST_ATOMS = 10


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


def _from_coarse_samples(program: Program, tol: float, budget: Budget) -> Iterate:
    fine = finest_level(program)
    coarse = next_level(fine)
    last = _solve_roughly(coarse.program, tol, budget)
    cost = coarse.program.cost_function
    weight = last.scale * (cost.unit / program.cost_function.unit) ** cost.p
    return refine(coarse, fine, last, with_flows=True)._replace(scale=weight)


def has_large_images(program: Program) -> bool:
    """Tell whether the samples are histograms in a plane or volume, with many atoms."""
    measures, transport = program.problem.measures, program.problem.transport
    is_image = transport.space.is_normed and program.candidates.shape[1] in (2, 3)
    least = _FEWEST_ATOMS if "small images" in transport.without else _LARGE_SAMPLE
    return is_image and measures.shared and measures.sizes.mean() >= least


def cold_start(program: Program, tol: float, budget: Budget) -> Iterate:
    """Return the first iterate of a solve that has been given no start."""
    has_time = budget.left >= _FEWEST_ITERATIONS
    # Where mass rests, cells change the cost of the little that moves too much.
    if has_time and has_large_images(program) and not program.mostly_rests:
        return _from_coarse_samples(program, tol, budget)
    return first_iterate(program, None, np.arange(len(program.weights)))
