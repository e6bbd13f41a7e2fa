"""A free-support centre with a feasible plan to every sample, and ways to improve it.

The cost of the plans bounds `F` of the centre from above. No step here solves a
transport problem, and none raises that cost.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._common.cancellation import checkpoint
from ..._common.kernel import kernel
from ..._common.types import Bools, Floats, Ints
from ..._geometry.coordinates.norm import NormSpace
from ..._geometry.space import Space
from ..._measures.packed import Measures, group_sums
from ..._numerics.cost import CostFunction
from ..._numerics.tolerances import NOISE
from ..._transport.solver import Guess
from ..problem import dot
from ..totals import median_interval
from .centers import group_argmin, improve_centers
from .squares import linked_means, squared_lengths

# Steps of the power iteration for the direction in which to split an atom.
_POWER_STEPS = 3

# The most pairs of atoms that are listed at once.
_REGION_PAIRS = 2**20

# The share of the way to one of its points by which a twin is moved.
_NUDGE = 0.4


@dataclass(frozen=True, eq=False)
class Samples:
    """The measures of a problem point by point, and what it costs to serve them."""

    measures: Measures
    weights: Floats
    space: Space
    cost_function: CostFunction

    @cached_property
    def owners(self) -> Ints:
        """The sample of each point."""
        return self.measures.owners

    @cached_property
    def points(self) -> Floats:
        """The location of each point."""
        return self.measures.locations[self.measures.sites]

    @cached_property
    def point_weights(self) -> Floats:
        """The weight of each point's sample."""
        return self.weights[self.owners]

    @cached_property
    def has_squared_costs(self) -> bool:
        """Whether a cost is a plain sum of squares over the axes."""
        space = self.space
        if not isinstance(space, NormSpace) or space.periods is not None:
            return False
        return space.order == self.cost_function.p == 2


def single_measure(positions: Floats, masses: Floats) -> Measures:
    """Pack atoms of positive mass as one measure."""
    n = len(masses)
    positions = np.ascontiguousarray(positions)
    return Measures(np.array([0, n]), np.arange(n), masses, positions, False)


def taken_in_turn(amount: float, masses: Floats) -> Floats:
    """Return what each mass gives, if `amount` is taken from the first ones."""
    return np.clip(amount - (np.cumsum(masses) - masses), 0, masses)


@kernel
def _running_sums(values: Floats, runs: Ints) -> Floats:
    """Return cumulative sums that restart wherever `runs` changes."""
    sums = values.copy()
    for k in range(1, len(sums)):
        if runs[k] == runs[k - 1]:
            sums[k] += sums[k - 1]
    return sums


