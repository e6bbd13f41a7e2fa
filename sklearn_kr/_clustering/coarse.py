"""The samples as histograms on a few cells, where their costs are much the same.

Moving mass to the centres of its cells changes a distance by no more than that move
costs, and usually by far less, as both measures move alike. So the cells are refined
until their distortion is small beside the cost from a sample to a centre.
"""

from dataclasses import replace

import numpy as np

from .._common.types import Floats, Ints
from .._geometry.cells import finer_cells
from .._measures.packed import Measures
from .._transport.engine import Transport

# Coarse samples keep at most this share of the atoms, or they would save too little.
_MOST_SHARE = 0.55

# A pair with this many atoms a side is about as quick to solve as a coarser one. With
# the second number, it starts to take milliseconds.
_FEW_ATOMS, _MANY_ATOMS = 64, 256

# The distortion, as a share of the cost to a centre: that which changes costs by a few
# percent, and the most with which they still tell the clusters apart.
_SMALL_DISTORTION, _MOST_DISTORTION = 0.25, 1.0

# The cost to a centre is that from some samples to the nearest of a few others.
_N_PROBES, _MOST_ANCHORS = 16, 64


def on_cells(measures: Measures, cells: Ints, centers: Floats) -> Measures:
    """Return histograms on `centers`, given the cell of each site."""
    merged = replace(measures, sites=cells[measures.sites], locations=centers)
    histograms = merged.to_sparse()
    histograms.sum_duplicates()
    return Measures.from_histograms(histograms, centers)


def _distance_to_anchors(
    transport: Transport, measures: Measures, n_anchors: int
) -> float:
    """Return the mean distance, for unit mass, to the nearest of the first measures."""
    anchors, probes = np.split(np.arange(len(measures)), [n_anchors])
    distances = transport.distance_matrix(measures.take(probes), measures.take(anchors))
    mass = measures.totals.mean()
    return float(distances.min(axis=1).mean() / mass ** (1 / transport.p))


def coarsen(
    transport: Transport, samples: Measures, weights: Floats, n_clusters: int
) -> Measures | None:
    """Return coarse samples that cluster as these do, if there are any."""
    filled = np.random.default_rng(0).permutation(np.flatnonzero(samples.sizes))
    if len(filled) < 2 or samples.sizes.mean() <= _FEW_ATOMS:
        return None
    # The probes are too little work to be sent anywhere.
    transport = replace(transport, n_jobs=1, verbose=0)
    n_anchors = min(n_clusters, _MOST_ANCHORS, len(filled) - 1)
    some = filled[: n_anchors + _N_PROBES]
    # `take` would number the sites of clouds anew.
    probes = replace(samples, shared=True).take(some)
    occupied = samples.occupied_sites()
    shares = (weights / weights.max())[samples.owners] / samples.masses.max()
    sums = np.bincount(samples.sites, samples.masses * shares)[occupied]
    pooled = np.maximum(sums, np.finfo(np.float64).tiny)  # a product may underflow
    space, C, p = transport.space, transport.C, transport.p
    labels, chosen = np.zeros(len(samples.locations), dtype=np.int64), None
    most_atoms = _MOST_SHARE * probes.sizes.mean()
    for cells in finer_cells(space, samples.locations[occupied], pooled, C, p):
        labels[occupied] = cells.labels
        coarse = on_cells(probes, labels, cells.centers)
        n_atoms = coarse.sizes.mean()
        if n_atoms > most_atoms or (chosen and n_atoms > _MANY_ATOMS):
            break
        if 2 * n_atoms < min(_FEW_ATOMS, most_atoms) and cells.radius > 0:
            continue
        distance = _distance_to_anchors(transport, coarse, n_anchors)
        if cells.radius <= _MOST_DISTORTION ** (1 / p) * distance:
            chosen = labels.copy(), cells.centers
        if cells.radius <= _SMALL_DISTORTION ** (1 / p) * distance and (
            n_atoms >= _FEW_ATOMS
        ):
            break
    return None if chosen is None else on_cells(samples, *chosen)
