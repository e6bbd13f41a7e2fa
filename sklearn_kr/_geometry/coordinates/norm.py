"""Coordinates under the Euclidean, city-block or Chebyshev norm, possibly periodic."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from ..._common.cancellation import checkpoint
from ..._common.types import Floats, Ints
from ..._measures.packed import concatenated_ranges, offsets_of
from ..._numerics.cost import CostFunction
from ..shortlist import new_shortlist
from ..space import GROUP, Arcs, Space, join_arcs
from .kd_tree import Nearby, Norm, bounding_boxes, scan_ranges, search_boxes, split_runs
from .many_axes import euclidean_distances, has_many_axes
from .pricing import Ceilings, Prices, Sinks, Stack, fit_ceilings, search_cheapest

NORM_ORDERS = {"euclidean": 2.0, "cityblock": 1.0, "chebyshev": np.inf}

# Below this many pairs, or this many points to search, a scan beats building a tree.
_SCANNED_PAIRS = 2**20
_SCANNED_POINTS = 256

# Pairs that a kernel lists before it returns to Python.
_CHUNK = 2**18

# Points in a leaf of the pricing tree, where vector instructions price them: they do so
# in the time of a few bounds.
_WIDE_LEAF = 128


def _worth_scanning(x: Floats, y: Floats) -> bool:
    few = len(x) * len(y) <= _SCANNED_PAIRS or min(len(x), len(y)) <= _SCANNED_POINTS
    return few or has_many_axes(x)


def _corners(x: Floats) -> tuple[Floats, Floats]:
    """Return the least and the largest coordinate along each axis."""
    # numpy reduces many times faster if the contiguous axis is long.
    axes = x.T if has_many_axes(x) else x.T.copy()
    return axes.min(axis=1), axes.max(axis=1)


class NormSpace(Space):
    """A normed space, or a torus along the axes that have a finite period.

    Locations are coordinates less `origin`, so that a grid far from zero loses no
    digits, and lie in `[0, period)` along periodic axes.
    """

    def __init__(
        self, metric: str, origin: Floats | None = None, periods: Floats | None = None
    ) -> None:
        self.metric = metric
        self.order = NORM_ORDERS[metric]
        self.origin = origin
        #: None when no axis wraps; otherwise infinite for the axes that do not.
        self.periods = periods

    def locate(self, points: Floats, name: str) -> Floats:
        """Shift coordinates by the origin and wrap them."""
        locations = np.array(points, order="C")
        if self.origin is not None:
            locations -= self.origin
        if self.periods is not None:
            wraps = np.isfinite(self.periods)
            locations[:, wraps] %= self.periods[wraps]
        return locations

    def coordinates(self, locations: Floats) -> Floats:
        """Add the origin back."""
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
        return self.order == 2 and self.periods is None and has_many_axes(x)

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
        x_low, x_high = _corners(x)
        y_low, y_high = (x_low, x_high) if y is x else _corners(y)
        gaps = np.maximum(x_high - y_low, y_high - x_low)
        if self.periods is not None:
            gaps = np.minimum(gaps, self.periods / 2)
        return float(np.linalg.norm(gaps, ord=self.order))

    def _norm(self, x: Floats) -> Norm:
        open_axes = np.full(x.shape[1], np.inf)
        return Norm(self.order, open_axes if self.periods is None else self.periods)

    def _gauge(self, distance: float) -> float:
        return float(distance) * float(distance) if self.order == 2 else float(distance)

    def _chunks(
        self,
        search: Callable[..., int],
        x: Floats,
        y: Floats,
        longest: int,
        *arguments: Any,
    ) -> Iterator[tuple[Ints, Ints, Floats]]:
        """Run a search kernel over all rows; `longest` bounds the pairs of one row."""
        x, axes = np.ascontiguousarray(x), np.ascontiguousarray(y.T)
        capacity = min(len(x) * longest, _CHUNK + longest)
        counts, scratch = np.empty(len(x), np.int64), np.empty(longest + GROUP)
        heads, gauges = np.empty(capacity, np.uint32), np.empty(capacity)
        norm, row = self._norm(x), 0
        while row < len(x):
            checkpoint()
            stop = search(
                norm, x, axes, *arguments, scratch, row, counts, heads, gauges
            )
            n = counts[row:stop].sum()
            distances = np.sqrt(gauges[:n]) if self.order == 2 else gauges[:n].copy()
            yield counts[row:stop], heads[:n].copy(), distances
            row = stop

    def _near_chunks(
        self, x: Floats, y: Floats, radius: float, scan: bool
    ) -> Iterator[tuple[Ints, Ints, Floats]]:
        limit, m = self._gauge(radius), len(y)
        if scan:
            starts = np.zeros(len(x), np.int64)
            return self._chunks(scan_ranges, x, y, m, starts, starts + m, limit)
        near = Nearby(np.empty(m, np.uint32), np.empty((y.shape[1], m)))
        trees = bounding_boxes(x), bounding_boxes(y)
        return self._chunks(search_boxes, x, y, m, *trees, limit, near)

    def ordered_pairs_within(self, x: Floats, y: Floats, radius: float) -> Arcs:
        """Return the pairs closer than `radius`, by k-d trees if there are many."""
        if self._is_tiled(x):
            return super().pairs_within(x, y, radius)
        return join_arcs(list(self._near_chunks(x, y, radius, _worth_scanning(x, y))))

    def pairs_within(self, x: Floats, y: Floats, radius: float) -> Arcs:
        """Return the pairs closer than `radius`, by k-d trees if there are many."""
        if _worth_scanning(x, y):
            return self.ordered_pairs_within(x, y, radius)
        rows, cols = self.spatial_order(x), self.spatial_order(y)
        found = self.ordered_pairs_within(x[rows], y[cols], radius)
        rank = np.argsort(rows)
        counts = np.diff(found.indptr)[rank]
        arcs = concatenated_ranges(found.indptr[rank], counts)
        heads = cols.astype(np.uint32)[found.heads[arcs]]
        return Arcs(offsets_of(counts), heads, found.distances[arcs])

    def count_within(self, x: Floats, y: Floats, radius: float) -> Ints:
        """Return, for each `x[i]`, how many of `y` are closer than `radius`."""
        if self._is_tiled(x):
            return super().count_within(x, y, radius)
        scan = _worth_scanning(x, y)
        rows: Ints = np.arange(len(x))
        if not scan:
            rows, y = self.spatial_order(x), y[self.spatial_order(y)]
        parts = [counts for counts, _, _ in self._near_chunks(x[rows], y, radius, scan)]
        counts = np.zeros(len(x), np.int64)
        counts[rows] = np.concatenate([counts[:0], *parts])
        return counts

    def pairs_in_ranges(
        self, x: Floats, y: Floats, starts: Ints, stops: Ints, radius: float
    ) -> Arcs:
        """Scan each row's own range of `y` for the pairs closer than `radius`."""
        if self._is_tiled(x):
            return super().pairs_in_ranges(x, y, starts, stops, radius)
        longest, limit = int((stops - starts).max(initial=0)), self._gauge(radius)
        return join_arcs(
            list(self._chunks(scan_ranges, x, y, longest, starts, stops, limit))
        )

    def prunes_pricing(self, x: Floats) -> bool:
        """Tell whether there are few enough axes for boxes to be of use."""
        return not has_many_axes(x)

    def cheapest_groups(
        self,
        x: Floats,
        y: Floats,
        cost_function: CostFunction,
        rebates: Floats,
        limits: Floats,
        k: int,
    ) -> Arcs:
        """Return the pairs in each row's `k` cheapest groups, by branch and bound."""
        if not self.prunes_pricing(x):
            return super().cheapest_groups(x, y, cost_function, rebates, limits, k)
        reach = self._gauge(cost_function.reach)
        prices = Prices(
            float(cost_function.p),
            float(cost_function.unit),
            reach,
            self.periods is None,
        )
        is_quadratic = (
            self.order == cost_function.p == 2
            and cost_function.unit == 1
            and prices.convex
        )
        width = _WIDE_LEAF if is_quadratic else GROUP
        boxes = bounding_boxes(y, width)
        n_nodes = len(boxes.lower)
        ceilings = Ceilings(
            np.zeros(n_nodes), np.zeros(n_nodes), np.zeros_like(boxes.lower)
        )
        sinks = Sinks(np.ascontiguousarray(y.T), rebates, width, boxes, ceilings)
        fit_ceilings(sinks)
        depth = n_nodes.bit_length() + 1
        stack = Stack(np.empty(depth, np.int64), np.empty(depth), np.empty(width))
        arguments = sinks, prices, limits, new_shortlist(k), stack
        return join_arcs(
            list(self._chunks(search_cheapest, x, y, k * GROUP, *arguments))
        )

    def spatial_order(self, x: Floats) -> Ints:
        """Return the order of a k-d tree whose splits fall on powers of two."""
        order, keys = np.arange(len(x)), np.empty(len(x))
        for level in range(max(len(x) - 1, 0).bit_length(), 2, -1):
            checkpoint()
            split_runs(np.ascontiguousarray(x), order, keys, 1 << level)
        return order

    def merge_runs(self, x: Floats, masses: Floats, starts: Ints) -> Floats:
        """Return the centre of mass of each run."""
        lengths = np.diff(starts, append=len(x))
        shares = masses / np.repeat(np.add.reduceat(masses, starts), lengths)
        offsets = x - np.repeat(x[starts], lengths, axis=0)
        return x[starts] + np.add.reduceat(offsets * shares[:, None], starts)
