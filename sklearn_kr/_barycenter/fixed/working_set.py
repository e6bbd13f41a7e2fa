"""The few arcs of the fixed-support programme that are worth iterating on.

An optimal plan uses about one arc for each atom and each candidate, out of dozens or
thousands. A working set has the arcs that carry flow, and those with the least reduced
cost at each atom and at each pair of sample and candidate.
"""

from typing import NamedTuple

import numpy as np

from ..._common.kernel import lean_kernel, step
from ..._common.memory import require_memory
from ..._common.types import Floats, Ints
from .certificate import balance, largest_potentials, tree_potentials
from .program import Atoms, Pairs, Program
from .tree_paths import TreePaths

# How many arcs each atom, and each pair of sample and candidate, may nominate.
_NOMINEES = 3

# Bytes for each nominee, from here to the end of the iteration.
_BYTES_PER_ARC = 80

# Candidates that may enter at once: this many, or this share of those in use if more.
_LEAST_ENTERING = 16
_ENTERING_SHARE = 0.25


class Flows(NamedTuple):
    """Arcs from atoms to candidates, in the order of the atoms."""

    atoms: Ints  # uint32
    candidates: Ints  # uint32
    costs: Floats
    masses: Floats

    def take(self, kept: Ints | slice) -> "Flows":
        """Return some of the arcs."""
        return Flows._make(column[kept] for column in self)


class Iterate(NamedTuple):
    """A primal and dual point, on the candidates that are in use."""

    active: (
        Ints  # those candidates, ascending; all else numbers them by their place here
    )
    b: Floats
    f: Floats  # (active candidates, samples)
    g: Floats
    flows: Flows
    price: float  # the scale of reduced costs, which sets the step sizes; 0 if unknown


class _Nominees(NamedTuple):
    """For each holder, its best arcs so far, best first."""

    values: Floats  # (holders, _NOMINEES); infinite where there is no arc yet
    ends: Ints  # the other end of the arc
    costs: Floats
    bar: Floats  # (holders,): the value to beat


def _no_nominees(n_holders: int) -> _Nominees:
    shape = (n_holders, _NOMINEES)
    return _Nominees(
        np.full(shape, np.inf),
        np.zeros(shape, np.uint32),
        np.zeros(shape),
        np.full(n_holders, np.inf),
    )


@step
def _nominate(
    best: _Nominees, holder: int, value: float, end: int, cost: float
) -> None:
    last = place = best.values.shape[1] - 1
    while place > 0 and value < best.values[holder, place - 1]:
        best.values[holder, place] = best.values[holder, place - 1]
        best.ends[holder, place] = best.ends[holder, place - 1]
        best.costs[holder, place] = best.costs[holder, place - 1]
        place -= 1
    best.values[holder, place] = value
    best.ends[holder, place] = end
    best.costs[holder, place] = cost
    best.bar[holder] = best.values[holder, last]


@lean_kernel
def _scan(
    first: int,
    rows: Ints,
    pairs: Pairs,
    atoms: Atoms,
    weights: Floats,
    cap: float,
    g: Floats,
    f: Floats,
    of_atoms: _Nominees,
    of_rows: _Nominees,
) -> None:
    """Nominate arcs to the active candidates from `first` on; fill in `f` where NaN."""
    for k in range(len(rows)):
        row, y = rows[k], first + k
        own, offset = f[y], np.uint64(y * len(weights))
        if np.isnan(own[0]):
            largest_potentials(row, pairs, atoms, g, own)
            balance(own, weights, cap)
        for pair in range(pairs.indptr[row], pairs.indptr[row + 1]):
            site, cost = pairs.sites[pair], pairs.costs[pair]
            start = np.uint64(atoms.indptr[site])
            for entry in range(start, np.uint64(atoms.indptr[site + 1])):
                i = atoms.owners[entry]
                if cost - own[i] < of_atoms.bar[entry]:
                    _nominate(of_atoms, entry, cost - own[i], y, cost)
                if cost - g[entry] < of_rows.bar[offset + i]:
                    _nominate(of_rows, offset + i, cost - g[entry], entry, cost)


def _scan_tree(
    program: Program,
    paths: TreePaths,
    active: Ints,
    g: Floats,
    f: Floats,
    of_atoms: _Nominees,
    of_rows: _Nominees,
) -> None:
    """Do as `_scan` does, for all active candidates, by passes over a tree."""
    nodes, new = paths.candidates[active], np.isnan(f[:, 0])
    if new.any():
        f[new] = tree_potentials(program, paths, active[new], g)[0]
    entries = np.empty(len(g), np.int64)
    entries[program.atoms.numbers] = np.arange(len(g))
    for i, own in program.samples():
        if own.start == own.stop:
            continue
        inward = paths.cheapest(paths.atoms[own], nodes, f[:, i], _NOMINEES)
        outward = paths.cheapest(nodes, paths.atoms[own], g[own], _NOMINEES)
        for best, holders, found, ends in (
            (of_atoms, entries[own], inward, inward.ends),
            (of_rows, slice(i, None, f.shape[1]), outward, entries[own][outward.ends]),
        ):
            is_near = found.costs < 2 * program.cap
            best.values[holders] = np.where(is_near, found.values, np.inf)
            best.ends[holders], best.costs[holders] = ends, found.costs


