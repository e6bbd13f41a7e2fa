"""Cheap lower bounds on KR, proven also under rounding.

The cost is the mass floor `C^p / 2 * |M(mu) - M(nu)|` plus an excess that does not fall
as C grows. So a feasible dual for any `reach <= C` bounds the excess, and the bound
stays cheap when C spans the whole support.
"""

import math
from collections.abc import Callable
from copy import copy
from functools import partial
from typing import NamedTuple

import numpy as np

from .._common.types import Floats, Ints
from .._geometry.coordinates.many_axes import has_many_axes
from .._measures.packed import Measures
from .._numerics.tolerances import COST_ACCURACY, EPS, HUGE, ROUGH_NOISE
from .._transport.engine import Transport, mean_work
from .._transport.images.solver import ImageSimplex
from .._transport.simplex.small_pairs import BatchSimplex
from .._transport.units import make_cost_function, span_between
from .cells import FindCells, on_cells
from .coarse_duals import COARSE_ATOMS, coarse_dual_values
from .duals import CellMasses, count_passes, dual_values
from .relaxed import can_relax, relaxed_excess
from .triangle import Pivots

# The `breadth` of the quick dual and of the tight one, by their `n_iter`.
_BREADTHS = {0: 48, 2: 5}

# The `breadth` of the coarse dual.
_COARSE_BREADTH = 5

# Preparing the bounds may take this share of the time of the exact solves, and so may
# each bound.
_AFFORDABLE = 0.3

# With this many atoms a side, a coarse dual takes a small part of an exact solve.
_LARGE_PAIR = 1000

# Rough microseconds for one lane to pass one arc or cell.
_LANE_WORK = 2e-4


def mass_floor(gaps: Floats, C: float, p: float) -> Floats:
    """Return the least distance between measures whose totals differ by `gaps`.

    An infinite C accepts only gaps that are rounding, and charges nothing for them.
    """
    with np.errstate(over="ignore"):
        return np.minimum((0 if math.isinf(C) else C) * (gaps / 2) ** (1 / p), HUGE)


class Rung(NamedTuple):
    """A lower bound on the distance between each `X[rows[k]]` and `Y[cols[k]]`."""

    bound: Callable[[Ints, Ints], Floats]  # of `rows` and `cols`
    breadth: int  # how many pairs it is worth trying on, for each that is solved


