"""The centre of a cluster: on the bins of histograms, and anywhere for point clouds."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from .._barycenter.fixed.solver import solve_fixed
from .._barycenter.free.solver import solve_free
from .._barycenter.options import MAX_ITER
from .._barycenter.problem import Problem, Solution
from .._common.parallel import run_tasks
from .._common.types import Floats, Ints
from .._measures.packed import Measures
from .._transport.engine import Transport

# The iterations of a solve that is not thorough.
_BRIEF = {"fixed": 30, "free": 1}


def draw_seeds(rng: np.random.RandomState, n_seeds: int) -> list[int]:
    """Draw a seed for each task, so that none depends on when the others run."""
    return rng.randint(2**31 - 1, size=n_seeds).tolist()


def solve_center(
    problem: Problem,
    gap: float,
    seed: int,
    start: Solution | None = None,
    sample_ids: Ints | None = None,
    start_costs: Floats | None = None,
    thorough: bool = True,
) -> Solution:
    """Return a barycenter, with its `costs`, to a relative `gap`.

    `sample_ids` tell which of the samples `start` was solved for too, and
    `start_costs` are the exact costs from its centre to each sample. Unless it is
    `thorough`, the solver stops after a few iterations.
    """
    measures = problem.measures
    if measures.shared:
        solution = solve_fixed(
            problem,
            measures.locations,
            tol=gap,
            max_iter=(MAX_ITER if thorough else _BRIEF)["fixed"],
            start=start,
            sample_ids=sample_ids,
            start_costs=start_costs,
        )
    else:
        solution = solve_free(
            problem,
            n_init=1,
            rng=np.random.RandomState(seed),
            tol=gap,
            max_iter=(MAX_ITER if thorough else _BRIEF)["free"],
            certify=False,
            start=start,
        )
    if solution.costs is None:
        return replace(solution, costs=problem.costs(solution.center))
    return solution


def class_centers(
    transport: Transport,
    samples: Measures,
    weights: Floats,
    classes: Sequence[Ints],
    gap: float,
    rng: np.random.RandomState,
) -> Iterator[Solution]:
    """Yield the barycenter of each of these sets of samples."""
    seeds = draw_seeds(rng, len(classes))
    tasks = (
        (Problem.of(samples.take(members), weights[members], transport), gap, seed)
        for members, seed in zip(classes, seeds, strict=True)
    )
    return run_tasks(solve_center, tasks, transport.n_jobs)
