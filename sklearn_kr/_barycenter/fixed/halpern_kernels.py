"""The loops of `halpern.py`: setting up an epoch, iterating, and reading the result.

An epoch holds each variable's *change* since the anchor, in float32. What the anchor
itself leaves of the reduced costs and the constraints is computed once, in float64. So
every epoch gains up to seven digits, however large the masses and potentials are.

The *nodes* of a sample are its rows, and then its atoms. Each kernel takes a run of
samples, and writes to no other's entries.
"""

from typing import NamedTuple

import numpy as np

from ..._common.kernel import lean_kernel, step
from ..._common.types import Floats, Ints
from ..state import Flows

# An empty arc steps as if it had this share of the mass that may move along it.
_IDLE_SHARE = 0.2

# In the epoch's units, steps are at least this and other values at most its inverse.
# Their products then stay within float32.
LEAST = 1e-12

_ZERO, _HALF, _ONE = np.float32(0), np.float32(0.5), np.float32(1)


class Anchor(NamedTuple):
    """The point that an epoch starts from, and the data of its programme."""

    flows: Flows
    b: Floats
    f: Floats
    g: Floats
    atom_starts: Ints  # of each sample
    masses: Floats  # of the atoms
    mobile: Floats  # the part of each that may move
    weights: Floats  # of the samples
    cap: float
    mass_unit: float  # of the epoch's values
    cost_unit: float  # likewise; this is the primal weight


#: The rows of the arrays that hold the flows, the masses `b`, and the potentials. The
#: gradient is that at the anchor, and the limit is how far the change may go.
CHANGE, STEP, GRADIENT, LIMIT = range(4)


class Epoch(NamedTuple):
    """The state of an epoch."""

    ends: Ints  # uint32: each arc's row, and its atom, among the nodes of its sample
    arcs: Floats
    nodes: Floats
    arc_starts: Ints  # of each sample
    node_starts: Ints
    weights: Floats  # of the samples


@step
def _limited(value: float) -> float:
    return min(max(value, -1 / LEAST), 1 / LEAST)


@step
def _run(starts: Ints, i: int) -> range:
    return range(np.uint64(starts[i]), np.uint64(starts[i + 1]))


@lean_kernel
def prepare(
    anchor: Anchor, epoch: Epoch, samples: tuple[int, int], own: Floats, sums: Floats
) -> None:
    """Fill in the samples' arcs and nodes. A node's step is left as those of its arcs.

    `own` is scratch for one sample. `sums` takes, for each candidate, the weighted sums
    of its potentials and of the steps of its arcs.
    """
    flows, b, f, g, atom_starts, masses, mobile, weights, cap = anchor[:9]
    per_mass, per_cost, n = 1 / anchor.mass_unit, 1 / anchor.cost_unit, len(b)
    arcs, nodes, (left, steps) = epoch.arcs, epoch.nodes, (own[0], own[1])
    for i in range(*samples):
        first, n_atoms = atom_starts[i], atom_starts[i + 1] - atom_starts[i]
        for y in range(n):
            left[y], steps[y] = b[y], 0.0
        for k in range(n_atoms):
            left[np.uint64(n + k)], steps[np.uint64(n + k)] = (
                masses[np.uint64(first + k)],
                0.0,
            )
        for arc in _run(epoch.arc_starts, i):
            y, atom, flow = flows.candidates[arc], flows.atoms[arc], flows.masses[arc]
            node, free = np.uint64(n + atom - first), mobile[atom]
            idle = _IDLE_SHARE * min(free, b[y] + _IDLE_SHARE * free)
            size = max((min(flow, free) + idle) * per_mass, LEAST)
            reduced = flows.costs[arc] - f[np.uint64(i), y] - g[atom]
            epoch.ends[0, arc], epoch.ends[1, arc] = y, node
            arcs[CHANGE, arc], arcs[STEP, arc] = 0.0, size
            arcs[GRADIENT, arc] = _limited(reduced * per_cost)
            arcs[LIMIT, arc] = _limited(-flow * per_mass)
            left[y] -= flow
            left[node] -= flow
            steps[y] += size
            steps[node] += size
        start = epoch.node_starts[i]
        for y in range(n):
            sums[0, y] += weights[i] * f[i, y]
            sums[1, y] += weights[i] * steps[y]
            nodes[LIMIT, np.uint64(start + y)] = _limited((cap - f[i, y]) * per_cost)
        for k in range(n_atoms):
            atom, node = np.uint64(first + k), np.uint64(n + k)
            least = max(_IDLE_SHARE * mobile[atom] * per_mass, LEAST)
            steps[node] = max(steps[node], least)
            nodes[LIMIT, np.uint64(start + n + k)] = _limited(
                (cap - g[atom]) * per_cost
            )
        for k in range(n + n_atoms):
            node = np.uint64(start + k)
            nodes[CHANGE, node], nodes[STEP, node] = 0.0, steps[k]
            nodes[GRADIENT, node] = _limited(left[k] * per_mass)


@step
def _invert_steps(steps: Floats, of_masses: Floats) -> None:
    """Turn the sums of a sample's primal steps into the largest safe dual steps."""
    for y in range(len(of_masses)):
        steps[y] += _HALF * of_masses[y]
    for node in range(len(steps)):
        steps[node] = _HALF / steps[node]


