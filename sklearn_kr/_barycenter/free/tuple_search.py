"""Column generation for problems of a few dozen points, in any space of coordinates.

With so few points, one badly placed atom costs a visible share of `F`, and mending it
can take several changes at once. The multi-marginal programme makes them. New tuples
come from a descent on the slack, so the result comes with no proof.
"""

import numpy as np

from ..._common.types import Floats, Ints
from ..._numerics.tolerances import EXACT_GAP
from ..normalised import Normalised
from ..problem import Problem, dot
from .centers import improve_centers
from .exact import normalise, tuple_costs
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
    normalised: Normalised, g: Floats, centers: Floats
) -> tuple[Ints, Floats, Floats]:
    """Give each centre its best tuple, and move it; return members, centres, costs."""
    measures, transport = normalised.problem.measures, normalised.problem.transport
    space, p, points = transport.space, transport.p, measures.locations[measures.sites]
    for _ in range(_DESCENT_STEPS):
        distances = np.minimum(
            space.distances(centers, points), 2 * normalised.cost_function.reach
        )
        values = normalised.cost_function.costs(distances) - g
        members = np.full((len(centers), len(measures)), -1)
        for i in np.flatnonzero(measures.sizes):
            own = values[:, measures.indptr[i] : measures.indptr[i + 1]]
            pays = own.min(axis=1) < normalised.cap
            members[pays, i] = measures.indptr[i] + own[pays].argmin(axis=1)
        members, firsts = np.unique(members, axis=0, return_index=True)
        groups, samples = np.nonzero(members >= 0)
        ends = points[members[groups, samples]]
        links = groups, ends, normalised.weights[samples]
        centers = improve_centers(space, p, centers[firsts], *links)
    distances = np.zeros(members.shape)
    distances[groups, samples] = space.paired_distances(centers[groups], ends)
    costs = tuple_costs(normalised, members, distances)
    used = (members >= 0).any(axis=1)
    return members[used], centers[used], costs[used]


def _gains(normalised: Normalised, g: Floats, members: Ints, costs: Floats) -> Floats:
    """Return what unit mass on each tuple would save, at the potentials `g`."""
    return dot(np.where(members >= 0, g[members], 0.0), normalised.weights) - costs


def search_tuples(
    problem: Problem, positions: Floats, rng: np.random.RandomState, tol: float
) -> tuple[Floats, Floats]:
    """Return atoms and their masses, looking also at these good `positions`."""
    normalised, space = normalise(problem), problem.transport.space
    points = problem.measures.locations[problem.measures.sites]
    members: Ints = np.zeros((0, len(normalised.weights)), np.int64)
    centers, costs, masses = points[:0], np.zeros(0), np.zeros(0)
    g, value = np.full(len(points), normalised.cap), 0.0
    for _ in range(_ROUNDS):
        x, y = points[
            rng.randint(len(points), size=(2, _MIDPOINTS_PER_POINT * len(points)))
        ]
        midpoints = space.displace(x, space.offsets_from(x, y) / 2)
        starts = np.concatenate([centers[masses > 0], positions, points, midpoints])
        found = _descend(normalised, g, starts)
        gains = _gains(normalised, g, found[0], found[2])
        if gains.max(initial=0.0) * normalised.mean_mass <= _SHARE * tol * value:
            break
        members = np.concatenate([members, found[0][gains > 0]])
        centers = np.concatenate([centers, found[1][gains > 0]])
        costs = np.concatenate([costs, found[2][gains > 0]])
        worth = _gains(normalised, g, members, costs)
        worth[np.flatnonzero(masses)] = np.inf
        kept = np.argsort(-worth, kind="stable")[
            : _TUPLES_PER_POINT * len(points) + 100
        ]
        members, centers, costs = members[kept], centers[kept], costs[kept]
        optimum = solve_multimarginal(
            normalised, members, costs, _SHARE * max(tol, EXACT_GAP)
        )
        masses, value = optimum.x.astype(np.float64), float(optimum.bound)
        g = optimum.duals / normalised.atom_weights
    return centers, masses * normalised.mass_unit
