"""The best measure so far and the best lower bound: what every method returns."""

import math
from collections.abc import Callable

import numpy as np

from .._common.types import Floats
from .._measures.packed import Measures
from .._numerics.tolerances import COST_ACCURACY, EXACT_GAP, NOISE, TOTAL_ROUNDING
from .problem import Problem, Reason, Solution, dot
from .state import State, States
from .totals import times_power


def checked_bound(
    bound: float, objective: float, rounding: Callable[[], float]
) -> float:
    """Return a lower bound that is at most its objective, or raise if it is far above.

    It may be above by the accuracy of the costs, and by what `rounding` returns.
    """
    overshoot = bound - (1 + COST_ACCURACY) * objective
    if overshoot > 0 and overshoot > rounding():
        raise RuntimeError(
            f"The barycenter's lower bound, {bound:.12g}, is above its objective, "
            f"{objective:.12g}, so one of them is wrong. This is a fault in "
            "sklearn-kr: please report it, with the input."
        )
    return min(bound, objective)


class Bracket:
    """Two numbers, in the user's units, between which the optimum lies."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.objective, self.bound = problem, math.inf, 0.0

    @classmethod
    def of(cls, problem: Problem, solution: Solution) -> "Bracket":
        """Go on from a solution of this problem."""
        bracket = cls(problem)
        bracket.offer(solution.center, solution.costs)
        bracket.raise_bound(solution.lower_bound)
        return bracket

    def offer(self, center: Measures, costs: Floats | None = None) -> float:
        """Keep a measure if it is the best so far, and return its `F`.

        Its `costs` to the samples, if known, save work.
        """
        costs = self.problem.costs(center) if costs is None else costs
        if (objective := float(dot(costs, self.problem.weights))) <= self.objective:
            self.center, self.costs, self.objective = center, costs, objective
        return objective

    def offer_start(self, center: Measures, costs: Floats | None = None) -> None:
        """Offer a measure from elsewhere. With `C=inf` it needs the samples' total."""
        totals, total = self.problem.measures.totals, center.totals[0]
        if self.problem.transport.C < math.inf or totals.min() <= total <= totals.max():
            self.offer(center, costs)

    def raise_bound(self, bound: float) -> None:
        """Take note of a proven lower bound."""
        self.bound = max(self.bound, bound)

    def is_within(self, tol: float) -> bool:
        """Tell whether the best measure is proven to be within `tol` of the optimum."""
        return self.bound >= (1 - max(tol, NOISE)) * self.objective

    def _rounding(self) -> float:
        """Return how far the objective may be below the exact `F` of the centre.

        Transport does not charge for totals that differ in their last bits.
        """
        measures, transport = self.problem.measures, self.problem.transport
        reach = transport.C
        if np.ptp(measures.totals) == 0 or math.isinf(reach):
            places = np.concatenate([measures.locations, self.center.locations])
            reach = min(reach, transport.space.span(places, places))
        mass = 2 * TOTAL_ROUNDING * measures.totals.max()
        return times_power(mass, reach, transport.p)

    def solution(
        self, n_iter: int, reason: Reason, state: State | States | None = None
    ) -> Solution:
        """Return the best measure, unless the bound contradicts it."""
        bound = checked_bound(self.bound, self.objective, self._rounding)
        return Solution(
            self.center, self.objective, bound, n_iter, reason, state, self.costs
        )

    def exact_solution(self) -> Solution:
        """Return the best measure of a method that solves to optimality."""
        is_closed = self.is_within(EXACT_GAP)
        return self.solution(1, Reason.PROVEN if is_closed else Reason.ROUNDING)


def solve_empty(problem: Problem, locations: Floats) -> Solution:
    """Return the empty measure: the optimum if there are no atoms, or no locations."""
    bracket = Bracket(problem)
    bracket.offer(Measures.from_histograms(np.zeros((1, len(locations))), locations))
    bracket.raise_bound(bracket.objective)
    return bracket.solution(0, Reason.PROVEN)
