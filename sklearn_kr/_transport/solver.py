"""What every exact solver answers, in the units of its `CostFunction`."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from .._common.types import Floats, Ints
from .._geometry.space import Space
from .._measures.packed import Measures
from .._numerics.cost import CostFunction

#: The columns of `Solver.totals`.
TRANSPORT, UNMATCHED, MOVED = range(3)


class Plan(NamedTuple):
    """An optimal plan for one pair. Indices count the atoms within each measure."""

    sources: Ints
    targets: Ints
    masses: Floats  # positive
    destroyed: Floats  # one for each atom of the first measure
    created: Floats  # one for each atom of the second
    f: Floats  # potentials: f, g <= penalty / 2 and f[i] + g[j] <= cost(i, j)
    g: Floats
    totals: Floats  # as a row of `Solver.totals`


class Solver(ABC):
    """An exact method for pairs of measures `X[rows[k]]`, `Y[cols[k]]`.

    A solver is sent to workers, so it pickles small, and threads share it, so its
    methods keep no state. The result for a pair does not depend on the other pairs.
    """

    def __init__(self, space: Space, cost_function: CostFunction) -> None:
        self.space = space
        self.cost_function = cost_function

    @abstractmethod
    def totals(self, X: Measures, Y: Measures, rows: Ints, cols: Ints) -> Floats:
        """Return three sums for each pair, as an `(n_pairs, 3)` array.

        They are the cost of moving mass; the mass destroyed or created; and the mass
        that changes place, of which only the order of magnitude matters. A row of NaN
        hands the pair to the general solver.
        """

    def plans(
        self, X: Measures, Y: Measures, rows: Ints, cols: Ints
    ) -> list[Plan | None]:
        """Return a plan for each pair, or None to hand it to the general solver."""
        return [None] * len(rows)

    def work(self, n: Ints, m: Ints) -> Floats:
        """Guess the microseconds for pairs of `n` and `m` atoms, to size tasks."""
        return 0.1 * (n + m) ** 1.3 + 1.0
