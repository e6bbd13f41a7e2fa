"""Lloyd's loop: assign samples to centres, and move centres to their barycenters.

The inertia never rises, because a centre moves only if exact transport shows that it
serves its cluster better. While labels still change, an accurate barycenter would be
wasted. So the loop goes through stages of growing effort, each run until the labels
settle.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._barycenter.problem import Solution
from .._common.execution import inner_bars
from .._common.types import Floats, Ints
from .._measures.packed import Measures
from .._transport.engine import Transport
from .assignment import CostTable
from .centers import Cluster, Effort, draw_seeds, solve_centers
from .progress import SILENT, FitProgress

# The gap of the early stages, in units of `tol`.
_LOOSE_FACTOR = 5

# With accurate centres, the gain in inertia falls by at least this factor from round to
# round. So the final stage begins once a round gains less than this many times `tol`.
_FALLING_GAIN = 3

# Coarse samples or rough centres change the ratio of two costs by about this much.
_ROUGH_ERROR = 0.03


class Stages(NamedTuple):
    """The efforts that lead to a gap of `tol`, in order."""

    brief: Effort
    loose: Effort
    final: Effort

    @classmethod
    def of(cls, tol: float) -> "Stages":
        """Return the stages for this `tol`."""
        loose = _LOOSE_FACTOR * tol
        return cls(Effort(loose, brief=True), Effort(loose), Effort(tol))


@dataclass(frozen=True)
class Clustering:
    """Centres, the nearest of them for each sample, and the exact cost to it."""

    centers: list[Measures]
    labels: Ints
    costs: Floats
    inertias: list[float]  # after each round
    n_iter: int  # rounds, with any on coarse samples
    settled: bool  # whether the last stage ended before the rounds ran out
    solved: bool  # whether the last solve of each centre reached its gap


class _Solved(NamedTuple):
    """The last barycenter problem of a cluster, and what the solver made of it."""

    members: Ints
    gap: float  # that was asked for; infinite if a brief solve did not reach it
    solution: Solution


class Lloyd:
    """One run, from centres or from labels. All `weights` are positive."""

    def __init__(
        self,
        transport: Transport,
        samples: Measures,
        weights: Floats,
        rng: np.random.RandomState,
        progress: FitProgress = SILENT,
    ) -> None:
        self.transport, self.samples, self.weights = transport, samples, weights
        self.rng, self.progress = rng, progress
        self._solved: dict[int, _Solved] = {}

    def start_from_centers(self, centers: list[Measures]) -> None:
        """Assign the samples to their first centres."""
        self.table = CostTable(self.transport, self.samples, centers)
        self._assign()

    def start_from_labels(self, labels: Ints, n_clusters: int) -> None:
        """Begin with these clusters. Costs are infinite until they have centres."""
        stand_ins = [self.samples.take([0])] * n_clusters
        self.table = CostTable(self.transport, self.samples, stand_ins)
        self.labels, self.costs = labels, np.full(len(labels), np.inf)

    @property
    def inertia(self) -> float:
        """The weighted cost from the samples to the centres of their labels."""
        return float((self.weights * self.costs).sum())

    def is_in_doubt(self, tol: float) -> bool:
        """Tell whether errors in these costs may hide new labels that gain `tol`."""
        ceilings = (1 + _ROUGH_ERROR) * self.costs
        others = self.table.least_costs(len(self.table.centers), ceilings)
        others[np.arange(len(others)), self.labels] = np.inf
        gains = np.maximum(ceilings - others.min(axis=1), 0)
        return bool((self.weights * gains).sum() > tol * self.inertia)

    def _assign(self) -> None:
        """Assign, and make the worst served sample the centre of any empty cluster."""
        table, n_clusters = self.table, len(self.table.centers)
        # A new centre keeps its own sample, so no cluster needs two turns.
        for _ in range(n_clusters + 1):
            advance = self.progress.step("assignment", len(self.samples))
            self.labels, self.costs = table.assign(advance)
            empty = np.flatnonzero(np.bincount(self.labels, minlength=n_clusters) == 0)
            if len(empty) == 0 or not self.costs.any():
                return
            worst = np.argmax(self.weights * self.costs)
            table.move({int(empty[0]): self.samples.take([worst])})

    def _stale_clusters(self, gap: float) -> dict[int, Cluster]:
        """Return the clusters not yet solved to `gap` for their present members."""
        stale = {}
        for j, seed in enumerate(draw_seeds(self.rng, len(self.table.centers))):
            members, last = np.flatnonzero(self.labels == j), self._solved.get(j)
            costs = self.costs[members]
            if not costs.any():
                self._solved.pop(j, None)
            elif np.isinf(costs).any():
                stale[j] = Cluster(members, self.weights[members], seed)
            elif not (last and last.gap <= gap and np.array_equal(last[0], members)):
                state = last.solution.state if last else None
                start = Solution(self.table.centers[j], np.inf, 0.0, 0, False, state)
                stale[j] = Cluster(members, self.weights[members], seed, start, costs)
        return stale

    def _update_centers(self, effort: Effort, is_final: bool) -> None:
        """Solve the stale clusters, and keep each centre that is an improvement."""
        stale = self._stale_clusters(effort.gap)
        numbers, clusters, better = list(stale), list(stale.values()), {}
        name = "final centres" if is_final else "centres"
        advance = self.progress.step(name, len(stale))
        self.costs = self.costs.copy()
        with inner_bars(is_final and self.progress.is_whole_fit):
            solutions = []
            for solved in solve_centers(self.transport, self.samples, clusters, effort):
                solutions.append(solved)
                advance(1)
        for k, solution in solutions:
            members, weights = clusters[k][:2]
            gap = np.inf if effort.brief and not solution.converged else effort.gap
            self._solved[numbers[k]] = _Solved(members, gap, solution)
            if (weights * (solution.costs - self.costs[members])).sum() < 0:
                better[numbers[k]] = solution.center
                self.costs[members] = solution.costs
        self.table.move(dict(sorted(better.items())))
        for j in better:
            self.table.record(stale[j].members, j, self.costs[stale[j].members])

    def run(self, stages: Sequence[Effort], tol: float, max_iter: int) -> Clustering:
        """Go through the stages, each until a round lowers the inertia by under `tol`.

        It goes straight to the last stage once a round changes no label, or when
        `max_iter` leaves only one round.
        """
        stages, inertias = list(stages), []
        for rounds_left in range(max_iter, 0, -1):
            if not stages:
                break
            if rounds_left == 1:
                del stages[:-1]
            effort, previous, before = stages[0], self.labels, self.inertia
            self._update_centers(effort, effort.gap <= tol and not effort.brief)
            if not effort.brief:
                # Solving again gains nothing at this gap, so only new labels count.
                before = self.inertia
            self._assign()
            inertias.append(self.inertia)
            self.progress.end_round(self.inertia)
            is_last_but_one = len(stages) == 2 and not effort.brief
            little = _FALLING_GAIN * tol if is_last_but_one else tol
            if np.array_equal(self.labels, previous):
                stages = stages[1:][-1:]
            elif self.inertia >= (1 - little) * before:
                del stages[0]
        solved = all(last.solution.converged for last in self._solved.values())
        found = self.table.centers, self.labels, self.costs
        return Clustering(*found, inertias, len(inertias), not stages, solved)
