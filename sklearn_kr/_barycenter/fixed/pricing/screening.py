"""Ruling out candidates in many dimensions, by one matrix product in float32.

The product loses digits, but by no more than a known margin. So it can prove that a
candidate's slack is positive, at a tenth of the price of its exact distances.
"""

import numpy as np

from ...._common.cancellation import checkpoint
from ...._common.types import Floats, Ints
from ...._geometry.coordinates.many_axes import has_many_axes
from ...._geometry.coordinates.norm import is_euclidean
from ...._geometry.space import BLOCK_ENTRIES, Space
from ...._numerics.tolerances import EPS32
from ...normalised import Normalised


def can_screen(space: Space, candidates: Floats) -> bool:
    """Tell whether distances are Euclidean, and have enough axes to be dear."""
    return is_euclidean(space) and has_many_axes(candidates)


def screen(normalised: Normalised, candidates: Floats, g: Floats) -> Ints:
    """Return the candidates whose slack under `g` is not proven to be positive."""
    measures = normalised.problem.measures
    cost_function = normalised.cost_function
    cap = normalised.cap
    points, filled = measures.locations[measures.sites], measures.sizes > 0
    origin, shrink = points.mean(axis=0), 1 - (points.shape[1] + 8) * EPS32

    def prepare(locations: Floats) -> tuple[Floats, Floats]:
        """Return vectors, and squared lengths less their share of the margin."""
        vectors = ((locations - origin) / cost_function.unit).astype(np.float32)
        return vectors, shrink * np.einsum("ij,ij->i", vectors, vectors)

    slack, height = np.empty(len(candidates)), max(1, 4 * BLOCK_ENTRIES // len(g))
    # An overflow gives NaN, which rules nothing out.
    with np.errstate(all="ignore"):
        (x, x_squares), potentials = prepare(points), g.astype(np.float32)[:, None]
        x *= -2
        for start in range(0, len(candidates), height):
            checkpoint()
            y, y_squares = prepare(candidates[start : start + height])
            values = x @ y.T
            values += x_squares[:, None]
            values += y_squares
            if cost_function.p != 2:
                values = np.maximum(values, 0) ** (cost_function.p / 2)
            values -= potentials
            f = np.minimum.reduceat(values, measures.indptr[:-1][filled])
            slack[start : start + height] = normalised.weights[filled] @ np.minimum(
                f, cap
            )
    slack += cap * normalised.weights[~filled].sum()
    return np.flatnonzero(~(slack > 8 * EPS32 * (cap + np.abs(g).max())))
