"""The samples from which C is chosen: few enough, small enough, and all different.

A large sample is thinned by priority sampling, which keeps its heavy atoms and stands
in for the light ones. All samples use the same random numbers, so what two of them have
in common is kept in both or in neither.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._clustering.sampling import fixed_draw
from .._common.types import Floats, Ints
from .._measures.packed import Measures, group_sums, offsets_of
from .._numerics.tolerances import NOISE

# The most atoms that a sample keeps.
_SAMPLE_ATOMS = 300

# The probes have about this many atoms in all. In a library of spectra, that is enough
# for most of them to have a true match among the others.
_PROBE_ATOMS = 60_000

# Reading stops after this many rows or atoms, even if most were empty or repeated.
_MOST_ROWS = 8192
_MOST_ATOMS = 2**22

# Rows are read in growing batches, from this size on.
_FIRST_BATCH = 32


class Probes(NamedTuple):
    """Samples with mass and with different shapes, in a random order."""

    shapes: Measures  # each with a total of 1
    totals: Floats  # as shares of the largest
    weights: Floats  # of all the samples that each stands for

    @property
    def samples(self) -> Measures:
        """The shapes with their totals."""
        masses = self.shapes.masses * self.totals[self.shapes.owners]
        return replace(self.shapes, masses=masses)


def _thinned_shapes(samples: Measures) -> Measures:
    """Return the samples with a total of 1 each, and with few enough atoms."""
    owners = samples.owners
    shares = samples.masses / samples.totals[owners]
    for i in np.flatnonzero(samples.sizes > _SAMPLE_ATOMS):
        own = slice(samples.indptr[i], samples.indptr[i + 1])
        places = samples.sites[own] - (0 if samples.shared else samples.sites[own][0])
        priorities = shares[own] / _uniform(places.astype(np.uint64))
        least = np.partition(priorities, -_SAMPLE_ATOMS - 1)[-_SAMPLE_ATOMS - 1]
        shares[own] = np.where(priorities > least, np.maximum(shares[own], least), 0)
    kept = np.flatnonzero(shares > NOISE)
    owners = owners[kept]
    shares = shares[kept] / group_sums(owners, shares[kept], len(samples))[owners]
    indptr = offsets_of(np.bincount(owners, minlength=len(samples)))
    thinned = replace(samples, indptr=indptr, sites=samples.sites[kept], masses=shares)
    return thinned.take(np.arange(len(thinned)))


def _uniform(keys: Ints) -> Floats:
    """Return a number in (0, 1] for each 64-bit key, by the mixer of SplitMix64."""
    keys = keys + np.uint64(0x9E3779B97F4A7C15)
    keys = (keys ^ keys >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    keys = (keys ^ keys >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return ((keys >> np.uint64(11)) + 1.0) / 2**53


def _number_shapes(shapes: Measures) -> Ints:
    """Give equal shapes the same number, by their means of a random function."""
    values = shapes.sites.astype(np.uint64)
    if not shapes.shared:
        bits = (shapes.locations + 0.0).view(np.uint64)  # -0.0 becomes 0.0
        factors = np.arange(1, 2 * bits.shape[1], 2, dtype=np.uint64) ** np.uint64(13)
        values = ((bits ^ bits >> np.uint64(32)) * factors).sum(axis=1)[shapes.sites]
    means = group_sums(shapes.owners, shapes.masses * _uniform(values), len(shapes))
    order = np.argsort(means)
    numbers = np.empty(len(shapes), np.int64)
    numbers[order] = np.cumsum(np.diff(means[order], prepend=0.0) > NOISE)
    return numbers


def draw_probes(read: Callable[..., Measures], weights: Floats) -> Probes:
    """Draw the probes, always alike. `read(rows)` returns the samples in those rows."""
    rows = fixed_draw(weights, _MOST_ROWS).rows
    parts: list[Measures] = []
    totals = np.zeros(0)
    n_read = 0
    n_kept = 0
    while len(totals) < len(rows) and n_kept < _PROBE_ATOMS and n_read < _MOST_ATOMS:
        batch = read(rows[len(totals) :][: max(len(totals) // 2, _FIRST_BATCH)])
        parts.append(_thinned_shapes(batch))
        totals = np.append(totals, batch.totals)
        n_read += len(batch.masses)
        n_kept += len(parts[-1].masses)
    shapes = Measures.concatenate(parts)
    numbers = _number_shapes(shapes)
    firsts = np.sort(np.unique(numbers, return_index=True)[1])
    firsts = firsts[totals[firsts] > 0]
    stand_for = fixed_draw(weights, len(totals)).weights
    stand_for = stand_for / stand_for.max()
    summed = group_sums(numbers, stand_for, 0)[numbers[firsts]]
    relative = totals / (totals.max() or 1.0)
    means = group_sums(numbers, stand_for * relative, 0)[numbers[firsts]] / summed
    return Probes(shapes.take(firsts), np.maximum(means, NOISE), summed)
