"""The cheapest arc of every pixel, in exact integer arithmetic."""

from typing import NamedTuple

import numpy as np

from ..._common.kernel import kernel, step
from ..._common.types import Floats, Ints
from ..._numerics.exact_mass import Masses

# A key holds a price, and in its low bits the row or column where that price is.
_PLACE_BITS = 10

#: The most rows or columns of an image.
MOST_PLACES = 2**_PLACE_BITS

# Dearer than any price, and still safe to add a cost to.
_NO_KEY = 2**62


class Pixels(NamedTuple):
    """The atoms of one image, in the order of its rows."""

    rows: Ints
    cols: Ints
    masses: Masses
    before: Ints  # for each pixel and for the end: the number of atoms before it


class Costs(NamedTuple):
    """The integer costs between the rows of two images, and between their columns."""

    vertical: Ints
    horizontal: Ints


class Best(NamedTuple):
    """The least price at each atom, and the pixel of the other image that offers it."""

    prices: Ints
    rows: Ints
    cols: Ints


@kernel
def axis_costs(starts: Floats, ends: Floats, scale: float, penalty: int) -> Ints:
    """Return `scale` times the squared gaps, rounded, and capped at the `penalty`."""
    costs = np.empty((len(starts), len(ends)), np.int64)
    for i in range(len(starts)):
        for j in range(len(ends)):
            gap = starts[i] - ends[j]
            costs[i, j] = np.rint(min(gap * gap * scale, float(penalty)))
    return costs


@step
def cost_between(costs: Costs, first: Pixels, i: int, second: Pixels, j: int) -> int:
    """Return the cost from atom `i` of one image to atom `j` of the other."""
    one, other = np.uint64(i), np.uint64(j)
    vertical = costs.vertical[first.rows[one], second.rows[other]]
    return int(vertical + costs.horizontal[first.cols[one], second.cols[other]])


@kernel
def find_best(
    costs: Costs, offering: Pixels, potentials: Ints, asking: Pixels
) -> tuple[Ints, Ints, Ints]:
    """Return the `Best` of the `asking` atoms, at the `offering` ones' `potentials`.

    The `costs` lead from the image that offers, which has at least one atom.
    """
    n_rows, height = costs.vertical.shape
    width = costs.horizontal.shape[1]
    in_row = np.full((n_rows, width), _NO_KEY)
    for atom in range(len(potentials)):
        row, col = offering.rows[atom], offering.cols[atom]
        key = np.int64(col) - (potentials[atom] << _PLACE_BITS)
        for place in range(width):
            offer = key + (costs.horizontal[col, place] << _PLACE_BITS)
            in_row[row, place] = min(in_row[row, place], offer)
    overall = np.full((height, width), _NO_KEY)
    for row in range(n_rows):
        for target in range(height):
            key = (costs.vertical[row, target] << _PLACE_BITS) + row
            for place in range(width):
                offer = key + (in_row[row, place] & -MOST_PLACES)
                overall[target, place] = min(overall[target, place], offer)
    n = len(asking.rows)
    best = Best(np.empty(n, np.int64), np.empty(n, np.int64), np.empty(n, np.int64))
    for atom in range(n):
        key = overall[asking.rows[atom], asking.cols[atom]]
        row = key & (MOST_PLACES - 1)
        best.prices[atom] = key >> _PLACE_BITS
        best.rows[atom] = row
        best.cols[atom] = in_row[row, asking.cols[atom]] & (MOST_PLACES - 1)
    return best.prices, best.rows, best.cols
