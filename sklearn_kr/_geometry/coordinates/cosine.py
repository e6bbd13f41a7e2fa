"""Directions under the cosine distance, which is not a metric."""

import numpy as np

from ..._common.types import Floats, Ints
from ..._measures.packed import Measures
from ..space import ArcList, Space
from .norm import NormSpace

_CHORDS = NormSpace("euclidean")


def _chord(radius: float) -> float:
    return float(np.sqrt(2 * radius))


def _of_chords(chords: Floats) -> Floats:
    return chords * chords / 2


def _directions(x: Floats, fallback: Floats | float = 0.0) -> Floats:
    """Return rows scaled to length 1, and `fallback` for those that are zero."""
    largest = np.abs(x).max(axis=1, keepdims=True)
    with np.errstate(invalid="ignore"):
        x = x / largest  # so that no square underflows
        x /= np.sqrt(np.einsum("ij,ij->i", x, x))[:, None]
    return np.ascontiguousarray(np.where(largest > 0, x, fallback))


class CosineSpace(Space):
    """A space whose locations are unit vectors.

    The cosine distance equals half the squared chord between two unit vectors. Unlike a
    dot product, the chord stays accurate for near points, and Euclidean searches apply.
    """

    is_metric = False

    def locate(self, points: Floats, name: str) -> Floats:
        """Scale the points to length 1."""
        is_zero = ~points.any(axis=1)
        if is_zero.any():
            raise ValueError(
                f"ground_metric='cosine' compares directions, but point "
                f"{is_zero.argmax()} of {name} is zero and has none. Leave it out."
            )
        return _directions(points)

    def displace(self, origins: Floats, offsets: Floats) -> Floats:
        """Add the vectors, and return to the sphere."""
        is_moved = offsets.any(axis=1, keepdims=True)
        return np.where(is_moved, _directions(origins + offsets, origins), origins)

    def shifts_from(self, origins: Floats, points: Floats) -> Floats:
        """Return vectors along the chords, as long as the cosine distances."""
        chords = points - origins
        return chords * np.linalg.norm(chords, axis=1, keepdims=True) / 2

    def shift(self, origins: Floats, shifts: Floats, longest: float) -> Floats:
        """Undo `shifts_from`; a shift that leaves the sphere is turned toward it."""
        lengths = np.minimum(self.shift_lengths(shifts), min(longest, 2.0))[:, None]
        along = np.einsum("ij,ij->i", shifts, origins)[:, None]
        across = _directions(shifts - along * origins)
        points = (1 - lengths) * origins + np.sqrt(lengths * (2 - lengths)) * across
        return _directions(points, origins)

    def rounding(self, x: Floats) -> Floats:
        """Return the cosine distance that rounding of the coordinates may cause."""
        return _of_chords(super().rounding(x))

    def distances(self, x: Floats, y: Floats) -> Floats:
        """Return the dense matrix of distances."""
        return _of_chords(_CHORDS.distances(x, y))

    def paired_distances(self, x: Floats, y: Floats) -> Floats:
        """Return the distance from each `x[i]` to `y[i]`."""
        return _of_chords(_CHORDS.paired_distances(x, y))

    def pairs_within(self, x: Floats, y: Floats, radius: float) -> ArcList:
        """Find close pairs by their chords."""
        arcs = _CHORDS.pairs_within(x, y, _chord(radius))
        return arcs._replace(distances=_of_chords(arcs.distances))

    def distance_blocks(
        self, X: Measures, Y: Measures, rows: Ints, cols: Ints
    ) -> Floats:
        """Return the distances within each pair."""
        return _of_chords(_CHORDS.distance_blocks(X, Y, rows, cols))

    def spatial_order(self, x: Floats) -> Ints:
        """Return the order of a k-d tree of the unit vectors."""
        return _CHORDS.spatial_order(x)

    def merge_runs(self, x: Floats, masses: Floats, starts: Ints) -> Floats:
        """Return the direction of each run's centre of mass."""
        return self.displace(
            x[starts], _CHORDS.merge_runs(x, masses, starts) - x[starts]
        )

    def span(self, x: Floats, y: Floats) -> float:
        """Return a bound from the bounding boxes, or that of opposite directions."""
        return min(_CHORDS.span(x, y), 2.0) ** 2 / 2
