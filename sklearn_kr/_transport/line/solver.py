"""Exact transport on a line, for any p and C, in quasi-linear time.

`offsets` finds the mass to destroy and to create, and the rest is matched in
order. For p = 1 and no plan, `flat` is a faster way to the cost.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._common.cancellation import checkpoint
from ..._common.kernel import kernel, lean_kernel, step
from ..._common.memory import require_memory
from ..._common.types import Floats, Ints
from ..._geometry.coordinates.norm import NormSpace
from ..._geometry.space import Space
from ..._measures.packed import Measures
from ..._numerics.cost import CostFunction, cost_of
from ..._numerics.exact_mass import (
    UNIT_QUANTA,
    Masses,
    carried,
    lesser,
    lost_by,
    mass_scale,
    split,
    value,
)
from ..accuracy import check_and_unscale
from ..ordered import SortedMeasures, SortedPairs, are_identical, sort_atoms
from ..solver import MOVED, TRANSPORT, UNMATCHED, Pairs, Plan, Results, Solver
from .flat import RING_SIZE, Ring, flat_sums
from .offsets import Sweep, allocate_sweep, bisect, start_pieces
from .potentials import set_potentials

# For p > 1 the simplex is faster if a line has at most `_SHORT_LINE` bins, and C is
# less than `_FEW_SPACINGS` times their mean spacing.
_SHORT_LINE = 500
_FEW_SPACINGS = 5

# The buffers and the sorted measures.
_BYTES_PER_ATOM = 280

# A solve passes over its steps about this many times.
_PASSES = 10


class _Matches(NamedTuple):
    """The plan of the latest pair, in scaled masses, between the atoms of its sweep."""

    sources: Ints
    targets: Ints
    masses: Floats
    destroyed: Floats
    created: Floats
    source_atoms: Ints  # atoms too small to count are left out of the sweep
    target_atoms: Ints
    supply: Masses  # scratch: what each source has yet to send
    demand: Masses


class _Buffers(NamedTuple):
    """Room for the largest of some pairs."""

    sweep: Sweep
    ring: Ring
    matches: _Matches


class _Cursor(NamedTuple):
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


def has_few_arcs(cost: CostFunction, X: Measures) -> bool:
    """Tell whether a short line has so few bins in reach that the simplex is faster."""
    n_bins = len(X.locations)
    if cost.p == 1 or not X.shared or n_bins > _SHORT_LINE:
        return False
    return bool(cost.reach * n_bins < _FEW_SPACINGS * np.ptp(X.locations))


@step
def _load(
    sweep: Sweep,
    matches: _Matches,
    measures: tuple[Floats, Floats, Floats, Floats],
    scale: float,
    cancels: bool,
) -> tuple[int, float]:
    """Merge two measures into a sweep; return its length, and the mass rounded away.

    `measures` are the positions and masses `x, a, y, b`. The masses are multiplied by
    `scale`. With `cancels`, a source and a target at one position are replaced by their
    difference.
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
            mass = split(a[i] * scale, UNIT_QUANTA)
            lost += lost_by(a[i] * scale, mass)
            i += 1
        if at_y < at_x or (cancels and at_y == at_x):
            parts = split(b[j] * scale, UNIT_QUANTA)
            lost += lost_by(b[j] * scale, parts)
            mass -= parts
            j += 1
        if value(mass) > 0:
            sweep.x[n], matches.source_atoms[n] = at_x, i - 1
            sweep.before_x[n + 1] = carried(sweep.before_x[n] + mass)
            n += 1
        elif value(mass) < 0:
            sweep.y[m], matches.target_atoms[m] = at_y, j - 1
            sweep.before_y[m + 1] = carried(sweep.before_y[m] - mass)
            m += 1
        else:
            continue
        sweep.n_sources[n + m], sweep.position[n + m] = n, min(at_x, at_y)
        sweep.surplus[n + m] = sweep.before_x[n] - sweep.before_y[m]
    return n + m, 0.0 if are_identical(x, a, y, b) else lost


