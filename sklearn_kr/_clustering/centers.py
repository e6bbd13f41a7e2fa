"""The centre of a cluster: on the bins of histograms, and anywhere for point clouds."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._barycenter.categories import solve_by_category
from .._barycenter.fixed.reductions.blocks import in_blocks
from .._barycenter.fixed.solver import REDUCTIONS, Toolbox, solve_fixed
from .._barycenter.fixed.stopping import Estimate
from .._barycenter.free.solver import solve_hastily
from .._barycenter.methods import MAX_ITER
from .._barycenter.problem import Problem, Reason, Solution
from .._common.parallel import count_workers, part_of, run_tasks
from .._common.types import Floats, Ints
from .._measures.packed import Measures
from .._transport.engine import Transport

# The iterations of a brief solve.
_BRIEF = {"fixed": 60, "free": 1}

# Centres are not solved in blocks, which would leave no state for the next round.
_TOOLBOX = Toolbox([reduce for reduce in REDUCTIONS if reduce is not in_blocks])

# A brief solve is often too short for a task of its own. Several share one, up to about
# this many atoms, whose solver states take several megabytes.
_BUNDLE_ATOMS = 2**17


class Effort(NamedTuple):
    """How far a centre is solved: to a relative gap, or if brief for a few steps.

    On a fixed support an estimate of the optimum stands in for a proof. On a free one
    the search is hasty.
    """

    gap: float
    brief: bool = False


class Cluster(NamedTuple):
    """Samples that need a centre, and what is known of it."""

    members: Ints  # their numbers among all samples
    weights: Floats
    seed: int
    start: Solution | None = None
    start_costs: Floats | None = None  # exact, from that centre to each member


def ground(transport: Transport, samples: Measures) -> list[Any]:
    """Return what all tasks and centres refer to: the space, and any common bins."""
    return [transport.space, samples.locations] if samples.shared else [transport.space]


def draw_seeds(rng: np.random.RandomState, n_seeds: int) -> list[int]:
    """Draw a seed for each task, so that none depends on when the others run."""
    return rng.randint(2**31 - 1, size=n_seeds).tolist()


def solve_center(
    transport: Transport, measures: Measures, cluster: Cluster, effort: Effort
) -> Solution:
    """Return the barycenter of a cluster's `measures`, with its `costs`."""
    if len(measures) == 1:
        return Solution(measures, 0.0, 0.0, 0, Reason.PROVEN, costs=np.zeros(1))
    problem = Problem.of(measures, cluster.weights, transport)
    max_iter = _BRIEF if effort.brief else MAX_ITER

    def solve(
        part: Problem, candidates: Floats | None, start: Solution | None
    ) -> Solution:
        if candidates is not None:
            return solve_fixed(
                part,
                candidates,
                stop=Estimate(effort.gap, max_iter["fixed"]),
                start=start,
                sample_ids=cluster.members,
                start_costs=cluster.start_costs if part is problem else None,
                toolbox=_TOOLBOX,
            )
        return solve_hastily(part, cluster.seed, effort.gap, max_iter["free"], start)

    bins = measures.locations if measures.shared else None
    solution = solve_by_category(problem, bins, cluster.start, solve)
    if solution.costs is None:
        return replace(solution, costs=problem.costs(solution.center))
    return solution


def _solve_bundle(
    transport: Transport, effort: Effort, clusters: list[Cluster], *parts: Measures
) -> list[Solution]:
    """Return the barycenter of each cluster, whose members are the matching part."""
    return [
        solve_center(transport, measures, cluster, effort)
        for measures, cluster in zip(parts, clusters, strict=True)
    ]


def _bundles(loads: Ints, n_bundles: int) -> list[list[int]]:
    """Deal items into bundles of about equal load, the heaviest first."""
    bundles: list[list[int]] = [[] for _ in range(min(n_bundles, len(loads)))]
    sums = np.zeros(len(bundles))
    for item in np.argsort(-loads, kind="stable").tolist():
        lightest = int(sums.argmin())
        bundles[lightest].append(item)
        sums[lightest] += loads[item] + 1
    return bundles


def solve_centers(
    transport: Transport, samples: Measures, clusters: Sequence[Cluster], effort: Effort
) -> Iterator[tuple[int, Solution]]:
    """Yield the number and the barycenter of each cluster, in no particular order."""
    n_workers, sizes, n_tasks = count_workers(), samples.sizes, len(clusters)
    loads = np.array([sizes[cluster.members].sum() for cluster in clusters])
    if effort.brief and n_workers > 1:
        n_tasks = n_workers * math.ceil(loads.sum() / (n_workers * _BUNDLE_ATOMS) or 1)
    bundles = _bundles(loads, n_tasks)
    tasks = (
        (
            transport,
            effort,
            [clusters[j] for j in bundle],
            *(part_of(samples, Measures.take, clusters[j].members) for j in bundle),
        )
        for bundle in bundles
    )
    shared = [*ground(transport, samples), samples]
    results = run_tasks(_solve_bundle, tasks, shared=shared)
    for solutions, bundle in zip(results, bundles, strict=True):
        yield from zip(bundle, solutions, strict=True)
