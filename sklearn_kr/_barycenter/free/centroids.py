"""The centroid set: the finitely many locations where a barycenter can have mass.

A *tuple* takes one point, or none, from each sample. Its centre minimises
`sum w_l d(x_l, y)^p` over its points (Heinemann, Klatt and Munk, Theorem 2.5).
"""

import itertools
from typing import NamedTuple, NoReturn

import numpy as np

from ..._common.cancellation import checkpoint
from ..._common.types import Floats, Ints
from ..._geometry.coordinates.norm import NormSpace
from ..._geometry.space import BLOCK_ENTRIES, Space
from ..._measures.packed import Measures, concatenated_ranges
from ..._numerics.tolerances import NOISE, TINY
from ..problem import dot
from .centers import EXACT, has_formula, norm_centers

#: The most entries, one for each tuple and sample, that are listed.
LARGEST_LISTING = 4_000_000


# Centres closer than this share of the scale of the problem are one.
_RESOLUTION = 2.0**-40


class Tuples(NamedTuple):
    """Tuples with their centres."""

    members: Ints  # (n, n_samples): numbers among all points, or -1
    centers: Floats
    distances: Floats  # like `members`: to the centre, or 0


def has_exact_centers(space: Space) -> bool:
    """Tell whether the best centre of any points can be found for certain."""
    return space.is_normed or not space.has_coordinates


def tuple_limit(measures: Measures, space: Space, p: float) -> int:
    """Return how many tuples may be listed: fewer where a centre takes more work."""
    n, d, work = len(measures), measures.locations.shape[1], 1.0
    if not isinstance(space, NormSpace):
        work = len(measures.locations) / 256
    else:
        if not has_formula(space, p, d):
            work = ((min(d, n) if space.order == 2 else d) + 1) ** 3 / 8
        work *= float(n) ** np.isfinite(space.periods_of(measures.locations)).sum()
    return int(LARGEST_LISTING / n / max(1.0, work, d / 4))


def _refuse(count: float, limit: int) -> NoReturn:
    raise ValueError(
        f"The exact barycenter and the centroid set would list {count:,.0f} or more "
        f"tuples of points, over the limit of {limit:,} for this input. Their number "
        "grows exponentially with the samples. Use method='free', with certify=True "
        "for a proven gap, or method='fixed'."
    )


def _list_members(
    measures: Measures, weights: Floats, space: Space, width: float, limit: int
) -> Ints:
    """List the tuples whose samples have at least half the weight.

    Only tuples whose points are all within `width` of each other are listed.
    """
    points = measures.locations[measures.sites]
    members, skipped = np.zeros((1, 0), np.int64), np.zeros(1)
    for i, weight in enumerate(weights):
        checkpoint()
        first, last = measures.indptr[i : i + 2]
        anchors = members.max(axis=1, initial=-1)
        begun, fresh = np.flatnonzero(anchors >= 0), np.flatnonzero(anchors < 0)
        anchors, rows = np.unique(anchors[begun], return_inverse=True)
        pair = points[anchors], points[first:last]
        counts = np.zeros(len(begun), np.int64)
        heads: Ints = np.zeros(0, np.int64)
        if len(anchors) and last > first:
            if (count := space.estimate_pairs(*pair, width)) > 2 * limit:
                _refuse(count, limit)
            arcs = space.pairs_within(*pair, width)
            counts = np.diff(arcs.indptr)[rows]
            if counts.sum() > limit:
                _refuse(counts.sum(), limit)
            heads = arcs.heads[concatenated_ranges(arcs.indptr[rows], counts)]
        parents = np.concatenate(
            [np.repeat(begun, counts), np.repeat(fresh, last - first)]
        )
        added = first + np.append(heads, np.tile(np.arange(last - first), len(fresh)))
        for column in members.T:
            others = column[parents]
            near = (others < 0) | (
                space.paired_distances(points[others], points[added]) < width
            )
            parents, added = parents[near], added[near]
        skipping = np.flatnonzero(skipped + weight <= 0.5 + NOISE)
        if len(parents) + len(skipping) > limit:
            _refuse(len(parents) + len(skipping), limit)
        column = np.append(added, np.full(len(skipping), -1))
        members = np.column_stack([members[np.append(parents, skipping)], column])
        skipped = np.append(skipped[parents], skipped[skipping] + weight)
    return members


def _distances(space: Space, centers: Floats, points: Floats) -> Floats:
    n, n_samples, d = points.shape
    starts = np.repeat(centers, n_samples, axis=0)
    return space.paired_distances(starts, points.reshape(-1, d)).reshape(n, n_samples)


