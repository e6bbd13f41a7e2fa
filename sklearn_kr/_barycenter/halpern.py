"""Halpern primal-dual iteration on a working set of the fixed-support programme.

It seeks a saddle point, over `plan, b >= 0` and `f, g <= P / 2`, of

    sum_i w_i [ <cost, plan_i> + <f_i, b - plan_i 1> + <g_i, mu_i - 1 plan_i> ].

With `T` one primal-dual step (Chambolle and Pock), iteration k of an epoch that began
at `z0` is `z <- z0 + (k + 1) / (k + 2) * (2 T(z) - z - z0)`: the reflected Halpern
iteration of Lu and Yang. Step sizes are diagonal. A primal variable's step grows with
its mass, and each dual step is the largest that keeps `T` firmly non-expansive.
"""

from typing import NamedTuple

import numpy as np

from .._common.kernel import lean_kernel
from .._common.parallel import checkpoint
from .._common.types import Bools, Floats, Ints
from .program import Program
from .working_set import Flows

# Arc updates in one call of the kernel: a small fraction of a second.
_CALL_WORK = 2**25

# An empty arc steps as if it had this share of its atom's mass.
_IDLE_SHARE = 0.2
_B = 1.0
_X = 1.0


class Point(NamedTuple):
    """A value for each variable."""

    plan: Floats  # one for each arc
    b: Floats  # one for each active candidate
    f: Floats  # (active candidates * samples,)
    g: Floats  # one for each atom


class Epoch(NamedTuple):
    """The end of a run of iterations."""

    point: Point
    used_arcs: Bools  # whether each had flow at some time
    used_candidates: Bools
    value: float  # of the saddle function: an estimate of the optimum
    travel: float  # how far the dual variables moved, over how far the primal ones did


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
    out: Point,
) -> None:
    """Run iterations `first:last` of an epoch; the final one leaves `T(z)` in `z`.

    `out` is scratch, with `f` and `g` zero. The epoch's final iteration leaves the
    last primal iterate in it.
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
            out.f[rows[arc]] += reflected
            out.g[atoms[arc]] += reflected
            plan[arc] = share * reflected + (1 - share) * base.plan[arc]
        for y in range(len(b)):
            offset, slack = np.uint64(y * n_samples), 0.0
            for i in range(np.uint64(n_samples)):
                slack += weights[i] * f[offset + i]
            reflected = 2 * max(b[y] - steps.b[y] * slack, 0.0) - b[y]
            b[y] = share * reflected + (1 - share) * base.b[y]
            for row in range(offset, offset + np.uint64(n_samples)):
                moved = min(f[row] + steps.f[row] * (reflected - out.f[row]), cap)
                f[row] = share * (2 * moved - f[row]) + (1 - share) * base.f[row]
                out.f[row] = 0.0
        for atom in range(len(g)):
            moved = min(g[atom] + steps.g[atom] * (masses[atom] - out.g[atom]), cap)
            g[atom] = share * (2 * moved - g[atom]) + (1 - share) * base.g[atom]
            out.g[atom] = 0.0


def _step_sizes(
    program: Program, arcs: Flows, rows: Ints, start: Point, price: float
) -> Point:
    """Return steps for which a reduced cost of `price` about doubles a flow."""
    n_samples = len(program.weights)
    plan = (_X * start.plan + _IDLE_SHARE * program.masses[arcs.atoms]) / price
    at_rows = np.bincount(rows, plan, len(start.f)).reshape(-1, n_samples)
    at_atoms = np.bincount(arcs.atoms, plan, len(start.g))
    least = _IDLE_SHARE * program.masses / price
    b = _B * np.maximum(at_rows @ program.weights, least.min())
    f = 1 / (2 * at_rows + b[:, None])
    return Point(plan, b, f.ravel(), 0.5 / np.maximum(at_atoms, least))


def run_epoch(
    program: Program, arcs: Flows, start: Point, price: float, length: int
) -> Epoch:
    """Iterate `length` times from `start`, which is also the anchor."""
    weights, masses = program.weights, program.masses
    owners = program.owners[arcs.atoms]
    rows = (arcs.candidates.astype(np.int64) * len(weights) + owners).astype(np.uint32)
    steps = _step_sizes(program, arcs, rows, start, price)
    z, out = Point(*map(np.copy, start)), Point(*map(np.zeros_like, start))

    def iterate(first: int, last: int) -> None:
        checkpoint()
        fixed = (rows, arcs.atoms, arcs.costs, masses, weights, program.cap)
        _iterate(first, last, length, *fixed, z, start, steps, out)

    stride = max(1, _CALL_WORK // sum(map(len, start)))
    for first in range(0, length - 1, stride):
        iterate(first, min(first + stride, length - 1))
    used_arcs, used_candidates = z.plan != 0, z.b != 0
    iterate(length - 1, length)

    f = z.f.reshape(-1, len(weights))
    of_arcs, of_atoms = weights[owners], weights[program.owners]
    reduced = arcs.costs - z.f[rows] - z.g[arcs.atoms]
    value = of_arcs @ (reduced * z.plan) + z.b @ f @ weights + of_atoms @ (z.g * masses)
    moves = Point(*((a - b) ** 2 / s for a, b, s in zip(z, start, steps, strict=True)))
    primal = of_arcs @ moves.plan + moves.b.sum()
    dual = (moves.f.reshape(f.shape) @ weights).sum() + of_atoms @ moves.g
    travel = np.sqrt(dual / primal) if primal > 0 and dual > 0 else 1.0
    return Epoch(
        z, used_arcs | (z.plan > 0), used_candidates | (z.b > 0), float(value), travel
    )
