"""The multi-marginal programme: give masses to tuples of points, at least cost.

Each point's mass goes to tuples that hold it, or is left over.
"""

from fractions import Fraction

import numpy as np

from ..._common.types import Floats, Ints
from ..._numerics.linear_program import LinearProgram, Optimum, incidence, solve_program
from ..normalised import Normalised

# The first solve takes the tuples that save most. It takes `_FIRST_TUPLES` of them, and
# `_TUPLES_PER_POINT` more for each point.
_FIRST_TUPLES = 500
_TUPLES_PER_POINT = 4


def solve_multimarginal(
    normalised: Normalised,
    members: Ints,
    costs: Floats,
    gap: float,
    floor: Fraction = Fraction(0),
) -> Optimum:
    """Return the mass of each tuple, to a relative `gap` in the cost above `floor`.

    `members` numbers the points of each tuple, with -1 for none, and `costs` are for
    unit mass.
    """
    masses, n = normalised.masses, len(normalised.masses)
    columns = np.repeat(n + np.arange(len(members)), members.shape[1])
    matrix = incidence(
        np.append(np.arange(n), members),
        np.append(np.arange(n), columns),
        1,
        (n, n + len(members)),
    )
    costs = np.append(normalised.cap * normalised.atom_weights, costs)
    limits = np.append(masses, np.where(members >= 0, masses[members], np.inf).min(1))
    by_saving = n + np.argsort((costs - matrix.T @ costs[:n])[n:])
    first = np.arange(len(costs)) < n
    first[by_saving[: _FIRST_TUPLES + _TUPLES_PER_POINT * n]] = True
    found = solve_program(
        LinearProgram(costs, matrix, masses, limits), first, gap, floor
    )
    return found._replace(x=found.x[n:])
