"""Cheap lower bounds on KR, proven also under rounding.

The cost is the mass floor `C^p / 2 * |M(mu) - M(nu)|` plus an excess that does not fall
as C grows. So a feasible dual for any `reach <= C` bounds the excess, and the bound
stays cheap when C spans the whole support.
"""

import math
from copy import copy
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from .._common.types import Floats, Ints
from .._measures.packed import Measures, concatenated_ranges, offsets_of
from .._numerics.tolerances import COST_ACCURACY, EPS, HUGE, ROUGH_NOISE
from .._transport.choice import choose_solver
from .._transport.engine import Transport
from .._transport.simplex.solver import NetworkSimplex
from .._transport.units import make_cost_function
from .cells import make_cells
from .coarse_duals import coarse_dual_values
from .duals import Graph, Rows, count_passes, dual_values, make_graph

# Sinkhorn's iterations in each stage: for a quick bound, and for a tight one.
_EFFORTS = (0, 2)

# The reach is cut so that a cell has about this many arcs at most.
_MOST_ARCS = 160

# Preparing the bounds, and each bound, may cost this share of the exact solves.
_AFFORDABLE = 0.3

# With this many atoms a side, a coarse dual takes a small part of an exact solve.
_LARGE_PAIR = 1000

# Rough microseconds for one lane to pass one arc or cell.
_LANE_WORK = 2e-4


def _mass_gaps(X: Measures, Y: Measures, rows: Ints, cols: Ints) -> Floats:
    """Return half the difference in total mass, less all that rounding explains."""
    first, second = X.totals[rows] / 2, Y.totals[cols] / 2
    rounding = (X.sizes[rows] + Y.sizes[cols] + 8) * EPS * (first + second)
    return np.maximum(np.abs(first - second) - rounding, 0)


def _distances(length: float, amounts: Floats, p: float) -> Floats:
    """Return a little less than the p-th root of `amounts * length**p`."""
    with np.errstate(over="ignore"):
        roots = length * (1 - COST_ACCURACY) * amounts ** (1 / p)
    return np.minimum(roots, HUGE)


def _on_cells(measures: Measures, cells: Ints, n_cells: int) -> Rows:
    shape = (len(measures), n_cells)
    merged = sparse.csr_array(
        (measures.masses, cells, measures.indptr), shape, copy=True
    )
    merged.sum_duplicates()
    indptr, indices = merged.indptr.astype(np.int64), merged.indices.astype(np.uint32)
    return Rows(indptr, indices, merged.data)


def _places(X: Measures, Y: Measures) -> tuple[Floats, Ints]:
    """Return the places that hold mass, and the place of each atom of X, then Y."""
    both = Measures.concatenate([X, Y])
    occupied = both.occupied_sites()
    if both.shared:
        numbers = np.zeros(len(both.locations), dtype=np.int64)
        numbers[occupied] = np.arange(len(occupied))
        return both.locations[occupied], numbers[both.sites]
    order = np.lexsort(both.locations.T)
    ordered = both.locations[order]
    is_new = np.append(True, (ordered[1:] != ordered[:-1]).any(axis=1))
    numbers = np.empty(len(order), dtype=np.int64)
    numbers[order] = np.cumsum(is_new) - 1
    return ordered[is_new], numbers


