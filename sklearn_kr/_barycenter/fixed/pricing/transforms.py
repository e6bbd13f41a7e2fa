"""Pricing on lines, circles, grids and trees, by c-transforms that list no arcs."""

import numpy as np

from ...._common.threads import on_threads
from ...._common.types import Floats, Ints
from ...._numerics.cheapest import NO_SOURCE, Cheapest
from ...normalised import Normalised
from .base import Nominees
from .by_sample import BySample
from .envelopes import Stage, find_cheapest


class Transforms(BySample):
    """Works a sample at a time, in a time that does not depend on C."""

    def __init__(
        self,
        normalised: Normalised,
        sites: Ints,
        stages: tuple[list[Stage], list[Stage]],
    ) -> None:
        """Take each atom's site, and the stages from sites to candidates and back."""
        self._forth, self._back = stages
        super().__init__(normalised, self._forth[-1][1].n_points)
        self._sites = sites
        self._n_sites = self._back[-1][1].n_points
        self._prices = normalised.cost_function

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
        f = np.empty((self._n_candidates, len(self._normalised.weights)))
        no_bars = np.full(len(f), np.inf)

        def lower(i: int) -> None:
            own = self._atoms(i)
            f[:, [i]] = self._transform(True, self._sites[own], g[own], no_bars).values

        on_threads(lower, range(f.shape[1]))
        return f

    def _allowed(self, paying: Ints, f: Floats) -> Floats:
        g = np.empty(len(self._sites))
        caps = np.full(self._n_sites, self._normalised.cap)

        def lower(i: int) -> None:
            own = self._atoms(i)
            found = self._transform(False, paying, f[paying, i], caps)
            g[own] = found.values[self._sites[own], 0]

        on_threads(lower, range(f.shape[1]))
        return g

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
