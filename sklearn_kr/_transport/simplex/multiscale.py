"""Solving a large pair on few arcs: coarse to fine, with column generation.

Runs of four neighbouring atoms are merged, and that smaller pair is solved first. Its
plan, split again, is the first basis, and its potentials pick the first arcs. Then all
other arcs are checked against the potentials without being stored, the violated ones
join, and the simplex goes on from the same basis until none is left. The coarse levels
only guide: the last check is what makes the result exact.
"""

import numpy as np

from ..._common.memory import scratch_limit
from ..._common.types import Bools, Floats
from ..._geometry.space import ArcList, Space, probe_rows
from ..._numerics.cost import CostFunction
from ..pricing.query import Query
from ..pricing.search import c_transform, cheapest_arcs, skips_most_arcs
from .exact import two_part_masses
from .pair import Pair

_RUN = 4

# A measure with no more atoms than this is not made coarser.
_COARSEST = 64

# Every arc is listed if a node has no more than this many, and they are a small share
# of all pairs. Mass then moves only a few steps, and a coarse plan says little.
_LISTED_DEGREE = 40
_LISTED_DENSITY = 1 / 16

# Where each check scans all pairs, listing this many arcs once is quicker.
_LISTED_IF_SCANNED = 2**22

# While arcs are packed and strips are joined.
_BYTES_PER_ARC = 40
_BYTES_PER_STRIP = 160

# Strips for each source: at first, added in one round, and kept before starting afresh.
_FIRST_STRIPS = 4
_ADDED_STRIPS = (4, 256)
_KEPT_STRIPS = 12

# Pricing checks all arcs in one search if more than this share of them may be violated.
_WORTH_SKIPPING = 0.6


def _lists_every_arc(pair: Pair) -> bool:
    if max(pair.n, pair.m) <= _COARSEST or pair.m == 0:
        return True
    n_arcs = pair.space.estimate_pairs(pair.x, pair.y, pair.cost_function.reach)
    limit = min(_LISTED_DEGREE * pair.root, _LISTED_DENSITY * pair.n * pair.m)
    if not skips_most_arcs(pair.space, pair.x):
        limit = max(limit, _LISTED_IF_SCANNED)
    return n_arcs <= limit and _listing_fits(pair, n_arcs)


def _listing_fits(pair: Pair, n_arcs: float) -> bool:
    for_strips = scratch_limit() - _BYTES_PER_ARC * n_arcs
    if _BYTES_PER_STRIP * n_arcs <= for_strips:
        return True  # even with a strip for each arc
    probes = pair.x[probe_rows(pair.n)]
    strips = pair.strips(
        pair.space.pairs_within(probes, pair.y, pair.cost_function.reach)
    )
    return _BYTES_PER_STRIP * len(strips.tails) * pair.n / len(probes) <= for_strips


def _solve_listed(pair: Pair) -> None:
    arcs = pair.space.ordered_pairs_within(pair.x, pair.y, pair.cost_function.reach)
    free = np.flatnonzero(arcs.distances == 0)
    pair.start(np.searchsorted(arcs.indptr, free, "right") - 1, arcs.heads[free])
    if len(arcs.heads):
        pair.optimise(pair.join([pair.strips(arcs), pair.root_strips()]))


def _coarsen(space: Space, x: Floats, masses: Floats) -> tuple[Floats, Floats, int]:
    run = _RUN if len(x) > _COARSEST else 1
    starts = np.arange(0, len(x), run)
    return space.merge_runs(x, masses, starts), np.add.reduceat(masses, starts), run


def _start_from_coarse(pair: Pair, tolerated: float) -> Floats:
    """Build the basis from a coarser pair's plan; return a guess of `g`."""
    space, cost_function, masses = pair.space, pair.cost_function, pair.flows()
    x, a, x_run = _coarsen(space, pair.x, masses[pair.m :])
    y, b, y_run = _coarsen(space, pair.y, masses[: pair.m])
    coarse = solve_pair(
        space, cost_function, x, y, two_part_masses(np.append(b, a)), None, tolerated
    )

    # Filling the arcs under each coarse arc, leaves first, moves the same masses.
    _, sources, sinks = coarse.tree_arcs(coarse.preorder()[::-1])
    steps = np.indices((x_run, y_run)).reshape(2, -1)
    pair.start(
        np.minimum(x_run * sources[:, None] + steps[0], pair.n - 1).ravel(),
        np.minimum(y_run * sinks[:, None] + steps[1], pair.m - 1).ravel(),
    )

    return c_transform(space, cost_function, pair.y, x, coarse.potentials()[coarse.m :])