def _choose_reach(distances: Floats, C: float) -> float:
    """Return C, or less if that keeps the arcs few; 0 if all cells coincide."""
    most = len(distances) * min(_MOST_ARCS, len(distances) // 2 + 2)
    if np.count_nonzero(distances < C) <= most and distances.max() >= C:
        return C
    positive = distances[distances > 0]
    if len(positive) == 0:
        return 0.0
    rank = np.clip(most - (distances.size - len(positive)), 0, len(positive) - 1)
    return min(C, float(np.partition(positive, rank)[rank]))


@dataclass(frozen=True)
class _Duals:
    """Both collections on the cells of one graph."""

    graph: Graph
    reach: float
    X: Rows
    Y: Rows


class LowerBounds:
    """Lower bounds on the distance between `X[rows[k]]` and `Y[cols[k]]`.

    `efforts` lists the arguments of `dual` that are worth their time, cheapest first.
    It is empty for a small job, and where the exact solver is as quick as a bound.
    `has_large_pairs` tells the same of `coarse_dual`, which is dearer than them all.
    """

    def __init__(self, transport: Transport, X: Measures, Y: Measures) -> None:
        self.C, self.p, self.X, self.Y = transport.C, transport.p, X, Y
        self.efforts: list[int] = []
        self.has_large_pairs = False
        if len(X.sites) == 0 or len(Y.sites) == 0:
            return
        space = self._space = transport.space
        self._cost_function = make_cost_function(space, self.C, self.p, X, Y)
        solver = choose_solver(space, self._cost_function, X, Y)
        sizes = X.sizes.mean(keepdims=True), Y.sizes.mean(keepdims=True)
        self.has_large_pairs = (
            isinstance(solver, NetworkSimplex) and np.min(sizes) >= _LARGE_PAIR
        )
        budget = _AFFORDABLE * float(solver.work(*sizes)[0])
        places, atoms = _places(X, Y)
        cells = make_cells(space, places, self.C, budget * len(X) * len(Y))
        if cells is None or not (reach := _choose_reach(cells.distances, self.C)):
            return
        graph, n_cells = (
            make_graph(cells.distances, reach, self.p),
            len(cells.distances),
        )
        first, second = np.split(cells.labels[atoms], [len(X.sites)])
        self._duals = _Duals(
            graph, reach, _on_cells(X, first, n_cells), _on_cells(Y, second, n_cells)
        )
        arcs = np.diff(graph.indptr)[self._duals.X.cells].sum() / len(X)
        one_pass = _LANE_WORK * (arcs + n_cells)
        self.efforts = [n for n in _EFFORTS if count_passes(n) * one_pass <= budget]

    def of_rows(self, rows: Ints) -> "LowerBounds":
        """Return the bounds for `X[rows]`, holding nothing of the other rows."""
        part = copy(self)
        part.X = self.X.take(rows)
        if hasattr(self, "_duals"):
            indptr, cells, masses = self._duals.X
            sizes = indptr[rows + 1] - indptr[rows]
            kept = concatenated_ranges(indptr[rows], sizes)
            own = Rows(offsets_of(sizes), cells[kept], masses[kept])
            part._duals = replace(self._duals, X=own)
        return part

    def floor(self, rows: Ints, cols: Ints) -> Floats:
        """Return the bound from total masses alone. The indices broadcast."""
        gaps = _mass_gaps(self.X, self.Y, rows, cols)
        return _distances(0.0 if math.isinf(self.C) else self.C, gaps, self.p)

    def dual(self, rows: Ints, cols: Ints, effort: int) -> Floats:
        """Return the bound from a feasible dual. It is quickest if `rows` ascends."""
        duals = self._duals
        rows, cols = rows.astype(np.int64), cols.astype(np.int64)
        values = dual_values(duals.graph, duals.X, duals.Y, rows, cols, effort)
        return self._above_floor(rows, cols, values, duals.reach)

    def coarse_dual(self, rows: Ints, cols: Ints) -> Floats:
        """Return the bound from the potentials of coarser pairs."""
        cost_function = self._cost_function
        values = coarse_dual_values(
            self._space, cost_function, self.X, self.Y, rows, cols
        )
        return self._above_floor(rows, cols, values, cost_function.reach)

    def _above_floor(
        self, rows: Ints, cols: Ints, values: Floats, reach: float
    ) -> Floats:
        """Return the bound from dual values at `reach`, in units of its penalty."""
        first, second = self.X.totals[rows] / 2, self.Y.totals[cols] / 2
        values -= np.abs(first - second) + 2 * ROUGH_NOISE * (first + second)
        excess = _distances(reach, np.maximum(values, 0), self.p)
        floor = self.floor(rows, cols)
        # The p-norm of the two, in a form whose powers stay in range.
        larger, smaller = np.maximum(excess, floor), np.minimum(excess, floor)
        ratios = np.divide(smaller, larger, out=smaller, where=larger > 0)
        with np.errstate(over="ignore"):
            return np.minimum(larger * (1 + ratios**self.p) ** (1 / self.p), HUGE)
