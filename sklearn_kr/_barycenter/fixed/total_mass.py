"""From the masses of an iterate to a measure: as they are, or at a median total.

Iterations are slow to find the total mass, and a large C magnifies that error. Scaling
the masses to a median of the samples' totals removes it, but moves a little mass
everywhere. Only the exact `F` tells for sure which is better, and that is dear. So the
likelier one goes first, and the other follows only if the first disappoints.
"""

import numpy as np

from ..._common.types import Floats
from ..._measures.packed import Measures
from ..._numerics.cheapest import NO_SOURCE
from ..._numerics.tolerances import NOISE
from ..._transport.solver import Guess
from ..bracket import Bracket
from ..state import Iterate
from .program import Program
from .shifts import has_median_total


def _guess_plans(program: Program, iterate: Iterate, center: Measures) -> Guess | None:
    """Return any flows as a guess of the plans from the samples to `center`."""
    flows = iterate.flows
    if len(flows.atoms) == 0:
        return None
    numbers = np.full(len(program.candidates), NO_SOURCE, np.uint32)
    numbers[center.sites] = np.arange(len(center.sites))
    targets = numbers[iterate.active].take(flows.candidates)
    kept = np.flatnonzero((targets != NO_SOURCE) & (flows.masses > 0))
    atoms = flows.atoms.take(kept)
    starts = program.problem.measures.indptr.astype(np.uint32)
    indptr = np.searchsorted(atoms, starts)
    sources = atoms - np.repeat(starts[:-1], np.diff(indptr))
    masses = flows.masses.take(kept) * program.mass_unit
    return Guess(indptr, sources, targets.take(kept), masses)


class TotalMass:
    """Offers the iterates of one search to its bracket, and learns from the results."""

    def __init__(self, program: Program, bracket: Bracket) -> None:
        self._program = program
        self._bracket = bracket
        self._winner_is_scaled: bool | None = None  # in the last comparison

    def _center(self, b: Floats, is_scaled: bool) -> Measures:
        """Return masses on all candidates as a measure, perhaps at a median total."""
        program = self._program
        return program.to_center(b, program.candidates, 0.0 if is_scaled else np.inf)

    def _offer(self, center: Measures) -> float:
        guess = _guess_plans(self._program, self._iterate, center)
        return self._bracket.offer(center, self._program.problem.costs(center, guess))

    def offer_likelier(self, iterate: Iterate) -> None:
        """Offer the masses of an iterate, with the likelier total."""
        program = self._program
        self._iterate = iterate
        self._b = program.gather(iterate.active, iterate.b)
        self._b[self._b < NOISE * program.masses.min()] = 0.0
        if self._winner_is_scaled is None:
            self._is_scaled = has_median_total(program, iterate)
        else:
            self._is_scaled = self._winner_is_scaled
        center = self._center(self._b, self._is_scaled)
        self._total = center.totals[0]
        self._objective = self._offer(center)

    def offer_other(self, wanted: float) -> None:
        """Offer the same masses with the other total, if it matters for this gap."""
        program = self._program
        center = self._center(self._b, not self._is_scaled)
        # Another total changes F by at most the price of the difference.
        change = abs(center.totals[0] - self._total) / program.mass_unit
        if program.cap * change > wanted / 2 and self._offer(center) < self._objective:
            self._winner_is_scaled = not self._is_scaled
