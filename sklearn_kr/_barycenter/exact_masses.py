"""Exact arithmetic for the exact programmes: their floor, and their last rounding."""

from bisect import bisect_left
from fractions import Fraction
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from .._common.types import Floats
from .._geometry.space import Space
from .normalised import Normalised


def exact_floor(normalised: Normalised) -> Fraction:
    """Return `normalised.floor` for costs of `cap * weights`, without rounding."""
    indptr, masses = normalised.problem.measures.indptr, normalised.masses.tolist()
    totals = [sum(map(Fraction, masses[a:b]), Fraction()) for a, b in pairwise(indptr)]
    costs = map(Fraction, (normalised.cap * normalised.weights).tolist())
    samples = sorted(zip(totals, costs, strict=True))
    reached = list(accumulate(cost for _, cost in samples))
    median = samples[bisect_left(reached, reached[-1] / 2)][0]
    return sum((cost * abs(total - median) for total, cost in samples), Fraction())


def round_masses(space: Space, locations: Floats, exact: Any) -> Floats:
    """Round exact masses to float64, keeping the mass of each neighbourhood.

    The last bit of a heavy atom can outweigh the whole optimum if it has to travel far.
    So what an atom cannot hold goes to the nearest lighter one that it cannot empty.
    """
    exact, masses = exact.copy(), exact.astype(np.float64)
    order = np.argsort(-masses, stable=True)[: np.count_nonzero(masses)]
    for place, atom in enumerate(order):
        masses[atom] = float(exact[atom])
        left, lighter = exact[atom] - Fraction(masses[atom]), order[place + 1 :]
        if left and len(lighter := lighter[masses[lighter] > 2 * abs(float(left))]):
            distances = space.distances(locations[[atom]], locations[lighter])
            exact[lighter[distances.argmin()]] += left
    return masses
