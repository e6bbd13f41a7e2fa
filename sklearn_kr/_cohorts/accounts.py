"""What each sample has at each atom of one reference: how much mass, and from where.

An optimal plan from the reference to a sample tells which of the sample's mass belongs
to which atom, however it has shifted. Mass that the plan creates is booked to the
nearest atom.

That plan misjudges the shifts: of a peak that is too heavy, it matches the nearer side.
So the reference is given the sample's own mass in each feature, and a second plan tells
the shifts.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._common.execution import progress_bar
from .._common.memory import require_memory
from .._common.types import Floats, Ints
from .._measures.packed import Measures, group_sums, slices_by_load
from .._transport.engine import Transport
from .features import pool_features

# Samples are taken in blocks of about this many atoms, times their coordinates.
_BLOCK_SIZE = 2**21

# Smoothing holds the accounts so many times.
_N_COPIES = 3


class Accounts(NamedTuple):
    """Each array has a row for each atom, and a column for each sample."""

    masses: Floats  # matched or created
    matched: Floats  # by the second plan
    moments: Floats  # matched mass times its shift, with a last axis of coordinates


def _blocks(
    reference: Measures, samples: Measures, title: str
) -> Iterator[tuple[slice, Measures]]:
    loads = (samples.sizes + len(reference.masses)) * (samples.locations.shape[1] + 1)
    with progress_bar(title, len(samples), "sample") as bar:
        for part in slices_by_load(loads, _BLOCK_SIZE):
            yield part, samples.take(np.arange(part.start, part.stop))
            bar.update(part.stop - part.start)


def _masses(
    transport: Transport, reference: Measures, samples: Measures, nearest: Ints
) -> Floats:
    n, m = len(samples), len(reference.masses)
    plan = transport.plan(reference, samples, 0, np.arange(n))
    slots = samples.owners * m + nearest
    matched = group_sums(plan.sources, plan.masses, n * m)
    created = group_sums(slots, plan.created, n * m)
    return (matched + created).reshape(n, m).T


def _moves(
    transport: Transport, reference: Measures, masses: Floats, samples: Measures
) -> Floats:
    """Return the matched mass and then its moments, from atoms with these `masses`."""
    origins = reference.atoms(0)[0]
    n, m = len(samples), len(origins)
    own = Measures.from_histograms(masses.T, origins)
    sources = replace(
        own, sites=reference.sites[own.sites], locations=reference.locations
    )
    plan = transport.plan(sources, samples, np.arange(n), np.arange(n))
    atoms = own.sites[plan.sources]
    ends = samples.locations[samples.sites[plan.targets]]
    offsets = transport.space.offsets_from(origins[atoms], ends)
    amounts = plan.masses[:, None] * np.column_stack([np.ones(len(atoms)), offsets])
    sums = group_sums(atoms * n + own.owners[plan.sources], amounts, m * n)
    return sums.reshape(m, n, -1)


def keep_accounts(
    transport: Transport,
    reference: Measures,
    samples: Measures,
    nearest: Ints,
    radius: float,
) -> Accounts:
    """Return the accounts, pooled within the radius.

    `nearest` has the reference's atom for each atom of the samples.
    """
    space = transport.space
    n, m = len(samples), len(reference.masses)
    d = samples.locations.shape[1] if space.has_coordinates else 0
    require_memory(
        _N_COPIES * 8 * n * m * (d + 2),
        f"A comparison of {n:,} samples at {m:,} places",
        "Merge bins, or use fewer samples.",
    )
    masses = np.empty((m, n))
    for part, some in _blocks(reference, samples, "Masses"):
        atoms = slice(samples.indptr[part.start], samples.indptr[part.stop])
        masses[:, part] = _masses(transport, reference, some, nearest[atoms])
    masses = pool_features(space, reference, masses, radius)
    moves = np.zeros((m, n, d + 1))
    if space.has_coordinates:
        for part, some in _blocks(reference, samples, "Shifts"):
            moves[:, part] = _moves(transport, reference, masses[:, part], some)
        moves = pool_features(space, reference, moves.reshape(m, -1), radius)
        moves = moves.reshape(m, n, -1)
    return Accounts(masses, moves[..., 0], moves[..., 1:])
