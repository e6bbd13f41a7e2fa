"""Which solver a pair goes to first, and which ones after that."""

from .._geometry.space import Space
from .._geometry.tree.space import TreeSpace
from .._measures.packed import Measures
from .._numerics.cost import CostFunction
from .line.solver import LineSolver, has_few_arcs, is_line
from .simplex.large_pairs import SharedMassSimplex, SingleSimplex
from .simplex.small_pairs import BatchSimplex
from .solver import SOLVED, Pairs, Results, Solver
from .tree.flow import TreeFlow
from .tree.ultrametric import Ultrametric, is_ultrametric

#: A pair that is not yet `SOLVED` goes to each of these in turn. They take any space.
FALLBACKS = (
    BatchSimplex,  # small pairs, with 48 bits of each cost
    SingleSimplex,  # any size, with as many bits of the costs as it takes
    SharedMassSimplex,  # measures whose difference is lost beside the mass they share
)


def choose_solver(space: Space, cost: CostFunction, X: Measures, Y: Measures) -> Solver:
    """Return the fastest exact solver for measures like these."""
    if is_line(space, X, Y) and not has_few_arcs(cost, X):
        return LineSolver(space, cost)
    if is_ultrametric(space, cost.p):
        return Ultrametric(space, cost)
    if isinstance(space, TreeSpace) and cost.p == 1:
        return TreeFlow(space, cost)
    return BatchSimplex(space, cost)


def solve_pairs(first: Solver, pairs: Pairs, with_plans: bool) -> Results:
    """Solve every pair, by the `first` solver or else by the fallbacks."""
    results = first.solve(pairs, with_plans)
    fallbacks = (kind for kind in FALLBACKS if kind is not type(first))
    while len(left := (results.status != SOLVED).nonzero()[0]):
        if (fallback := next(fallbacks, None)) is None:
            raise ValueError(
                "The two measures differ by less than 1e-15 of the mass that they "
                "share at distance zero, which float64 cannot resolve. Merge the bins "
                "that coincide."
            )
        solver = fallback(first.space, first.cost)
        results.update(left, solver.solve(pairs.take(left), with_plans))
    return results
