"""What the solvers on trees share: the subtrees of many pairs, and plans on them.

A pair is solved on the subtree that its atoms induce, so sparse samples do not pay for
a large tree. The subtrees of a batch of pairs lie end to end in one forest.
"""

from abc import abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._common.cancellation import checkpoint
from ..._common.kernel import kernel, lean_kernel, step
from ..._common.memory import require_memory
from ..._common.types import Floats, Ints
from ..._geometry.tree.rooted import RootedTree, induce
from ..._geometry.tree.space import TreeSpace
from ..._measures.packed import Measures
from ..exact_mass import (
    FINE,
    Masses,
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
from ..solver import Plan, Solver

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
    scale: Floats
    lost: Floats
    atom_starts: Ints
    # By atom, for each pair those of its first measure and then those of its second:
    atom_nodes: Ints
    atom_masses: Masses  # negative in the second


def _allocate_forest(n_atoms: Ints, tree: RootedTree) -> Forest:
    room = int(np.clip(2 * n_atoms, 1, len(tree.parent)).sum())
    atom_starts = np.concatenate([[0], np.cumsum(n_atoms)])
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
    i = j = 0
    for k in range(len(ranks)):
        if j == len(y) or (i < len(x) and x[i] <= y[j]):
            ranks[k], atoms[k] = x[i], i
            i += 1
        else:
            ranks[k], atoms[k] = y[j], len(x) + j
            j += 1


@kernel
def _plant(
    forest: Forest,
    tree: RootedTree,
    first: Ordered,
    second: Ordered,
    rows: Ints,
    cols: Ints,
) -> None:
    for pair in range(len(rows)):
        i, j = rows[pair], cols[pair]
        own = slice(first.indptr[i], first.indptr[i + 1])
        other = slice(second.indptr[j], second.indptr[j + 1])
        x, a = first.keys[own], first.masses[own]
        y, b = second.keys[other], second.masses[other]
        n_atoms, base = len(x) + len(y), forest.starts[pair]
        ranks, atoms = np.empty(n_atoms, np.int64), np.empty(n_atoms, np.int64)
        _merge(x, y, ranks, atoms)
        subtree = induce(tree, ranks)
        for node in range(len(subtree.parent)):
            above = subtree.parent[node]
            forest.parent[base + node] = base + above if above >= 0 else -1
            forest.length[base + node] = subtree.length[node]
        forest.starts[pair + 1] = base + len(subtree.parent)
        scale = mass_scale(first.totals[i] + second.totals[j])
        # Any subset of the atoms may be summed, with nothing carried.
        fine, lost = FINE / mass_scale(float(n_atoms)), 0.0
        for k in range(n_atoms):
            atom, node = atoms[k], base + subtree.nodes[k]
            mass = (a[atom] if atom < len(x) else -b[atom - len(x)]) * scale
            parts = split(mass, fine)
            lost += lost_by(mass, parts)
            forest.excess[node] += parts
            forest.occupied[node] += 1
            slot = forest.atom_starts[pair] + atom
            forest.atom_nodes[slot], forest.atom_masses[slot] = node, parts
        forest.scale[pair] = scale
        forest.lost[pair] = 0.0 if are_equal(a, b) and are_equal(x, y) else lost


@lean_kernel
def _vouch_for_all(totals: Floats, scale: Floats, lost: Floats, penalty: float) -> None:
    for pair in range(len(totals)):
        vouch_for(totals[pair], scale[pair], lost[pair], penalty)


@step
def _append(ends: Ints, following: Ints, queue: int, head: int, tail: int) -> None:
    """Add a linked list of atoms to the end of a queue."""
    if head >= 0:
        if ends[queue, 0] < 0:
            ends[queue, 0] = head
        else:
            following[ends[queue, 1]] = head
        ends[queue, 1] = tail


@kernel
def _pair_off(forest: Forest, dropped: Masses) -> tuple[Ints, Floats, Floats]:
    """Return the matches of a plan that drops this much of each node's excess.

    What is left waits in two queues at each node, one for each measure, and is matched
    as low in the tree as it can be. Also return the masses of the matches, and the
    unmatched mass of each atom.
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


class ForestSolver(Solver):
    """A solver for a `TreeSpace`, which works on batches of induced subtrees."""

    space: TreeSpace

    @abstractmethod
    def scaled_totals(self, forest: Forest) -> Floats:
        """Return the totals of each pair, in its scaled masses."""

    @abstractmethod
    def scaled_solution(self, forest: Forest) -> tuple[Floats, Masses, Floats]:
        """Return those totals, and each node's unmatched excess and potential `f`."""

    def _sort(self, measures: Measures) -> Ordered:
        ranks = self.space.ranks(measures.locations.take(measures.sites, axis=0))
        return sort_atoms(measures, ranks.astype(np.float64))

    def _forests(
        self, first: Ordered, second: Ordered, rows: Ints, cols: Ints
    ) -> Iterator[tuple[int, Forest]]:
        """Yield the first pair and the forest of each batch."""
        rows, cols = rows.astype(np.int64), cols.astype(np.int64)
        n_atoms = np.diff(first.indptr)[rows] + np.diff(second.indptr)[cols]
        batch_of_pair = (np.cumsum(n_atoms + 1) - n_atoms) // _BATCH_ATOMS
        starts = np.flatnonzero(np.diff(batch_of_pair, prepend=-1)).tolist()
        for start, stop in zip(starts, [*starts[1:], len(rows)], strict=False):
            checkpoint()
            batch, tree = slice(start, stop), self.space.tree
            forest = _allocate_forest(n_atoms[batch], tree)
            _plant(forest, tree, first, second, rows[batch], cols[batch])
            yield start, forest

    def totals(self, X: Measures, Y: Measures, rows: Ints, cols: Ints) -> Floats:
        """Return the sums of each pair's plan."""
        totals = np.empty((len(rows), 3))
        for start, forest in self._forests(self._sort(X), self._sort(Y), rows, cols):
            found = self.scaled_totals(forest)
            _vouch_for_all(found, forest.scale, forest.lost, self.cost_function.penalty)
            totals[start : start + len(found)] = found
        return totals

    def plans(
        self, X: Measures, Y: Measures, rows: Ints, cols: Ints
    ) -> list[Plan | None]:
        """Return a plan for each pair."""
        plans: list[Plan | None] = [None] * len(rows)
        first, second = self._sort(X), self._sort(Y)
        for start, forest in self._forests(first, second, rows, cols):
            totals, dropped, potentials = self.scaled_solution(forest)
            _vouch_for_all(
                totals, forest.scale, forest.lost, self.cost_function.penalty
            )
            matches, masses, unmatched = _pair_off(forest, dropped)
            potentials = potentials[forest.atom_nodes]
            # The matches come pair by pair, which is all the order that a search needs.
            cuts = np.searchsorted(matches[:, 0], forest.atom_starts)
            for k in np.flatnonzero(~np.isnan(totals[:, 0])).tolist():
                i, j, own = rows[start + k], cols[start + k], slice(*cuts[k : k + 2])
                begin, end = forest.atom_starts[k : k + 2]
                middle = begin + X.indptr[i + 1] - X.indptr[i]
                plan = Plan(
                    sources=matches[own, 0] - begin,
                    targets=matches[own, 1] - middle,
                    masses=masses[own] / forest.scale[k],
                    destroyed=unmatched[begin:middle] / forest.scale[k],
                    created=unmatched[middle:end] / forest.scale[k],
                    f=potentials[begin:middle],
                    g=0.0 - potentials[middle:end],
                    totals=totals[k],
                )
                plans[start + k] = unsort_plan(plan, first, second, i, j)
        return plans
