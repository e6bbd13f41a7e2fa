"""Coordinates under a user's own distance function."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._common.types import Floats
from ..._numerics.tolerances import NOISE, ROUGH_NOISE
from ..rounding import is_rounding, real_flaws
from ..space import Space, probe_rows

_OF_TWO_POINTS = (
    "For a function f of two points, pass ground_metric=lambda x, y: cdist(x, y, f)."
)


def _point(x: Floats) -> str:
    """Return the first few coordinates of a point, for a message."""
    return f"({', '.join(f'{value:g}' for value in x[:3])}{', ...' * (len(x) > 3)})"


class CustomSpace(Space):
    """Distances from a callable, which need not obey the triangle inequality."""

    is_metric = False

    def __init__(self, function: Callable[[Floats, Floats], Any]) -> None:
        self.function = function

    def locate(self, points: Floats, name: str) -> Floats:
        """Try the function on a few points, for the rules that solvers rely on."""
        sample = points[probe_rows(len(points), 32)]
        D = self._call(sample, sample)
        # Formulas with dot products lose digits in proportion to the coordinates.
        _, diagonal, asymmetric = real_flaws(
            D, ROUGH_NOISE * np.abs(sample).max(initial=0)
        )
        if diagonal.any() or asymmetric.any():
            i, j = np.argwhere(diagonal | asymmetric)[0]
            back = f", and {D[j, i]:g} the other way" if i != j else ""
            raise ValueError(
                "ground_metric must be symmetric, and zero from a point to itself, but "
                f"in {name} it is {D[i, j]:g} from {_point(sample[i])} to "
                f"{_point(sample[j])}{back}. Return distances, not similarities or "
                "directed costs; for 1 - x @ y.T, scale the points to length 1."
            )
        return super().locate(points, name)

    def distances(self, x: Floats, y: Floats) -> Floats:
        """Return the dense matrix of distances, with 0 from a point to itself."""
        result = self._call(x, y)
        i, j = np.nonzero((x[:, :1] == y[:, 0]) & (result > 0))
        for axis in range(1, x.shape[1]):
            if len(i) == 0:
                break
            is_same = x[i, axis] == y[j, axis]
            i, j = i[is_same], j[is_same]
        result[i, j] = 0
        return result

    def _call(self, x: Floats, y: Floats) -> Floats:
        """Call the function on copies, and check what it returns."""
        shape = (len(x), len(y))
        if 0 in shape:
            return np.zeros(shape)
        try:
            result = np.array(self.function(x.copy(), y.copy()), np.float64, order="C")
        except (TypeError, ValueError) as error:
            error.add_note(f"ground_metric is given two 2-D arrays. {_OF_TWO_POINTS}")
            raise
        if result.shape != shape:
            raise ValueError(
                f"ground_metric(x, y) returned shape {result.shape} for x of shape "
                f"{x.shape} and y of shape {y.shape}. It must return the {shape} "
                f"matrix of distances between their rows. {_OF_TWO_POINTS}"
            )
        if 0 <= result.min() <= result.max() < np.inf:
            return result
        bad = ~np.isfinite(result)
        if not bad.any():
            size = max(np.abs(x).max(), np.abs(y).max())
            allowed = max(ROUGH_NOISE * min(result.max(), 1), NOISE * size)
            bad = ~is_rounding(np.maximum(-result, 0), allowed)
        if bad.any():
            i, j = np.argwhere(bad)[0]
            raise ValueError(
                f"ground_metric returned {result[i, j]:g} between {_point(x[i])} and "
                f"{_point(y[j])}. Distances must be finite and non-negative."
            )
        return np.maximum(result, 0)
