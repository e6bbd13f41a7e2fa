"""One run of the local search for a free-support barycenter.

A *sweep* solves the plans to a few samples at a time, and moves the atoms to the centres
of their points in between. After it the search changes the atoms themselves: it removes
mass that does not pay, adds atoms where unmatched mass gathers, and splits atoms that
serve several points of one sample. A cold run starts from nothing, and adds its first
atoms in the same way. The cost of the matching never rises.
"""

from dataclasses import dataclass, replace

import numpy as np

from .._common.types import Floats, Ints
from .._geometry.space import Tariff
from .._measures.packed import Measures
from .._transport.engine import Transport
from .matching import ROUNDING, Matching, Samples
from .problem import Problem
from .program import median_interval

# The search sees a penalty of at most this many times the largest cost. A larger one
# would only drown the cost of transport in rounding.
_LARGEST_PENALTY = 1e5

# A sweep moves the atoms this many times.
_BLOCKS = 10

# Each try to add atoms finds any one gap with a chance above 1/2.
_GROWTH_TRIES = 4

# A move counts as progress if it gains this share of `tol`.
_PROGRESS = 0.05

# Atoms are split up to this many times the number in a mean sample.
_ATOMS_PER_POINT = 6


@dataclass(frozen=True)
class LocalSearch:
    """The moves of the search that solve transport problems."""

    samples: Samples
    transport: Transport
    rng: np.random.RandomState
    tol: float

    @classmethod
    def of(
        cls, problem: Problem, rng: np.random.RandomState, tol: float
    ) -> "LocalSearch":
        """Set up the search for a problem with at least one point."""
        measures, transport = problem.measures, problem.transport
        points, C, p = measures.locations[measures.sites], transport.C, transport.p
        unit = min(C, 2 * transport.space.span(points[:1], points) or 1.0)
        tariff = Tariff(min(C, unit * _LARGEST_PENALTY ** (1 / p)), p, unit)
        samples = Samples(measures, problem.weights, transport.space, tariff)
        return cls(samples, replace(transport, C=tariff.reach, verbose=0), rng, tol)

    def link(
        self,
        matching: Matching,
        block: Ints | None = None,
        supply: Floats | None = None,
    ) -> tuple[Matching, Floats]:
        """Add optimal plans to the samples in `block`, or to the part `supply` of them.

        Also return their share of a subgradient of `F` by the masses of the atoms.
        """
        samples, measures = self.samples, self.samples.measures
        if len(matching.masses) == 0:
            return matching, np.zeros(0)
        if block is None:
            block = np.arange(len(measures))
        points = np.arange(len(measures.masses))
        if supply is not None:
            points = np.flatnonzero(supply)
            indptr, sites = (
                np.searchsorted(points, measures.indptr),
                measures.sites[points],
            )
            measures = replace(
                measures, indptr=indptr, sites=sites, masses=supply[points]
            )
        plans = self.transport.couplings(matching.center, measures, 0, block)
        starts = measures.indptr[block]
        targets = [
            points[s + plan.targets] for s, plan in zip(starts, plans, strict=True)
        ]
        linked = replace(
            matching,
            atoms=np.concatenate([matching.atoms, *(plan.sources for plan in plans)]),
            targets=np.concatenate([matching.targets, *targets]),
            flows=np.concatenate([matching.flows, *(plan.masses for plan in plans)]),
        )
        slopes = samples.weights[block] @ np.array([plan.f for plan in plans])
        return linked, slopes / samples.tariff.unit**samples.tariff.p

    def match(
        self, positions: Floats, masses: Floats, supply: Floats | None = None
    ) -> tuple[Matching, Floats]:
        """Link new atoms to every sample."""
        return self.link(
            Matching.unlinked(self.samples, positions, masses), None, supply
        )

    def sweep(self, matching: Matching) -> tuple[Matching, Floats]:
        """Solve every plan again, and return the slopes too."""
        n_samples, slopes = len(self.samples.weights), np.zeros(len(matching.masses))
        blocks = self.rng.permutation(n_samples) % _BLOCKS
        for block in range(min(_BLOCKS, n_samples)):
            rest = matching.with_links(
                blocks[self.samples.owners[matching.targets]] != block
            )
            trial, part = self.link(rest.recentered(), np.flatnonzero(blocks == block))
            trial, slopes = trial.recentered(), slopes + part
            if trial.cost <= matching.cost:
                matching = trial
        return matching, slopes

    def trim(
        self,
        matching: Matching,
        slopes: Floats,
        least: float,
        supply: Floats | None = None,
    ) -> Matching:
        """Try to do without the surplus, or else without the worse half of it."""
        surplus = matching.surplus(slopes)
        for _ in range(2):
            # F is convex in the masses, so this bounds the gain.
            if surplus @ slopes <= least:
                break
            masses = matching.masses - surplus
            kept = masses > ROUNDING * matching.masses
            trial = self.match(matching.positions[kept], masses[kept], supply)[
                0
            ].recentered()
            if trial.cost < matching.cost:
                return trial
            surplus = surplus * (slopes > np.median(slopes[surplus > 0]))
        return matching

    def _seeds(self, leftovers: Floats, typical: bool) -> Ints:
        """Return the unmatched points of a random sample, or of one of median mass."""
        samples = self.samples
        totals = np.bincount(samples.owners, leftovers, len(samples.weights))
        chances = samples.weights * (totals > 0)
        if chances.sum() <= 0.5 + ROUNDING:
            return np.zeros(0, np.int64)
        if typical:
            chances *= np.isin(totals, median_interval(totals, samples.weights))
        chosen = self.rng.choice(len(totals), p=chances / chances.sum())
        return np.flatnonzero((samples.owners == chosen) & (leftovers > 0))

    def grow(self, matching: Matching, least: float, attempt: int) -> Matching:
        """Seed atoms at one sample's unmatched points, and keep those that pay."""
        leftovers, p = matching.leftovers, self.transport.p
        seeds = self._seeds(leftovers, typical=len(matching.masses) == attempt == 0)
        if len(seeds) == 0:
            return matching
        positions, masses = self.samples.points[seeds], leftovers[seeds]
        if attempt % 2 and p > 1:
            # Two points this far apart can still share an atom half-way.
            wider = replace(self.transport, C=self.transport.C * 2 ** (1 - 1 / p))
            new = replace(self, transport=wider).match(positions, masses, leftovers)[0]
            positions = new.recentered().positions
        new, slopes = self.match(positions, masses, leftovers)
        new = self.trim(new.recentered(), slopes, least, leftovers).shrunk()
        return matching.joined(new.recentered()) if len(new.masses) else matching

    def begin(self, start: Measures | None) -> tuple[Matching, Floats]:
        """Return the first matching and its slopes; by default it has no atoms."""
        if start is None or len(start.masses) == 0:
            return self.match(self.samples.points[:0], np.zeros(0))
        return self.match(*start.atoms(0))

    def run(
        self, matching: Matching, slopes: Floats, max_iter: int
    ) -> tuple[Matching, int, bool]:
        """Search from the result of `begin`; return the rounds taken and if it settled."""
        n_points = self.samples.measures.sizes
        most_atoms = min(
            n_points.sum(), int(_ATOMS_PER_POINT * self.samples.weights @ n_points)
        )
        failures = 0
        for n_iter in range(1, max_iter + 1):
            first = matching.cost
            if n_iter == 1:
                matching = matching.recentered()
            else:
                matching, slopes = self.sweep(matching)
            swept = first - matching.cost
            # Unmatched mass can make up nearly all the cost, wherever the atoms lie.
            coarse = _PROGRESS * self.tol * matching.cost
            least = min(coarse, 10 * _PROGRESS * self.tol * matching.transport_cost)
            least = max(least, ROUNDING * matching.cost)

            before = matching.cost
            matching = self.trim(matching, slopes, least).shrunk()
            if matching.cost < before - coarse:
                failures = 0
            for attempt in range(_GROWTH_TRIES):
                if failures == _GROWTH_TRIES or (
                    attempt and failures and swept > least
                ):
                    break
                before = matching.cost
                matching = self.grow(matching, least, failures)
                failures = 0 if matching.cost < before - least else failures + 1
            room = most_atoms - len(matching.masses)
            if room > 0 and first - matching.cost < 20 * coarse:
                matching = matching.split(room, max(coarse, 2 * swept), self.rng)
            if first - matching.cost <= least and failures == _GROWTH_TRIES:
                return matching, n_iter, True
        return matching, max_iter, False
