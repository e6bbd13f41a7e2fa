"""Exact transport on any tree for p = 1, in quasi-linear time.

For p = 1 the problem is a flow along the tree's own branches, and its dual is::

    maximise    sum excess[v] * f[v]
    subject to  |f[v]| <= penalty / 2  and  |f[v] - f[parent[v]]| <= length[v]

The best value of a subtree is a concave function of the potential at its top. Going up
a branch widens the function's peak by the length, and going through a node adds the
functions of its children, the smaller into the larger (Sato, Yamada and Kashima, "Fast
unbalanced optimal transport on a tree", 2020). The potentials then say which branches
may carry flow and which nodes may drop mass, and the cost is summed from that flow.

Potentials are integers, in steps of `penalty / 2^60`, so that ties are exact. Rounding
the lengths can only change which mass is dropped, at a cost far below its penalty.
"""

from typing import NamedTuple

import numpy as np

from ..._common.cancellation import checkpoint
from ..._common.kernel import kernel, lean_kernel, step
from ..._common.types import Floats, Ints
from ..._geometry.tree.space import TreeSpace
from ..._measures.packed import Measures
from ..._numerics.cost import CostFunction
from ..._numerics.exact_mass import Masses, greater, lesser, value
from ..solver import MOVED, TRANSPORT, UNMATCHED
from .breakpoints import (
    BREAKPOINT,
    NONE,
    Breakpoints,
    attach,
    detach,
    first_beyond,
    first_peak,
    insert,
    make_root,
)
from .forest import Forest, ForestFlow, ForestSolver

# The penalty as an integer, and the largest potential.
_PENALTY = 2**60
_BOUND = _PENALTY // 2

# The simplex is considered if there are at least this many pairs,
_MANY_PAIRS = 256

# on at most this many bins.
_FEW_BINS = 2000

# It is quicker if it handles at most this many arcs for each atom.
_FEW_ARCS = 40


class _Functions(NamedTuple):
    """For each node, the best value of its subtree, less a constant."""

    root: Ints  # of its breakpoints
    first_slope: Masses
    size: Ints  # the nodes that went into it
    peak: Ints  # a position of its maximum, once it is complete


@step
def _widen_peak(
    points: Breakpoints, functions: _Functions, node: int, length: int
) -> None:
    """Note the peak, and push the two sides of the function `length` away from it.

    That adds at most one breakpoint, which is stored under the node's own number.
    """
    root, slope = functions.root[node], functions.first_slope[node]
    if value(slope) <= 0:
        functions.peak[node] = -_BOUND
        if root != NONE:
            points[root].position += length
        if value(slope) < 0:
            make_root(points, node, length - _BOUND, slope, -slope)
            points[node].right = attach(points, root, node)
            root, functions.first_slope[node] = node, 0j
        functions.root[node] = root
        return
    if root != NONE:
        root = first_peak(points, root)
        slope = points[root].slope
    if value(slope) > 0:
        functions.peak[node] = _BOUND
        make_root(points, node, _BOUND, 0j, slope)
        points[node].left = attach(points, root, node)
        root = node
    else:
        peak = points[root]
        functions.peak[node] = peak.position
        right = detach(points, peak.right, root)
        if right != NONE:
            points[right].position += 2 * length
        if value(slope) < 0:
            make_root(points, node, peak.position + 2 * length, slope, -slope)
            points[node].right = attach(points, right, node)
            right = node
            if peak.left != NONE:
                points[peak.left].slope += slope
            peak.slope, peak.drop = 0j, peak.drop + slope
        peak.right = attach(points, right, root)
    points[root].position -= length
    functions.root[node] = root


@step
def _trim(points: Breakpoints, functions: _Functions, node: int) -> None:
    """Remove the breakpoints that have left the range of potentials."""
    root = functions.root[node]
    if root != NONE:
        root = first_beyond(points, root, -_BOUND)
        functions.first_slope[node] = points[root].slope
        if points[root].position > -_BOUND:
            functions.first_slope[node] += points[root].drop
            points[root].left = NONE
            root = first_beyond(points, root, _BOUND - 1)
            if points[root].position >= _BOUND:
                root = detach(points, points[root].left, root)
        else:
            root = NONE
    functions.root[node] = root


@step
def _add_function(
    points: Breakpoints, functions: _Functions, node: int, total: int
) -> int:
    """Add the function of `node` to that of `total`; return the breakpoints moved."""
    small, large = node, total
    if functions.size[node] > functions.size[total]:
        small, large = total, node
    root, rest = functions.root[large], functions.root[small]
    if root != NONE:
        points[root].slope += functions.first_slope[small]
    slope = functions.first_slope[node] + functions.first_slope[total]
    n_moved = 0
    while rest != NONE:
        k = first_beyond(points, rest, -_BOUND)
        rest = detach(points, points[k].right, k)
        insert(points, root, slope, k)
        root, n_moved = k, n_moved + 1
    functions.root[total], functions.first_slope[total] = root, slope
    functions.size[total] += functions.size[node]
    return n_moved


