"""A whole k-means fit: one loop over the stages of `stages.py`.

Before a stage, its samples are assigned to the centres so far. If some of them are new,
a centre may move to those that are served badly. Each cluster then draws from its own
samples, and Lloyd's loop runs on that draw. The fit ends when all samples are assigned
to accurate centres, each of which was solved on enough of its own.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._common.parallel import count_workers, run_tasks
from .._common.types import Floats, Ints
from .._measures.packed import Measures, group_sums
from .._transport.engine import Transport
from .assignment import Assignment, require_table
from .centers import Effort, draw_seeds, ground
from .coarse import coarsen, width
from .landmarks import random_seeds
from .lloyd import Clustering, Lloyd, Run
from .progress import SILENT, FitProgress
from .relocation import Relocation, propose_relocation
from .sampling import Draw, draw_priorities, from_each_cluster, highest
from .seeding import landmark_labels
from .stages import (
    JUDGING_SAMPLES,
    Stage,
    Starts,
    final_samples,
    first_size,
    pool_size,
    stages_from_centers,
    stages_from_seeds,
)

# Microseconds that seeding may take for each atom, which is about a fifth of a fit.
_SEEDING_WORK = 1.5

# It counts at least this many atoms, since small fits are quick anyway.
_FEWEST_ATOMS = 20_000

# It counts those of at most this many samples for each cluster.
_COUNTED_SAMPLES = 1000

# Heavy-tailed counts have many local optima, and coarse rounds are cheap. So each of
# `n_init` tries one start for so many fine atoms to a coarse one.
_ATOMS_PER_TRY = 4

# The centres of point clouds take longer, so they leave time for more tries.
_POINTS_PER_TRY = 0.7

# Further tries seldom gain.
_MOST_TRIES = 8

# A cluster needs a larger draw if its own seems to lose this many times `tol`. A fair
# draw loses about `tol`, and that estimate varies.
_SAMPLING_SLACK = 2


@dataclass(frozen=True)
class Settings:
    """The options of k-means, already checked."""

    n_clusters: int
    init: str | list[Measures]  # "k-means++", "random", or the centres
    n_init: int
    max_iter: int
    tol: float


@dataclass(frozen=True)
class _Rounds:
    """How Lloyd's loop is run in a stage. It travels to the workers."""

    transport: Transport
    n_clusters: int
    max_iter: int
    seed: int
    progress: FitProgress

    def improve(
        self, stage: Stage, drawn: Draw, run: Run, move: Relocation | None = None
    ) -> Run:
        """Return a run after its rounds on this draw, and after any `move` before."""
        loop = Lloyd(
            self.transport,
            stage.samples,
            drawn,
            run,
            self.n_clusters,
            self.seed,
            self.progress,
        )
        if move is not None:
            loop.relocate(*move)
        # Brief rounds leave one for the accurate ones.
        if stage.effort.brief:
            return loop.run(stage.effort, self.max_iter - 1)
        if run.assigned.centers and not run.solved:
            # Centres that were never solved are far from where they will end.
            loop.run(stage.effort._replace(brief=True), self.max_iter - 1)
        return loop.run(stage.effort, self.max_iter)

    def compete(self, stage: Stage, drawn: Draw, runs: list[Run]) -> list[Run]:
        """Improve the runs side by side, and return them with the best first."""
        if len(runs) == 1:
            # A lone run stays here, and gives the workers the tasks of each round.
            return [self.improve(stage, drawn, runs[0])]
        advance = self.progress.step("runs", len(runs))
        own = replace(self, progress=SILENT) if count_workers() > 1 else self
        tasks: Any = ((own, stage, drawn, run) for run in runs)
        shared = [*ground(self.transport, stage.samples), stage.samples]
        improved = []
        for run in run_tasks(_Rounds.improve, tasks, shared=shared):
            improved.append(run)
            advance(1)
        return sorted(improved, key=lambda run: run.inertia)


