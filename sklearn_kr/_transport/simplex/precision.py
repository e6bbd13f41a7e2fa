"""More digits, for the rare pair whose cost is tiny beside the penalty.

Integer costs resolve about 2^-48 of the penalty. If that fails the accuracy check,
there are two remedies, which both start from the solved basis:

1. A smaller reach, just above the longest move, has a finer quantum. Its plan is right
   if it still moves all of one measure, since a larger C cannot move more.
2. Refinement. An arc whose reduced cost exceeds twice the number of nodes is in no
   optimal plan, since the rounding along a cycle cannot make up for it (Tardos 1985).
   The other reduced costs are small, so they can be multiplied up and given the next
   bits of the true costs. This always works, but may have to list very many arcs.
"""

from collections.abc import Callable

import numpy as np

from ..._common.memory import require_scratch
from ..._common.types import Floats, Ints
from ..._geometry.space import ArcList
from ..._numerics.cost import CostFunction
from ..._numerics.tolerances import TINY
from ..solver import Plan
from ..units import rounding_of_totals
from .column_generation import solve_network
from .packing import INTEGER_BITS, Table, pack_table
from .state import PairProblem, Simplex
from .strips import LANES, NO_ARC, Strips

# The smaller reach has a penalty of `_CHAIN_LENGTH` times the dearest move, so that
# chains of moves still pay. It is tried only if that lowers the penalty by a factor of
# `_WORTH_SHRINKING`, and leaves it above `_LEAST_PENALTY`, far from underflow.
_CHAIN_LENGTH = 1e3
_WORTH_SHRINKING = 1e6
_LEAST_PENALTY = 1e-250

# The first refinement magnifies the costs only by this factor, which is mostly enough.
# More bits would break the ties between costs that ought to be equal, as on a grid.
# That takes many pivots and gains nothing.
_FIRST_GAIN = 2**8

# The arcs, their strips, and the temporary arrays of a round of refinement.
_BYTES_PER_STRIP = 700


def _nearly_tight_arcs(simplex: Simplex, quanta: int) -> ArcList:
    """Return all arcs whose reduced cost is below so many quanta."""
    k, n_strips = 8, 8 * simplex.n
    while True:
        require_scratch(
            _BYTES_PER_STRIP * n_strips,
            "Resolving a transport cost so far below C**p",
            "Use a smaller C or p, or drop points that lie far from the rest.",
        )
        arcs = simplex.cheapest_arcs(k, quanta)
        # A source that has used all k of its strips may have more such arcs.
        counts = np.bincount(simplex.strips(arcs).tails)
        if LANES * k >= simplex.m or counts.max(initial=0) < k:
            return arcs
        wider = min(8 * k, simplex.m // LANES + 1)
        n_strips, k = counts.sum() + (wider - k) * (counts == k).sum(), wider


def _remaining_arcs(simplex: Simplex, quanta: int) -> tuple[Strips, Floats]:
    """Return the arcs that may be in an optimal plan, and each cell's true cost."""
    arcs = _nearly_tight_arcs(simplex, quanta)
    costs = simplex.cost.costs(arcs.distances)
    table = Table(arcs.indptr, arcs.heads, simplex.integers(costs))
    strips, entries = pack_table(table, simplex.m)
    network = simplex.join([strips, simplex.root_strips()])
    true_costs = np.full(len(network.costs), simplex.cost.penalty / 2)
    cells = np.flatnonzero(strips.costs != NO_ARC)
    true_costs[cells] = costs[entries[cells]]
    return network, true_costs


def _tree_cells(simplex: Simplex, cells: Ints, tails: Ints, heads: Ints) -> Ints:
    """Return the cell of each node's arc."""
    found, parent = np.zeros(simplex.root, np.int64), simplex.basis.parent
    for child, other in ((tails, heads), (heads, tails)):
        in_tree = parent[child] == other
        found[child[in_tree]] = cells[in_tree]
    return found


def _refine(simplex: Simplex) -> Floats:
    """Pivot on ever finer costs until the sums are accurate, and return them."""
    margin = 2 * (simplex.root + 1)
    most_gain = 2 ** min(40, INTEGER_BITS - 2 * margin.bit_length())
    gain = min(_FIRST_GAIN, most_gain)
    network, true_costs = _remaining_arcs(simplex, margin)
    cells = (network.cells[:, None] + np.arange(LANES)).ravel()
    tails = np.repeat(network.tails, LANES)
    heads = (network.heads[:, None] + np.arange(LANES)).ravel()
    quantum, potential = 1 / simplex.scale, simplex.basis.potential
    remainders = true_costs[cells] - network.costs[cells] * quantum
    while True:
        reduced = network.costs[cells] - potential[tails] + potential[heads]
        kept = reduced <= margin
        network.costs[cells[~kept]] = NO_ARC
        cells, tails, heads = cells[kept], tails[kept], heads[kept]
        quantum = max(quantum / gain, TINY)
        digits = np.rint(remainders[kept] / quantum)
        remainders = remainders[kept] - digits * quantum
        network.costs[cells] = reduced[kept] * gain + digits.astype(np.int64)
        simplex.reprice(network.costs[_tree_cells(simplex, cells, tails, heads)])
        simplex.optimise(network)
        sums, accurate = simplex.sum_up(np.abs(remainders).max())
        gain = most_gain
        if accurate or quantum / gain < TINY:
            return sums


def refined_plan(simplex: Simplex) -> Plan:
    """Return an accurate plan from a solved basis, by refinement."""
    potentials = simplex.potentials()  # Refinement changes their unit.
    return simplex.plan(potentials, _refine(simplex))


def solve_precisely(
    problem: PairProblem, solve: Callable[[PairProblem], Simplex] = solve_network
) -> Plan:
    """Return a plan that passes the check of the costs. Atoms are in spatial order."""
    simplex = solve(problem)
    cost = problem.cost
    sums, accurate = simplex.sum_up(2 / simplex.scale)
    if accurate:
        return simplex.plan(simplex.potentials(), sums)
    moving = simplex.tree_arcs(np.flatnonzero(simplex.flows() > 0))[0]
    penalty = _CHAIN_LENGTH * simplex.tree_costs()[moving].max(initial=0)
    if _LEAST_PENALTY < penalty < cost.penalty / _WORTH_SHRINKING:
        smaller = CostFunction(cost.unit * penalty ** (1 / cost.p), cost.p, cost.unit)
        plan = solve_precisely(problem._replace(cost=smaller), solve)
        destroyed, created = plan.destroyed.sum(), plan.created.sum()
        if min(destroyed, created) == 0:
            mass = problem.a.real.sum() + problem.b.real.sum()
            if destroyed + created <= rounding_of_totals(mass):
                return plan
            # The heavier side, where mass is left over, takes the rest of the penalty.
            shift = np.sign(destroyed - created) * (cost.penalty - smaller.penalty) / 2
            return plan._replace(f=plan.f + shift, g=plan.g - shift)
    return refined_plan(simplex)
