"""The barycenter problem that every method takes, and the solution each returns."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._common.types import Floats
from .._measures.packed import Measures
from .._transport.engine import Transport
from .._transport.solver import Guess
from .._transport.units import check_totals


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


@dataclass(frozen=True)
class Solution:
    """What a method found. Methods do not warn; their callers read `converged`."""

    center: Measures  # one measure; `shared` if it was solved on a fixed support
    objective: float  # the exact F of `center`
    lower_bound: float  # a proof: nothing in the method's search space does better
    n_iter: int
    converged: bool
    state: Any = None  # lets the same method warm-start; never stored on an estimator
    costs: Floats | None = None  # the exact cost from `center` to each sample, if known
