"""A whole k-means fit: several runs side by side, and accuracy for the best alone.

Where the samples can be coarsened, the runs seed and find their labels on the coarse
ones. The samples themselves then need only the last round or two.
"""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

import numpy as np

from .._common.parallel import count_workers, run_tasks, sent_once
from .._common.types import Floats, Ints
from .._measures.packed import Measures
from .._transport.engine import Transport
from .centers import draw_seeds
from .coarse import coarsen
from .lloyd import Clustering, Lloyd, Stages
from .progress import SILENT, Progress
from .reply import Reply
from .seeding import greedy_seeds, random_seeds, ward_labels

# Each of `n_init` is tried on the coarse samples as often as they fit this many times
# into the samples' atoms, which adds little time, but at most so often.
_ATOMS_PER_TRY, _MOST_TRIES = 2, 10

# Ward's clustering needs the whole matrix. With this many samples for each cluster and
# try, that costs about what the tries do.
_WARD_SAMPLES, _MOST_WARD_SAMPLES = 20, 2000


@dataclass(frozen=True)
class Settings:
    """The options of k-means, already checked."""

    n_clusters: int
    init: str | list[Measures]  # "k-means++", "random", "ward", or the centres
    n_init: int
    max_iter: int
    tol: float


class _Sketch(NamedTuple):
    """What a run on coarse samples found."""

    labels: Ints
    n_iter: int
    is_in_doubt: bool


_Found = TypeVar("_Found")


def _start(loop: Lloyd, settings: Settings) -> None:
    samples, weights, k = loop.samples, loop.weights, settings.n_clusters
    quiet = replace(loop.transport, verbose=0)
    if settings.init == "ward":
        loop.start_from_labels(ward_labels(quiet, samples, k), k)
        return
    if settings.init == "random":
        seeds = random_seeds(weights, k, loop.rng)
    else:
        seeds = greedy_seeds(quiet, samples, weights, k, loop.rng, loop.progress)
    loop.start_from_centers([samples.take([seed]) for seed in seeds])


def _whole_run(loop: Lloyd, settings: Settings) -> Clustering:
    _start(loop, settings)
    return loop.run(Stages.of(settings.tol), settings.tol, settings.max_iter)


def _coarse_run(loop: Lloyd, settings: Settings) -> _Sketch:
    _start(loop, settings)
    brief = Stages.of(settings.tol).brief
    n_iter = loop.run([brief], settings.tol, settings.max_iter - 1).n_iter
    return _Sketch(loop.labels, n_iter, loop.is_in_doubt(settings.tol))


def _coarse_plans(
    settings: Settings, samples: Measures, coarse: Measures
) -> list[Settings]:
    """Return the settings of each run that the coarse samples make affordable."""
    n_tries = len(samples.masses) // (_ATOMS_PER_TRY * len(coarse.masses))
    n_tries = min(max(n_tries, 1), _MOST_TRIES)
    plans = [settings] * (settings.n_init * n_tries)
    few = min(_WARD_SAMPLES * settings.n_clusters * n_tries, _MOST_WARD_SAMPLES)
    if settings.init == "k-means++" and settings.max_iter > 1 and len(samples) <= few:
        plans.insert(1, replace(settings, init="ward"))
    return plans


def _run_task(
    run: Callable[[Lloyd, Settings], _Found], loop: Lloyd, settings: Settings
) -> tuple[float, Reply[_Found]]:
    reply = Reply(run(loop, settings), loop.transport.space, loop.samples)
    return loop.inertia, reply


def _best_run(
    run: Callable[[Lloyd, Settings], _Found],
    first: Lloyd,
    plans: list[Settings],
) -> _Found:
    """Make a run like `first` for each plan, and return that of least inertia."""
    if len(plans) == 1:
        return run(first, plans[0])
    transport, progress = first.transport, first.progress
    # These are the first seeds for any `n_init`, so that more runs are never worse.
    rngs = [deepcopy(first.rng)]
    rngs += map(np.random.RandomState, draw_seeds(first.rng, len(plans) - 1))
    advance = progress.step("runs", len(plans))
    if count_workers(transport.n_jobs) > 1:
        transport, progress = replace(transport, verbose=0), SILENT
    tasks = (
        (run, Lloyd(transport, first.samples, first.weights, rng, progress), plan)
        for rng, plan in zip(rngs, plans, strict=True)
    )
    best = None
    for result in run_tasks(_run_task, tasks, transport.n_jobs):
        best = result if best is None or result[0] < best[0] else best
        advance(1)
    assert best is not None
    return best[1].value(transport.space, first.samples)


def best_of_runs(
    transport: Transport,
    samples: Measures,
    weights: Floats,
    settings: Settings,
    rng: np.random.RandomState,
    progress: Progress = SILENT,
) -> Clustering:
    """Cluster the samples, all of positive weight, as `settings` ask.

    A verbose `transport` shows how the final solve of each centre moves.
    """
    k, tol, stages = settings.n_clusters, settings.tol, Stages.of(settings.tol)
    loop = Lloyd(transport, samples, weights, rng, progress)
    with sent_once(samples, samples.locations, transport.space):
        if isinstance(settings.init, list):
            loop.start_from_centers(settings.init)
            return loop.run(stages, tol, settings.max_iter)
        if k == 1:
            loop.start_from_labels(np.zeros(len(samples), dtype=np.int64), k)
            return loop.run([stages.final], tol, settings.max_iter)
        coarse = coarsen(loop.transport, samples, weights, k)
        if coarse is None:
            return _best_run(_whole_run, loop, [settings] * settings.n_init)
        plans = _coarse_plans(settings, samples, coarse)
        with sent_once(coarse):
            first = Lloyd(transport, coarse, weights, rng, progress)
            sketch = _best_run(_coarse_run, first, plans)
        loop.start_from_labels(sketch.labels, k)
        rest = stages[1:] if sketch.is_in_doubt else stages[2:]
        found = loop.run(rest, tol, settings.max_iter - sketch.n_iter)
        return replace(found, n_iter=sketch.n_iter + found.n_iter)
