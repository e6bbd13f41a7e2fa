"""Measures with their atoms in order along a line, or in the preorder of a tree."""

from typing import NamedTuple

import numpy as np

from .._common.types import Floats, Ints
from .._measures.packed import Measures
from .solver import Plan


class Ordered(NamedTuple):
    """Measure `i` has the atoms `indptr[i]:indptr[i + 1]`, with ascending `keys`."""

    indptr: Ints
    keys: Floats
    masses: Floats
    totals: Floats
    atoms: Ints  # where each was before sorting


def sort_atoms(measures: Measures, keys: Floats) -> Ordered:
    """Sort each measure by `keys`, which has one entry for each atom."""
    atoms, masses = np.arange(len(keys)), measures.masses
    descents = np.flatnonzero(keys[1:] < keys[:-1]) + 1
    if (measures.indptr[np.searchsorted(measures.indptr, descents)] != descents).any():
        atoms = np.lexsort((keys, measures.owners))
        keys, masses = keys[atoms], masses[atoms]
    return Ordered(measures.indptr, keys, masses, measures.totals, atoms)


def unsort_plan(plan: Plan, first: Ordered, second: Ordered, i: int, j: int) -> Plan:
    """Renumber a plan between sorted measures `i` and `j` by their original atoms."""
    rows = first.atoms[first.indptr[i] : first.indptr[i + 1]] - first.indptr[i]
    cols = second.atoms[second.indptr[j] : second.indptr[j + 1]] - second.indptr[j]
    by_row, by_col = np.empty((2, len(rows))), np.empty((2, len(cols)))
    by_row[:, rows], by_col[:, cols] = (plan.destroyed, plan.f), (plan.created, plan.g)
    return Plan(
        sources=rows[plan.sources],
        targets=cols[plan.targets],
        masses=plan.masses,
        destroyed=by_row[0],
        created=by_col[0],
        f=by_row[1],
        g=by_col[1],
        totals=plan.totals,
    )
