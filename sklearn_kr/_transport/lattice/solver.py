"""The solver for pairs that fill much of their lattice, as images do."""

import math

import numpy as np

from ..._common.cancellation import checkpoint
from ..._common.memory import require_memory
from ..._common.types import Floats, Ints
from ..._geometry.coordinates.norm import NormSpace
from ..._geometry.space import Space
from ..._measures.packed import Measures
from ..._numerics.cost import CostFunction
from ..._numerics.exact_mass import Masses, split_both
from ..._numerics.tolerances import EPS, SOLVER_ACCURACY
from ..accuracy import resolves_cost, resolves_masses
from ..places import find_places
from ..simplex.basis import Basis, new_basis
from ..simplex.packing import cost_scale
from ..simplex.pivot import WORK_SLICE
from ..simplex.strips import NO_ARC
from ..solver import DECLINED, INACCURATE, SOLVED, Pairs, Results, Solver
from .network import Edges, Lattice, first_basis, halve, list_edges, sum_flows
from .pivot import optimise

# With fewer atoms in a pair, the loop for small pairs is quicker.
_LEAST_ATOMS = 1024

# A lattice with no more nodes than this is not made coarser.
_COARSEST = 64

# In more dimensions, a lattice with a few places on each axis is already too large.
_MOST_AXES = 6

# The basis, the supplies and the edges of all levels.
_BYTES_PER_NODE = 300

# Edges are numbered in 32 bits.
_MOST_EDGES = 2**32 - 1


def may_fill_lattice(
    space: Space, cost: CostFunction, X: Measures, Y: Measures
) -> bool:
    """Tell whether `LatticeFlow` applies, and is worth trying on such measures."""
    if cost.p != 1 or not isinstance(space, NormSpace):
        return False
    n_axes = X.locations.shape[1]
    is_city_block = n_axes == 1 or (space.order == 1 and n_axes <= _MOST_AXES)
    return (
        is_city_block and len(X.sites) / len(X) + len(Y.sites) / len(Y) >= _LEAST_ATOMS
    )


def _solve_lattice(lattice: Lattice, supply: Masses, basis: Basis) -> None:
    """Make `basis` optimal, starting from the optimum of a lattice half as fine."""
    n_nodes = len(supply)
    n_slots = len(lattice.shape) + 1
    n_edges = n_nodes * n_slots
    edges = Edges(n_slots, np.empty(n_edges, np.uint32), np.empty(n_edges, np.int64))
    cells = np.empty(n_nodes, np.int64)
    list_edges(lattice, edges, cells)
    if n_nodes <= _COARSEST:
        # Each node is its own cell, and hangs from the root.
        cells = np.arange(n_nodes)
        basis.arc[:n_nodes] = (cells + 1) * n_slots - 1
    else:
        steps = np.zeros(lattice.steps.shape, np.int64)
        coarse = Lattice((lattice.shape + 1) // 2, steps, lattice.half_penalty)
        sums = np.zeros(cells[-1] + 1, np.complex128)
        halve(lattice, cells, supply, coarse, sums)
        _solve_lattice(coarse, sums, basis)
    first_basis(basis, edges, cells, supply)
    start = 0
    while start >= 0:
        checkpoint()
        start = optimise(basis, edges, start, WORK_SLICE)


def _edge_lengths(places: list[Floats], periods: Floats) -> Floats:
    """Return the length from each place of each axis to the next, or infinity."""
    lengths = np.full((len(places), max(map(len, places))), np.inf)
    for row, own, period in zip(lengths, places, periods, strict=True):
        last = len(own) - 1
        row[:last] = own[1:] - own[:-1]
        row[last] = period - (own[last] - own[0])
    return lengths


def _rounded(shape: Ints, costs: Floats, penalty: float) -> tuple[Lattice, float]:
    """Return the lattice with integer costs, and their largest relative error."""
    is_edge = np.isfinite(costs)
    wanted = np.append(np.minimum(costs[is_edge], penalty), penalty / 2)
    shortest = wanted.min()
    # The shortest edge is a whole number of quanta, so even steps are not rounded.
    quanta = math.floor(shortest * cost_scale(penalty, int(shape.prod()) + 1))
    steps = np.full(costs.shape, NO_ARC)
    if quanta == 0:
        return Lattice(shape, steps, 0), math.inf
    wanted = wanted / shortest * quanta
    rounded = np.rint(wanted)
    half_penalty = int(rounded[-1])
    # An edge that is out of reach must be dearer than the way through the root.
    steps[is_edge] = np.where(
        costs[is_edge] < penalty, rounded[:-1], 2 * half_penalty + 1
    )
    error = np.abs(rounded / wanted - 1).max() + 4 * EPS
    return Lattice(shape, steps, half_penalty), float(error)


class LatticeFlow(Solver):
    """Solves pairs under the city-block distance for p = 1, without plans."""

    space: NormSpace

    #: A pair is declined if its lattice has more than this many nodes for each atom.
    most_nodes_per_atom = 3.0

    def solve(self, pairs: Pairs, with_plans: bool) -> Results:
        """Solve the pairs one by one."""
        results = Results(pairs, with_plans)
        for k in range(0 if with_plans else len(pairs.rows)):
            results.status[k] = self._solve(*pairs.atoms(k), results.sums[k])
        return results

    def _solve(self, x: Floats, a: Floats, y: Floats, b: Floats, sums: Floats) -> int:
        """Write the `sums` of one pair, and return its status."""
        most_nodes = self.most_nodes_per_atom * (len(x) + len(y))
        places = find_places(x, y, min(most_nodes, _MOST_EDGES // (x.shape[1] + 1)))
        if places is None:
            return DECLINED
        n_nodes = math.prod(places.shape)
        penalty = self.cost.penalty
        shape = np.array(places.shape, np.int64)
        costs = self.cost.costs(_edge_lengths(places.axes, self.space.periods_of(x)))
        lattice, rounding = _rounded(shape, costs, penalty)
        if 2 * rounding > SOLVER_ACCURACY:
            return DECLINED
        what = f"Transport on a lattice of {n_nodes:,} points"
        require_memory(_BYTES_PER_NODE * n_nodes, what, "Use a coarser grid.")

        first, second = split_both(a, b)
        supply = np.zeros(n_nodes, np.complex128)
        np.add.at(supply, places.nodes, np.concatenate([first, -second]))
        basis = new_basis(n_nodes + 1)
        _solve_lattice(lattice, supply, basis)
        total = sum_flows(basis, shape, costs, penalty, supply, sums)

        masses = np.concatenate([a, b])
        mass = masses.sum()
        is_accurate = resolves_cost(sums, mass, penalty, 2 * rounding * total)
        is_whole = all(resolves_masses(sums, mass, len(masses), masses.min()))
        return SOLVED if is_accurate and is_whole else INACCURATE

    def work(self, n: Ints, m: Ints) -> Floats:
        """Guess the microseconds for pairs of `n` and `m` atoms."""
        return 0.03 * (n + m) ** 1.25 + 200.0
