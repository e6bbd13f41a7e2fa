"""Copies of one normed space, between which no mass moves.

A *category* is one combination of values on the categorical axes. Transport and
barycenters fall apart into one problem for each, which is solved in the `inner` space.
"""

import numpy as np

from ..._common.types import Bools, Floats, Ints
from ..._measures.packed import number_rows
from ..space import Space
from .norm import NormSpace

#: The distance between two categories: beyond all others, but with a finite square.
APART = 1e153


class CategoricalSpace(Space):
    """A space whose locations have categorical axes among the axes of `inner`."""

    has_categories = True

    def __init__(self, inner: NormSpace, categorical: Bools) -> None:
        self.inner = inner
        #: One flag for each axis, or a single one for all.
        self.categorical = categorical

    def _flags(self, x: Floats) -> Bools:
        # A collection without points may have any number of columns.
        is_given = len(self.categorical) == x.shape[1]
        return self.categorical if is_given else np.ones(x.shape[1], dtype=bool)

    def inside(self, x: Floats) -> Floats:
        """Drop the categorical axes. If no axis is left, return zeros on a line."""
        rest = np.ascontiguousarray(x[:, ~self._flags(x)])
        return rest if rest.shape[1] else np.zeros((len(x), 1))

    def keys(self, x: Floats) -> Floats:
        """Return the values on the categorical axes."""
        return x[:, self._flags(x)]

    def placed(self, inside: Floats, like: Floats) -> Floats:
        """Put locations of `inner` into the categories of the locations `like`.

        `like` may also be a single row, whose category then applies to all.
        """
        x = np.broadcast_to(like, (len(inside), like.shape[1])).copy()
        x[:, ~self._flags(x)] = inside
        return x

    def categories(self, x: Floats) -> Ints:
        """Return a number for the category of each location, counting from 0."""
        return number_rows(self.keys(x))[1]

    def locate(self, points: Floats, name: str) -> Floats:
        """Scale and wrap the other axes."""
        self.inner.check_axes(points, name, len(self.categorical))
        if len(points) == 0:
            return points.copy()
        return self.placed(self.inner.locate(self.inside(points), name), points + 0.0)

    def coordinates(self, locations: Floats) -> Floats:
        """Undo the scaling."""
        if len(locations) == 0:
            return locations
        return self.placed(self.inner.coordinates(self.inside(locations)), locations)

    def offsets_from(self, origins: Floats, points: Floats) -> Floats:
        """Return each point as a vector from its origin, 0 on the categorical axes."""
        offsets = self.inner.offsets_from(self.inside(origins), self.inside(points))
        return self.placed(offsets, np.zeros((1, points.shape[1])))

    def displace(self, origins: Floats, offsets: Floats) -> Floats:
        """Add the vectors within each origin's category."""
        moved = self.inner.displace(self.inside(origins), self.inside(offsets))
        return self.placed(moved, origins)

    def shift_lengths(self, shifts: Floats) -> Floats:
        """Return how far each shift goes within its category."""
        return self.inner.shift_lengths(self.inside(shifts))

    def distances(self, x: Floats, y: Floats) -> Floats:
        """Return the dense matrix of distances."""
        distances = self.inner.distances(self.inside(x), self.inside(y))
        for own, other in zip(self.keys(x).T, self.keys(y).T, strict=True):
            distances[own[:, None] != other] = APART
        return distances

    def paired_distances(self, x: Floats, y: Floats) -> Floats:
        """Return the distance from each `x[i]` to `y[i]`."""
        distances = self.inner.paired_distances(self.inside(x), self.inside(y))
        distances[(self.keys(x) != self.keys(y)).any(axis=1)] = APART
        return distances

    def spatial_order(self, x: Floats) -> Ints:
        """Return the order of `inner`, one category after another."""
        order = self.inner.spatial_order(self.inside(x))
        return order[np.argsort(self.categories(x)[order], kind="stable")]

    def merge_runs(self, x: Floats, masses: Floats, starts: Ints) -> Floats:
        """Return each run's centre of mass, in the category of its heaviest point."""
        merged = self.inner.merge_runs(self.inside(x), masses, starts)
        return self.placed(merged, super().merge_runs(x, masses, starts))

    def diameter(self, x: Floats) -> float:
        """Return the diameter if all categories were one."""
        return self.inner.diameter(number_rows(self.inside(x))[0])

    def median_spacing(self, x: Floats) -> float:
        """Return the median spacing if all categories were one."""
        return self.inner.median_spacing(number_rows(self.inside(x))[0])
