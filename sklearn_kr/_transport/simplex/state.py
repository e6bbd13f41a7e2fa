"""The simplex on one pair, driven from Python so that its arcs can change."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._common.types import Floats, Ints
from ..._geometry.space import BLOCK_ENTRIES, ArcList, Space
from ..._numerics.cost import CostFunction
from ..._numerics.exact_mass import Masses
from ..pricing.query import Query
from ..pricing.search import cheapest_arcs
from ..solver import Plan
from . import basis
from .packing import Table, cost_scale, pack_table
from .pivot import pivot_to_optimum, usual_block
from .regions import Regions
from .strips import LANES, NO_ARC, Strips, aligned_integers


class PairProblem(NamedTuple):
    """Transport from masses `a` at the sources `x` to masses `b` at the sinks `y`."""

    space: Space
    cost: CostFunction
    x: Floats
    a: Masses
    y: Floats
    b: Masses

    def take(self, rows: Ints, cols: Ints) -> "PairProblem":
        """Return the problem between some of the atoms, in this order."""
        x, y = self.x.take(rows, axis=0), self.y.take(cols, axis=0)
        return self._replace(x=x, a=self.a[rows], y=y, b=self.b[cols])


class Simplex:
    """A problem whose atoms are in spatial order, and a feasible basis for it."""

    def __init__(self, problem: PairProblem) -> None:
        space, cost, x, a, y, b = self.problem = problem
        self.space, self.cost, self.x, self.y = space, cost, x, y
        self.n, self.m, self.root = len(x), len(y), len(x) + len(y)
        self.scale = cost_scale(cost.penalty, self.root + 1)
        self.half_penalty = round(cost.penalty * self.scale / 2)
        self.basis = basis.new_basis(self.root + 1)
        self.basis.flow[: self.root] = np.append(b, a)

    def start(self, sources: Ints, sinks: Ints) -> None:
        """Build the first basis by filling these arcs in turn; they are in reach."""
        ends = (sources + self.m).astype(np.uint32), sinks.astype(np.uint32)
        basis.open_basis(self.basis, self.root)
        n_hung = basis.fill_arcs(self.basis, self.root, *ends)
        basis.close_basis(self.basis, self.m, self.root, self.half_penalty, n_hung)
        self.reprice(self.integers(self.tree_costs()))

    def lengths(self, sources: Ints, sinks: Ints) -> Floats:
        """Return the length of each of these arcs."""
        ends = self.x.take(sources, axis=0), self.y.take(sinks, axis=0)
        return self.space.paired_distances(*ends)

    def reprice(self, costs: Ints) -> None:
        """Set the potentials for these integer costs of each node's arc."""
        basis.reprice(self.basis, costs, self.m, self.root)

    def integers(self, costs: Floats) -> Ints:
        """Round true costs to the integers that the simplex works with."""
        scaled = costs * self.scale
        return np.rint(scaled, out=scaled).astype(np.int64)

    def preorder(self) -> Ints:
        """Return the nodes below the root, parents before children."""
        nodes = np.empty(self.root, np.uint32)
        basis.list_preorder(self.basis.following, self.root, nodes)
        return nodes

    def tree_arcs(self, nodes: Ints) -> tuple[Ints, Ints, Ints]:
        """Return the `nodes` whose parent is not the root, and the ends of their arcs.

        The ends are given as a source and a sink, each numbered within its own measure.
        """
        nodes = nodes[self.basis.parent[nodes] != self.root].astype(np.int64)
        parents = self.basis.parent[nodes]
        return nodes, np.maximum(nodes, parents) - self.m, np.minimum(nodes, parents)

    def tree_costs(self) -> Floats:
        """Return the true cost of each node's arc."""
        nodes, sources, sinks = self.tree_arcs(np.arange(self.root))
        costs = np.full(self.root, self.cost.penalty / 2)
        costs[nodes] = self.cost.costs(self.lengths(sources, sinks))
        return costs

    def flows(self) -> Floats:
        """Return the flow on each node's arc."""
        flow = self.basis.flow[: self.root]
        return flow.real + flow.imag

    def potentials(self) -> Floats:
        """Return `-g` for each sink, then `f` for each source."""
        potential = self.basis.potential
        return (potential[: self.root] - potential[self.root]) / self.scale

    def cheapest_arcs(self, k: int, quanta: float) -> ArcList:
        """Return each source's `k` best strips with a reduced cost below `quanta`."""
        potentials = self.potentials()
        g, limits = -potentials[: self.m], potentials[self.m :] + quanta / self.scale
        return cheapest_arcs(self.space, self.cost, Query(self.x, self.y, g, limits, k))

    def strips(self, arcs: ArcList) -> Strips:
        """Pack arcs from sources to sinks."""
        costs = np.empty(len(arcs.heads), np.int64)
        # Temporary arrays for all arcs at once would be fresh memory, which is slow.
        for start in range(0, len(costs), BLOCK_ENTRIES // 8):
            part = slice(start, start + BLOCK_ENTRIES // 8)
            costs[part] = self.integers(self.cost.costs(arcs.distances[part]))
        return pack_table(Table(arcs.indptr, arcs.heads, costs), self.m)[0]

    def root_strips(self) -> Strips:
        """Return the arcs that destroy mass, then those that create it."""
        firsts = np.arange(0, self.m, LANES)
        tails = np.append(np.arange(self.m, self.root), np.full(len(firsts), self.root))
        heads = np.append(np.full(self.n, self.root), firsts)
        costs = np.full(LANES * len(tails), NO_ARC)
        costs[: LANES * self.n : LANES] = self.half_penalty
        costs[LANES * self.n :][: self.m] = self.half_penalty
        cells = np.arange(0, len(costs), LANES, dtype=np.uint32)
        return Strips(tails.astype(np.uint32), heads.astype(np.uint32), cells, costs)

    def join(self, parts: Sequence[Strips]) -> Strips:
        """Join freshly packed strips, ordered so that neighbours are close in space."""
        tails = np.concatenate([part.tails for part in parts])
        heads = np.concatenate([part.heads for part in parts])
        costs = aligned_integers(LANES * len(tails))
        np.concatenate([part.costs for part in parts], out=costs)
        # The strips of the root go among the sources, in proportion to their sinks.
        keys = np.where(tails == self.root, self.m + heads * (self.n / self.m), tails)
        order = np.argsort(keys, kind="stable")
        return Strips(
            tails[order], heads[order], LANES * order.astype(np.uint32), costs
        )

    def optimise(self, network: Strips) -> bool:
        """Pivot until no arc of `network` improves; return whether any did."""
        return self._pivot(network, self.root + 1)

    def optimise_by_regions(self, network: Strips, regions: Regions) -> None:
        """Optimise a first basis region by region, as most of its pivots are local."""
        for region in regions(self.basis, network, self.n, self.root):
            self._pivot(*region)

    def _pivot(self, network: Strips, n_nodes: int) -> bool:
        block = usual_block(len(network.tails))
        return pivot_to_optimum(self.basis, network, n_nodes, block)

    def sum_up(self, error: float) -> tuple[Floats, bool]:
        """Return the sums, and whether costs wrong by `error` leave them accurate."""
        sums, costs, penalty = np.empty(3), self.tree_costs(), self.cost.penalty
        return sums, basis.sum_up(
            self.basis, costs, self.m, self.root, penalty, error, 0.0, sums
        )

    def plan(self, potentials: Floats, sums: Floats) -> Plan:
        """Return the plan of the present basis."""
        parents = self.basis.parent[: self.root].astype(np.int64)
        return basis.read_plan(parents, self.flows(), potentials, self.m, sums)
