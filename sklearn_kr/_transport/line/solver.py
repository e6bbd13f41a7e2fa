"""Exact transport on a line, for any p and C, in quasi-linear time.

`offsets` finds the mass to destroy and to create, and the rest is matched in
order. For p = 1 and no plan, `flat` is a faster way to the cost.
"""

from typing import NamedTuple

import numpy as np

from ..._common.cancellation import checkpoint
from ..._common.kernel import lean_kernel, step
from ..._common.memory import require_memory
from ..._common.types import Floats, Ints
from ..._geometry.coordinates.norm import NormSpace
from ..._geometry.space import Space
from ..._measures.packed import Measures
from ..._numerics.cost import CostFunction, cost_of
from ..exact_mass import (
    FINE,
    are_equal,
    carried,
    lesser,
    lost_by,
    mass_scale,
    split,
    value,
    vouch_for,
)
from ..ordered import Ordered, sort_atoms, unsort_plan
from ..solver import MOVED, TRANSPORT, UNMATCHED, Plan, Solver
from .flat import RING_SIZE, flat_totals
from .offsets import Sweep, allocate_sweep, bisect, start_pieces
from .potentials import set_potentials

#: With fewer atoms than this, the simplex has a plan sooner than one is assembled here.
SMALLEST_PLAN = 200

# Up to these bins, and this reach in mean spacings, the simplex is faster for p > 1.
_SHORT_LINE = 500
_FEW_SPACINGS = 5

# A sweep, a matching and the sorted measures.
_BYTES_PER_ATOM = 260

# Steps swept between two returns to Python.
_STEPS_PER_CALL = 4_000_000


class _Matching(NamedTuple):
    """The plan of the latest pair, in scaled masses, between the atoms of its sweep."""

    sources: Ints
    targets: Ints
    masses: Floats
    destroyed: Floats
    created: Floats
    source_atoms: Ints  # atoms too small to count are left out of the sweep
    target_atoms: Ints


class _Progress(NamedTuple):
    """Where a kernel call left off, and the sizes of the latest pair."""

    pair: int = 0
    n_pending: int = 0
    n_steps: int = 0
    n_matches: int = 0
    scale: float = 1.0
    lost: float = 0.0


def is_line(space: Space, X: Measures, Y: Measures) -> bool:
    """Tell whether the measures lie on a line that does not wrap."""
    is_flat = isinstance(space, NormSpace) and space.periods is None
    return is_flat and X.locations.shape[1] == Y.locations.shape[1] == 1


def has_few_arcs(cost_function: CostFunction, X: Measures) -> bool:
    """Tell whether a short line has so few bins in reach that the simplex is faster."""
    n_bins = len(X.locations)
    if cost_function.p == 1 or not X.shared or n_bins > _SHORT_LINE:
        return False
    return bool(cost_function.reach * n_bins < _FEW_SPACINGS * np.ptp(X.locations))


@step
def _load(
    sweep: Sweep,
    matching: _Matching,
    measures: tuple[Floats, Floats, Floats, Floats],
    scale: float,
    cancels: bool,
) -> tuple[int, float]:
    """Merge two measures into a sweep; return its steps, and the mass it lost.

    With `cancels`, a source and a target at one place become their difference.
    """
    x, a, y, b = measures
    i = j = n = m = 0
    lost = 0.0
    sweep.before_x[0] = sweep.before_y[0] = sweep.surplus[0] = 0j
    sweep.n_sources[0] = 0
    while i < len(x) or j < len(y):
        at_x, at_y = x[i] if i < len(x) else np.inf, y[j] if j < len(y) else np.inf
        mass = 0j
        if at_x <= at_y:
            mass = split(a[i] * scale, FINE)
            lost += lost_by(a[i] * scale, mass)
            i += 1
        if at_y < at_x or (cancels and at_y == at_x):
            parts = split(b[j] * scale, FINE)
            lost += lost_by(b[j] * scale, parts)
            mass -= parts
            j += 1
        if value(mass) > 0:
            sweep.x[n], matching.source_atoms[n] = at_x, i - 1
            sweep.before_x[n + 1] = carried(sweep.before_x[n] + mass)
            n += 1
        elif value(mass) < 0:
            sweep.y[m], matching.target_atoms[m] = at_y, j - 1
            sweep.before_y[m + 1] = carried(sweep.before_y[m] - mass)
            m += 1
        else:
            continue
        sweep.n_sources[n + m], sweep.position[n + m] = n, min(at_x, at_y)
        sweep.surplus[n + m] = sweep.before_x[n] - sweep.before_y[m]
    return n + m, 0.0 if are_equal(a, b) and are_equal(x, y) else lost


