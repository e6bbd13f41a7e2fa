"""What a way of pricing answers, and the steps that all ways share.

Given potentials `g_i` on the samples' atoms, the largest feasible potential at a
candidate `y` is `f_i(y) = min(cap, min_x cost(x, y) - g_i(x))`. The *slack*
`sum_i w_i f_i(y)` is what unit mass at `y` would add to `F`, so candidates with a
negative slack are the ones worth adding. To *balance* `f(y)` is to shift it until the
slack is 0.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from ...._common.kernel import lean_kernel, step
from ...._common.threads import on_threads
from ...._common.types import Floats, Ints
from ...._measures.packed import slices_by_load
from ...._numerics.cheapest import Cheapest
from ...normalised import Normalised

# Entries of `f` that one thread balances at a time.
_BALANCED_AT_ONCE = 2**17


@step
def _balance(f: Floats, weights: Floats, cap: float) -> float:
    """Cap one candidate's `f` and shift it to a weighted mean of 0; return its slack.

    Samples out of reach, where `f` is infinite, stay at the cap. If they have half the
    weight, the slack is infinite: no mass here can pay.
    """
    slack = reached = 0.0
    for i in range(len(f)):
        slack += weights[i] * min(f[i], cap)
        reached += weights[i] if f[i] < np.inf else 0.0
    if slack >= 0 or reached <= 0.5:
        shift = slack / max(reached, 0.5)
        for i in range(len(f)):
            f[i] = min(f[i], cap) - shift if f[i] < np.inf else cap
        return slack if reached > 0.5 else np.inf
    missing = -slack
    while missing > 0:
        free = 0.0
        for i in range(len(f)):
            free += weights[i] if f[i] < cap else 0.0
        shift, missing = missing / free, 0.0
        for i in range(len(f)):
            raised = f[i] + shift if f[i] < cap else cap
            missing += weights[i] * max(raised - cap, 0.0)
            f[i] = min(raised, cap)
    return slack


@lean_kernel
def _balance_rows(f: Floats, weights: Floats, cap: float, slack: Floats) -> None:
    for y in range(len(f)):
        slack[y] = _balance(f[y, : len(weights)], weights, cap)


def balance(normalised: Normalised, f: Floats) -> Floats:
    """Balance `f`, which has a row for each candidate, and return their slack."""
    slack, given = np.empty(len(f)), (normalised.weights, normalised.cap)
    parts = slices_by_load(np.full(len(f), f.shape[1]), _BALANCED_AT_ONCE)
    on_threads(lambda part: _balance_rows(f[part], *given, slack[part]), parts)
    return slack


class Nominees(NamedTuple):
    """The best arcs of some samples, whose atoms and rows are counted from the first.

    A *row* is a pair of a sample and a chosen candidate.
    """

    of_atoms: Cheapest  # its sources are columns of `f`
    of_rows: Cheapest  # and these are atoms


class Pricing(ABC):
    """A way to look at all arcs between the samples' atoms and the candidates."""

    #: The runs of samples that `nominate` takes.
    batches: list[slice]

    @abstractmethod
    def tighten(self, g: Floats) -> tuple[Floats, Floats]:
        """Return the largest `g` that the balanced `f` of `g` allows, and the slack."""

    @abstractmethod
    def balanced(self, chosen: Ints, g: Floats) -> Floats:
        """Return the balanced `f` at ascending candidates, with a row a sample."""

    @abstractmethod
    def nominate(
        self, batch: slice, chosen: Ints, f: Floats, g: Floats, margin: float, k: int
    ) -> Nominees:
        """Find up to `k` arcs for each atom and row, with reduced costs below `margin`.

        `f` has a row for each sample and a column for each chosen candidate.
        """