@lean_kernel
def _merge(arcs: Flows, starts: Ints, order: Ints, seen: Ints, out: Flows) -> int:
    """Sort arcs by atom, keeping the first of duplicates, and return their number."""
    for arc in range(len(order)):
        order[starts[arcs.atoms[arc]]] = arc
        starts[arcs.atoms[arc]] += 1
    size = 0
    for arc in order:
        atom, y = arcs.atoms[arc], arcs.candidates[arc]
        if seen[y] != atom:
            seen[y] = atom
            out.atoms[size], out.candidates[size] = atom, y
            out.costs[size], out.masses[size] = arcs.costs[arc], arcs.masses[arc]
            size += 1
    return size


def _select_arcs(
    program: Program, active: Ints, f: Floats, g: Floats, kept: Flows, margin: float
) -> Flows:
    """Return `kept` and the nominated arcs whose reduced cost is below `margin`.

    Rows of NaN in `f` are filled in from `g`.
    """
    atoms, n_samples = program.atoms, len(program.weights)
    of_atoms, of_rows = _no_nominees(len(g)), _no_nominees(f.size)
    by_site = g[atoms.numbers]
    if program.paths is None:
        shared = (atoms, program.weights, program.cap, by_site, f, of_atoms, of_rows)
        for part, rows, pairs in program.blocks(active):
            _scan(int(part.start), rows, pairs, *shared)
    else:
        _scan_tree(program, program.paths, active, g, f, of_atoms, of_rows)

    first = np.flatnonzero(of_atoms.values < (by_site + margin)[:, None])
    second = np.flatnonzero(of_rows.values < (f.ravel() + margin)[:, None])
    entries = np.concatenate([first // _NOMINEES, of_rows.ends.ravel()[second]])
    ends = (of_atoms.ends.ravel()[first], second // (_NOMINEES * n_samples))
    costs = (of_atoms.costs.ravel()[first], of_rows.costs.ravel()[second])
    arcs = Flows(
        np.concatenate([kept.atoms, atoms.numbers[entries]]),
        np.concatenate([kept.candidates, *ends]).astype(np.uint32),
        np.concatenate([kept.costs, *costs]),
        np.concatenate([kept.masses, np.zeros(len(entries))]),
    )
    counts = np.bincount(arcs.atoms, minlength=len(g))
    merged = Flows._make(map(np.empty_like, arcs))
    order, seen = np.empty(len(arcs.atoms), np.int64), np.full(len(active), -1)
    size = _merge(arcs, np.cumsum(counts) - counts, order, seen, merged)
    return merged.take(slice(size))


def require_room(program: Program, n_active: int) -> None:
    """Refuse a working set on this many candidates if it cannot be held."""
    n_samples = len(program.weights)
    require_memory(
        _BYTES_PER_ARC * _NOMINEES * (n_active * n_samples + len(program.masses)),
        f"A barycenter of {n_samples:,} samples on {n_active:,} points",
        "Use fewer samples, or a coarser barycenter_support.",
    )


def renew(program: Program, last: Iterate, slack: Floats) -> Iterate:
    """Add the candidates and arcs that come nearest to paying, by the given slack."""
    margin = last.price or np.inf
    stays = slack[last.active] < np.inf
    outside = slack.copy()
    outside[last.active] = np.inf
    n_entering = max(_LEAST_ENTERING, int(_ENTERING_SHARE * len(last.active)))
    entering = np.argsort(outside, kind="stable")[:n_entering]
    active = np.union1d(last.active[stays], entering[outside[entering] < margin])
    require_room(program, len(active))

    places = np.searchsorted(active, last.active)
    b, f = np.zeros(len(active)), np.full((len(active), len(program.weights)), np.nan)
    b[places[stays]], f[places[stays]] = last.b[stays], last.f[stays]
    kept = last.flows
    if not stays.all():
        kept = kept.take(np.flatnonzero(stays[kept.candidates]))
    kept = kept._replace(candidates=places[kept.candidates])
    flows = _select_arcs(program, active, f, last.g, kept, margin)
    price = last.price
    if not price:
        paid = flows.costs[flows.costs > 0]
        price = float(np.median(paid)) if len(paid) else program.cap
    return Iterate(active, b, f, last.g, flows, price)
