"""Closing the gap of one fixed-support programme, by one method after another.

A method works in rounds. After each, pricing every arc gives a lower bound. The upper
bound is the exact `F` of the masses so far, which is dear, so it is computed when the
gap looks closed, and otherwise only now and then. The best measure seen is kept.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from ..._geometry.coordinates.norm import NormSpace
from ..._geometry.tree.space import TreeSpace
from ..._numerics.tolerances import NOISE
from ..bracket import Bracket, solve_empty
from ..totals import times_power
from .easier import Solve, offer_shorter_reaches, offer_without_shared_mass
from .formulations import ground_graph
from .halpern_rounds import halpern_rounds
from .interior_rounds import coarse_to_fine_rounds, edge_rounds, interior_rounds
from .lp import LARGEST_LP, offer_optimum
from .program import Program
from .rounds import Budget, Goal, Round
from .working_set import Iterate

_Method = Callable[[Program, Iterate, Goal, Budget], Iterator[Round]]

# The first-order iteration gets this many iterations before another method is tried:
# about what the interior point method costs. On the edges of a tree, that is less for
# few samples.
_FIRST_ORDER_TRIAL, _TRIAL_PER_SAMPLE = 1500, 60

# On a line, mass has to be passed along too far for that iteration if the mean sample
# has an atom at this share of the candidates, and each atom has this many arcs.
_DENSE_SHARE = 0.3
_MANY_ARCS = 12

# Pricing its own result again tightens a bound by about a fifth, so it is done when the
# gap is within this factor of closing.
_NEARLY = 1.4

# After an exact F that leaves the gap open, a long run waits for this many times the
# iterations before the next.
_PATIENCE = 1.3
_LONG_RUN = 200


class Search:
    """Narrows a bracket. `iterate` is the latest point of any method."""

    def __init__(
        self, program: Program, bracket: Bracket, iterate: Iterate, tol: float
    ) -> None:
        self.program, self.bracket, self.iterate = program, bracket, iterate
        self._goal = Goal.of(program, max(tol, NOISE))
        self._value = -np.inf
        self._offered: Iterate | None = None

    def run(self, budget: Budget, solve: Solve) -> None:
        """Try the methods in turn, until the gap is closed or the budget is spent.

        This is the one list of them, from the likely quickest to the last resort.
        `solve` takes the easier programmes.
        """
        program, bracket, tol = self.program, self.bracket, self._goal.tol
        is_dense_line, spent = _is_dense_line(program), budget.spent
        is_small = program.scan.n_arcs <= LARGEST_LP
        trial = partial(halpern_rounds, most=_trial_length(program))
        easier = program, bracket, tol, solve
        methods: list[tuple[bool, Callable[[], None]]] = [
            (not is_small, partial(offer_without_shared_mass, *easier)),
            (is_dense_line, partial(self._follow, _interior_point, budget)),
            (not is_dense_line, partial(self._follow, trial, budget)),
            (not is_small, partial(offer_shorter_reaches, *easier)),
            (not is_dense_line, partial(self._follow, _interior_point, budget)),
            (is_small, self._solve_exactly),
            (not is_small, partial(self._follow, halpern_rounds, budget)),
        ]
        for applies, method in methods:
            if applies:
                method()
            # A start may be within `tol` already, but only a method gives it a shape.
            is_done = budget.spent > spent and bracket.is_within(tol)
            if is_done or (budget.left == 0 and bracket.objective < np.inf):
                break
        self._offer_nothing()

    def _solve_exactly(self) -> None:
        g = offer_optimum(self.program, self.bracket)
        self._offered = self.iterate = self.iterate._replace(g=g)

    def _follow(self, method: _Method, budget: Budget) -> None:
        """Run a method until it meets the goal or ends."""
        program, bracket, goal = self.program, self.bracket, self._goal
        first, due, overdue = budget.spent, 0.0, _PATIENCE * _FIRST_ORDER_TRIAL
        for iterate, proof, estimate in method(program, self.iterate, goal, budget):
            self.iterate = iterate
            self._raise_bound(proof.value)
            wanted = goal.gap(estimate)
            if wanted < abs(estimate - self._value) <= _NEARLY * wanted:
                self._raise_bound(program.certify(proof.g).value)
            looks_closed = abs(estimate - self._value) <= wanted
            if (n_iter := budget.spent - first) >= (due if looks_closed else overdue):
                self._offer()
                due = _PATIENCE * n_iter if n_iter > _LONG_RUN else 0.0
                overdue = max(overdue, due)
            shown = program.to_user(estimate - program.floor)
            budget.bar.set_postfix(lower_bound=bracket.bound, estimate=shown)
            has_shape = looks_closed or wanted >= goal.tol * goal.charged_floor
            if has_shape and bracket.is_within(goal.tol):
                return
        self._offer()

    def _raise_bound(self, value: float) -> None:
        self._value = max(self._value, value)
        self.bracket.raise_bound(self.program.to_user(value - self.program.floor))

    def _offer(self) -> None:
        """Evaluate the masses of the latest iterate, unless that is done."""
        program, iterate, bracket = self.program, self.iterate, self.bracket
        if iterate is self._offered:
            return
        is_first, self._offered = self._offered is None, iterate
        b = program.gather(iterate.active, iterate.b)
        b[b < NOISE * program.masses.min()] = 0.0
        # Iterations are slow to find the total mass, which a large C magnifies.
        likely = program.to_center(b, program.candidates, min(iterate.scale, 1.0))
        bracket.offer(likely)
        # A first near miss is mended sooner by another round than by a second exact F.
        if not bracket.is_within(self._goal.tol * (_NEARLY if is_first else 1)):
            plain = program.to_center(b, program.candidates)
            if not np.array_equal(plain.masses, likely.masses):
                bracket.offer(plain)

    def _offer_nothing(self) -> None:
        """Evaluate the empty measure, if it can be the best so far."""
        program, transport = self.program, self.program.problem.transport
        mass = program.mean_mass * program.mass_unit
        cost = times_power(mass / 2, transport.C, transport.p)
        if cost <= self.bracket.objective * (1 + NOISE):
            self.bracket.offer(solve_empty(program.problem, program.candidates).center)


def _trial_length(program: Program) -> int:
    transport = program.problem.transport
    if transport.p == 1 and isinstance(transport.space, TreeSpace):
        return min(_FIRST_ORDER_TRIAL, _TRIAL_PER_SAMPLE * len(program.weights))
    return _FIRST_ORDER_TRIAL


def _is_line(program: Program) -> bool:
    space = program.problem.transport.space
    return isinstance(space, NormSpace) and program.candidates.shape[1] == 1


def _is_dense_line(program: Program) -> bool:
    n_atoms = len(program.masses)
    n_rows = len(program.weights) * len(program.candidates)
    is_dense = _is_line(program) and n_atoms > _DENSE_SHARE * n_rows
    return is_dense and program.scan.n_arcs > _MANY_ARCS * n_atoms


def _interior_point(
    program: Program, iterate: Iterate, goal: Goal, budget: Budget
) -> Iterator[Round]:
    """Return the interior point method's rounds, in a form that suits the space."""
    if program.cost_function.p == 1 and (graph := ground_graph(program)) is not None:
        return edge_rounds(graph, program, goal, budget)
    if _is_line(program):
        return coarse_to_fine_rounds(program, goal, budget)
    return interior_rounds(program, iterate, goal, budget)