class Fit:
    """The clustering of some samples, all of positive weight."""

    def __init__(
        self,
        transport: Transport,
        samples: Measures,
        weights: Floats,
        settings: Settings,
        rng: np.random.RandomState,
        progress: FitProgress = SILENT,
    ) -> None:
        k = settings.n_clusters
        n_final = k * final_samples(settings.tol, len(samples))
        require_table(min(n_final, len(samples)), k)
        self._transport = transport
        self._samples = samples
        self._weights = weights
        self._settings = settings
        self._progress = progress
        self._priorities = draw_priorities(weights, rng)
        self._rng = np.random.RandomState(draw_seeds(rng, 1)[0])
        [seed] = draw_seeds(self._rng, 1)
        self._rounds = _Rounds(transport, k, settings.max_iter, seed, progress)

    def _leading(self, size: int) -> Draw:
        return highest(self._weights, self._priorities, size)

    def _starts(self, coarse: Measures | None) -> Starts:
        """Return starts among the first samples. More of them only add to the list."""
        k = self._settings.n_clusters
        first = self._leading(first_size(len(self._samples), k))
        if k == 1:
            return Starts([Assignment.of_labels(first.rows, 0 * first.rows)], True)
        counted = self._leading(_COUNTED_SAMPLES * k).rows
        fine = self._samples.take(counted)
        n_tries = 1
        if coarse is not None:
            per_try = _ATOMS_PER_TRY if fine.shared else _POINTS_PER_TRY
            saving = width(fine, k) / width(coarse.take(counted), k)
            n_tries = int(np.clip(saving / per_try, 1, _MOST_TRIES))
        own = (coarse or self._samples).take(first.rows)
        if self._settings.init == "random":
            n_starts = self._settings.n_init * n_tries
            seeds = (random_seeds(first.weights, k, self._rng) for _ in range(n_starts))
            starts = ([own.take([row]) for row in rows] for rows in seeds)
            return Starts([Assignment.of_centers(own) for own in starts], False)
        found, are_clear = landmark_labels(
            self._transport,
            own,
            first.weights,
            k,
            self._rng,
            n_init=self._settings.n_init,
            n_tries=n_tries,
            work=_SEEDING_WORK * max(len(fine.masses), _FEWEST_ATOMS),
            is_subset=len(own) < len(self._samples),
            progress=self._progress,
        )
        return Starts(
            [Assignment.of_labels(first.rows, own) for own in found], are_clear
        )

    def _assigned(self, run: Run, samples: Measures, rows: Ints) -> Run:
        """Return the run with the nearest of its centres for each of these rows."""
        advance = self._progress.step("assignment", len(rows))
        assigned = run.assigned.on_rows(self._transport, samples, rows, advance)
        return replace(run, assigned=assigned)

    def _draw(self, run: Run, among: Draw, per_cluster: int) -> Draw:
        """Draw from each cluster of a run that has assigned the rows of `among`."""
        places, weights = from_each_cluster(
            among.weights,
            self._priorities[among.rows],
            run.assigned.labels,
            run.assigned.costs,
            per_cluster,
        )
        return Draw(among.rows[places], weights)

    def _relocated(self, run: Run, samples: Measures, among: Draw) -> Run | None:
        """Move a centre to badly served samples, if brief rounds show that to gain."""
        if run.n_iter >= self._settings.max_iter - 1:
            return None
        priorities = self._priorities[among.rows]
        move = propose_relocation(
            self._transport, samples, run.assigned, among.weights, priorities
        )
        if move is None:
            return None
        tol = self._settings.tol
        trial = Stage(
            samples, len(among.rows), JUDGING_SAMPLES, Effort(tol, brief=True)
        )
        drawn = self._draw(run, among, JUDGING_SAMPLES)
        stayed = self._rounds.improve(trial, drawn, run)
        moved = self._rounds.improve(trial, drawn, run, move)
        if moved.inertia >= (1 - tol) * stayed.inertia:
            return None
        return self._assigned(moved, samples, among.rows)

    def _is_final(self, run: Run, drawn: Draw) -> bool:
        """Tell whether a run, which was solved on `drawn`, serves all samples well.

        A centre's loss is estimated as that of a mean, from the error in each weight.
        """
        assigned = run.assigned
        if not run.is_settled or len(assigned.rows) < len(self._samples):
            return False
        k = self._settings.n_clusters
        weights = self._weights[assigned.rows]
        sizes = group_sums(assigned.labels, weights, k)
        if not sizes.all():
            return not assigned.costs.any()
        errors = self._weights.copy()
        errors[drawn.rows] -= drawn.weights
        shares = weights / sizes[assigned.labels]
        share_errors = errors[assigned.rows] / sizes[assigned.labels]
        mean_costs = group_sums(assigned.labels, shares * assigned.costs, k)
        losses = group_sums(assigned.labels, share_errors**2 * assigned.costs, k)
        return bool((losses <= _SAMPLING_SLACK * self._settings.tol * mean_costs).all())

    def through(
        self, stages: Iterable[Stage], runs: list[Run], n_examined: int
    ) -> Clustering:
        """Take the runs through the stages, until the best one is final.

        Centres may relocate whenever more than `n_examined` samples are assigned.
        """
        form = drawn = None  # the resolution and the draw of the last stage
        is_final = has_relocated = False
        for stage in stages:
            form = form or stage.samples
            runs = runs[: stage.n_runs]
            best = runs[0]
            # Labels alone cannot assign further samples.
            size = (
                stage.n_assigned if best.assigned.centers else len(best.assigned.rows)
            )
            among = self._leading(size)
            if stage.per_cluster is None:
                drawn = among
            else:
                best = self._assigned(best, form, among.rows)
                if size > n_examined:
                    n_examined = size
                    while moved := self._relocated(best, form, among):
                        best = moved
                        has_relocated = True
                is_final = drawn is not None and self._is_final(best, drawn)
                if is_final or best.n_iter == self._settings.max_iter:
                    break
                drawn = self._draw(best, among, stage.per_cluster)
                runs = [best]
            if stage.samples is not form:
                form = stage.samples
                runs = [run.labels_alone() for run in runs]
            runs = self._rounds.compete(stage, drawn, runs)
        return self._result(best, is_final, has_relocated)

    def from_centers(self, centers: list[Measures], may_relocate: bool) -> Clustering:
        """Cluster the samples from these centres."""
        stages = stages_from_centers(self._samples, self._settings.tol)
        start = Run(Assignment.of_centers(centers))
        return self.through(stages, [start], 0 if may_relocate else len(self._samples))

    def from_seeds(self) -> Clustering:
        """Cluster the samples from starts that are found among them."""
        settings = self._settings
        k = settings.n_clusters
        pool = self._leading(pool_size(len(self._samples), k, settings.tol))
        coarse = coarsen(self._transport, self._samples, pool, k)
        starts = self._starts(coarse)
        stages = stages_from_seeds(
            self._samples, coarse, starts, k, settings.n_init, settings.tol
        )
        n_seeded = first_size(len(self._samples), k)
        return self.through(stages, list(map(Run, starts.assignments)), n_seeded)

    def _result(self, run: Run, settled: bool, relocated: bool) -> Clustering:
        everyone = np.arange(len(self._samples))
        assigned = self._assigned(run, self._samples, everyone).assigned
        return Clustering(
            assigned.centers,
            assigned.labels,
            assigned.costs,
            run.n_iter,
            settled,
            all(last.solution.converged for last in run.solved.values()),
            relocated,
        )


def best_of_runs(
    transport: Transport,
    samples: Measures,
    weights: Floats,
    settings: Settings,
    rng: np.random.RandomState,
    progress: FitProgress = SILENT,
) -> Clustering:
    """Cluster the samples, all of positive weight, as `settings` ask."""
    fit = Fit(transport, samples, weights, settings, rng, progress)
    if isinstance(settings.init, list):
        return fit.from_centers(settings.init, may_relocate=False)
    return fit.from_seeds()
