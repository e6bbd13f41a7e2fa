"""Measures to embed samples against."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._clustering.centers import Cluster, Effort, solve_center
from .._common.execution import inner_bars
from .._common.types import Floats, Ints
from .._geometry.cells import Partition, finer_cells, first_maxima
from .._geometry.space import probe_rows
from .._measures.packed import Measures, group_sums
from .._selection.kept_mass import while_it_gains
from .._transport.engine import Transport

# The gap to which a reference barycenter is solved. It can be wide, because any measure
# that lies among the samples serves as a reference.
_BARYCENTER_GAP = 0.01

# Histograms are sparse if their mean has this many times the atoms of a sample.
_SPARSE = 10

# The samples that show how much mass a reference matches.
_PROBES = 32


def _cells(transport: Transport, x: Floats, masses: Floats, count: float) -> Partition:
    """Return about `count` cells, or fewer if more would hardly be smaller."""
    for cells in finer_cells(transport.space, x, masses, transport.C, transport.p):
        if len(cells.centers) >= count:
            break
    return cells


def mean_on_bins(samples: Measures, sites: Ints, bins: Floats) -> Measures:
    """Return the mean of the samples, with each atom in the bin that `sites` gives."""
    sums = group_sums(sites, samples.masses, len(bins))
    return Measures.from_histograms(sums[None] / len(samples), bins)


def _mean_histogram(transport: Transport, samples: Measures, size: float) -> Measures:
    """Return the mean; if it is sparse, with each cell's mass in its middle bin."""
    mean = mean_on_bins(samples, samples.sites, samples.locations)
    if len(mean.sites) <= _SPARSE * size:
        return mean
    x, masses = mean.atoms(0)
    labels, centers, _ = _cells(transport, x, masses, size)
    gaps = transport.space.paired_distances(x, centers[labels])
    middles = first_maxima(labels, -gaps, len(centers))
    return mean.on_bins(mean.sites[middles[labels]], mean.locations)


def mean_measure(transport: Transport, samples: Measures) -> Measures:
    """Return the mean of the samples.

    That of clouds, or of sparse histograms, is merged into about a sample's atoms.
    """
    filled = np.flatnonzero(samples.sizes)
    if len(filled) == 0:
        return samples.take([0])
    if samples.shared:
        return _mean_histogram(transport, samples, samples.sizes[filled].mean())
    pool = samples.take(filled[probe_rows(len(filled))])
    cells = _cells(transport, pool.locations, pool.masses, pool.sizes.mean())
    masses = group_sums(cells.labels, pool.masses, len(cells.centers))
    masses = masses / masses.sum() * samples.totals.mean()
    return Measures.from_clouds([(cells.centers, masses)])


def _matched_shares(
    transport: Transport, reference: Measures, samples: Measures
) -> Iterator[tuple[Transport, float]]:
    """Yield the transport and its doublings, with the share of mass that is matched.

    That is a share of the most that the totals allow.
    """
    rows = probe_rows(len(samples), _PROBES)
    most = np.minimum(reference.totals, samples.totals[rows]).sum()
    while True:
        with inner_bars(False):
            matched = transport.plan(reference, samples, 0, rows).masses.sum()
        yield transport, matched / most if most else 1.0
        transport = replace(transport, C=2 * transport.C)


def matching_mean(transport: Transport, samples: Measures) -> tuple[Measures, float]:
    """Return the mean, and the transport's C doubled while that matches much more.

    A sample is farther from the mean than from its neighbours, which chose that C. Only
    matched mass has a displacement.
    """
    mean = mean_measure(transport, samples)
    larger = while_it_gains(_matched_shares(transport, mean, samples))
    return mean if larger is transport else mean_measure(larger, samples), larger.C


def rough_barycenter(transport: Transport, samples: Measures) -> Measures:
    """Return a measure near the barycenter, in the form of the samples."""
    everyone = Cluster(np.arange(len(samples)), np.ones(len(samples)), seed=0)
    return solve_center(transport, samples, everyone, Effort(_BARYCENTER_GAP)).center
