"""Each sample's mean value to its own cluster, and to the nearest other one.

The silhouette and the separation both compare those two, on a bounded subset of the
samples. A weight above 1 counts as that many repeats, which are at a distance of 0 from
each other.
"""

from typing import NamedTuple

import numpy as np

from .._clustering.sampling import fixed_draw
from .._common.types import Floats, Ints

# A subset grows if a cluster would have fewer samples than this.
_SAMPLES_PER_CLUSTER = 8


class Scored(NamedTuple):
    """The samples on which a score is taken."""

    rows: Ints
    weights: Floats  # that each stands for, as a share of the largest
    repeats: Floats  # how many samples each row counts as, at least 1

    @classmethod
    def draw(cls, weights: Floats, size: int, n_clusters: int) -> "Scored":
        """Draw about `size` of the samples, always alike."""
        size = max(size, _SAMPLES_PER_CLUSTER * n_clusters)
        rows, stand_for = fixed_draw(weights, size)
        return cls(rows, stand_for / stand_for.max(), np.maximum(weights[rows], 1))


def own_and_nearest(
    values: Floats, labels: Ints, scored: Scored, bases: Floats | None = None
) -> tuple[Floats, Floats]:
    """Return each sample's mean value to its own cluster and to the nearest other one.

    A mean is the sum of `values` over that of `bases`, which are 1 by default. For a
    sample that has no partner in its own cluster or in any other, both means are 0.
    """
    labels = np.unique(labels, return_inverse=True)[1]
    members = np.eye(labels.max() + 1)[labels] * scored.weights[:, None]
    bases = np.ones_like(values) if bases is None else bases.copy()
    # A sample is not its own partner, but its repeats are.
    bases[np.diag_indices_from(bases)] *= 1 - 1 / scored.repeats
    sums = np.einsum("ij,jk->ik", values, members)
    sizes = np.einsum("ij,jk->ik", bases, members)
    means = np.divide(sums, sizes, out=np.full_like(sums, np.inf), where=sizes > 0)
    each = np.arange(len(labels))
    own = means[each, labels]
    means[each, labels] = np.inf
    nearest = means.min(axis=1)
    is_defined = np.isfinite(own) & np.isfinite(nearest)
    return np.where(is_defined, own, 0.0), np.where(is_defined, nearest, 0.0)
