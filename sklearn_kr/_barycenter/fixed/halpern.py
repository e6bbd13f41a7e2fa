"""Halpern primal-dual iteration on a working set of the fixed-support programme.

It seeks a saddle point, over `plan, b >= 0` and `f, g <= P / 2`, of

    sum_i w_i [ <cost, plan_i> + <f_i, b - plan_i 1> + <g_i, mu_i - 1 plan_i> ].

With `T` one primal-dual step (Chambolle and Pock), iteration k of an epoch that began
at `z0` is `z <- z0 + (k + 1) / (k + 2) * (2 T(z) - z - z0)`: the reflected Halpern
iteration of Lu and Yang. Step sizes are diagonal. A primal variable's step is its mass
over the *primal weight*, `Iterate.scale`: the reduced cost that about doubles a flow in
one step. Each dual step is the largest that keeps `T` firmly non-expansive.
"""

from itertools import pairwise

import numpy as np

from ..._common.cancellation import checkpoint
from ..._common.parallel import count_threads_here
from ..._common.threads import on_threads
from ..._common.types import Floats
from ..._numerics.tolerances import NOISE
from ..problem import dot
from ..state import Iterate
from . import halpern_kernels as kernels
from .halpern_kernels import CHANGE, GRADIENT, LEAST, LIMIT, STEP, Anchor, Epoch
from .program import Program

# Arc updates in one call of the kernel: a small fraction of a second.
_CALL_WORK = 2**25

# A thread needs this many arcs to win back the time of joining it in each iteration.
_THREAD_WORK = 2**16

# An epoch changes the primal weight by at most this factor.
_WEIGHT_CHANGE = 10.0


def _begin(program: Program, last: Iterate) -> tuple[Anchor, Epoch, Floats]:
    """Set up an epoch. Its masses `b` come apart, as each thread needs a copy."""
    indptr, n, flows = program.problem.measures.indptr, len(last.b), last.flows
    starts = flows.atoms.searchsorted(indptr.astype(np.uint32))
    data = program.masses, program.mobile, program.weights, program.cap
    units = program.typical_mass, last.scale
    anchor = Anchor(flows, last.b, last.f, last.g, indptr, *data, *units)
    node_starts = indptr + n * np.arange(len(indptr))
    n_arcs, n_nodes = starts[-1], node_starts[-1]
    memory = program.scratch(6 * n_arcs + 4 * n_nodes)
    ends = memory[: 2 * n_arcs].view(np.uint32).reshape(2, -1)
    arcs, nodes = memory[2 * n_arcs : 6 * n_arcs], memory[6 * n_arcs :]
    variables = arcs.reshape(4, -1), nodes.reshape(4, -1)
    epoch = Epoch(ends, *variables, starts, node_starts, program.weights)
    most_nodes = int(np.diff(node_starts).max())

    def prepare(shard: slice) -> Floats:
        own, sums = np.empty((2, most_nodes)), np.zeros((2, n))
        kernels.prepare(anchor, epoch, (shard.start, shard.stop), own, sums)
        return sums

    potentials, steps = np.sum(on_threads(prepare, program.shards), axis=0)
    masses = np.zeros((4, n))
    masses[STEP], masses[GRADIENT] = np.maximum(steps, LEAST), potentials / last.scale
    masses[LIMIT] = -last.b / anchor.mass_unit
    return anchor, epoch, masses.clip(-1 / LEAST, 1 / LEAST).astype(np.float32)


def _iterate(program: Program, epoch: Epoch, masses: Floats, length: int) -> None:
    """Run all iterations. Threads share the samples, and meet after each iteration."""
    shards = np.array([0, *(shard.stop for shard in program.shards)])
    loads = (epoch.arc_starts + epoch.node_starts)[shards]
    n_threads = min(loads[-1] // _THREAD_WORK, len(shards) - 1)
    n_threads = min(n_threads, count_threads_here()) if n_threads > 1 else 1
    middles = (loads[1:] + loads[:-1]) / 2
    cuts = middles.searchsorted(np.linspace(0, loads[-1] + 1, n_threads + 1)).tolist()
    pulls = np.zeros((2, len(shards) - 1, masses.shape[1]))
    size = max(np.diff(epoch.arc_starts).max(), np.diff(epoch.node_starts).max())
    jobs = [
        (masses.copy() if k else masses, np.zeros((3, size), np.float32), run)
        for k, run in enumerate(pairwise(cuts))
    ]
    stride = 1 if n_threads > 1 else max(1, _CALL_WORK // (loads[-1] + 1))
    given = epoch[:]

    def advance(job: tuple[Floats, Floats, tuple[int, int]]) -> None:
        span = *job[2], first, min(first + stride, length), length
        kernels.iterate(given, job[0], pulls, shards, job[1], span)

    for first in range(0, length, stride):  # noqa: B007
        checkpoint()
        on_threads(advance, jobs, n_threads)


def _next_weight(weight: float, primal: float, dual: float) -> float:
    """Move halfway to where primal and dual variables would travel equally far."""
    change = (dual / primal) ** 0.25 if primal else np.inf if dual else 1.0
    return weight * min(max(change, 1 / _WEIGHT_CHANGE), _WEIGHT_CHANGE)


def run_epoch(
    program: Program,
    last: Iterate,
    length: int,
    dual_share: float = 1.0,
    most_rise: float = np.inf,
) -> tuple[Iterate, float]:
    """Iterate `length` times, anchored at `last`, whose flows are written to.

    Return the result, and the saddle function's value there: an estimate of the
    optimum, and no bound. `dual_share` of the potentials' travel counts in the next
    primal weight. No potential rises by more than `most_rise` times the last one.
    """
    last = last._replace(f=last.f.copy(), g=last.g.copy())
    anchor, epoch, masses = _begin(program, last)
    np.minimum(epoch.nodes[LIMIT], most_rise, out=epoch.nodes[LIMIT])
    _iterate(program, epoch, masses, length)
    change = masses[CHANGE].astype(np.float64)
    b = (last.b + change * anchor.mass_unit).clip(0) * (change > masses[LIMIT])

    def finish(shard: slice) -> tuple[float, ...]:
        return kernels.finish(anchor, epoch, (shard.start, shard.stop), b)

    mass, value, primal, dual = np.sum(on_threads(finish, program.shards), axis=0)
    primal += dot(change, change / masses[STEP])
    if dual * anchor.mass_unit < NOISE**2 * mass:
        # Only rounding moves the potentials, and a large weight magnifies it.
        weight = last.scale / _WEIGHT_CHANGE
    else:
        weight = _next_weight(last.scale, primal, dual_share * dual)
    return last._replace(b=b, scale=weight), float(value)
