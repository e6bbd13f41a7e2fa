"""One pair in the simplex, driven from Python so that its arcs can change."""

from collections.abc import Sequence

import numpy as np

from ..._common.cancellation import checkpoint
from ..._common.types import Bools, Floats, Ints
from ..._geometry.space import ArcList, ArcRows, Space, join_arcs
from ..._numerics.cost import CostFunction
from ..pricing.query import Query
from ..pricing.search import cheapest_arcs
from .basis import close_basis, fill_arcs, list_preorder, new_basis, open_basis, reprice
from .exact import cost_scale
from .outcome import sum_up
from .packing import Table, pack_table
from .pivot import WORK_SLICE, optimise
from .strips import LANES, NO_ARC, Network, aligned_integers


class Pair:
    """Two measures with atoms at `x` and `y`, and a feasible basis between them."""

    def __init__(
        self,
        space: Space,
        cost_function: CostFunction,
        x: Floats,
        y: Floats,
        masses: np.ndarray,
    ) -> None:
        """Take atoms in spatial order, and the two-part masses of `y`, then of `x`."""
        self.space, self.cost_function, self.x, self.y = space, cost_function, x, y
        self.n, self.m, self.root = len(x), len(y), len(x) + len(y)
        self.scale = cost_scale(cost_function.penalty, self.root + 1)
        self.half_penalty = round(cost_function.penalty * self.scale / 2)
        self.basis = new_basis(self.root + 1)
        self.basis.flow[: self.root] = masses

    def start(self, sources: Ints, sinks: Ints) -> None:
        """Build the first basis by filling these arcs in turn, if they are in reach."""
        near = self._lengths(sources, sinks) < self.cost_function.reach
        ends = (sources[near] + self.m).astype(np.uint32), sinks[near].astype(np.uint32)
        open_basis(self.basis, self.root)
        n_hung = fill_arcs(self.basis, self.root, *ends)
        close_basis(self.basis, self.m, self.root, self.half_penalty, n_hung)
        self.reprice(self.integers(self.tree_costs()))

    def _lengths(self, sources: Ints, sinks: Ints) -> Floats:
        ends = self.x.take(sources, axis=0), self.y.take(sinks, axis=0)
        return self.space.paired_distances(*ends)

    def reprice(self, costs: Ints) -> None:
        """Set the potentials for these integer costs of each node's arc."""
        reprice(self.basis, costs, self.m, self.root)

    def integers(self, costs: Floats) -> Ints:
        """Round true costs to the integers that the simplex works with."""
        scaled = costs * self.scale
        return np.rint(scaled, out=scaled).astype(np.int64)

    def preorder(self) -> Ints:
        """Return the nodes below the root, parents before children."""
        nodes = np.empty(self.root, np.uint32)
        list_preorder(self.basis.following, self.root, nodes)
        return nodes

    def tree_arcs(self, nodes: Ints) -> tuple[Ints, Ints, Ints]:
        """Return those of `nodes` not hung from the root, and their arcs' two atoms."""
        nodes = nodes[self.basis.parent[nodes] != self.root].astype(np.int64)
        parents = self.basis.parent[nodes]
        return nodes, np.maximum(nodes, parents) - self.m, np.minimum(nodes, parents)

    def tree_costs(self) -> Floats:
        """Return the true cost of each node's arc."""
        nodes, sources, sinks = self.tree_arcs(np.arange(self.root))
        costs = np.full(self.root, self.cost_function.penalty / 2)
        costs[nodes] = self.cost_function.costs(self._lengths(sources, sinks))
        return costs

    def flows(self) -> Floats:
        """Return the flow on each node's arc."""
        flow = self.basis.flow[: self.root]
        return flow.real + flow.imag

    def potentials(self) -> Floats:
        """Return `-g` for each sink, then `f` for each source."""
        potential = self.basis.potential
        return (potential[: self.root] - potential[self.root]) / self.scale

    def cheapest_arcs(
        self, k: int, quanta: float, among: tuple[Bools, Bools] | None = None
    ) -> ArcList:
        """Return each source's `k` best strips with a reduced cost below `quanta`.

        `among` restricts the search to some of the sources and some of the sinks.
        """
        potentials = self.potentials()
        g, limits = -potentials[: self.m], potentials[self.m :] + quanta / self.scale
        if among is None:
            query = Query(self.x, self.y, g, limits, k)
            return cheapest_arcs(self.space, self.cost_function, query)
        rows, cols = map(np.flatnonzero, among)
        counts, found = np.zeros(self.n, np.int64), join_arcs([])
        if len(rows) and len(cols):
            x, y = self.x.take(rows, axis=0), self.y.take(cols, axis=0)
            query = Query(x, y, g[cols], limits[rows], k)
            found = cheapest_arcs(self.space, self.cost_function, query)
            counts[rows] = np.diff(found.indptr)
        return join_arcs([ArcRows(counts, cols[found.heads], found.distances)])

    def strips(self, arcs: ArcList) -> Network:
        """Pack arcs from sources to sinks."""
        costs = self.integers(self.cost_function.costs(arcs.distances))
        return pack_table(Table(arcs.indptr, arcs.heads, costs), self.m)[0]

    def root_strips(self) -> Network:
        """Return the arcs that destroy mass, then those that create it."""
        firsts = np.arange(0, self.m, LANES)
        tails = np.append(np.arange(self.m, self.root), np.full(len(firsts), self.root))
        heads = np.append(np.full(self.n, self.root), firsts)
        costs = np.full(LANES * len(tails), NO_ARC)
        costs[: LANES * self.n : LANES] = self.half_penalty
        costs[LANES * self.n :][: self.m] = self.half_penalty
        cells = LANES * np.arange(len(tails))
        return Network(
            tails.astype(np.uint32),
            heads.astype(np.uint32),
            cells.astype(np.uint32),
            costs,
        )

    def join(self, parts: Sequence[Network]) -> Network:
        """Join freshly packed strips, ordered so that neighbours are close in space."""
        tails = np.concatenate([part.tails for part in parts])
        heads = np.concatenate([part.heads for part in parts])
        costs = aligned_integers(LANES * len(tails))
        np.concatenate([part.costs for part in parts], out=costs)
        places = np.where(tails == self.root, self.m + heads * (self.n / self.m), tails)
        order = np.argsort(places, kind="stable")
        return Network(
            tails[order], heads[order], LANES * order.astype(np.uint32), costs
        )

    def optimise(self, network: Network) -> bool:
        """Pivot until no arc of `network` improves; return whether any did."""
        n_strips, start, spent = len(network.tails), 0, 0
        while start >= 0:
            checkpoint()
            start, left = optimise(
                self.basis, network, self.root + 1, n_strips, start, WORK_SLICE
            )
            spent += WORK_SLICE - left
        return spent > n_strips

    def sum_up(self, error: float) -> tuple[Floats, bool]:
        """Return the totals, and whether costs wrong by `error` leave them accurate."""
        totals, costs, penalty = (
            np.empty(3),
            self.tree_costs(),
            self.cost_function.penalty,
        )
        accurate = sum_up(self.basis, costs, self.m, self.root, penalty, error, totals)
        return totals, accurate
