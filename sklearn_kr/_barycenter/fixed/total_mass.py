"""From the masses of an iterate to a measure: as they are, or at a median total.

Iterations are slow to find the total mass, and a large C magnifies that error. Scaling
the masses to a median of the samples' totals removes it, but moves a little mass
everywhere. Only the exact `F` tells for sure which is better, and that is dear. So the
likelier one goes first, and the other follows only if the first disappoints.
"""

from collections.abc import Iterator

import numpy as np

from ..._common.types import Floats
from ..._measures.packed import Measures
from ..._numerics.tolerances import NOISE
from ..bracket import Bracket
from .program import Program
from .rounds import Goal
from .shifts import has_median_total
from .working_set import Iterate


def _center_of(program: Program, b: Floats, is_scaled: bool) -> Measures:
    """Return masses on all candidates as a measure, perhaps at a median total."""
    return program.to_center(b, program.candidates, 0.0 if is_scaled else np.inf)


class TotalMass:
    """Offers the iterates of one search to its bracket, and learns from the results."""

    def __init__(self, program: Program, bracket: Bracket, goal: Goal) -> None:
        self._program, self._bracket, self._goal = program, bracket, goal
        self._is_scaled: bool | None = None  # in the winner of the last comparison

    def _offer(self, iterate: Iterate, center: Measures) -> float:
        guess = iterate.guess(self._program, center)
        return self._bracket.offer(center, self._program.problem.costs(center, guess))

    def offers(self, iterate: Iterate, estimate: float) -> Iterator[None]:
        """Offer the likelier total, and yield. If asked again, offer the other.

        `estimate` is that of the programme's value.
        """
        program, is_scaled = self._program, self._is_scaled
        if is_scaled is None:
            is_scaled = has_median_total(program, iterate)
        b = program.gather(iterate.active, iterate.b)
        b[b < NOISE * program.masses.min()] = 0.0
        objective = self._offer(iterate, first := _center_of(program, b, is_scaled))
        yield
        second = _center_of(program, b, not is_scaled)
        # Another total changes F by at most the price of the difference.
        change = abs(first.totals[0] - second.totals[0]) / program.mass_unit
        matters = program.cap * change > self._goal.gap(estimate) / 2
        if matters and self._offer(iterate, second) < objective:
            self._is_scaled = not is_scaled
