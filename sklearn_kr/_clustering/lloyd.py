"""Lloyd's loop: assign samples to centres, and move centres to their barycenters.

The inertia never rises, because a centre moves only if exact transport shows that it
serves its cluster better. A cluster's solver state is kept from round to round, and
from one draw of samples to the next, so even brief rounds add up to accurate centres.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .._barycenter.problem import Solution
from .._common.execution import inner_bars
from .._common.types import Floats, Ints
from .._measures.packed import Measures
from .._numerics.tolerances import TINY
from .._transport.engine import Transport
from .assignment import Assignment, CostTable
from .centers import Cluster, Effort, draw_seeds, solve_centers
from .progress import SILENT, FitProgress
from .sampling import Draw

# Brief rounds go on while new labels gain this share of their gap, since their centres
# have not yet moved all the way.
_BRIEF_GAIN = 0.25

# Samples that come and go pull a centre partly the same way. This is about the share of
# the gain that they would bring if they all did.
_COHERENCE = 0.2


class Solved(NamedTuple):
    """The last barycenter problem of a cluster, and what the solver made of it."""

    members: Draw
    is_final: bool  # false if a brief solve ended before its gap
    gain: float  # the share of the members' cost that the solve saved
    solution: Solution

    def possible_gain(self, members: Draw, costs: Floats) -> float:
        """Estimate the share of their cost that new `members` gain by a new solve.

        `costs` are those to the present centre. The estimate is that for a mean, from
        the pull of each sample that came or went.
        """
        assert self.solution.costs is not None
        rows = np.concatenate([self.members.rows, members.rows])
        weights = np.concatenate([-self.members.weights, members.weights])
        shares = weights / members.weights.sum()
        _, firsts, numbers = np.unique(rows, return_index=True, return_inverse=True)
        changes = np.abs(np.bincount(numbers, shares))
        mean_cost = np.average(costs, weights=members.weights / members.weights.max())
        # A sample that the centre lies on has pulled it no less than the others.
        relative = np.concatenate([self.solution.costs, costs])[firsts] / mean_cost
        pulls = changes * np.sqrt(np.maximum(relative, 1))
        return float((pulls**2).sum() + _COHERENCE * pulls.sum() ** 2)

    def is_stale(self, members: Draw, costs: Floats, effort: Effort) -> bool:
        """Tell whether a new solve may gain more than the effort's gap."""
        has_stalled = effort.brief and self.gain <= effort.gap
        if not (self.is_final or has_stalled):
            return True
        return self.possible_gain(members, costs) > effort.gap


@dataclass(frozen=True)
class Run:
    """Where Lloyd's loop starts, or has got to."""

    assigned: Assignment
    solved: dict[int, Solved] = field(default_factory=dict)  # by cluster
    n_iter: int = 0
    inertia: float = np.inf  # on the draw of its last round
    is_settled: bool = False  # whether accurate rounds ended of themselves

    def labels_alone(self) -> "Run":
        """Return what carries over to another resolution."""
        assigned = Assignment.of_labels(self.assigned.rows, self.assigned.labels)
        return Run(assigned, n_iter=self.n_iter)


@dataclass(frozen=True)
class Clustering:
    """Centres, the nearest of them for each sample, and the exact cost to it."""

    centers: list[Measures]
    labels: Ints
    costs: Floats
    n_iter: int  # rounds, in all stages
    settled: bool  # whether the fit ended before the rounds ran out
    solved: bool  # whether the last solve of each centre reached its gap
    relocated: bool  # whether a centre has left its start for badly served samples

    def inertia(self, weights: Floats) -> float:
        """Return the weighted sum of the costs."""
        return float((weights * self.costs).sum())


