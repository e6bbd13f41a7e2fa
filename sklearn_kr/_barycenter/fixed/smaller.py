"""A start for a large programme, from the solution of a smaller one like it.

Many samples start from a few of them, and large images from coarser ones. No bound
rests on a start.
"""

from collections.abc import Callable

import numpy as np

from ..._common.types import Floats, Ints
from ..._geometry.coordinates.norm import NormSpace
from ..problem import Problem, Solution
from .coarse import finest_level, next_level, refine
from .program import Program
from .warm_start import WarmState, first_iterate
from .working_set import Iterate

#: Solves a problem roughly, on some candidates, for the samples with these numbers.
SolveRoughly = Callable[[Problem, Floats, Ints], Solution]

# One in so many samples is solved first, if those are at least the second number. That
# saves a quarter of the time for 500 MNIST images.
_MANY_PER_FEW, _FEWEST_SAMPLES = 5, 40

# Samples with this many atoms start from coarser ones. That nearly halves the time for
# images of 128 x 128.
_LARGE_SAMPLE = 2000


def _from_few_samples(program: Program, ids: Ints, solve: SolveRoughly) -> Iterate:
    problem, n_few = program.problem, len(ids) // _MANY_PER_FEW
    # One is drawn from each equal part of the weight.
    steps = (np.arange(n_few) + np.random.default_rng(0).random(n_few)) / n_few
    rows = np.searchsorted(np.cumsum(problem.weights), steps).clip(max=len(ids) - 1)
    rows, counts = np.unique(rows, return_counts=True)
    few = Problem(problem.measures.take(rows), counts / n_few, problem.transport)
    return first_iterate(program, solve(few, program.candidates, ids[rows]), ids)


def _from_coarse_samples(program: Program, ids: Ints, solve: SolveRoughly) -> Iterate:
    fine = finest_level(program)
    coarse = next_level(fine)
    state = solve(coarse.program.problem, coarse.program.candidates, ids).state
    if not isinstance(state, WarmState) or len(state.iterate.active) == 0:
        return first_iterate(program, None, ids)
    weight = state.iterate.scale * state.per_cost(program)
    return refine(coarse, fine, state.iterate, with_flows=True)._replace(scale=weight)


def cold_start(program: Program, ids: Ints, solve: SolveRoughly) -> Iterate:
    """Return the first iterate of a solve that has been given no start."""
    if len(ids) >= _MANY_PER_FEW * _FEWEST_SAMPLES and program.has_cheap_plans:
        return _from_few_samples(program, ids, solve)
    measures, space = program.problem.measures, program.problem.transport.space
    is_image = isinstance(space, NormSpace) and program.candidates.shape[1] in (2, 3)
    is_large = measures.shared and measures.sizes.mean() >= _LARGE_SAMPLE
    # Where mass rests, cells change the cost of the little that moves too much.
    if is_image and is_large and not program.mostly_rests:
        return _from_coarse_samples(program, ids, solve)
    return first_iterate(program, None, ids)
