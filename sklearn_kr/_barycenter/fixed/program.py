"""The linear programme of a barycenter on finitely many candidate locations.

With `P = C^p`, its unknowns are the candidates' masses `b` and a plan for each sample,
on the pairs closer than C. Its dual, in the potentials of the two-measure problem, is

    maximise    sum_i w_i <g_i, mu_i>
    subject to  f_i, g_i <= P / 2,   f_i(y) + g_i(x) <= d(x, y)^p,   sum_i w_i f_i >= 0.

`Program` holds it in units in which masses and costs are at most 1. Distances are
listed between candidates and sites, so histograms on one support share them.
"""

import math
from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise, starmap
from typing import NamedTuple

import numpy as np

from ..._common.memory import scratch_limit
from ..._common.parallel import checkpoint
from ..._common.types import Bools, Floats, Ints
from ..._geometry.tree_space import TreeSpace
from ..._measures.packed import Measures, offsets_of
from ..._transport.units import check_equal_masses
from ..problem import Problem, Solution, dot
from ..totals import mean_mismatch, median_interval, times_power
from .tree_paths import TreePaths

# Solvers see a penalty of at most this many times the largest cost. What is beyond it
# charges the total mass alone, and is added in closed form.
_LARGEST_PENALTY = 1e4

# When all totals are equal, any penalty above twice the largest cost is as good.
_BALANCED_PENALTY = 2.25

# A block lists about this many pairs, and stands for at most this many arcs.
_BLOCK_PAIRS = 2**20
_BLOCK_ARCS = 2**25

# A pass over a tree takes as long, for each sample and point, as this many arcs.
_ARCS_PER_NODE = 50

# A stored pair has a site and a cost.
_PAIR_BYTES = 12


class Atoms(NamedTuple):
    """The atoms of all samples, grouped by site."""

    indptr: Ints  # site s has the entries indptr[s]:indptr[s + 1]
    owners: Ints  # uint32: the sample of each entry
    numbers: Ints  # uint32: its number among the atoms of `Measures`


class Pairs(NamedTuple):
    """The sites within reach of some candidates, by rows, and what a move costs."""

    indptr: Ints
    sites: Ints  # uint32
    costs: Floats


