"""The cost function that solvers see: C clamped, in a unit that float64 can hold."""

from dataclasses import dataclass

import numpy as np

from .._common.types import Floats
from .tolerances import TINY


@dataclass(frozen=True)
class CostFunction:
    """What moving unit mass costs: `(d / unit) ** p`, for distances below `reach`.

    `reach` is finite. Destroying or creating unit mass costs `penalty / 2`.
    """

    reach: float
    p: float
    unit: float = 1.0

    @property
    def penalty(self) -> float:
        """The cost of destroying unit mass and creating it again."""
        return float((self.reach / self.unit) ** self.p)

    def costs(self, distances: Floats) -> Floats:
        """Return the cost of moving unit mass over each distance."""
        costs = (distances if self.unit == 1 else distances / self.unit) ** self.p
        if self.p <= 2:
            return costs
        # A move that underflows must not look free.
        return np.maximum(costs, TINY * (distances > 0))


def clamp_reach(C: float, p: float, span: float, headroom: float) -> float:
    """Return C, or less if its penalty is over `headroom` times the dearest move.

    No move is longer than `span`. Once C exceeds it, all mass that can move does, so a
    larger penalty would only drown the costs of the moves in its rounding.
    """
    return min(C, (span or 1.0) * headroom ** (1 / p))