@step
def _match_in_order(
    sweep: Sweep,
    n_steps: int,
    cost: CostFunction,
    matches: _Matches,
    sums: Floats,
) -> int:
    """Fill in the plan and the sums of a settled sweep; return the number of moves."""
    supply, demand = matches.supply, matches.demand
    transport = unmatched = moved = 0.0
    n = m = 0
    for k in range(1, n_steps + 1):
        dropped = sweep.offset[k] - sweep.offset[k - 1]
        kept = carried(sweep.surplus[k] - sweep.surplus[k - 1] - dropped)
        unmatched += abs(value(dropped))
        if sweep.n_sources[k] > n:
            supply[n], matches.destroyed[n] = kept, value(dropped)
            n += 1
        else:
            demand[m], matches.created[m] = -kept, abs(value(dropped))
            m += 1
    i = j = size = 0
    while i < n and j < m:
        mass = lesser(supply[i], demand[j])
        if value(mass) > 0:
            matches.sources[size], matches.targets[size] = i, j
            matches.masses[size] = value(mass)
            size += 1
            transport += value(mass) * cost_of(sweep.x[i] - sweep.y[j], cost)
            moved += value(mass) * (sweep.x[i] != sweep.y[j])
        supply[i], demand[j] = carried(supply[i] - mass), carried(demand[j] - mass)
        i, j = i + (value(supply[i]) <= 0), j + (value(demand[j]) <= 0)
    sums[TRANSPORT], sums[UNMATCHED], sums[MOVED] = transport, unmatched, moved
    return size


@lean_kernel
def _advance(
    pairs: SortedPairs,
    cost: CostFunction,
    cancels: bool,
    buffers: _Buffers,
    out: tuple[Ints, Floats],
    cursor: _Cursor,
    stop: int,
    budget: int,
) -> tuple[Any, ...]:
    """Go on solving the pairs before `stop` for `budget` steps; return the new cursor.

    `out` takes each pair's status and sums. `cancels` needs p = 1, and leaves no plan.
    """
    (X, Y, rows, cols), (sweep, ring, matches), (status, sums) = pairs, buffers, out
    k, n_pending, n_steps, n_matches, scale, lost = cursor
    while k < stop and budget > 0:
        is_summed = False
        if n_pending == 0:
            i, j = rows[k], cols[k]
            own = slice(X.indptr[i], X.indptr[i + 1])
            other = slice(Y.indptr[j], Y.indptr[j + 1])
            x, a, y, b = X.keys[own], X.masses[own], Y.keys[other], Y.masses[other]
            scale = mass_scale(X.totals[i] + Y.totals[j])
            n_steps, lost = _load(sweep, matches, (x, a, y, b), scale, cancels)
            budget -= len(x) + len(y) + 1
            is_summed = cancels and flat_sums(sweep, n_steps, ring, cost, sums[k])
            if not is_summed:
                n_pending = start_pieces(sweep, n_steps, cost.reach)
        while n_pending > 0 and budget > 0:
            start = sweep.pending[n_pending - 1]
            budget -= sweep.last[start] - start + 2
            n_pending = bisect(sweep, n_pending, cost)
        if n_pending == 0:
            if not is_summed:
                n_matches = _match_in_order(sweep, n_steps, cost, matches, sums[k])
            status[k] = check_and_unscale(sums[k], scale, lost, cost.penalty)
            k += 1
    return k, n_pending, n_steps, n_matches, scale, lost


@step
def _write_side(
    measures: SortedMeasures, i: int, side: Any, other: Floats, scale: float, out: Any
) -> None:
    """Write the unmatched masses and the potentials of measure `i` to the two `out`.

    `side` describes the measure's atoms that are in the sweep: their numbers, their
    unmatched masses and their potentials. `other` has the other measure's potentials.
    """
    (atoms, dropped, own), (left, potentials), highest = side, out, 0.0
    for potential in other:
        highest = max(highest, potential)
    # An atom outside the sweep is unmatched, and gets a feasible potential.
    for atom in range(measures.indptr[i + 1] - measures.indptr[i]):
        left[atom] = measures.masses[measures.indptr[i] + atom]
        potentials[atom] = -highest
    for k in range(len(own)):
        left[atoms[k]], potentials[atoms[k]] = dropped[k] / scale, own[k]


