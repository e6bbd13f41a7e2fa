"""Halpern primal-dual iteration on a working set of the fixed-support programme.

It seeks a saddle point, over `plan, b >= 0` and `f, g <= P / 2`, of

    sum_i w_i [ <cost, plan_i> + <f_i, b - plan_i 1> + <g_i, mu_i - 1 plan_i> ].

With `T` one primal-dual step (Chambolle and Pock), iteration k of an epoch that began
at `z0` is `z <- z0 + (k + 1) / (k + 2) * (2 T(z) - z - z0)`: the reflected Halpern
iteration of Lu and Yang. Step sizes are diagonal. A primal variable's step is its mass
over the *primal weight*, `Iterate.scale`: the reduced cost that about doubles a flow in
one step. Each dual step is the largest that keeps `T` firmly non-expansive.
"""

from typing import NamedTuple

import numpy as np

from ..._common.cancellation import checkpoint
from ..._common.kernel import lean_kernel, step
from ..._common.types import Floats, Ints
from ..._numerics.tolerances import NOISE
from ..problem import dot
from .program import Program
from .working_set import Iterate

# Arc updates in one call of the kernel: a small fraction of a second.
_CALL_WORK = 2**25

# An empty arc steps as if it had this share of its atom's mass.
_IDLE_SHARE = 0.2

# An epoch changes the primal weight by at most this factor.
_WEIGHT_CHANGE = 10.0


class _Variables(NamedTuple):
    """A value for each variable."""

    plan: Floats  # one for each arc
    b: Floats  # one for each active candidate
    f: Floats  # one for each row: the active candidates, for each sample in turn
    g: Floats  # one for each atom


class _WorkingSet(NamedTuple):
    """The working set, and the programme's data."""

    rows: Ints  # uint32: each arc's place in `f`
    atoms: Ints  # uint32: and in `g`
    costs: Floats
    masses: Floats  # of the atoms
    mobile: Floats  # the part of each that may move
    atom_weights: Floats
    weights: Floats  # of the samples
    cap: float


class _Epoch(NamedTuple):
    """The state of an epoch."""

    z: _Variables
    anchor: _Variables
    steps: _Variables
    sums: _Variables  # scratch; `f` and `g` hold the plan's marginals, from 0


@step
def _update_plan(
    arcs: _WorkingSet, epoch: _Epoch, base: _Variables, share: float
) -> None:
    (plan, _, f, g), _, steps, sums = epoch
    for arc in range(len(plan)):
        row, atom, flow = arcs.rows[arc], arcs.atoms[arc], plan[arc]
        moved = flow - steps.plan[arc] * (arcs.costs[arc] - f[row] - g[atom])
        reflected = 2 * (moved if moved > 0 else 0.0) - flow
        plan[arc] = share * reflected + (1 - share) * base.plan[arc]
        sums.f[row] += reflected
        sums.g[atom] += reflected


@step
def _update_rest(
    arcs: _WorkingSet, epoch: _Epoch, base: _Variables, share: float
) -> None:
    """Step in the masses and potentials, and clear the marginals."""
    (_, b, f, g), _, steps, (_, fed, at_rows, at_atoms) = epoch
    n, cap = np.uint64(len(b)), arcs.cap
    for y in range(n):
        fed[y] = 0.0
    for i in range(np.uint64(len(arcs.weights))):
        weight = arcs.weights[i]
        for y in range(n):
            fed[y] += weight * f[i * n + y]
    for y in range(n):
        fed[y] = 2 * max(b[y] - steps.b[y] * fed[y], 0.0) - b[y]
        b[y] = share * fed[y] + (1 - share) * base.b[y]
    for i in range(np.uint64(len(arcs.weights))):
        for y in range(n):
            row = i * n + y
            moved = f[row] + steps.f[row] * (fed[y] - at_rows[row])
            reflected = 2 * (moved if moved < cap else cap) - f[row]
            f[row], at_rows[row] = share * reflected + (1 - share) * base.f[row], 0.0
    for atom in range(len(g)):
        moved = g[atom] + steps.g[atom] * (arcs.masses[atom] - at_atoms[atom])
        reflected = 2 * (moved if moved < cap else cap) - g[atom]
        g[atom], at_atoms[atom] = share * reflected + (1 - share) * base.g[atom], 0.0


@lean_kernel
def _iterate(
    arcs: _WorkingSet, epoch: _Epoch, first: int, last: int, length: int
) -> None:
    """Run iterations `first:last` of an epoch; its final one leaves `T(z)` in `z`."""
    for k in range(first, last):
        # The mean of z and its reflection is T(z).
        is_final = k == length - 1
        share = 0.5 if is_final else (k + 1) / (k + 2)
        base = epoch.z if is_final else epoch.anchor
        _update_plan(arcs, epoch, base, share)
        _update_rest(arcs, epoch, base, share)


