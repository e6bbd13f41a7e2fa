"""The one place that picks a solver for a problem."""

from .._geometry.space import Space, Tariff
from .._measures.packed import Measures
from .simplex.solver import NetworkSimplex
from .solver import Solver


def general_solver(space: Space, tariff: Tariff) -> Solver:
    """Return the solver that takes any pair in any space."""
    return NetworkSimplex(space, tariff)


def choose_solver(space: Space, tariff: Tariff, X: Measures, Y: Measures) -> Solver:
    """Return the fastest exact solver for measures like these."""
    return general_solver(space, tariff)