@lean_kernel
def _find_peaks(
    points: Breakpoints,
    functions: _Functions,
    parent: Ints,
    lengths: Ints,
    node: int,
    budget: int,
) -> int:
    """Work upwards from `node` for `budget` steps, and return the next node.

    `lengths` are the integer costs of the branches. No mass passes through a branch
    whose length is `_PENALTY`.
    """
    while node < len(parent) and budget > 0:
        _widen_peak(points, functions, node, lengths[node])
        if lengths[node] < _PENALTY:
            _trim(points, functions, node)
            budget -= _add_function(points, functions, node, parent[node])
        node, budget = node + 1, budget - 1
    return node


@kernel
def _find_flow(
    forest: Forest, costs: Floats, lengths: Ints, potentials: Ints
) -> tuple[Floats, Masses]:
    """Turn peaks into potentials; return the sums and each node's dropped excess.

    `costs` and `lengths` are the true and the integer costs of the branches, and
    `potentials` holds the peaks at first. A pass upwards finds the `least` and the
    `most` mass that each subtree can send to its parent. If a node must send more than
    its least, a pass downwards shares out the rest among the node and its children.
    """
    n, parent, excess = len(lengths), forest.parent, forest.excess
    for node in range(n - 1, -1, -1):
        if lengths[node] < _PENALTY:
            above, length = potentials[parent[node]], lengths[node]
            potentials[node] = min(
                max(potentials[node], above - length), above + length
            )
    spare, most = np.zeros(n, np.complex128), np.zeros(n, np.complex128)
    least, dropped = np.zeros(n, np.complex128), np.zeros(n, np.complex128)
    for node in range(n):
        if potentials[node] * np.sign(value(excess[node])) == _BOUND:
            dropped[node] = excess[node]  # so far, what it may drop
        spare[node] += excess[node] - greater(dropped[node], 0j)
        most[node] += excess[node] - lesser(dropped[node], 0j)
        low = high = 0j
        if lengths[node] < _PENALTY:
            rise = potentials[node] - potentials[parent[node]]
            low = spare[node] if rise == -lengths[node] else greater(spare[node], 0j)
            high = most[node] if rise == lengths[node] else lesser(most[node], 0j)
            spare[parent[node]] += low
            most[parent[node]] += high
        least[node], most[node] = low, high
    sums = np.zeros((len(forest.scale), 3))
    for pair in range(len(sums)):
        transport = unmatched = leaving = flowing = 0.0
        for node in range(forest.starts[pair + 1] - 1, forest.starts[pair] - 1, -1):
            flow = least[node]
            if lengths[node] < _PENALTY:
                share = lesser(spare[parent[node]], most[node] - least[node])
                spare[parent[node]] -= share
                flow += share
                transport += costs[node] * abs(value(flow))
                flowing += (forest.length[node] > 0) * abs(value(flow))
            share = lesser(flow - spare[node], greater(dropped[node], -dropped[node]))
            spare[node] = flow - spare[node] - share
            dropped[node] = greater(dropped[node], 0j) - share
            unmatched += abs(value(dropped[node]))
            leaving += abs(value(excess[node] - dropped[node]))
        sums[pair, TRANSPORT], sums[pair, UNMATCHED] = transport, unmatched
        sums[pair, MOVED] = min(leaving / 2, flowing)
    return sums, dropped


def solve_flow(
    forest: Forest, costs: Floats, penalty: float, budget: int
) -> ForestFlow:
    """Solve a forest in which the branch above each node costs `costs[node]`."""
    n = int(forest.starts[-1])
    lengths = (np.minimum(costs[:n], penalty) / penalty * _PENALTY).astype(np.int64)
    points = np.empty(n, BREAKPOINT)
    functions = _Functions(
        root=np.full(n, NONE, np.int64),
        first_slope=forest.excess[:n].copy(),
        size=np.ones(n, np.int64),
        peak=np.empty(n, np.int64),
    )
    node, parent = 0, forest.parent[:n]
    while node < n:
        checkpoint()
        node = _find_peaks(points, functions, parent, lengths, node, budget)
    potentials = functions.peak
    del points, functions
    sums, dropped = _find_flow(forest, costs, lengths, potentials)
    f = potentials.astype(np.float64) * (penalty / _PENALTY)
    return ForestFlow(sums, np.zeros(len(sums), bool), dropped, f)


def is_quicker_than_simplex(
    space: TreeSpace, cost: CostFunction, X: Measures, Y: Measures
) -> bool:
    """Tell whether this solver is the better one for pairs of these measures.

    The simplex wins on many small pairs, whose atoms have few others within reach.
    """
    if len(X) * len(Y) < _MANY_PAIRS or not X.shares_sites_with(Y):
        return True
    x, n_atoms = X.locations[X.occupied_sites()], X.sizes.mean() + Y.sizes.mean()
    if not 0 < len(x) <= _FEW_BINS:
        return True
    share = space.estimate_pairs(x, x, cost.reach) / len(x) ** 2
    return bool(share * (n_atoms + len(x) / 4) > _FEW_ARCS)


class TreeFlow(ForestSolver):
    """Solves pairs on any tree, for p = 1."""

    def solve_forest(self, forest: Forest, with_plans: bool) -> ForestFlow:
        """Solve all pairs of a forest."""
        costs = self.cost.costs(forest.length[: forest.starts[-1]])
        return solve_flow(forest, costs, self.cost.penalty, self.steps_per_call)

    def work(self, n: Ints, m: Ints) -> Floats:
        """Guess the microseconds for pairs of `n` and `m` atoms."""
        return 0.03 * (n + m) * np.log2(n + m + 2) + 0.5
