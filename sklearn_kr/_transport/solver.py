"""What every exact solver is asked and answers, in the units of its `CostFunction`."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from .._common.types import Floats, Ints
from .._geometry.space import Space
from .._measures.packed import Measures
from .._numerics.cost import CostFunction

#: The three sums of a plan: the cost of moving mass, the mass destroyed or created, and
#: the mass that changes location, of which only the order of magnitude matters.
TRANSPORT, UNMATCHED, MOVED = range(3)

#: The status of a pair: not one for this solver, failed its accuracy check, or done.
DECLINED, INACCURATE, SOLVED = range(3)


class Pairs(NamedTuple):
    """The pairs of measures `X[rows[k]]`, `Y[cols[k]]`. The indices are int64."""

    X: Measures
    Y: Measures
    rows: Ints
    cols: Ints

    def take(self, chosen: Ints) -> "Pairs":
        """Return some of the pairs."""
        return Pairs(self.X, self.Y, self.rows[chosen], self.cols[chosen])

    def sizes(self) -> tuple[Ints, Ints]:
        """Return the numbers of atoms of the first measures, and of the second."""
        return self.X.sizes[self.rows], self.Y.sizes[self.cols]

    def atoms(self, k: int) -> tuple[Floats, Floats, Floats, Floats]:
        """Return the locations and masses of one pair, as `x, a, y, b`."""
        return *self.X.atoms(self.rows[k]), *self.Y.atoms(self.cols[k])


class Plan(NamedTuple):
    """An optimal plan for one pair. Indices count the atoms within each measure."""

    sources: Ints
    targets: Ints
    masses: Floats  # positive
    destroyed: Floats  # one for each atom of the first measure
    created: Floats  # one for each atom of the second
    f: Floats  # potentials: f, g <= penalty / 2 and f[i] + g[j] <= cost(i, j)
    g: Floats
    sums: Floats

    def renumbered(self, rows: Ints, cols: Ints) -> "Plan":
        """Undo the permutations `rows` and `cols` in which the atoms were taken."""
        by_row, by_col = np.empty((2, len(rows))), np.empty((2, len(cols)))
        by_row[:, rows] = self.destroyed, self.f
        by_col[:, cols] = self.created, self.g
        (destroyed, f), (created, g) = by_row, by_col
        moves = rows[self.sources], cols[self.targets], self.masses
        return Plan(*moves, destroyed, created, f, g, self.sums)


class Results:
    """A status for each pair. Its sums, and any plan, count only if it is `SOLVED`."""

    def __init__(self, n_pairs: int) -> None:
        self.status = np.zeros(n_pairs, np.int64)  # all `DECLINED`
        self.sums = np.zeros((n_pairs, 3))
        self.plans: dict[int, Plan] = {}

    def put(self, k: int, plan: Plan, is_accurate: bool) -> None:
        """Enter the plan of one pair."""
        self.status[k] = SOLVED if is_accurate else INACCURATE
        self.sums[k], self.plans[k] = plan.sums, plan

    def update(self, chosen: Ints, part: "Results") -> None:
        """Enter the results of the `chosen` pairs."""
        self.status[chosen], self.sums[chosen] = part.status, part.sums
        for k, plan in part.plans.items():
            self.plans[int(chosen[k])] = plan


class Solver(ABC):
    """An exact method for pairs of measures.

    A solver is sent to workers, so it pickles small, and threads share it, so its
    methods keep no state. The result for a pair does not depend on the other pairs.
    """

    def __init__(self, space: Space, cost: CostFunction) -> None:
        self.space, self.cost = space, cost

    @abstractmethod
    def solve(self, pairs: Pairs, with_plans: bool) -> Results:
        """Solve those of the pairs that it can. There is at least one."""

    def work(self, n: Ints, m: Ints) -> Floats:
        """Guess the microseconds for pairs of `n` and `m` atoms, to size tasks."""
        return 0.1 * (n + m) ** 1.3 + 1.0

    def may_cancel(self, pairs: Pairs, with_plans: bool) -> bool:
        """Tell whether mass that two histograms have in one bin can be left out.

        For p = 1 in a metric, some optimal plan does not move it.
        """
        stays = self.cost.p == 1 and self.space.is_metric
        return stays and not with_plans and pairs.X.shares_sites_with(pairs.Y)
