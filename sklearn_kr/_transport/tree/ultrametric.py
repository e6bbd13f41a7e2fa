"""The closed form on ultrametric trees, for any p, in linear time.

All atoms below a node of height `h` are `2 h` from those below its other children. So
mass is matched as low as it can be, and whatever reaches a node with `2 h >= C` is
destroyed or created. This is the formula of Heinemann, Klatt and Munk, with its terms
gathered by the node at which mass is matched, so that none is negative.

The costs `(2 h)^p` are themselves the path lengths of a tree, on which the solver for
p = 1 finds plans and potentials.
"""

import numpy as np

from ..._common.kernel import kernel
from ..._common.types import Bools, Floats, Ints
from ..._geometry.space import Space
from ..._geometry.tree.space import TreeSpace
from ..._numerics.exact_mass import value
from ..._numerics.tolerances import SOLVER_ACCURACY
from ..solver import MOVED, TRANSPORT, UNMATCHED
from .flow import solve_flow
from .forest import Forest, ForestFlow, ForestSolver

# A tree counts as ultrametric if treating it so changes no cost by more than this
# share. The error of a cost is p times that of a distance. The share is far below the
# accuracy of results, so that the potentials of a plan are feasible too.
_DISTORTION = SOLVER_ACCURACY / 200


def is_ultrametric(space: Space, p: float) -> bool:
    """Tell whether the space is a tree whose bins are ultrametric up to rounding."""
    return isinstance(space, TreeSpace) and p * space.distortion <= _DISTORTION


@kernel
def _heights(forest: Forest, tolerance: float) -> tuple[Floats, Bools]:
    """Return each node's height, and the pairs that are not ultrametric.

    Such a pair has a node whose distances to the atoms below it differ by more than a
    relative `tolerance`.
    """
    n = forest.starts[-1]
    lowest, highest = np.full(n, np.inf), np.zeros(n)
    is_uneven = np.zeros(len(forest.scale), np.bool_)
    for pair in range(len(is_uneven)):
        for node in range(forest.starts[pair], forest.starts[pair + 1]):
            if forest.occupied[node]:
                lowest[node] = 0.0
            if highest[node] - lowest[node] > tolerance * highest[node]:
                is_uneven[pair] = True
            above, length = forest.parent[node], forest.length[node]
            if above >= 0:
                lowest[above] = min(lowest[above], lowest[node] + length)
                highest[above] = max(highest[above], highest[node] + length)
    return highest, is_uneven


@kernel
def _match_upwards(forest: Forest, costs: Floats, penalty: float) -> Floats:
    """Return the sums; `costs` are those of a match at each node."""
    sums, excess = np.zeros((len(forest.scale), 3)), forest.excess.copy()
    for pair in range(len(sums)):
        for node in range(forest.starts[pair], forest.starts[pair + 1]):
            above, rising = forest.parent[node], value(excess[node])
            if above < 0 or costs[above] >= penalty:
                sums[pair, UNMATCHED] += abs(rising)
                continue
            waiting = value(excess[above])
            if (rising > 0) != (waiting > 0) and costs[above] > 0:
                matched = min(abs(rising), abs(waiting))
                sums[pair, TRANSPORT] += matched * costs[above]
                sums[pair, MOVED] += matched
            excess[above] += excess[node]
    return sums


class Ultrametric(ForestSolver):
    """Solves pairs on a tree whose atoms are all equally far from the root."""

    def solve_forest(self, forest: Forest, with_plans: bool) -> ForestFlow:
        """Solve a forest, but decline any pair whose atoms are not all at one depth."""
        cost, penalty = self.cost, self.cost.penalty
        heights, is_uneven = _heights(forest, 2 * _DISTORTION / cost.p)
        near, costs = 2 * heights < cost.reach, np.full(len(heights), penalty)
        costs[near] = cost.costs(2 * heights[near])
        if not with_plans:
            return ForestFlow(_match_upwards(forest, costs, penalty), is_uneven)
        parent = forest.parent[: len(costs)]
        is_open = (parent >= 0) & (costs[parent] < penalty)
        branches = np.where(is_open, np.maximum(costs[parent] - costs, 0) / 2, np.inf)
        flow = solve_flow(forest, branches, penalty, self.steps_per_call)
        return flow._replace(declined=is_uneven)

    def work(self, n: Ints, m: Ints) -> Floats:
        """Guess the microseconds for pairs of `n` and `m` atoms."""
        return 0.08 * (n + m) + 0.5
