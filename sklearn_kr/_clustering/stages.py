"""The stages of a k-means fit, each of which works on as little data as will do."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from .._measures.packed import Measures
from .assignment import Assignment
from .centers import Effort
from .sampling import rounded_size

# Samples for each cluster, among which the first labels are found.
_FIRST_SAMPLES = 50

# Among so few samples for each cluster, each pulls its own centre so near that rounds
# seldom change a label.
_FEW_SAMPLES = 30

#: Samples for each cluster, which are enough to tell which of two runs is better.
JUDGING_SAMPLES = 200

# The *pool* is assigned before the final samples are drawn. It has this many times as
# many, so that it holds enough for a cluster of well below the mean size.
_POOL_FACTOR = 4


class Starts(NamedTuple):
    """Where the runs begin: at labels of the first samples, or at centres."""

    assignments: list[Assignment]
    are_clear: bool  # whether the clusters lie far apart


class Stage(NamedTuple):
    """A resolution, a set of samples and an effort."""

    samples: Measures  # in their own form, or in a coarse one
    n_assigned: int  # so many are assigned, in the order of their priorities
    per_cluster: int | None  # so many of those are drawn from each cluster, or all
    effort: Effort
    n_runs: int | None = 1  # so many of the best runs take part, or all


def final_samples(tol: float, n_samples: int) -> int:
    """Return the number of samples that a centre needs to be within `tol`.

    A centre of `m` samples costs its whole cluster about `1 / m` more than the best.
    """
    if tol * n_samples <= 1:
        return n_samples
    return max(math.ceil(1 / tol), JUDGING_SAMPLES)


def first_size(n_samples: int, n_clusters: int) -> int:
    """Return the number of samples among which the first labels are found."""
    return rounded_size(_FIRST_SAMPLES * n_clusters, n_samples)


def pool_size(n_samples: int, n_clusters: int, tol: float) -> int:
    """Return the number of samples that are assigned before the final stage."""
    size = _POOL_FACTOR * final_samples(tol, n_samples) * n_clusters
    return rounded_size(size, n_samples)


def _final_stages(samples: Measures, n_assigned: int, tol: float) -> Iterator[Stage]:
    """Yield the final stage, and without end its repeats on ever more samples."""
    per_cluster = final_samples(tol, len(samples))
    yield Stage(samples, n_assigned, per_cluster, Effort(tol))
    while True:
        per_cluster *= 2
        yield Stage(samples, len(samples), per_cluster, Effort(tol))


def stages_from_centers(samples: Measures, tol: float) -> Iterator[Stage]:
    """Yield the stages for given centres, any of which may serve very few samples."""
    return _final_stages(samples, len(samples), tol)


def stages_from_seeds(
    samples: Measures,
    coarse: Measures | None,
    starts: Starts,
    n_clusters: int,
    n_init: int,
    tol: float,
) -> Iterator[Stage]:
    """Yield the stages for starts that were found among the first samples."""
    n_samples = len(samples)
    n_first = first_size(n_samples, n_clusters)
    # Brief rounds only choose among starts, and mend their labels.
    is_lone = len(starts.assignments) == 1 and not starts.assignments[0].centers
    is_few = n_samples <= _FEW_SAMPLES * n_clusters
    labels_hold = is_lone and (starts.are_clear or is_few)

    def brief(size: int) -> Effort:
        # Unless runs are compared, nothing finer than the error of a draw matters.
        error = n_clusters / size - n_clusters / n_samples
        return Effort(max(tol, error) if is_lone else tol, brief=True)

    if n_first == n_samples and (coarse is None or labels_hold):
        yield Stage(samples, n_first, None, Effort(tol), n_runs=None)
    else:
        yield Stage(coarse or samples, n_first, None, brief(n_first), n_runs=None)
    if n_first < n_samples and not labels_hold:
        n_judging = rounded_size(JUDGING_SAMPLES * n_clusters, n_samples)
        yield Stage(coarse or samples, n_judging, None, brief(n_judging), n_runs=n_init)
    yield from _final_stages(samples, pool_size(n_samples, n_clusters, tol), tol)
