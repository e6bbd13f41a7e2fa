"""The linear programme of a barycenter on finitely many candidate locations.

With `P = C^p`, its unknowns are the candidates' masses `b` and a plan for each sample,
on the pairs closer than C. Its dual, in the potentials of the two-measure problem, is

    maximise    sum_i w_i <g_i, mu_i>
    subject to  f_i, g_i <= P / 2,   f_i(y) + g_i(x) <= d(x, y)^p,   sum_i w_i f_i >= 0.

Any potentials `g` lead to a feasible point of it, and so to a lower bound: balance
their `f` (see `pricing/base.py`), and take the largest `g` that the result allows.
"""

import math
from collections.abc import Callable
from copy import copy
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import entr

from ..._common.memory import scratch_limit
from ..._common.types import Floats, Ints
from ..._numerics.tolerances import DUAL_ROUNDING, NOISE
from ..._transport.pricing.search import nearest_locations
from ..normalised import Normalised
from ..problem import Problem, dot
from .pricing.base import Pricing
from .pricing.by_sample import BYTES_PER_ROW
from .pricing.envelopes import plan_stages
from .pricing.plane import Axes, Plane
from .pricing.scan import Scan
from .pricing.screening import can_screen, screen
from .pricing.transforms import Transforms

# A c-transform takes as long, for each sample and point on one of its lines, as a scan
# of this many arcs. Calling it for a sample takes as long as that many.
_ARCS_PER_POINT = 150
_ARCS_PER_CALL = 100_000

# Exact plans are cheap below this many microseconds for each atom, as on many trees.
_CHEAP_PLAN = 1.0


class Certificate(NamedTuple):
    """A feasible dual solution, in the units of its `Program`."""

    value: float
    g: Floats  # feasible potentials, one for each atom
    slack: Floats  # of the given potentials; infinite where mass can never pay


