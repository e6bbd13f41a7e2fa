"""Solving a large pair on few of its arcs.

A coarser pair, solved in the same way, gives the first basis and the first arcs. Then
all other arcs are priced against the potentials without being stored. The *violated*
ones, of negative reduced cost, join, and the simplex goes on from the same basis until
none is left. The coarse levels only guide: the last pricing makes the result exact.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._common.memory import scratch_limit
from ..._common.types import Floats
from ..._geometry.coordinates.many_axes import has_many_axes
from ..._geometry.coordinates.products import has_products
from ..._geometry.space import probe_rows
from ..pricing.query import Query
from ..pricing.search import cheapest_arcs, skips_most_arcs
from . import coarse_start
from .regions import Regions, regions_if_large
from .state import PairProblem, Simplex

# All arcs are listed if a node has at most `_LISTED_DEGREE` of them on average, and
# they are at most the share `_LISTED_DENSITY` of all pairs. Mass then moves only a few
# steps, so a coarse plan would say little about the fine one.
_LISTED_DEGREE = 40
_LISTED_DENSITY = 1 / 16

# Where each pricing would scan all pairs, listing this many arcs once is quicker.
_LISTED_IF_SCANNED = 2**22

# Beyond this many pairs, screening them by a matrix product in each round is quicker.
_LEAST_SCREENED = 2**19

# With more axes than this, the products of all rounds take as long as that one listing.
_MOST_SCREENED_AXES = 128

# Memory while arcs are packed and strips are joined.
_BYTES_PER_ARC = 40
_BYTES_PER_STRIP = 160

# A round of pricing first adds this many strips for each source.
_LEAST_ADDED = 4

# Where only a few sources have violated arcs, each gets up to this many strips.
_MOST_ADDED = 256


def listing_pays(simplex: Simplex) -> bool:
    """Tell whether listing all arcs in reach is quicker, and fits in memory."""
    space, cost, x, _, y, _ = simplex.problem
    n_pairs, is_scanned = len(x) * len(y), not skips_most_arcs(space, x)
    reaches_all = not is_scanned and cost.reach > space.span(x, y)
    n_arcs = n_pairs if reaches_all else space.estimate_pairs(x, y, cost.reach)
    limit = min(_LISTED_DEGREE * simplex.root, _LISTED_DENSITY * n_pairs)
    can_screen = has_products(space) and x.shape[1] <= _MOST_SCREENED_AXES
    if is_scanned and not (can_screen and n_pairs > _LEAST_SCREENED):
        limit = max(limit, _LISTED_IF_SCANNED)
    if n_arcs > limit:
        return False
    room = (scratch_limit() - _BYTES_PER_ARC * n_arcs) / _BYTES_PER_STRIP
    if n_arcs <= room:
        return True  # even with a strip for each arc
    probes = x[probe_rows(len(x), 32)]
    strips = simplex.strips(space.pairs_within(probes, y, cost.reach))
    return len(strips.tails) * len(x) / len(probes) <= room


class Method(NamedTuple):
    """The choices within the solve of a large pair. None changes the optimum."""

    #: Whether to list all arcs, instead of generating them.
    lists: Callable[[Simplex], bool] = listing_pays

    #: The parts of the first network, in the order in which they are optimised.
    regions: Regions = regions_if_large

    #: Whether the coarser pair gives the first basis, or only the first potentials.
    follows_coarse_plan: bool = True

    #: A measure with no more atoms than this is not made coarser.
    coarsest: int = 64

    #: The strips of each source in the first network.
    first_strips: int = 4

    #: With more strips than this for each source, the strips are chosen afresh.
    kept_strips: int = 12


_USUAL = Method()

# In many dimensions, neighbours in spatial order are hardly near each other. A coarse
# plan then says little, and a strip seldom has a second good arc.
_IN_MANY_AXES = Method(follows_coarse_plan=False, first_strips=8, kept_strips=20)


def _solve_listed(simplex: Simplex) -> None:
    arcs = simplex.space.ordered_pairs_within(simplex.x, simplex.y, simplex.cost.reach)
    free = np.flatnonzero(arcs.distances == 0)
    simplex.start(np.searchsorted(arcs.indptr, free, "right") - 1, arcs.heads[free])
    if len(arcs.heads):
        strips = simplex.strips(arcs)
        del arcs  # Its memory serves the joined strips.
        simplex.optimise(simplex.join([strips, simplex.root_strips()]))


def solve_network(
    problem: PairProblem,
    guess: Floats | None = None,
    tolerated: float = 0.0,
    method: Method | None = None,
) -> Simplex:
    """Return a basis with no reduced cost more than two quanta below zero.

    Atoms must be in spatial order. Arcs are generated source by source, so `x` should
    be the side with more atoms. A `guess` of the potentials `g` replaces the coarse
    levels. The rounds stop once at most the share `tolerated` of the sources had
    violated arcs. If that share is positive, the basis is only nearly optimal.
    """
    simplex, n = Simplex(problem), len(problem.x)
    method = method or (_IN_MANY_AXES if has_many_axes(problem.x) else _USUAL)
    is_small = max(n, simplex.m) <= method.coarsest or simplex.m == 0
    if is_small or method.lists(simplex):
        _solve_listed(simplex)
        return simplex
    coarse = None
    if (g := guess) is None:
        coarser = coarse_start.coarsen(problem, method.coarsest)
        coarse = solve_network(coarser, None, tolerated, method)
        g = coarse_start.refine_potentials(simplex, coarse)
    query = Query(problem.x, problem.y, g, np.full(n, np.inf), method.first_strips)
    arcs = cheapest_arcs(problem.space, problem.cost, query)
    if coarse is None or not method.follows_coarse_plan:
        coarse_start.start_from_guess(simplex, arcs, g)
    else:
        coarse_start.start_from_coarse(simplex, coarse, arcs, g)
    del coarse
    parts = [simplex.root_strips(), simplex.strips(arcs)]
    simplex.optimise_by_regions(simplex.join(parts), method.regions)
    k = _LEAST_ADDED
    while len((violated := simplex.cheapest_arcs(k, -1)).heads):
        added = simplex.strips(violated)
        if sum(len(part.tails) for part in [*parts, added]) > method.kept_strips * n:
            best = simplex.cheapest_arcs(method.first_strips, np.inf)
            parts[1:] = [simplex.strips(best)]
        parts.append(added)
        if not simplex.optimise(simplex.join(parts)):
            break  # They were violated only by rounding.
        n_violated = int(np.count_nonzero(np.diff(violated.indptr)))
        if n_violated <= tolerated * n:
            break
        # A few heavy sources may each need many arcs.
        k = max(_LEAST_ADDED, min(2 * k, _MOST_ADDED, n // n_violated))
    return simplex