class Lloyd:
    """The rounds on one draw of the samples, all of which `start` has assigned."""

    def __init__(
        self,
        transport: Transport,
        samples: Measures,
        drawn: Draw,
        start: Run,
        n_clusters: int,
        seed: int,
        progress: FitProgress = SILENT,
    ) -> None:
        self._transport = transport
        self._samples = samples
        self._drawn = drawn
        self._rng = np.random.RandomState(seed)
        self._progress = progress
        self._solved = dict(start.solved)
        self._n_iter = start.n_iter
        own = samples.take(drawn.rows)
        known = start.assigned.on_rows(
            transport, samples, drawn.rows, progress.step("assignment", len(own))
        )
        self._labels = known.labels
        self._costs = known.costs
        stand_ins = [own.take([0])] * n_clusters
        self._table = CostTable(transport, own, known.centers or stand_ins)
        if known.centers:
            self._table.values[:] = known.floors[:, None]
            self._table.record(np.arange(len(own)), known.labels, known.costs)
            self._assign()

    @property
    def _inertia(self) -> float:
        return float((self._drawn.weights * self._costs).sum())

    def _members(self, places: Ints) -> Draw:
        return Draw(self._drawn.rows[places], self._drawn.weights[places])

    def _start_again(self, cluster: int, center: Measures) -> None:
        self._table.move({cluster: center})
        self._solved.pop(cluster, None)

    def relocate(self, cluster: int, center: Measures) -> None:
        """Let a cluster start again from another centre."""
        self._start_again(cluster, center)
        self._assign()

    def _assign(self) -> None:
        """Assign, and make the worst served sample the centre of any empty cluster."""
        n_clusters = len(self._table.centers)
        # A new centre keeps its own sample, so no cluster needs two turns.
        for _ in range(n_clusters + 1):
            advance = self._progress.step("assignment", len(self._labels))
            self._labels, self._costs = self._table.assign(advance)
            empty = np.flatnonzero(np.bincount(self._labels, minlength=n_clusters) == 0)
            if len(empty) == 0 or not self._costs.any():
                return
            worst = np.argmax(self._drawn.weights * self._costs)
            self._start_again(int(empty[0]), self._table.samples.take([worst]))

    def _stale_clusters(self, effort: Effort) -> dict[int, Ints]:
        """Return the places in the draw of each cluster that needs a new solve."""
        stale: dict[int, Ints] = {}
        for j in range(len(self._table.centers)):
            places = np.flatnonzero(self._labels == j)
            costs = self._costs[places]
            last = self._solved.get(j)
            if not costs.any():
                self._solved.pop(j, None)
            elif last is None or last.is_stale(self._members(places), costs, effort):
                stale[j] = places
        return stale

    def _cluster(self, j: int, places: Ints, seed: int) -> Cluster:
        """Return a cluster's barycenter problem, with all that is known of it."""
        members = self._members(places)
        costs = self._costs[places]
        if np.isinf(costs).any():
            return Cluster(*members, seed)
        state = self._solved[j].solution.state if j in self._solved else None
        start = Solution.guess(self._table.centers[j], state)
        return Cluster(*members, seed, start, costs)

    def _solve(self, clusters: list[Cluster], effort: Effort) -> list[Solution]:
        """Return the barycenters of the clusters, in their order."""
        name = "centres" if effort.brief else "final centres"
        advance = self._progress.step(name, len(clusters))
        solutions = {}
        with inner_bars(not effort.brief and self._progress.shows_solves):
            solved = solve_centers(self._transport, self._samples, clusters, effort)
            for number, solution in solved:
                solutions[number] = solution
                advance(1)
        return [solutions[number] for number in range(len(clusters))]

    def _update_centers(self, stale: dict[int, Ints], effort: Effort) -> None:
        """Solve the stale clusters, and keep each centre that is an improvement."""
        seeds = draw_seeds(self._rng, len(self._table.centers))
        clusters = [self._cluster(j, places, seeds[j]) for j, places in stale.items()]
        better = {}
        for j, solution in zip(stale, self._solve(clusters, effort), strict=True):
            assert solution.costs is not None
            members = self._members(stale[j])
            is_final = solution.converged or not effort.brief
            before = (members.weights * self._costs[stale[j]]).sum()
            gain = 1 - (members.weights * solution.costs).sum() / max(before, TINY)
            self._solved[j] = Solved(members, is_final, gain, solution)
            if gain > 0:
                better[j] = solution.center
                self._costs[stale[j]] = solution.costs
        self._table.move(better)
        for j in better:
            self._table.record(stale[j], j, self._costs[stale[j]])

    def run(self, effort: Effort, max_iter: int) -> Run:
        """Run rounds until there is little to gain, or `max_iter` have been run in all.

        Accurate rounds end once no centre may gain more than the effort's gap. Brief
        ones end once new labels gain little.
        """
        stale = self._stale_clusters(effort)
        while self._n_iter < max_iter:
            self._update_centers(stale, effort)
            before = self._inertia
            self._assign()
            self._n_iter += 1
            self._progress.end_round(self._inertia)
            stale = self._stale_clusters(effort)
            gains_little = self._inertia >= (1 - _BRIEF_GAIN * effort.gap) * before
            if not stale or (effort.brief and gains_little):
                break
        centers = self._table.centers if np.isfinite(self._costs).all() else []
        floors = self._table.floors(self._labels)
        rows = self._drawn.rows
        assigned = Assignment(centers, rows, self._labels, self._costs, floors)
        is_settled = not (stale or effort.brief)
        return Run(
            assigned, dict(self._solved), self._n_iter, self._inertia, is_settled
        )