@lean_kernel
def _set_plan_steps(
    arcs: _WorkingSet, plan: Floats, weight: float, steps: _Variables
) -> None:
    """Fill in the arcs' steps, and add them up in `steps.f` and `steps.g`."""
    for arc in range(len(plan)):
        mobile = arcs.mobile[arcs.atoms[arc]]
        size = (min(plan[arc], mobile) + _IDLE_SHARE * mobile) / weight
        steps.plan[arc] = size
        steps.f[arcs.rows[arc]] += size
        steps.g[arcs.atoms[arc]] += size


def _step_sizes(arcs: _WorkingSet, start: _Variables, weight: float) -> _Variables:
    steps = _Variables._make(map(np.zeros_like, start))
    _set_plan_steps(arcs, start.plan, weight, steps)
    at_rows = steps.f.reshape(len(arcs.weights), -1)
    least = _IDLE_SHARE * arcs.mobile / weight
    np.maximum(dot(at_rows.T, arcs.weights), least.min(), out=steps.b)
    at_rows += steps.b / 2
    np.divide(0.5, steps.f, out=steps.f)
    np.divide(0.5, np.maximum(steps.g, least), out=steps.g)
    return steps


@lean_kernel
def _sum_over_plan(arcs: _WorkingSet, epoch: _Epoch) -> tuple[float, float, float]:
    """Return the plan's weighted mass, reduced cost, and squared travel per step."""
    z, anchor, steps, _ = epoch
    mass = cost = travel = 0.0
    for arc in range(len(z.plan)):
        atom, flow = arcs.atoms[arc], z.plan[arc]
        weight = arcs.atom_weights[atom]
        mass += weight * flow
        cost += weight * flow * (arcs.costs[arc] - z.f[arcs.rows[arc]] - z.g[atom])
        travel += weight * (flow - anchor.plan[arc]) ** 2 / steps.plan[arc]
    return mass, cost, travel


def _review(
    arcs: _WorkingSet, epoch: _Epoch, weight: float, share: float
) -> tuple[float, float]:
    """Return the saddle function's value after an epoch, and the next primal weight.

    That moves halfway to where primal and dual variables would travel equally far,
    if only this `share` of the dual travel counted.
    """
    (z, anchor, steps, _), n_samples = epoch, len(arcs.weights)
    mass, value, primal = _sum_over_plan(arcs, epoch)
    value += dot(dot(z.f.reshape(n_samples, -1), z.b), arcs.weights)
    value += dot(z.g * arcs.masses, arcs.atom_weights)
    b, f, g = ((z[k] - anchor[k]) ** 2 / steps[k] for k in (1, 2, 3))
    primal += b.sum()
    dual = dot(f.reshape(n_samples, -1).sum(1), arcs.weights) + dot(
        g, arcs.atom_weights
    )
    if dual < weight * NOISE**2 * mass:
        # Only rounding moves the potentials, and a large weight magnifies it.
        change = 0.0
    else:
        change = (share * dual / primal) ** 0.25 if primal else np.inf if dual else 1.0
    return value, weight * min(max(change, 1 / _WEIGHT_CHANGE), _WEIGHT_CHANGE)


def run_epoch(
    program: Program, last: Iterate, length: int, dual_share: float = 1.0
) -> tuple[Iterate, float]:
    """Iterate `length` times, anchored at `last`.

    Return the result, without the arcs and candidates that never had mass, and the
    saddle function's value there: an estimate of the optimum, and no bound.
    """
    flows, offsets = last.flows, (program.owners * len(last.b)).astype(np.uint32)
    rows = offsets.take(flows.atoms) + flows.candidates
    data = program.masses, program.mobile, program.atom_weights, program.weights
    arcs = _WorkingSet(rows, flows.atoms, flows.costs, *data, program.cap)
    start = _Variables(flows.masses, last.b, last.f.ravel(), last.g)
    z, steps = _Variables(*map(np.copy, start)), _step_sizes(arcs, start, last.scale)
    epoch = _Epoch(z, start, steps, _Variables(z.plan, *map(np.zeros_like, start[1:])))

    stride = max(1, _CALL_WORK // sum(map(len, start)))
    for first in range(0, length - 1, stride):
        checkpoint()
        _iterate(arcs, epoch, first, min(first + stride, length - 1), length)
    # Until the final iteration, z remembers the whole epoch.
    used_arcs, used = z.plan != 0, z.b != 0
    _iterate(arcs, epoch, length - 1, length, length)
    value, weight = _review(arcs, epoch, last.scale, dual_share)

    used |= z.b > 0
    used[flows.candidates[z.plan > 0]] = True
    used_arcs |= z.plan > 0
    kept = np.flatnonzero(used_arcs & used.take(flows.candidates))
    flows = flows._replace(masses=z.plan).take(kept)
    places = (np.cumsum(used) - 1).astype(np.uint32)
    flows = flows._replace(candidates=places.take(flows.candidates))
    f = z.f.reshape(last.f.shape).compress(used, axis=1)
    return Iterate(last.active[used], z.b[used], f, z.g, flows, weight), value
