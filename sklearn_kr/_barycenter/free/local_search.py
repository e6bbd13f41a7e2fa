"""One run of the local search for a free-support barycenter.

A *sweep* solves the plans to a few samples at a time, and moves the atoms to the
centres of their points in between. After it the search changes the atoms themselves: it
removes mass that does not pay, adds atoms where unmatched mass gathers, and splits
atoms that serve several points of one sample. A cold run starts from nothing, and adds
its first atoms in the same way. The cost of the matching never rises.

Each plan of a sweep starts from the links that it replaces. On large samples it is
solved only nearly, from the potentials of the sweep before. Among very many points, and
for a cluster's centre, the search is *hasty*: it gives up sooner on small gains. Any
other search grows less patient once its sweeps have been dear.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ..._common.memory import require_memory
from ..._common.types import Floats, Ints
from ..._measures.packed import Measures, concatenated_ranges, group_sums
from ..._numerics.cost import CostFunction, clamp_reach
from ..._numerics.tolerances import NOISE
from ..._transport.engine import Transport
from ..._transport.line.solver import is_line
from ..._transport.solver import Guess, Plan
from ..problem import Problem, dot
from ..totals import median_interval
from .matching import Matching, Samples

# The search sees a penalty of at most this many times the largest cost. A larger one
# would only drown the cost of transport in rounding.
_LARGEST_PENALTY = 1e5

# For each atom and sample: the plan's dense vectors, and their copies here.
_BYTES_PER_PAIR = 40

# A sweep takes the samples in this many blocks, and moves the atoms after each.
_BLOCKS = 10

# A hasty one takes fewer, so that the plans of a block take this many microseconds.
_BLOCK_WORK = 2000

# With fewer blocks than this, the other samples say too little about the atoms.
_FEWEST_BLOCKS = 3

# More than half of the samples have a point wherever an atom pays, so seeds from this
# many seldom miss such a location.
_SEED_SAMPLES = 6

# The search stops adding atoms, or trimming them, after this many failures in a row.
_GROWTH_TRIES = 4
_TRIM_TRIES = 2

# A move counts as progress if it gains this share of `tol` times F.
_PROGRESS = 0.05

# Atoms are split up to this many times the number in a mean sample.
_ATOMS_PER_POINT = 6

# A hasty search stops at this many, since its plans take longer with each.
_HASTY_ATOMS_PER_POINT = 3

# With at most this many samples it takes one more, since each atom then gains more.
_FEW_SAMPLES = 10

# Among very many points it stops here, at the price of a slightly higher objective.
_FEWEST_ATOMS_PER_POINT = 2

# A split must gain this share of what counts as progress. It gains about twice as much
# once its plans are solved again.
_SPLIT = 0.5

# In a hasty search it must also pay for the time that further atoms take.
_HASTY_SPLIT = 2.0

# Samples are large with more points than this in the mean one, unless they lie on a
# line. Their plans then have too many arcs to be listed.
_LARGE_SAMPLE = 700

# A search is hasty with more points than this in all, since patience takes seconds.
_MANY_POINTS = 8000

# That also needs more than this many in the mean sample.
_MANY_IN_SAMPLE = 400

# In a hasty search, a gain must be this many times larger to count as progress.
_HASTE = 20

# Other searches ask for gains that grow with the square of their work, once it exceeds
# this. A sweep counts each pair of an atom and a point once for each axis.
_PATIENT_WORK = 2e7

# Those gains grow by at most this factor.
_MOST_HASTE = 10

# A rough plan may leave violated arcs at a share of the atoms: this many times `tol`.
_VIOLATED_PER_TOL = 25

# That share is at most this.
_MOST_VIOLATED = 0.25


class Outcome(NamedTuple):
    """Where a run ended, and whether it had stopped making progress."""

    matching: Matching
    n_iter: int
    converged: bool
    work: float = 0.0  # of its sweeps, as a share of `_PATIENT_WORK`


@dataclass(frozen=True)
class LocalSearch:
    """The moves of the search that solve transport problems."""

    samples: Samples
    transport: Transport
    rng: np.random.RandomState
    tol: float
    is_large: bool
    is_hasty: bool
    n_blocks: int
    atoms_per_point: int
    #: The potentials `g` of the last sweep, for each large sample by its number.
    guesses: dict[int, Floats] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        problem: Problem,
        rng: np.random.RandomState,
        tol: float,
        is_hasty: bool = False,
    ) -> "LocalSearch":
        """Set up the search for a problem with at least one point."""
        measures, transport = problem.measures, problem.transport
        points, C, p = measures.locations[measures.sites], transport.C, transport.p
        span = 2 * transport.space.span(points[:1], points)
        cost_function = CostFunction(
            clamp_reach(C, p, span, _LARGEST_PENALTY), p, min(C, span or 1.0)
        )
        samples = Samples(measures, problem.weights, transport.space, cost_function)
        transport = replace(transport, C=cost_function.reach)
        if is_line(transport.space, measures, measures):
            size = 0.0
        else:
            size = len(points) / len(measures)
        are_many = len(points) > _MANY_POINTS and size > _MANY_IN_SAMPLE
        if not (is_hasty or are_many):
            return cls(
                samples, transport, rng, tol, False, False, _BLOCKS, _ATOMS_PER_POINT
            )
        if are_many:
            per_point = _FEWEST_ATOMS_PER_POINT
        else:
            per_point = _HASTY_ATOMS_PER_POINT + (len(measures) <= _FEW_SAMPLES)
        is_large = size > _LARGE_SAMPLE
        work = len(measures) * transport.typical_work(measures)
        n_blocks = int(np.clip(work / _BLOCK_WORK, _FEWEST_BLOCKS, _BLOCKS))
        return cls(
            samples, transport, rng, _HASTE * tol, is_large, True, n_blocks, per_point
        )

    def _plan(
        self, center: Measures, measures: Measures, block: Ints, guess: Guess | None
    ) -> tuple[Plan, float]:
        """Return the plan to the samples in `block`, and its unit of length."""
        transport = self.transport
        if not self.is_large:
            return transport.plan(center, measures, 0, block, guess=guess), 1.0
        # Only a sweep links some of the samples. Other moves change the atoms' masses,
        # and with them the potentials, so much that a coarse plan is the better start.
        guesses = self.guesses if len(block) < len(measures) else {}
        tolerated = min(_VIOLATED_PER_TOL * self.tol, _MOST_VIOLATED)
        return transport.rough_plans(center, measures, block, tolerated, guesses)

    def link(
        self,
        matching: Matching,
        block: Ints | None = None,
        supply: Floats | None = None,
        guide: Matching | None = None,
    ) -> tuple[Matching, Floats]:
        """Add plans to the samples in `block`, or to the part `supply` of them.

        Also return their share of a subgradient of `F` by the masses of the atoms. The
        solves start from the links of a `guide`, which has the same atoms.
        """
        samples, measures = self.samples, self.samples.measures
        if len(matching.masses) == 0:
            return matching, np.zeros(0)
        if block is None:
            block = np.arange(len(measures))
        points = np.arange(len(measures.masses))
        if supply is not None:
            points = np.flatnonzero(supply)
            indptr = np.searchsorted(points, measures.indptr)
            sites = measures.sites[points]
            measures = replace(
                measures, indptr=indptr, sites=sites, masses=supply[points]
            )
        require_memory(
            _BYTES_PER_PAIR * len(matching.masses) * len(block),
            f"Linking {len(matching.masses):,} atoms to {len(block):,} samples",
            "Use fewer samples, or method='fixed' on a coarse barycenter_support.",
        )
        guess = guide.guess(block) if guide and supply is None else None
        plan, unit = self._plan(matching.center, measures, block, guess)
        ends = concatenated_ranges(measures.indptr[block], measures.sizes[block])
        linked = replace(
            matching,
            atoms=np.append(matching.atoms, plan.sources % len(matching.masses)),
            targets=np.append(matching.targets, points[ends[plan.targets]]),
            flows=np.append(matching.flows, plan.masses),
        )
        slopes = dot(plan.f.reshape(len(block), -1).T, samples.weights[block])
        own = samples.cost_function
        return linked, slopes / (own.unit / unit) ** own.p

    def match(
        self, positions: Floats, masses: Floats, supply: Floats | None = None
    ) -> tuple[Matching, Floats]:
        """Link new atoms to every sample."""
        return self.link(
            Matching.unlinked(self.samples, positions, masses), None, supply
        )

    def _widened(self, share: float) -> "LocalSearch":
        """Reach the points that pay once an atom has come `share` of the way."""
        C = self.transport.C / (1 - share) ** (1 - 1 / self.transport.p)
        return replace(self, transport=replace(self.transport, C=C))

    def sweep(self, matching: Matching) -> tuple[Matching, Floats]:
        """Solve every plan again, and return the slopes too.

        A block's plans go to the centres of the other samples' points, since atoms that
        its own points have pulled closer would only confirm its old plans. Should that
        cost more, they go to the atoms as they are.
        """
        n_samples, slopes = len(self.samples.weights), np.zeros(len(matching.masses))
        blocks = self.rng.permutation(n_samples) % self.n_blocks
        for block in range(min(self.n_blocks, n_samples)):
            rest = matching.with_links(
                blocks[self.samples.owners[matching.targets]] != block
            )
            members = np.flatnonzero(blocks == block)
            share = min(self.samples.weights[members].sum(), 0.5)
            wide = self._widened(share)
            trial, part = wide.link(rest.recentered(), members, guide=matching)
            trial = trial.recentered().within_reach()
            if trial.cost > matching.cost * (1 + NOISE):
                trial, part = self.link(rest, members, guide=matching)
                trial = trial.recentered()
            slopes = slopes + part
            # A rough plan may be worse than the one it would replace.
            if not self.is_large or trial.cost < matching.cost:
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
        for _ in range(1 if self.is_hasty else 2):
            # F is convex in the masses, so this bounds the gain.
            if dot(surplus, slopes) <= least:
                break
            masses = matching.masses - surplus
            guide = matching.resized(masses, matching.flows)
            bare = Matching.unlinked(self.samples, guide.positions, guide.masses)
            trial = self.link(bare, None, supply, guide)[0].recentered()
            if trial.cost < matching.cost:
                return trial
            surplus = surplus * (slopes > np.median(slopes[surplus > 0]))
        return matching

    def _seeds(self, leftovers: Floats, typical: bool) -> Ints:
        """Return the unmatched points of a random sample, or of one of median mass.

        Where it has none, those of a few other samples are added.
        """
        samples, seeds = self.samples, np.zeros(0, np.int64)
        totals = group_sums(samples.owners, leftovers, len(samples.weights))
        if samples.weights[totals > 0].sum() <= 0.5 + NOISE:
            return seeds
        ranks = self.rng.exponential(size=len(totals)) / samples.weights
        ranks[totals == 0] = np.inf
        order = np.argsort(ranks)
        if typical:
            is_median = np.isin(totals[order], median_interval(totals, samples.weights))
            order = np.roll(order, -np.argmax(is_median))
        for i in order[:_SEED_SAMPLES]:
            own = np.arange(*samples.measures.indptr[i : i + 2])
            own = own[leftovers[own] > 0]
            if len(seeds) and len(own):
                pair = samples.points[own], samples.points[seeds]
                own = own[samples.space.count_within(*pair, self.transport.C / 2) == 0]
            seeds = np.append(seeds, own)
        return seeds

    def grow(self, matching: Matching, least: float, attempt: int) -> Matching:
        """Seed atoms at one sample's unmatched points, and keep those that pay."""
        leftovers, p = matching.leftovers, self.transport.p
        seeds = self._seeds(leftovers, typical=len(matching.masses) == attempt == 0)
        if len(seeds) == 0:
            return matching
        positions, masses = self.samples.points[seeds], leftovers[seeds]
        if attempt % 2 and p > 1:
            new = self._widened(0.5).match(positions, masses, leftovers)[0]
            positions = new.recentered().positions
        new, slopes = self.match(positions, masses, leftovers)
        new = self.trim(new.recentered(), slopes, least, leftovers).shrunk()
        return matching.joined(new.recentered()) if len(new.masses) else matching

    def _between_two(self) -> tuple[Floats, Floats]:
        """Return the optimum for two samples, where straight lines are shortest.

        Each pair of points in one plan gets an atom, a share of the way from the
        heavier sample's point. What that sample has left over stays where it is.
        """
        measures, space, p = self.samples.measures, self.samples.space, self.transport.p
        light, heavy = np.argsort(self.samples.weights)
        ratio = self.samples.weights[light] / self.samples.weights[heavy]
        odds = ratio ** (1 / (p - 1)) if p > 1 else 0.0
        share = odds / (1 + odds)
        transport = self._widened(share).transport
        plan = transport.plan(measures, measures, heavy, light)
        own, other = measures.atoms(heavy)[0], measures.atoms(light)[0]
        offsets = space.offsets_from(own[plan.sources], other[plan.targets])
        between = space.displace(own[plan.sources], share * offsets)
        masses = np.concatenate([plan.masses, plan.destroyed])
        return np.concatenate([between, own])[masses > 0], masses[masses > 0]

    def begin(self, start: Measures | None) -> tuple[Matching, Floats]:
        """Return a matching with optimal plans, by default of no atoms, and slopes."""
        exact = replace(self, is_large=False)
        if start is None and len(self.samples.weights) == 2:
            return exact.match(*self._between_two())
        if start is None or len(start.masses) == 0:
            return self.match(self.samples.points[:0], np.zeros(0))
        return exact.match(*start.atoms(0))

    def least_gains(self, matching: Matching, work: float) -> tuple[float, float]:
        """Return the gains that count as progress: for F, and for atoms' positions.

        Unmatched mass can make up nearly all of F, wherever the atoms lie. `work`
        is that of the sweeps so far, as in an `Outcome`.
        """
        haste = 1.0 if self.is_hasty else min(max(work**2, 1.0), _MOST_HASTE)
        coarse = _PROGRESS * haste * self.tol * matching.cost
        fine = haste * self.tol * matching.transport_cost
        floor = NOISE * matching.cost
        return max(coarse, floor), max(min(coarse, fine), floor)

    def run(self, matching: Matching, slopes: Floats, max_iter: int) -> Outcome:
        """Search from atoms with fresh plans, until a round makes no progress."""
        sizes = self.samples.measures.sizes
        mean_size = dot(sizes, self.samples.weights)
        most_atoms = min(sizes.sum(), int(self.atoms_per_point * mean_size))
        # With many samples, random seeds vary little, so fewer tries to add atoms do.
        is_patient = len(sizes) <= 4 * _SEED_SAMPLES and not self.is_hasty
        n_tries = 1 if self.is_large else _GROWTH_TRIES // (1 if is_patient else 2)
        failures, idle_trims, may_trim = 0, 0, True
        work = 0.0
        for n_iter in range(1, max_iter + 1):
            first = matching.cost
            if n_iter == 1:
                matching = matching.recentered()
            else:
                matching, slopes = self.sweep(matching)
            before = matching.cost
            swept = first - before
            work += matching.positions.size * sizes.sum() / _PATIENT_WORK
            coarse, fine = self.least_gains(matching, work)

            if may_trim and idle_trims < _TRIM_TRIES:
                matching = self.trim(matching, slopes, coarse)
                if self.is_hasty and n_iter > 1:
                    # Trimming costs more than a sweep, so only a success is repeated.
                    may_trim = matching.cost < before
            matching, idle_trims = matching.shrunk(), idle_trims + 1
            if matching.cost < before - coarse:
                failures = idle_trims = 0
            for _ in range(n_tries - failures):
                before = matching.cost
                matching = self.grow(matching, coarse, failures)
                failures = 0 if matching.cost < before - coarse else failures + 1
                idle_trims *= failures > 0
                if failures and first - matching.cost > fine:
                    break

            room = most_atoms - len(matching.masses)
            if room > 0 and first - matching.cost < coarse / _PROGRESS:
                least = coarse * (_HASTY_SPLIT if self.is_hasty else _SPLIT)
                matching = matching.split(room, max(least, 2 * swept), self.rng)
            if first - matching.cost <= fine and failures == n_tries:
                return Outcome(matching, n_iter, True, work)
        return Outcome(matching, max_iter, False, work)

    def run_twins(self, last: Outcome, max_iter: int) -> Outcome:
        """Go on with twinned atoms, and keep a clear gain.

        With equal masses everywhere, a search stays among one-to-one matchings, but the
        optimum is seldom one of them.
        """
        matching, n_left = last.matching, max_iter - last.n_iter
        if n_left == 0 or last.work > 1 or len(matching.masses) == 0:
            return last
        positions, masses = matching.twinned(self.rng)
        if len(masses) < 1.5 * len(matching.masses):
            return last
        # The two halves of an atom move apart slowly, so smaller gains must count.
        patient = replace(self, tol=self.tol / 5)
        twins = patient.run(*self.match(positions, masses), n_left)
        if twins.matching.cost < matching.cost - patient.least_gains(matching, 0.0)[1]:
            matching = twins.matching
        return Outcome(matching, last.n_iter + twins.n_iter, last.converged)
