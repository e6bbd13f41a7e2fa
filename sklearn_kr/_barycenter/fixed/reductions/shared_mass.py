"""Setting aside heavy bins that all samples share; the optimum stays as it is.

The iterative methods resolve about nine digits of the penalty on the largest mass, and
the optimum of samples that differ only in light bins can be smaller than that.
"""

from dataclasses import replace
from fractions import Fraction

import numpy as np

from ...._common.types import Floats
from ...exact_masses import round_masses
from ..program import Program
from ..task import Steps, Task

# Shared mass is set aside once it is this many times what must stay.
_HEAVY = 100

# What stays is solved to this share of `tol`, since its centre changes after.
_TOL_SHARE = 0.3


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


def without_shared_mass(task: Task) -> Steps:
    """Solve without the heavy shared mass, if there is any, and put it back."""
    program, problem, stop = task.program, task.problem, task.stop
    measures = problem.measures
    # Totals that count as equal might no longer do so beside less mass.
    is_rounded = program.floor > 0 and program.charged_floor == 0
    if is_rounded or not (spare := _spare_masses(program)).any():
        return None
    # Each difference is between numbers within a factor of two, so it is exact.
    masses = (program.masses - spare[measures.sites]) * program.mass_unit
    lighter = replace(problem, measures=replace(measures, masses=masses))
    [found] = yield [task.part(stop.for_part(_TOL_SHARE * stop.tol), problem=lighter)]
    stop.spend_on_part(found.n_iter)

    heavy = np.flatnonzero(spare)
    aside = program.gather(program.snap(measures.locations, heavy)[0], spare[heavy])
    b = program.gather(found.center.sites, found.center.masses / program.mass_unit)
    exact = np.array([Fraction(x) + Fraction(y) for x, y in zip(b, aside, strict=True)])
    b = round_masses(problem.transport.space, program.candidates, exact)
    task.bracket.offer(program.to_center(b, program.candidates))
    task.bracket.raise_bound(found.lower_bound)
    return task.verdict(found.objective if found.converged else 0.0)