class Program(Normalised):
    """The fixed-support programme of a problem with at least one atom and candidate."""

    def __init__(
        self,
        problem: Problem,
        candidates: Floats,
        choose_pricing: "ChoosePricing | None" = None,
    ) -> None:
        super().__init__(problem, candidates)
        self.candidates = candidates
        self._choose_pricing = choose_pricing or quickest_pricing
        self._scratch = np.empty(0, np.float32)
        is_normed = problem.transport.space.is_normed
        #: Whether the candidates lie on a line or a circle.
        self.is_on_line = is_normed and candidates.shape[1] == 1

    def scratch(self, size: int) -> Any:
        """Lend float32 until the next call. Fresh memory is slow to touch."""
        if len(self._scratch) < size:
            self._scratch = np.empty(size + size // 4, np.float32)
        return self._scratch[:size]

    @cached_property
    def scan(self) -> Scan:
        """The pricing that lists pairs, and can count and list the arcs."""
        # A pricing that referred to this programme itself would close a cycle. The
        # large arrays of both would then stay until the garbage collector next runs.
        return Scan(copy(self), self.candidates)

    @cached_property
    def pricing(self) -> Pricing:
        """The way to price all arcs."""
        return self._choose_pricing(self)

    def snap(self, locations: Floats, sites: Ints) -> tuple[Ints, Floats]:
        """Return the candidate nearest to each of `locations[sites]`, and its cost.

        Out of reach they are -1 and infinity.
        """
        candidates, space = self.candidates, self.problem.transport.space
        if locations is candidates or np.array_equal(locations, candidates):
            return sites, np.zeros(len(sites))
        distinct, inverse = np.unique(sites, return_inverse=True)
        found = nearest_locations(space, locations[distinct], candidates, 1)
        nearest, distances = found[0][:, 0], found[1][:, 0]
        is_near = distances < self.cost_function.reach
        nearest, costs = np.where(is_near, nearest, -1), np.full(len(nearest), np.inf)
        costs[is_near] = self.cost_function.costs(distances[is_near])
        return nearest[inverse], costs[inverse]

    def gather(self, places: Ints, masses: Floats) -> Floats:
        """Add up masses at candidates, leaving out those placed at -1."""
        sums = np.bincount(places + 1, masses, len(self.candidates) + 1)
        return sums[1:].astype(np.float64, copy=False)

    @cached_property
    def homes(self) -> tuple[Ints, Floats]:
        """The candidate nearest to each atom, and its cost, as `snap` gives them."""
        return self.snap(self.problem.measures.locations, self.problem.measures.sites)

    @cached_property
    def mobile(self) -> Floats:
        """About how much of each atom's mass the optimum may move.

        Mass that all samples have on a candidate mostly stays there. What moves is of
        the size of their differences: at that place, or elsewhere and passing through.
        """
        sites, weights = self.problem.measures.sites, self.atom_weights
        surplus = self.masses - np.bincount(sites, weights * self.masses)[sites]
        spread = 2 * np.bincount(sites, weights * np.maximum(surplus, 0))[sites]
        own = np.where(self.homes[1] > 0, self.masses, np.abs(surplus) + spread)
        passing = dot(own, weights) / weights.sum() + NOISE * self.masses
        return np.minimum(self.masses, own + passing)

    @cached_property
    def has_cheap_plans(self) -> bool:
        """Whether exact plans to all samples take only as long as a few iterations."""
        measures, transport = self.problem.measures, self.problem.transport
        work = transport.typical_work(measures)
        return bool(work < _CHEAP_PLAN * measures.sizes.mean())

    @cached_property
    def effective_size(self) -> float:
        """The number of equal atoms that have the entropy of a typical sample."""
        totals = self.problem.measures.totals[self.owners] / self.mass_unit
        return math.exp(dot(entr(self.masses / totals), self.atom_weights))

    @cached_property
    def typical_mass(self) -> float:
        """The mean of `mobile`, as a power of two."""
        mean = dot(self.mobile, self.atom_weights) / self.atom_weights.sum()
        return math.ldexp(1.0, math.frexp(mean)[1])

    @cached_property
    def mostly_rests(self) -> bool:
        """Whether under half of the mass is `mobile`, as in replicates."""
        return bool(2 * dot(self.mobile, self.atom_weights) < self.mean_mass)

    def certify(self, g: Floats) -> Certificate:
        """Price every candidate against any potentials `g`, one for each atom."""
        g = np.minimum(g, self.cap)
        return self._certificate(g, *self.pricing.tighten(g))

    def certify_beyond(self, chosen: Ints, g: Floats) -> Certificate:
        """Do as `certify` does, for potentials that are nearly optimal on `chosen`.

        Candidates that would not pay may get an infinite slack.
        """
        if not can_screen(self.problem.transport.space, self.candidates):
            return self.certify(g)
        g = Scan(self, self.candidates[chosen]).tighten(np.minimum(g, self.cap))[0]
        rivals = np.union1d(chosen, screen(self, self.candidates, g))
        lowered, own = Scan(self, self.candidates[rivals]).tighten(g)
        slack = np.full(len(self.candidates), np.inf)
        slack[rivals[own < 0]] = own[own < 0]
        # The others were ruled out for `g`, and so for any lower potentials.
        return self._certificate(g, np.minimum(lowered, g), slack)

    def _certificate(self, g: Floats, feasible: Floats, slack: Floats) -> Certificate:
        masses = self.atom_weights * self.masses
        # Balancing cancels the given potentials, and their rounding stays behind.
        sizes = np.abs(feasible) + np.abs(g) - slack.min(initial=0.0)
        value = (masses * feasible).sum() - DUAL_ROUNDING * dot(masses, sizes)
        return Certificate(float(value), feasible, slack)


ChoosePricing = Callable[[Program], Pricing]


def pricing_by_transforms(program: Program, most_points: float = math.inf) -> Pricing:
    """Return c-transforms if they apply and visit under so many points, or a scan."""
    measures, transport = program.problem.measures, program.problem.transport
    occupied = measures.occupied_sites()
    if len(occupied) + len(program.candidates) >= most_points:
        return program.scan
    stages = plan_stages(
        transport.space,
        measures.locations[occupied],
        program.candidates,
        transport.p,
        program.cost_function.reach,
    )
    if not stages:
        return program.scan
    n_points = sum(len(start.points) + len(end.points) for start, end in stages[0])
    if n_points >= most_points:
        return program.scan
    sites = np.searchsorted(occupied, measures.sites)
    return Transforms(copy(program), sites, stages)


def quickest_pricing(program: Program) -> Pricing:
    """Return the pricing that is expected to take the least time."""
    scan, n_samples = program.scan, len(program.weights)
    arcs_per_sample = scan.work / n_samples
    lanes_per_sample = scan.n_arcs * scan.lanes_per_atom / n_samples
    fits = BYTES_PER_ROW * n_samples * len(program.candidates) < scratch_limit()
    axes = Axes.of(program, program.candidates) if fits else None
    if axes is not None and axes.work < lanes_per_sample:
        return Plane(copy(program), axes)
    most_points = (arcs_per_sample - _ARCS_PER_CALL) / _ARCS_PER_POINT
    return pricing_by_transforms(program, most_points)
