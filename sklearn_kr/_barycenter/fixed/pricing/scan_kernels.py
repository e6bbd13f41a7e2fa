"""The loops of `scan.py`, which price an arc for eight samples at once.

A *slot* stands for one site in a *group* of eight consecutive samples, and has a lane
for each of them. Where a sample has no mass, its potential is so low that no arc pays.
"""

from typing import NamedTuple

import numpy as np

from ...._common.kernel import lean_kernel, step
from ...._common.lanes import (
    N_LANES,
    TAG_MASK,
    any_below,
    greater,
    lesser,
    load,
    minus,
    spread,
    store,
    tagged,
)
from ...._common.types import Floats, Ints
from ...._numerics.cheapest import Cheapest, offer

#: Beyond any cost, and finite even when doubled.
FAR = 1e300

#: The most arcs that an atom can nominate.
MOST_NOMINEES = 4


class Slots(NamedTuple):
    """The atoms of some groups of samples."""

    indptr: Ints  # group k has the slots indptr[k]:indptr[k + 1]
    sites: Ints  # uint32, by slot
    atoms: Ints  # uint32, by slot and lane: the atom there, or the number of atoms


class PairBlock(NamedTuple):
    """The pairs within reach between all sites and a run of candidates."""

    indptr: Ints  # site s has the pairs indptr[s]:indptr[s + 1]
    sites: Ints  # uint32
    heads: Ints  # uint32: the candidate, counted from the first of the run
    costs: Floats


@lean_kernel
def fill_slots(indptr: Ints, sites: Ints, latest: Ints, out: Slots) -> None:
    """Deal the atoms of samples into slots. `latest` is scratch by site, all -1."""
    n_slots = 0
    for i in range(len(indptr) - 1):
        group, lane = divmod(i, N_LANES)
        for atom in range(indptr[i], indptr[i + 1]):
            site = sites[atom]
            if latest[site] < out.indptr[group]:
                latest[site], out.sites[n_slots] = n_slots, site
                n_slots += 1
            out.atoms[N_LANES * latest[site] + lane] = atom - indptr[0]
        out.indptr[group + 1] = n_slots


@lean_kernel
def from_slots(slots: Slots, values: Floats, out: Floats) -> None:
    """Give each atom the value in its lane."""
    for cell in range(len(values)):
        if slots.atoms[cell] < len(out):
            out[slots.atoms[cell]] = values[cell]


@step
def _pairs(block: PairBlock, site: int) -> range:
    return range(np.uint64(block.indptr[site]), np.uint64(block.indptr[site + 1]))


