"""The nearest of a few bins, for very many points.

In a Euclidean space, a matrix product in float32 ranks the bins. Only the points whose
two best bins are within its rounding are measured again, so the result is exact.
"""

import numpy as np

from .._common.cancellation import checkpoint
from .._common.kernel import lean_kernel
from .._common.types import Floats, Ints
from .._geometry.coordinates.norm import is_euclidean
from .._geometry.space import Space
from .._numerics.tolerances import EPS32
from .._transport.pricing.search import scan_nearest

#: Points are taken in blocks of this many, whose scores stay in cache.
BLOCK_POINTS = 1024


@lean_kernel
def _two_best(scores: Floats, best: Floats, second: Floats, bins: Ints) -> None:
    """Find the two least scores of each column, and the row of the least."""
    for j in range(len(scores)):
        row = np.int32(j)
        for i in range(scores.shape[1]):
            score, least = scores[j, i], best[i]
            second[i] = min(second[i], max(score, least))
            bins[i] = max(bins[i], row * np.int32(score < least))
            best[i] = min(score, least)


class NearestBin:
    """The search among these bins. Of equally near ones, it finds the first."""

    def __init__(self, space: Space, bins: Floats) -> None:
        self._space = space
        self._bins = bins
        self._middle = bins.mean(axis=0)
        offsets = bins - self._middle
        self._radius = float(np.linalg.norm(offsets, axis=1).max()) or 1.0
        offsets /= self._radius
        # With a last coordinate of 1, a point's score is its squared distance to the
        # bin, less its own squared length.
        factors = np.column_stack([-2 * offsets, (offsets**2).sum(axis=1)])
        self._factors = factors.astype(np.float32)

    def _screened(self, x: Floats) -> Ints:
        n, dimension = x.shape
        points = np.ones((n, dimension + 1), np.float32)
        with np.errstate(over="ignore", invalid="ignore"):
            np.multiply(x - self._middle, 1 / self._radius, out=points[:, :-1])
            scores = self._factors @ points.T
            best, second = np.full((2, n), np.inf, np.float32)
            bins = np.zeros(n, np.int32)
            _two_best(scores, best, second, bins)
            lengths = np.sqrt(np.einsum("ij,ij->i", points, points))
            rounding = (dimension + 4) * EPS32 * (2 * lengths + 1)
            is_sure = second - best > 2 * rounding
        doubtful = np.flatnonzero(~is_sure)
        if len(doubtful):
            bins[doubtful] = scan_nearest(self._space, x[doubtful], self._bins)[0]
        return bins

    def __call__(self, x: Floats) -> Ints:
        """Return the number of the nearest bin of each location."""
        if not is_euclidean(self._space):
            return scan_nearest(self._space, x, self._bins)[0]
        nearest = np.empty(len(x), np.int64)
        for start in range(0, len(x), BLOCK_POINTS):
            checkpoint()
            rows = slice(start, start + BLOCK_POINTS)
            nearest[rows] = self._screened(x[rows])
        return nearest
