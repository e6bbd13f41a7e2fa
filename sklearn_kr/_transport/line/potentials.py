"""Dual potentials for an optimal plan on a line.

The matches of the plan form a staircase. Take potentials that are tight on every match,
and feasible across each two consecutive matches. A convex cost has the Monge property,
so these potentials are feasible on all matched atoms. What remains is a chain of
interval constraints, one on the potential of each match's source. A forward pass
narrows the intervals, and a backward pass picks a value in each.
"""

import numpy as np

from ..._common.kernel import kernel, step
from ..._common.types import Floats, Ints
from ..._numerics.cost import CostFunction, cost_of

# One measure: the position and the unmatched mass of each atom, the atom of each match,
# and the potential of each atom, to be filled in.
_Side = tuple[Floats, Floats, Ints, Floats]


@step
def _capped_cost(distance: float, cost: CostFunction) -> float:
    """Return the cost of a signed distance, or the penalty if that is less."""
    return min(cost_of(distance, cost), cost.penalty)


@step
def _set_ceilings(side: _Side, other: _Side, cost: CostFunction) -> None:
    """Bound each potential by the other side's nearest atom with mass to spare."""
    x, _, _, ceilings = side
    y, spare, _, _ = other
    j, behind, ahead = 0, -np.inf, -np.inf
    for i in range(len(x)):
        while ahead < x[i]:
            while j < len(y) and spare[j] == 0:
                j += 1
            behind, ahead = ahead, y[j] if j < len(y) else np.inf
            j += 1
        nearest = min(x[i] - behind, ahead - x[i])
        ceilings[i] = _capped_cost(nearest, cost) - cost.penalty / 2


@kernel
def set_potentials(first: _Side, second: _Side, cost: CostFunction) -> None:
    """Fill in both sides' optimal potentials, as near to 0 as they can be."""
    x, destroyed, sources, f = first
    y, created, targets, g = second
    half, size = cost.penalty / 2, len(sources)
    _set_ceilings(first, second, cost)
    _set_ceilings(second, first, cost)
    costs, low, high = np.empty(size), np.empty(size), np.empty(size)
    least_rise, most_rise = np.empty(size), np.empty(size)
    for k in range(size):
        i, j = sources[k], targets[k]
        costs[k] = _capped_cost(x[i] - y[j], cost)
        low[k], high[k] = costs[k] - g[j], f[i]
        if k > 0:
            least_rise[k] = costs[k] - _capped_cost(x[sources[k - 1]] - y[j], cost)
            most_rise[k] = _capped_cost(x[i] - y[targets[k - 1]], cost) - costs[k - 1]
            low[k] = max(low[k], low[k - 1] + least_rise[k])
            high[k] = min(high[k], high[k - 1] + most_rise[k])
        if destroyed[i] > 0:
            low[k] = high[k] = half
        elif created[j] > 0:
            low[k] = high[k] = costs[k] - half
    for i in range(len(x)):
        f[i] = half
    for j in range(len(y)):
        g[j] = half
    later = 0.0
    for k in range(size - 1, -1, -1):
        own = min(max(0.0, low[k]), high[k])
        if k < size - 1:
            own = min(max(own, later - most_rise[k + 1]), later - least_rise[k + 1])
        # Rounding must not build up along the chain, nor pass the penalty.
        later = min(max(own, low[k]), high[k])
        f[sources[k]] = min(f[sources[k]], later)
        g[targets[k]] = min(g[targets[k]], costs[k] - later)
