"""The few arcs of the fixed-support programme that are worth iterating on.

An optimal plan uses about one arc for each atom and each candidate, out of dozens or
thousands. A working set has the arcs that carry flow, and those with the least reduced
cost at each atom and at each *row*: a pair of a sample and a candidate.
"""

import numpy as np

from ..._common.kernel import lean_kernel, step
from ..._common.memory import require_memory
from ..._common.threads import on_threads
from ..._common.types import Floats, Ints
from ..._numerics.cheapest import NO_SOURCE
from ..._numerics.tolerances import TINY
from ..state import Flows, Iterate
from .pricing.base import Nominees
from .pricing.scan_kernels import MOST_NOMINEES
from .program import Program

# Bytes for each atom and each row, from here to the end of the iteration.
_BYTES_PER_NODE = 240

# Candidates that may enter at once: this many, or this share of those in use if more.
_LEAST_ENTERING = 16
_ENTERING_SHARE = 0.25


@step
def _append(
    out: Flows, size: int, latest: Ints, first: int, y: int, cost: float, mass: float
) -> int:
    """Add an arc unless its atom, whose arcs begin at `first`, has it already.

    `latest` has the last arc of each candidate.
    """
    known = latest[np.uint64(y)]
    is_new, slot = known < first, np.uint64(size)
    out.candidates[slot], out.costs[slot], out.masses[slot] = y, cost, mass
    latest[np.uint64(y)] = known = size if is_new else known
    out.costs[np.uint64(known)] = min(out.costs[np.uint64(known)], cost)
    return size + is_new


@lean_kernel
def _merge(
    kept: Flows, places: Ints, best: Nominees, offset: int, links: Ints, out: Flows
) -> int:
    """Write the distinct arcs to `out` in the order of their atoms; return the count.

    `places` renumbers the candidates of `kept`, and `best` counts atoms from `offset`.
    `links` has four scratch arrays, filled with -1: the last nominee of a row that
    leads to each atom, the one before each nominee, the candidate of each row, and the
    last arc of each candidate.
    """
    (of_atoms, of_rows), (last, before, columns, latest) = best, links
    k, y = of_rows.sources.shape[1], 0
    for row in range(len(of_rows.sources)):
        for rank in range(k):
            atom, link = of_rows.sources[row, rank], row * MOST_NOMINEES + rank
            if atom == NO_SOURCE:
                break
            before[link], columns[row], last[atom] = last[atom], y, link
        y = 0 if y + 1 == len(latest) else y + 1
    size = arc = 0
    for atom in range(len(last)):
        first = size
        while arc < len(kept.atoms) and kept.atoms[np.uint64(arc)] == offset + atom:
            own = np.uint64(arc)
            y, arc = places[kept.candidates[own]], arc + 1
            if y >= 0 and kept.masses[own] > 0:
                size = _append(
                    out, size, latest, first, y, kept.costs[own], kept.masses[own]
                )
        for rank in range(k):
            y, cost = of_atoms.sources[atom, rank], of_atoms.costs[atom, rank]
            if y == NO_SOURCE:
                break
            size = _append(out, size, latest, first, y, cost, 0.0)
        link = last[atom]
        while link >= 0:
            voter, place = divmod(np.uint64(link), np.uint64(MOST_NOMINEES))
            y, cost = columns[voter], of_rows.costs[voter, place]
            link = before[np.uint64(link)]
            size = _append(out, size, latest, first, y, cost, 0.0)
        for slot in range(np.uint64(first), np.uint64(size)):
            out.atoms[slot] = offset + atom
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
    """Return the iterate on a new working set.

    Candidates and arcs with mass stay. Others join if their slack or reduced cost is
    below `margin`, but each atom and each row nominates at most `k` arcs.
    """
    held = last.active[(last.b > 0) & (slack[last.active] < np.inf)]
    outside = slack.copy()
    outside[held] = np.inf
    n_entering = max(_LEAST_ENTERING, int(_ENTERING_SHARE * len(held)))
    entering = np.argsort(outside, kind="stable")[:n_entering]
    is_active = np.zeros(len(slack), dtype=bool)
    is_active[held] = is_active[entering[outside[entering] < margin]] = True
    active, stays = np.flatnonzero(is_active), is_active[last.active]
    require_room(program, len(active))

    places = np.where(stays, np.searchsorted(active, last.active), -1)
    b, f = last.b, last.f
    if len(active) > len(b) or not stays.all():
        b = np.zeros(len(active))
        f = np.full((len(program.weights), len(active)), np.nan)
        b[places[stays]], f[:, places[stays]] = last.b[stays], last.f[:, stays]
    if len(new := np.flatnonzero(np.isnan(f[0]))):
        f = f.copy() if f is last.f else f
        f[:, new] = program.pricing.balanced(active[new], last.g)

    def renewed(batch: slice) -> Flows:
        atoms = program.atoms_of(batch)
        best = program.pricing.nominate(batch, active, f, last.g, margin, k)
        kept, (n_atoms, n_rows) = last.flows.of(atoms), (len(b.costs) for b in best)
        sizes = n_atoms, MOST_NOMINEES * n_rows, n_rows, len(active)
        links = tuple(np.full(size, -1, np.int32) for size in sizes)
        room = Flows.empty(len(kept.atoms) + k * (n_atoms + n_rows) + 1)
        return room.head(_merge(kept, places, best, atoms.start, links, room))

    flows = Flows.concatenate(on_threads(renewed, program.pricing.batches))
    return Iterate(active, b, f, last.g, flows, last.scale)


def all_arcs(program: Program) -> Iterate:
    """Return an iterate with every arc that can pay, and with their candidates.

    Each has a trickle of mass, so that `renew` keeps it.
    """
    g = np.zeros(len(program.masses))
    active = np.flatnonzero(program.certify(g).slack < np.inf)
    atoms, places, costs = program.scan.list_arcs(active)
    flows = Flows(atoms, places.astype(np.uint32), costs, np.full(len(costs), TINY))
    flows = flows.take(np.argsort(atoms, stable=True))
    f = np.zeros((len(program.weights), len(active)))
    return Iterate(active, np.full(len(active), TINY), f, g, flows, program.cap)
