"""Pricing on lines, circles, grids and trees, by c-transforms that list no arcs."""

from functools import cached_property

import numpy as np

from ...._common.memory import require_memory
from ...._common.threads import on_threads
from ...._common.types import Bools, Floats, Ints
from ...._numerics.cheapest import NO_SOURCE, Cheapest
from ...normalised import Normalised
from .base import Nominees, Pricing, balance
from .envelopes import Stage, find_cheapest

# For each sample and candidate: a potential, a copy of it, and whether it is in reach.
_BYTES_PER_ROW = 17


class Transforms(Pricing):
    """Works a sample at a time, in a time that does not depend on C."""

    def __init__(
        self,
        normalised: Normalised,
        sites: Ints,
        stages: tuple[list[Stage], list[Stage]],
    ) -> None:
        """Take each atom's site, and the stages from sites to candidates and back."""
        self._normalised, self._sites = normalised, sites
        self._forth, self._back = stages
        self.batches = normalised.shards
        self._latest = np.zeros(0), np.zeros(0)  # the last `g`, and its balanced `f`
        self._n_candidates = self._forth[-1][1].n_points
        self._n_sites = self._back[-1][1].n_points
        self._prices, n_samples = normalised.cost_function, len(normalised.weights)
        require_memory(
            _BYTES_PER_ROW * n_samples * self._n_candidates,
            f"A barycenter of {n_samples:,} samples on {self._n_candidates:,} points",
            "Use fewer samples, or a coarser barycenter_support.",
        )

    def _atoms(self, sample: int) -> slice:
        return self._normalised.atoms_of(slice(sample, sample + 1))

    def _transform(
        self,
        is_forth: bool,
        sources: Ints,
        potentials: Floats,
        bars: Floats,
        k: int = 1,
    ) -> Cheapest:
        """Return each target's `k` best of some sources, with values below its bar."""
        stages = self._forth if is_forth else self._back
        spread = np.full(stages[0][0].n_points, -np.inf)
        spread[sources] = potentials
        found = Cheapest.below(bars, k)
        find_cheapest(stages, self._prices, spread, found)
        return found

    def _least_values(self, g: Floats) -> Floats:
        """Return the least `cost - g` at each candidate, with a column a sample."""
        f = np.empty((self._n_candidates, len(self._normalised.weights)))
        no_bars = np.full(len(f), np.inf)

        def lower(i: int) -> None:
            own = self._atoms(i)
            f[:, [i]] = self._transform(True, self._sites[own], g[own], no_bars).values

        on_threads(lower, range(f.shape[1]))
        return f

    @cached_property
    def _out_of_reach(self) -> Bools:
        return self._least_values(np.zeros(len(self._sites))) >= self._prices.penalty

    def _balance(self, g: Floats) -> tuple[Floats, Floats]:
        f = self._least_values(g)
        np.minimum(f, self._normalised.cap, out=f)
        f[self._out_of_reach] = np.inf
        return f, balance(self._normalised, f)

    def tighten(self, g: Floats) -> tuple[Floats, Floats]:
        """Return the largest `g` that the balanced `f` of `g` allows, and the slack."""
        (f, slack), lowered = self._balance(g), np.empty(len(g))
        self._latest = g, f
        paying = np.flatnonzero(slack < np.inf)
        caps = np.full(self._n_sites, self._normalised.cap)

        def lower(i: int) -> None:
            own, found = (
                self._atoms(i),
                self._transform(False, paying, f[paying, i], caps),
            )
            lowered[own] = found.values[self._sites[own], 0]

        on_threads(lower, range(f.shape[1]))
        return lowered, slack

    def balanced(self, chosen: Ints, g: Floats) -> Floats:
        """Return the balanced `f` at ascending candidates, with a row a sample."""
        known, f = self._latest
        return (f if np.array_equal(g, known) else self._balance(g)[0])[chosen].T

    def nominate(
        self, batch: slice, chosen: Ints, f: Floats, g: Floats, margin: float, k: int
    ) -> Nominees:
        """Find up to `k` arcs for each atom and row, with the least reduced costs."""
        whole, n = self._normalised.atoms_of(batch), len(chosen)
        of_atoms = Cheapest.below(g[whole] + margin, k)
        of_rows = Cheapest.below(f[batch].ravel() + margin, k)
        for place, i in enumerate(range(batch.start, batch.stop)):
            own, rows = self._atoms(i), slice(place * n, (place + 1) * n)
            sites, atoms = self._sites[own], np.r_[own] - whole.start
            for is_forth, sources, potentials, numbers, targets, best, part in (
                (True, sites, g[own], atoms, chosen, of_rows, rows),
                (False, chosen, f[i], np.arange(n), sites, of_atoms, atoms),
            ):
                stages = self._forth if is_forth else self._back
                bars = np.full(stages[-1][1].n_points, -np.inf)
                bars[targets] = best.values[part, -1]
                found = self._transform(is_forth, sources, potentials, bars, k)
                renumbered = np.full(stages[0][0].n_points + 1, NO_SOURCE, np.uint32)
                renumbered[sources] = numbers
                ends = found.sources.take(targets, axis=0)
                best.sources[part] = renumbered.take(ends, mode="clip")
                best.costs[part] = found.costs.take(targets, axis=0)
        return Nominees(of_atoms, of_rows)
