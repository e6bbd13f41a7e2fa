"""What the iterative methods aim at, what they may spend, and what they report."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from .program import Certificate, Program
from .working_set import Iterate

# At a large C nearly all of F is the mass floor, and any measure of the right total is
# within `tol`. So that it has the right shape too, methods aim at a gap of at most this
# many times `tol` of the excess.
_SHAPE_FACTOR = 100

# The excess may be zero, so it counts as at least this share of the floor.
_NO_SHAPE = 1e-9


class Goal(NamedTuple):
    """The gap to close, in the units of a programme."""

    tol: float
    floor: float  # at the solvers' C
    charged_floor: float  # at the user's
    needs_proof: bool  # or else an estimate of the optimum may stand in for the bound

    @classmethod
    def of(cls, program: Program, tol: float, needs_proof: bool = True) -> "Goal":
        """Return the goal of a relative gap of `tol`."""
        return cls(tol, program.floor, program.charged_floor(), needs_proof)

    def gap(self, value: float) -> float:
        """Return the gap to aim at if the optimum is about `value`."""
        excess = max(value - self.floor, _NO_SHAPE * self.floor)
        return self.tol * min(excess + self.charged_floor, _SHAPE_FACTOR * excess)


class Budget:
    """The iterations that all methods of one solve share, and its progress bar."""

    def __init__(self, max_iter: int, bar: Any) -> None:
        self.spent, self.left, self.bar = 0, max_iter, bar

    def spend(self, n_iter: int) -> None:
        """Count iterations that have been run."""
        self.spent, self.left = self.spent + n_iter, self.left - n_iter
        self.bar.update(n_iter)

    @contextmanager
    def at_most(self, n_iter: int) -> Iterator[None]:
        """Hold back all but this many iterations for a while."""
        held = max(self.left - n_iter, 0)
        self.left -= held
        yield
        self.left += held


class Round(NamedTuple):
    """Where a method has got to."""

    iterate: Iterate
    proof: Certificate
    estimate: float  # of the programme's value at the iterate's masses; no bound
    spread: float = math.inf  # of the estimates in the last third of the iterations
