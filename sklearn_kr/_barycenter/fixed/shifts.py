"""Jumps in the one direction where the first-order iteration creeps at a large C.

Raising all `g` of a sample and lowering its `f` alike changes no reduced cost. At the
optimum, samples heavier than the barycenter are raised as far as the caps allow, and
lighter ones are lowered. The sample where the two groups meet has the optimal total.
"""

from typing import NamedTuple

import numpy as np

from ..._common.types import Floats
from ..problem import dot
from ..state import Iterate
from .program import Program


class Shifts(NamedTuple):
    """The shifts with the highest dual objective, and what follows from them."""

    of_samples: Floats  # their weighted mean is zero
    gain: float
    total: float  # of the sample where the groups meet


def _room(program: Program, last: Iterate) -> tuple[Floats, Floats]:
    """Return how far each sample can be raised, and how far it can be lowered."""
    measures, cap = program.problem.measures, program.cap
    filled, (highest, lowest) = measures.sizes > 0, np.full((2, len(measures)), cap)
    highest[filled] = np.maximum.reduceat(last.g, measures.indptr[:-1][filled])
    lowest[filled] = np.minimum.reduceat(last.g, measures.indptr[:-1][filled])
    # Where `f` has not been computed, it is about `-g`.
    top = last.f.max(axis=1, initial=-cap)
    return cap - highest, cap - np.where(np.isnan(top), -lowest, top)


def has_median_total(program: Program, last: Iterate) -> bool:
    """Tell whether the optimum is likely to have about the median of the totals.

    It has if most samples only destroy mass or only create it. A sample that does both
    has potentials at both caps, and so no room to shift.
    """
    return bool(dot(np.add(*_room(program, last)), program.weights) > program.cap)


def best_shifts(program: Program, last: Iterate) -> Shifts:
    """Lower every sample in full, and raise the heaviest until the mean shift is 0."""
    weights, (up, down) = program.weights, _room(program, last)
    if len(last.active) == 0:
        return Shifts(np.zeros(len(weights)), 0.0, 0.0)
    totals = program.problem.measures.totals / program.mass_unit
    # Samples of one mass rise together, since parting their potentials gains nothing.
    negated, ranks = np.unique(-totals, return_inverse=True)
    room, lowered = np.bincount(ranks, weights * (up + down)), dot(down, weights)
    raised = np.clip(lowered - (np.cumsum(room) - room), 0, room)
    share = np.divide(raised, room, out=np.zeros_like(room), where=room > 0)
    shifts = share[ranks] * (up + down) - down
    total = -negated[np.cumsum(room)[:-1].searchsorted(lowered)]
    return Shifts(shifts, float(dot(shifts * totals, weights)), total)


def shifted(program: Program, last: Iterate, shifts: Floats) -> Iterate:
    """Raise the `g` of each sample by its shift, and lower its `f`."""
    return last._replace(f=last.f - shifts[:, None], g=last.g + shifts[program.owners])


def with_total(program: Program, last: Iterate, total: float) -> Iterate:
    """Scale the masses to a total, and each plan to the mass that it can then move."""
    totals, old = program.problem.measures.totals / program.mass_unit, last.b.sum()
    if not (old > 0 and total > 0):
        return last
    moved, before = np.minimum(totals, total), np.minimum(totals, old)
    factors = np.divide(moved, before, out=moved, where=before > 0)
    masses = last.flows.masses * factors[program.owners[last.flows.atoms]]
    flows = last.flows._replace(masses=masses)
    return last._replace(b=last.b * (total / old), flows=flows)
