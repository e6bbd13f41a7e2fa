"""Raising C until centres keep their mass.

A centre keeps only the mass that half of its samples can match, so it may need a larger
C than a distance does. A whole fit for each doubling would be slow. Rough centres of a
few coarse samples find out how far to go, and the real ones confirm it.
"""

import math
from collections.abc import Iterator
from copy import deepcopy
from dataclasses import replace
from itertools import chain

import numpy as np

from .._barycenter.methods import Options, solve_barycenter
from .._barycenter.problem import Problem, Solution
from .._barycenter.totals import median_interval
from .._clustering.centers import Cluster, Effort, solve_centers
from .._clustering.coarse import coarsen
from .._clustering.sampling import Draw, fixed_draw
from .._common.execution import inner_bars
from .._common.types import Floats, Ints
from .._geometry.space import Space
from .._measures.packed import Measures
from .._numerics.tolerances import NOISE
from .._transport.engine import Transport

#: The share of the samples' median mass that a full barycenter keeps.
FULL = 0.9

#: A centre with less than this share of its samples' median mass is drained.
DRAINED = 0.25

# C is raised until a drained centre would keep this share. The margin makes it rare
# that the next fit has a drained centre again.
_REFILLED = 0.5

# A rough centre has this many samples at most. It is odd, so that no vote is tied.
_ROUGH_SAMPLES = 31

# The relative gap to which it is solved.
_ROUGH_GAP = 0.01

# A centre that keeps this share is not worth a larger C, and a rough one that does is
# worth a real barycenter.
_NEARLY_FULL = 0.75

# Below that share, a doubling is worth a new fit if the centre gains this much. Mass
# that comes back so quickly was lost to shifts, and not because few samples have it.
_GAIN = 0.1

# But any mass comes back at a C that spans this share of all pairs of atoms.
_MOST_PAIRS = 0.75

# The pairs of atoms from which that C is estimated.
_N_PAIRS = 1000


def kept_share(center: Measures, totals: Floats, weights: Floats) -> float:
    """Return a centre's mass over the lower median of its samples' masses."""
    median = median_interval(totals, weights / weights.sum())[0]
    return float(center.totals[0] / median) if median else 1.0


def _kept_shares(
    centers: list[Measures], labels: Ints, totals: Floats, weights: Floats
) -> dict[int, float]:
    return {
        j: kept_share(centers[j], totals[labels == j], weights[labels == j])
        for j in np.unique(labels).tolist()
    }


def drained_centers(
    centers: list[Measures], labels: Ints, totals: Floats, weights: Floats
) -> list[int]:
    """Return the clusters whose centres are drained. All weights are positive."""
    shares = _kept_shares(centers, labels, totals, weights)
    return [j for j, share in shares.items() if share < DRAINED]


def attainable_share(problem: Problem) -> float:
    """Return the `kept_share` of the barycenter at a huge C.

    It then has the median mass of each category, since no mass moves between them.
    """
    samples, weights, space = problem.measures, problem.weights, problem.transport.space
    median = median_interval(samples.totals, weights)[0]
    if median == 0 or not space.has_categories:
        return 1.0
    categories = space.categories(samples.locations)
    bins = np.zeros((categories.max() + 1, 0))
    masses = samples.on_bins(categories[samples.sites], bins).to_sparse()
    is_common = weights @ masses.astype(bool) >= 0.5 - NOISE
    columns = masses[:, is_common].T.toarray()
    return sum(median_interval(own, weights)[0] for own in columns) / median


def _doublings(problem: Problem, candidates: Floats | None = None) -> Iterator[Problem]:
    """Yield the problem at twice its C, and so on while a larger C could keep more.

    The paper shows that beyond the last one, some optimum has the median mass.
    """
    samples, transport = problem.measures, problem.transport
    places = samples.locations[samples.occupied_sites()]
    if candidates is not None:
        places = np.concatenate([places, candidates])
    diameter = transport.space.diameter(places)
    largest = 2 * diameter * problem.weights.min() ** (-1 / transport.p)
    while transport.C <= largest:
        transport = replace(transport, C=2 * transport.C)
        yield replace(problem, transport=transport)


