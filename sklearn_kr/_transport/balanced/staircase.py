"""Two measures on a line, matched in order along a staircase of pairs of atoms."""

from typing import Any, NamedTuple

import numpy as np

from ..._common.kernel import lean_kernel, step
from ..._common.types import Floats, Ints
from ..._measures.packed import Measures
from .totals import PLACES, Side, add_exactly, atoms_of


class Ladder(NamedTuple):
    """The sorted atoms of one measure, from `first` to `last` in both arrays."""

    places: Floats
    levels: Floats  # the mass up to and including each atom
    first: int | np.int64
    last: int | np.int64


@step
def ladder_of(side: Side, levels: Floats, k: int) -> Ladder:
    """Return the measure of pair `k` on one side."""
    start, stop = atoms_of(side, k)
    return Ladder(side[PLACES], levels, start, stop - 1)


@lean_kernel
def _accumulate(
    indptr: Ints, keys: Floats, masses: Floats, levels: Floats, totals: Floats
) -> bool:
    """Write the mass up to each atom, and the totals; tell whether `keys` ascend."""
    is_sorted = True
    for i in range(len(totals)):
        rounded = rest = 0.0
        last = -np.inf
        for atom in range(indptr[i], indptr[i + 1]):
            rounded, lost = add_exactly(rounded, masses[atom])
            rest += lost
            levels[atom], is_sorted = rounded + rest, is_sorted & (last <= keys[atom])
            last = keys[atom]
        totals[i, 0], totals[i, 1] = rounded, rest
    return is_sorted


def prepare(measures: Measures, indices: Ints) -> tuple[Side, Floats, Ints | None]:
    """Return a side with its atoms sorted, their cumulative masses, and their order.

    The order is None if the atoms were sorted already.
    """
    indptr, masses, order = measures.indptr, measures.masses, None
    keys = measures.locations.take(measures.sites)
    levels, totals = np.empty(len(keys)), np.empty((len(indptr) - 1, 2))
    while not _accumulate(indptr, keys, masses, levels, totals):
        order = np.lexsort((keys, measures.owners))
        keys, masses = keys[order], masses[order]
    return (indptr, keys, masses, totals, indices), levels, order


@step
def climb(
    first: Ladder, second: Ladder, cost: Any, ceiling: float, potentials: Any
) -> tuple[float, float, float, float]:
    """Match two measures in order.

    `cost` has the fields of a `CostFunction`. `potentials` is None, or two arrays that
    take `f` and `g`.

    Returns the cost, the mass moved, the variation of the potentials, and the last `g`
    minus the first. The variation is infinite if some `f + g` is above the `ceiling`.
    """
    (x, A, i, last_i), (y, B, j, last_j) = first, second
    _, p, _, per_unit, _ = cost
    transport = moved = variation = done = before = 0.0
    f = g = most_f = most_g = start = 0.0
    steps_x = False
    for k in range(last_i - i + last_j - j + 1):
        length = abs(x[np.uint64(i)] - y[np.uint64(j)]) * per_unit
        own = length * length if p == 2 else length if p == 1 else length**p
        rise, before, start = own - before, own, own if k == 0 else start
        f, g = f + rise * steps_x, g + rise * (not steps_x)
        if potentials is not None:
            potentials[0][i], potentials[1][j] = f, g
        most_f = max(most_f, f)
        most_g = max(most_g, g)
        variation = variation + abs(rise)
        if most_f + most_g > ceiling:
            return 0.0, 0.0, np.inf, 0.0
        a, b = A[np.uint64(i)], B[np.uint64(j)]
        mass, done = min(a, b) - done, min(a, b)
        transport, moved = transport + mass * own, moved + mass * (length > 0)
        steps_x = ((a <= b) & (i < last_i)) | (j == last_j)
        i, j = i + steps_x, j + (not steps_x)
    return transport, moved, variation, g - start


@step
def rotate(second: Ladder, period: float, turn: float, y: Floats, B: Floats) -> int:
    """Cut a measure on a circle open at the cumulative mass `turn`.

    The new positions go to `y`, and the new cumulative masses to `B`. The atom that is
    cut appears twice, first and last. Returns the index of that atom.
    """
    keys, levels, j, last = second
    first, total = j, levels[last]
    shift, below = (-period, -turn - total) if turn < 0 else (0.0, -turn)
    while j < last and levels[j] + below <= 0:
        j += 1
    cut = j
    for atom in range(last - first + 2):
        y[atom], B[atom] = keys[j] + shift, min(levels[j] + below, total)
        j += 1
        if j > last:
            j, shift, below = first, shift + period, below + total
    return int(cut)
