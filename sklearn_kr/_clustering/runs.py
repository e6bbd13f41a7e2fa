"""A whole k-means fit, which does its rounds on as little data as will do.

Labels are found on few samples before many, and on coarse samples before fine ones.
The subset of samples grows only while that improves the centres. One exact assignment
of all samples ends the fit.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .._common.parallel import count_workers, run_tasks
from .._common.types import Floats, Ints
from .._measures.packed import Measures
from .._transport.engine import Transport
from .assignment import nearest_centers
from .centers import Effort, draw_seeds, ground
from .coarse import coarsen, width
from .lloyd import Clustering, Lloyd
from .progress import SILENT, FitProgress
from .seeding import landmark_labels, random_seeds
from .subsets import MOST_GROWTH, Subsets

# Samples for each cluster: in the first subset, and in the largest that is coarsened.
_FIRST_SAMPLES, _COARSE_SAMPLES = 50, 500

# Microseconds that seeding may take for each atom of that subset, which counts as at
# least the second number. That is about a fifth of a fit.
_SEEDING_WORK, _FEWEST_ATOMS = 1.5, 20_000

# Each of `n_init` tries a start for so many fine atoms to a coarse one, up to the
# second number. On `globalpatterns` the best of six ends 7% lower than the first.
_ATOMS_PER_TRY, _MOST_TRIES = 4, 8

# The centres of point clouds take longer, so they leave time for more tries.
_POINTS_PER_TRY = 0.7

# The fit is repeated if samples unlike any in the first subset hold this share of a
# mean cluster's inertia. They may be a rare cluster.
_SURPRISE = 0.25

_Run = TypeVar("_Run")

#: The labels of the first samples, or a centre for each cluster.
_Start = Ints | list[Measures]


@dataclass(frozen=True)
class Settings:
    """The options of k-means, already checked."""

    n_clusters: int
    init: str | list[Measures]  # "k-means++", "random", or the centres
    n_init: int
    max_iter: int
    tol: float


class _Sketch(NamedTuple):
    """Labels that were found on coarse samples."""

    labels: Ints
    n_iter: int
    inertia: float  # of those samples


@dataclass(frozen=True)
class _Fit:
    """What the runs of a fit share, apart from the samples."""

    transport: Transport
    subsets: Subsets
    settings: Settings
    progress: FitProgress

    def size(self, per_cluster: int) -> int:
        """Return the size of the subset with about so many samples for each cluster."""
        return self.subsets.rounded(per_cluster * self.settings.n_clusters)

    def loop(self, samples: Measures, start: _Start, seed: int) -> Lloyd:
        """Return Lloyd's loop on the samples of one subset, at its start."""
        weights, rng = self.subsets.weights(len(samples)), np.random.RandomState(seed)
        loop = Lloyd(self.transport, samples, weights, rng, self.progress)
        if isinstance(start, list):
            loop.start_from_centers(start)
        else:
            loop.start_from_labels(start, self.settings.n_clusters)
        return loop

    def starts(
        self, samples: Measures, n_starts: int, work: float, rng: np.random.RandomState
    ) -> list[_Start]:
        """Return up to `n_starts` starts; the first are the same for any number."""
        k, weights = self.settings.n_clusters, self.subsets.weights(len(samples))
        if k == 1:
            return [np.zeros(len(samples), dtype=np.int64)]
        if self.settings.init == "random":
            seeds = (random_seeds(weights, k, rng) for _ in range(n_starts))
            return [[samples.take([j]) for j in own] for own in seeds]
        found = landmark_labels(
            self.transport,
            samples,
            weights,
            k,
            work,
            len(samples) < len(self.subsets),
            rng,
            self.progress,
        )
        return [labels for labels in islice(found, n_starts) if labels is not None]


def _sketch(fit: _Fit, coarse: Measures, start: _Start, seed: int) -> _Sketch:
    """Run brief rounds on ever more coarse samples, leaving one for the fine ones."""
    size, effort = fit.size(_FIRST_SAMPLES), Effort(fit.settings.tol, brief=True)
    loop = fit.loop(coarse.take(np.arange(size)), start, seed)
    while loop.run(effort, fit.settings.max_iter - 1) and size < len(coarse):
        size = fit.subsets.rounded(MOST_GROWTH * size, len(coarse))
        loop.grow(coarse.take(np.arange(size)), fit.subsets.weights(size))
    return _Sketch(loop.labels, loop.n_iter, loop.inertia / loop.weights.sum())


