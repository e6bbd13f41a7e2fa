"""A whole k-means fit: several runs side by side, and accuracy for the best alone.

Where the samples can be coarsened, the runs seed and find their labels on the coarse
ones, and those that reach the same clusters go on as one. The samples themselves then
need only the last round or two.
"""

from collections.abc import Callable, Iterator
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .._common.parallel import count_workers, run_tasks, sent_once
from .._common.types import Floats, Ints
from .._measures.packed import Measures
from .._transport.engine import Transport
from .centers import draw_seeds, ground
from .coarse import coarsen
from .lloyd import Clustering, Lloyd, Stages
from .progress import SILENT, FitProgress
from .seeding import greedy_seeds, random_seeds, ward_labels

# Coarse runs are cheap, so each of `n_init` becomes several tries: `fine atoms / coarse
# atoms / _ATOMS_PER_TRY` of them, up to `_MOST_TRIES`.
_ATOMS_PER_TRY, _MOST_TRIES = 2, 10

# Of the tries on the rougher of two levels, this many go on for each of `n_init`.
_FINALISTS = 3

# Ward's clustering needs the whole distance matrix. That costs as much as the tries do
# at `_WARD_SAMPLES` samples for each cluster and try, so it is left out beyond.
_WARD_SAMPLES, _MOST_WARD_SAMPLES = 20, 2000

_Run = TypeVar("_Run")


@dataclass(frozen=True)
class Settings:
    """The options of k-means, already checked."""

    n_clusters: int
    init: str | list[Measures]  # "k-means++", "random", "ward", or the centres
    n_init: int
    max_iter: int
    tol: float


class _Sketch(NamedTuple):
    """Labels that were found on coarse samples."""

    labels: Ints
    n_iter: int
    inertia: float  # of those samples
    is_in_doubt: bool = True  # whether the fine samples may well change them


def _seed(loop: Lloyd, settings: Settings) -> None:
    samples, weights, k = loop.samples, loop.weights, settings.n_clusters
    if settings.init == "ward":
        loop.start_from_labels(ward_labels(loop.transport, samples, k), k)
        return
    if settings.init == "random":
        seeds = random_seeds(weights, k, loop.rng)
    else:
        seeds = greedy_seeds(
            loop.transport, samples, weights, k, loop.rng, loop.progress
        )
    loop.start_from_centers([samples.take([seed]) for seed in seeds])


def _whole_run(loop: Lloyd, settings: Settings) -> Clustering:
    _seed(loop, settings)
    return loop.run(Stages.of(settings.tol), settings.tol, settings.max_iter)


def _first_labels(loop: Lloyd, settings: Settings, max_iter: int) -> _Sketch:
    """Seed, and run at most `max_iter` brief rounds, while they gain much."""
    _seed(loop, settings)
    brief = Stages.of(settings.tol).brief
    found = loop.run([brief], brief.gap, max_iter)
    return _Sketch(found.labels, found.n_iter, loop.inertia)


def _better_labels(loop: Lloyd, settings: Settings, first: _Sketch) -> _Sketch:
    """Go on with brief rounds, and leave one of `max_iter` for the fine samples."""
    tol, max_iter = settings.tol, settings.max_iter - first.n_iter - 1
    loop.start_from_labels(first.labels, settings.n_clusters)
    found = loop.run([Stages.of(tol).brief], tol, max_iter)
    n_iter = first.n_iter + found.n_iter
    return _Sketch(found.labels, n_iter, loop.inertia, loop.is_in_doubt(tol))


def _side_by_side(
    run: Callable[..., _Run], like: Lloyd, arguments: list[tuple[Any, ...]]
) -> Iterator[_Run]:
    """Yield `run(loop, *own)` for each of `arguments`, on a fresh loop `like` this."""
    transport, samples, progress = like.transport, like.samples, like.progress
    if len(arguments) == 1:
        # A lone run stays here, and gives the workers the tasks of each round.
        yield run(like, *arguments[0])
        return
    # The first seeds are the same for any `n_init`: more runs only add to them.
    rngs = [deepcopy(like.rng)]
    rngs += map(np.random.RandomState, draw_seeds(like.rng, len(arguments) - 1))
    advance = progress.step("runs", len(arguments))
    if count_workers() > 1:
        progress = SILENT
    tasks = (
        (Lloyd(transport, samples, like.weights, rng, progress), *own)
        for rng, own in zip(rngs, arguments, strict=True)
    )
    for result in run_tasks(run, tasks, kept=ground(transport, samples)):
        advance(1)
        yield result