def _start_from_guess(pair: Pair, arcs: ArcList, g: Floats) -> None:
    """Build the basis by filling the best of each source's `arcs` at potentials `g`."""
    tails, prices = arcs.tails, pair.cost_function.costs(arcs.distances) - g[arcs.heads]
    f = np.full(pair.n, pair.cost_function.penalty / 2)
    np.minimum.at(f, tails, prices)
    best = np.flatnonzero(prices == f[tails])
    pair.start(tails[best].astype(np.int64), arcs.heads[best])


class _Pricing:
    """Finds violated arcs, and skips those that cannot have become so since last time.

    The reduced cost of an arc falls only if its source's potential rises by more than
    its sink's. Late rounds change few potentials, and so leave few arcs to check.
    """

    def __init__(self, pair: Pair) -> None:
        self.pair = pair
        self.checked = pair.basis.potential[: pair.root].copy()
        #: The sources that may have had violated arcs at the `checked` potentials.
        self.open: Bools = np.ones(pair.n, dtype=bool)

    def violated_arcs(self, k: int) -> list[ArcList]:
        """Return the best `k` violated strips of each source that has any."""
        pair, potentials = self.pair, self.pair.basis.potential[: self.pair.root].copy()
        rises = potentials - self.checked
        # Any common shift would do; the median leaves fewest nodes on either side.
        rises -= np.partition(rises, pair.root // 2)[pair.root // 2]
        risen, fallen = self.open | (rises[pair.m :] > 0), rises[: pair.m] < 0
        if risen.mean() + fallen.mean() > _WORTH_SKIPPING:
            found = [pair.cheapest_arcs(k, -1)]
        else:
            found = [
                pair.cheapest_arcs(k, -1, (risen, np.ones_like(fallen))),
                pair.cheapest_arcs(k, -1, (~risen, fallen)),
            ]
        self.checked = potentials
        self.open = np.any([np.diff(arcs.indptr) for arcs in found], axis=0)
        return [arcs for arcs in found if len(arcs.heads)]


def _solve_by_generation(pair: Pair, guess: Floats | None, tolerated: float) -> None:
    g = _start_from_coarse(pair, tolerated) if guess is None else guess
    query = Query(pair.x, pair.y, g, np.full(pair.n, np.inf), _FIRST_STRIPS)
    arcs = cheapest_arcs(pair.space, pair.cost_function, query)
    if guess is not None:
        _start_from_guess(pair, arcs, guess)
    parts = [pair.root_strips(), pair.strips(arcs)]
    pair.optimise(pair.join(parts))
    (k, most), pricing = _ADDED_STRIPS, _Pricing(pair)
    while violated := pricing.violated_arcs(k):
        added = [pair.strips(arcs) for arcs in violated]
        if sum(len(part.tails) for part in parts + added) > _KEPT_STRIPS * pair.n:
            parts[1:] = [pair.strips(pair.cheapest_arcs(_FIRST_STRIPS, np.inf))]
        parts += added
        if not pair.optimise(pair.join(parts)):
            return  # They were violated only by rounding.
        n_violated = int(np.count_nonzero(pricing.open))
        if n_violated <= tolerated * pair.n:
            return
        # A few heavy sources may each need many arcs.
        k = max(_ADDED_STRIPS[0], min(2 * k, most, pair.n // n_violated))


def solve_pair(
    space: Space,
    cost_function: CostFunction,
    x: Floats,
    y: Floats,
    masses: np.ndarray,
    guess: Floats | None = None,
    tolerated: float = 0.0,
) -> Pair:
    """Return a `Pair` with no reduced cost more than two quanta below zero.

    Arcs are generated source by source, so `x` should be the side with more atoms.
    A `guess` of the potentials `g` takes the place of the coarse levels. If a share of
    sources with violated arcs is `tolerated`, the pair is only nearly optimal.
    """
    pair = Pair(space, cost_function, x, y, masses)
    if _lists_every_arc(pair):
        _solve_listed(pair)
    else:
        _solve_by_generation(pair, guess, tolerated)
    return pair