@step
def _step_flows(
    arcs: Floats, run: slice, passed: Floats, new: float, old: float
) -> None:
    """Step in the flows, given the sum of each one's potentials in `passed`.

    That then holds the reflected flows. A change becomes `new` times its value after
    the step, plus `old` times that before.
    """
    change, steps = arcs[CHANGE][run], arcs[STEP][run]
    gradient, limit = arcs[GRADIENT][run], arcs[LIMIT][run]
    for k in range(len(change)):
        before = change[k]
        moved = before - steps[k] * (gradient[k] - passed[k])
        moved = moved if moved > limit[k] else limit[k]
        change[k], passed[k] = new * moved + old * before, moved + moved - before


@step
def _step_potentials(
    nodes: Floats, run: slice, taken: Floats, new: float, old: float
) -> None:
    """Step in the potentials, given the reflected mass `taken` from each node."""
    change, steps = nodes[CHANGE][run], nodes[STEP][run]
    gradient, limit = nodes[GRADIENT][run], nodes[LIMIT][run]
    for k in range(len(change)):
        before = change[k]
        moved = before + steps[k] * (gradient[k] - taken[k])
        moved = moved if moved < limit[k] else limit[k]
        change[k], taken[k] = new * moved + old * before, _ZERO


@lean_kernel
def iterate(
    given: tuple,
    masses: Floats,
    pulls: Floats,
    shards: Ints,
    own: Floats,
    span: tuple[int, int, int, int, int],
) -> None:
    """Run some iterations on some shards; the final one leaves `T(z)` in `z`.

    `span` has the first shard and the one after the last, the same for the iterations,
    and their number in the epoch. `shards` has the first sample of each. `pulls` has
    the weighted sum of the changes of `f`, for even and odd iterations and each shard.
    `masses` and the scratch `own` are the caller's alone.
    """
    ends, arcs, nodes, arc_starts, node_starts, weights = given
    first_shard, last_shard, first, last, length = span
    passed, taken, fed, n = own[0], own[1], own[2], masses.shape[1]
    for k in range(first, last):
        share = np.float32((k + 1) / (k + 2))
        new, old = (_ONE, _ZERO) if k == length - 1 else (share + share, -share)
        for y in range(n):
            pull = 0.0
            for shard in range(len(shards) - 1):
                pull += pulls[k % 2, shard, y]
            fed[y] = -pull
        _step_flows(masses, slice(0, n), fed, new, old)
        for shard in range(first_shard, last_shard):
            pull_of = pulls[1 - k % 2, shard]
            for y in range(n):
                pull_of[y] = 0.0
            for i in range(shards[shard], shards[shard + 1]):
                own_arcs = slice(arc_starts[i], arc_starts[i + 1])
                own_nodes = slice(node_starts[i], node_starts[i + 1])
                rows, atoms = ends[0][own_arcs], ends[1][own_arcs]
                potentials, weight = nodes[CHANGE][own_nodes], weights[i]
                if k == 0:
                    _invert_steps(nodes[STEP][own_nodes], masses[STEP])
                for arc in range(len(rows)):
                    passed[arc] = potentials[rows[arc]] + potentials[atoms[arc]]
                _step_flows(arcs, own_arcs, passed, new, old)
                for y in range(n):
                    taken[y] = -fed[y]
                for arc in range(len(rows)):
                    flow = passed[arc]
                    taken[rows[arc]] += flow
                    taken[atoms[arc]] += flow
                _step_potentials(nodes, own_nodes, taken, new, old)
                for y in range(n):
                    pull_of[y] += weight * potentials[y]


@lean_kernel
def finish(
    anchor: Anchor, epoch: Epoch, samples: tuple[int, int], b: Floats
) -> tuple[float, float, float, float]:
    """Add the samples' changes to the anchor's flows and potentials; `b` is done.

    Return weighted sums: the flows, the saddle function, and how far the flows and the
    potentials have travelled, as squares over their steps in the epoch's units.
    """
    flows, _, f, g, atom_starts, masses, _, weights, cap, mass_unit, cost_unit = anchor
    arcs, nodes, n = epoch.arcs, epoch.nodes, len(b)
    total_mass = total_value = total_primal = total_dual = 0.0
    for i in range(*samples):
        mass = value = primal = dual = 0.0
        changes = nodes[CHANGE][epoch.node_starts[i] : epoch.node_starts[i + 1]]
        own_f, first = f[i], atom_starts[i]
        for y in range(n):
            own_f[y] = min(own_f[y] + changes[y] * cost_unit, cap)
            value += own_f[y] * b[y]
        for atom in _run(atom_starts, i):
            change = changes[np.uint64(n + np.int64(atom) - first)]
            g[atom] = min(g[atom] + change * cost_unit, cap)
            value += g[atom] * masses[atom]
        for node in _run(epoch.node_starts, i):
            dual += np.float64(nodes[CHANGE, node]) ** 2 / nodes[STEP, node]
        for arc in _run(epoch.arc_starts, i):
            moved = np.float64(arcs[CHANGE, arc])
            flow = max(flows.masses[arc] + moved * mass_unit, 0.0)
            flows.masses[arc] = flow = flow * (moved > arcs[LIMIT, arc])
            reduced = flows.costs[arc] - own_f[flows.candidates[arc]]
            mass, value = mass + flow, value + flow * (reduced - g[flows.atoms[arc]])
            primal += moved**2 / arcs[STEP, arc]
        total_mass += weights[i] * mass
        total_value += weights[i] * value
        total_primal += weights[i] * primal
        total_dual += weights[i] * dual
    return total_mass, total_value, total_primal, total_dual