def _tries(settings: Settings, samples: Measures, coarse: Measures) -> list[Settings]:
    """Return the settings of each start that the coarse samples make affordable."""
    n_tries = len(samples.masses) // (_ATOMS_PER_TRY * len(coarse.masses))
    n_tries = min(max(n_tries, 1), _MOST_TRIES)
    tries = [settings] * (settings.n_init * n_tries)
    few = min(_WARD_SAMPLES * settings.n_clusters * n_tries, _MOST_WARD_SAMPLES)
    if settings.init == "k-means++" and len(samples) <= few:
        tries.insert(1, replace(settings, init="ward"))
    return tries


def _partition(labels: Ints) -> bytes:
    """Return a key that is the same for any numbering of the same clusters."""
    _, firsts, numbers = np.unique(labels, return_index=True, return_inverse=True)
    return firsts[numbers].tobytes()


def _best_sketch(fine: Lloyd, levels: list[Measures], settings: Settings) -> _Sketch:
    """Try many starts on the first of `levels`, and compare them on the last."""
    rough, coarse = (
        Lloyd(fine.transport, level, fine.weights, fine.rng, fine.progress)
        for level in (levels[0], levels[-1])
    )
    if settings.max_iter == 1:
        return _first_labels(rough, settings, 0)
    rough_rounds = (settings.max_iter - 1) // 2 if len(levels) > 1 else 0
    tries = _tries(settings, fine.samples, coarse.samples)
    distinct: dict[bytes, _Sketch] = {}
    with sent_once(*levels, *(level.locations for level in levels)):
        arguments = [(own, rough_rounds) for own in tries]
        for first in _side_by_side(_first_labels, rough, arguments):
            distinct.setdefault(_partition(first.labels), first)
        firsts = list(distinct.values())
        if rough_rounds:
            # Without rounds, the inertia says too little about a start to drop it.
            firsts.sort(key=lambda sketch: sketch.inertia)
            del firsts[_FINALISTS * settings.n_init :]
        sketches = _side_by_side(
            _better_labels, coarse, [(settings, x) for x in firsts]
        )
        return min(sketches, key=lambda sketch: sketch.inertia)


def best_of_runs(
    transport: Transport,
    samples: Measures,
    weights: Floats,
    settings: Settings,
    rng: np.random.RandomState,
    progress: FitProgress = SILENT,
) -> Clustering:
    """Cluster the samples, all of positive weight, as `settings` ask."""
    k, tol, stages = settings.n_clusters, settings.tol, Stages.of(settings.tol)
    loop = Lloyd(transport, samples, weights, rng, progress)
    with sent_once(samples, *ground(transport, samples)):
        if isinstance(settings.init, list):
            loop.start_from_centers(settings.init)
            return loop.run(stages, tol, settings.max_iter)
        if k == 1:
            loop.start_from_labels(np.zeros(len(samples), dtype=np.int64), k)
            return loop.run([stages.final], tol, settings.max_iter)
        levels = coarsen(transport, samples, weights, k)
        if not levels:
            runs = _side_by_side(_whole_run, loop, [(settings,)] * settings.n_init)
            return min(runs, key=lambda run: run.inertias[-1])
        sketch = _best_sketch(loop, levels, settings)
        loop.start_from_labels(sketch.labels, k)
        rest = stages[1:] if sketch.is_in_doubt else stages[2:]
        found = loop.run(rest, tol, settings.max_iter - sketch.n_iter)
        return replace(found, n_iter=sketch.n_iter + found.n_iter)
