"""Measures with their atoms in order along a line, or in the preorder of a tree."""

from typing import NamedTuple

import numpy as np

from .._common.kernel import step
from .._common.types import Floats, Ints
from .._measures.packed import Measures, concatenated_ranges
from .solver import Plan


class SortedMeasures(NamedTuple):
    """Measure `i` has the atoms `indptr[i]:indptr[i + 1]`, with ascending `keys`."""

    indptr: Ints
    keys: Floats
    masses: Floats
    totals: Floats
    atoms: Ints  # where each was before sorting


def sort_atoms(measures: Measures, keys: Floats) -> SortedMeasures:
    """Sort each measure by `keys`, which has one entry for each atom."""
    atoms, masses = np.arange(len(keys)), measures.masses
    descents = np.zeros(len(keys) + 1, dtype=bool)
    descents[1:-1] = keys[1:] < keys[:-1]
    descents[measures.indptr] = False
    if np.count_nonzero(descents):
        atoms = np.lexsort((keys, measures.owners))
        keys, masses = keys[atoms], masses[atoms]
    return SortedMeasures(measures.indptr, keys, masses, measures.totals, atoms)


class SortedPairs(NamedTuple):
    """`Pairs` of sorted measures, as kernels take them."""

    X: SortedMeasures
    Y: SortedMeasures
    rows: Ints
    cols: Ints

    def take(self, part: slice | Ints) -> "SortedPairs":
        """Return some of the pairs."""
        return SortedPairs(self.X, self.Y, self.rows[part], self.cols[part])

    def unsort(self, plan: Plan) -> Plan:
        """Renumber the plan of all these pairs by their original atoms."""
        orders = []
        for side, indices in ((self.X, self.rows), (self.Y, self.cols)):
            starts, sizes = side.indptr[indices], np.diff(side.indptr)[indices]
            atoms = concatenated_ranges(starts, sizes)
            orders.append(np.arange(len(atoms)) + side.atoms[atoms] - atoms)
        return plan.renumbered(*orders)


@step
def are_identical(x: Floats, a: Floats, y: Floats, b: Floats) -> bool:
    """Tell whether masses `a` at keys `x` are masses `b` at keys `y`."""
    k = 0
    while k < min(len(x), len(y)) and x[k] == y[k] and a[k] == b[k]:
        k += 1
    return k == len(x) == len(y)
