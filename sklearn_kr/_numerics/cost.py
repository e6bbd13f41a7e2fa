"""The cost function that solvers see: C clamped, in a unit that float64 can hold."""

from typing import NamedTuple

import numpy as np

from .._common.kernel import step
from .._common.types import Floats
from .tolerances import TINY


class _CostFields(NamedTuple):
    reach: float  # finite
    p: float
    unit: float
    per_unit: float  # 1 / unit
    penalty: float  # the cost at `reach`: of destroying unit mass and creating it again


class CostFunction(_CostFields):
    """What moving unit mass costs: `(d / unit) ** p`, for distances below `reach`.

    It is a tuple of floats, so that kernels take it too. Make a new one rather than
    `_replace` a field, since the last two are derived.
    """

    __slots__ = ()

    def __new__(
        cls, reach: float, p: float, unit: float = 1.0, *_derived: float
    ) -> "CostFunction":
        reach, p, unit = float(reach), float(p), float(unit)
        return tuple.__new__(cls, (reach, p, unit, 1 / unit, (reach / unit) ** p))

    def costs(self, distances: Floats) -> Floats:
        """Return the cost of moving unit mass over each distance."""
        costs = distances / self.unit
        costs **= self.p  # A second large array would take several times as long.
        if self.p <= 2:
            return costs
        # A move that underflows must not look free.
        return np.maximum(costs, TINY * (distances > 0))


@step
def cost_of(distance: float, cost: CostFunction) -> float:
    """Return, in a kernel, the cost of moving unit mass over a signed distance."""
    length = abs(distance) * cost.per_unit
    if cost.p == 2:
        return length * length
    return length if cost.p == 1 else length**cost.p


def clamp_reach(C: float, p: float, span: float, headroom: float) -> float:
    """Return C, lowered until its penalty is at most `headroom` times any move's.

    No move is longer than `span`. Once C exceeds it, all mass that can move does, so a
    larger penalty would only drown the costs of the moves in its rounding.
    """
    return min(C, (span or 1.0) * headroom ** (1 / p))