def _flat_centers(
    space: NormSpace, p: float, offsets: Floats, weights: Floats
) -> Floats:
    n, n_samples, d = offsets.shape
    if space.order == 2 and d > n_samples and not has_formula(space, p, d):
        # A Euclidean centre lies in the span of its points.
        axes, inner = np.linalg.qr(offsets.transpose(0, 2, 1))
        centers = _flat_centers(space, p, inner.transpose(0, 2, 1), weights)
        return np.einsum("nab,nb->na", axes, centers)
    present = weights > 0
    groups = np.nonzero(present)[0]
    return norm_centers(space, p, groups, offsets[present], weights[present], n, EXACT)


def _centers_in_norm(
    space: NormSpace, p: float, points: Floats, weights: Floats
) -> Floats:
    """Return the centres of tuples given as `(n, n_samples, d)` points."""
    origins, proposals = points[:, 0], []
    periods = space.periods_of(points)
    wraps = np.flatnonzero(np.isfinite(periods))
    # A circle is cut open before one of the points; each choice is tried.
    for cuts in itertools.product(range(points.shape[1]), repeat=len(wraps)):
        corner = origins.copy()
        corner[:, wraps] = points[:, np.array(cuts, dtype=np.intp), wraps]
        offsets = points - corner[:, None]
        offsets[..., wraps] %= periods[wraps]
        proposals.append(
            space.displace(corner, _flat_centers(space, p, offsets, weights))
        )
    if p == 1:
        # The centre is often one of the points, which a search only comes close to.
        proposals.extend(points.transpose(1, 0, 2))
    if len(proposals) == 1:
        return proposals[0]
    distances = np.array([_distances(space, y, points) for y in proposals])
    units = np.maximum(distances[0].max(axis=1, keepdims=True), TINY)
    with np.errstate(over="ignore"):
        costs = np.where(weights > 0, (distances / units) ** p, 0.0) * weights
    return np.array(proposals)[costs.sum(axis=2).argmin(axis=0), np.arange(len(points))]


def _centers_on_bins(
    space: Space, p: float, points: Floats, weights: Floats, bins: Floats
) -> Floats:
    distances = np.array(
        [space.distances(x.copy(), bins) for x in points.swapaxes(0, 1)]
    )
    distances /= distances.max() or 1.0
    return bins[np.einsum("inb,ni->nb", distances**p, weights).argmin(axis=1)]


def list_tuples(
    measures: Measures, weights: Floats, space: Space, C: float, p: float
) -> Tuples:
    """Return the tuples of the restricted centroid set; of the full one if C is inf."""
    if not has_exact_centers(space):
        raise ValueError(
            "The exact barycenter and the centroid set need the best centre of any "
            "points, which is known for ground_metric 'euclidean', 'cityblock', "
            "'chebyshev' and Axes only. Use method='free', or give a "
            "barycenter_support."
        )
    points, bins = measures.locations[measures.sites], measures.locations
    n_samples, d = len(measures), bins.shape[1]
    parts = [
        Tuples(np.zeros((0, n_samples), np.int64), bins[:0], np.zeros((0, n_samples)))
    ]
    if len(points) == 0:
        return parts[0]
    width = 2 * space.span(points, points) or 1.0
    if space.is_metric:
        width = min(width, 2 * C * (1 + NOISE))
    listed = _list_members(
        measures, weights, space, width, tuple_limit(measures, space, p)
    )
    height = 1 + BLOCK_ENTRIES // (
        n_samples * (d if space.has_coordinates else len(bins))
    )
    for start in range(0, len(listed), height):
        checkpoint()
        members = listed[start : start + height]
        present = members >= 0
        # A missing member stands at another's location, with no weight.
        own = points[np.where(present, members, members.max(axis=1, keepdims=True))]
        if isinstance(space, NormSpace):
            centers = _centers_in_norm(space, p, own, weights * present)
        else:
            centers = _centers_on_bins(space, p, own, weights * present, bins)
        distances = _distances(space, centers, own) * present
        shares = np.minimum(distances / C, 1.0)
        kept = (distances <= C * (1 + NOISE)).all(axis=1)
        kept &= dot(present - shares**p, weights) >= 0.5 - NOISE
        parts.append(Tuples(members[kept], centers[kept], distances[kept]))
    return Tuples(*map(np.concatenate, zip(*parts, strict=True)))


def distinct_centers(tuples: Tuples) -> Floats:
    """Return the centres in lexical order, each once."""
    centers, step = tuples.centers, _RESOLUTION * tuples.distances.max(initial=0.0)
    keys = np.round(centers / step) if step > 0 else centers
    return centers[np.unique(keys, axis=0, return_index=True)[1]]
