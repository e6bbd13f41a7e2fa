"""Coordinates under the Euclidean, city-block or Chebyshev norm, possibly periodic."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from ..._common.cancellation import checkpoint
from ..._common.kernel import lean_kernel
from ..._common.lanes import unmasked
from ..._common.types import Floats, Ints
from ..._measures.finite import check_finite
from ..._measures.packed import Measures, concatenated_ranges, offsets_of
from ..space import GROUP, ArcList, ArcRows, Space, join_arcs, run_search
from . import kd_tree
from .kd_tree import scan_rows, search_boxes, split_runs
from .many_axes import euclidean_blocks, euclidean_distances, has_many_axes

NORM_ORDERS = {"euclidean": 2.0, "cityblock": 1.0, "chebyshev": np.inf}

# Below this many pairs, or this many points to search, a scan beats building a tree.
_SCANNED_PAIRS = 2**20
_SCANNED_POINTS = 256

# Above this share of close pairs, sorting them back from k-d order takes longer than a
# scan of all pairs.
_SCANNED_SHARE = 0.05

_NO_PERIODS = np.zeros(0)


def _worth_scanning(x: Floats, y: Floats) -> bool:
    few = len(x) * len(y) <= _SCANNED_PAIRS or min(len(x), len(y)) <= _SCANNED_POINTS
    return few or has_many_axes(x)


@lean_kernel
def _span(x: Floats, y: Floats, periods: Floats, order: float, boxes: Floats) -> float:
    """Return the largest distance between two bounding boxes, which go to `boxes`."""
    for side, points in ((0, x), (2, y)):
        for axis in range(x.shape[1]):
            boxes[side, axis], boxes[side + 1, axis] = np.inf, -np.inf
        for i in range(len(points)):
            for axis in range(x.shape[1]):
                low, high = unmasked(boxes[side, axis]), unmasked(boxes[side + 1, axis])
                boxes[side, axis] = min(low, points[i, axis])
                boxes[side + 1, axis] = max(high, points[i, axis])
    reduced = 0.0
    for axis in range(x.shape[1]):
        gap = max(boxes[1, axis] - boxes[2, axis], boxes[3, axis] - boxes[0, axis])
        gap = min(gap, periods[axis] / 2) if len(periods) else gap
        reduced = kd_tree.accumulate(order, reduced, gap)
    return float(np.sqrt(reduced) if order == 2 else reduced)


# Wrapping rounds a coordinate by up to this share of the period, if the coordinate is
# at most a million periods large.
_WRAPPING_NOISE = 1e-9


def short_offsets(starts: Floats, ends: Floats, periods: Floats) -> Floats:
    """Return the vector from each start to its end, the short way round."""
    offsets, wraps = ends - starts, np.isfinite(periods)
    offsets[:, wraps] -= periods[wraps] * np.round(offsets[:, wraps] / periods[wraps])
    return offsets


class NormSpace(Space):
    """A normed space, or a torus along the axes that have a finite period.

    Locations are coordinates less `origin`, so that a grid far from zero loses no
    digits, times `scale`. They lie in `[0, period)` along periodic axes. Each of these
    arrays has one entry for each axis, or one for all.
    """

    is_normed = True

    def __init__(
        self,
        metric: str,
        origin: Floats | None = None,
        periods: Floats | None = None,
        scale: Floats | None = None,
    ) -> None:
        self.metric = metric
        self.order = NORM_ORDERS[metric]
        self.origin, self.scale = origin, scale
        #: None when no axis wraps; otherwise infinite for the axes that do not.
        self.periods = periods

    def periods_of(self, x: Floats) -> Floats:
        """Return the period of each axis of `x`, infinite if it does not wrap."""
        return np.full(x.shape[-1], np.inf if self.periods is None else self.periods)

    @staticmethod
    def check_axes(points: Floats, name: str, n_axes: int) -> None:
        """Refuse points unless they have `n_axes` axes, or `n_axes` is 1."""
        if len(points) and n_axes not in (1, points.shape[1]):
            raise ValueError(
                f"ground_metric describes {n_axes} axes, but {name} is "
                f"{points.shape[1]}-D. Give Axes one value for each coordinate."
            )

    def locate(self, points: Floats, name: str) -> Floats:
        """Shift coordinates by the origin, scale them and wrap them."""
        locations = np.array(points, order="C")
        if self.origin is not None:
            locations -= self.origin
        if self.scale is not None and len(points):
            self.check_axes(points, name, len(self.scale))
            with np.errstate(over="ignore"):
                locations *= self.scale
            check_finite(locations, f"{name} times scale")
        return self._wrap(locations)

    def _wrap(self, locations: Floats) -> Floats:
        if self.periods is not None and len(locations):
            periods = self.periods_of(locations)
            wraps = np.isfinite(periods)
            locations[:, wraps] %= periods[wraps]
        return locations

    def offsets_from(self, origins: Floats, points: Floats) -> Floats:
        """Return each point as a vector from its origin, the short way round."""
        if self.periods is None:
            return points - origins
        return short_offsets(origins, points, self.periods_of(points))

    def displace(self, origins: Floats, offsets: Floats) -> Floats:
        """Add the vectors, and wrap."""
        return self._wrap(origins + offsets)

    def shift_lengths(self, shifts: Floats) -> Floats:
        """Return the norm of each shift."""
        return np.linalg.norm(shifts, self.order, axis=1)

    def rounding(self, x: Floats) -> Floats:
        """Add the rounding that comes from wrapping a coordinate of many periods."""
        periods = np.zeros(1) if self.periods is None else self.periods
        period = periods[np.isfinite(periods)].max(initial=0.0)
        return super().rounding(x) + _WRAPPING_NOISE * period

    def coordinates(self, locations: Floats) -> Floats:
        """Undo the scaling, and add the origin back."""
        if self.scale is not None and len(locations):
            locations = locations / self.scale
        return locations if self.origin is None else locations + self.origin

    def _lengths(self, differences: Floats) -> Floats:
        gaps = np.abs(differences)
        if self.periods is not None:
            gaps = np.minimum(gaps, self.periods - gaps)
        if self.order == 2:
            return np.sqrt(np.einsum("...k,...k", gaps, gaps))
        return np.linalg.norm(gaps, ord=self.order, axis=-1)

    def _is_tiled(self, x: Floats) -> bool:
        """Tell whether whole blocks of distances beat a search row by row."""
        return is_euclidean(self) and has_many_axes(x)

    def distances(self, x: Floats, y: Floats) -> Floats:
        """Return the dense matrix of distances."""
        if self._is_tiled(x):
            return euclidean_distances(x, y)
        if self.periods is None:
            return cdist(x, y, self.metric)
        return self._lengths(x[:, None] - y[None])

    def paired_distances(self, x: Floats, y: Floats) -> Floats:
        """Return the distance from each `x[i]` to `y[i]`."""
        return self._lengths(x - y)

    def span(self, x: Floats, y: Floats) -> float:
        """Return the largest distance between the two bounding boxes."""
        periods = _NO_PERIODS if self.periods is None else self.periods_of(x)
        x, y = np.ascontiguousarray(x), np.ascontiguousarray(y)
        return _span(x, y, periods, self.order, np.empty((4, x.shape[1])))

    def list_arcs(
        self,
        kernel: Callable[..., int],
        ends: tuple[Floats, Floats],
        radius: float,
        longest: int,
        *given: Any,
    ) -> Iterator[ArcRows]:
        """Run a kernel that takes a `kd_tree.Lookup` from `x` to `y`, the `ends`."""
        (x, y), squared = ends, self.order == 2
        # A read-only array, as from a memory-mapped file, is another type to numba.
        search = kd_tree.Lookup(
            order=self.order,
            periods=self.periods_of(x),
            x=np.require(x, requirements=("C", "W")),
            axes=np.require(y.T, requirements=("C", "W")),
            radius=float(radius) * float(radius) if squared else float(radius),
            reduced=np.empty(longest + GROUP),
        )
        return run_search(kernel, len(x), longest, squared, search, *given)

    def _list_near(self, x: Floats, y: Floats, radius: float) -> Iterator[ArcRows]:
        """List the close pairs. Large sets must already be in `spatial_order`."""
        m = len(y)
        if _worth_scanning(x, y):
            return self.list_arcs(scan_rows, (x, y), radius, m)
        near = kd_tree.Nearby(np.empty(m, np.uint32), np.empty((y.shape[1], m)))
        trees = kd_tree.bounding_boxes(x), kd_tree.bounding_boxes(y)
        return self.list_arcs(search_boxes, (x, y), radius, m, *trees, near)

    def ordered_pairs_within(self, x: Floats, y: Floats, radius: float) -> ArcList:
        """Return the pairs closer than `radius`, by k-d trees if there are many."""
        if self._is_tiled(x):
            return super().pairs_within(x, y, radius)
        return join_arcs(self._list_near(x, y, radius))

    def pairs_within(self, x: Floats, y: Floats, radius: float) -> ArcList:
        """Return the pairs closer than `radius`, by k-d trees if most are not."""
        if _worth_scanning(x, y):
            return self.ordered_pairs_within(x, y, radius)
        if self.estimate_pairs(x, y, radius) > _SCANNED_SHARE * len(x) * len(y):
            return join_arcs(self.list_arcs(scan_rows, (x, y), radius, len(y)))
        rows, cols = self.spatial_order(x), self.spatial_order(y)
        found = self.ordered_pairs_within(x[rows], y[cols], radius)
        rank = np.argsort(rows)
        counts = np.diff(found.indptr)[rank]
        arcs = concatenated_ranges(found.indptr[rank], counts)
        heads = cols.astype(np.uint32)[found.heads[arcs]]
        return ArcList(offsets_of(counts), heads, found.distances[arcs])

    def count_within(self, x: Floats, y: Floats, radius: float) -> Ints:
        """Return, for each `x[i]`, how many of `y` are closer than `radius`."""
        if self._is_tiled(x):
            return super().count_within(x, y, radius)
        rows: Ints = np.arange(len(x))
        if not _worth_scanning(x, y):
            rows, y = self.spatial_order(x), y[self.spatial_order(y)]
        parts = [part.counts for part in self._list_near(x[rows], y, radius)]
        counts = np.zeros(len(x), np.int64)
        counts[rows] = np.concatenate([counts[:0], *parts])
        return counts

    def distance_blocks(
        self, X: Measures, Y: Measures, rows: Ints, cols: Ints
    ) -> Floats:
        """Return the distances within each pair; in many dimensions, copying none."""
        if self._is_tiled(X.locations):
            return euclidean_blocks(X, Y, rows, cols)
        return super().distance_blocks(X, Y, rows, cols)

    def spatial_order(self, x: Floats) -> Ints:
        """Return the order of a k-d tree whose splits fall on powers of two."""
        order, axes = np.arange(len(x)), np.array(x.T, order="C")
        scratch = np.empty(len(x)), np.empty_like(order)
        for level in range(max(len(x) - 1, 0).bit_length(), 2, -1):
            checkpoint()
            split_runs(axes, order, *scratch, 1 << level)
        return order

    def merge_runs(self, x: Floats, masses: Floats, starts: Ints) -> Floats:
        """Return the centre of mass of each run."""
        lengths = np.diff(starts, append=len(x))
        shares = masses / np.repeat(np.add.reduceat(masses, starts), lengths)
        offsets = x - np.repeat(x[starts], lengths, axis=0)
        return x[starts] + np.add.reduceat(offsets * shares[:, None], starts)


def is_euclidean(space: Space) -> bool:
    """Tell whether distances are Euclidean, along axes that do not wrap."""
    return isinstance(space, NormSpace) and space.order == 2 and space.periods is None
