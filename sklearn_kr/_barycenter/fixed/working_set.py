"""The few arcs of the fixed-support programme that are worth iterating on.

An optimal plan uses about one arc for each atom and each candidate, out of dozens or
thousands. A working set has the arcs that carry flow, and those with the least reduced
cost at each atom and at each *row*: a pair of a sample and a candidate.
"""

from typing import NamedTuple

import numpy as np

from ..._common.kernel import lean_kernel, step
from ..._common.memory import require_memory
from ..._common.types import Floats, Ints
from ..._numerics.cheapest import NO_SOURCE, Cheapest
from .program import Program

# Bytes for each atom and each row, from here to the end of the iteration.
_BYTES_PER_NODE = 240

# Candidates that may enter at once: this many, or this share of those in use if more.
_LEAST_ENTERING = 16
_ENTERING_SHARE = 0.25


class Flows(NamedTuple):
    """Arcs from candidates to atoms, in the order of the atoms."""

    atoms: Ints  # uint32
    candidates: Ints  # uint32
    costs: Floats
    masses: Floats

    @classmethod
    def empty(cls, size: int = 0) -> "Flows":
        """Return room for this many arcs."""
        return cls(*np.empty((2, size), np.uint32), *np.empty((2, size)))

    def take(self, kept: Ints) -> "Flows":
        """Return some of the arcs."""
        return Flows._make(column.take(kept) for column in self)

    def joined(self, other: "Flows") -> "Flows":
        """Return the arcs of both; those of `other` may be in any order."""
        both = Flows._make(map(np.concatenate, zip(self, other, strict=True)))
        return both.take(np.argsort(both.atoms, stable=True))


class Iterate(NamedTuple):
    """A primal and dual point, on the candidates that are in use."""

    active: Ints  # those candidates, ascending; all else numbers them by their place
    b: Floats
    f: Floats  # (samples, active candidates); a column of NaN follows from `g`
    g: Floats
    flows: Flows
    scale: float  # of the reduced costs that are still in doubt; 0 if unknown


@step
def _append(
    out: Flows, size: int, latest: Ints, atom: int, y: int, cost: float, mass: float
) -> int:
    """Add an arc unless its atom has it already; `latest` is each candidate's last."""
    if latest[y] >= 0 and out.atoms[latest[y]] == atom:
        out.costs[latest[y]] = min(out.costs[latest[y]], cost)
        return size
    out.atoms[size], out.candidates[size] = atom, y
    out.costs[size], out.masses[size], latest[y] = cost, mass, size
    return size + 1


@lean_kernel
def _merge(
    kept: Flows,
    of_atoms: Cheapest,
    of_rows: Cheapest,
    links: tuple[Ints, Ints, Ints],
    out: Flows,
) -> int:
    """Write the distinct arcs to `out` in the order of their atoms; return the count.

    `links` is scratch, filled with -1: for each atom the last row that nominates it,
    for each nominee of a row the one before it, and for each candidate its last arc.
    """
    last, before, latest = links
    k = of_rows.sources.shape[1]
    for row in range(len(of_rows.sources)):
        for rank in range(k):
            atom = of_rows.sources[row, rank]
            if atom != NO_SOURCE:
                before[row * k + rank], last[atom] = last[atom], row * k + rank
    size = arc = 0
    for atom in range(len(last)):
        while arc < len(kept.atoms) and kept.atoms[arc] == atom:
            y, cost = kept.candidates[arc], kept.costs[arc]
            size = _append(out, size, latest, atom, y, cost, kept.masses[arc])
            arc += 1
        for rank in range(k):
            y, cost = of_atoms.sources[atom, rank], of_atoms.costs[atom, rank]
            if y != NO_SOURCE:
                size = _append(out, size, latest, atom, y, cost, 0.0)
        link = last[atom]
        while link >= 0:
            row, rank = link // k, link % k
            y, cost = np.uint32(row % len(latest)), of_rows.costs[row, rank]
            size, link = _append(out, size, latest, atom, y, cost, 0.0), before[link]
    return size


def require_room(program: Program, n_active: int) -> None:
    """Refuse a working set on this many candidates if it cannot be held."""
    n_samples = len(program.weights)
    require_memory(
        _BYTES_PER_NODE * (n_active * n_samples + len(program.masses)),
        f"A barycenter of {n_samples:,} samples on {n_active:,} points",
        "Use fewer samples, or a coarser barycenter_support.",
    )


def renew(
    program: Program, last: Iterate, slack: Floats, margin: float, k: int
) -> Iterate:
    """Add the candidates and arcs whose slack or reduced cost is below `margin`.

    Each atom and each row nominates at most `k` arcs.
    """
    stays = slack[last.active] < np.inf
    outside = slack.copy()
    outside[last.active] = np.inf
    n_entering = max(_LEAST_ENTERING, int(_ENTERING_SHARE * len(last.active)))
    entering = np.argsort(outside, kind="stable")[:n_entering]
    active = np.union1d(last.active[stays], entering[outside[entering] < margin])
    require_room(program, len(active))

    places = np.searchsorted(active, last.active)
    b, f = np.zeros(len(active)), np.full((len(program.weights), len(active)), np.nan)
    b[places[stays]], f[:, places[stays]] = last.b[stays], last.f[:, stays]
    if len(new := np.flatnonzero(np.isnan(f[0]))):
        f[:, new] = program.pricing.balanced(active[new], last.g)
    kept = last.flows
    if not stays.all():
        kept = kept.take(np.flatnonzero(stays[kept.candidates]))
    kept = kept._replace(candidates=places.astype(np.uint32).take(kept.candidates))

    of_atoms = Cheapest.below(last.g + margin, k)
    of_rows = Cheapest.below(f.ravel() + margin, k)
    program.pricing.nominate(active, f, last.g, of_atoms, of_rows)
    sizes = len(last.g), of_rows.sources.size, len(active)
    links = tuple(np.full(size, -1) for size in sizes)
    room = Flows.empty(len(kept.atoms) + of_atoms.sources.size + of_rows.sources.size)
    size = _merge(kept, of_atoms, of_rows, links, room)
    flows = Flows._make(column[:size].copy() for column in room)
    return Iterate(active, b, f, last.g, flows, last.scale)


def all_arcs(program: Program) -> Iterate:
    """Return an empty iterate with every arc to a candidate where mass can pay."""
    g = np.zeros(len(program.masses))
    active = np.flatnonzero(program.certify(g).slack < np.inf)
    atoms, places, costs = program.scan.list_arcs(active)
    flows = Flows(atoms, places.astype(np.uint32), costs, np.zeros(len(costs)))
    flows = flows.take(np.argsort(atoms, stable=True))
    f = np.zeros((len(program.weights), len(active)))
    return Iterate(active, np.zeros(len(active)), f, g, flows, program.cap)
