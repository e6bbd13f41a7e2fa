"""Which solver a pair goes to first, and which ones after that."""

from collections.abc import Callable, Iterator

import numpy as np

from .._geometry.space import Space
from .._geometry.tree.space import TreeSpace
from .._measures.packed import Measures
from .._numerics.cost import CostFunction
from .balanced.edges import EdgeSums
from .balanced.quantiles import Quantiles
from .balanced.sparse_edges import SparseEdgeSums, are_many_and_sparse
from .balanced.totals import are_balanced
from .images.solver import ImageSimplex, may_be_images
from .lattice.solver import LatticeFlow, may_fill_lattice
from .lift import DenseLift
from .line.solver import LineSolver, has_few_arcs, is_line
from .simplex.large_pairs import SharedMassSimplex, SingleSimplex
from .simplex.small_pairs import BatchSimplex
from .solver import SOLVED, Pairs, Results, Solver
from .tree.flow import TreeFlow, is_quicker_than_simplex
from .tree.ultrametric import Ultrametric, is_ultrametric
from .units import make_cost_function, span_between

#: A pair that is not yet `SOLVED` goes to each of these in turn. They take any space.
FALLBACKS = (
    BatchSimplex,  # small pairs, with 48 bits of each cost
    SingleSimplex,  # any size, with as many bits of the costs as it takes
    SharedMassSimplex,  # measures whose difference is lost beside the mass they share
)

#: The solvers to try, in turn, and no others. Each is called as `Solver` is.
Route = tuple[Callable[..., Solver], ...]

#: The route of `solver="lift"`.
LIFT = (DenseLift, *FALLBACKS)

# On a line, the closed form finds out by itself whether C changes the result. It is
# tried if C is at least this share of the span. A smaller C nearly always does.
_WORTH_TRYING = 1 / 32

# On a line, `EdgeSums` needs this many pairs to win back the time of its set-up.
_MANY_PAIRS = 256


def _general_solver(
    space: Space, cost: CostFunction, X: Measures, Y: Measures
) -> Solver:
    if is_line(space, X, Y) and not has_few_arcs(cost, X):
        return LineSolver(space, cost)
    if isinstance(space, TreeSpace):
        if is_ultrametric(space, cost.p):
            return Ultrametric(space, cost)
        if cost.p == 1 and is_quicker_than_simplex(space, cost, X, Y):
            return TreeFlow(space, cost)
    solver = BatchSimplex(space, cost)
    if may_fill_lattice(space, cost, X, Y):
        # Clouds seldom lie on a lattice.
        return LatticeFlow(space, cost, solver, is_long_shot=not X.shared)
    if may_be_images(space, cost, X, Y):
        return ImageSimplex(space, cost, solver)
    return solver


def choose_solver(
    space: Space,
    C: float,
    p: float,
    X: Measures,
    Y: Measures,
    is_general: bool = False,
    with_plans: bool = False,
) -> Solver:
    """Return the fastest exact solver for measures like these.

    With `is_general`, the closed forms for equal totals are left out. The solver then
    suits any other measures at the same locations too.
    """
    span = span_between(space, X, Y)
    cost = make_cost_function(C, p, span)
    solver = _general_solver(space, cost, X, Y)
    if is_general or X.locations.shape[1] > 1 or C < _WORTH_TRYING * span:
        return solver
    has_edges = space.is_tree and p == 1 and not with_plans
    has_order = space.is_normed
    if not ((has_edges or has_order) and are_balanced(X, Y)):
        return solver
    if is_line(space, X, Y) and not with_plans:
        has_edges = p == 1 and X.shared and len(X) * len(Y) >= _MANY_PAIRS
    elif span > C:
        return solver
    if has_order:
        solver = Quantiles(space, cost, solver, is_long_shot=span > C)
    if not has_edges or span > C:
        return solver
    solver = EdgeSums(space, cost, solver)
    if space.is_tree and are_many_and_sparse(X, Y):
        return SparseEdgeSums(space, cost, solver)
    return solver


def along_route(route: Route, space: Space, cost: CostFunction) -> Solver:
    """Return the first solver of a route, which hands its pairs on to the others."""
    solver = route[-1](space, cost)
    solver.is_last = True
    for make in reversed(route[:-1]):
        solver = make(space, cost, solver)
    return solver


def expected_solver(first: Solver) -> Solver:
    """Return the solver that will probably do the work."""
    return first.successor if first.is_long_shot and first.successor else first


def _later_solvers(solver: Solver) -> Iterator[Solver]:
    while solver.successor is not None:
        yield (solver := solver.successor)
    for kind in () if solver.is_last else FALLBACKS:
        if kind is not type(solver):
            yield kind(solver.space, solver.cost)


def solve_pairs(first: Solver, pairs: Pairs, with_plans: bool) -> Results:
    """Solve every pair, by the `first` solver or else by those after it."""
    results = first.solve(pairs, with_plans)
    status = results.status
    if status[status.argmin()] == SOLVED:
        return results
    for solver in _later_solvers(first):
        left = np.flatnonzero(status != SOLVED)
        results.update(left, solver.solve(pairs.take(left), with_plans))
        if (status == SOLVED).all():
            return results
    raise ValueError(
        "The two measures differ by less than 1e-15 of the mass that they share at "
        "distance zero, which float64 cannot resolve. Merge the bins that coincide."
    )
