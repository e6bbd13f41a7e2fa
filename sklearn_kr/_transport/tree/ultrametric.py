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
from ..._common.types import Floats, Ints
from ..._geometry.space import Space
from ..._geometry.tree.space import TreeSpace
from ..._numerics.tolerances import SOLVER_ACCURACY
from ..exact_mass import Masses, value
from ..solver import MOVED, TRANSPORT, UNMATCHED
from .flow import solve_flow
from .forest import Forest, ForestSolver

# The relative error of a cost, which is p times that of a distance. It is well within
# the accuracy of results, so that the potentials of a plan are feasible too.
_DISTORTION = SOLVER_ACCURACY / 200


def is_ultrametric(space: Space, p: float) -> bool:
    """Tell whether the space is a tree whose bins are ultrametric up to rounding."""
    return isinstance(space, TreeSpace) and p * space.distortion <= _DISTORTION


@kernel
def _heights(forest: Forest, tolerance: float) -> tuple[Floats, Floats]:
    """Return each node's height, and for each pair 0, or NaN if not ultrametric."""
    n = forest.starts[-1]
    lowest, highest = np.full(n, np.inf), np.zeros(n)
    verdicts = np.zeros(len(forest.scale))
    for pair in range(len(verdicts)):
        for node in range(forest.starts[pair], forest.starts[pair + 1]):
            if forest.occupied[node]:
                lowest[node] = 0.0
            if highest[node] - lowest[node] > tolerance * highest[node]:
                verdicts[pair] = np.nan
            above, length = forest.parent[node], forest.length[node]
            if above >= 0:
                lowest[above] = min(lowest[above], lowest[node] + length)
                highest[above] = max(highest[above], highest[node] + length)
    return highest, verdicts


@kernel
def _match_upwards(forest: Forest, costs: Floats, penalty: float) -> Floats:
    """Return the totals; `costs` are those of a match at each node."""
    totals, excess = np.zeros((len(forest.scale), 3)), forest.excess.copy()
    for pair in range(len(totals)):
        for node in range(forest.starts[pair], forest.starts[pair + 1]):
            above, rising = forest.parent[node], value(excess[node])
            if above < 0 or costs[above] >= penalty:
                totals[pair, UNMATCHED] += abs(rising)
                continue
            waiting = value(excess[above])
            if (rising > 0) != (waiting > 0) and costs[above] > 0:
                matched = min(abs(rising), abs(waiting))
                totals[pair, TRANSPORT] += matched * costs[above]
                totals[pair, MOVED] += matched
            excess[above] += excess[node]
    return totals


class Ultrametric(ForestSolver):
    """Solves pairs on a tree whose atoms are all equally far from the root."""

    def _match_costs(self, forest: Forest) -> tuple[Floats, Floats]:
        """Return the capped cost of a match at each node, and NaN for unfit pairs."""
        cost_function = self.cost_function
        heights, verdicts = _heights(forest, 2 * _DISTORTION / cost_function.p)
        near = 2 * heights < cost_function.reach
        costs = np.full(len(heights), cost_function.penalty)
        costs[near] = cost_function.costs(2 * heights[near])
        return costs, verdicts[:, None]

    def scaled_totals(self, forest: Forest) -> Floats:
        """Return the totals of each pair."""
        costs, verdicts = self._match_costs(forest)
        return _match_upwards(forest, costs, self.cost_function.penalty) + verdicts

    def scaled_solution(self, forest: Forest) -> tuple[Floats, Masses, Floats]:
        """Return the totals, and each node's unmatched excess and potential."""
        (costs, verdicts), penalty = (
            self._match_costs(forest),
            self.cost_function.penalty,
        )
        parent = forest.parent[: len(costs)]
        is_open = (parent >= 0) & (costs[parent] < penalty)
        branches = np.where(is_open, np.maximum(costs[parent] - costs, 0) / 2, np.inf)
        totals, dropped, potentials = solve_flow(forest, branches, penalty)
        return totals + verdicts, dropped, potentials

    def work(self, n: Ints, m: Ints) -> Floats:
        """Guess the microseconds for pairs of `n` and `m` atoms."""
        return 0.08 * (n + m) + 0.5
