"""Lower bounds on many costs at once, from a matrix product in float32.

`|x|^2 + |y|^2 - 2 x.y` is many times quicker than the distances, but its rounding is
large and depends on BLAS. So it is lowered by its largest possible error, and may only
decide which distances are worth measuring.
"""

import math
from typing import Any

import numpy as np

from ..._common.types import Floats
from ..._numerics.cost import CostFunction
from ..._numerics.tolerances import EPS32
from ..space import Space
from .cosine import CosineSpace
from .norm import is_euclidean

# Coordinates in units of the reach stay below this, so that float32 holds the squares.
_LARGEST = 1e15


def has_products(space: Space) -> bool:
    """Tell whether distances follow from dot products."""
    return is_euclidean(space) or isinstance(space, CosineSpace)


class CostFloors:
    """Bounds for points near `center`. They are in units of the penalty."""

    def __init__(self, space: Space, cost: CostFunction, center: Floats) -> None:
        is_cosine = isinstance(space, CosineSpace)
        self.center = center
        self.unit = math.sqrt(2 * cost.reach) if is_cosine else cost.reach
        self.power = cost.p if is_cosine else cost.p / 2

    def rows(self, points: Floats) -> Any:
        """Return the left factor, with a row `(x, |x|^2, 1)` for each point."""
        x = (points - self.center) / self.unit
        # A sum of d products errs by d roundings of terms as large as the two squares.
        error = 2 * (x.shape[1] + 8) * EPS32
        rows = np.ones((len(x), x.shape[1] + 2), np.float32)
        rows[:, :-2] = np.clip(x, -_LARGEST, _LARGEST, out=x)
        rows[:, -2] = (1 - error) * np.einsum("ij,ij->i", x, x)
        return rows

    def columns(self, points: Floats) -> Any:
        """Return the right factor, with a column `(-2 y, 1, |y|^2)` for each point."""
        rows = self.rows(points)
        return np.column_stack([-2 * rows[:, :-2], rows[:, -1], rows[:, -2]]).T

    def between(self, rows: Any, columns: Any) -> Any:
        """Return the bounds between the points of two factors, in float32.

        They may be negative. A bound of 1 or more means that the pair is out of reach.
        """
        floors = rows @ columns
        if self.power != 1:
            np.clip(floors, 0, 1, out=floors)
            floors **= self.power
        return floors
