"""Lloyd's loop: assign samples to centres, and move centres to their barycenters.

The inertia never rises, because a centre moves only if exact transport shows that it
serves its cluster better. While labels still change, an accurate barycenter would be
wasted. So the loop has three stages, each run until the labels settle: a few warm
iterations of the solver a round, then solves to a loose gap, then to the final one.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._barycenter.problem import Problem, Solution
from .._common.parallel import run_tasks
from .._common.types import Floats, Ints
from .._measures.packed import Measures
from .._transport.engine import Transport
from .assignment import CostTable
from .centers import draw_seeds, solve_center
from .seeding import greedy_seeds, random_seeds

# The gap of the middle stage, in units of `tol`.
_LOOSE_FACTOR = 5

Report = Callable[[float], None]


def _ignore(inertia: float) -> None:
    """Report to no one."""


@dataclass(frozen=True)
class Settings:
    """The options of k-means, already checked."""

    n_clusters: int
    init: str | list[Measures]  # "k-means++", "random", or the centres
    n_init: int
    max_iter: int
    tol: float


@dataclass(frozen=True)
class Clustering:
    """Centres, the nearest of them for each sample, and the exact cost to it."""

    centers: list[Measures]
    labels: Ints
    costs: Floats
    inertias: list[float]  # at the start, and after each round
    converged: bool


@dataclass(frozen=True)
class _Solved:
    """The last barycenter problem of a cluster, and what the solver made of it."""

    members: Ints
    gap: float  # to which it was solved; infinite if the solver was cut short
    solution: Solution


def _assign_all_clusters(table: CostTable, weights: Floats) -> tuple[Ints, Floats]:
    """Assign, and make the worst served sample the centre of any empty cluster."""
    labels, costs = table.assign()
    n_clusters = len(table.centers)
    # A new centre keeps its own sample, so no cluster needs two turns.
    for _ in range(n_clusters):
        empty = np.flatnonzero(np.bincount(labels, minlength=n_clusters) == 0)
        if len(empty) == 0 or not costs.any():
            break
        table.move({int(empty[0]): table.samples.take([np.argmax(weights * costs)])})
        labels, costs = table.assign()
    return labels, costs


def _warm_start(center: Measures, last: _Solved | None) -> Solution:
    """Return where to start; a seed has no solver state behind it."""
    state = None if last is None else last.solution.state
    return Solution(center, np.inf, 0.0, 0, False, state)


def _update_centers(
    table: CostTable,
    weights: Floats,
    labels: Ints,
    solved: dict[int, _Solved],
    gap: float,
    thorough: bool,
    rng: np.random.RandomState,
) -> None:
    """Improve the centre of each cluster not yet solved to `gap` for these members."""
    stale = {}
    for j in np.argsort(-np.bincount(labels), kind="stable").tolist():
        members, last = np.flatnonzero(labels == j), solved.get(j)
        done = last and last.gap <= gap and np.array_equal(last.members, members)
        if not done and table.values[members, j].any():
            stale[j] = members
    seeds = draw_seeds(rng, len(table.centers))
    tasks = (
        (
            Problem.of(table.samples.take(members), weights[members], table.transport),
            gap,
            seeds[j],
            _warm_start(table.centers[j], solved.get(j)),
            members,
            table.values[members, j],
            thorough,
        )
        for j, members in stale.items()
    )
    results = list(run_tasks(solve_center, tasks, table.transport.n_jobs))
    better = {}
    for (j, members), solution in zip(stale.items(), results, strict=True):
        reached = gap if thorough or solution.converged else np.inf
        solved[j], costs = _Solved(members, reached, solution), solution.costs
        assert costs is not None
        if (weights[members] * (costs - table.values[members, j])).sum() < 0:
            better[j] = solution.center, costs
    table.move({j: center for j, (center, _) in better.items()})
    for j, (_, costs) in better.items():
        table.record(stale[j], j, costs)


def lloyd(
    transport: Transport,
    samples: Measures,
    weights: Floats,
    centers: list[Measures],
    settings: Settings,
    rng: np.random.RandomState,
    report: Report = _ignore,
) -> Clustering:
    """Improve `centers` until, solved to the gap `tol`, new labels gain under `tol`.

    All `weights` are positive. `report` is told the inertia after each round.
    """
    max_iter, tol = settings.max_iter, settings.tol
    table = CostTable.of(transport, samples, centers)
    labels, costs = _assign_all_clusters(table, weights)
    inertias = [float((weights * costs).sum())]
    solved: dict[int, _Solved] = {}
    stages = [(tol, False), (_LOOSE_FACTOR * tol, True), (tol, True)]
    while stages and len(inertias) <= max_iter:
        if len(inertias) == max_iter:
            stages = stages[-1:]
        gap, thorough = stages[0]
        _update_centers(table, weights, labels, solved, gap, thorough, rng)
        updated = float((weights * table.values[np.arange(len(labels)), labels]).sum())
        previous, (labels, costs) = labels, _assign_all_clusters(table, weights)
        inertias.append(float((weights * costs).sum()))
        report(inertias[-1])
        # After a thorough round, all that is left to gain comes from the labels.
        before = updated if thorough else inertias[-2]
        if inertias[-1] >= (1 - tol) * before or np.array_equal(labels, previous):
            del stages[0]
    return Clustering(table.centers, labels, costs, inertias, not stages)


def best_of_runs(
    transport: Transport,
    samples: Measures,
    weights: Floats,
    settings: Settings,
    rng: np.random.RandomState,
    report: Report = _ignore,
) -> Clustering:
    """Seed and run Lloyd's loop `n_init` times, and keep the least inertia."""

    def run() -> Clustering:
        if isinstance(settings.init, list):
            centers = settings.init
        else:
            seeds = (
                random_seeds(weights, settings.n_clusters, rng)
                if settings.init == "random"
                else greedy_seeds(transport, samples, weights, settings.n_clusters, rng)
            )
            centers = [samples.take([seed]) for seed in seeds]
        return lloyd(transport, samples, weights, centers, settings, rng, report)

    n_runs = 1 if isinstance(settings.init, list) else settings.n_init
    return min((run() for _ in range(n_runs)), key=lambda found: found.inertias[-1])
