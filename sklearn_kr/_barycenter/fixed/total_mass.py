"""From the masses of an iterate to a measure: as they are, or at a median total.

Iterations are slow to find the total mass, and a large C magnifies that error. Scaling
the masses to a median of the samples' totals removes it, but moves a little mass
everywhere. Only the exact `F` tells for sure which is better, and that is dear. So the
likelier one goes first, and the other follows only if the first disappoints.
"""

from collections.abc import Iterator

import numpy as np

from ..._measures.packed import Measures
from ..._numerics.tolerances import NOISE
from ..bracket import Bracket
from .program import Program
from .rounds import Goal
from .working_set import Iterate

# Scaling a measure changes the excess of F about this many times as much.
_EXCESS_SLOPE = 5

# After the second total has lost, it is left out of so many offers.
_REST = 2


def price_of_scaling(program: Program, excess: float) -> float:
    """Guess what it costs to move the unit mass that scaling adds or removes."""
    return min(_EXCESS_SLOPE * max(excess, 0) / program.mean_mass, 1.0)


class TotalMass:
    """Offers the iterates of one search to its bracket, and learns from the results."""

    def __init__(self, program: Program, bracket: Bracket, goal: Goal) -> None:
        self._program, self._bracket, self._goal = program, bracket, goal
        self._known_price: float | None = None  # the one that won the last comparison
        self._resting = 0

    def _offer(self, iterate: Iterate, center: Measures) -> float:
        guess = iterate.guess(self._program, center)
        return self._bracket.offer(center, self._program.problem.costs(center, guess))

    def offers(
        self, iterate: Iterate, estimate: float, expects_goal: bool
    ) -> Iterator[None]:
        """Offer the likelier total, and yield. If asked again, offer the other.

        `estimate` is that of the programme's value. Unless the caller `expects_goal`,
        the other total is offered only if the first `F` makes it the likelier one.
        """
        program, price = self._program, self._known_price
        b = program.gather(iterate.active, iterate.b)
        b[b < NOISE * program.masses.min()] = 0.0
        if price is None:
            price = price_of_scaling(program, estimate - program.floor)
        first = program.to_center(b, program.candidates, price)
        objective = self._offer(iterate, first)
        yield
        if self._resting:
            self._resting -= 1
            return
        likelier = price_of_scaling(program, program.excess_of(first, objective))
        for other in (0.0, np.inf) if expects_goal else (likelier,):
            second = program.to_center(b, program.candidates, other)
            # Another total changes F by at most the price of the difference.
            change = abs(first.totals[0] - second.totals[0]) / program.mass_unit
            if program.cap * change > self._goal.gap(estimate) / 2:
                if self._offer(iterate, second) < objective:
                    self._known_price = other
                else:
                    self._resting = _REST
