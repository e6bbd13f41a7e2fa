"""The barycenter problem that every method takes, and the solution each returns."""

import math
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np

from .._common.types import Floats
from .._measures.packed import Measures
from .._transport.engine import Transport
from .._transport.solver import Guess
from .._transport.units import check_totals
from .state import State, States


def dot(values: Any, weights: Floats) -> Any:
    """Return `values @ weights` without BLAS, whose sums depend on its thread count."""
    return np.einsum("...i,i", values, weights)


@dataclass(frozen=True)
class Problem:
    """Minimise `F(b) = sum_i weights[i] * cost(b, measures[i])` over measures `b`."""

    measures: Measures
    weights: Floats  # positive, with sum 1
    transport: Transport  # the space, C and p

    @classmethod
    def of(cls, measures: Measures, weights: Floats, transport: Transport) -> "Problem":
        """Build a problem from raw sample weights, dropping those that are zero.

        With `C=inf` this is where unequal totals are refused.
        """
        kept = np.flatnonzero(weights > 0)
        if len(kept) < len(measures):
            measures = measures.take(kept)
        check_totals(transport.C, measures, measures)
        return cls(measures, weights[kept] / weights[kept].sum(), transport)

    def costs(self, center: Measures, guess: Guess | None = None) -> Floats:
        """Return the exact cost from a single measure to each sample."""
        samples = np.arange(len(self.measures))
        return self.transport.costs(self.measures, center, samples, 0, guess=guess)

    def objective(self, center: Measures) -> float:
        """Return `F` of a single measure, by exact transport."""
        return float(dot(self.costs(center), self.weights))


class Reason(IntEnum):
    """Why a solve ended, from best to worst. A whole has the worst of its parts'."""

    #: The lower bound is within `tol` of the objective.
    PROVEN = 0
    #: A rule short of a proof was met, such as that further steps gain too little.
    SETTLED = 1
    #: Exact arithmetic has left a gap, which the rounding of the masses holds open.
    ROUNDING = 2
    #: The gap has stopped narrowing.
    STALLED = 3
    #: The iterations have run out.
    MAX_ITER = 4

    @classmethod
    def of_iteration(cls, has_settled: bool) -> "Reason":
        """Return the reason of a method that runs until it settles, if it may."""
        return cls.SETTLED if has_settled else cls.MAX_ITER


@dataclass(frozen=True)
class Solution:
    """What a method found. Methods do not warn; their callers read `reason`."""

    center: Measures  # one measure; `shared` if it was solved on a fixed support
    objective: float  # the exact F of `center`
    lower_bound: float  # a proof: nothing in the method's search space does better
    n_iter: int
    reason: Any  # a `Reason`
    state: State | States | None = None  # to go on from; never stored on an estimator
    costs: Floats | None = None  # the exact cost from `center` to each sample, if known

    @classmethod
    def guess(cls, center: Measures, state: State | States | None = None) -> "Solution":
        """Return a start for a solve: any measure, and the state of an earlier one."""
        return cls(center, math.inf, 0.0, 0, Reason.MAX_ITER, state)

    @property
    def converged(self) -> bool:
        """Whether the method met its stopping rule."""
        return self.reason <= Reason.SETTLED
