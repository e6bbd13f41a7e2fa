"""Unmixing as one linear programme: flows in a network, and the shares.

    minimise  costs @ flows   with   incidence @ flows + shares @ columns = supplies

All unknowns are non-negative. Destroying and creating mass are flows with one end.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import splu

from .._barycenter.problem import dot
from .._common.kernel import lean_kernel
from .._common.memory import scratch_limit
from .._common.types import Floats
from .._measures.packed import Measures
from .._transport.line.solver import is_line
from .problem import Plane, Problem

# For fewer components, a few dozen transports are quicker than sparse factorisations.
_MANY_COMPONENTS = 12

# With more arcs than this, a factorisation takes seconds.
_MOST_ARCS = 500_000

# A chain with this many places is first solved coarsely, which often closes the gap.
_FEWEST_TO_COARSEN = 8000

# The coarse chain has this many times fewer nodes.
_COARSENING = 5

# The bytes that the dense arrays take for each pair of a node and a component.
_BYTES_PER_ENTRY = 32


class Factored(NamedTuple):
    """A solver for a matrix `M`, and `columns @ inverse(M) @ columns.T`."""

    solve: Callable[[Floats], Floats]
    gram: Floats


class Network(ABC):
    """The data of the programme, in the units of its `Problem`."""

    costs: Floats
    supplies: Floats
    columns: Floats  # a row for each component

    @abstractmethod
    def balances(self, flows: Floats) -> Floats:
        """Return `incidence @ flows`."""

    @abstractmethod
    def tensions(self, potentials: Floats) -> Floats:
        """Return `potentials @ incidence`."""

    @abstractmethod
    def factor(self, weights: Floats) -> Factored:
        """Factor `incidence * weights @ incidence.T`, or raise `LinAlgError`."""

    @abstractmethod
    def plane(self, potentials: Floats) -> Plane:
        """Make nearly feasible potentials feasible, and return their plane."""


@lean_kernel
def _substitute(sides: Floats, pivots: Floats, ratios: Floats, out: Floats) -> None:
    """Solve with a bidiagonal Cholesky factor, for all columns at once."""
    for i in range(len(pivots)):
        before, scale = max(i - 1, 0), 1 / np.sqrt(pivots[i])
        carried = ratios[before] * np.sqrt(pivots[before])
        for k in range(sides.shape[1]):
            out[i, k] = (sides[i, k] - (carried * out[before, k] if i else 0.0)) * scale


class Chain(Network):
    """For p = 1 on a line, mass need only flow between neighbouring nodes.

    Mass between two nodes is shared between them, by its nearness. That can only lower
    the cost, so the planes of a chain with few nodes hold for the true problem too.
    """

    def __init__(self, problem: Problem, places: Floats) -> None:
        library, (points, masses) = problem.library, problem.mixture.atoms(0)
        n = len(places)

        def onto_nodes(x: Floats) -> Any:
            left = np.clip(np.searchsorted(places, x, "right") - 1, 0, n - 2)
            share = (x - places[left]) / (places[left + 1] - places[left])
            shares, nodes = np.c_[1 - share, share], np.c_[left, left + 1]
            starts = np.arange(0, 2 * len(x) + 1, 2)
            return sparse.csr_array(
                (shares.ravel(), nodes.ravel(), starts), (len(x), n)
            )

        self.supplies = masses @ onto_nodes(points[:, 0])
        self.columns = (library.shapes @ onto_nodes(library.locations[:, 0])).toarray()
        self._by_node = self.columns.T.copy()
        self._gaps = np.minimum(np.diff(places), problem.reach) / problem.reach
        self.costs = np.concatenate([self._gaps, self._gaps, np.full(2 * n, 0.5)])

    def _kinds(self, values: Floats) -> list[Floats]:
        """Split into rightward flows, leftward ones, and what is lost and gained."""
        n = len(self.supplies)
        return np.split(values, [n - 1, 2 * n - 2, 3 * n - 2])

    def balances(self, flows: Floats) -> Floats:
        """Return what leaves each place."""
        right, left, lost, gained = self._kinds(flows)
        net, result = right - left, lost - gained
        result[:-1] += net
        result[1:] -= net
        return result

    def tensions(self, potentials: Floats) -> Floats:
        """Return the fall of the potential along each flow."""
        rise = np.diff(potentials)
        return np.concatenate([-rise, rise, potentials, -potentials])

    def factor(self, weights: Floats) -> Factored:
        """Factor the tridiagonal matrix."""
        right, left, lost, gained = self._kinds(weights)
        edges, diagonal = right + left, lost + gained
        diagonal[:-1] += edges
        diagonal[1:] += edges
        pivots, ratios, failure = lapack.dpttrf(diagonal, -edges)
        if failure:
            raise np.linalg.LinAlgError
        half = np.empty_like(self._by_node)
        _substitute(self._by_node, pivots, ratios, half)
        return Factored(
            lambda side: lapack.dpttrs(pivots, ratios, side)[0], half.T @ half
        )

    def plane(self, potentials: Floats) -> Plane:
        """Limit the steps of the potentials to the gaps, and their size to a half."""
        steps = np.clip(np.diff(potentials), -self._gaps, self._gaps)
        f = np.clip(np.cumsum(np.append(potentials[0], steps)), -0.5, 0.5)
        return Plane(float(dot(f, self.supplies)), -dot(self.columns, f))


class Bipartite(Network):
    """In any space, an arc from each atom of the mixture to each site within reach."""

    def __init__(self, problem: Problem) -> None:
        library, (points, masses) = problem.library, problem.mixture.atoms(0)
        sites, m = library.locations[library.occupied], len(masses)
        arcs = problem.space.pairs_within(points, sites, problem.reach)
        n, n_arcs, self._problem = m + len(sites), len(arcs.heads), problem
        ends = np.column_stack([arcs.tails, m + arcs.heads]).astype(np.int64).ravel()
        starts = np.arange(0, 2 * n_arcs + 1, 2)
        moves = sparse.csc_array((np.ones(2 * n_arcs), ends, starts), (n, n_arcs))
        self._incidence: Any = sparse.hstack([moves, sparse.eye_array(n)], format="csr")
        self._transposed = self._incidence.T.tocsr()
        lengths = (arcs.distances / problem.reach) ** problem.p
        self.costs = np.append(lengths, np.full(n, 0.5))
        self.supplies = np.append(masses, np.zeros(len(sites)))
        self.columns = np.zeros((len(library), n))
        self.columns[:, m:] -= library.shapes[:, library.occupied].toarray()

    def balances(self, flows: Floats) -> Floats:
        """Return the mass that each node's flows account for."""
        return self._incidence @ flows

    def tensions(self, potentials: Floats) -> Floats:
        """Return the sum of the potentials at the ends of each flow."""
        return self._transposed @ potentials

    def factor(self, weights: Floats) -> Factored:
        """Factor the sparse matrix, which is positive definite."""
        matrix = (self._incidence * weights) @ self._transposed
        options = {"SymmetricMode": True}
        try:
            solve = splu(matrix.tocsc(), "MMD_AT_PLUS_A", 0.0, options=options).solve
        except RuntimeError as error:
            raise np.linalg.LinAlgError from error
        return Factored(solve, self.columns @ solve(self.columns.T))

    def plane(self, potentials: Floats) -> Plane:
        """Keep the mixture's potentials, and give the sites their largest ones."""
        f = np.minimum(potentials[: len(self._problem.mixture.masses)], 0.5)
        return self._problem.plane_of(f)