def _rough_shares(problem: Problem) -> Iterator[tuple[Transport, float]]:
    """Yield the problem's transport and its doublings, with what a rough centre keeps.

    That is a share of the most that it could keep.
    """
    drawn = fixed_draw(problem.weights, _ROUGH_SAMPLES)
    fine = problem.measures.take(drawn.rows)
    rows = np.arange(len(fine))
    few = coarsen(problem.transport, fine, Draw(rows, drawn.weights), 2) or fine
    rough = Problem.of(few, drawn.weights, problem.transport)
    most = attainable_share(rough)
    everyone = [Cluster(rows, rough.weights, seed=0)]
    effort = Effort(_ROUGH_GAP)
    for trial in chain([rough], _doublings(rough)):
        with inner_bars(False):
            [(_, found)] = solve_centers(trial.transport, few, everyone, effort)
        kept = kept_share(found.center, few.totals, rough.weights)
        yield trial.transport, kept / most if most else 1.0


def _farthest_shift(space: Space, samples: Measures) -> float:
    """Return the C that spans most pairs of atoms, drawn by their masses."""
    chances = samples.masses / samples.masses.sum()
    atoms = np.random.default_rng(0).choice(len(chances), (2, _N_PAIRS), p=chances)
    distances = space.paired_distances(*samples.locations[samples.sites[atoms]])
    return float(np.quantile(distances, _MOST_PAIRS, method="lower"))


def roughly_enough(
    problem: Problem, least: float, farthest: float = math.inf
) -> Transport:
    """Double C until a rough centre keeps the `least` share, and while it gains."""
    return while_it_gains(_rough_shares(problem), least, farthest)


def while_it_gains(
    shares: Iterator[tuple[Transport, float]],
    least: float = 0.0,
    farthest: float = math.inf,
) -> Transport:
    """Go through doublings until their share is the `least`, and gains no more.

    A gain alone takes C no further than `farthest`.
    """
    transport, share = next(shares)
    while share < _NEARLY_FULL and (larger := next(shares, None)):
        is_worth = larger[1] - share >= _GAIN and larger[0].C <= farthest
        if share >= least and not is_worth:
            break
        transport, share = larger
    return transport


def transport_that_keeps_mass(
    transport: Transport,
    centers: list[Measures],
    samples: Measures,
    labels: Ints,
    weights: Floats,
) -> Transport | None:
    """Return the transport to solve the centres again with, if a larger C is of use.

    It looks at the drained centres, and at the one that keeps least. All weights are
    positive.
    """
    shares = _kept_shares(centers, labels, samples.totals, weights)
    least = min(shares.values())
    if least >= _NEARLY_FULL:
        return None
    farthest = _farthest_shift(transport.space, samples)
    larger = transport
    for j, share in shares.items():
        if share >= DRAINED and share > least:
            continue
        rows = np.flatnonzero(labels == j)
        problem = Problem.of(samples.take(rows), weights[rows], larger)
        if share >= DRAINED:
            larger = roughly_enough(problem, 0.0, farthest)
        elif attainable_share(problem) >= DRAINED:
            # The real centre has shown that the present C is too small.
            start = next(_doublings(problem), None) if larger is transport else problem
            larger = roughly_enough(start, _REFILLED, farthest) if start else larger
    return larger if larger.C > transport.C else None


def solve_full(problem: Problem, options: Options) -> tuple[Problem, Solution]:
    """Double the problem's C until the barycenter keeps nearly all that it can.

    Each solve starts afresh, so the result is that of a fit with the C found.
    """
    totals, weights = problem.measures.totals, problem.weights
    share = FULL * attainable_share(problem)
    first = replace(problem, transport=roughly_enough(problem, _NEARLY_FULL))
    for trial in chain([first], _doublings(first, options.candidates)):
        solution = solve_barycenter(trial, replace(options, rng=deepcopy(options.rng)))
        if kept_share(solution.center, totals, weights) >= share:
            break
    return trial, solution
