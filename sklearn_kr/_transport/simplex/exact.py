"""Number formats in which the simplex never rounds.

Costs are integers: multiples of a quantum of about 2^-48 of the penalty. Masses have
the two parts of `exact_mass`. Every flow is a signed sum of the nodes' masses, so with
a fine quantum chosen for their number, both parts add exactly and never need a carry.
"""

import math

import numpy as np

from ..._common.kernel import lean_kernel, step
from ..._common.types import Floats
from ..._numerics.tolerances import NOISE

# Five bits under float64, so that costs which differ only by rounding become ties.
_COST_BITS = 48

# A reduced cost sums at most one cost for each node, and must fit an int64.
INTEGER_BITS = 60

_SMALLEST_FLOAT = 5e-324


Split = tuple[float, float, float]


def cost_scale(penalty: float, n_nodes: int) -> float:
    """Return the power of two that turns costs into integers."""
    bits = min(_COST_BITS, INTEGER_BITS - n_nodes.bit_length())
    return math.ldexp(1.0, bits - math.frexp(penalty)[1])


@step
def splitter(total: float, n_nodes: int) -> Split:
    """Return the constants that split the masses of `n_nodes` nodes with this total."""
    exponent = math.frexp(total)[1]
    fine = exponent - 102 + math.frexp(float(n_nodes))[1]
    # Adding and subtracting 1.5 * 2^k rounds to a multiple of 2^(k - 52).
    coarse_shift, fine_shift = math.ldexp(1.5, exponent + 1), math.ldexp(1.5, fine + 52)
    return coarse_shift, fine_shift, max(math.ldexp(1.0, fine), _SMALLEST_FLOAT)


@step
def split_mass(mass: float, split: Split) -> complex:
    """Return a positive mass in two parts."""
    coarse_shift, fine_shift, least = split
    # Every node needs some mass, or the first basis is not strongly feasible.
    mass = max(mass, least)
    high = (mass + coarse_shift) - coarse_shift
    return complex(high, (mass - high + fine_shift) - fine_shift)


@lean_kernel
def _split_masses(masses: Floats, total: float, out: np.ndarray) -> None:
    split = splitter(total, len(masses))
    for node in range(len(masses)):
        out[node] = split_mass(masses[node], split)


def two_part_masses(masses: Floats) -> np.ndarray:
    """Return the positive masses of all nodes of a network in two parts."""
    parts = np.empty(len(masses), np.complex128)
    _split_masses(masses, masses.sum(), parts)
    return parts


@lean_kernel
def resolves_masses(
    lightest: float, total: float, n_nodes: int, changed: float
) -> bool:
    """Tell whether splitting is exact, or negligible beside the mass that changes."""
    quantum = splitter(total, n_nodes)[2]
    return lightest >= 2.0**53 * quantum or n_nodes * quantum <= NOISE * changed