@lean_kernel
def to_candidates(
    block: PairBlock, slots: Slots, g: Floats, own: Floats, first: int, f: Floats
) -> None:
    """Write the least `cost - g` to `f[candidate, first + sample]`; it may be infinite.

    `g` has a row for each slot, and the scratch `own` has one for each candidate.
    """
    for group in range(len(slots.indptr) - 1):
        for y in range(len(f)):
            store(own, y, spread(np.inf))
        for slot in range(slots.indptr[group], slots.indptr[group + 1]):
            at_site = load(g, slot)
            for pair in _pairs(block, slots.sites[slot]):
                y, value = block.heads[pair], minus(spread(block.costs[pair]), at_site)
                store(own, y, lesser(value, load(own, y)))
        for y in range(len(f)):
            store(f[y], first // N_LANES + group, load(own, y))


@lean_kernel
def to_atoms(
    block: PairBlock,
    slots: Slots,
    balanced: tuple[Floats, Floats],
    own: Floats,
    first: int,
    g: Floats,
) -> None:
    """Lower `g` to the least `cost - f`, given `f` and its slack.

    Candidates where no mass can pay are left out. All else is as in `to_candidates`.
    """
    f, slack = balanced
    for group in range(len(slots.indptr) - 1):
        for y in range(len(f)):
            at_y = load(f[y], first // N_LANES + group)
            store(own, y, at_y if slack[y] < np.inf else spread(-np.inf))
        for slot in range(slots.indptr[group], slots.indptr[group + 1]):
            least = load(g, slot)
            for pair in _pairs(block, slots.sites[slot]):
                value = minus(spread(block.costs[pair]), load(own, block.heads[pair]))
                least = lesser(value, least)
            store(g, slot, least)


class Ballot(NamedTuple):
    """Scratch for `nominate`. A *key* is a reduced cost, tagged with its pair."""

    f: Floats  # a row for each candidate; `-FAR` unless it is chosen
    keys: Floats  # the least so far: k rows for each candidate, then those of one slot
    tags: Ints  # a view of `keys`
    slot_of: Ints  # by site
    columns: Ints  # by chosen candidate: its column in the given `f`


@step
def _rank_slot(
    block: PairBlock, site: int, g: Floats, ballot: Ballot, margin: float, k: int
) -> None:
    """Enter the keys of one slot's arcs among those of their candidates and its own."""
    first = second = third = fourth = spread(margin)
    for pair in _pairs(block, site):
        y = block.heads[pair]
        key = minus(minus(spread(block.costs[pair]), g), load(ballot.f, y))
        if not any_below(key, spread(margin)):
            continue
        key = tagged(key, pair)
        fourth = lesser(fourth, greater(third, key))
        third = lesser(third, greater(second, key))
        second = lesser(second, greater(first, key))
        first = lesser(first, key)
        for rank in range(MOST_NOMINEES):
            if rank < k:
                held = load(ballot.keys, k * y + rank)
                store(ballot.keys, k * y + rank, lesser(held, key))
                key = greater(held, key)
    last = len(ballot.keys) // N_LANES - MOST_NOMINEES
    store(ballot.keys, last, first)
    store(ballot.keys, last + 1, second)
    store(ballot.keys, last + 2, third)
    store(ballot.keys, last + 3, fourth)


@lean_kernel
def nominate(
    block: PairBlock,
    slots: Slots,
    potentials: tuple[Floats, Floats, Ints, int],
    margin: float,
    ballot: Ballot,
    of_atoms: Cheapest,
    of_rows: Cheapest,
    starts: tuple[int, int],
) -> None:
    """Nominate the arcs of a block whose reduced costs are least, and below `margin`.

    `potentials` has `f` by sample and chosen candidate, `g` by slot, the chosen ones
    among the block's candidates, and the column of `f` that the first of them has.
    `starts` has the numbers of the first atom and row of these slots.
    """
    (f, g, chosen, start), keys, k = potentials, ballot.keys, of_rows.values.shape[1]
    own = len(keys) - N_LANES * MOST_NOMINEES
    for column in range(len(chosen)):
        ballot.columns[chosen[column]] = start + column
    for group in range(len(slots.indptr) - 1):
        n_lanes = min(N_LANES, len(f) - N_LANES * group)
        for lane in range(n_lanes):
            for column in range(len(chosen)):
                value = f[np.uint64(N_LANES * group + lane), np.uint64(start + column)]
                ballot.f[np.uint64(N_LANES * chosen[column] + lane)] = value
        for row in range(own // N_LANES):
            store(keys, row, spread(margin))
        for slot in range(slots.indptr[group], slots.indptr[group + 1]):
            site = slots.sites[slot]
            if block.indptr[site] == block.indptr[site + 1]:
                continue
            ballot.slot_of[site] = slot
            _rank_slot(block, site, load(g, slot), ballot, margin, k)
            for lane in range(n_lanes):
                atom = starts[0] + slots.atoms[np.uint64(N_LANES * slot + lane)]
                for rank in range(k):
                    cell = np.uint64(own + N_LANES * rank + lane)
                    if not keys[cell] < margin:
                        break
                    pair = np.uint64(ballot.tags[cell] & TAG_MASK)
                    y, cost = ballot.columns[block.heads[pair]], block.costs[pair]
                    offer(of_atoms, np.uint64(atom), keys[cell], y, cost)
        for column in range(len(chosen)):
            for lane in range(n_lanes):
                row = starts[1] + (N_LANES * group + lane) * f.shape[1] + start + column
                for rank in range(k):
                    cell = np.uint64(N_LANES * (k * chosen[column] + rank) + lane)
                    if not keys[cell] < margin:
                        break
                    pair = np.uint64(ballot.tags[cell] & TAG_MASK)
                    slot = ballot.slot_of[block.sites[pair]]
                    atom = starts[0] + slots.atoms[np.uint64(N_LANES * slot + lane)]
                    of_rows.sources[np.uint64(row), rank] = atom
                    of_rows.costs[np.uint64(row), rank] = block.costs[pair]
