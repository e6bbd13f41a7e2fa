"""Pricing in any space, by a scan of the pairs of a candidate and a site within reach.

Histograms on one support share those pairs, so they are listed once for all samples.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ...._common.cancellation import checkpoint
from ...._common.kernel import lean_kernel, step
from ...._common.memory import scratch_limit
from ...._common.types import Floats, Ints
from ...._measures.packed import concatenated_ranges, offsets_of
from ...._numerics.cheapest import Cheapest, offer
from ...normalised import Normalised
from .base import Pricing, balance

#: A block lists about this many pairs.
BLOCK_PAIRS = 2**20

# It stands for at most this many arcs.
_BLOCK_ARCS = 2**25

# A stored pair has a site and a cost.
_PAIR_BYTES = 12


class _Atoms(NamedTuple):
    """The atoms of all samples, grouped by site, with what the kernels need of them."""

    indptr: Ints  # site s has the entries indptr[s]:indptr[s + 1]
    owners: Ints  # uint32: the sample of each entry
    numbers: Ints  # uint32: its number among the atoms of `Measures`
    weights: Floats  # of the samples
    cap: float


class _PairBlock(NamedTuple):
    """Some candidates, and the sites within reach of each."""

    rows: Ints  # those in use: row r has the pairs indptr[r]:indptr[r + 1]
    indptr: Ints
    sites: Ints  # uint32
    costs: Floats


@step
def _entries(atoms: _Atoms, site: int) -> range:
    return range(np.uint64(atoms.indptr[site]), np.uint64(atoms.indptr[site + 1]))


@lean_kernel
def _tighten(
    block: _PairBlock,
    atoms: _Atoms,
    g: Floats,
    f: Floats,
    slack: Floats,
    lowered: Floats,
) -> None:
    """Find each row's balanced `f` and slack, and lower `lowered` to fit, if not empty.

    `g` and `lowered` have a value for each entry of `atoms`. `f` has a row for each
    row of the block, or only one, which is then scratch.
    """
    for k in range(len(block.rows)):
        own, row = f[min(k, len(f) - 1)], block.rows[k]
        for i in range(len(own)):
            own[i] = np.inf
        for pair in range(block.indptr[row], block.indptr[row + 1]):
            cost = block.costs[pair]
            for entry in _entries(atoms, block.sites[pair]):
                i = atoms.owners[entry]
                own[i] = min(own[i], cost - g[entry])
        slack[k] = balance(own, atoms.weights, atoms.cap)
        if slack[k] == np.inf or len(lowered) == 0:
            continue
        for pair in range(block.indptr[row], block.indptr[row + 1]):
            cost = block.costs[pair]
            for entry in _entries(atoms, block.sites[pair]):
                lowered[entry] = min(lowered[entry], cost - own[atoms.owners[entry]])


class _Bars(NamedTuple):
    """Potentials, and the values that an arc must beat to be nominated."""

    f: Floats  # (chosen candidates, samples)
    g: Floats  # for each entry of the atoms
    row_bars: Floats  # like `f`
    atom_bars: Floats  # like `g`


@lean_kernel
def _nominate(
    block: _PairBlock,
    first: int,
    atoms: _Atoms,
    scan: _Bars,
    of_atoms: Cheapest,
    of_rows: Cheapest,
) -> None:
    """Offer the arcs of a block, whose rows are the chosen candidates from `first`."""
    for k in range(len(block.rows)):
        row, y = block.rows[k], first + k
        f, bars = scan.f[y], scan.row_bars[y]
        for pair in range(block.indptr[row], block.indptr[row + 1]):
            cost = block.costs[pair]
            for entry in _entries(atoms, block.sites[pair]):
                i = atoms.owners[entry]
                if cost - f[i] < scan.atom_bars[entry]:
                    atom = atoms.numbers[entry]
                    offer(of_atoms, atom, cost - f[i], y, cost)
                    scan.atom_bars[entry] = of_atoms.values[atom, -1]
                if cost - scan.g[entry] < bars[i]:
                    target = i * len(scan.f) + y
                    atom = atoms.numbers[entry]
                    offer(of_rows, target, cost - scan.g[entry], atom, cost)
                    bars[i] = of_rows.values[target, -1]


class Scan(Pricing):
    """Keeps the pairs if they fit in memory, and lists them again otherwise."""

    def __init__(self, normalised: Normalised, candidates: Floats) -> None:
        measures = normalised.problem.measures
        self._space = normalised.problem.transport.space
        self._cost_function = normalised.cost_function
        counts = np.bincount(measures.sites)
        occupied = np.flatnonzero(counts)
        order = np.argsort(measures.sites, stable=True)
        self._candidates, self._sites = candidates, measures.locations[occupied]
        self._atoms = _Atoms(
            offsets_of(counts[occupied]),
            normalised.owners[order].astype(np.uint32),
            order.astype(np.uint32),
            normalised.weights,
            normalised.cap,
        )
        self._stored: dict[int, _PairBlock] = {}
        if len(candidates) * len(occupied) <= BLOCK_PAIRS // 4:
            block = self._list_pairs(candidates)
            n_pairs = float(len(block.sites))
            #: The number of arcs from atoms to candidates; if large, an estimate.
            self.n_arcs = float(counts[occupied][block.sites].sum())
            if self.n_arcs <= _BLOCK_ARCS:
                self._stored[0] = block
        else:
            reach = self._cost_function.reach
            n_pairs = self._space.estimate_pairs(candidates, self._sites, reach)
            self.n_arcs = n_pairs * len(order) / len(occupied)
        n_blocks = max(1.0, n_pairs / BLOCK_PAIRS, self.n_arcs / _BLOCK_ARCS)
        self._height = math.ceil(len(candidates) / n_blocks)
        self._stores = (
            n_pairs <= BLOCK_PAIRS or _PAIR_BYTES * n_pairs < scratch_limit() / 2
        )

    def _list_pairs(self, locations: Floats) -> _PairBlock:
        arcs = self._space.pairs_within(
            locations, self._sites, self._cost_function.reach
        )
        costs = self._cost_function.costs(arcs.distances)
        return _PairBlock(np.arange(len(locations)), arcs.indptr, arcs.heads, costs)

    def _blocks(self, chosen: Ints) -> Iterator[tuple[slice, _PairBlock]]:
        """Yield parts of the ascending candidates `chosen`, each with its block."""
        if not self._stores:
            for first in range(0, len(chosen), self._height):
                checkpoint()
                part = slice(first, first + self._height)
                yield part, self._list_pairs(self._candidates[chosen[part]])
            return
        for first in range(0, len(self._candidates), self._height):
            checkpoint()
            part = slice(*np.searchsorted(chosen, [first, first + self._height]))
            if part.start == part.stop:
                continue
            if first not in self._stored:
                locations = self._candidates[first : first + self._height]
                self._stored[first] = self._list_pairs(locations)
            yield part, self._stored[first]._replace(rows=chosen[part] - first)

    def tighten(self, g: Floats) -> tuple[Floats, Floats]:
        """Return the largest `g` that the balanced `f` of `g` allows, and the slack."""
        atoms, slack = self._atoms, np.empty(len(self._candidates))
        by_site, lowered = g[atoms.numbers], np.full(len(g), atoms.cap)
        f = np.empty((1, len(atoms.weights)))
        for part, block in self._blocks(np.arange(len(slack))):
            _tighten(block, atoms, by_site, f, slack[part], lowered)
        by_site[atoms.numbers] = lowered
        return by_site, slack

    def balanced(self, chosen: Ints, g: Floats) -> Floats:
        """Return the balanced `f` at ascending candidates, with a row a sample."""
        atoms, slack = self._atoms, np.empty(len(chosen))
        by_site, f = g[atoms.numbers], np.empty((len(chosen), len(atoms.weights)))
        for part, block in self._blocks(chosen):
            _tighten(block, atoms, by_site, f[part], slack[part], np.zeros(0))
        return f.T

    def nominate(
        self, chosen: Ints, f: Floats, g: Floats, of_atoms: Cheapest, of_rows: Cheapest
    ) -> None:
        """Offer each atom its best of the `chosen` candidates, and the reverse."""
        numbers, row_bars = self._atoms.numbers, of_rows.values[:, -1].reshape(f.shape)
        scan = _Bars(
            f.T.copy(), g[numbers], row_bars.T.copy(), of_atoms.values[numbers, -1]
        )
        for part, block in self._blocks(chosen):
            _nominate(block, int(part.start), self._atoms, scan, of_atoms, of_rows)

    def groups(self) -> tuple[Ints, Ints]:
        """Label the candidates and the atoms, alike where a path of arcs joins them."""
        n = len(self._candidates)
        labels = np.arange(n + len(self._sites))
        for part, block in self._blocks(np.arange(n)):
            tails = np.repeat(part.start + block.rows, np.diff(block.indptr))
            links = labels[tails], labels[n + block.sites.astype(np.int64)]
            graph = sparse.coo_array((np.ones(len(tails)), links), (len(labels),) * 2)
            labels = connected_components(graph, directed=False)[1][labels]
        of_atoms = np.empty(len(self._atoms.numbers), np.int64)
        of_atoms[self._atoms.numbers] = np.repeat(
            labels[n:], np.diff(self._atoms.indptr)
        )
        return labels[:n], of_atoms

    def list_arcs(self, chosen: Ints) -> tuple[Ints, Ints, Floats]:
        """Return the atom, the place in `chosen` and the cost of each of their arcs."""
        indptr = self._atoms.indptr
        parts: list[tuple[Any, Any, Any]] = [
            (np.zeros(0, np.uint32), np.zeros(0, np.int64), np.zeros(0))
        ]
        for part, block in self._blocks(chosen):
            lengths = np.diff(block.indptr)[block.rows]
            pairs = concatenated_ranges(block.indptr[block.rows], lengths)
            places = np.repeat(np.arange(len(chosen))[part], lengths)
            sites = block.sites[pairs]
            counts = np.diff(indptr)[sites]
            atoms = self._atoms.numbers[concatenated_ranges(indptr[sites], counts)]
            parts.append(
                (
                    atoms,
                    np.repeat(places, counts),
                    np.repeat(block.costs[pairs], counts),
                )
            )
        atoms, places, costs = map(np.concatenate, zip(*parts, strict=True))
        return atoms, places, costs
