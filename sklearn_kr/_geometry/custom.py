"""Coordinates under a user's own distance function."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._common.types import Floats
from .space import Space


class CustomSpace(Space):
    """Distances from a callable, which need not obey the triangle inequality."""

    is_metric = False

    def __init__(self, function: Callable[[Floats, Floats], Any]) -> None:
        self.function = function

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
