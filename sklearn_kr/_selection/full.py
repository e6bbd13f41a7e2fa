"""The value of `C="full"`: C is doubled until the barycenter keeps its mass."""

from copy import deepcopy
from dataclasses import replace

import numpy as np

from .._barycenter.methods import Options, solve_barycenter
from .._barycenter.problem import Problem, Solution
from .._barycenter.totals import median_interval

#: The share of the samples' median mass that a full barycenter keeps.
FULL = 0.9


def kept_share(problem: Problem, solution: Solution) -> float:
    """Return the barycenter's mass over the lower median of the samples' masses."""
    median = median_interval(problem.measures.totals, problem.weights)[0]
    return float(solution.center.totals[0] / median) if median else 1.0


def solve_full(problem: Problem, options: Options) -> tuple[Problem, Solution]:
    """Double the problem's C until the barycenter is full, or no larger C can help.

    Each solve starts afresh, so the result is that of a fit with the C found.
    """
    samples, transport = problem.measures, problem.transport
    places = [samples.locations[samples.occupied_sites()]]
    places += [] if options.candidates is None else [options.candidates]
    while True:
        solution = solve_barycenter(
            problem, replace(options, rng=deepcopy(options.rng))
        )
        if kept_share(problem, solution) >= FULL:
            return problem, solution
        # The paper shows that beyond this C, some optimum has the median mass. That
        # fails only if mass cannot move at all, as between categories.
        diameter = transport.space.diameter(np.concatenate(places))
        if diameter * problem.weights.min() ** (-1 / transport.p) < transport.C / 2:
            return problem, solution
        transport = replace(transport, C=2 * transport.C)
        problem = replace(problem, transport=transport)
