"""The simplex for small pairs: it lists all their arcs in tables for `batch`."""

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
from ..solver import Pairs, Results, Solver
from .batch import MOST_NODES, PairTable, Side, solve_batch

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


class BatchSimplex(Solver):
    """Solves small pairs in any space, and declines the others."""

    def solve(self, pairs: Pairs, with_plans: bool) -> Results:
        """Solve the small pairs, one table at a time."""
        results = Results(len(pairs.rows))
        for chosen, table in self._tables(pairs, self.may_cancel(pairs, with_plans)):
            results.update(chosen, solve_batch(table, self.cost, with_plans))
        return results

    def work(self, n: Ints, m: Ints) -> Floats:
        """Guess the microseconds for pairs of `n` and `m` atoms."""
        return 0.03 * (n + m) ** 1.4 + 0.5

    def _tables(self, pairs: Pairs, cancel: bool) -> Iterator[tuple[Ints, PairTable]]:
        """Yield the small pairs with their tables, sorted by their second measure."""
        (X, Y, _, cols), (n, m) = pairs, pairs.sizes()
        small = np.flatnonzero((n * m <= _SMALL_PAIR) & (n + m < MOST_NODES))
        if len(small) == 0:
            return
        small = small[np.argsort(cols[small], kind="stable")]
        scans = (n * (m + 1))[small]
        most_arcs = min(_TABLE_ARCS, scratch_limit() / _BYTES_PER_ARC)
        if (cancel or len(small) > 1) and X.shares_sites_with(Y):
            used = np.zeros(len(X.locations), dtype=bool)
            used[X.sites] = used[Y.sites] = True
            if self._table_of_bins_pays(X.locations, used, scans.sum(), most_arcs):
                yield small, self._on_bins(pairs.take(small), used, cancel)
                return
        copied = n[small] * X.locations.shape[1]
        for part in slices_by_load(scans + _ARCS_PER_COORDINATE * copied, most_arcs):
            yield small[part], self._on_atoms(pairs.take(small[part]))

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
        return self.space.estimate_pairs(x, x, self.cost.reach) <= worth

    def _on_bins(self, pairs: Pairs, used: Bools, cancel: bool) -> PairTable:
        """Give all pairs one table, between the bins that are in use."""
        X, Y, rows, cols = pairs
        x, number = X.locations[used], np.cumsum(used) - 1
        first, second = _side(X, rows, number[X.sites]), _side(Y, cols, number[Y.sites])
        arcs = self.space.pairs_within(x, x, self.cost.reach)
        return PairTable(first, second, arcs, len(x), cancel)

    def _on_atoms(self, pairs: Pairs) -> PairTable:
        """Give each pair its own rows of the table, whose columns are its sinks."""
        (X, Y, rows, cols), (n, m) = pairs, pairs.sizes()
        atoms, offsets = concatenated_ranges(X.indptr[rows], n), offsets_of(n)
        first = Side(offsets[:-1], offsets[1:], np.arange(len(atoms)), X.masses[atoms])
        if len(Y) > 1:
            needed, cols = np.unique(cols, return_inverse=True)
            Y = Y if len(needed) == len(Y) else Y.take(needed)
        second = _side(Y, cols, np.arange(len(Y.sites)) - Y.indptr[Y.owners])
        arcs = self.space.pairs_in_ranges(
            X.locations.take(X.sites[atoms], axis=0),
            Y.locations.take(Y.sites, axis=0),
            np.repeat(second.starts, n),
            np.repeat(second.stops, n),
            self.cost.reach,
        )
        return PairTable(first, second, arcs, int(m.max()), cancel=False)