@step
def _match_in_order(
    sweep: Sweep,
    n_steps: int,
    cost_function: CostFunction,
    matching: _Matching,
    totals: Floats,
) -> int:
    """Fill in the plan of a settled sweep and its totals; return its size."""
    supply, demand = sweep.corner_above, sweep.corner_below  # no longer in use
    transport = unmatched = moved = 0.0
    n = m = 0
    for k in range(1, n_steps + 1):
        dropped = sweep.offset[k] - sweep.offset[k - 1]
        kept = carried(sweep.surplus[k] - sweep.surplus[k - 1] - dropped)
        unmatched += abs(value(dropped))
        if sweep.n_sources[k] > n:
            supply[n], matching.destroyed[n] = kept, value(dropped)
            n += 1
        else:
            demand[m], matching.created[m] = -kept, abs(value(dropped))
            m += 1
    i = j = size = 0
    while i < n and j < m:
        mass = lesser(supply[i], demand[j])
        if value(mass) > 0:
            matching.sources[size], matching.targets[size] = i, j
            matching.masses[size] = value(mass)
            size += 1
            transport += value(mass) * cost_of(sweep.x[i] - sweep.y[j], cost_function)
            moved += value(mass) * (sweep.x[i] != sweep.y[j])
        supply[i], demand[j] = carried(supply[i] - mass), carried(demand[j] - mass)
        i, j = i + (value(supply[i]) <= 0), j + (value(demand[j]) <= 0)
    totals[TRANSPORT], totals[UNMATCHED], totals[MOVED] = transport, unmatched, moved
    return size


@lean_kernel
def _advance(
    first: Ordered,
    second: Ordered,
    rows: Ints,
    cols: Ints,
    cost_function: CostFunction,
    cancels: bool,
    sweep: Sweep,
    matching: _Matching,
    totals: Floats,
    progress: _Progress,
    budget: int,
) -> tuple[int, int, int, int, float, float]:
    """Go on solving the pairs for `budget` steps, and return the new progress."""
    pair, n_pending, n_steps, n_matches, scale, lost = progress
    while pair < len(rows) and budget > 0:
        if n_pending == 0:
            i, j = rows[pair], cols[pair]
            own = slice(first.indptr[i], first.indptr[i + 1])
            other = slice(second.indptr[j], second.indptr[j + 1])
            x, a = first.keys[own], first.masses[own]
            y, b = second.keys[other], second.masses[other]
            scale = mass_scale(first.totals[i] + second.totals[j])
            n_steps, lost = _load(sweep, matching, (x, a, y, b), scale, cancels)
            budget -= len(x) + len(y) + 1
            if cancels and flat_totals(sweep, n_steps, cost_function, totals[pair]):
                vouch_for(totals[pair], scale, lost, cost_function.penalty)
                pair += 1
                continue
            n_pending = start_pieces(sweep, n_steps, cost_function.reach)
        while n_pending > 0 and budget > 0:
            start = sweep.pending[n_pending - 1]
            budget -= sweep.last[start] - start + 2
            n_pending = bisect(sweep, n_pending, cost_function)
        if n_pending == 0:
            n_matches = _match_in_order(
                sweep, n_steps, cost_function, matching, totals[pair]
            )
            vouch_for(totals[pair], scale, lost, cost_function.penalty)
            pair += 1
    return pair, n_pending, n_steps, n_matches, scale, lost


