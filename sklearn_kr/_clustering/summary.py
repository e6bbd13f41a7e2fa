"""A bounded, weighted sample of each cluster, which stands for all that it serves.

A barycenter cannot be updated as a mean can: it is like a median, and an old centre
that holds over half the weight would never move. So mini-batch k-means keeps samples,
drawn as `sampling.py` explains, and solves its centres on those.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from .._common.types import Bools, Floats, Ints
from .._measures.packed import Measures
from .._numerics.tolerances import TINY
from .sampling import draw_priorities, from_each_cluster

# A centre is stale once this share of its cluster's weight or cost is new. New samples
# are kept ever more rarely, so n samples cause about log(n) solves.
_STALE_SHARE = 0.25


class Batch(NamedTuple):
    """Some samples, with their nearest centres."""

    samples: Measures
    weights: Floats  # may be zero
    labels: Ints
    costs: Floats


@dataclass(frozen=True)
class Summary:
    """The kept samples. Each array has one entry for each."""

    samples: Measures
    weights: Floats  # what each stands for
    priorities: Floats
    labels: Ints
    costs: Floats  # to the centre of its label
    fresh: Bools  # whether it came after the centres were last solved

    @property
    def arrays(self) -> list[np.ndarray]:
        """Everything but the samples, in the order of the fields."""
        return [self.weights, self.priorities, self.labels, self.costs, self.fresh]

    @property
    def inertia(self) -> float:
        """The estimated inertia of all that the samples stand for."""
        return float((self.weights * self.costs).sum())

    def take(self, rows: Ints) -> "Summary":
        """Return these samples alone."""
        return Summary(self.samples.take(rows), *(array[rows] for array in self.arrays))

    def joined(self, other: "Summary") -> "Summary":
        """Return the samples of both."""
        arrays = map(np.concatenate, zip(self.arrays, other.arrays, strict=True))
        return Summary(Measures.concatenate([self.samples, other.samples]), *arrays)

    def thinned(self, size: int) -> "Summary":
        """Return a draw of up to `size` samples from each cluster."""
        drawn = from_each_cluster(
            self.weights, self.priorities, self.labels, self.costs, size
        )
        return replace(self.take(drawn.rows), weights=drawn.weights)

    def is_stale(self, size: int) -> bool:
        """Tell whether the fresh samples may have moved a centre.

        Among few samples, even one moves it by more than a draw of `size` would.
        """
        shares = self.weights / np.bincount(self.labels, self.weights)[self.labels]
        cost_shares = shares * self.costs
        cost_shares /= np.maximum(np.bincount(self.labels, cost_shares), TINY)[
            self.labels
        ]

        def largest_fresh_sum(values: Floats) -> float:
            return float(np.bincount(self.labels, values * self.fresh).max())

        return (
            largest_fresh_sum(shares) >= _STALE_SHARE
            or largest_fresh_sum(cost_shares) >= _STALE_SHARE
            or largest_fresh_sum(shares**2) >= 1 / size
        )


def merge_summaries(size: int, *parts: Summary | None) -> Summary | None:
    """Return one summary that stands for all of these, if there are any."""
    given = [part for part in parts if part is not None]
    return reduce(Summary.joined, given).thinned(size) if given else None


def summarise(
    batches: Iterable[Batch], size: int, rng: np.random.RandomState
) -> Summary | None:
    """Return `size` fresh samples for each cluster, or None if none has weight."""
    summary = None
    for samples, weights, labels, costs in batches:
        priorities = draw_priorities(weights, rng)
        fresh = np.ones(len(samples), dtype=bool)
        new = Summary(samples, weights, priorities, labels, costs, fresh)
        if not weights.all():
            new = new.take(np.flatnonzero(weights))
        if len(new.samples):
            summary = merge_summaries(size, summary, new)
    return summary


def label(batches: Iterable[Batch], n_clusters: int) -> tuple[Ints, float]:
    """Return the labels of all samples, in the smallest type, and their inertia."""
    narrow = np.min_scalar_type(n_clusters)
    labels = [np.zeros(0, narrow)]
    inertia = 0.0
    for batch in batches:
        labels.append(batch.labels.astype(narrow))
        with np.errstate(over="ignore"):
            inertia += float((batch.weights * batch.costs).sum())
    return np.concatenate(labels), inertia
