"""Nested random subsets of the samples."""

import numpy as np

from .._common.types import Floats, Ints
from .sampling import draw_priorities, highest, rounded_size


class Subsets:
    """Subsets of any size, each of which begins with every smaller one."""

    def __init__(
        self, weights: Floats, odds: Floats, rng: np.random.RandomState
    ) -> None:
        self._weights = weights
        self._priorities = draw_priorities(odds, rng)

    def rows(self, size: int) -> Ints:
        """Return the numbers of the samples in the subset of this size."""
        return highest(self._weights, self._priorities, size).rows

    def weights(self, size: int) -> Floats:
        """Return the weights that they stand for."""
        return highest(self._weights, self._priorities, size).weights

    def rounded(self, size: float) -> int:
        """Return `size`, or all if that is not much more."""
        return rounded_size(size, len(self._weights))
