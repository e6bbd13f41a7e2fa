"""Lower bounds in many dimensions, from each atom's nearest partner.

Cap the costs at the penalty. Let `f` be each atom's least cost to the other measure, as
in the relaxed word mover's distance (Kusner, Sun, Kolkin and Weinberger 2015). For each
atom of the other measure, let `g` be the least value of `cost - f`. Then `f` and `g`
are feasible potentials of the lift.

The costs are those of `CostFloors`, which take much less time than exact distances.
"""

from typing import Any

import numpy as np

from .._common.cancellation import checkpoint
from .._common.kernel import lean_kernel
from .._common.lanes import unmasked
from .._common.types import Floats, Ints
from .._geometry.coordinates.products import CostFloors, has_products
from .._geometry.space import Space
from .._measures.packed import Measures, slices_by_load
from .._numerics.cost import CostFunction

# In fewer dimensions, cells give tighter bounds.
_LEAST_AXES = 4

# One matrix product takes about this many atoms on each side.
_BLOCK_ATOMS = 512

# With more atoms in a measure, one product would be too large.
_MOST_ATOMS = 4096

_ONE = np.float32(1).view(np.int32)

# One side of a block: where each measure's atoms start, and their masses.
_Side = tuple[Ints, Floats]


def can_relax(space: Space, X: Measures, Y: Measures) -> bool:
    """Tell whether these bounds apply."""
    if not has_products(space):
        return False
    largest = max(X.sizes.max(), Y.sizes.max())
    return bool(X.locations.shape[1] >= _LEAST_AXES and largest <= _MOST_ATOMS)


@lean_kernel
def _relax(
    costs: Any, words: Any, own: _Side, other: _Side, f: Any, out: Floats
) -> None:
    """Write the excess of each measure of `own` against each of `other` to `out`.

    `costs` are those between all their atoms, in float32 and in units of the penalty.
    They are overwritten, and `words` views them as int32. The atoms of `other` choose
    a partner first, and `f` is scratch for them.
    """
    (indptr, a), (starts, b) = own, other
    for i in range(len(indptr) - 1):
        for column in range(len(f)):
            f[column] = 1.0
        for row in range(indptr[i], indptr[i + 1]):
            for column in range(len(f)):
                cost, held = costs[np.uint64(row), column], unmasked(f[column])
                f[column] = cost if cost < held else held
        # No `cost - f` is negative, so these floats have the same order as their bits
        # have as integers. The compiler can find the least integer in vector lanes.
        for row in range(indptr[i], indptr[i + 1]):
            for column in range(len(f)):
                costs[np.uint64(row), column] -= f[column]
        for j in range(len(starts) - 1):
            nearest = added = surplus = most_f = most_g = 0.0
            for column in range(starts[j], starts[j + 1]):
                nearest, surplus = nearest + f[column] * b[column], surplus - b[column]
                most_f = max(most_f, f[column])
            for row in range(indptr[i], indptr[i + 1]):
                least = _ONE
                for k in range(starts[j + 1] - starts[j]):
                    bits = words[np.uint64(row), np.uint64(starts[j] + k)]
                    least = bits if bits < least else least
                g = float(np.int32(least).view(np.float32))
                added = added + g * a[row]
                surplus = surplus + a[row]
                most_g = max(most_g, g)
            # The heavier side's potentials must stay under half the penalty.
            if surplus >= 0:
                out[i, j] = nearest + max(added - most_g * surplus, 0.0)
            else:
                out[i, j] = nearest + added + most_f * surplus


def relaxed_excess(
    space: Space, cost: CostFunction, X: Measures, Y: Measures
) -> Floats:
    """Return a lower bound on each cost minus its mass floor, in penalties."""
    excess = np.zeros((len(X), len(Y)))
    if len(X.sites) == 0:
        return excess
    center = X.locations.take(X.sites[:_BLOCK_ATOMS], axis=0).mean(axis=0)
    floors = CostFloors(space, cost, center)
    firsts = []
    for rows in slices_by_load(X.sizes, _BLOCK_ATOMS):
        own = X.take(np.r_[rows])
        x = floors.rows(own.locations.take(own.sites, axis=0))
        firsts.append((rows, (own.indptr, own.masses), x))
    for cols in slices_by_load(Y.sizes, _BLOCK_ATOMS):
        other = Y.take(np.r_[cols])
        second = other.indptr, other.masses
        y = floors.columns(other.locations.take(other.sites, axis=0))
        for rows, first, x in firsts:
            checkpoint()
            costs = floors.between(x, y)
            np.abs(np.clip(costs, 0, 1, out=costs), out=costs)  # without -0
            block = np.zeros(excess[rows, cols].shape)
            _relax(
                costs,
                costs.view(np.int32),
                first,
                second,
                np.empty(len(other.sites), np.float32),
                block,
            )
            excess[rows, cols] = block
    return excess
