"""Smaller values of C, for a problem whose optimum is tiny beside its penalty.

The iterative methods resolve about nine digits of the penalty on the largest mass. A
far point or a high power can put the optimum below that. The excess does not fall as C
grows, so each smaller C gives a bound. It is tight from the first C at which no more
mass is destroyed than must be.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from ...._common.types import Floats
from ...problem import Solution
from ...totals import median_interval
from ..program import Program
from ..stopping import Proof
from ..task import Steps, Task

# An optimum is tiny below this share of the largest cost on the largest mass.
_TINY = 1e-6

# So many atoms tell the spacing of the points, and as many samples the optimum's size.
_PROBES = 5

# Each C has this many times the penalty of the one before.
_PENALTY_STEP = 100.0

# At most this many are tried.
_MOST_STEPS = 24

# Each is solved to this share of `tol`, since its centre changes after.
_TOL_SHARE = 0.3


def _spacing(program: Program) -> float:
    """Return the least distance from a few atoms to a candidate elsewhere."""
    measures, space = program.problem.measures, program.problem.transport.space
    atoms = np.linspace(0, len(measures.sites) - 1, _PROBES).astype(np.int64)
    probes = measures.locations[measures.sites[atoms]]
    distances = space.distances(probes, program.candidates)
    is_apart = distances > space.rounding(probes)[:, None]
    return float(distances.min(where=is_apart, initial=np.inf))


def _are_samples_near(program: Program) -> bool:
    """Tell whether a few pairs of samples are near enough for a tiny optimum."""
    measures, transport = program.problem.measures, program.problem.transport
    others = np.arange(len(measures))[-_PROBES:]
    farthest = transport.costs(measures, measures, 0, others).max()
    # The barycenter of two samples lies halfway.
    return bool(farthest * 0.5**transport.p < program.to_user(_TINY))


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


def at_shorter_reaches(task: Task) -> Steps:
    """Solve at ascending values of C below the reach, if the optimum may be tiny."""
    program, bracket, stop = task.program, task.bracket, task.stop
    transport = task.problem.transport
    unit = program.cost_function.unit
    if program.charged_floor > _TINY:
        return None
    C = _spacing(program)
    if not 0 < C < unit * _TINY ** (1 / transport.p) or not _are_samples_near(program):
        return None
    for _ in range(_MOST_STEPS):
        C *= _PENALTY_STEP ** (1 / transport.p)
        if C >= unit:
            break
        shorter = task.part(
            stop.for_part(_TOL_SHARE * stop.tol, kind=Proof),
            problem=replace(task.problem, transport=replace(transport, C=C)),
        )
        [found] = yield [shorter]
        stop.spend_on_part(found.n_iter)
        excess = found.lower_bound - shorter.program.to_user(0.0)
        bracket.raise_bound(program.to_user(0.0) + excess)
        b = _balance_groups(shorter.program, found)
        bracket.offer(program.to_center(b, program.candidates))
        if (solution := task.verdict()) is not None:
            return solution
        if not found.converged or bracket.bound > program.to_user(_TINY):
            break
    return None
