"""What the solvers on trees share: the subtrees of many pairs, and plans on them.

A pair is solved on the subtree that its atoms induce, so sparse samples do not pay for
a large tree. The subtrees of a batch of pairs lie end to end in one forest.
"""

from abc import abstractmethod
from typing import NamedTuple

import numpy as np

from ..._common.cancellation import checkpoint
from ..._common.kernel import kernel, lean_kernel, step
from ..._common.memory import require_memory
from ..._common.types import Bools, Floats, Ints
from ..._geometry.tree.rooted import RootedTree, Subtree, induce
from ..._geometry.tree.space import TreeSpace
from ..._measures.packed import Measures, offsets_of, slices_by_load
from ..._numerics.exact_mass import (
    Masses,
    carried,
    lesser,
    lost_by,
    mass_scale,
    quanta_for,
    split,
    value,
)
from ..accuracy import check_and_unscale
from ..ordered import SortedMeasures, SortedPairs, are_identical, sort_atoms
from ..solver import DECLINED, Pairs, Plan, Results, Solver

# Atoms in one forest, unless a single pair has more: few enough to stay in cache.
_BATCH_ATOMS = 8192

# The forest, and the arrays of the solver that needs most.
_BYTES_PER_NODE = 220


class Forest(NamedTuple):
    """Pair `k` has the nodes `starts[k]:starts[k + 1]`, children before parents."""

    starts: Ints
    parent: Ints  # -1 at a root
    length: Floats  # infinite at a root
    excess: Masses  # of the first measure over the second, scaled
    occupied: Ints  # the number of atoms on each node
    # By pair:
    scale: Floats  # the factor of its masses
    lost: Floats  # the scaled mass that splitting lost
    atom_starts: Ints
    # By atom, for each pair those of its first measure and then those of its second:
    atom_nodes: Ints
    atom_masses: Masses  # negative in the second


class ForestFlow(NamedTuple):
    """The solution on a forest, in scaled masses. Only plans need `dropped` and `f`."""

    sums: Floats  # by pair
    declined: Bools  # by pair
    dropped: Masses = np.zeros(0, complex)  # by node: its unmatched excess
    f: Floats = np.zeros(0)  # by node


def _allocate_forest(n_atoms: Ints, tree: RootedTree) -> Forest:
    room = int(np.clip(2 * n_atoms, 1, len(tree.parent)).sum())
    atom_starts = offsets_of(n_atoms)
    require_memory(
        _BYTES_PER_NODE * room, f"Transport on {room:,} tree nodes", "Use fewer bins."
    )
    return Forest(
        starts=np.zeros(len(n_atoms) + 1, np.int64),
        parent=np.empty(room, np.int64),
        length=np.empty(room),
        excess=np.zeros(room, np.complex128),
        occupied=np.zeros(room, np.int64),
        scale=np.empty(len(n_atoms)),
        lost=np.empty(len(n_atoms)),
        atom_starts=atom_starts,
        atom_nodes=np.empty(atom_starts[-1], np.int64),
        atom_masses=np.empty(atom_starts[-1], np.complex128),
    )


@step
def _merge(x: Floats, y: Floats, ranks: Ints, atoms: Ints) -> None:
    """Merge ascending `x` and `y` into `ranks`; `atoms` gets where each came from."""
    i = j = 0
    for k in range(len(ranks)):
        if j == len(y) or (i < len(x) and x[i] <= y[j]):
            ranks[k], atoms[k] = x[i], i
            i += 1
        else:
            ranks[k], atoms[k] = y[j], len(x) + j
            j += 1


@kernel
def _plant(forest: Forest, tree: RootedTree, pairs: SortedPairs) -> None:
    """Fill an allocated forest with the pairs, whose keys are ranks in `tree`."""
    X, Y, rows, cols = pairs
    for pair in range(len(rows)):
        i, j = rows[pair], cols[pair]
        own = slice(X.indptr[i], X.indptr[i + 1])
        other = slice(Y.indptr[j], Y.indptr[j + 1])
        x, a, y, b = X.keys[own], X.masses[own], Y.keys[other], Y.masses[other]
        n_atoms, base = len(x) + len(y), forest.starts[pair]
        ranks, atoms = np.empty(n_atoms, np.int64), np.empty(n_atoms, np.int64)
        _merge(x, y, ranks, atoms)
        subtree = Subtree(*induce(tree, ranks))
        for node in range(len(subtree.parent)):
            above = subtree.parent[node]
            forest.parent[base + node] = base + above if above >= 0 else -1
            forest.length[base + node] = subtree.length[node]
        forest.starts[pair + 1] = base + len(subtree.parent)
        scale = mass_scale(X.totals[i] + Y.totals[j])
        # These quanta keep the sum of any subset of the atoms exact, without a carry.
        # The coarse quantum is that of `UNIT_QUANTA`, since `_pair_off` calls
        # `carried`.
        quanta, lost = quanta_for(3.0, 4 * max(n_atoms, 1)), 0.0
        for k in range(n_atoms):
            atom, node = atoms[k], base + subtree.nodes[k]
            mass = (a[atom] if atom < len(x) else -b[atom - len(x)]) * scale
            parts = split(mass, quanta)
            lost += lost_by(mass, parts)
            forest.excess[node] += parts
            forest.occupied[node] += 1
            slot = forest.atom_starts[pair] + atom
            forest.atom_nodes[slot], forest.atom_masses[slot] = node, parts
        forest.scale[pair] = scale
        forest.lost[pair] = 0.0 if are_identical(x, a, y, b) else lost


