"""The one place that picks a solver for a problem."""

from .._geometry.space import Space, Tariff
from .._geometry.tree_space import TreeSpace
from .._measures.packed import Measures
from .line.solver import LineSolver, has_few_arcs, is_line
from .simplex.solver import NetworkSimplex
from .solver import Solver
from .tree.flow import TreeFlow
from .tree.ultrametric import Ultrametric, is_ultrametric


def general_solver(space: Space, tariff: Tariff) -> Solver:
    """Return the solver that takes any pair in any space."""
    return NetworkSimplex(space, tariff)


def choose_solver(space: Space, tariff: Tariff, X: Measures, Y: Measures) -> Solver:
    """Return the fastest exact solver for measures like these."""
    if is_line(space, X, Y) and not has_few_arcs(tariff, X):
        return LineSolver(space, tariff)
    if is_ultrametric(space, tariff.p):
        return Ultrametric(space, tariff)
    if isinstance(space, TreeSpace) and tariff.p == 1:
        return TreeFlow(space, tariff)
    return general_solver(space, tariff)
