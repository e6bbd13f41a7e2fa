"""Lloyd's loop: assign samples to centres, and move centres to their barycenters.

The inertia never rises, because a centre moves only if exact transport shows that it
serves its cluster better. A cluster's solver state is kept from round to round, and
when more samples join, so even brief rounds add up to accurate centres.
"""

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

# Brief rounds go on while new labels gain this share of their gap, since their centres
# have not yet moved all the way.
_BRIEF_GAIN = 0.25


@dataclass(frozen=True)
class Clustering:
    """Centres, the nearest of them for each sample, and the exact cost to it."""

    centers: list[Measures]
    labels: Ints
    costs: Floats
    n_iter: int  # rounds, with any on coarse samples
    settled: bool  # whether the run ended before the rounds ran out
    solved: bool  # whether the last solve of each centre reached its gap

    def inertia(self, weights: Floats) -> float:
        """Return the weighted sum of the costs."""
        return float((weights * self.costs).sum())


class _Solved(NamedTuple):
    """The last barycenter problem of a cluster, and what the solver made of it."""

    members: Ints
    is_final: bool  # false if a brief solve ended before its gap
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
        self.rng, self.progress, self.n_iter = rng, progress, 0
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

    @property
    def is_solved(self) -> bool:
        """Whether the last solve of each centre reached its gap."""
        return all(last.solution.converged for last in self._solved.values())

    def grow(self, samples: Measures, weights: Floats) -> None:
        """Go on with more samples, which begin with the present ones."""
        self.samples, self.weights = samples, weights
        self.table.grow(samples)
        self._assign()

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

    def _stale_clusters(self) -> dict[int, Cluster]:
        """Return the clusters not yet solved for their present members."""
        stale = {}
        for j, seed in enumerate(draw_seeds(self.rng, len(self.table.centers))):
            members, last = np.flatnonzero(self.labels == j), self._solved.get(j)
            costs = self.costs[members]
            if not costs.any():
                self._solved.pop(j, None)
            elif np.isinf(costs).any():
                stale[j] = Cluster(members, self.weights[members], seed)
            elif not (last and last.is_final and np.array_equal(last.members, members)):
                state = last.solution.state if last else None
                start = Solution(self.table.centers[j], np.inf, 0.0, 0, False, state)
                stale[j] = Cluster(members, self.weights[members], seed, start, costs)
        return stale

    def _update_centers(self, effort: Effort) -> None:
        """Solve the stale clusters, and keep each centre that is an improvement."""
        stale = self._stale_clusters()
        numbers, clusters, better = list(stale), list(stale.values()), {}
        name = "centres" if effort.brief else "final centres"
        advance = self.progress.step(name, len(stale))
        self.costs = self.costs.copy()
        with inner_bars(not effort.brief and self.progress.is_whole_fit):
            solutions = []
            for solved in solve_centers(self.transport, self.samples, clusters, effort):
                solutions.append(solved)
                advance(1)
        for k, solution in solutions:
            members, weights = clusters[k][:2]
            is_final = solution.converged or not effort.brief
            self._solved[numbers[k]] = _Solved(members, is_final, solution)
            if (weights * (solution.costs - self.costs[members])).sum() < 0:
                better[numbers[k]] = solution.center
                self.costs[members] = solution.costs
        self.table.move(dict(sorted(better.items())))
        for j in better:
            self.table.record(stale[j].members, j, self.costs[stale[j].members])

    def run(self, effort: Effort, max_iter: int) -> bool:
        """Run rounds until the new labels of one gain less than the effort's gap.

        Return whether that happened before `n_iter` had reached `max_iter`.
        """
        least = effort.gap * (_BRIEF_GAIN if effort.brief else 1)
        while self.n_iter < max_iter:
            self._update_centers(effort)
            before = self.inertia
            self._assign()
            self.n_iter += 1
            self.progress.end_round(self.inertia)
            if self.inertia >= (1 - least) * before:
                return True
        return False
