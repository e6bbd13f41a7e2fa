"""Mini-batch k-means on Dask, in three passes over the data.

The first pass draws a random batch, on which the clustering starts. The second assigns
every partition to those centres and merges the partitions' summaries, on which the
final centres are solved. The third labels the samples. The partitions themselves never
come to the client.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._clustering.assignment import nearest_centers
from .._clustering.summary import Summary, summarise
from .._common.dask.partitions import (
    map_partitions,
    partition_lengths,
    partitions,
    reduce_partitions,
)
from .._common.messages import brief
from .._common.types import Floats, Ints
from .._measures.packed import Measures
from .._measures.tables import column_names
from .._transport.engine import Transport
from .._validation.forms import check_histograms, check_sample_weight, refuse_empty


class Drawn(NamedTuple):
    """A random draw of rows, and the bins in which any row has mass.

    The draw keeps the rows of highest priority, as `_clustering/summary.py` explains.
    """

    rows: Any  # a CSR array, in descending order of priority
    weights: Floats
    priorities: Floats
    occupied: Floats


@dataclass(frozen=True)
class _Reading:
    """How a worker reads a partition."""

    grid_shape: tuple[int, ...] | None
    columns: list[Any] | None
    batch_size: int
    seed: int

    def batches(
        self, part: Any, weights: Floats | None
    ) -> Iterator[tuple[Any, Floats]]:
        """Yield valid rows of masses, with their weights."""
        if (columns := column_names(part)) != self.columns:
            raise ValueError(
                f"A partition of X has the columns {brief(columns)}, but X says "
                f"{brief(self.columns)}. Give all partitions the same columns."
            )
        by_row = part.tocsr() if sparse.issparse(part) else getattr(part, "iloc", part)
        for start in range(0, part.shape[0], self.batch_size):
            own = slice(start, start + self.batch_size)
            name = f"X[{own.start}:{own.stop}]"
            rows = check_histograms(by_row[own], name, self.grid_shape)
            yield rows, np.ones(rows.shape[0]) if weights is None else weights[own]


def _merge_drawn(size: int, *parts: Drawn | None) -> Drawn | None:
    if not (given := [own for own in parts if own is not None]):
        return None
    rows, weights, priorities, occupied = zip(*given, strict=True)
    merged = np.concatenate(priorities)
    best = np.argsort(-merged, stable=True)[: min(size, np.count_nonzero(merged))]
    kept = sparse.vstack(rows, format="csr")[best], np.concatenate(weights)[best]
    return Drawn(*kept, merged[best], np.max(occupied, axis=0))


def _draw(shared: Any, part: Any, weights: Floats | None, number: int) -> Drawn | None:
    reading, size = shared
    rng, drawn = np.random.RandomState([reading.seed, 1, number]), None
    for rows, own in reading.batches(part, weights):
        priorities = own / (1 - rng.random_sample(len(own)))
        occupied = np.asarray((rows[own > 0] > 0).sum(axis=0) > 0, dtype=float)
        is_full = drawn is not None and len(drawn.weights) == size
        new = priorities > (drawn.priorities[-1] if drawn and is_full else 0)
        batch = Drawn(sparse.csr_array(rows[new]), own[new], priorities[new], occupied)
        drawn = _merge_drawn(size, drawn, batch)
    return drawn


def _assigned(
    shared: Any, part: Any, weights: Floats | None
) -> Iterator[tuple[Measures, Floats, tuple[Ints, Floats]]]:
    reading, transport, centers = shared[:3]
    for rows, own in reading.batches(part, weights):
        samples = Measures.from_histograms(rows, centers[0].locations)
        refuse_empty(transport.C, samples.totals, "X")
        yield samples, own, nearest_centers(transport, samples, centers)


def _merge_summaries(size: int, *parts: Summary | None) -> Summary | None:
    given = [own for own in parts if own is not None]
    return reduce(Summary.joined, given).thinned(size) if given else None


def _summarise(
    shared: Any, part: Any, weights: Floats | None, number: int
) -> Summary | None:
    rng, summary = np.random.RandomState([shared[0].seed, 2, number]), None
    for samples, own, (labels, costs) in _assigned(shared, part, weights):
        if len(rows := np.flatnonzero(own)):
            assigned = labels[rows], costs[rows]
            batch = summarise(samples.take(rows), own[rows], assigned, True, rng)
            summary = _merge_summaries(shared[3], summary, batch)
    return summary


def _label(shared: Any, part: Any, weights: Floats | None, _: int) -> tuple[Any, float]:
    narrow, inertia = np.min_scalar_type(len(shared[2])), 0.0
    labels = [np.zeros(0, narrow)]
    for _samples, own, (nearest, costs) in _assigned(shared, part, weights):
        labels.append(nearest.astype(narrow))
        with np.errstate(over="ignore"):
            inertia += float((own * costs).sum())
    return np.concatenate(labels), inertia


def labelled_like(X: Any, rows: Any) -> Any:
    """Return some rows of masses with the column labels of a Dask collection."""
    if not hasattr(X, "columns"):
        return rows
    import pandas as pd

    return pd.DataFrame(rows, columns=X.columns)


class Passes:
    """The passes over a Dask array or data frame of histograms."""

    def __init__(
        self,
        X: Any,
        sample_weight: Any,
        grid_shape: tuple[int, ...] | None,
        batch_size: int,
        seed: int,
    ) -> None:
        parts = partitions(X)
        weights: Any = [None] * len(parts)
        if sample_weight is not None:
            ends = np.cumsum(partition_lengths(parts))
            weights = np.split(check_sample_weight(sample_weight, ends[-1]), ends[:-1])
        self._rows = list(zip(parts, weights, range(len(parts)), strict=True))
        self._reading = _Reading(grid_shape, column_names(X), batch_size, seed)

    def draw(self, size: int) -> Drawn:
        """Check all of `X`, and return a random batch that stands for it."""
        # Draw one extra row. Its priority gives the weights with which the kept rows
        # stand for all of `X`.
        merge, shared = partial(_merge_drawn, size + 1), (self._reading, size + 1)
        drawn = reduce_partitions(_draw, merge, self._rows, shared)
        if drawn is None:
            raise ValueError("X has no rows. Give it at least one histogram.")
        weights = np.maximum(drawn.weights, drawn.priorities[size:].sum())[:size]
        return Drawn(drawn.rows[:size], weights, drawn.priorities, drawn.occupied)

    def summarise(
        self, transport: Transport, centers: list[Measures], size: int
    ) -> Summary:
        """Return `size` samples for each centre, which stand for all that it serves."""
        shared = self._reading, transport, centers, size
        merge = partial(_merge_summaries, size)
        return reduce_partitions(_summarise, merge, self._rows, shared)

    def label(
        self, transport: Transport, centers: list[Measures]
    ) -> tuple[Ints, float]:
        """Return the nearest centre of every sample, and the inertia."""
        shared = self._reading, transport, centers
        labels, inertias = zip(*map_partitions(_label, self._rows, shared), strict=True)
        return np.concatenate(labels, dtype=np.int64), sum(inertias)
