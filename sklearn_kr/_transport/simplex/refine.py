"""More digits, for the rare pair whose cost is tiny beside the penalty.

Integer costs resolve about 2^-48 of the penalty. After a solve, an arc whose reduced
cost exceeds twice the number of nodes is in no optimal plan, since the rounding along
a cycle cannot make up for it (Tardos 1985). The other reduced costs are small, so they
can be multiplied up and given the next bits of the true costs. Each such round goes on
from the same basis.
"""

import numpy as np

from ..._common.memory import require_scratch
from ..._common.types import Floats, Ints
from ..._geometry.space import ArcList
from ..._numerics.tolerances import TINY
from .exact import INTEGER_BITS
from .packing import Table, pack_table
from .pair import Pair
from .strips import LANES, NO_ARC, Network

# The arcs, their strips, and the temporary arrays of a round.
_BYTES_PER_STRIP = 700


def _nearly_tight_arcs(pair: Pair, quanta: int) -> ArcList:
    k, n_strips = 8, 8 * pair.n
    while True:
        require_scratch(
            _BYTES_PER_STRIP * n_strips,
            "Resolving a transport cost so far below C**p",
            "Use a smaller C or p, or drop points that lie far from the rest.",
        )
        arcs = pair.cheapest_arcs(k, quanta)
        # A row may have more if all k of its strips were used.
        counts = np.bincount(pair.strips(arcs).tails)
        if LANES * k >= pair.m or counts.max(initial=0) < k:
            return arcs
        wider = min(8 * k, pair.m // LANES + 1)
        n_strips, k = counts.sum() + (wider - k) * (counts == k).sum(), wider


def _candidates(pair: Pair, quanta: int) -> tuple[Network, Floats]:
    """Return the arcs that may be in an optimal plan, and each cell's true cost."""
    arcs = _nearly_tight_arcs(pair, quanta)
    costs = pair.cost_function.costs(arcs.distances)
    strips, entries = pack_table(
        Table(arcs.indptr, arcs.heads, pair.integers(costs)), pair.m
    )
    network = pair.join([strips, pair.root_strips()])
    true_costs = np.full(len(network.costs), pair.cost_function.penalty / 2)
    cells = np.flatnonzero(strips.costs != NO_ARC)
    true_costs[cells] = costs[entries[cells]]
    return network, true_costs


def _tree_cells(pair: Pair, cells: Ints, tails: Ints, heads: Ints) -> Ints:
    """Return the cell of each node's arc."""
    found, parent = np.zeros(pair.root, np.int64), pair.basis.parent
    for child, other in ((tails, heads), (heads, tails)):
        in_tree = parent[child] == other
        found[child[in_tree]] = cells[in_tree]
    return found


def refine(pair: Pair) -> Floats:
    """Pivot on ever finer costs until the totals are accurate, and return them."""
    margin = 2 * (pair.root + 1)
    gain = 2 ** min(40, INTEGER_BITS - 2 * margin.bit_length())
    network, true_costs = _candidates(pair, margin)
    cells = (network.cells[:, None] + np.arange(LANES)).ravel()
    tails = np.repeat(network.tails, LANES)
    heads = (network.heads[:, None] + np.arange(LANES)).ravel()
    quantum, potential = 1 / pair.scale, pair.basis.potential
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
        pair.reprice(network.costs[_tree_cells(pair, cells, tails, heads)])
        pair.optimise(network)
        totals, accurate = pair.sum_up(np.abs(remainders).max())
        if accurate or quantum / gain < TINY:
            return totals
