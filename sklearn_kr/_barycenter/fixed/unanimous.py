"""The fixed-support barycenter of samples that, taken alone, all have the same one.

Alone, a sample moves each atom to its nearest candidate, unless destroying it is
cheaper. This covers one sample and identical samples, whose optimum is often zero: no
numerical solver closes a relative gap there.
"""

import numpy as np
from scipy import sparse

from ..._common.types import Floats, Ints
from ..._measures.packed import Measures
from ..problem import Solution, dot
from ..totals import TOTAL_ROUNDING
from .program import Program
from .warm_start import gather


def solve_unanimous(program: Program, places: Ints, costs: Floats) -> Solution | None:
    """Return the optimum, or None. `places` and `costs` come from `snap`."""
    problem, moves = program.problem, costs < program.cap
    masses, owners = problem.measures.masses, program.owners
    totals = np.bincount(owners, masses * moves, len(program.weights))
    if np.ptp(totals) > TOTAL_ROUNDING * len(masses) * totals.max():
        return None
    shape = (len(totals), len(program.candidates))
    own = sparse.csr_array((masses[moves], (owners[moves], places[moves])), shape)
    if np.ptp(np.diff(own.indptr)):
        return None
    sites, rows = (a.reshape(len(totals), -1) for a in (own.indices, own.data))
    if (sites != sites[0]).any() or (
        np.ptp(rows, axis=0) > TOTAL_ROUNDING * rows[0]
    ).any():
        return None
    b = gather(program, sites[0], np.median(rows, axis=0))
    center = Measures.from_histograms(b[None], program.candidates)
    to_samples = problem.costs(center)
    objective = float(dot(to_samples, problem.weights))
    least = dot(np.minimum(costs, program.cap), program.shares * program.masses)
    bound = min(program.to_user_bound(float(least)), objective)
    return Solution(center, objective, bound, 1, True, costs=to_samples)
