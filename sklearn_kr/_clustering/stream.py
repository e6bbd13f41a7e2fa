"""Mini-batch k-means: centres that are solved on a summary of all samples so far."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from .._common.types import Floats, Ints
from .._measures.packed import Measures
from .._transport.engine import Transport
from .assignment import nearest_centers, require_table
from .centers import draw_seeds
from .lloyd import Clustering
from .progress import FitProgress
from .runs import Fit, Settings, best_of_runs
from .sampling import draw_priorities, highest
from .summary import Batch, Summary, label, summarise

# New seeds are tried if a batch's mean cost is this many times that of the summary.
_SURPRISE = 2.0

# Centres that only sort the samples for a summary are solved to this many times `tol`.
_INTERIM_FACTOR = 10

# The first batch has at least this many samples for each cluster.
_FIRST_SAMPLES = 3

# A centre that has relocated has had no draw of its own, so the samples are summarised
# again. With heavy tails that might never end, so it is done at most this many times.
_MOST_SUMMARIES = 3


def first_batch_size(batch_size: int, n_clusters: int) -> int:
    """Return the number of samples that the centres start from."""
    return max(batch_size, _FIRST_SAMPLES * n_clusters)


class Source(Protocol):
    """Samples that are read in passes, a batch at a time.

    Some are also at hand by their row: all, or a draw that stands for them.
    """

    batch_size: int
    weights: Floats  # of those at hand
    priorities: Floats

    def read(self, rows: Ints) -> Measures:
        """Return those at hand in these rows."""

    def summarise(
        self,
        transport: Transport,
        centers: list[Measures],
        size: int,
        seed: int,
        progress: FitProgress,
    ) -> Summary:
        """Return `size` samples for each centre, which stand for all that it serves."""

    def label(
        self, transport: Transport, centers: list[Measures], progress: FitProgress
    ) -> tuple[Ints, float]:
        """Return the nearest centre of every sample, and the inertia."""


class Rows:
    """A `Source` whose samples are all at hand."""

    def __init__(
        self,
        read: Callable[[Ints], Measures],
        weights: Floats,
        batch_size: int,
        seed: int,
    ) -> None:
        self._read = read
        self.weights = weights
        self.batch_size = batch_size
        self.priorities = draw_priorities(weights, np.random.RandomState(seed))
        # A lone batch is kept, so that it is not assigned twice to the same centres.
        self._last: tuple[list[Measures], Batch] | None = None

    def read(self, rows: Ints) -> Measures:
        """Return the samples in these rows."""
        return self._read(rows)

    def _batches(
        self, transport: Transport, centers: list[Measures], progress: FitProgress
    ) -> Iterator[Batch]:
        if self._last is not None and self._last[0] is centers:
            yield self._last[1]
            return
        n_samples = len(self.weights)
        advance = progress.step("assignment", n_samples)
        for start in range(0, n_samples, self.batch_size):
            rows = np.arange(start, min(start + self.batch_size, n_samples))
            samples = self.read(rows)
            assigned = nearest_centers(transport, samples, centers)
            batch = Batch(samples, self.weights[rows], *assigned)
            if len(rows) == n_samples:
                self._last = centers, batch
            advance(len(rows))
            yield batch

    def summarise(
        self,
        transport: Transport,
        centers: list[Measures],
        size: int,
        seed: int,
        progress: FitProgress,
    ) -> Summary:
        """Return `size` samples for each centre, which stand for all that it serves."""
        rng = np.random.RandomState(seed)
        summary = summarise(self._batches(transport, centers, progress), size, rng)
        assert summary is not None  # some sample has weight
        return summary

    def label(
        self, transport: Transport, centers: list[Measures], progress: FitProgress
    ) -> tuple[Ints, float]:
        """Return the nearest centre of every sample, and the inertia."""
        return label(self._batches(transport, centers, progress), len(centers))


@dataclass(frozen=True)
class Stream:
    """Centres, and the summary that they were solved on."""

    centers: list[Measures]
    summary: Summary
    n_iter: int  # rounds of Lloyd's loop, in all
    last_run: Clustering | None = None


@dataclass(frozen=True)
class Learner:
    """Takes the samples of a source into a stream."""

    transport: Transport
    settings: Settings
    summary_size: int
    rng: np.random.RandomState
    progress: FitProgress

    def _summary(self, source: Source, stream: Stream) -> Summary:
        [seed] = draw_seeds(self.rng, 1)
        return source.summarise(
            self.transport, stream.centers, self.summary_size, seed, self.progress
        )

    def solved(self, stream: Stream, summary: Summary, reseed: bool = False) -> Stream:
        """Cluster a summary from the stream's centres, and if asked from new seeds."""
        settings = replace(self.settings, init="k-means++")
        fit = Fit(
            self.transport,
            summary.samples,
            summary.weights,
            settings,
            self.rng,
            self.progress,
        )
        found = fit.from_centers(stream.centers, may_relocate=True)
        if reseed:
            other = fit.from_seeds()
            found = min(found, other, key=lambda run: run.inertia(summary.weights))
        fresh = np.zeros_like(summary.fresh)
        summary = replace(summary, labels=found.labels, costs=found.costs, fresh=fresh)
        return Stream(found.centers, summary, stream.n_iter + found.n_iter, found)

    def begin(self, source: Source) -> Iterator[Stream]:
        """Yield the stream of a first batch, and then that of all the samples.

        There is no second one if the batch holds them all.
        """
        k = self.settings.n_clusters
        size = first_batch_size(source.batch_size, k)
        n_counted = int(np.count_nonzero(source.weights))
        require_table(min(k * self.summary_size, n_counted), k)
        drawn = highest(source.weights, source.priorities, size)
        order = np.argsort(drawn.rows)
        rows = drawn.rows[order]
        weights = drawn.weights[order]
        settings = self.settings
        if n_counted > size:
            settings = replace(settings, tol=_INTERIM_FACTOR * settings.tol)
        samples = source.read(rows)
        found = best_of_runs(
            self.transport, samples, weights, settings, self.rng, self.progress
        )
        batch = Batch(samples, weights, found.labels, found.costs)
        summary = summarise([batch], self.summary_size, self.rng)
        assert summary is not None  # all weights are positive
        summary = replace(summary, fresh=np.zeros_like(summary.fresh))
        stream = Stream(found.centers, summary, found.n_iter, found)
        yield stream
        if n_counted <= size:
            return
        for _ in range(_MOST_SUMMARIES):
            stream = self.solved(stream, self._summary(source, stream))
            if not (stream.last_run and stream.last_run.relocated):
                break
        yield stream

    def absorb(self, source: Source, stream: Stream) -> Stream:
        """Add further samples, and solve the centres again if that is due."""
        old = stream.summary
        new = self._summary(source, stream)
        summary = old.joined(new).thinned(self.summary_size)
        expected = old.inertia * (new.weights.sum() / old.weights.sum())
        # It must also cost as much as a whole cluster, or each outlier would reseed.
        least = max(_SURPRISE * expected, old.inertia / self.settings.n_clusters)
        is_surprise = new.inertia > least
        if is_surprise or summary.is_stale(self.summary_size):
            return self.solved(stream, summary, reseed=is_surprise)
        return replace(stream, summary=summary)
