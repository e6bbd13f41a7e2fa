"""Closing the gap of one fixed-support programme, by one method after another.

A method works in rounds. After each, pricing every arc gives a lower bound. The upper
bound is the exact `F` of the masses so far, which is dear, so it is computed when the
gap looks closed, and otherwise only now and then. The best measure seen is kept.

The first-order iteration finds the optimum in about a third of the iterations that it
needs to prove it. So a goal that needs no proof is also met once the iteration's
estimate of the optimum has settled, and `F` is within `tol` of it.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from ..._numerics.tolerances import NOISE
from ..bracket import Bracket, solve_empty
from ..totals import times_power
from .easier import Solve, offer_shorter_reaches, offer_without_shared_mass
from .halpern_rounds import halpern_rounds
from .interior_rounds import interior_rounds
from .lp import LARGEST_LP, offer_optimum
from .program import Program
from .quantile_rounds import quantile_rounds
from .quantiles import is_straight
from .rounds import Budget, Goal, Round
from .shifts import has_median_total
from .total_mass import TotalMass
from .working_set import Iterate

_Method = Callable[[Program, Iterate, Goal, Budget], Iterator[Round]]

# The names by which a test or a benchmark can leave a method out.
_NAMES: dict[Any, str] = {
    quantile_rounds: "quantile steps",
    halpern_rounds: "first order",
    interior_rounds: "interior point",
}

# A method whose steps would take more multiplications than this for each arc is slower
# than the most iterations that the first-order method gets by default.
_MOST_WORK = 20_000

# After an exact F that leaves the gap open, the next one waits until the iterations
# have grown by this factor.
_PATIENCE = 1.3

# An exact F is computed after this many iterations even if the gap looks open.
_OVERDUE = 2000


def _expected_work(program: Program, goal: Goal, budget: Budget) -> tuple[float, float]:
    """Guess the work of the first-order and of the interior point method.

    Both are in first-order iterations, fitted to the atlas and to smooth spectra. The
    first needs the square of the number of bins that mass is passed along, which is
    large only on a line. The second grows with the samples that its masses join.
    """
    n_samples, n_atoms = len(program.weights), len(program.masses)
    transport = program.problem.transport
    if program.is_on_line:
        # A proof needs good potentials on the light atoms too.
        size = n_atoms / n_samples if goal.needs_proof else program.effective_size
        chain = min(size, (program.scan.n_arcs / n_atoms / 2) ** 2)
        first_order = 200 + (chain / 10) ** 2
        interior = max(750, 500 + 5 * min(n_samples, len(program.candidates)))
    else:
        first_order, interior = 0, 750
        if transport.p == 1 and transport.space.is_tree:
            interior = min(interior, 30 * n_samples)
    if goal.needs_proof:
        return 3 * first_order, interior
    return min(first_order, budget.left), interior


class Search:
    """Narrows a bracket. `iterate` is the latest point of any method."""

    def __init__(
        self, program: Program, bracket: Bracket, iterate: Iterate, goal: Goal
    ) -> None:
        self.program, self.bracket, self.iterate = program, bracket, iterate
        self._goal = goal
        self._value = -np.inf  # the best bound, in the units of the programme
        self._good_enough = 0.0  # an F below this meets a goal that needs no proof
        self._totals = TotalMass(program, bracket, goal)
        self._offered: Iterate | None = None

    @property
    def is_done(self) -> bool:
        """Whether the best measure meets the goal."""
        is_good = self.bracket.objective < self._good_enough
        return is_good or self.bracket.is_within(self._goal.tol)

    def _methods(self, budget: Budget, solve: Solve) -> Iterator[Callable[[], None]]:
        """Yield the methods, from the likely quickest to the last resort.

        This is the one list of them. Each iterative method gets about twice the work
        that the other one would take, so a wrong guess costs only a small factor.
        """
        first_order, interior = _expected_work(self.program, self._goal, budget)
        easier = self.program, self.bracket, self._goal.tol, solve
        without = self.program.problem.transport.without
        is_small = self.program.scan.n_arcs <= LARGEST_LP and "exact" not in without
        if "first order" in without:
            first_order = np.inf

        def rounds(method: Any, **limit: float) -> Iterator[Callable[[], None]]:
            if _NAMES[method] not in without:
                yield partial(self._follow, partial(method, **limit), budget)

        if not is_small:
            yield partial(offer_without_shared_mass, *easier)
        # A step of the quantiles is worth a try if it is cheap beside the next method,
        # or if it is unlikely to stall.
        if is_straight(self.program) and (
            interior < first_order or has_median_total(self.program, self.iterate)
        ):
            yield from rounds(quantile_rounds)
        if interior < first_order:
            yield from rounds(interior_rounds, most_work=_MOST_WORK)
        else:
            yield from rounds(halpern_rounds, most=2 * interior)
            yield from rounds(interior_rounds, most_work=2 * interior)
        if is_small:
            yield self._solve_exactly
            return
        if "shorter reaches" not in without:
            yield partial(offer_shorter_reaches, *easier)
        yield from rounds(halpern_rounds, done=2 * interior, most=_MOST_WORK / 2)
        yield from rounds(interior_rounds, most_work=_MOST_WORK)
        yield from rounds(halpern_rounds, done=_MOST_WORK / 2)

    def run(self, budget: Budget, solve: Solve) -> None:
        """Try the methods in turn, until the goal is met or the budget is spent.

        `solve` takes the easier programmes. Run at least one method, even if the start
        is within `tol`. When differences in total mass dominate `F`, almost any measure
        of the right mass is within `tol`.
        """
        spent = budget.spent
        for method in self._methods(budget, solve):
            method()
            if budget.spent > spent and self.is_done:
                break
            if budget.left == 0 and self.bracket.objective < np.inf:
                break
        self._offer_nothing()

    def _solve_exactly(self) -> None:
        g = offer_optimum(self.program, self.bracket)
        self._offered = self.iterate = self.iterate._replace(g=g)

    def _follow(self, method: _Method, budget: Budget) -> None:
        """Run a method until it meets the goal or ends."""
        program, bracket, goal = self.program, self.bracket, self._goal
        first, estimate, last_check = budget.spent, np.inf, 0
        for found in method(program, self.iterate, goal, budget):
            self.iterate, proof, estimate, spread = found
            self._raise_bound(proof.value)
            wanted, n_iter = goal.gap(estimate), budget.spent - first
            expected = program.to_user(estimate - program.floor)
            has_settled = spread <= wanted and not goal.needs_proof
            looks_closed = has_settled or abs(estimate - self._value) <= wanted
            # A method that gives no spread has few rounds, so each of them is checked.
            is_due = n_iter >= _PATIENCE * last_check or spread == np.inf
            if is_due and (looks_closed or n_iter >= _OVERDUE):
                self._good_enough = (1 + goal.tol) * expected if has_settled else 0.0
                self._offer(estimate, looks_closed)
                last_check = n_iter
            budget.bar.set_postfix(lower_bound=bracket.bound, estimate=expected)
            # Where unequal totals make up most of F, `tol` says little about the shape.
            has_shape = looks_closed or wanted >= goal.tol * goal.charged_floor
            if has_shape and self.is_done:
                return
        if estimate < np.inf or budget.left == 0:
            self._offer(estimate, goal.needs_proof or last_check > 0)

    def _raise_bound(self, value: float) -> None:
        self._value = max(self._value, value)
        self.bracket.raise_bound(self.program.to_user(value - self.program.floor))

    def _offer(self, estimate: float, expects_goal: bool) -> None:
        """Offer the masses of the latest iterate, unless that has been done.

        They are tried with a second total mass only if the caller `expects_goal`.
        """
        if self.iterate is not self._offered:
            self._offered = self.iterate
            for _ in self._totals.offers(self.iterate, estimate):
                if self.is_done or not expects_goal:
                    return

    def _offer_nothing(self) -> None:
        """Evaluate the empty measure, if it can be the best so far."""
        program, transport = self.program, self.program.problem.transport
        mass = program.mean_mass * program.mass_unit
        cost = times_power(mass / 2, transport.C, transport.p)
        if cost <= self.bracket.objective * (1 + NOISE):
            self.bracket.offer(solve_empty(program.problem, program.candidates).center)
