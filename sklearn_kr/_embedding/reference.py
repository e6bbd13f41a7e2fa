"""Measures to embed samples against."""

import numpy as np

from .._clustering.centers import Cluster, Effort, solve_center
from .._geometry.cells import finer_cells
from .._geometry.space import probe_rows
from .._measures.packed import Measures, group_sums
from .._transport.engine import Transport

# The gap to which a reference barycenter is solved. It can be wide, because any measure
# that lies among the samples serves as a reference.
_BARYCENTER_GAP = 0.01


def mean_measure(transport: Transport, samples: Measures) -> Measures:
    """Return the mean of the samples.

    The mean of clouds is merged into about as many points as a single cloud has.
    """
    if samples.shared:
        sums = group_sums(samples.sites, samples.masses, len(samples.locations))
        return Measures.from_histograms(sums[None] / len(samples), samples.locations)
    filled = np.flatnonzero(samples.sizes)
    if len(filled) == 0:
        return samples.take([0])
    pool = samples.take(filled[probe_rows(len(filled))])
    space, C, p = transport.space, transport.C, transport.p
    for cells in finer_cells(space, pool.locations, pool.masses, C, p):
        if len(cells.centers) >= pool.sizes.mean():
            break
    masses = group_sums(cells.labels, pool.masses, len(cells.centers))
    masses = masses / masses.sum() * samples.totals.mean()
    return Measures.from_clouds([(cells.centers, masses)])


def rough_barycenter(transport: Transport, samples: Measures) -> Measures:
    """Return a measure near the barycenter, in the form of the samples."""
    everyone = Cluster(np.arange(len(samples)), np.ones(len(samples)), seed=0)
    return solve_center(transport, samples, everyone, Effort(_BARYCENTER_GAP)).center