class Program:
    """The fixed-support programme of a problem with at least one atom and candidate."""

    def __init__(self, problem: Problem, candidates: Floats) -> None:
        measures, transport = problem.measures, problem.transport
        if math.isinf(transport.C):
            totals = measures.totals
            check_equal_masses(totals.min(keepdims=True), totals.max(keepdims=True))
        self.problem, self.candidates = problem, candidates
        self.weights = problem.weights
        self.owners = measures.owners
        #: The weight of each atom's sample.
        self.shares = problem.weights[self.owners]
        self.mass_unit = float(measures.masses.max())
        self.masses = measures.masses / self.mass_unit
        self.median_masses = median_interval(measures.totals, problem.weights)
        #: Half the least mean difference of totals: `F` is at least `C^p` times this.
        self.unmatched = 0.0
        if transport.C < math.inf:
            self.unmatched = mean_mismatch(problem, self.median_masses[0]) / 2

        counts = np.bincount(measures.sites)
        occupied = np.flatnonzero(counts)
        order = np.argsort(measures.sites, kind="stable")
        self.site_locations = measures.locations[occupied]
        self.atoms = Atoms(
            offsets_of(counts[occupied]),
            self.owners[order].astype(np.uint32),
            order.astype(np.uint32),
        )

        space, C, p = transport.space, transport.C, transport.p
        span = space.span(self.site_locations, candidates)
        #: Costs are `(d / unit) ** p`.
        self.unit = min(C, span) if span > 0 else min(C, 1.0)
        largest = _LARGEST_PENALTY if self.unmatched else _BALANCED_PENALTY
        #: The C that solvers see.
        self.reach = min(C, self.unit * largest ** (1 / p))
        #: The cost of destroying or creating unit mass, and the cap on potentials.
        self.cap = (self.reach / self.unit) ** p / 2

        self._stored: dict[int, Pairs] = {}
        if len(candidates) * len(occupied) <= _BLOCK_PAIRS:
            pairs = self._list_pairs(candidates)
            n_pairs = float(len(pairs.sites))
            #: The number of arcs from atoms to candidates; if large, an estimate.
            self.n_arcs = float(counts[occupied][pairs.sites].sum())
            if self.n_arcs <= _BLOCK_ARCS:
                self._stored[0] = pairs
        else:
            n_pairs = space.estimate_pairs(candidates, self.site_locations, self.reach)
            self.n_arcs = n_pairs * len(self.masses) / len(occupied)
        n_blocks = max(1.0, n_pairs / _BLOCK_PAIRS, self.n_arcs / _BLOCK_ARCS)
        self._height = math.ceil(len(candidates) / n_blocks)
        self._stores = (
            n_pairs <= _BLOCK_PAIRS or _PAIR_BYTES * n_pairs < scratch_limit() / 2
        )
        #: Finds the cheapest arcs where that is quicker than a scan of `blocks`.
        self.paths: TreePaths | None = None
        passes = _ARCS_PER_NODE * len(measures) * (len(candidates) + len(occupied))
        if isinstance(space, TreeSpace) and p == 1 and self.n_arcs > passes:
            locations = measures.locations[measures.sites]
            self.paths = TreePaths(space, candidates, locations, self.unit)

    @cached_property
    def reaches(self) -> Bools:
        """Whether each sample is within reach of each candidate, by `paths`."""
        assert self.paths is not None
        paths, rows = self.paths, []
        for _, own in self.samples():
            rebates = np.zeros(own.stop - own.start)
            nearest = paths.cheapest(paths.candidates, paths.atoms[own], rebates)
            rows.append(nearest.values[:, 0] < 2 * self.cap)
        return np.array(rows)

    def samples(self) -> Iterator[tuple[int, slice]]:
        """Yield the number of each sample, and its atoms."""
        return enumerate(starmap(slice, pairwise(self.problem.measures.indptr)))

    def _list_pairs(self, locations: Floats) -> Pairs:
        transport = self.problem.transport
        arcs = transport.space.pairs_within(locations, self.site_locations, self.reach)
        costs = (arcs.distances / self.unit) ** transport.p
        return Pairs(arcs.indptr, arcs.heads, costs)

    def blocks(self, chosen: Ints | None = None) -> Iterator[tuple[slice, Ints, Pairs]]:
        """Yield `(part, rows, pairs)`, where `chosen[part]` are these rows of `pairs`.

        `chosen` are ascending candidates, by default all. Pairs are kept between calls
        if they fit in memory, and are listed again otherwise.
        """
        if chosen is None:
            chosen = np.arange(len(self.candidates))
        if not self._stores:
            for first in range(0, len(chosen), self._height):
                checkpoint()
                part = slice(first, first + self._height)
                pairs = self._list_pairs(self.candidates[chosen[part]])
                yield part, np.arange(len(pairs.indptr) - 1), pairs
            return
        for first in range(0, len(self.candidates), self._height):
            checkpoint()
            part = slice(*np.searchsorted(chosen, [first, first + self._height]))
            if part.start == part.stop:
                continue
            if first not in self._stored:
                block = self.candidates[first : first + self._height]
                self._stored[first] = self._list_pairs(block)
            yield part, chosen[part] - first, self._stored[first]

    def to_user_bound(self, value: float) -> float:
        """Turn a lower bound on this programme into one on the user's `F`."""
        problem = self.problem
        C, p = problem.transport.C, problem.transport.p
        value *= self.mass_unit
        if math.isinf(C):
            # Totals may differ by rounding, which only the programme charges for.
            value -= self.cap * float(np.ptp(problem.measures.totals))
            return times_power(value, self.unit, p)
        excess = max(value - 2 * self.cap * self.unmatched, 0.0)
        return times_power(excess, self.unit, p) + times_power(self.unmatched, C, p)

    def to_center(self, masses: Floats, price: float = 1.0) -> Measures:
        """Turn the candidates' masses into a measure in the user's units.

        It is scaled to a median total mass if that saves more, in mass destroyed and
        created, than moving the difference at `price` would cost. No move costs more
        than 1, so by default it is scaled only where that is surely better.
        """
        masses = masses * self.mass_unit
        problem, total = self.problem, float(masses.sum())
        median = min(max(total, self.median_masses[0]), self.median_masses[1])
        saving = mean_mismatch(problem, total) - mean_mismatch(problem, median)
        change = abs(total - median)
        is_clamped = self.reach < problem.transport.C
        if change and (is_clamped or self.cap * saving > price * change):
            if total == 0:
                masses[0] = total = 1.0
            masses *= median / total
            masses[masses.argmax()] += median - math.fsum(masses)
        return Measures.from_histograms(masses[None], self.candidates)


def empty_solution(problem: Problem, candidates: Floats) -> Solution:
    """Return the empty measure: the optimum if there are no atoms, or no candidates."""
    center = Measures.from_histograms(np.zeros((1, len(candidates))), candidates)
    costs = problem.costs(center)
    objective = float(dot(costs, problem.weights))
    return Solution(center, objective, objective, 0, True, costs=costs)
