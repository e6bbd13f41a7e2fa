"""A first basis for a large pair, from a coarser pair or from potentials."""

import numpy as np

from ..._common.types import Floats
from ..._geometry.space import ArcList
from ..._numerics.exact_mass import Masses, split_both
from ..pricing.search import c_transform
from .state import PairProblem, Simplex

#: A measure with no more atoms than this is not made coarser.
COARSEST = 64


def _run_length(x: Floats) -> int:
    """Return how many neighbouring atoms are merged into one."""
    return 4 if len(x) > COARSEST else 1


def coarsen(problem: PairProblem) -> PairProblem:
    """Return the problem with each run of neighbouring atoms merged."""

    def merge(x: Floats, parts: Masses) -> tuple[Floats, Floats]:
        masses, starts = parts.real + parts.imag, np.arange(0, len(x), _run_length(x))
        return space.merge_runs(x, masses, starts), np.add.reduceat(masses, starts)

    space, cost = problem.space, problem.cost
    (x, a), (y, b) = merge(problem.x, problem.a), merge(problem.y, problem.b)
    first, second = split_both(a, b)
    return PairProblem(space, cost, x, first, y, second)


def start_from_coarse(fine: Simplex, coarse: Simplex) -> Floats:
    """Build the basis from the solved coarser pair, and return a guess of `g`."""
    # Filling the arcs under each coarse arc, leaves first, moves the same masses.
    _, sources, sinks = coarse.tree_arcs(coarse.preorder()[::-1])
    x_run, y_run = _run_length(fine.x), _run_length(fine.y)
    steps = np.indices((x_run, y_run)).reshape(2, -1)
    fine.start(
        np.minimum(x_run * sources[:, None] + steps[0], fine.n - 1).ravel(),
        np.minimum(y_run * sinks[:, None] + steps[1], fine.m - 1).ravel(),
    )
    f = coarse.potentials()[coarse.m :]
    return c_transform(fine.space, fine.cost, fine.y, coarse.x, f)


def start_from_guess(simplex: Simplex, arcs: ArcList, g: Floats) -> None:
    """Build the basis by filling the best of each source's `arcs` at potentials `g`."""
    tails, prices = arcs.tails, simplex.cost.costs(arcs.distances) - g[arcs.heads]
    f = np.full(simplex.n, simplex.cost.penalty / 2)
    np.minimum.at(f, tails, prices)
    best = np.flatnonzero(prices == f[tails])
    simplex.start(tails[best].astype(np.int64), arcs.heads[best])
