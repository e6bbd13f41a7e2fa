"""Histograms on Dask as a source for mini-batch k-means.

A first pass checks them, and draws some for the client. Each later pass runs on the
partitions, which never come to the client themselves.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._clustering.assignment import nearest_centers
from .._clustering.progress import FitProgress
from .._clustering.summary import Batch, Summary, label, merge_summaries, summarise
from .._common.dask.partitions import (
    map_partitions,
    partition_lengths,
    partitions,
    reduce_partitions,
)
from .._common.messages import brief, rows_from
from .._common.types import Bools, Floats, Ints
from .._measures.packed import Measures
from .._measures.tables import column_names
from .._transport.engine import Transport
from .._validation.forms import check_histograms, check_sample_weight, refuse_empty


class Drawn(NamedTuple):
    """A draw from all samples as one cluster, and the bins where any has mass."""

    summary: Summary
    occupied: Bools


@dataclass(frozen=True)
class _Reading:
    """How a worker reads a partition."""

    grid_shape: tuple[int, ...] | None
    columns: list[Any] | None
    batch_size: int
    C: float | str

    def samples(
        self, table: Any, weights: Floats | None
    ) -> Iterator[tuple[Measures, Floats]]:
        """Yield valid samples with their weights. Their bins have no locations yet."""
        if (columns := column_names(table)) != self.columns:
            raise ValueError(
                f"A partition of X has the columns {brief(columns)}, but X says "
                f"{brief(self.columns)}. Give all partitions the same columns."
            )
        by_row = (
            table.tocsr() if sparse.issparse(table) else getattr(table, "iloc", table)
        )
        for start in range(0, table.shape[0], self.batch_size):
            own = slice(start, start + self.batch_size)
            with rows_from(start):
                rows = check_histograms(by_row[own], "X", self.grid_shape)
                samples = Measures.from_histograms(rows, np.zeros((rows.shape[1], 0)))
                refuse_empty(self.C, samples.totals, "X")
            yield samples, np.ones(len(samples)) if weights is None else weights[own]

    def batches(
        self,
        table: Any,
        weights: Floats | None,
        transport: Transport,
        centers: list[Measures],
    ) -> Iterator[Batch]:
        """Yield valid samples with their nearest centres."""
        for samples, own in self.samples(table, weights):
            samples = replace(samples, locations=centers[0].locations)
            yield Batch(samples, own, *nearest_centers(transport, samples, centers))


def _merge_drawn(size: int, *parts: Drawn | None) -> Drawn | None:
    given = [part for part in parts if part is not None]
    summary = merge_summaries(size, *(part.summary for part in given))
    if summary is None:
        return None
    return Drawn(summary, np.any([own.occupied for own in given], axis=0))


def _draw(shared: Any, table: Any, weights: Floats | None, number: int) -> Drawn | None:
    reading, size, seed = shared
    rng = np.random.RandomState([seed, number])
    drawn = None
    for samples, own in reading.samples(table, weights):
        zeros = np.zeros(len(samples))
        batch = Batch(samples, own, zeros.astype(np.int64), zeros)
        if summary := summarise([batch], size, rng):
            occupied = np.zeros(len(samples.locations), dtype=bool)
            occupied[samples.sites[own[samples.owners] > 0]] = True
            drawn = _merge_drawn(size, drawn, Drawn(summary, occupied))
    return drawn


def _summarise(
    shared: Any, table: Any, weights: Floats | None, number: int
) -> Summary | None:
    reading, transport, centers, size, seed = shared
    batches = reading.batches(table, weights, transport, centers)
    return summarise(batches, size, np.random.RandomState([seed, number]))


def _label(
    shared: Any, table: Any, weights: Floats | None, _: int
) -> tuple[Any, float]:
    reading, transport, centers = shared
    return label(reading.batches(table, weights, transport, centers), len(centers))


def _labelled_like(X: Any, rows: Any) -> Any:
    """Return some rows of masses with the column labels of a Dask collection."""
    if not hasattr(X, "columns"):
        return rows
    import pandas as pd

    return pd.DataFrame(rows, columns=X.columns)


class Partitions:
    """A `Source` of the histograms in a Dask array or data frame.

    It checks them all, and has `n_drawn` at hand. Set `locations` before reading any.
    """

    locations: Floats

    def __init__(
        self,
        X: Any,
        sample_weight: Any,
        grid_shape: tuple[int, ...] | None,
        C: float | str,
        batch_size: int,
        n_drawn: int,
        seed: int,
    ) -> None:
        parts = partitions(X)
        weights: Any = [None] * len(parts)
        if sample_weight is not None:
            ends = np.cumsum(partition_lengths(parts))
            weights = np.split(
                check_sample_weight(sample_weight, ends[-1], X), ends[:-1]
            )
        self._rows = list(zip(parts, weights, range(len(parts)), strict=True))
        self._reading = _Reading(grid_shape, column_names(X), batch_size, C)
        merge = partial(_merge_drawn, n_drawn)
        shared = self._reading, n_drawn, seed
        drawn = reduce_partitions(_draw, merge, self._rows, shared)
        if drawn is None:
            raise ValueError("X has no rows. Give it at least one histogram.")
        self._drawn: Measures = drawn.summary.samples
        self.batch_size = batch_size
        self.weights = drawn.summary.weights
        self.priorities = drawn.summary.priorities
        #: One histogram with mass wherever `X` has.
        self.occupied = _labelled_like(X, drawn.occupied[None].astype(np.float64))

    def read(self, rows: Ints) -> Measures:
        """Return some of the drawn samples."""
        return replace(self._drawn.take(rows), locations=self.locations)

    def summarise(
        self,
        transport: Transport,
        centers: list[Measures],
        size: int,
        seed: int,
        progress: FitProgress,
    ) -> Summary:
        """Return `size` samples for each centre, which stand for all that it serves."""
        shared = self._reading, transport, centers, size, seed
        merge = partial(merge_summaries, size)
        advance = progress.step("partitions", len(self._rows))
        summary: Summary = reduce_partitions(_summarise, merge, self._rows, shared)
        advance(len(self._rows))
        # Each worker has sent its own copy of the bins. Use the client's.
        samples = replace(summary.samples, locations=self.locations)
        return replace(summary, samples=samples)

    def label(
        self, transport: Transport, centers: list[Measures], progress: FitProgress
    ) -> tuple[Ints, float]:
        """Return the nearest centre of every sample, and the inertia."""
        shared = self._reading, transport, centers
        advance = progress.step("partitions", len(self._rows))
        labels = []
        inertia = 0.0
        for own_labels, own_inertia in map_partitions(_label, self._rows, shared):
            labels.append(own_labels)
            inertia += own_inertia
            advance(1)
        return np.concatenate(labels), inertia
