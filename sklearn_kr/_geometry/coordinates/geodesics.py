"""Points on the shortest paths of a ground metric, in the user's own coordinates."""

from typing import Any

import numpy as np

from ..._common.types import Floats
from .axes import Axes
from .norm import short_offsets
from .sphere import SphereSpace


def path_kind(ground_metric: Any) -> str | None:
    """Name the shortest paths of a ground metric. Those of a callable are unknown."""
    if isinstance(ground_metric, str) and ground_metric in ("haversine", "cosine"):
        return ground_metric
    return "straight" if isinstance(ground_metric, str | Axes) else None


def _turned(starts: Floats, ends: Floats, t: float) -> Floats:
    """Turn each vector at an even pace, and change its length evenly."""
    lengths = np.linalg.norm(starts, axis=1, keepdims=True)
    end_lengths = np.linalg.norm(ends, axis=1, keepdims=True)
    # The two columns of `bases` are at right angles, even for opposite vectors.
    bases, parts = np.linalg.qr(np.stack([starts, ends], axis=2))
    first = np.arctan2(parts[:, 1:, 0].sum(axis=1), parts[:, 0, 0])
    last = np.arctan2(parts[:, 1:, 1].sum(axis=1), parts[:, 0, 1])
    turns = short_offsets(first[:, None], last[:, None], np.array([2 * np.pi]))
    angles = first[:, None] + t * turns
    directions = np.cos(angles) * bases[..., 0] + np.sin(angles) * bases[..., -1]
    return ((1 - t) * lengths + t * end_lengths) * directions


def points_between(
    kind: str, starts: Floats, ends: Floats, periods: Floats, t: float
) -> Floats:
    """Return the points a share `t` of the way from each start to its end."""
    if t > 0.5:
        # From the nearer end, so that both ends come out exactly.
        return points_between(kind, ends, starts, periods, 1 - t)
    if t == 0:
        return starts
    if kind == "cosine":
        return _turned(starts, ends, t)
    if kind == "haversine":
        sphere = SphereSpace()
        return sphere.displace(starts, t * sphere.offsets_from(starts, ends))
    return starts + t * short_offsets(starts, ends, periods)