@dataclass(frozen=True, eq=False)
class Matching:
    """Atoms, and links: link `k` moves `flows[k]` from `atoms[k]` to `targets[k]`."""

    samples: Samples
    positions: Floats
    masses: Floats
    atoms: Ints
    targets: Ints  # among the points of all samples
    flows: Floats

    @classmethod
    def unlinked(
        cls, samples: Samples, positions: Floats, masses: Floats
    ) -> "Matching":
        """Return atoms that are linked to nothing."""
        none = np.zeros(0, np.int64)
        return cls(samples, positions, masses, none, none, np.zeros(0))

    @property
    def center(self) -> Measures:
        """The atoms as a measure."""
        return single_measure(self.positions, self.masses)

    @property
    def _links(self) -> tuple[Floats, Ints, Floats, Ints]:
        return self.positions, self.atoms, self.samples.points, self.targets

    @cached_property
    def ends(self) -> Floats:
        """The location of each link's point."""
        return self.samples.points.take(self.targets, axis=0)

    @cached_property
    def loads(self) -> Floats:
        """The flow of each link, times the weight of its sample."""
        return self.flows * self.samples.point_weights[self.targets]

    @cached_property
    def link_costs(self) -> Floats:
        """The cost of unit flow on each link."""
        if self.samples.has_squared_costs:
            return squared_lengths(*self._links, self.samples.cost_function.unit)
        starts = self.positions.take(self.atoms, axis=0)
        lengths = self.samples.space.paired_distances(starts, self.ends)
        return self.samples.cost_function.costs(lengths)

    @cached_property
    def leftovers(self) -> Floats:
        """The mass of each point that no link brings."""
        masses = self.samples.measures.masses
        left = masses - group_sums(self.targets, self.flows, len(masses))
        return np.where(left > NOISE * masses, left, 0.0)

    @cached_property
    def idle(self) -> Floats:
        """The mass of each atom that no link takes, averaged over the samples."""
        left = self.masses - self.by_atom(self.loads)
        return np.where(left > NOISE * self.masses, left, 0.0)

    @cached_property
    def is_part(self) -> Bools:
        """Whether each link takes only a part of its atom."""
        return self.flows < (1 - NOISE) * self.masses[self.atoms]

    @property
    def transport_cost(self) -> float:
        """The part of `cost` that pays for moving mass."""
        return float(dot(self.loads, self.link_costs))

    @cached_property
    def cost(self) -> float:
        """The weighted cost of all the plans."""
        unmatched = self.idle.sum() + dot(self.leftovers, self.samples.point_weights)
        return self.transport_cost + float(
            self.samples.cost_function.penalty / 2 * unmatched
        )

    def by_atom(self, values: Floats) -> Floats:
        """Sum values over the links of each atom."""
        return group_sums(self.atoms, values, len(self.masses))

    def guess(self, block: Ints) -> Guess:
        """Return the links to the samples in `block`, which ascends, as a `Guess`."""
        owners = self.samples.owners[self.targets]
        is_member = np.zeros(len(self.samples.weights), dtype=bool)
        is_member[block] = True
        links = np.flatnonzero(is_member[owners])
        links = links[np.argsort(owners[links], stable=True)]
        owners = owners[links]
        points = self.targets[links] - self.samples.measures.indptr[owners]
        return Guess(
            np.append(np.searchsorted(owners, block), len(links)),
            self.atoms[links].astype(np.uint32),
            points.astype(np.uint32),
            self.flows[links],
        )

    def with_links(self, kept: Bools) -> "Matching":
        """Keep only these links."""
        atoms, targets, flows = self.atoms[kept], self.targets[kept], self.flows[kept]
        return replace(self, atoms=atoms, targets=targets, flows=flows)

    def within_reach(self) -> "Matching":
        """Remove the links that cost more than destroying and creating their mass."""
        pays = self.link_costs < self.samples.cost_function.penalty
        return self if pays.all() else self.with_links(pays)

    def joined(self, other: "Matching") -> "Matching":
        """Add the atoms and links of another matching."""
        return Matching(
            self.samples,
            np.concatenate([self.positions, other.positions]),
            np.concatenate([self.masses, other.masses]),
            np.concatenate([self.atoms, other.atoms + len(self.masses)]),
            np.concatenate([self.targets, other.targets]),
            np.concatenate([self.flows, other.flows]),
        )

    def resized(self, masses: Floats, flows: Floats) -> "Matching":
        """Set masses and flows, and remove the atoms and links that have none left."""
        alive = masses > NOISE * self.masses
        kept = alive[self.atoms] & (flows > NOISE * self.flows)
        atoms = (np.cumsum(alive) - 1)[self.atoms[kept]]
        links = atoms, self.targets[kept], flows[kept]
        return Matching(self.samples, self.positions[alive], masses[alive], *links)

    def recentered(self) -> "Matching":
        """Move each atom to the centre of the points it is linked to."""
        if self.samples.has_squared_costs:
            shares = self.loads / self.by_atom(self.loads)[self.atoms]
            return replace(self, positions=linked_means(*self._links, shares))
        space, p = self.samples.space, self.samples.cost_function.p
        links = self.atoms, self.ends, self.loads
        return replace(
            self, positions=improve_centers(space, p, self.positions, *links)
        )

    def _stacked(self, keys: Floats) -> tuple[Floats, Floats]:
        """Stack the links of each atom to each sample in the order of `keys`.

        Return the bottom and top of each link, as shares of its atom's mass.
        """
        runs = (
            self.atoms * len(self.samples.weights) + self.samples.owners[self.targets]
        )
        order = np.lexsort((keys, runs))
        shares = self.flows / self.masses[self.atoms]
        tops = np.empty(len(order))
        tops[order] = _running_sums(shares[order], runs[order])
        return tops - shares, tops

    def shrunk(self) -> "Matching":
        """Remove the mass that costs more than it saves.

        Think of an atom as a stack of thin layers, with each sample's cheapest links at
        the bottom. A layer saves `sum w_i (C^p - d_i^p)` over the links through it, and
        costs `C^p / 2`. Higher layers save less. So the atom is cut at the height where
        a layer saves as much as it costs.
        """
        penalty = self.samples.cost_function.penalty
        if (reachable := self.within_reach()) is not self:
            return reachable.shrunk()
        savings = self.samples.point_weights[self.targets] * (
            1 - self.link_costs / penalty
        )
        if not self.is_part.any():
            pays = self.by_atom(savings) > 0.5 + NOISE
            return self if pays.all() else self.resized(self.masses * pays, self.flows)
        bottoms, tops = self._stacked(self.link_costs)
        # Going down an atom, a link starts to count at its top and stops at its bottom.
        raised = bottoms > NOISE
        atoms = np.concatenate([self.atoms, self.atoms[raised]])
        levels = np.concatenate([tops, bottoms[raised] + NOISE])
        changes = np.concatenate([savings, -savings[raised]])
        order = np.lexsort((-levels, atoms))
        atoms, levels = atoms[order], levels[order]
        pays = _running_sums(changes[order], atoms) > 0.5 + NOISE
        cuts = np.zeros(len(self.masses))
        np.maximum.at(cuts, atoms[pays], levels[pays])
        cuts[cuts > 1 - NOISE] = 1.0
        if (cuts == 1).all():
            return self
        return self.resized(cuts * self.masses, self._flows_below(cuts, bottoms))

    def _regions(self, leaders: Ints) -> Iterator[Ints]:
        """Yield the region of each leader: the atoms within its reach.

        A leader that lies in an earlier region is skipped.
        """
        space, reach = self.samples.space, self.samples.cost_function.reach
        covered = np.zeros(len(self.masses), dtype=bool)
        while len(leaders := leaders[~covered[leaders]]):
            checkpoint()
            some = leaders[: 1 + _REGION_PAIRS // len(self.masses)]
            arcs = space.pairs_within(self.positions[some], self.positions, reach)
            for k, leader in enumerate(some):
                if not covered[leader]:
                    region = np.sort(arcs.heads[arcs.indptr[k] : arcs.indptr[k + 1]])
                    covered[region] = True
                    yield region
            covered[some] = True

    def surplus(self, slopes: Floats) -> Floats:
        """Guess how much of each atom could go if the plans were solved again.

        All samples may leave mass idle in a region, but each at different atoms.
        `shrunk` then finds nothing to remove. So this takes the median of the samples'
        idle mass in the region, from the atoms with the largest `slopes`. A slope is
        the derivative of `F` by an atom's mass.
        """
        samples, n = self.samples, len(self.masses)
        pairs = self.atoms * len(samples.weights) + samples.owners[self.targets]
        taken = group_sums(pairs, self.flows, n * len(samples.weights))
        idle = self.masses[:, None] - taken.reshape(n, len(samples.weights))
        surplus, is_free = np.zeros(n), np.ones(n, dtype=bool)
        for region in self._regions(
            np.argsort(-slopes, kind="stable")[: np.sum(slopes > 0)]
        ):
            region = region[is_free[region]]
            amount = median_interval(idle[region].sum(axis=0), samples.weights)[0]
            if amount > NOISE * self.masses[region].sum():
                worst = region[np.argsort(-slopes[region], kind="stable")]
                masses = self.masses[worst] * (slopes[worst] > 0)
                surplus[worst] = taken_in_turn(amount, masses)
                is_free[region] = False
        return surplus

    def _flows_below(self, cuts: Floats, bottoms: Floats) -> Floats:
        masses = self.masses[self.atoms]
        room = cuts[self.atoms] - bottoms
        whole = room * masses > self.flows - NOISE * masses
        return np.where(whole, self.flows, room * masses * (room > NOISE))

    def split(
        self, n_most: int, least_gain: float, rng: np.random.RandomState
    ) -> "Matching":
        """Halve up to `n_most` atoms that serve several points of one sample.

        Links are stacked along the direction in which those points spread, and the
        atom is cut between two of them. Each part then has its own centre.
        """
        n = len(self.masses)
        if not self.is_part.any():
            return self
        offsets = self.samples.space.offsets_from(self.positions[self.atoms], self.ends)
        runs = (
            self.atoms * len(self.samples.weights) + self.samples.owners[self.targets]
        )
        runs = np.unique(runs, return_inverse=True)[1]
        shares = self.flows / np.bincount(runs, self.flows)[runs]
        spreads = offsets - group_sums(runs, offsets * shares[:, None], 0)[runs]
        spreads /= self.samples.cost_function.unit
        axes = rng.standard_normal(self.positions.shape)
        for _ in range(_POWER_STEPS):
            along = np.einsum("ij,ij->i", spreads, axes[self.atoms]) * self.loads
            axes = self.by_atom(spreads * along[:, None])
            lengths = np.abs(axes).max(axis=1, keepdims=True)
            axes /= np.where(lengths > 0, lengths, 1.0)
        bottoms, tops = self._stacked((spreads * axes[self.atoms]).sum(axis=1))
        middle = group_argmin(self.atoms, np.abs(tops - 0.5))
        cuts = np.ones(n)
        cuts[self.atoms[middle]] = tops[middle]
        cuts[cuts > 1 - NOISE] = 1.0

        def parts(cuts: Floats) -> tuple["Matching", "Matching"]:
            masses, flows = cuts * self.masses, self._flows_below(cuts, bottoms)
            lower = self.resized(masses, flows)
            upper = self.resized(self.masses - masses, self.flows - flows)
            return lower.recentered(), upper.recentered()

        gains = self.by_atom(self.loads * self.link_costs)
        for part, own in zip(parts(cuts), (cuts > NOISE, cuts < 1), strict=True):
            gains[own] -= part.by_atom(part.loads * part.link_costs)
        gains[cuts == 1] = 0
        best = np.argsort(-gains, kind="stable")[:n_most]
        best = best[gains[best] * n > least_gain]
        if gains[best].sum() <= least_gain:
            return self
        chosen = np.ones(n)
        chosen[best] = cuts[best]
        return Matching.joined(*parts(chosen))

    def twinned(self, rng: np.random.RandomState) -> tuple[Floats, Floats]:
        """Return the atoms, after halving those whose links all take their full mass.

        `split` sees no gain in cutting such an atom, and two halves at one place would
        get the same plans. So each half is nudged toward one of the atom's points,
        chosen at random.
        """
        is_whole = (self.by_atom(self.flows * self.is_part) == 0) & (
            self.by_atom(self.flows) > 0
        )
        space, origins = self.samples.space, self.positions[is_whole]
        positions = [self.positions[~is_whole]]
        for _ in range(2):
            links = group_argmin(self.atoms, rng.random_sample(len(self.atoms)))
            ends = self.ends[links[is_whole[self.atoms[links]]]]
            offsets = space.offsets_from(origins, ends)
            positions.append(space.displace(origins, _NUDGE * offsets))
        halves = self.masses[is_whole] / 2
        masses = np.concatenate([self.masses[~is_whole], halves, halves])
        return np.concatenate(positions), masses