def _chains(problem: Problem, blend: Measures) -> Iterator[Network]:
    """Yield a chain on a few of the places with mass, and then one on all."""
    (points, masses), (sites, others) = problem.mixture.atoms(0), blend.atoms(0)
    places, numbers = np.unique(np.append(points, sites), return_inverse=True)
    if len(places) >= _FEWEST_TO_COARSEN:
        # Place half of the nodes where the mass is, and spread the others evenly.
        held = np.bincount(numbers, np.append(masses, others)) / 2 + 1 / len(places)
        levels = np.floor(np.cumsum(held) * len(places) / (2 * _COARSENING))
        is_node = np.diff(levels, prepend=-1) > 0
        is_node[-1] = True
        yield Chain(problem, places[is_node])
    if len(places) > 2:
        yield Chain(problem, places)


def networks(problem: Problem) -> Iterator[Network]:
    """Yield the networks to try, if a programme is the quicker way."""
    library, points = problem.library, problem.mixture.atoms(0)[0]
    sites, k = library.locations[library.occupied], len(library)
    if _BYTES_PER_ENTRY * k * (len(points) + len(sites)) > scratch_limit():
        return
    space, blend = problem.space, library.blend(np.ones(k) / k)
    if problem.p == 1 and is_line(space, problem.mixture, blend):
        yield from _chains(problem, blend)
    elif (
        k >= _MANY_COMPONENTS
        and space.estimate_pairs(points, sites, problem.reach) <= _MOST_ARCS
    ):
        yield Bipartite(problem)
