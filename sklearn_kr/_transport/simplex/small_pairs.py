"""The simplex for small pairs: it chooses where `batch` gets their arcs from."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ..._common.memory import scratch_limit
from ..._common.types import Bools, Floats, Ints
from ..._geometry.coordinates.many_axes import has_many_axes
from ..._geometry.coordinates.norm import NormSpace
from ..._measures.packed import slices_by_load
from ..solver import Pairs, Results, Solver
from .batch import MOST_NODES, solve_batch
from .pair_tables import Ground, of_bins, of_blocks, of_coordinates

#: Beyond this many pairs of atoms, solving coarse to fine beats listing every arc.
SMALL_PAIR = 2**18

# A guess leaves few pivots, so with one, this solver takes pairs that are this many
# times as large.
_GUIDED_FACTOR = 8

# One table between bins has at most this many arcs.
_TABLE_ARCS = 2**21

# The memory for each of those arcs.
_BYTES_PER_ARC = 48

# The compiled loop measures this many distances before a table could be set up.
_FEW_DISTANCES = 2**16

# Distances that are computed ahead of their pairs: few enough to stay in cache.
_BLOCK_DISTANCES = 2**16


def is_small(pairs: Pairs, n: Any, m: Any) -> Any:
    """Tell whether `BatchSimplex` takes those of the pairs with `n` and `m` atoms."""
    most = SMALL_PAIR * (_GUIDED_FACTOR if pairs.guess else 1)
    return (n * m <= most) & (n + m < MOST_NODES)


class BatchSimplex(Solver):
    """Solves small pairs in any space, and declines the others."""

    def solve(self, pairs: Pairs, with_plans: bool) -> Results:
        """Solve the small pairs."""
        options = self.cost, self.may_cancel(pairs, with_plans), with_plans
        n, m = len(pairs.X.sites), len(pairs.Y.sites)
        is_lone = len(pairs.rows) == 1 and is_small(pairs, n, m)
        if is_lone and (ground := self._coordinates(pairs)):
            return solve_batch(pairs, ground, *options)
        results = Results(pairs, with_plans)
        for chosen, part, ground in self._batches(pairs):
            results.update(chosen, solve_batch(part, ground, *options))
        return results

    def work(self, n: Ints, m: Ints) -> Floats:
        """Guess the microseconds for pairs of `n` and `m` atoms."""
        return 0.03 * (n + m) ** 1.4 + 0.5

    def _coordinates(self, pairs: Pairs) -> Ground | None:
        """Return the coordinates, if the compiled loop can measure them itself."""
        space, x, y = self.space, pairs.X.locations, pairs.Y.locations
        if isinstance(space, NormSpace) and not has_many_axes(x):
            return of_coordinates(space, x, y)
        return None

    def _batches(self, pairs: Pairs) -> Iterator[tuple[Ints, Pairs, Ground]]:
        """Yield the small pairs in batches, sorted by their second measure."""
        (X, Y, _, cols), (n, m) = pairs[:4], pairs.sizes()
        small = np.flatnonzero(is_small(pairs, n, m))
        if len(small) == 0:
            return
        small = small[np.argsort(cols[small], kind="stable")]
        scans = (n * m + 1)[small]
        ground = self._coordinates(pairs)
        is_brief = len(small) == 1 or (ground and scans.sum() <= _FEW_DISTANCES)
        if not is_brief and X.shares_sites_with(Y):
            used = np.zeros(len(X.locations), dtype=bool)
            used[X.sites] = used[Y.sites] = True
            if self._table_of_bins_pays(X.locations, used, scans.sum()):
                x, number = X.locations[used], np.cumsum(used) - 1
                X, Y = (replace(own, sites=number[own.sites]) for own in (X, Y))
                arcs = self.space.pairs_within(x, x, self.cost.reach)
                yield small, Pairs(X, Y, *pairs.take(small)[2:]), of_bins(arcs)
                return
        if ground:
            yield small, pairs.take(small), ground
            return
        for part in slices_by_load(scans, _BLOCK_DISTANCES):
            own = pairs.take(small[part])
            yield small[part], own, of_blocks(self.space.distance_blocks(*own[:4]))

    def _table_of_bins_pays(self, bins: Floats, used: Bools, n_scanned: int) -> bool:
        """Tell whether one table between the `used` bins beats one for each pair.

        The pairs' own tables would take `n_scanned` distances.
        """
        most_arcs = min(_TABLE_ARCS, scratch_limit() / _BYTES_PER_ARC)
        n_entries, worth = np.count_nonzero(used) ** 2, min(most_arcs, n_scanned)
        if n_entries <= worth or has_many_axes(bins):
            # With many axes, no search can skip the distances out of reach.
            return bool(n_entries <= worth)
        x = bins[used]
        return self.space.estimate_pairs(x, x, self.cost.reach) <= worth
