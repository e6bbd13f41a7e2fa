"""The barycenter with atoms anywhere, by local search, with a proof of its quality."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from ..._common.messages import warn_caller
from ..._common.parallel import run_tasks
from ..._common.types import Floats, Ints
from ..._measures.packed import Measures
from ..._numerics.tolerances import COST_ACCURACY, NOISE
from ..._transport.solver import Guess
from ..bracket import Bracket
from ..problem import Problem, Reason, Solution
from .centroids import has_exact_centers, tuple_limit
from .exact import evaluate, solve_exact
from .groups import independent_parts, merge_copies
from .local_search import LocalSearch
from .matching import single_measure
from .median_mass import toward_median
from .pair_bound import pair_bound
from .space_certificate import can_certify, is_closed, tighten
from .tuple_search import LARGEST_SEARCH, search_tuples

# With no more tuples of points than this, the optimum is as quick to find as a guess.
_FEW_TUPLES = 2000
_FEW_SHARE = 0.02  # of the limit of the exact method, where that is less

# Up to this many pairs of an atom and a point, a sweep takes a small part of a second,
# and the search can afford twice the atoms.
_CHEAP_PAIRS = 4e6


class Run(NamedTuple):
    """Where a local search ended."""

    positions: Floats
    masses: Floats
    cost: float  # comparable between runs on the same problem
    n_iter: int
    converged: bool
    gained: bool  # whether it is surely better than its start
    indptr: Ints  # of the points of its samples
    links: Guess  # from its atoms to those points


def search(
    problem: Problem,
    seed: int,
    tol: float,
    max_iter: int,
    start: Measures | None = None,
    twins: bool = False,
    is_hasty: bool = False,
) -> Run:
    """Run one local search, from nothing or from the measure `start`."""
    searcher = LocalSearch.of(problem, np.random.RandomState(seed), tol, is_hasty)
    first, slopes = searcher.begin(start)
    outcome = searcher.run(first, slopes, max_iter)
    if twins:
        outcome = searcher.run_twins(outcome, max_iter)
    last, n_iter, converged, _ = toward_median(searcher, outcome, max_iter)
    is_clamped = searcher.transport.C < problem.transport.C
    gained = last.cost < (1 - COST_ACCURACY) * first.cost and not is_clamped
    indptr = problem.measures.indptr
    links = last.guess(np.arange(len(problem.measures)))
    return Run(
        last.positions, last.masses, last.cost, n_iter, converged, gained, indptr, links
    )


def _is_tiny(problem: Problem) -> bool:
    measures, space, p = problem.measures, problem.transport.space, problem.transport.p
    if not has_exact_centers(space):
        return False
    most = min(_FEW_TUPLES, tuple_limit(measures, space, p) * _FEW_SHARE)
    return most >= 1 and np.log1p(measures.sizes).sum() <= math.log(most)


def exact_if_tiny(problem: Problem, merged: Problem) -> Solution | None:
    """Return the optimum, if it is as quick to find as a guess."""
    if len(merged.measures) > 1 and not _is_tiny(merged):
        return None
    best = solve_exact(problem)
    return best if best.converged else None


def among_tuples(
    merged: Problem, found: Solution, seed: int, tol: float
) -> tuple[Floats, Floats] | None:
    """Search the tuples of a small problem for better atoms than those found."""
    n_samples = len(merged.measures)
    n_points = len(merged.measures.masses)
    if n_samples <= 2 or not 0 < n_samples * n_points <= LARGEST_SEARCH:
        return None
    rng = np.random.RandomState(seed)
    return search_tuples(merged, found.center.atoms(0)[0], rng, tol)


#: Solves a problem without a search, or declines. It also gets the problem with the
#: copies among its samples merged.
Shortcut = Callable[[Problem, Problem], Solution | None]

#: Proposes other positions and masses after a search from nothing, or declines.
Refinement = Callable[[Problem, Solution, int, float], tuple[Floats, Floats] | None]


def _solution(problem: Problem, runs: list[Run]) -> Solution:
    """Join the results for independent parts."""
    nowhere = problem.measures.locations[:0]
    positions = np.concatenate([nowhere, *(run.positions for run in runs)])
    masses = np.concatenate([np.zeros(0), *(run.masses for run in runs)])
    is_whole = len(runs) == 1 and np.array_equal(
        runs[0].indptr, problem.measures.indptr
    )
    return replace(
        evaluate(problem, positions, masses, runs[0].links if is_whole else None),
        n_iter=max((run.n_iter for run in runs), default=1),
        reason=Reason.of_iteration(all(run.converged for run in runs)),
    )


def _solve_cold(
    problem: Problem,
    merged: Problem,
    seeds: list[int],
    tol: float,
    max_iter: int,
    refinements: Sequence[Refinement],
) -> Solution:
    """Search each independent part once for each seed, and join the best results."""
    parts, elsewhere = independent_parts(merged)
    n_samples, n_points = len(merged.measures), len(merged.measures.masses)
    # For two samples, a search starts at the optimum.
    twins = n_samples > 2 and n_points**2 / n_samples <= _CHEAP_PAIRS
    tasks = [
        (part, seed, tol, max_iter, None, twins) for part in parts for seed in seeds
    ]
    # A single search shares out its plans instead.
    runs = list(run_tasks(search, tasks))
    tries = (runs[k : k + len(seeds)] for k in range(0, len(runs), len(seeds)))
    found = _solution(problem, [min(own, key=lambda run: run.cost) for own in tries])
    for refine in refinements:
        atoms = refine(merged, found, seeds[0], tol)
        if atoms and (other := evaluate(problem, *atoms)).objective < found.objective:
            found = replace(other, n_iter=found.n_iter, reason=found.reason)
    bound = (1 - NOISE) * elsewhere + sum(map(pair_bound, parts))
    return replace(found, lower_bound=bound)


def _warn_of_no_proof(found: Solution) -> None:
    warn_caller(
        "certify=True has no proof to offer here: one is available only for Euclidean "
        "distances in up to three dimensions, and on a line. The barycenter is that of "
        "certify=False, and is proven only to be within a relative "
        f"{1 - found.lower_bound / found.objective:.2g} of the optimum. For a proof "
        "among given points, pass them as barycenter_support.",
        ConvergenceWarning,
    )


def solve_free(
    problem: Problem,
    *,
    n_init: int,
    rng: np.random.RandomState,
    tol: float,
    max_iter: int,
    certify: bool,
    start: Solution | None = None,
    shortcuts: Sequence[Shortcut] = (exact_if_tiny,),
    refinements: Sequence[Refinement] = (among_tuples,),
) -> Solution:
    """Minimise `F` over all measures. The result is never worse than `start`.

    Only the centre of `start` is read; it takes the place of one of `n_init` starts. A
    search ends when a round gains much less than `tol`. With `certify`, `converged`
    says instead whether the proven gap is within `tol`; in a space where no such proof
    is available, a warning says so and `certify` has no other effect.
    """
    merged = merge_copies(problem)
    seed, *seeds = rng.randint(2**31 - 1, size=1 + n_init).tolist()

    def narrowed(found: Solution, bound: float, tries_start: bool) -> Solution:
        bracket = Bracket.of(problem, found)
        bracket.raise_bound(bound)
        if start is not None and tries_start:
            bracket.offer_start(single_measure(*start.center.atoms(0)))
        return bracket.solution(found.n_iter, found.reason)

    for shortcut in shortcuts:
        if (best := shortcut(problem, merged)) is not None:
            return narrowed(best, 0.0, tries_start=True)

    found, gained = [], False
    if start is not None:
        run = search(merged, seeds.pop(0), tol, max_iter, start.center)
        found, gained = [_solution(problem, [run])], run.gained
    if seeds:
        found.append(_solve_cold(problem, merged, seeds, tol, max_iter, refinements))
    bound = found[-1].lower_bound if seeds else pair_bound(merged)
    best = narrowed(min(found, key=lambda own: own.objective), bound, not gained)
    if is_closed(best, tol):
        return replace(best, reason=Reason.PROVEN)
    if not certify:
        return best
    if not can_certify(merged):
        _warn_of_no_proof(best)
        return best

    def improve(center: Measures) -> Solution:
        return _solution(problem, [search(merged, seed, tol, max_iter, center)])

    return tighten(merged, best, improve, np.random.RandomState(seed), tol, max_iter)


def solve_hastily(
    problem: Problem, seed: int, tol: float, max_iter: int, start: Solution | None
) -> Solution:
    """Find the centre of a cluster: by one hasty search, and without a bound.

    It may be worse than `start`.
    """
    merged = merge_copies(problem)
    if (best := exact_if_tiny(problem, merged)) is not None:
        return best
    if len(merged.measures.masses) == 0:
        return _solution(problem, [])
    center = start.center if start else None
    return _solution(
        problem, [search(merged, seed, tol, max_iter, center, False, True)]
    )
