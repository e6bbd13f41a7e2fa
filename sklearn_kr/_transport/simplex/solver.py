"""The general solver: small pairs go through one batch, the others one by one."""

from collections.abc import Iterator

import numpy as np

from ..._common.memory import scratch_limit
from ..._common.types import Bools, Floats, Ints
from ..._geometry.coordinates.many_axes import has_many_axes
from ..._measures.packed import (
    Measures,
    concatenated_ranges,
    offsets_of,
    slices_by_load,
)
from ..solver import Plan, Solver
from .batch import MOST_NODES, Batch, Side, solve_batch
from .single import solve_single

# Beyond this many pairs of atoms, solving coarse to fine beats listing every arc.
_SMALL_PAIR = 2**18

# Arcs in one table, at most; and the bytes that each takes while it is built.
_TABLE_ARCS = 2**21
_BYTES_PER_ARC = 48

# A coordinate that is copied for a table counts as this many arcs, so that the copy
# stays in cache when there are hundreds of axes.
_ARCS_PER_COORDINATE = 4


def _side(measures: Measures, indices: Ints, sites: Ints) -> Side:
    starts, stops = measures.indptr[indices], measures.indptr[indices + 1]
    return Side(starts, stops, sites, measures.masses)


def _common_atoms(X: Measures, i: int, Y: Measures, j: int) -> tuple[Ints, Ints]:
    """Return the atoms of two histograms that are in the same bins."""
    sites = (
        X.sites[X.indptr[i] : X.indptr[i + 1]],
        Y.sites[Y.indptr[j] : Y.indptr[j + 1]],
    )
    return np.intersect1d(*sites, assume_unique=True, return_indices=True)[1:]


class NetworkSimplex(Solver):
    """Solves any pair in any space."""

    def totals(self, X: Measures, Y: Measures, rows: Ints, cols: Ints) -> Floats:
        """Return the sums of each pair's optimal plan."""
        # For p = 1 in a metric, mass that both measures have in a bin stays there.
        cancel = (
            self.cost_function.p == 1
            and self.space.is_metric
            and X.shares_sites_with(Y)
        )
        totals = np.full((len(rows), 3), np.nan)
        for pairs, batch in self._batches(X, Y, rows, cols, cancel):
            totals[pairs], _ = solve_batch(batch, self.cost_function, cancel=cancel)
        for k in np.flatnonzero(np.isnan(totals[:, 0])):
            i, j = rows[k], cols[k]
            common = _common_atoms(X, i, Y, j) if cancel else None
            plan = solve_single(
                self.space, self.cost_function, *X.atoms(i), *Y.atoms(j), common
            )
            totals[k] = plan.totals
        return totals

    def plans(
        self, X: Measures, Y: Measures, rows: Ints, cols: Ints
    ) -> list[Plan | None]:
        """Return an optimal plan for each pair."""
        plans: list[Plan | None] = [None] * len(rows)
        for pairs, batch in self._batches(X, Y, rows, cols):
            _, found = solve_batch(batch, self.cost_function, keep_plans=True)
            for k, plan in zip(pairs, found, strict=True):
                plans[k] = plan
        return [
            plan
            or solve_single(self.space, self.cost_function, *X.atoms(i), *Y.atoms(j))
            for plan, i, j in zip(plans, rows, cols, strict=True)
        ]

    def work(self, n: Ints, m: Ints) -> Floats:
        """Guess the microseconds for pairs of `n` and `m` atoms."""
        return 0.03 * (n + m) ** 1.4 + 0.5

    def _batches(
        self, X: Measures, Y: Measures, rows: Ints, cols: Ints, cancel: bool = False
    ) -> Iterator[tuple[Ints, Batch]]:
        """Yield the small pairs with their tables, sorted by their second measure."""
        n, m = X.sizes[rows], Y.sizes[cols]
        small = np.flatnonzero((n * m <= _SMALL_PAIR) & (n + m < MOST_NODES))
        if len(small) == 0:
            return
        pairs = small[np.argsort(cols[small], kind="stable")]
        scans = (n * (m + 1))[pairs]
        most_arcs = min(_TABLE_ARCS, scratch_limit() / _BYTES_PER_ARC)
        if (cancel or len(pairs) > 1) and X.shares_sites_with(Y):
            used = np.zeros(len(X.locations), dtype=bool)
            used[X.sites] = used[Y.sites] = True
            if self._table_of_bins_pays(X.locations, used, scans.sum(), most_arcs):
                yield pairs, self._on_bins(X, Y, rows[pairs], cols[pairs], used)
                return
        copied = n[pairs] * X.locations.shape[1]
        for part in slices_by_load(scans + _ARCS_PER_COORDINATE * copied, most_arcs):
            yield (
                pairs[part],
                self._on_atoms(X, Y, rows[pairs[part]], cols[pairs[part]]),
            )

    def _table_of_bins_pays(
        self, bins: Floats, used: Bools, n_scanned: int, most_arcs: float
    ) -> bool:
        """Tell whether one table between the `used` bins beats one for each pair.

        The pairs' own tables would take `n_scanned` distances.
        """
        n_entries, worth = np.count_nonzero(used) ** 2, min(most_arcs, n_scanned)
        if has_many_axes(bins):
            # Every distance is dear, and no search can skip those out of reach.
            return bool(n_entries <= worth)
        if n_entries <= most_arcs:
            return True
        x = bins[used]
        return self.space.estimate_pairs(x, x, self.cost_function.reach) <= worth

    def _on_bins(
        self, X: Measures, Y: Measures, rows: Ints, cols: Ints, used: Bools
    ) -> Batch:
        """Give all pairs one table, between the bins that are in use."""
        x, number = X.locations[used], np.cumsum(used) - 1
        first, second = _side(X, rows, number[X.sites]), _side(Y, cols, number[Y.sites])
        arcs = self.space.pairs_within(x, x, self.cost_function.reach)
        return Batch(first, second, arcs, len(x), True)

    def _on_atoms(self, X: Measures, Y: Measures, rows: Ints, cols: Ints) -> Batch:
        """Give each pair its own rows of the table, whose columns are its sinks."""
        n, m = X.sizes[rows], Y.sizes[cols]
        atoms, offsets = concatenated_ranges(X.indptr[rows], n), offsets_of(n)
        first = Side(offsets[:-1], offsets[1:], np.arange(len(atoms)), X.masses[atoms])
        needed, cols = np.unique(cols, return_inverse=True)
        Y = Y if len(needed) == len(Y) else Y.take(needed)
        second = _side(Y, cols, np.arange(len(Y.sites)) - Y.indptr[Y.owners])
        arcs = self.space.pairs_in_ranges(
            X.locations.take(X.sites[atoms], axis=0),
            Y.locations.take(Y.sites, axis=0),
            np.repeat(second.starts, n),
            np.repeat(second.stops, n),
            self.cost_function.reach,
        )
        return Batch(first, second, arcs, int(m.max()), False)
