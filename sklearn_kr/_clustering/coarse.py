"""The samples as histograms on a few cells, where their costs are much the same.

Moving mass to the centres of its cells changes a distance by no more than that move
costs (the *distortion*), and usually by far less, as both measures move alike. So the
cells are refined until their distortion is small beside the cost from a sample to its
cluster's centre. That cost is estimated from a few random samples, the *probes*, with
the nearest of some others, the *anchors*, in place of the centre.

Replicates and faint patterns never get there, since most of their mass is shared. If
they have many atoms, they take the finest cells that are still quick, provided that the
distortion of the mass in which they differ is small enough.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._common.execution import executing
from .._common.types import Floats, Ints
from .._geometry.cells import finer_cells
from .._measures.packed import Measures, offsets_of
from .._numerics.tolerances import TINY
from .._transport.engine import Transport
from .._transport.pricing.search import nearest_locations
from .sampling import Draw, rounded_size

# Coarse samples keep at most this share of the atoms, or they would save too little.
_MOST_SHARE = 0.55

# The cells are placed by at most this many samples for each cluster.
_PLACING_SAMPLES = 500

# Numbers of atoms in a sample.
_LEAST_ATOMS = 20  # a coarse form with fewer is not tried
_FEW_ATOMS = 64  # quick to solve: nothing coarser is needed
_MANY_ATOMS = 256  # a pair takes milliseconds: no further refinement goes beyond it

# Once a pair takes this many microseconds, finer cells cost more than they gain. That
# is not so for point clouds, whose centres take far longer than their labels.
_DEAR_PAIR = 35

# Distortions, as a share of the cost to a centre.
_SMALL_DISTORTION = 0.25  # changes costs by a few percent
_MOST_DISTORTION = 1.0  # the clusters can only just be told apart

# Samples share most of their mass if they differ by less than this share of it.
_LITTLE_DIFFERENCE = 0.25

# From this many samples for each cluster on, a centre is wider than sparse samples.
_MANY_SAMPLES = 100

# A mean over this many probes is near enough for a choice among doubling numbers.
_N_PROBES = 16

# There is an anchor for each cluster, up to this many.
_MOST_ANCHORS = 64


def _shows_differences(
    fine: Measures, distances: Floats, radius: float, p: float
) -> bool:
    """Tell whether large samples share most mass, and cells show how the rest differs.

    `distances` are between the coarse probes and anchors, for unit mass.
    """
    if fine.sizes.mean() <= _MANY_ATOMS:
        return False
    shares, n_anchors = fine.to_sparse() / fine.totals.mean(), distances.shape[1]
    probes, anchors = np.indices(distances.shape).reshape(2, -1)
    differing = abs(shares[n_anchors + probes] - shares[anchors]).sum(axis=1)
    if differing.reshape(distances.shape).min(axis=1).mean() > _LITTLE_DIFFERENCE:
        return False
    return bool(differing.mean() ** (1 / p) * radius < distances.mean())


def _pooled_masses(samples: Measures, weights: Floats, occupied: Ints) -> Floats:
    """Return the weighted mass at these sites, up to a factor, and never zero."""
    factors = (weights / weights.max())[samples.owners] / samples.masses.max()
    sums = np.bincount(samples.sites, samples.masses * factors)[occupied]
    return np.maximum(sums, TINY)


def width(samples: Measures, n_clusters: int) -> float:
    """Guess the atoms of a sample or of its centre, whichever has more.

    The centre of many sparse histograms has a share of all the bins that they use.
    Clusters overlap, so that share is well above one in `n_clusters`.
    """
    n_atoms = float(samples.sizes.mean())
    if not samples.shared or len(samples) < _MANY_SAMPLES * n_clusters:
        return n_atoms
    return max(n_atoms, len(samples.occupied_sites()) / n_clusters**0.5)


def _usable_levels(
    transport: Transport, samples: Measures, weights: Floats, n_clusters: int
) -> Iterator[tuple[Ints, Floats]]:
    """Yield the cell of each site, and the cells' centres, for ever finer cells.

    These are the ones that tell the clusters apart, up to the first that is good or
    dear. A site without mass has the cell -1.
    """
    filled = np.random.default_rng(0).permutation(np.flatnonzero(samples.sizes))
    n_anchors = min(n_clusters, _MOST_ANCHORS, len(filled) - 1)
    # As histograms, clouds keep the numbers of their sites.
    probes = replace(samples, shared=True).take(filled[: n_anchors + _N_PROBES])
    occupied, p = samples.occupied_sites(), transport.p
    x, masses = samples.locations[occupied], _pooled_masses(samples, weights, occupied)
    is_usable, fine_width = False, width(samples, n_clusters)
    is_wide = fine_width > samples.sizes.mean()
    for cells in finer_cells(transport.space, x, masses, transport.C, p):
        labels = np.full(len(samples.locations), -1, dtype=np.int64)
        labels[occupied] = cells.labels
        coarse = probes.on_bins(labels[probes.sites], cells.centers)
        n_atoms = max(
            coarse.sizes.mean(), is_wide * len(cells.centers) / n_clusters**0.5
        )
        if n_atoms > _MOST_SHARE * (fine_width if is_wide else probes.sizes.mean()):
            return
        if is_usable and n_atoms > _MANY_ATOMS:
            return
        if n_atoms < _LEAST_ATOMS and cells.radius > 0:
            continue
        anchors, others = np.split(np.arange(len(coarse)), [n_anchors])
        distances = transport.distance_matrix(coarse.take(others), coarse.take(anchors))
        distances /= coarse.totals.mean() ** (1 / p)
        distance = float(distances.min(axis=1).mean())
        is_too_coarse = cells.radius > _MOST_DISTORTION ** (1 / p) * distance
        if is_too_coarse and not _shows_differences(probes, distances, cells.radius, p):
            continue
        is_usable = True
        yield labels, cells.centers
        is_good = cells.radius <= _SMALL_DISTORTION ** (1 / p) * distance
        is_dear = samples.shared and transport.typical_work(coarse) >= _DEAR_PAIR
        if n_atoms >= _FEW_ATOMS and (is_good or is_dear):
            return


def _cells_of_atoms(
    transport: Transport, samples: Measures, known: Ints, centers: Floats
) -> Ints:
    """Return the cell of each atom. A site with none in `known` takes the nearest."""
    cells = np.full(len(samples.locations), -1, dtype=np.int64)
    cells[: len(known)] = known
    occupied = samples.occupied_sites()
    new = occupied[cells[occupied] < 0]
    nearest = nearest_locations(transport.space, samples.locations[new], centers, 1)[0]
    cells[new] = nearest.ravel()
    return cells[samples.sites]


def coarsen(
    transport: Transport, samples: Measures, drawn: Draw, n_clusters: int
) -> Measures | None:
    """Return a coarse form that clusters as the `drawn` samples do, if there is one.

    Each sample keeps its row, and those that were not drawn are left empty.
    """
    size = rounded_size(_PLACING_SAMPLES * n_clusters, len(drawn.rows))
    placing = samples.take(drawn.rows[:size])
    n_filled = int(np.count_nonzero(placing.sizes))
    if min(n_filled, n_clusters) < 2 or width(placing, n_clusters) <= _FEW_ATOMS:
        return None
    # The probes are too little work to be sent anywhere.
    with executing(n_jobs=1):
        weights = drawn.weights[:size]
        levels = list(_usable_levels(transport, placing, weights, n_clusters))
    if not levels:
        return None
    known, centers = levels[-1]
    fine = placing if size == len(drawn.rows) else samples.take(drawn.rows)
    coarse = fine.on_bins(_cells_of_atoms(transport, fine, known, centers), centers)
    sizes = np.zeros(len(samples), dtype=np.int64)
    sizes[drawn.rows] = coarse.sizes
    return replace(coarse.take(np.argsort(drawn.rows)), indptr=offsets_of(sizes))
