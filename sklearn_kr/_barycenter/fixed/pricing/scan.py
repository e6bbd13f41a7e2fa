"""Pricing in any space, by a scan of the pairs of a site and a candidate within reach.

Histograms on one support share those pairs, so they are listed once for all samples.
"""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ...._common.cancellation import checkpoint
from ...._common.lanes import N_LANES, new_rows
from ...._common.memory import scratch_limit
from ...._common.threads import on_threads
from ...._common.types import Floats, Ints
from ...._measures.packed import concatenated_ranges
from ...._numerics.cheapest import Cheapest
from ...normalised import Normalised
from . import scan_kernels as kernels
from .base import Nominees, Pricing, balance
from .scan_kernels import FAR, MOST_NOMINEES, Ballot, PairBlock, Slots

# A block lists about this many pairs.
_BLOCK_PAIRS = 2**20

# It has at most this many potentials `f`, one for each candidate and sample.
_BLOCK_POTENTIALS = 2**22

# A stored pair has a site, a candidate and a cost.
_PAIR_BYTES = 16

# Listing a pair takes as long as scanning this many arcs.
_ARCS_PER_LISTING = 60

# A stored list is scanned about this many times.
_SCANS_PER_LIST = 10


class Scan(Pricing):
    """Keeps the pairs if they fit in memory, and lists them again otherwise."""

    def __init__(
        self,
        normalised: Normalised,
        candidates: Floats,
        block_pairs: int = _BLOCK_PAIRS,
    ) -> None:
        measures = normalised.problem.measures
        self._normalised, self._space = normalised, normalised.problem.transport.space
        counts = np.bincount(measures.sites)
        occupied = np.flatnonzero(counts)
        self._candidates, self._sites = candidates, measures.locations[occupied]
        self._site_of_atom = (np.cumsum(counts > 0) - 1)[measures.sites]
        self._stored: dict[int, PairBlock] = {}
        self._latest = np.zeros(0), np.zeros(0)  # the last `g`, and its balanced `f`
        self._width = N_LANES * math.ceil(len(measures) / N_LANES)
        n_blocks = len(candidates) * self._width / _BLOCK_POTENTIALS
        if len(candidates) * len(occupied) <= block_pairs // 4 and n_blocks <= 1:
            block = self._stored[0] = self._list_pairs(candidates)
            n_pairs = float(len(block.sites))
            #: The number of arcs from atoms to candidates; if large, an estimate.
            self.n_arcs = float((counts[occupied] * np.diff(block.indptr)).sum())
        else:
            reach = normalised.cost_function.reach
            n_pairs = self._space.estimate_pairs(candidates, self._sites, reach)
            self.n_arcs = n_pairs * len(measures.sites) / len(occupied)
        n_blocks = max(1, n_blocks, n_pairs / max(block_pairs, len(occupied)))
        self._height = math.ceil(len(candidates) / n_blocks)
        self._stores = (
            n_pairs <= block_pairs or _PAIR_BYTES * n_pairs < scratch_limit() / 2
        )
        self.batches = normalised.shards if self._stores else [slice(0, len(measures))]
        listing = _ARCS_PER_LISTING * n_pairs / (_SCANS_PER_LIST if self._stores else 1)
        #: The time of one scan, in arcs. Lanes without a sample take time too.
        self.work = self.n_arcs * self._width / len(measures) + listing

    @property
    def lanes_per_atom(self) -> float:
        """The lanes that an atom takes up; many if samples seldom share a site."""
        n_atoms = len(self._site_of_atom)
        return min(N_LANES, self._width * len(self._sites) / n_atoms)

    @cached_property
    def _slots(self) -> dict[int, Slots]:
        """The slots of each shard, by its first sample."""
        shards = self._normalised.shards
        starts = [shard.start for shard in shards]
        return dict(zip(starts, on_threads(self._make_slots, shards), strict=True))

    def _make_slots(self, shard: slice) -> Slots:
        indptr = self._normalised.problem.measures.indptr[shard.start : shard.stop + 1]
        n_atoms, n_groups = indptr[-1] - indptr[0], math.ceil(len(indptr[1:]) / N_LANES)
        most = min(n_atoms, n_groups * len(self._sites))
        slots = Slots(
            np.zeros(n_groups + 1, np.int64),
            np.empty(most, np.uint32),
            np.full(N_LANES * most, n_atoms, np.uint32),
        )
        latest = np.full(len(self._sites), -1)
        kernels.fill_slots(indptr, self._site_of_atom, latest, slots)
        return slots._replace(atoms=slots.atoms[: N_LANES * slots.indptr[-1]])

    def _by_slot(self, shard: slice, g: Floats, absent: float) -> tuple[Slots, Floats]:
        """Return the slots of a shard, and the potentials of their lanes."""
        slots, own = self._slots[shard.start], g[self._normalised.atoms_of(shard)]
        return slots, np.append(own, absent).take(slots.atoms)

    def _list_pairs(self, locations: Floats) -> PairBlock:
        cost = self._normalised.cost_function
        arcs = self._space.pairs_within(self._sites, locations, cost.reach)
        return PairBlock(
            arcs.indptr, arcs.tails, arcs.heads, cost.costs(arcs.distances)
        )

    def _blocks(self, chosen: Ints) -> Iterator[tuple[slice, slice, PairBlock]]:
        """Yield the blocks that hold any of the ascending candidates `chosen`.

        Each comes after its run of all candidates, and its run of `chosen`.
        """
        for first in range(0, len(self._candidates), self._height):
            checkpoint()
            run = slice(first, min(first + self._height, len(self._candidates)))
            part = slice(*np.searchsorted(chosen, [run.start, run.stop]).tolist())
            if part.start == part.stop:
                continue
            block = self._stored.get(first) or self._list_pairs(self._candidates[run])
            if self._stores:
                self._stored[first] = block
            yield run, part, block

    def _balanced_block(
        self, run: slice, block: PairBlock, g: Floats
    ) -> tuple[Floats, Floats]:
        """Return the balanced `f` of a block, with a row a candidate, and the slack."""
        f, _ = np.empty((run.stop - run.start, self._width)), self._slots

        def lower(shard: slice) -> None:
            given = *self._by_slot(shard, g, -np.inf), new_rows(len(f), 0.0)
            kernels.to_candidates(block, *given, shard.start, f)

        on_threads(lower, self._normalised.shards)
        return f, balance(self._normalised, f)

    def tighten(self, g: Floats) -> tuple[Floats, Floats]:
        """Return the largest `g` that the balanced `f` of `g` allows, and the slack."""
        normalised, slack = self._normalised, np.empty(len(self._candidates))
        lowered = np.full(len(g), normalised.cap)

        def lower(shard: slice) -> None:
            slots, own = self._by_slot(shard, lowered, 0.0)
            scratch = new_rows(len(f), 0.0)
            kernels.to_atoms(block, slots, (f, slack[run]), scratch, shard.start, own)
            kernels.from_slots(slots, own, lowered[normalised.atoms_of(shard)])

        for run, _, block in self._blocks(np.arange(len(slack))):
            f, slack[run] = self._balanced_block(run, block, g)
            on_threads(lower, normalised.shards)
            if len(f) == len(slack):
                self._latest = g, f
        return lowered, slack

    def balanced(self, chosen: Ints, g: Floats) -> Floats:
        """Return the balanced `f` at ascending candidates, with a row a sample."""
        (known, f), n_samples = self._latest, len(self._normalised.weights)
        if np.array_equal(g, known):
            return f[chosen, :n_samples].T
        parts = [
            self._balanced_block(run, block, g)[0][chosen[part] - run.start, :n_samples]
            for run, part, block in self._blocks(chosen)
        ]
        return np.concatenate(parts).T

    def nominate(
        self, batch: slice, chosen: Ints, f: Floats, g: Floats, margin: float, k: int
    ) -> Nominees:
        """Find up to `k` arcs for each atom and row, with the least reduced costs."""
        normalised, margin, n = self._normalised, min(margin, FAR / 2), len(chosen)
        atoms = normalised.atoms_of(batch)
        of_atoms = Cheapest.below(np.full(atoms.stop - atoms.start, margin), k)
        of_rows = Cheapest.below(np.full(len(f[batch]) * n, margin), k)
        for run, part, block in self._blocks(chosen):
            height = run.stop - run.start
            keys = new_rows(k * height + MOST_NOMINEES, 0.0)
            numbers = (np.empty(size, np.int64) for size in (len(self._sites), height))
            ballot = Ballot(new_rows(height, -FAR), keys, keys.view(np.int64), *numbers)
            for shard in [batch] if self._stores else normalised.shards:
                slots, own = self._by_slot(shard, g, -FAR)
                given = f[shard], own, chosen[part] - run.start, part.start
                first = normalised.atoms_of(shard).start - atoms.start
                starts = first, (shard.start - batch.start) * n
                kernels.nominate(
                    block, slots, given, margin, ballot, of_atoms, of_rows, starts
                )
        return Nominees(of_atoms, of_rows)

    def groups(self) -> tuple[Ints, Ints]:
        """Label the candidates and the atoms, alike where a path of arcs joins them."""
        n = len(self._candidates)
        labels = np.arange(n + len(self._sites))
        for run, _, block in self._blocks(np.arange(n)):
            links = labels[run][block.heads], labels[n:][block.sites]
            graph = sparse.coo_array(
                (np.ones(len(block.heads)), links), (len(labels),) * 2
            )
            labels = connected_components(graph, directed=False)[1][labels]
        return labels[:n], labels[n:][self._site_of_atom]

    def list_arcs(self, chosen: Ints) -> tuple[Ints, Ints, Floats]:
        """Return the atom, the place in `chosen` and the cost of each of their arcs."""
        parts: list[tuple[Any, Any, Any]] = [
            (np.zeros(0, np.uint32), np.zeros(0, np.int64), np.zeros(0))
        ]
        places, sites = np.full(len(self._candidates), -1), self._site_of_atom
        places[chosen] = np.arange(len(chosen))
        for run, _, block in self._blocks(chosen):
            counts = np.diff(block.indptr)[sites]
            pairs = concatenated_ranges(block.indptr[sites], counts)
            atoms = np.repeat(np.arange(len(sites), dtype=np.uint32), counts)
            ends = places[run][block.heads[pairs]]
            parts.append(
                (atoms[ends >= 0], ends[ends >= 0], block.costs[pairs[ends >= 0]])
            )
        atoms, places, costs = map(np.concatenate, zip(*parts, strict=True))
        return atoms, places, costs
