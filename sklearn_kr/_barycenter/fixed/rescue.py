"""Easier problems that bound one whose optimum is tiny beside its masses or costs.

The iteration resolves about nine digits of `C^p` times the largest mass. Each problem
here lowers one of the two, and says how its bound and its centre carry over.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..._common.types import Floats
from ..._measures.packed import Measures
from ..problem import Problem
from ..totals import median_interval
from .program import Program
from .warm_start import gather, snap

# Shared mass is set aside once it is this many times what must stay.
_HEAVY = 100

# With C=inf, what is left must have totals this close.
_SAME_TOTAL = 1e-12

# Each shorter C has this many times the penalty of the last, and there are this many.
_PENALTY_STEP = 100.0
_MOST_STEPS = 24


def without_heavy_atom(program: Program) -> tuple[Problem, Floats] | None:
    """Set aside mass that all samples have on one candidate, and that never moves.

    Return a problem with the same optimum, and the masses to add to its centre.

    Cut a centre into bits, each sent to at most one point of each sample. The bits that
    touch anything but the shared mass weigh at most all other mass together. What is
    left of the shared mass lies at one point, and is best matched there at no cost.
    """
    problem = program.problem
    measures = problem.measures
    if not measures.sizes.all():
        return None
    masses, starts = measures.masses, measures.indptr[:-1]
    peaks = np.maximum.reduceat(masses, starts)
    is_peak = masses == peaks[program.owners]
    shared = peaks.min()
    rest = masses[~is_peak].sum() + (peaks - shared).sum()
    if is_peak.sum() > len(peaks) or not 0 < _HEAVY * rest < shared:
        return None
    sites = measures.sites[is_peak]
    place, cost = snap(program, measures.locations, sites[:1])
    location = measures.locations[sites[0]]
    if place[0] < 0 or cost[0] > 0 or (measures.locations[sites] != location).any():
        return None
    if (program.candidates[place[0]] != location).any():
        return None
    # Each difference is between numbers within a factor of two, so it is exact.
    aside = shared - (2 * rest + np.spacing(shared))
    lighter = replace(measures, masses=masses - aside * is_peak)
    if problem.transport.C == np.inf and np.ptp(lighter.totals) > _SAME_TOTAL * rest:
        return None
    return replace(problem, measures=lighter), gather(program, place, np.array([aside]))


def add_back(program: Program, b: Floats, aside: Floats) -> Iterator[Measures]:
    """Yield `b + aside`, and the same with what rounding lost put on a neighbour.

    At a large C, the total mass matters more than where that remainder lies.
    """
    candidates, heavy, masses = program.candidates, int(aside.argmax()), b + aside
    yield Measures.from_histograms(masses[None], candidates)
    lost = b[heavy] - (masses[heavy] - aside[heavy])
    others = np.flatnonzero((b > abs(lost)) & (aside == 0))
    if lost and len(others):
        space = program.problem.transport.space
        distances = space.distances(candidates[[heavy]], candidates[others])
        masses[others[distances.argmin()]] += lost
        yield Measures.from_histograms(masses[None], candidates)


def shorter_reaches(program: Program) -> Iterator[Problem]:
    """Yield the problem at ascending values of C, all below the programme's reach.

    `F` less its charge for unequal totals does not fall as C grows, so each gives a
    bound. It is tight from the first C at which no more mass is destroyed than must be.
    """
    problem, transport = program.problem, program.problem.transport
    points = (program.site_locations, program.candidates)
    C = min(filter(None, map(transport.space.median_spacing, points)), default=0.0)
    for _ in range(_MOST_STEPS):
        C *= _PENALTY_STEP ** (1 / transport.p)
        if not 0 < C < program.unit:
            return
        yield replace(problem, transport=replace(transport, C=C))


def balance_groups(program: Program, b: Floats) -> Measures:
    """Give each group of points that no arc leaves a median of the samples' masses.

    At a longer reach, the least error in a group's mass would have to cross to another.
    """
    measures, n = program.problem.measures, len(b)
    n_nodes = n + len(program.site_locations)
    labels = np.arange(n_nodes)
    for part, rows, pairs in program.blocks():
        tails = np.repeat(part.start + rows, np.diff(pairs.indptr))
        links = labels[tails], labels[n + pairs.sites.astype(np.int64)]
        graph = sparse.coo_array((np.ones(len(tails)), links), (n_nodes, n_nodes))
        labels = connected_components(graph, directed=False)[1][labels]
    groups = labels[n + np.unique(measures.sites, return_inverse=True)[1]]
    totals = sparse.csr_array(
        (measures.masses, (groups, program.owners)), (n_nodes, len(measures))
    )
    b, held = b.copy(), np.flatnonzero(b)
    held = held[np.argsort(labels[held], kind="stable")]
    for members in np.split(held, np.flatnonzero(np.diff(labels[held])) + 1):
        if len(members):
            own = totals[[labels[members[0]]]].toarray()[0]
            total = b[members].sum()
            wanted = np.clip(total, *median_interval(own, program.weights))
            b[members] = b[members] / total * wanted
    return Measures.from_histograms(b[None], program.candidates)