@lean_kernel
def _check_all(forest: Forest, penalty: float, sums: Floats, status: Ints) -> None:
    """Apply `check_and_unscale` to the `sums` of each pair, and write its `status`."""
    for k in range(len(sums)):
        scale, lost = forest.scale[k], forest.lost[k]
        status[k] = check_and_unscale(sums[k], scale, lost, penalty)


@step
def _append(ends: Ints, following: Ints, queue: int, head: int, tail: int) -> None:
    """Add the linked atoms `head..tail` to a queue; `ends` has its first and last."""
    if head >= 0:
        if ends[queue, 0] < 0:
            ends[queue, 0] = head
        else:
            following[ends[queue, 1]] = head
        ends[queue, 1] = tail


@kernel
def _pair_off(forest: Forest, dropped: Masses) -> tuple[Ints, Floats, Floats]:
    """Build a plan that leaves the mass `dropped` unmatched at each node.

    The remaining mass waits in two queues at each node, one for each measure, and is
    matched as low in the tree as it can be. Returns the two atoms of each match, the
    mass of each match, and the unmatched mass of each atom.
    """
    n_atoms = len(forest.atom_nodes)
    waiting, unmatched = np.empty(n_atoms, np.complex128), np.empty(n_atoms)
    ends, following = np.full((2 * len(dropped), 2), -1), np.full(n_atoms, -1)
    for atom in range(n_atoms):
        node, mass = forest.atom_nodes[atom], forest.atom_masses[atom]
        side = int(value(mass) < 0)
        sign = 1.0 - 2 * side
        share = 0j
        if sign * value(dropped[node]) > 0:
            share = lesser(sign * mass, sign * dropped[node])
            dropped[node] = carried(dropped[node] - sign * share)
        waiting[atom], unmatched[atom] = carried(sign * mass - share), value(share)
        if value(waiting[atom]) > 0:
            _append(ends, following, 2 * node + side, atom, atom)
    matches, masses, size = np.empty((n_atoms, 2), np.int64), np.empty(n_atoms), 0
    for node in range(forest.starts[-1]):
        while ends[2 * node, 0] >= 0 and ends[2 * node + 1, 0] >= 0:
            mass = lesser(waiting[ends[2 * node, 0]], waiting[ends[2 * node + 1, 0]])
            masses[size] = value(mass)
            for side in range(2):
                atom = matches[size, side] = ends[2 * node + side, 0]
                waiting[atom] = carried(waiting[atom] - mass)
                if value(waiting[atom]) == 0:
                    ends[2 * node + side, 0] = following[atom]
            size += 1
        if forest.parent[node] >= 0:
            for side in range(2):
                head, tail = ends[2 * node + side, 0], ends[2 * node + side, 1]
                _append(ends, following, 2 * forest.parent[node] + side, head, tail)
    return matches[:size], masses[:size], unmatched


def _read_plan(forest: Forest, flow: ForestFlow, n: Ints, m: Ints) -> Plan:
    """Return the plan of pairs with `n` and `m` atoms, between their sorted atoms."""
    matches, masses, unmatched = _pair_off(forest, flow.dropped)
    scales, f = np.repeat(forest.scale, n + m), flow.f[forest.atom_nodes]
    is_source = np.repeat(
        np.tile([True, False], len(n)), np.column_stack([n, m]).ravel()
    )
    numbers = np.where(is_source, np.cumsum(is_source), np.cumsum(~is_source)) - 1
    (sources, targets), unmatched = numbers[matches].T, unmatched / scales
    left = unmatched[is_source], unmatched[~is_source]
    moves = sources, targets, masses / scales[matches[:, 0]]
    return Plan(*moves, *left, f[is_source], 0.0 - f[~is_source], flow.sums)


class ForestSolver(Solver):
    """A solver for a `TreeSpace`, which works on batches of induced subtrees."""

    #: Nodes passed and breakpoints moved between two returns to Python.
    steps_per_call = 300_000

    space: TreeSpace

    @abstractmethod
    def solve_forest(self, forest: Forest, with_plans: bool) -> ForestFlow:
        """Solve all pairs of a forest."""

    def _sort(self, measures: Measures) -> SortedMeasures:
        ranks = self.space.ranks(measures.locations.take(measures.sites, axis=0))
        return sort_atoms(measures, ranks.astype(np.float64))

    def solve(self, pairs: Pairs, with_plans: bool) -> Results:
        """Solve the pairs, one forest at a time."""
        (n, m), results = pairs.sizes(), Results(pairs, with_plans)
        ordered = SortedPairs(self._sort(pairs.X), self._sort(pairs.Y), *pairs[2:4])
        for part in slices_by_load(n + m + 1, _BATCH_ATOMS):
            checkpoint()
            forest = _allocate_forest(n[part] + m[part], self.space.tree)
            _plant(forest, self.space.tree, ordered.take(part))
            flow, status = self.solve_forest(forest, with_plans), results.status[part]
            _check_all(forest, self.cost.penalty, flow.sums, status)
            results.sums[part], status[flow.declined] = flow.sums, DECLINED
            if with_plans:
                plan = _read_plan(forest, flow, n[part], m[part])
                chosen = np.arange(part.start, part.stop)
                results.enter(chosen, ordered.take(part).unsort(plan))
        return results