def _finish(fit: _Fit, samples: Measures, loop: Lloyd) -> Clustering:
    """Run accurate rounds on more samples while that gains, and then assign all."""
    subsets, tol, max_iter = fit.subsets, fit.settings.tol, fit.settings.max_iter
    size = len(loop.samples)
    larger = subsets.rounded(MOST_GROWTH * size) if size < len(subsets) else None
    # Centres need accuracy only if they are final, or if their gain will be measured.
    is_brief = larger == len(subsets) and loop.n_iter + 1 < max_iter
    settled = loop.run(Effort(tol, is_brief), max_iter - is_brief)
    while larger is not None and (settled := loop.n_iter < max_iter):
        loop.grow(samples.take(subsets.rows(larger)), subsets.weights(larger))
        before, settled = loop.inertia, loop.run(Effort(tol), max_iter)
        gain = 1 - loop.inertia / before if before else 0.0
        size, larger = larger, subsets.next_size(size, larger, gain, tol)

    labels, costs = np.empty(len(subsets), np.int64), np.empty(len(subsets))
    seen, unseen = np.split(subsets.rows(len(subsets)), [size])
    labels[seen], costs[seen] = loop.labels, loop.costs
    unseen, centers = np.sort(unseen), loop.table.centers
    advance = fit.progress.step("assignment", len(unseen))
    labels[unseen], costs[unseen] = nearest_centers(
        fit.transport, samples, centers, unseen, advance
    )
    return Clustering(centers, labels, costs, loop.n_iter, settled, loop.is_solved)


def _whole_run(fit: _Fit, samples: Measures, start: _Start, seed: int) -> Clustering:
    """Run on the samples as they are. Given centres begin on a larger subset."""
    is_given = isinstance(fit.settings.init, list)
    size = fit.size(_COARSE_SAMPLES if is_given else _FIRST_SAMPLES)
    loop = fit.loop(samples.take(fit.subsets.rows(size)), start, seed)
    if isinstance(start, list):
        loop.run(Effort(fit.settings.tol, brief=True), fit.settings.max_iter - 1)
    return _finish(fit, samples, loop)


def _side_by_side(
    run: Callable[..., _Run],
    fit: _Fit,
    samples: Measures,
    starts: list[_Start],
    seed: int,
) -> Iterator[_Run]:
    """Yield the result of `run` from each start."""
    if len(starts) == 1:
        # A lone run stays here, and gives the workers the tasks of each round.
        yield run(fit, samples, starts[0], seed)
        return
    advance = fit.progress.step("runs", len(starts))
    own = replace(fit, progress=SILENT) if count_workers() > 1 else fit
    tasks: Any = ((own, samples, start, seed) for start in starts)
    shared = [*ground(fit.transport, samples), samples]
    for result in run_tasks(run, tasks, shared=shared):
        advance(1)
        yield result


def _fit_subsets(
    fit: _Fit, samples: Measures, weights: Floats, rng: np.random.RandomState
) -> Clustering:
    """Return the best of the runs. Coarse samples decide which, if there are any."""
    settings, subsets, [seed] = fit.settings, fit.subsets, draw_seeds(rng, 1)
    if isinstance(settings.init, list):
        return _whole_run(fit, samples, settings.init, seed)
    pool = samples.take(subsets.rows(fit.size(_COARSE_SAMPLES)))
    k, first = settings.n_clusters, np.arange(fit.size(_FIRST_SAMPLES))
    coarse = coarsen(fit.transport, pool, subsets.weights(len(pool)), k)
    work = _SEEDING_WORK * max(len(pool.masses), _FEWEST_ATOMS)
    per_try = _ATOMS_PER_TRY if pool.shared else _POINTS_PER_TRY
    n_tries = int(width(pool, k) / (per_try * width(coarse, k))) if coarse else 1
    n_starts = settings.n_init * min(max(n_tries, 1), _MOST_TRIES)
    starts = fit.starts((coarse or pool).take(first), n_starts, work, rng)
    if coarse is None:
        runs = _side_by_side(_whole_run, fit, samples, starts, seed)
        return min(runs, key=lambda run: run.inertia(weights))
    sketches = _side_by_side(_sketch, fit, coarse, starts, seed)
    best = min(sketches, key=lambda sketch: sketch.inertia)
    loop = fit.loop(pool.take(np.arange(len(best.labels))), best.labels, seed)
    loop.n_iter = best.n_iter
    return _finish(fit, samples, loop)


def best_of_runs(
    transport: Transport,
    samples: Measures,
    weights: Floats,
    settings: Settings,
    rng: np.random.RandomState,
    progress: FitProgress = SILENT,
) -> Clustering:
    """Cluster the samples, all of positive weight, as `settings` ask."""
    fit = _Fit(transport, Subsets(weights, weights, rng), settings, progress)
    # Both fits are seeded before either draws a number that depends on `n_init`.
    first_rng, second_rng = map(np.random.RandomState, draw_seeds(rng, 2))
    found = _fit_subsets(fit, samples, weights, first_rng)
    usual = found.costs[fit.subsets.rows(fit.size(_FIRST_SAMPLES))].max()
    unusual = (weights * np.maximum(found.costs - usual, 0)).sum()
    inertia, k = found.inertia(weights), settings.n_clusters
    if isinstance(settings.init, list) or unusual <= _SURPRISE * inertia / k:
        return found
    odds = weights / weights.sum() + weights * found.costs / inertia
    fit = replace(fit, subsets=Subsets(weights, odds, second_rng))
    again = _fit_subsets(fit, samples, weights, second_rng)
    return min(found, again, key=lambda run: run.inertia(weights))
