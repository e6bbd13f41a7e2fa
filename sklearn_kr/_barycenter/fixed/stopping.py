"""When a solve on a fixed support ends. The caller chooses a `Proof` or an `Estimate`.

Methods and reductions ask the stop what to aim at, and never which kind it is.
"""

import math
from abc import ABC, abstractmethod
from typing import Any

from ..._numerics.tolerances import NOISE
from ..bracket import Bracket
from ..problem import Reason
from .program import Program

# At a large C nearly all of F is the mass floor, and any measure of the right total is
# within `tol`. So that it has the right shape too, methods aim at a gap of at most this
# many times `tol` of the excess.
_SHAPE_FACTOR = 100

# The excess may be zero, so it counts as at least this share of the floor.
_NO_SHAPE = 1e-9

# After an exact F that leaves the gap open, the next one waits until the iterations
# have grown by this factor.
_NEXT_CHECK = 1.3

# An exact F is computed after this many iterations even if the gap looks open.
_OVERDUE = 2000


class Stop(ABC):
    """The gap at which one solve ends, and the iterations that it may take."""

    def __init__(self, tol: float, max_iter: int) -> None:
        self.tol = max(tol, NOISE)
        self.max_iter = max_iter
        self.n_iter = 0
        #: The progress bar, if there is one.
        self.bar: Any = None

    @property
    @abstractmethod
    def bound_slack(self) -> float:
        """How many times the gap the lower bound may be short."""

    @abstractmethod
    def work(self, to_find: float, to_prove: float) -> float:
        """Return a method's work, given that to find the optimum and to prove it."""

    @abstractmethod
    def accepts(self, objective: float, estimate: float) -> bool:
        """Tell whether a settled estimate of the optimum vouches for an objective."""

    @property
    def left(self) -> int:
        """The iterations that remain."""
        return self.max_iter - self.n_iter

    def spend(self, n_iter: int) -> None:
        """Count iterations that a method has run."""
        self.n_iter += n_iter
        if self.bar is not None:
            self.bar.update(n_iter)

    def spend_on_part(self, n_iter: int) -> None:
        """Count iterations that have gone to a smaller problem."""
        self.n_iter += min(n_iter, self.left)

    def show(self, **figures: Any) -> None:
        """Show figures beside the progress bar."""
        if self.bar is not None:
            self.bar.set_postfix(**figures)

    def for_part(
        self, tol: float, max_iter: int | None = None, kind: "type[Stop] | None" = None
    ) -> "Stop":
        """Return the stop of a smaller problem: by default of this kind and budget."""
        part = (kind or type(self))(tol, self.left if max_iter is None else max_iter)
        part.bar = self.bar
        return part

    def gap(self, program: Program, value: float) -> float:
        """Return the gap to aim at, if the programme's optimum is about `value`."""
        excess = max(value - program.floor, _NO_SHAPE * program.floor)
        return self.tol * min(excess + program.charged_floor, _SHAPE_FACTOR * excess)

    def reason(self, bracket: Bracket, estimate: float = 0.0) -> Reason | None:
        """Return why the solve ends, or None if it goes on.

        `estimate` is a settled estimate of the optimum, if there is one.
        """
        if bracket.is_within(self.tol):
            return Reason.PROVEN
        if self.accepts(bracket.objective, estimate):
            return Reason.SETTLED
        if self.left <= 0 and bracket.objective < math.inf:
            return Reason.MAX_ITER
        return None


class Proof(Stop):
    """Ends once the lower bound is within `tol` of the exact objective."""

    bound_slack = 1.0

    def work(self, to_find: float, to_prove: float) -> float:
        """Return the work to prove the optimum."""
        return to_prove

    def accepts(self, objective: float, estimate: float) -> bool:
        """Accept no estimate."""
        return False


class Estimate(Stop):
    """Also ends once the exact objective is within `tol` of a settled estimate.

    The first-order iteration finds the optimum in about a third of the iterations that
    it needs to prove it.
    """

    bound_slack = math.inf

    def work(self, to_find: float, to_prove: float) -> float:
        """Return the work to find the optimum."""
        return to_find

    def accepts(self, objective: float, estimate: float) -> bool:
        """Accept an objective within `tol` of the estimate."""
        return objective < (1 + self.tol) * estimate


class Watch:
    """Applies a stop to the rounds of one method.

    The exact `F` is dear. So it is asked for when the stop looks to be met, and
    otherwise only now and then.
    """

    def __init__(self, stop: Stop, program: Program, patience: float) -> None:
        self._stop = stop
        self._program = program
        self._patience = patience
        self._first_iter = stop.n_iter
        self._bound = -math.inf  # the best, in the units of the programme
        self._gaps: list[float] = []
        self._spread = math.inf
        self._checked_at = 0
        #: The gap to aim at, by the latest round.
        self.wanted = math.inf
        #: The latest estimate in the user's units if it has settled, and otherwise 0.
        self.settled = 0.0
        #: Whether the exact `F` of the latest round is expected to meet the stop.
        self.looks_met = False

    @property
    def n_iter(self) -> int:
        """The iterations since the method began."""
        return self._stop.n_iter - self._first_iter

    def note(self, bound: float, estimate: float | None, spread: float) -> None:
        """Take in the figures of a round."""
        stop, program = self._stop, self._program
        value = bound if estimate is None else estimate
        expected = program.to_user(value - program.floor)
        self._bound = max(self._bound, bound)
        self._spread = spread
        self.wanted = stop.gap(program, value)
        self.settled = expected if spread <= self.wanted else 0.0
        is_near_bound = estimate is None or abs(value - self._bound) <= self.wanted
        self.looks_met = is_near_bound or stop.accepts(expected, self.settled)
        if estimate is not None:
            self._gaps.append(max(abs(estimate - bound), self.wanted))
        stop.show(lower_bound=program.to_user(self._bound - program.floor))

    def calls_for_objective(self) -> bool:
        """Tell whether to compute the exact `F` now, and take it that it will be."""
        # A method that gives no spread has few rounds, so each of them is checked.
        has_waited = self.n_iter >= _NEXT_CHECK * self._checked_at
        is_due = has_waited or self._spread == math.inf
        if is_due and (self.looks_met or self.n_iter >= _OVERDUE):
            self._checked_at = self.n_iter
            return True
        return False

    def is_met(self, bracket: Bracket) -> bool:
        """Tell whether the stop is met, by a measure that has the right shape."""
        reason = self._stop.reason(bracket, self.settled)
        # Where unequal totals make up most of F, `tol` says little about the shape.
        floor_gap = self._stop.tol * self._program.charged_floor
        has_shape = self.looks_met or self.wanted >= floor_gap
        return has_shape and reason in (Reason.PROVEN, Reason.SETTLED)

    def is_disappointed(self, bracket: Bracket) -> bool:
        """Tell whether an exact `F` has left the stop unmet, against expectation."""
        reason = self._stop.reason(bracket, self.settled)
        return self.looks_met and reason not in (Reason.PROVEN, Reason.SETTLED)

    @property
    def has_stalled(self) -> bool:
        """Whether the method has not halved the gap within its patience."""
        if len(self._gaps) <= self._patience:
            return False
        return not 0 < self._gaps[-1] < self._gaps[-1 - int(self._patience)] / 2
