"""A barycenter problem in the units that solvers work in, and the way back.

This is where C is clamped, and costs and masses are scaled to at most 1. `F` is the sum
of the *mass floor*, which charges for unequal total masses and is known in closed form,
and an *excess* that does not fall as C grows. So a solver may see a smaller C than the
user's, and its bound on the excess still holds.
"""

import math
from functools import cached_property

import numpy as np

from .._common.kernel import kernel
from .._common.lanes import N_LANES
from .._common.types import Floats, Ints
from .._measures.packed import Measures, slices_by_load
from .._numerics.cost import CostFunction, clamp_reach
from .._numerics.tolerances import TOTAL_ROUNDING
from .._transport.balanced.totals import add_exactly
from .problem import Problem, dot
from .totals import median_samples, times_power

# Solvers see a penalty of at most this many times the largest cost.
_LARGEST_PENALTY = 1e4

# When all totals are equal, any penalty above twice the largest cost is as good.
_BALANCED_PENALTY = 2.25

# A shard has about this many atoms, whose scratch arrays then stay in cache.
_SHARD_ATOMS = 2**14


@kernel
def _totals_in_parts(indptr: Ints, masses: Floats) -> Floats:
    """Return the sum of each measure as a float, and what rounding left out of it."""
    totals = np.zeros((len(indptr) - 1, 2))
    for i in range(len(totals)):
        total = rest = 0.0
        for mass in masses[indptr[i] : indptr[i + 1]]:
            total, lost = add_exactly(total, mass)
            rest += lost
        totals[i, 0] = total + rest
        totals[i, 1] = rest - (totals[i, 0] - total)
    return totals


class Normalised:
    """A problem with at least one atom, for a barycenter among some `locations`."""

    def __init__(self, problem: Problem, locations: Floats) -> None:
        measures, transport = problem.measures, problem.transport
        C, p = transport.C, transport.p
        self.problem, self.weights = problem, problem.weights
        #: The sample of each atom, and that sample's weight.
        self.owners = measures.owners
        self.atom_weights = problem.weights[self.owners]
        #: A power of two, so that scaling the masses does not round them.
        self.mass_unit = math.ldexp(1.0, math.frexp(measures.masses.max())[1])
        self.masses = measures.masses / self.mass_unit

        self.mean_mass = float(dot(self.masses, self.atom_weights))

        self._totals = _totals_in_parts(measures.indptr, self.masses)
        self._medians = median_samples(self._surpluses(self._totals[0]), self.weights)
        median = self._totals[self._medians[0]]
        gaps = np.abs(self._surpluses(median))
        is_charged = (gaps > 2 * TOTAL_ROUNDING * median[0]) & math.isfinite(C)
        #: The least mean of the mass that unequal totals leave unmatched.
        self.unmatched = float(dot(gaps, self.weights))
        self._charged = float(dot(gaps * is_charged, self.weights))

        span = transport.space.span(measures.locations, locations)
        largest = _LARGEST_PENALTY if self._charged else _BALANCED_PENALTY
        self.cost_function = CostFunction(
            clamp_reach(C, p, span, largest), p, min(C, span or 1.0)
        )
        #: The cost of destroying or creating unit mass, and the cap on potentials.
        self.cap = self.cost_function.penalty / 2
        #: The mass floor, in the solvers' units and at their C.
        self.floor = self.cap * self.unmatched

    @cached_property
    def shards(self) -> list[slice]:
        """Runs of samples that threads take in turn. They are cut by size alone."""
        indptr, n = self.problem.measures.indptr, len(self.weights)
        loads = np.diff(indptr[::N_LANES], append=indptr[-1])[: math.ceil(n / N_LANES)]
        runs = slices_by_load(loads + N_LANES, _SHARD_ATOMS)
        return [slice(N_LANES * s.start, min(N_LANES * s.stop, n)) for s in runs]

    def atoms_of(self, samples: slice) -> slice:
        """Return the atoms of a run of samples."""
        indptr = self.problem.measures.indptr
        return slice(int(indptr[samples.start]), int(indptr[samples.stop]))

    def _surpluses(self, total: Floats) -> Floats:
        """Return how much heavier each sample is than a total in two parts."""
        return (self._totals - total).sum(axis=1)

    def to_user(self, excess: float) -> float:
        """Turn a value above the `floor`, in the solvers' units, into one of `F`."""
        C, p = self.problem.transport.C, self.cost_function.p
        floor = times_power(self._charged * self.mass_unit / 2, C, p)
        return floor + times_power(excess * self.mass_unit, self.cost_function.unit, p)

    @cached_property
    def charged_floor(self) -> float:
        """The mass floor at the user's C, in the solvers' units."""
        ratio = self.problem.transport.C / self.cost_function.unit
        return times_power(self._charged / 2, ratio, self.cost_function.p)

    def to_center(
        self, masses: Floats, locations: Floats, cost: float = 1.0
    ) -> Measures:
        """Turn masses at `locations` into a measure in the user's units.

        It is scaled to a median total mass if that saves more, in mass destroyed and
        created, than moving the difference at `cost` would. No move costs more than 1,
        so by default it is scaled only where that is surely better. With a clamped C
        it is always scaled: `C=inf` would otherwise drop the difference for free.
        """
        masses = masses.copy()
        total = _totals_in_parts(np.array([0, len(masses)]), masses)[0]
        surpluses = self._surpluses(total)
        low, high = self._medians
        nearest = low if surpluses[low] > 0 else high if surpluses[high] < 0 else None
        if nearest is not None:
            change = surpluses[nearest]
            saving = dot(abs(surpluses) - abs(surpluses - change), self.weights)
            is_clamped = self.cost_function.reach < self.problem.transport.C
            is_noise = abs(change) <= 2 * TOTAL_ROUNDING * total[0]
            if is_clamped or is_noise or self.cap * saving > cost * abs(change):
                _scale_exactly(masses, self._totals[nearest])
        return Measures.from_histograms(masses[None] * self.mass_unit, locations)


def _scale_exactly(masses: Floats, total: Floats) -> None:
    """Scale masses, in place, to a total in two parts.

    What rounding leaves goes to the heaviest atom, and what that cannot hold to the
    heaviest that can.
    """
    if not masses.any():
        masses[0] = total[0]
    masses *= total[0] / math.fsum(masses) if total[0] else 0.0
    left = math.fsum([*total, *(-masses).tolist()])
    order = np.argsort(masses, stable=True)
    ascending, place = masses[order], len(order)
    while left and place > 0 and masses[order[place - 1]] > abs(left):
        atom = order[place - 1]
        changed = masses[atom] + left
        masses[atom], left = changed, left - (changed - masses[atom])
        # A float is changed by what exceeds about 2**-53 of it.
        place = min(place - 1, int(np.searchsorted(ascending, abs(left) * 2.0**54)))
