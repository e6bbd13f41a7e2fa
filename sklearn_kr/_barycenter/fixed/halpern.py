"""Halpern primal-dual iteration on a working set of the fixed-support programme.

It seeks a saddle point, over `plan, b >= 0` and `f, g <= P / 2`, of

    sum_i w_i [ <cost, plan_i> + <f_i, b - plan_i 1> + <g_i, mu_i - 1 plan_i> ].

With `T` one primal-dual step (Chambolle and Pock), iteration k of an epoch that began
at `z0` is `z <- z0 + (k + 1) / (k + 2) * (2 T(z) - z - z0)`: the reflected Halpern
iteration of Lu and Yang. Step sizes are diagonal. A primal variable's step grows with
its mass, and each dual step is the largest that keeps `T` firmly non-expansive.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._common.kernel import lean_kernel
from ..._common.parallel import checkpoint
from ..._common.types import Floats, Ints
from ..problem import dot
from .program import Program
from .rounds import Budget, Goal, Round
from .working_set import Flows, Iterate, renew

# Arc updates in one call of the kernel: a small fraction of a second.
_CALL_WORK = 2**25

# An empty arc steps as if it had this share of its atom's mass.
_IDLE_SHARE = 0.2

# The most that one epoch may change the price by, as a factor.
_PRICE_CHANGE = 10.0

# How many arcs each atom, and each row, may nominate.
_NOMINEES = 3

# An epoch has this many iterations, or this share of all so far if more. Short epochs
# keep the working set fresh, and long ones converge on it.
_SHORTEST_EPOCH = 30
_EPOCH_SHARE = 0.2

# Potentials are shifted only if that closes this share of the gap. For a smaller gain
# the direction is nearly a tie, and the jump would undo the iteration's progress.
_SHIFT_GAIN = 0.05

# The relative errors that rounding leaves in the marginals, summed over an epoch.
_MARGINAL_ROUNDING = 1e-12


class Point(NamedTuple):
    """A value for each variable."""

    plan: Floats  # one for each arc
    b: Floats  # one for each active candidate
    f: Floats  # (samples * active candidates,)
    g: Floats  # one for each atom


@lean_kernel
def _iterate(
    first: int,
    last: int,
    length: int,
    rows: Ints,
    atoms: Ints,
    costs: Floats,
    masses: Floats,
    weights: Floats,
    cap: float,
    z: Point,
    anchor: Point,
    steps: Point,
    at_rows: Floats,
    at_atoms: Floats,
    fed: Floats,
) -> None:
    """Run iterations `first:last` of an epoch; the final one leaves `T(z)` in `z`.

    `at_rows` and `at_atoms` are scratch for the plan's marginals, and are left zero.
    """
    plan, b, f, g = z
    n_samples = len(weights)
    for k in range(first, last):
        # The mean of z and its reflection is T(z).
        is_final = k == length - 1
        share = 0.5 if is_final else (k + 1) / (k + 2)
        base = z if is_final else anchor
        for arc in range(len(plan)):
            reduced = costs[arc] - f[rows[arc]] - g[atoms[arc]]
            moved = max(plan[arc] - steps.plan[arc] * reduced, 0.0)
            reflected = 2 * moved - plan[arc]
            at_rows[rows[arc]] += reflected
            at_atoms[atoms[arc]] += reflected
            plan[arc] = share * reflected + (1 - share) * base.plan[arc]
        n = np.uint64(len(b))
        for y in range(n):
            fed[y] = 0.0
        for i in range(n_samples):
            offset = np.uint64(i) * n
            for y in range(n):
                fed[y] += weights[i] * f[offset + y]
        for y in range(n):
            fed[y] = 2 * max(b[y] - steps.b[y] * fed[y], 0.0) - b[y]
            b[y] = share * fed[y] + (1 - share) * base.b[y]
        for i in range(n_samples):
            offset = np.uint64(i) * n
            for y in range(n):
                row = offset + y
                moved = min(f[row] + steps.f[row] * (fed[y] - at_rows[row]), cap)
                f[row] = share * (2 * moved - f[row]) + (1 - share) * base.f[row]
                at_rows[row] = 0.0
        for atom in range(len(g)):
            moved = min(g[atom] + steps.g[atom] * (masses[atom] - at_atoms[atom]), cap)
            g[atom] = share * (2 * moved - g[atom]) + (1 - share) * base.g[atom]
            at_atoms[atom] = 0.0


def _step_sizes(
    program: Program, arcs: Flows, rows: Ints, start: Point, price: float
) -> Point:
    """Return steps for which a reduced cost of `price` about doubles a flow."""
    n_samples = len(program.weights)
    plan = (start.plan + _IDLE_SHARE * program.masses[arcs.atoms]) / price
    at_rows = np.bincount(rows, plan, len(start.f)).reshape(n_samples, -1)
    at_atoms = np.bincount(arcs.atoms, plan, len(start.g))
    least = _IDLE_SHARE * program.masses / price
    b = np.maximum(dot(at_rows.T, program.weights), least.min())
    f = 1 / (2 * at_rows + b)
    return Point(plan, b, f.ravel(), 0.5 / np.maximum(at_atoms, least))


def _next_price(
    price: float, start: Point, end: Point, steps: Point, weights: Point
) -> float:
    """Move the price halfway to where primal and dual variables travel equally far."""
    plan, b, f, g = (
        float(dot((last - first) ** 2 / size, weight))
        for first, last, size, weight in zip(start, end, steps, weights, strict=True)
    )
    if f + g < price * _MARGINAL_ROUNDING**2 * dot(start.plan, weights.plan):
        # Only rounding moves the potentials, and a high price magnifies it.
        return price / _PRICE_CHANGE
    if plan + b == 0:
        return price * _PRICE_CHANGE if f + g else price
    change = ((f + g) / (plan + b)) ** 0.25
    return price * min(max(change, 1 / _PRICE_CHANGE), _PRICE_CHANGE)


def run_epoch(program: Program, last: Iterate, length: int) -> tuple[Iterate, float]:
    """Iterate `length` times, anchored at `last`.

    Return the result, without the arcs and candidates that never had mass, and the
    saddle function's value there: an estimate of the optimum, and no bound.
    """
    weights, masses, arcs = program.weights, program.masses, last.flows
    owners = program.owners[arcs.atoms]
    rows = (owners * len(last.b) + arcs.candidates).astype(np.uint32)
    start = Point(arcs.masses, last.b, last.f.ravel(), last.g)
    steps = _step_sizes(program, arcs, rows, start, last.scale)
    z = Point(*map(np.copy, start))
    data = (rows, arcs.atoms, arcs.costs, masses, weights, program.cap)
    scratch = np.zeros_like(z.f), np.zeros_like(z.g), np.zeros_like(z.b)

    stride = max(1, _CALL_WORK // sum(map(len, start)))
    for first in range(0, length - 1, stride):
        checkpoint()
        stop = min(first + stride, length - 1)
        _iterate(first, stop, length, *data, z, start, steps, *scratch)
    # Until the final iteration, z remembers the whole epoch.
    used_arcs, used = z.plan != 0, z.b != 0
    _iterate(length - 1, length, length, *data, z, start, steps, *scratch)

    shares = Point(
        weights[owners],
        np.ones_like(z.b),
        np.repeat(weights, len(z.b)),
        program.atom_weights,
    )
    f = z.f.reshape(last.f.shape)
    reduced = arcs.costs - z.f[rows] - z.g[arcs.atoms]
    value = dot(reduced * z.plan, shares.plan) + dot(dot(f.T, weights), z.b)
    value += dot(z.g * masses, shares.g)

    used_arcs |= z.plan > 0
    used |= z.b > 0
    used[arcs.candidates[z.plan > 0]] = True
    kept = np.flatnonzero(used_arcs & used[arcs.candidates])
    places = (np.cumsum(used) - 1).astype(np.uint32)
    flows = Flows(
        arcs.atoms[kept], places[arcs.candidates[kept]], arcs.costs[kept], z.plan[kept]
    )
    price = _next_price(last.scale, start, z, steps, shares)
    return Iterate(last.active[used], z.b[used], f[:, used], z.g, flows, price), value


def shift_potentials(program: Program, last: Iterate, least_gain: float) -> Iterate:
    """Raise `g` and lower `f` on heavy samples, and the reverse on light ones.

    No reduced cost changes. For large C the potentials have far to go in this
    direction, which the iteration would only creep along; here they go in one step as
    far as their caps allow, if the dual objective gains at least `least_gain`.
    """
    measures, weights, cap = program.problem.measures, program.weights, program.cap
    if len(last.active) == 0:
        return last
    filled = measures.sizes > 0
    highest = np.full(len(weights), cap)
    highest[filled] = np.maximum.reduceat(last.g, measures.indptr[:-1][filled])
    up, down = cap - highest, cap - last.f.max(axis=1)
    # Lower every sample in full, then raise the heaviest until the mean shift is zero.
    # Samples of one mass rise together, or the jump would tear them apart for nothing.
    ranks = np.unique(-measures.totals, return_inverse=True)[1]
    room = np.bincount(ranks, weights * (up + down))
    raised = np.clip(dot(down, weights) - (np.cumsum(room) - room), 0, room)
    share = np.divide(raised, room, out=np.zeros_like(room), where=room > 0)
    shifts = share[ranks] * (up + down) - down
    if dot(shifts * measures.totals, weights) <= least_gain * program.mass_unit:
        return last
    return last._replace(f=last.f - shifts[:, None], g=last.g + shifts[program.owners])


def halpern_rounds(
    program: Program, iterate: Iterate, goal: Goal, budget: Budget, most: float = np.inf
) -> Iterator[Round]:
    """Renew the working set and run an epoch on it, for about `most` iterations."""
    proof, first = program.certify(iterate.g), budget.spent
    while budget.left and (n_iter := budget.spent - first) < most:
        length = max(_SHORTEST_EPOCH, int(_EPOCH_SHARE * n_iter))
        length = min(length, budget.left)
        iterate = renew(
            program, iterate, proof.slack, iterate.scale or np.inf, _NOMINEES
        )
        iterate, value = run_epoch(program, iterate, length)
        budget.spend(length)
        gap = max(abs(value - proof.value), goal.tol * abs(value - program.floor))
        iterate = shift_potentials(program, iterate, _SHIFT_GAIN * gap)
        proof = program.certify(iterate.g)
        yield Round(iterate, proof, value)
