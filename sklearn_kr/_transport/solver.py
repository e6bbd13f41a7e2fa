"""The input and the output of every exact solver, in its `CostFunction`'s units."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._common.types import Floats, Ints
from .._geometry.space import Space
from .._measures.packed import Measures, concatenated_ranges, offsets_of
from .._numerics.cost import CostFunction

#: The columns of a plan's `sums`. They hold the cost of moving mass, the mass that is
#: destroyed or created, and the mass that changes its location. Of the last, only the
#: order of magnitude matters.
TRANSPORT, UNMATCHED, MOVED = range(3)

#: The status of a pair. The solver has not taken it on, has solved it too roughly for
#: the accuracy check, or has solved it.
DECLINED, INACCURATE, SOLVED = range(3)


class Guess(NamedTuple):
    """Flows that are near an optimal plan of each pair; they need not be feasible.

    They may save a solver most of its work, and never change the optimum that it finds.
    """

    indptr: Ints  # pair k has the flows indptr[k]:indptr[k + 1]
    sources: Ints  # uint32: these count the atoms within the pair's first measure
    targets: Ints  # uint32: and within its second
    masses: Floats

    def take(self, chosen: Ints) -> "Guess":
        """Return the guess for some of the pairs."""
        starts, stops = self.indptr[chosen], self.indptr[chosen + 1]
        flows: slice | Ints = slice(starts[0], stops[-1])
        if (starts[1:] != stops[:-1]).any():
            flows = concatenated_ranges(starts, stops - starts)
        ends = self.sources[flows], self.targets[flows]
        return Guess(offsets_of(stops - starts), *ends, self.masses[flows])


class Pairs(NamedTuple):
    """The pairs of measures `X[rows[k]]`, `Y[cols[k]]`. The indices are int64."""

    X: Measures
    Y: Measures
    rows: Ints
    cols: Ints
    guess: Guess | None = None

    def take(self, chosen: Ints) -> "Pairs":
        """Return some of the pairs."""
        guess = self.guess.take(chosen) if self.guess and len(chosen) else None
        return Pairs(self.X, self.Y, self.rows[chosen], self.cols[chosen], guess)

    def sizes(self) -> tuple[Ints, Ints]:
        """Return the numbers of atoms of the first measures, and of the second."""
        return self.X.sizes[self.rows], self.Y.sizes[self.cols]

    def atoms(self, k: int) -> tuple[Floats, Floats, Floats, Floats]:
        """Return the locations and masses of one pair, as `x, a, y, b`."""
        return *self.X.atoms(self.rows[k]), *self.Y.atoms(self.cols[k])


class Plan(NamedTuple):
    """An optimal plan for one pair, or for several whose atoms are put end to end."""

    sources: Ints  # these count the atoms of the first measures
    targets: Ints
    masses: Floats  # positive
    destroyed: Floats  # one for each atom of the first measures
    created: Floats  # one for each atom of the second
    f: Floats  # potentials: f, g <= penalty / 2 and f[i] + g[j] <= cost(i, j)
    g: Floats
    sums: Floats  # for several pairs, a row for each

    def renumbered(self, rows: Ints, cols: Ints) -> "Plan":
        """Undo the permutations `rows` and `cols` in which the atoms were taken."""
        by_row, by_col = np.empty((2, len(rows))), np.empty((2, len(cols)))
        by_row[:, rows] = self.destroyed, self.f
        by_col[:, cols] = self.created, self.g
        (destroyed, f), (created, g) = by_row, by_col
        moves = rows[self.sources], cols[self.targets], self.masses
        return Plan(*moves, destroyed, created, f, g, self.sums)


def join_plans(plans: Sequence[Plan]) -> Plan:
    """Return the plan of at least one pair or batch of pairs, put end to end."""
    sources, targets, masses, destroyed, created, f, g, sums = zip(*plans, strict=True)
    counts = list(map(len, masses))
    rows, cols = (np.repeat(offsets_of(list(map(len, h)))[:-1], counts) for h in (f, g))
    moves = np.concatenate(sources) + rows, np.concatenate(targets) + cols
    rest = map(np.concatenate, (masses, destroyed, created, f, g))
    return Plan._make([*moves, *rest, np.vstack(sums)])


class Results:
    """A status for each pair. Its sums, and any plan, count only if it is `SOLVED`."""

    def __init__(self, pairs: Pairs, with_plans: bool) -> None:
        self.status = np.zeros(len(pairs.rows), np.int64)  # all `DECLINED`
        self.sums = np.zeros((len(pairs.rows), 3))
        self.with_plans = with_plans
        if with_plans:
            #: Where each pair's atoms start in `plan`, on either side.
            self.offsets = tuple(map(offsets_of, pairs.sizes()))
            self._by_atom = [np.zeros((2, own[-1])) for own in self.offsets]
            self._moves = [(self.status[:0], self.status[:0], np.zeros(0))]

    @property
    def plan(self) -> Plan:
        """The plans of all pairs."""
        sources, targets, masses = map(np.concatenate, zip(*self._moves, strict=True))
        (destroyed, f), (created, g) = self._by_atom
        return Plan(sources, targets, masses, destroyed, created, f, g, self.sums)

    def enter(self, chosen: Ints, plan: Plan) -> None:
        """Enter the plan of the `chosen` pairs, whose status is already set."""
        n, m = (own[chosen + 1] - own[chosen] for own in self.offsets)
        rows = concatenated_ranges(self.offsets[0][chosen], n)
        cols = concatenated_ranges(self.offsets[1][chosen], m)
        self._by_atom[0][:, rows] = plan.destroyed, plan.f
        self._by_atom[1][:, cols] = plan.created, plan.g
        kept = np.repeat(self.status[chosen] == SOLVED, n)[plan.sources]
        sources, targets = rows[plan.sources[kept]], cols[plan.targets[kept]]
        self._moves.append((sources, targets, plan.masses[kept]))

    def put(self, k: int, plan: Plan, is_accurate: bool) -> None:
        """Enter the result of one pair."""
        self.status[k], self.sums[k] = SOLVED if is_accurate else INACCURATE, plan.sums
        if self.with_plans:
            self.enter(np.array([k]), plan)

    def update(self, chosen: Ints, part: "Results") -> None:
        """Enter the results of the `chosen` pairs."""
        self.status[chosen], self.sums[chosen] = part.status, part.sums
        if self.with_plans:
            self.enter(chosen, part.plan)


class Solver(ABC):
    """An exact method for pairs of measures.

    A solver is sent to workers, so its pickle must be small. Threads share it, so its
    methods must keep no state. The result for a pair does not depend on the other
    pairs.
    """

    #: Whether it ends a route, so that the general fallbacks do not follow.
    is_last = False

    def __init__(
        self,
        space: Space,
        cost: CostFunction,
        successor: "Solver | None" = None,
        is_long_shot: bool = False,
    ) -> None:
        self.space, self.cost = space, cost
        #: The `successor` takes the pairs that this solver leaves, before the general
        #: fallbacks do. `is_long_shot` says that this solver may well leave most.
        self.successor, self.is_long_shot = successor, is_long_shot

    @abstractmethod
    def solve(self, pairs: Pairs, with_plans: bool) -> Results:
        """Solve those of the pairs that it can. There is at least one."""

    def work(self, n: Ints, m: Ints) -> Floats:
        """Guess the microseconds for pairs of `n` and `m` atoms, to size tasks."""
        return 0.1 * (n + m) ** 1.3 + 1.0

    def may_cancel(self, pairs: Pairs, with_plans: bool) -> bool:
        """Tell whether mass that two histograms have in one bin can be left out.

        For p = 1 in a metric space, some optimal plan leaves that mass where it is.
        """
        stays = self.cost.p == 1 and self.space.is_metric and not pairs.guess
        return stays and not with_plans and pairs.X.shares_sites_with(pairs.Y)
