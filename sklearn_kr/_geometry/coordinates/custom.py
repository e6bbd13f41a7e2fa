"""Coordinates under a user's own distance function."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._common.types import Floats
from ..._numerics.tolerances import ROUGH_NOISE
from ..space import Space, probe_rows


class CustomSpace(Space):
    """Distances from a callable, which need not obey the triangle inequality."""

    is_metric = False

    def __init__(self, function: Callable[[Floats, Floats], Any]) -> None:
        self.function = function

    def locate(self, points: Floats, name: str) -> Floats:
        """Try the function on a few points, for the rules that solvers rely on."""
        sample = points[probe_rows(len(points), 32)]
        D = self.distances(sample, sample)
        worst = max(np.abs(D - D.T).max(initial=0), D.diagonal().max(initial=0))
        if worst > ROUGH_NOISE * max(D.max(initial=0), np.abs(sample).max(initial=0)):
            raise ValueError(
                "ground_metric must be symmetric, and zero from a point to itself, but "
                f"on the points of {name} it is off by up to {worst:g}. Return "
                "distances, not similarities or directed costs."
            )
        return super().locate(points, name)

    def distances(self, x: Floats, y: Floats) -> Floats:
        """Call the function on copies, and check what it returns."""
        shape = (len(x), len(y))
        if 0 in shape:
            return np.zeros(shape)
        result = np.array(self.function(x.copy(), y.copy()), np.float64, order="C")
        if result.shape != shape:
            raise ValueError(
                f"ground_metric(x, y) returned shape {result.shape} for x of shape "
                f"{x.shape} and y of shape {y.shape}. It must return the {shape} "
                "matrix of distances between their rows, as scipy's cdist does."
            )
        if not 0 <= result.min() <= result.max() < np.inf:
            i, j = np.argwhere(~(np.isfinite(result) & (result >= 0)))[0]
            raise ValueError(
                f"ground_metric returned {result[i, j]} between {x[i]} and {y[j]}. "
                "Distances must be finite and non-negative."
            )
        return result
