"""Latitudes and longitudes on the unit sphere."""

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from ..._common.cancellation import checkpoint
from ..._common.types import Floats, Ints
from ..._numerics.tolerances import NOISE, ROUGH_NOISE
from ..space import BLOCK_ENTRIES, ArcList, ArcRows, Space, join_arcs
from .norm import NormSpace

# If half the chord lies in this range, the angle computed from it has fourteen correct
# digits.
_GOOD_HALF_CHORDS = (0.01, 0.99)


def _unit_vectors(x: Floats) -> Floats:
    radius = np.cos(x[:, 0])
    return np.column_stack(
        [radius * np.cos(x[:, 1]), radius * np.sin(x[:, 1]), np.sin(x[:, 0])]
    )


def _chord(radius: float) -> float:
    return float(2 * np.sin(min(radius, np.pi) / 2) + NOISE)


def _great_circle(x: Floats, y: Floats) -> Floats:
    """Apply the haversine formula, in a form that is also accurate at antipodes."""
    across = np.cos(x[..., 0]) * np.cos(y[..., 0])
    half = (x - y) / 2
    near = np.sin(half[..., 0]) ** 2 + across * np.sin(half[..., 1]) ** 2
    far = np.sin((x[..., 0] + y[..., 0]) / 2) ** 2 + across * np.cos(half[..., 1]) ** 2
    return 2 * np.arctan2(np.sqrt(np.abs(near)), np.sqrt(np.abs(far)))


def _advice(first: float, second: float) -> str:
    """Guess what the columns are, from the largest value in each."""
    swap = "swap the columns, with points[:, ::-1]"
    units = "C is in radians too (kilometres / 6371 on Earth)."
    if first <= 2 * np.pi + ROUGH_NOISE and second <= np.pi / 2 + ROUGH_NOISE:
        return f"If these are (longitude, latitude), {swap}."
    if first <= 90 and second <= 360:
        return f"If these are degrees, convert them with np.radians; {units}"
    if first <= 360 and second <= 90:
        return (
            f"If these are (longitude, latitude) in degrees, {swap}, and convert them "
            f"with np.radians; {units}"
        )
    return "For projected coordinates, such as metres, leave ground_metric out."


class SphereSpace(Space):
    """Great-circle distances, in radians, between `(latitude, longitude)` rows."""

    def locate(self, points: Floats, name: str) -> Floats:
        """Refuse what cannot be latitudes and longitudes in radians."""
        if len(points) == 0:
            return np.zeros((0, 2))
        if points.shape[1] != 2:
            raise ValueError(
                "ground_metric='haversine' needs two coordinates, latitude then "
                f"longitude, but {name} has {points.shape[1]}. Give one row of "
                "(latitude, longitude) for each point."
            )
        latitude, longitude = np.abs(points).max(axis=0)
        if latitude > np.pi / 2 + ROUGH_NOISE or longitude > 2 * np.pi + ROUGH_NOISE:
            raise ValueError(
                "ground_metric='haversine' needs (latitude, longitude) in radians, but "
                f"{name} has latitudes up to {latitude:g} and longitudes up to "
                f"{longitude:g}. {_advice(latitude, longitude)}"
            )
        return np.array(points, order="C")

    def distances(self, x: Floats, y: Floats) -> Floats:
        """Return the dense matrix of distances."""
        # Chords need no trigonometry for each pair. But they lose digits for points
        # that are very near, or nearly opposite.
        halves = cdist(_unit_vectors(x), _unit_vectors(y)) / 2
        i, j = np.nonzero(
            (halves < _GOOD_HALF_CHORDS[0]) | (halves > _GOOD_HALF_CHORDS[1])
        )
        angles = 2 * np.arcsin(np.minimum(halves, 1, out=halves), out=halves)
        angles[i, j] = _great_circle(x[i], y[j])
        return angles

    def offsets_from(self, origins: Floats, points: Floats) -> Floats:
        """Return each point as a (north, east) vector along a great circle."""
        here, there, turn = origins[:, 0], points[:, 0], points[:, 1] - origins[:, 1]
        north = np.cos(here) * np.sin(there)
        north -= np.sin(here) * np.cos(there) * np.cos(turn)
        bearing = np.arctan2(np.cos(there) * np.sin(turn), north)
        lengths = _great_circle(origins, points)[:, None]
        return lengths * np.column_stack([np.cos(bearing), np.sin(bearing)])

    def displace(self, origins: Floats, offsets: Floats) -> Floats:
        """Follow great circles along (north, east) vectors."""
        length = np.hypot(*offsets.T)
        north, east = offsets.T * np.sinc(length / np.pi)
        sin, cos = np.sin(origins[:, 0]), np.cos(origins[:, 0])
        outward = np.cos(length) * cos - north * sin
        height = np.cos(length) * sin + north * cos
        latitude = np.arctan2(height, np.hypot(outward, east))
        longitude = origins[:, 1] + np.arctan2(east, outward)
        longitude -= 2 * np.pi * np.round(longitude / (2 * np.pi))
        return np.where(length[:, None] > 0, np.c_[latitude, longitude], origins)

    def spatial_order(self, x: Floats) -> Ints:
        """Return the order of a k-d tree of the points in space."""
        return NormSpace("euclidean").spatial_order(_unit_vectors(x))

    def paired_distances(self, x: Floats, y: Floats) -> Floats:
        """Return the distance from each `x[i]` to `y[i]`."""
        return _great_circle(x, y)

    def count_within(self, x: Floats, y: Floats, radius: float) -> Ints:
        """Count by chords, which may include pairs at the radius itself."""
        if len(x) * len(y) <= BLOCK_ENTRIES:
            return super().count_within(x, y, radius)
        tree = KDTree(_unit_vectors(y))
        return tree.query_ball_point(
            _unit_vectors(x), _chord(radius), return_length=True
        )

    def pairs_within(self, x: Floats, y: Floats, radius: float) -> ArcList:
        """Find close pairs by their chords, with a k-d tree."""
        if len(x) == 0 or len(y) == 0:
            return super().pairs_within(x, y, radius)
        tree, parts = KDTree(_unit_vectors(y)), []
        for start in range(0, len(x), 1024):
            checkpoint()
            block = x[start : start + 1024]
            found = KDTree(_unit_vectors(block)).sparse_distance_matrix(
                tree, _chord(radius), output_type="ndarray"
            )
            tails, heads = np.divmod(np.sort(found["i"] * len(y) + found["j"]), len(y))
            distances = _great_circle(block[tails], y[heads])
            near = distances < radius
            counts = np.bincount(tails[near], minlength=len(block))
            parts.append(ArcRows(counts, heads[near], distances[near]))
        return join_arcs(parts)
