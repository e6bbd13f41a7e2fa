"""A first basis for a large pair, from a coarser pair or from potentials."""

import numpy as np

from ..._common.types import Floats
from ..._geometry.space import ArcList
from ..._numerics.exact_mass import Masses, split_both
from ..pricing.search import c_transform
from .state import PairProblem, Simplex

#: This many neighbouring atoms are merged into one, unless a measure is small already.
RUN = 4


def coarsen(problem: PairProblem, coarsest: int) -> PairProblem:
    """Merge runs of neighbouring atoms, in each measure with more than `coarsest`."""

    def merge(x: Floats, parts: Masses) -> tuple[Floats, Floats]:
        masses = parts.real + parts.imag
        starts = np.arange(0, len(x), RUN if len(x) > coarsest else 1)
        return space.merge_runs(x, masses, starts), np.add.reduceat(masses, starts)

    space = problem.space
    (x, a), (y, b) = merge(problem.x, problem.a), merge(problem.y, problem.b)
    first, second = split_both(a, b)
    return problem._replace(x=x, a=first, y=y, b=second)


def refine_potentials(fine: Simplex, coarse: Simplex) -> Floats:
    """Return a guess of `g` from the solved coarser pair."""
    f = coarse.potentials()[coarse.m :]
    return c_transform(fine.space, fine.cost, fine.y, coarse.x, f)


def _least_prices(simplex: Simplex, arcs: ArcList, g: Floats) -> tuple[Floats, Floats]:
    """Return the price of each arc at potentials `g`, and the `f` that they give."""
    prices = simplex.cost.costs(arcs.distances) - g[arcs.heads]
    f, has_arcs = np.full(simplex.n, simplex.cost.penalty / 2), np.diff(arcs.indptr) > 0
    least = np.minimum.reduceat(prices, arcs.indptr[:-1][has_arcs])
    f[has_arcs] = np.minimum(f[has_arcs], least)
    return prices, f


def start_from_coarse(fine: Simplex, coarse: Simplex, arcs: ArcList, g: Floats) -> None:
    """Build the basis from the coarser pair, given each source's best `arcs` at `g`."""
    # Each coarse arc stands for the fine arcs between two runs of atoms. Filling those,
    # from the leaves of the coarse tree inwards, moves the same masses.
    _, rows, cols = coarse.tree_arcs(coarse.preorder()[::-1])
    x_run = RUN if coarse.n < fine.n else 1
    y_run = RUN if coarse.m < fine.m else 1
    steps = np.indices((x_run, y_run)).reshape(2, -1)
    sources = np.minimum(x_run * rows[:, None] + steps[0], fine.n - 1).ravel()
    sinks = np.minimum(y_run * cols[:, None] + steps[1], fine.m - 1).ravel()
    # Within a coarse arc, the least reduced costs go first, which saves many pivots.
    lengths = np.minimum(fine.lengths(sources, sinks), fine.cost.reach)
    reduced = (
        fine.cost.costs(lengths) - _least_prices(fine, arcs, g)[1][sources] - g[sinks]
    )
    order = np.argsort(reduced.reshape(len(rows), x_run * y_run), axis=1, stable=True)
    order = (order + x_run * y_run * np.arange(len(rows))[:, None]).ravel()
    order = order[lengths[order] < fine.cost.reach]
    fine.start(sources[order], sinks[order])


def start_from_guess(simplex: Simplex, arcs: ArcList, g: Floats) -> None:
    """Build the basis by filling the best of each source's `arcs` at potentials `g`."""
    (prices, f), tails = _least_prices(simplex, arcs, g), arcs.tails
    best = np.flatnonzero(prices == f[tails])
    simplex.start(tails[best].astype(np.int64), arcs.heads[best])
