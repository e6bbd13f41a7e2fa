"""The one place that picks a solver for a problem."""

from .._geometry.space import Space
from .._geometry.tree.space import TreeSpace
from .._measures.packed import Measures
from .._numerics.cost import CostFunction
from .line.solver import LineSolver, has_few_arcs, is_line
from .simplex.solver import NetworkSimplex
from .solver import Solver
from .tree.flow import TreeFlow
from .tree.ultrametric import Ultrametric, is_ultrametric


def general_solver(space: Space, cost_function: CostFunction) -> Solver:
    """Return the solver that takes any pair in any space."""
    return NetworkSimplex(space, cost_function)


def choose_solver(
    space: Space, cost_function: CostFunction, X: Measures, Y: Measures
) -> Solver:
    """Return the fastest exact solver for measures like these."""
    if is_line(space, X, Y) and not has_few_arcs(cost_function, X):
        return LineSolver(space, cost_function)
    if is_ultrametric(space, cost_function.p):
        return Ultrametric(space, cost_function)
    if isinstance(space, TreeSpace) and cost_function.p == 1:
        return TreeFlow(space, cost_function)
    return general_solver(space, cost_function)
