"""Problems that reduce to nothing, because their barycenter has a closed form."""

import numpy as np
from scipy import sparse

from ...._measures.packed import Measures
from ...._numerics.tolerances import MASS_TOLERANCE, TOTAL_ROUNDING
from ...bracket import Bracket
from ...problem import Reason, dot
from ..program import Program
from ..quantiles import balanced_barycenter, is_straight
from ..task import Steps, Task


def _offer_unanimous(program: Program, bracket: Bracket) -> bool:
    """Close a bracket if all samples, taken alone, have the same barycenter.

    Alone, a sample moves each atom to its nearest candidate, unless destroying it is
    cheaper. This covers one sample and identical samples, whose optimum is often zero:
    no numerical solver closes a relative gap there.
    """
    places, costs = program.homes
    moves = costs < program.cap
    masses, owners = program.problem.measures.masses, program.owners
    totals = np.bincount(owners, masses * moves, len(program.weights))
    if np.ptp(totals) > 2 * TOTAL_ROUNDING * len(masses) * totals.max():
        return False
    shape = (len(totals), len(program.candidates))
    own = sparse.csr_array((masses[moves], (owners[moves], places[moves])), shape)
    if np.ptp(np.diff(own.indptr)):
        return False
    sites = own.indices.reshape(len(totals), -1)
    rows = own.data.reshape(len(totals), -1)
    if (sites != sites[0]).any():
        return False
    if (np.ptp(rows, axis=0) > 2 * TOTAL_ROUNDING * rows[0]).any():
        return False
    b = program.gather(sites[0], np.median(rows, axis=0))
    bracket.offer(Measures.from_histograms(b[None], program.candidates))
    least = dot(np.minimum(costs, program.cap), program.atom_weights * program.masses)
    bracket.raise_bound(program.to_user(float(least) - program.floor))
    return True


def _offer_quantiles(program: Program, bracket: Bracket, tol: float) -> bool:
    """Close a bracket to `tol` if the totals are equal, on a line, at a wide C."""
    measures, owners = program.problem.measures, program.owners
    if (
        not is_straight(program)
        or program.unmatched > MASS_TOLERANCE * program.mean_mass
        or measures.sizes.min() == 0
    ):
        return False
    positions = measures.locations[measures.sites, 0]
    b, cost, g = balanced_barycenter(
        program, owners, positions, program.masses, program.mean_mass
    )

    # A constant may move between samples. Equal peaks keep furthest below the cap.
    peaks = np.maximum.reduceat(g, measures.indptr[:-1])
    peak = dot(peaks, program.weights)
    if not peak <= program.cap:
        return False
    value = program.certify(g + (peak - peaks)[owners]).value - program.floor
    if value < (1 - max(tol, MASS_TOLERANCE)) * cost:
        return False
    bracket.raise_bound(program.to_user(value))
    bracket.offer(program.to_center(b, program.candidates))
    return bracket.is_within(tol)


def by_closed_form(task: Task) -> Steps:
    """End a task without any part, if a closed form applies."""
    yield from ()
    program, bracket = task.program, task.bracket
    if _offer_unanimous(program, bracket):
        return task.solution(Reason.PROVEN)
    if _offer_quantiles(program, bracket, task.stop.tol):
        return task.solution(Reason.PROVEN)
    return None
