"""Feasible dual values for large pairs, from the potentials of coarse ones.

Runs of neighbouring atoms are merged, and that small pair is solved exactly. Two
c-transforms carry its potentials over to the atoms themselves, and make them feasible
there. The bound is loose only as far as the potentials curve within a run. So it stays
tight where the cells of `duals.py` are too wide, as for clouds in five dimensions.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from .._common.types import Floats, Ints
from .._geometry.space import Space
from .._measures.packed import Measures
from .._numerics.cost import CostFunction
from .._transport.engine import Transport
from .._transport.pricing.search import c_transform

#: A coarse measure has at most this many atoms, and more than half as many.
COARSE_ATOMS = 400


class _Coarsened(NamedTuple):
    """One measure with its atoms in spatial order, and its coarse form."""

    x: Floats
    masses: Floats
    coarse: Measures


def _coarsened(space: Space, x: Floats, masses: Floats, most: int) -> _Coarsened:
    order = space.spatial_order(x)
    x, masses = x[order], masses[order]
    run = 1 << ((len(x) - 1) // most).bit_length()
    starts = np.arange(0, len(x), run)
    merged = space.merge_runs(x, masses, starts), np.add.reduceat(masses, starts)
    return _Coarsened(x, masses, Measures.from_clouds([merged]))


def coarse_dual_values(
    transport: Transport,
    cost_function: CostFunction,
    X: Measures,
    Y: Measures,
    rows: Ints,
    cols: Ints,
    most_atoms: int,
) -> Floats:
    """Return a dual value for each pair, in units of the penalty; 0 if one is empty."""
    space = transport.space

    @cache
    def coarsened(measures: Measures, index: int) -> _Coarsened:
        return _coarsened(space, *measures.atoms(index), most_atoms)

    values = np.zeros(len(rows))
    for k in np.flatnonzero(X.sizes[rows] * Y.sizes[cols]):
        first, second = coarsened(X, rows[k]), coarsened(Y, cols[k])
        rough = transport.potentials(first.coarse, second.coarse, cost_function)
        g = c_transform(space, cost_function, second.x, first.coarse.locations, rough)
        f = c_transform(space, cost_function, first.x, second.x, g)
        values[k] = (first.masses * (f / cost_function.penalty)).sum()
        values[k] += (second.masses * (g / cost_function.penalty)).sum()
    return values
