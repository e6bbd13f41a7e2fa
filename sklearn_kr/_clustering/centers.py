"""The centre of a cluster: on the bins of histograms, and anywhere for point clouds."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._barycenter.fixed.solver import solve_fixed
from .._barycenter.free.solver import solve_free
from .._barycenter.options import MAX_ITER
from .._barycenter.problem import Problem, Solution
from .._common.parallel import count_workers, part_of, run_tasks
from .._common.types import Floats, Ints
from .._measures.packed import Measures
from .._transport.engine import Transport
from .reply import Reply

# The iterations of a brief solve.
_BRIEF = {"fixed": 30, "free": 1}

# A brief solve leaves out the empty bins if the others are at most this share.
_FEW_BINS = 0.1


class Effort(NamedTuple):
    """How far a centre is solved: to a relative gap, or if brief for a few steps."""

    gap: float
    brief: bool = False


class Cluster(NamedTuple):
    """Samples that need a centre, and what is known of it."""

    members: Ints  # their numbers among all samples
    weights: Floats
    seed: int
    start: Solution | None = None
    start_costs: Floats | None = None  # exact, from that centre to each member


def draw_seeds(rng: np.random.RandomState, n_seeds: int) -> list[int]:
    """Draw a seed for each task, so that none depends on when the others run."""
    return rng.randint(2**31 - 1, size=n_seeds).tolist()


def _solve_on_bins(
    problem: Problem, cluster: Cluster, gap: float, max_iter: int
) -> Solution:
    return solve_fixed(
        problem,
        problem.measures.locations,
        tol=gap,
        max_iter=max_iter,
        start=cluster.start,
        sample_ids=cluster.members,
        start_costs=cluster.start_costs,
    )


def _solve_on_own_bins(
    problem: Problem, cluster: Cluster, gap: float, max_iter: int
) -> Solution:
    """Solve on the bins that hold mass, if they are few, as in a large vocabulary."""
    measures, start = problem.measures, cluster.start
    held = Measures.concatenate([measures, start.center]) if start else measures
    used, support = held.occupied_sites(), measures.locations
    if not 0 < len(used) <= _FEW_BINS * len(support):
        return _solve_on_bins(problem, cluster, gap, max_iter)
    bins = support[used]

    def narrowed(wide: Measures) -> Measures:
        return replace(wide, sites=np.searchsorted(used, wide.sites), locations=bins)

    problem = replace(problem, measures=narrowed(measures))
    if start:
        cluster = cluster._replace(start=replace(start, center=narrowed(start.center)))
    found = _solve_on_bins(problem, cluster, gap, max_iter)
    center = replace(found.center, sites=used[found.center.sites], locations=support)
    # Nothing is proven of the other bins.
    return replace(found, center=center, lower_bound=0.0, converged=False)


def solve_center(
    transport: Transport, measures: Measures, cluster: Cluster, effort: Effort
) -> Solution:
    """Return the barycenter of a cluster's `measures`, with its `costs`."""
    if len(measures) == 1:
        return Solution(measures, 0.0, 0.0, 0, True, costs=np.zeros(1))
    problem = Problem.of(measures, cluster.weights, transport)
    max_iter = _BRIEF if effort.brief else MAX_ITER
    if measures.shared:
        solve = _solve_on_own_bins if effort.brief else _solve_on_bins
        solution = solve(problem, cluster, effort.gap, max_iter["fixed"])
    else:
        solution = solve_free(
            problem,
            n_init=1,
            rng=np.random.RandomState(cluster.seed),
            tol=effort.gap,
            max_iter=max_iter["free"],
            certify=False,
            start=cluster.start,
        )
    if solution.costs is None:
        return replace(solution, costs=problem.costs(solution.center))
    return solution


def _solve_bundle(
    transport: Transport, effort: Effort, clusters: list[Cluster], *parts: Measures
) -> Reply[list[Solution]]:
    solutions = [
        solve_center(transport, measures, cluster, effort)
        for measures, cluster in zip(parts, clusters, strict=True)
    ]
    return Reply(solutions, transport.space, parts[0])


def _bundles(loads: Ints, n_bundles: int) -> list[list[int]]:
    """Deal items into bundles of about equal load, the heaviest first."""
    bundles: list[list[int]] = [[] for _ in range(min(n_bundles, len(loads)))]
    totals = np.zeros(len(bundles))
    for item in np.argsort(-loads, kind="stable").tolist():
        lightest = int(totals.argmin())
        bundles[lightest].append(item)
        totals[lightest] += loads[item] + 1
    return bundles


def solve_centers(
    transport: Transport, samples: Measures, clusters: Sequence[Cluster], effort: Effort
) -> Iterator[tuple[int, Solution]]:
    """Yield the number and the barycenter of each cluster, in no particular order.

    With one worker, a verbose `transport` shows the progress of each solve.
    """
    n_workers = count_workers(transport.n_jobs)
    if n_workers > 1:
        transport = replace(transport, verbose=0)
    # A brief solve is too short for a task of its own.
    n_tasks = n_workers if effort.brief and n_workers > 1 else len(clusters)
    sizes = samples.sizes
    bundles = _bundles(np.array([sizes[c.members].sum() for c in clusters]), n_tasks)
    tasks = (
        (
            transport,
            effort,
            [clusters[j] for j in bundle],
            *(part_of(samples, Measures.take, clusters[j].members) for j in bundle),
        )
        for bundle in bundles
    )
    replies = run_tasks(_solve_bundle, tasks, transport.n_jobs)
    for reply, bundle in zip(replies, bundles, strict=True):
        solutions = reply.value(transport.space, samples)
        yield from zip(bundle, solutions, strict=True)
