"""k-means on a stream, through a bounded, weighted sample of each cluster.

A barycenter cannot be updated as a mean can: it is like a median, and an old centre
that holds over half the weight would never move. So each cluster keeps some of its
samples, by priority sampling (Duffield, Lund and Thorup 2007): a sample of weight `w`
draws the priority `w / uniform`, the highest stay, and one that outlasts a priority
`t` stands for the weight `max(w, t)`. Weighted sums over the kept samples, such as the
barycenter objective, are then estimates of those over all.
"""

from dataclasses import dataclass, replace

import numpy as np

from .._common.types import Bools, Floats, Ints
from .._measures.packed import Measures
from .._transport.engine import Transport
from .lloyd import Clustering
from .progress import FitProgress
from .runs import Settings, best_of_runs

# Centres are solved again once this share of some cluster's kept weight is new. New
# samples are kept ever more rarely, so n samples cause about log(n) solves.
_STALE_SHARE = 0.25

# New seeds are tried if a batch's mean cost is this many times that of the summary.
_SURPRISE = 2.0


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

    def joined(self, other: "Summary") -> "Summary":
        """Return the samples of both."""
        arrays = map(np.concatenate, zip(self.arrays, other.arrays, strict=True))
        return Summary(Measures.concatenate([self.samples, other.samples]), *arrays)

    def thinned(self, size: int) -> "Summary":
        """Return the `size` samples of highest priority in each cluster."""
        weights, kept = self.weights.copy(), np.ones(len(self.samples), dtype=bool)
        for label in np.flatnonzero(np.bincount(self.labels) > size):
            members = np.flatnonzero(self.labels == label)
            ranked = members[np.argsort(-self.priorities[members], kind="stable")]
            kept[ranked[size:]] = False
            weights[members] = np.maximum(
                weights[members], self.priorities[ranked[size]]
            )
        arrays = (array[kept] for array in replace(self, weights=weights).arrays)
        return Summary(self.samples.take(np.flatnonzero(kept)), *arrays)

    def stale_share(self) -> float:
        """Return the largest share of a cluster's weight that is fresh."""
        whole = np.bincount(self.labels, self.weights)
        fresh = np.bincount(self.labels, self.weights * self.fresh)
        return float((fresh[whole > 0] / whole[whole > 0]).max())


@dataclass(frozen=True)
class Stream:
    """Centres, and the summary that they were solved on."""

    centers: list[Measures]
    summary: Summary
    n_iter: int  # rounds of Lloyd's loop, in all
    last_run: Clustering | None = None


def summarise(
    samples: Measures,
    weights: Floats,
    assigned: tuple[Ints, Floats],
    fresh: bool,
    rng: np.random.RandomState,
) -> Summary:
    """Return a batch of positive weights as a summary that keeps all of it."""
    priorities = weights / (1 - rng.random_sample(len(samples)))
    return Summary(
        samples, weights, priorities, *assigned, np.full(len(samples), fresh)
    )


def start_stream(
    samples: Measures,
    weights: Floats,
    found: Clustering,
    size: int,
    rng: np.random.RandomState,
) -> Stream:
    """Begin with the clustering of a first batch."""
    summary = summarise(samples, weights, (found.labels, found.costs), False, rng)
    return Stream(found.centers, summary.thinned(size), found.n_iter, found)


def solve_stream(
    transport: Transport,
    stream: Stream,
    settings: Settings,
    rng: np.random.RandomState,
    progress: FitProgress,
    reseed: bool = False,
) -> Stream:
    """Run Lloyd's loop on the summary; with `reseed`, from new seeds as well."""
    summary = stream.summary
    data = transport, summary.samples, summary.weights
    found = best_of_runs(*data, replace(settings, init=stream.centers), rng, progress)
    if reseed:
        other = best_of_runs(*data, replace(settings, init="k-means++"), rng, progress)
        found = min(found, other, key=lambda run: run.inertia(summary.weights))
    fresh = np.zeros_like(summary.fresh)
    summary = replace(summary, labels=found.labels, costs=found.costs, fresh=fresh)
    return Stream(found.centers, summary, stream.n_iter + found.n_iter, found)


def absorb(
    transport: Transport,
    stream: Stream,
    samples: Measures,
    weights: Floats,
    assigned: tuple[Ints, Floats],
    settings: Settings,
    size: int,
    rng: np.random.RandomState,
    progress: FitProgress,
) -> Stream:
    """Add a batch of positive weights, with its nearest centres and costs."""
    old, batch = stream.summary, summarise(samples, weights, assigned, True, rng)
    stream = replace(stream, summary=old.joined(batch).thinned(size))
    new = stream.summary
    # The batch must also cost as much as a whole cluster, or each outlier would reseed.
    before, added = (float((s.weights * s.costs).sum()) for s in (old, batch))
    expected = before * (weights.sum() / old.weights.sum())
    reseed = added > _SURPRISE * expected and added > before / settings.n_clusters
    if reseed or new.stale_share() >= _STALE_SHARE:
        return solve_stream(transport, stream, settings, rng, progress, reseed)
    return stream
