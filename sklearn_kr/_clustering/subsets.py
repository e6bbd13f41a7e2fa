"""Nested random subsets of the samples, and how large one has to be.

The subsets come from priority sampling (Duffield, Lund and Thorup 2007). Each sample
draws the priority `odds / uniform`, and a subset takes the highest. With `t` the
highest priority that it leaves out, a sample's weight is multiplied by
`max(1, t / odds)`. Weighted sums over a subset then estimate those over all.
"""

import numpy as np

from .._common.types import Floats, Ints

# The next subset is between these many times as large as the last.
_LEAST_GROWTH, MOST_GROWTH = 2, 4


class Subsets:
    """Subsets of any size, each of which begins with every smaller one."""

    def __init__(
        self, weights: Floats, odds: Floats, rng: np.random.RandomState
    ) -> None:
        self._weights, self._odds = weights, odds / odds.max()
        self._priorities = self._odds / (1 - rng.random_sample(len(odds)))
        self._order = np.argsort(-self._priorities, stable=True)

    def __len__(self) -> int:
        return len(self._order)

    def rows(self, size: int) -> Ints:
        """Return the numbers of the samples in the subset of this size."""
        return self._order[:size]

    def weights(self, size: int) -> Floats:
        """Return the weights that they stand for."""
        rows = self.rows(size)
        least = self._priorities[self._order[size]] if size < len(self) else 0.0
        return self._weights[rows] * np.maximum(1, least / self._odds[rows])

    def rounded(self, size: float, most: int | None = None) -> int:
        """Return `size`, or `most` (by default all) if that is not much more."""
        most = min(most or len(self), len(self))
        return most if 2 * size >= most else int(size)

    def next_size(self, smaller: int, size: int, gain: float, tol: float) -> int | None:
        """Return the size to go on with, or None if all samples would gain under `tol`.

        Growing from `smaller` to `size` gained the share `gain` of the inertia. Centres
        that were solved on `m` of `n` samples lose about `A (1 / m - 1 / n)` of it.
        """
        A = gain / (1 / smaller - 1 / size)
        if A * (1 / size - 1 / len(self)) <= tol:
            return None
        enough = 1 / (tol / A + 1 / len(self))
        return self.rounded(
            np.clip(1.5 * enough / size, _LEAST_GROWTH, MOST_GROWTH) * size
        )
