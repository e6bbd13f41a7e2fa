"""Easier programmes for one whose optimum is tiny beside its masses or its costs.

The iterative methods resolve about nine digits of the penalty on the largest mass. Each
function here lowers one of the two, solves what is left, and carries its bound and its
centre back to a bracket. They serve programmes that are too large to solve exactly.
"""

from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction

import numpy as np
from scipy import sparse

from ..._common.types import Floats
from ..bracket import Bracket
from ..exact_masses import round_masses
from ..problem import Problem, Solution
from ..totals import median_interval
from .program import Program

#: Solves a problem on the same candidates, to a relative gap.
Solve = Callable[[Problem, float], Solution]

# Shared mass is set aside once it is this many times what must stay.
_HEAVY = 100

# An easier programme is solved to this share of `tol`, since its centre changes after.
_TOL_SHARE = 0.3

# A shorter reach is tried if the excess may be below this share of the penalty on the
# largest mass. Each has this many times the penalty of the last, up to this many.
_TINY = 1e-5
_PENALTY_STEP = 100.0
_MOST_STEPS = 24


def _spare_masses(program: Program) -> Floats:
    """Return for each site the mass that all samples have there, and that never moves.

    Cut a centre into bits, each sent to at most one atom of each sample. A bit that
    serves a shared site in any other way than by lying on it for all samples costs
    at least the lightest weight times the cheapest move from there. The bits cost no
    more in all than destroying and creating whatever the samples do not share.
    """
    measures, space = program.problem.measures, program.problem.transport.space
    shared = np.full(len(measures.locations), np.inf)
    np.minimum.at(shared, measures.sites, program.masses)
    shared[np.bincount(measures.sites, minlength=len(shared)) < len(measures)] = 0.0
    rest = (program.atom_weights * (program.masses - shared[measures.sites])).sum()
    heavy = np.flatnonzero(shared > _HEAVY * rest)
    spare = np.zeros(len(shared))
    if len(heavy) == 0 or rest == 0:
        return spare
    sites = measures.locations[measures.occupied_sites()]
    for site in heavy:
        to_sites, to_candidates = (
            np.sort(space.distances(measures.locations[[site]], others)[0])
            for others in (sites, program.candidates)
        )
        nearest = min(
            [program.cost_function.reach, *to_sites[1:2], *to_candidates[1:2]]
        )
        move = min(float(program.cost_function.costs(np.array(nearest))), program.cap)
        if to_candidates[0] == 0 and move > 0:
            kept = 2 * program.cap * rest / (program.weights.min() * move)
            spare[site] = shared[site] - kept if shared[site] > _HEAVY * kept else 0.0
    return spare


def offer_without_shared_mass(
    program: Program, bracket: Bracket, tol: float, solve: Solve
) -> None:
    """Set aside heavy bins that all samples share; the optimum stays as it is."""
    problem, measures = program.problem, program.problem.measures
    # Totals that count as equal might no longer do so beside less mass.
    is_rounded = program.floor > 0 and program.charged_floor() == 0
    if is_rounded or not (spare := _spare_masses(program)).any():
        return
    # Each difference is between numbers within a factor of two, so it is exact.
    lighter = (program.masses - spare[measures.sites]) * program.mass_unit
    found = solve(
        replace(problem, measures=replace(measures, masses=lighter)), _TOL_SHARE * tol
    )
    heavy = np.flatnonzero(spare)
    aside = program.gather(program.snap(measures.locations, heavy)[0], spare[heavy])
    b = program.gather(found.center.sites, found.center.masses / program.mass_unit)
    exact = np.array([Fraction(x) + Fraction(y) for x, y in zip(b, aside, strict=True)])
    masses = round_masses(problem.transport.space, program.candidates, exact)
    bracket.offer(program.to_center(masses, program.candidates))
    bracket.raise_bound(found.lower_bound)


def _balance_groups(program: Program, found: Solution) -> Floats:
    """Give each group of points that no arc leaves a median of the samples' masses.

    At a longer reach, the least error in a group's mass would have to cross to another.
    """
    of_candidates, of_atoms = program.scan.groups()
    shape = (of_candidates.max() + of_atoms.max() + 1, len(program.weights))
    totals = sparse.csr_array((program.masses, (of_atoms, program.owners)), shape)
    held = found.center.sites
    b = program.gather(held, found.center.masses / program.mass_unit)
    held = held[np.argsort(of_candidates[held], stable=True)]
    for members in np.split(held, np.flatnonzero(np.diff(of_candidates[held])) + 1):
        if len(members):
            own = totals[[of_candidates[members[0]]]].toarray()[0]
            total = b[members].sum()
            wanted = np.clip(total, *median_interval(own, program.weights))
            b[members] = b[members] / total * wanted
    return b


def offer_shorter_reaches(
    program: Program, bracket: Bracket, tol: float, solve: Solve
) -> None:
    """Solve at ascending values of C, all below the programme's reach.

    The excess does not fall as C grows, so each gives a bound. It is tight from the
    first C at which no more mass is destroyed than must be.
    """
    problem, transport = program.problem, program.problem.transport
    if bracket.bound > program.to_user(_TINY):
        return
    points = (problem.measures.locations, program.candidates)
    C = min(filter(None, map(transport.space.median_spacing, points)), default=0.0)
    for _ in range(_MOST_STEPS):
        C *= _PENALTY_STEP ** (1 / transport.p)
        if not 0 < C < program.cost_function.unit:
            return
        shorter = replace(problem, transport=replace(transport, C=C))
        easier = Program(shorter, program.candidates)
        found = solve(shorter, _TOL_SHARE * tol)
        bracket.raise_bound(
            program.to_user(0.0) + found.lower_bound - easier.to_user(0.0)
        )
        b = _balance_groups(easier, found)
        bracket.offer(program.to_center(b, program.candidates))
        if bracket.is_within(tol) or not found.converged:
            return