class _Batch:
    """Sorted measures, and buffers that fit the largest of the listed pairs."""

    def __init__(
        self, solver: Solver, X: Measures, Y: Measures, rows: Ints, cols: Ints
    ) -> None:
        size = int((X.sizes[rows] + Y.sizes[cols]).max(initial=0))
        require_memory(
            _BYTES_PER_ATOM * size,
            f"Transport between {size:,} points on a line",
            "Use fewer bins.",
        )
        self.cost_function = solver.cost_function
        self.first = sort_atoms(X, X.locations[:, 0][X.sites])
        self.second = sort_atoms(Y, Y.locations[:, 0][Y.sites])
        self.sweep = allocate_sweep(max(size, RING_SIZE))
        ints, floats = np.empty((4, size), np.int64), np.empty((3, size))
        self.matching = _Matching(
            ints[0], ints[1], floats[0], floats[1], floats[2], ints[2], ints[3]
        )

    def solve(self, rows: Ints, cols: Ints, cancels: bool) -> tuple[Floats, _Progress]:
        """Return the totals of the pairs, and leave the last one in the buffers."""
        totals, progress = np.empty((len(rows), 3)), _Progress()
        problem = self.first, self.second, rows, cols, self.cost_function, cancels
        while progress.pair < len(rows):
            checkpoint()
            state = self.sweep, self.matching, totals, progress
            progress = _Progress(*_advance(*problem, *state, _STEPS_PER_CALL))
        return totals, progress

    def plan(self, i: int, j: int) -> Plan | None:
        """Return the plan of one pair, if it can be vouched for."""
        (totals,), last = self.solve(np.array([i]), np.array([j]), cancels=False)
        if np.isnan(totals[0]):
            return None
        found, n = self.matching, self.sweep.n_sources[last.n_steps]
        m, size = last.n_steps - n, last.n_matches
        rows, cols = found.source_atoms[:n], found.target_atoms[:m]
        sources, targets = found.sources[:size], found.targets[:size]
        own_f, own_g = np.empty(n), np.empty(m)
        set_potentials(
            (self.sweep.x[:n], found.destroyed[:n], sources, own_f),
            (self.sweep.y[:m], found.created[:m], targets, own_g),
            self.cost_function,
        )
        sides = []
        for measures, k, atoms, dropped, own, other in (
            (self.first, i, rows, found.destroyed[:n], own_f, own_g),
            (self.second, j, cols, found.created[:m], own_g, own_f),
        ):
            # An atom outside the sweep is unmatched, and gets a feasible potential.
            left = measures.masses[measures.indptr[k] : measures.indptr[k + 1]].copy()
            potentials = np.full(len(left), -other.max(initial=0.0))
            left[atoms], potentials[atoms] = dropped / last.scale, own
            sides.append((left, potentials))
        (destroyed, f), (created, g) = sides
        masses = found.masses[:size] / last.scale
        plan = Plan(
            rows[sources], cols[targets], masses, destroyed, created, f, g, totals
        )
        return unsort_plan(plan, self.first, self.second, i, j)


class LineSolver(Solver):
    """Solves pairs on a line through the order of their atoms."""

    def totals(self, X: Measures, Y: Measures, rows: Ints, cols: Ints) -> Floats:
        """Return the sums of each pair's plan."""
        rows, cols = rows.astype(np.int64), cols.astype(np.int64)
        batch = _Batch(self, X, Y, rows, cols)
        return batch.solve(rows, cols, cancels=bool(self.cost_function.p == 1))[0]

    def plans(
        self, X: Measures, Y: Measures, rows: Ints, cols: Ints
    ) -> list[Plan | None]:
        """Return a plan for each pair, except for the small ones."""
        plans: list[Plan | None] = [None] * len(rows)
        large = np.flatnonzero(X.sizes[rows] + Y.sizes[cols] >= SMALLEST_PLAN)
        if len(large):
            batch = _Batch(self, X, Y, rows, cols)
            for k in large:
                plans[k] = batch.plan(rows[k], cols[k])
        return plans

    def work(self, n: Ints, m: Ints) -> Floats:
        """Guess the microseconds for pairs of `n` and `m` atoms."""
        if self.cost_function.p == 1:
            return 0.04 * (n + m) + 0.2
        per_pass = 0.018 if self.cost_function.p == 2 else 0.04
        return per_pass * (n + m) * np.log2(n + m + 2) + 0.2