class LowerBounds:
    """The lower bounds on distances between `X` and `Y` that are worth their time.

    If the job is small, or the exact solver is as quick as a bound, the only bound is
    the mass floor. A caller may set `pivots` to add the triangle inequality.

    A bound may take the `share` of the solves' time. `find_cells` makes the cells.
    `n_pairs` is the number of pairs in question, if that is not all of them.
    """

    def __init__(
        self,
        transport: Transport,
        X: Measures,
        Y: Measures,
        share: float = _AFFORDABLE,
        find_cells: FindCells = on_cells,
        n_pairs: float | None = None,
    ) -> None:
        self.transport, self.X, self.Y = transport, X, Y
        self.pivots: Pivots | None = None
        self.efforts: list[int] = []  # the values of `n_iter` for `dual`
        self.has_large_pairs = self.is_relaxed = False
        self.pair_work = 1.0  # microseconds for an exact solve
        if len(X.sites) == 0 or len(Y.sites) == 0:
            return
        space, C, p = transport.space, transport.C, transport.p
        self._cost_function = make_cost_function(C, p, span_between(space, X, Y))
        solver = transport.solver(X, Y)
        is_large = bool(min(X.sizes.mean(), Y.sizes.mean()) >= _LARGE_PAIR)
        self.has_large_pairs = is_large and isinstance(
            solver, BatchSimplex | ImageSimplex
        )
        self.pair_work = mean_work(solver, X, Y)
        budget = share * self.pair_work
        has_poor_cells = has_many_axes(X.locations) or not (is_large or X.shared)
        if has_poor_cells and can_relax(space, X, Y):
            self.is_relaxed = True
            return
        n_pairs = n_pairs or len(X) * len(Y) / (2 if X is Y else 1)
        if (cells := find_cells(transport, X, Y, budget * n_pairs)) is None:
            return
        self._on_cells = cells
        arcs = np.diff(cells.graph.indptr)[cells.X.sites].sum() / len(X)
        one_pass = _LANE_WORK * (arcs + len(cells.X.locations))
        self.efforts = [n for n in _BREADTHS if count_passes(n) * one_pass <= budget]

    @property
    def ladder(self) -> list[Rung]:
        """The bounds that are computed pair by pair, cheapest first."""
        duals = [Rung(partial(self.dual, n_iter=n), _BREADTHS[n]) for n in self.efforts]
        return duals + [Rung(self.coarse_dual, _COARSE_BREADTH)] * self.has_large_pairs

    def of_rows(self, rows: Ints) -> "LowerBounds":
        """Return the bounds for `X[rows]`, holding nothing of the other rows."""
        part = copy(self)
        part.X = self.X.take(rows)
        if self.efforts:
            part._on_cells = self._on_cells._replace(X=self._on_cells.X.take(rows))
        if self.pivots is not None:
            part.pivots = self.pivots._replace(from_x=self.pivots.from_x[rows])
        return part

    def cheapest(self) -> Floats:
        """Return the matrix of the bounds that are cheap enough for all pairs."""
        pairs = np.arange(len(self.X))[:, None], np.arange(len(self.Y))
        if self.is_relaxed:
            cost = self._cost_function
            excess = relaxed_excess(self.transport.space, cost, self.X, self.Y)
            bounds = self._with_floor(*pairs, excess, cost.reach)
        else:
            bounds = self.floor(*pairs)
        return (
            bounds if self.pivots is None else np.maximum(bounds, self.pivots.bounds())
        )

    def floor(self, rows: Ints, cols: Ints) -> Floats:
        """Return the bound from total masses alone. The indices broadcast."""
        first, second = self.X.totals[rows], self.Y.totals[cols]
        n_terms = self.X.sizes[rows] + self.Y.sizes[cols] + 8
        gaps = np.abs(first - second) - n_terms * (EPS * first + EPS * second)
        floor = mass_floor(np.maximum(gaps, 0), self.transport.C, self.transport.p)
        return (1 - COST_ACCURACY) * floor

    def dual(self, rows: Ints, cols: Ints, n_iter: int) -> Floats:
        """Return the bound from a dual on the cells; quickest if `rows` ascends."""
        graph, reach, X, Y = self._on_cells
        rows, cols = rows.astype(np.int64), cols.astype(np.int64)
        values = dual_values(graph, CellMasses.of(X), Y, rows, cols, n_iter)
        return self._above_floor(rows, cols, values, reach)

    def coarse_dual(
        self, rows: Ints, cols: Ints, most_atoms: int = COARSE_ATOMS
    ) -> Floats:
        """Return the bound from the potentials of coarser pairs."""
        transport, cost_function = self.transport, self._cost_function
        values = coarse_dual_values(
            transport, cost_function, self.X, self.Y, rows, cols, most_atoms
        )
        return self._above_floor(rows, cols, values, cost_function.reach)

    def _above_floor(
        self, rows: Ints, cols: Ints, values: Floats, reach: float
    ) -> Floats:
        """Return the bound from dual values at `reach`, in units of its penalty."""
        gaps = np.abs(self.X.totals[rows] - self.Y.totals[cols])
        return self._with_floor(rows, cols, values - gaps / 2, reach)

    def _with_floor(
        self, rows: Ints, cols: Ints, values: Floats, reach: float
    ) -> Floats:
        """Return the bound from excesses at `reach`, in units of its penalty."""
        values -= ROUGH_NOISE * (self.X.totals[rows] + self.Y.totals[cols])
        floor, p = self.floor(rows, cols), self.transport.p
        with np.errstate(over="ignore"):
            excess = reach * (1 - COST_ACCURACY) * np.maximum(values, 0) ** (1 / p)
        excess = np.minimum(excess, HUGE)
        # The p-norm of the two, in a form whose powers stay in range.
        larger, smaller = np.maximum(excess, floor), np.minimum(excess, floor)
        ratios = np.divide(smaller, larger, out=smaller, where=larger > 0)
        with np.errstate(over="ignore"):
            return np.minimum(larger * (1 + ratios**p) ** (1 / p), HUGE)
