"""Measures as vectors, whose Euclidean distances rank near samples much as KR does.

Each atom shares out its mass among the *anchors* within a radius, and gives more to the
nearer ones. A vector holds the square roots of the anchors' masses. So mass that only
one of two samples has adds to their squared distance in proportion to its amount, just
as it adds to their cost. The method needs only ground distances, so it works in every
space.
"""

from typing import Any

import numpy as np
from scipy import sparse

from .._common.types import Floats
from .._geometry.space import Space
from .._measures.packed import Measures, group_sums

# Anchors lie at least this share of the radius apart.
_SPACING = 1 / 3

# In many dimensions, that spacing leaves too many anchors within the radius. So no more
# are placed once a location reaches this many on average.
_MOST_IN_REACH = 48

# Anchors are chosen among at most this many locations.
_MOST_LOCATIONS = 2**19

# Those are taken in growing batches, of which the first has this many.
_FIRST_BATCH = 32


def place_anchors(space: Space, samples: Measures, radius: float) -> Floats:
    """Return locations that cover the samples' mass, each far from the earlier ones."""
    sites = np.random.RandomState(0).permutation(samples.occupied_sites())
    locations = uncovered = samples.locations[sites[:_MOST_LOCATIONS]]
    anchors, size, gap, in_reach = [locations[:0]], _FIRST_BATCH, _SPACING * radius, 0.0
    while len(uncovered) and in_reach < _MOST_IN_REACH:
        batch = uncovered[:size]
        close = space.pairs_within(batch, batch, gap)
        is_new = np.ones(len(batch), dtype=bool)
        is_new[close.tails[close.tails > close.heads]] = False
        anchors.append(batch[is_new])
        is_open = space.count_within(uncovered, anchors[-1], gap) == 0
        # A callable may put a location at a distance from itself.
        is_open[: len(batch)] &= ~is_new
        uncovered, size = uncovered[is_open], max(size, sum(map(len, anchors)))
        in_reach += space.estimate_pairs(locations, anchors[-1], radius) / len(
            locations
        )
    return np.concatenate(anchors)


def smoothed_roots(
    space: Space, samples: Measures, anchors: Floats, radius: float, unit: float
) -> Any:
    """Return a sparse row for each sample, with masses counted in this `unit`.

    The last column is for the mass that reaches no anchor.
    """
    sites, n_anchors = samples.occupied_sites(), len(anchors)
    shares = sparse.csr_array((len(sites), n_anchors))
    if len(sites) and n_anchors:
        arcs = space.pairs_within(samples.locations[sites], anchors, radius)
        odds = (1 - (arcs.distances / radius) ** 2) ** 3 + np.finfo(float).tiny
        odds /= group_sums(arcs.tails, odds, len(sites))[arcs.tails]
        shares = sparse.csr_array((odds, arcs.heads, arcs.indptr), shares.shape)
    is_lost = sparse.csr_array(np.diff(shares.indptr)[:, None] == 0)
    masses = samples.to_sparse()[:, sites] / unit
    return (masses @ sparse.hstack([shares, is_lost], format="csr")).sqrt()
