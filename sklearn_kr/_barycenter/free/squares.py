"""Sums over the links of a matching under squared Euclidean costs.

They read the points where they lie. In many dimensions, copying out the two ends of
every link takes longer than solving the plans.
"""

import numpy as np

from ..._common.kernel import kernel
from ..._common.types import Floats, Ints


@kernel
def squared_lengths(
    positions: Floats, atoms: Ints, points: Floats, targets: Ints, unit: float
) -> Floats:
    """Return the square of each link's length, in this unit."""
    squares = np.empty(len(atoms))
    for link in range(len(atoms)):
        start = positions[atoms[link]]
        end = points[targets[link]]
        total = 0.0
        for axis in range(len(start)):
            total += ((end[axis] - start[axis]) / unit) ** 2
        squares[link] = total
    return squares


@kernel
def linked_means(
    positions: Floats, atoms: Ints, points: Floats, targets: Ints, shares: Floats
) -> Floats:
    """Return the mean of each atom's points. Its links' `shares` have a sum of 1."""
    steps = np.zeros(positions.shape)
    for link in range(len(atoms)):
        start = positions[atoms[link]]
        end = points[targets[link]]
        step = steps[atoms[link]]
        for axis in range(len(start)):
            step[axis] += shares[link] * (end[axis] - start[axis])
    return positions + steps
