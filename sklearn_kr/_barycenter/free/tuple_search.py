"""Column generation for problems of a few dozen points, in any space of coordinates.

With so few points, one badly placed atom costs a visible share of `F`, and mending it
can take several changes at once. The multi-marginal programme makes them. New tuples
come from a descent on the slack, so the result comes with no proof.
"""

import numpy as np

from ..._common.types import Floats, Ints
from ..fixed.program import Program
from ..problem import Problem, dot
from .centers import displace, improve_centers, offsets_from
from .exact import bounding_program, tuple_costs
from .multimarginal import solve_multimarginal

#: The most points in all, times the number of samples, for which this is quick.
LARGEST_SEARCH = 2000

_ROUNDS = 30
_DESCENT_STEPS = 2
_MIDPOINTS_PER_POINT = 4
_TUPLES_PER_POINT = 4  # that the programme keeps

# Work stops when new tuples could gain no more than this share of `tol`.
_SHARE = 0.5


def _descend(
    program: Program, g: Floats, centers: Floats
) -> tuple[Ints, Floats, Floats]:
    """Give each centre its best tuple, and move it; return members, centres, costs."""
    measures, transport = program.problem.measures, program.problem.transport
    space, p, points = transport.space, transport.p, measures.locations[measures.sites]
    for _ in range(_DESCENT_STEPS):
        distances = np.minimum(space.distances(centers, points), 2 * program.reach)
        values = (distances / program.unit) ** p - g
        members = np.full((len(centers), len(measures)), -1)
        for i in np.flatnonzero(measures.sizes):
            own = values[:, measures.indptr[i] : measures.indptr[i + 1]]
            pays = own.min(axis=1) < program.cap
            members[pays, i] = measures.indptr[i] + own[pays].argmin(axis=1)
        members, firsts = np.unique(members, axis=0, return_index=True)
        groups, samples = np.nonzero(members >= 0)
        ends = points[members[groups, samples]]
        links = groups, ends, program.weights[samples]
        centers = improve_centers(space, p, centers[firsts], *links)
    distances = np.zeros(members.shape)
    distances[groups, samples] = space.paired_distances(centers[groups], ends)
    costs = tuple_costs(program, members, distances)
    used = (members >= 0).any(axis=1)
    return members[used], centers[used], costs[used]


def _gains(program: Program, g: Floats, members: Ints, costs: Floats) -> Floats:
    """Return what unit mass on each tuple would save, at the potentials `g`."""
    return dot(np.where(members >= 0, g[members], 0.0), program.weights) - costs


def search_tuples(
    problem: Problem, positions: Floats, rng: np.random.RandomState, tol: float
) -> tuple[Floats, Floats]:
    """Return atoms and their masses, looking also at these good `positions`."""
    program, space = bounding_program(problem), problem.transport.space
    points = problem.measures.locations[problem.measures.sites]
    members: Ints = np.zeros((0, len(program.weights)), np.int64)
    centers, costs, masses = points[:0], np.zeros(0), np.zeros(0)
    g, value = np.full(len(points), program.cap), 0.0
    for _ in range(_ROUNDS):
        x, y = points[
            rng.randint(len(points), size=(2, _MIDPOINTS_PER_POINT * len(points)))
        ]
        midpoints = displace(space, x, offsets_from(space, x, y) / 2)
        starts = np.concatenate([centers[masses > 0], positions, points, midpoints])
        found = _descend(program, g, starts)
        gains = _gains(program, g, found[0], found[2])
        mean_mass = dot(program.masses, program.shares)
        if gains.max(initial=0.0) * mean_mass <= _SHARE * tol * value:
            break
        members = np.concatenate([members, found[0][gains > 0]])
        centers = np.concatenate([centers, found[1][gains > 0]])
        costs = np.concatenate([costs, found[2][gains > 0]])
        worth = _gains(program, g, members, costs)
        worth[np.flatnonzero(masses)] = np.inf
        kept = np.argsort(-worth, kind="stable")[
            : _TUPLES_PER_POINT * len(points) + 100
        ]
        members, centers, costs = members[kept], centers[kept], costs[kept]
        masses, value, duals = solve_multimarginal(
            members, costs, program.masses, program.cap * program.shares
        )
        g = duals / program.shares
    return centers, masses * program.mass_unit
