"""The barycenter of samples of equal total mass on a line, from their quantiles.

Where C does not bind, mass keeps its order. So at each level of cumulative mass the
barycenter lies at the candidate that is nearest, on average, to the samples' quantiles.
Raising the level moves one sample at a time to its next atom, and the change in cost is
the change in that sample's potential. Pricing these potentials proves the result, or
shows that C binds.
"""

import numpy as np

from ..._common.kernel import kernel
from ..._common.types import Floats, Ints
from ..._measures.packed import offsets_of
from ..._transport.line.solver import is_line
from ..problem import dot
from .program import Program


@kernel
def _levels(indptr: Ints, masses: Floats) -> Floats:
    """Return the share of its sample's mass that comes before each atom."""
    levels = np.empty(len(masses))
    for sample in range(len(indptr) - 1):
        total = 0.0
        for atom in range(indptr[sample], indptr[sample + 1]):
            levels[atom] = total
            total += masses[atom]
        for atom in range(indptr[sample], indptr[sample + 1]):
            levels[atom] /= total
    return levels


@kernel
def _climb(
    atoms: Ints, owners: Ints, x: Floats, y: Floats, weights: Floats, p: float
) -> tuple[Ints, Floats, Floats]:
    """Enter the `atoms` in turn, beginning with the first of each sample.

    Return the best of the ascending places `y` after each, its cost, and potentials.
    """
    n = len(weights)
    best, costs, g = np.zeros(len(x), np.int64), np.zeros(len(x)), np.zeros(len(x))
    # Each sample's cost at the present place and at the next, and their two means.
    here, ahead = np.zeros(n), np.zeros(n)
    cost = cost_ahead = 0.0
    place, last = 0, len(y) - 1
    current = np.zeros(n, np.int64)
    for turn, atom in enumerate(atoms):
        i = owners[atom]
        own = abs(y[place] - x[atom]) ** p
        own_ahead = abs(y[min(place + 1, last)] - x[atom]) ** p
        g[atom] = g[current[i]] + own - here[i] if turn >= n else own
        cost += weights[i] * (own - here[i])
        cost_ahead += weights[i] * (own_ahead - ahead[i])
        current[i], here[i], ahead[i], before = atom, own, own_ahead, cost
        while turn >= n - 1 and place < last and cost_ahead <= cost:
            place += 1
            cost = cost_ahead = 0.0
            for j in range(n):
                here[j] = ahead[j]
                ahead[j] = abs(y[min(place + 1, last)] - x[current[j]]) ** p
                cost += weights[j] * here[j]
                cost_ahead += weights[j] * ahead[j]
        g[atom] += (cost - before) / weights[i]
        best[turn], costs[turn] = place, cost
    return best, costs, g


def is_straight(program: Program) -> bool:
    """Tell whether the programme lies on a line that does not wrap."""
    measures = program.problem.measures
    return is_line(program.problem.transport.space, measures, measures)


def balanced_barycenter(
    program: Program, owners: Ints, positions: Floats, masses: Floats, total: float
) -> tuple[Floats, float, Floats]:
    """Return the barycenter of these atoms at `C=inf`, its value, and their potentials.

    Each sample that has some mass among them counts as if it had the `total`.
    """
    cost, candidates = program.cost_function, program.candidates[:, 0]
    x = (positions - candidates.min()) / cost.unit
    along, places = np.lexsort((x, owners)), np.argsort(candidates, stable=True)
    y = (candidates[places] - candidates.min()) / cost.unit
    sizes = np.bincount(owners, minlength=len(program.weights))
    indptr, weights = offsets_of(sizes[sizes > 0]), program.weights[sizes > 0]
    owners = np.cumsum(sizes > 0)[owners] - 1
    levels = _levels(indptr, masses[along])
    levels[indptr[:-1]] = -1.0  # before any atom whose level rounds to zero
    atoms = np.argsort(levels, stable=True)
    best, costs, g = _climb(along[atoms], owners, x, y, weights, cost.p)
    steps = total * np.diff(np.maximum(levels[atoms], 0.0), append=1.0)
    return program.gather(places[best], steps), float(dot(costs, steps)), g
