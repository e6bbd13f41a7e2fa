"""The fixed-support barycenter of samples that, taken alone, all have the same one.

Alone, a sample moves each atom to its nearest candidate, unless destroying it is
cheaper. This covers one sample and identical samples, whose optimum is often zero: no
numerical solver closes a relative gap there.
"""

import numpy as np
from scipy import sparse

from ..._measures.packed import Measures
from ..._numerics.tolerances import TOTAL_ROUNDING
from ..bracket import Bracket
from ..problem import dot
from .program import Program


def offer_unanimous(program: Program, bracket: Bracket) -> bool:
    """Close a bracket on the optimum if the samples agree, and tell whether they do."""
    problem = program.problem
    places, costs = program.homes
    moves = costs < program.cap
    masses, owners = problem.measures.masses, program.owners
    totals = np.bincount(owners, masses * moves, len(program.weights))
    if np.ptp(totals) > 2 * TOTAL_ROUNDING * len(masses) * totals.max():
        return False
    shape = (len(totals), len(program.candidates))
    own = sparse.csr_array((masses[moves], (owners[moves], places[moves])), shape)
    if np.ptp(np.diff(own.indptr)):
        return False
    sites, rows = (a.reshape(len(totals), -1) for a in (own.indices, own.data))
    if (sites != sites[0]).any() or (
        np.ptp(rows, axis=0) > 2 * TOTAL_ROUNDING * rows[0]
    ).any():
        return False
    b = program.gather(sites[0], np.median(rows, axis=0))
    bracket.offer(Measures.from_histograms(b[None], program.candidates))
    least = dot(np.minimum(costs, program.cap), program.atom_weights * program.masses)
    bracket.raise_bound(program.to_user(float(least) - program.floor))
    return True