@kernel
def _advance_with_plans(
    pairs: SortedPairs,
    cost: CostFunction,
    cancels: bool,
    buffers: _Buffers,
    out: tuple[Ints, Floats],
    cursor: _Cursor,
    plan: Plan,
    offsets: tuple[Ints, Ints],
    budget: int,
) -> tuple[Any, ...]:
    """Go on as `_advance` does, and fill in the `plan` of all pairs.

    `offsets` tell where each pair's atoms start. The plan must have room for as many
    moves as there are atoms.
    """
    sweep, _, found = buffers
    while budget > 0 and cursor.pair < len(pairs.rows):
        k = cursor.pair
        fields = _advance(pairs, cost, cancels, buffers, out, cursor, k + 1, budget)
        cursor = _Cursor(*fields)
        if cursor.pair == k:
            break
        n, size, scale = sweep.n_sources[cursor.n_steps], cursor.n_matches, cursor.scale
        m, row, col = cursor.n_steps - n, offsets[0][k], offsets[1][k]
        f, g = np.empty(n), np.empty(m)
        first = sweep.x[:n], found.destroyed[:n], found.sources[:size], f
        second = sweep.y[:m], found.created[:m], found.targets[:size], g
        set_potentials(first, second, cost)
        own = found.source_atoms, first[1], f
        into = plan.destroyed[row:], plan.f[row:]
        _write_side(pairs.X, pairs.rows[k], own, g, scale, into)
        own = found.target_atoms, second[1], g
        into = plan.created[col:], plan.g[col:]
        _write_side(pairs.Y, pairs.cols[k], own, f, scale, into)
        for move in range(size):
            plan.sources[row + col + move] = (
                row + found.source_atoms[found.sources[move]]
            )
            plan.targets[row + col + move] = (
                col + found.target_atoms[found.targets[move]]
            )
            plan.masses[row + col + move] = found.masses[move] / scale
        budget -= _PASSES * (n + m + 1)
    return cursor[:]


def _allocate(size: int) -> _Buffers:
    what = f"Transport between {size:,} points on a line"
    require_memory(_BYTES_PER_ATOM * size, what, "Use fewer bins.")
    sources, targets, *atoms = np.empty((4, size), np.int64)
    masses, left = np.empty((3, size)), np.empty((2, size), np.complex128)
    ring = Ring(np.empty(RING_SIZE, np.complex128), np.empty(RING_SIZE, np.int64))
    matches = _Matches(sources, targets, *masses, *atoms, *left)
    return _Buffers(allocate_sweep(size), ring, matches)


class LineSolver(Solver):
    """Solves pairs on a line through the order of their atoms."""

    #: Steps swept between two returns to Python.
    steps_per_call = 4_000_000

    def solve(self, pairs: Pairs, with_plans: bool) -> Results:
        """Solve all pairs."""
        results, sizes = Results(pairs, with_plans), np.add(*pairs.sizes())
        X, Y = (sort_atoms(m, m.locations[:, 0][m.sites]) for m in (pairs.X, pairs.Y))
        ordered, buffers = SortedPairs(X, Y, *pairs[2:4]), _allocate(int(sizes.max()))
        cancels, cursor = self.cost.p == 1 and not with_plans, _Cursor()
        given = ordered, self.cost, cancels, buffers, (results.status, results.sums)
        budget = self.steps_per_call
        if not with_plans:
            while cursor.pair < len(sizes):
                checkpoint()
                cursor = _Cursor(*_advance(*given, cursor, len(sizes), budget))
            return results
        n, m = (own[-1] for own in results.offsets)
        sources, targets = np.zeros((2, n + m), np.int64)
        plan = results.plan._replace(
            sources=sources, targets=targets, masses=np.zeros(n + m)
        )
        while cursor.pair < len(sizes):
            checkpoint()
            cursor = _Cursor(
                *_advance_with_plans(*given, cursor, plan, results.offsets, budget)
            )
        kept = plan.masses > 0
        plan = plan._replace(
            sources=sources[kept], targets=targets[kept], masses=plan.masses[kept]
        )
        results.enter(np.arange(len(sizes)), ordered.unsort(plan))
        return results

    def work(self, n: Ints, m: Ints) -> Floats:
        """Guess the microseconds for pairs of `n` and `m` atoms."""
        if self.cost.p == 1:
            return 0.04 * (n + m) + 0.2
        per_pass = 0.018 if self.cost.p == 2 else 0.04
        return per_pass * (n + m) * np.log2(n + m + 2) + 0.2
