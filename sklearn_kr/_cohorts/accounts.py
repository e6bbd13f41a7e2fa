"""What each sample has at each atom of one reference: how much mass, and from where.

An optimal plan from the reference to a sample tells which of the sample's mass belongs
to which atom, however it has shifted. Mass that the plan creates is booked to the
nearest atom.
"""

import numpy as np

from .._common.execution import progress_bar
from .._common.memory import require_memory
from .._common.types import Floats, Ints
from .._geometry.space import Space
from .._measures.packed import Measures, group_sums, slices_by_load
from .._transport.engine import Transport
from .._transport.pricing.search import nearest_locations

# Samples are taken in blocks of about this many atoms, times their coordinates.
_BLOCK_SIZE = 2**21


#: The last axis of the accounts holds the mass that is matched or created, the matched
#: mass, and then its *moment*: the matched mass times each coordinate of its shift.
MASS = 0
MATCHED = 1
MOMENT = slice(2, None)


def nearest_atoms(space: Space, reference: Measures, samples: Measures) -> Ints:
    """Return the atom of the reference that is nearest to each atom of the samples."""
    if samples.shared:
        return np.searchsorted(reference.sites, samples.sites)
    points = samples.locations[samples.sites]
    return nearest_locations(space, points, reference.atoms(0)[0], 1)[0][:, 0]


def _block_accounts(
    transport: Transport, reference: Measures, samples: Measures
) -> Floats:
    space, origins = transport.space, reference.atoms(0)[0]
    n, m = len(samples), len(origins)
    plan = transport.plan(reference, samples, 0, np.arange(n))
    matched = group_sums(plan.sources, plan.masses, n * m)
    slots = samples.owners * m + nearest_atoms(space, reference, samples)
    masses = matched + group_sums(slots, plan.created, n * m)
    moments = np.zeros((n * m, 0))
    if space.has_coordinates:
        ends = samples.locations[samples.sites[plan.targets]]
        offsets = space.offsets_from(origins[plan.sources % m], ends)
        moments = group_sums(plan.sources, plan.masses[:, None] * offsets, n * m)
    accounts = np.column_stack([masses, matched, moments])
    return accounts.reshape(n, m, -1).swapaxes(0, 1)


def keep_accounts(
    transport: Transport, reference: Measures, samples: Measures
) -> Floats:
    """Return an account for each atom and sample, from one plan for each sample.

    The reference of histograms has all their bins.
    """
    n, m = len(samples), len(reference.masses)
    d = samples.locations.shape[1] if transport.space.has_coordinates else 0
    require_memory(
        3 * 8 * n * m * (d + 2),  # smoothing holds three copies
        f"A comparison of {n:,} samples at {m:,} places",
        "Merge bins, or use fewer samples.",
    )
    accounts = np.empty((m, n, d + 2))
    with progress_bar("Plans", n, "sample") as bar:
        for part in slices_by_load((samples.sizes + m) * (d + 1), _BLOCK_SIZE):
            some = samples.take(np.arange(part.start, part.stop))
            accounts[:, part] = _block_accounts(transport, reference, some)
            bar.update(len(some))
    return accounts
