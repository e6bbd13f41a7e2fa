"""What the pricings share that take one sample at a time, and list no pairs."""

from abc import abstractmethod
from functools import cached_property

import numpy as np

from ...._common.memory import require_memory
from ...._common.types import Bools, Floats, Ints
from ...normalised import Normalised
from .base import Pricing, balance

#: For each sample and candidate: a potential, two copies, and whether it is in reach.
BYTES_PER_ROW = 25


class BySample(Pricing):
    """Holds `f` for all samples and candidates. A subclass has the two c-transforms."""

    def __init__(self, normalised: Normalised, n_candidates: int) -> None:
        self._normalised = normalised
        self._n_candidates = n_candidates
        self._latest = np.zeros(0), np.zeros(0)  # the last `g`, and its balanced `f`
        self.batches = normalised.shards
        n_samples = len(normalised.weights)
        require_memory(
            BYTES_PER_ROW * n_samples * n_candidates,
            f"A barycenter of {n_samples:,} samples on {n_candidates:,} points",
            "Use fewer samples, or a coarser barycenter_support.",
        )

    @abstractmethod
    def _least_values(self, g: Floats) -> Floats:
        """Return the least `cost - g` at each candidate, with a column a sample."""

    @abstractmethod
    def _allowed(self, paying: Ints, f: Floats) -> Floats:
        """Return the least `cost - f` over some candidates at each atom, or the cap."""

    @cached_property
    def _out_of_reach(self) -> Bools:
        costs = self._least_values(np.zeros(len(self._normalised.masses)))
        return costs >= self._normalised.cost_function.penalty

    def _balance(self, g: Floats) -> tuple[Floats, Floats]:
        f = self._least_values(g)
        np.minimum(f, self._normalised.cap, out=f)
        f[self._out_of_reach] = np.inf
        return f, balance(self._normalised, f)

    def tighten(self, g: Floats) -> tuple[Floats, Floats]:
        """Return the largest `g` that the balanced `f` of `g` allows, and the slack."""
        f, slack = self._balance(g)
        self._latest = g, f
        return self._allowed(np.flatnonzero(slack < np.inf), f), slack

    def balanced(self, chosen: Ints, g: Floats) -> Floats:
        """Return the balanced `f` at ascending candidates, with a row a sample."""
        known, f = self._latest
        return (f if np.array_equal(g, known) else self._balance(g)[0])[chosen].T
