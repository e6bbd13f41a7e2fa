"""The one representation of many measures that every layer above works on."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from .._common.types import Floats, Ints


def concatenated_ranges(starts: Ints, lengths: Ints) -> Ints:
    """Return `arange(start, start + length)` for each range, end to end."""
    offsets = np.cumsum(lengths) - lengths
    return np.repeat(starts - offsets, lengths) + np.arange(lengths.sum())


def offsets_of(lengths: Any) -> Ints:
    """Return the boundaries of consecutive ranges with these lengths, from 0."""
    offsets = np.zeros(len(lengths) + 1, dtype=np.int64)
    np.cumsum(lengths, out=offsets[1:])
    return offsets


def group_sums(groups: Ints, values: Floats, n_groups: int) -> Floats:
    """Sum the entries, or the rows, of `values` within each group."""
    if values.ndim == 1:
        return np.bincount(groups, values, n_groups).astype(np.float64, copy=False)
    return np.column_stack([group_sums(groups, v, n_groups) for v in values.T])


def extremes(values: Floats) -> tuple[float, float]:
    """Return the least and the largest of some values, or NaN if one is NaN."""
    # On short arrays this is much quicker than `min` and `max`.
    return values.item(values.argmin()), values.item(values.argmax())


def number_rows(x: Floats) -> tuple[Floats, Ints]:
    """Return the distinct rows in lexical order, and the number of each row."""
    # Several times quicker than `np.unique` along an axis, which sorts records.
    order = np.lexsort(x.T[::-1])
    ordered, is_new = x[order], np.ones(len(x), dtype=bool)
    is_new[1:] = (ordered[1:] != ordered[:-1]).any(axis=1)
    numbers = np.empty(len(x), dtype=np.int64)
    numbers[order] = np.cumsum(is_new) - 1
    return ordered[is_new], numbers


def slices_by_load(loads: Any, capacity: float) -> list[slice]:
    """Cut items into runs with a total load of about `capacity`.

    A run exceeds the capacity by at most the load of its last item.
    """
    if len(loads) == 1:
        return [slice(0, 1)]
    runs = (np.cumsum(loads) - loads) // capacity
    cuts = [0, *(np.flatnonzero(runs[1:] != runs[:-1]) + 1).tolist(), len(loads)]
    return [slice(start, stop) for start, stop in pairwise(cuts)]


@dataclass(frozen=True, eq=False)
class Measures:
    """Measures as the rows of a sparse matrix whose columns are places.

    Measure `i` has the atoms `indptr[i]:indptr[i + 1]`. Atom `k` has `masses[k] > 0`
    at `locations[sites[k]]`, and sites ascend within a measure. A location is a row of
    floats that only a ground space can interpret: coordinates, or the number of a tree
    node or matrix row. Distinct sites may have the same location.

    Histograms are `shared`: their sites are the bins of one support. Otherwise the
    sites are the points of all the clouds, end to end.

    The arrays are C-contiguous, writable, int64 or float64, and never the caller's, so
    each kernel is compiled once. Nothing writes to them.
    """

    indptr: Ints
    sites: Ints
    masses: Floats
    locations: Floats
    shared: bool

    @classmethod
    def from_histograms(cls, histograms: Any, locations: Floats) -> "Measures":
        """Pack valid rows of masses, dense or canonical CSR, on shared `locations`."""
        if sparse.issparse(histograms):
            indptr, sites = histograms.indptr, histograms.indices
            masses = histograms.data.astype(np.float64)
            return cls(
                indptr.astype(np.int64), sites.astype(np.int64), masses, locations, True
            )
        occupied = histograms > 0
        sites = np.broadcast_to(np.arange(occupied.shape[1]), occupied.shape)[occupied]
        indptr = offsets_of(occupied.sum(axis=1))
        return cls(indptr, sites, histograms[occupied], locations, True)

    @classmethod
    def from_clouds(cls, clouds: Sequence[tuple[Floats, Floats]]) -> "Measures":
        """Pack valid `(locations, masses)` pairs of one dimension."""
        locations = np.ascontiguousarray(np.concatenate([x for x, _ in clouds]))
        masses = np.concatenate([masses for _, masses in clouds])
        sites = np.flatnonzero(masses > 0)
        indptr = np.searchsorted(sites, offsets_of([len(m) for _, m in clouds]))
        return cls(indptr, sites, masses[sites], locations, False)

    @classmethod
    def single(
        cls, sites: Ints, masses: Floats, locations: Floats, shared: bool, total: float
    ) -> "Measures":
        """Pack one measure quickly, given its total mass."""
        own = object.__new__(cls)
        own.__dict__.update(
            indptr=np.array((0, len(sites))),
            sites=sites,
            masses=masses,
            locations=locations,
            shared=shared,
            totals=np.array((total,)),
            total_range=(float(total),) * 2,
        )
        return own

    @classmethod
    def concatenate(cls, parts: Sequence["Measures"]) -> "Measures":
        """Join collections; the result is `shared` if all are on the same bins."""
        indptr = offsets_of(np.concatenate([part.sizes for part in parts]))
        masses = np.concatenate([part.masses for part in parts])
        if all(part.shares_sites_with(parts[0]) for part in parts):
            sites = np.concatenate([part.sites for part in parts])
            return cls(indptr, sites, masses, parts[0].locations, True)
        locations = np.concatenate([part.locations[part.sites] for part in parts])
        return cls(indptr, np.arange(len(masses)), masses, locations, False)

    def __len__(self) -> int:
        return len(self.indptr) - 1

    @property
    def sizes(self) -> Ints:
        """The number of atoms of each measure."""
        return self.indptr[1:] - self.indptr[:-1]

    @property
    def owners(self) -> Ints:
        """The measure that each atom belongs to."""
        return np.repeat(np.arange(len(self)), self.sizes)

    @cached_property
    def total_range(self) -> tuple[float, float]:
        """The least and the largest total mass."""
        return extremes(self.totals)

    @cached_property
    def totals(self) -> Floats:
        """The total mass of each measure."""
        totals, filled = np.zeros(len(self)), self.sizes > 0
        totals[filled] = np.add.reduceat(self.masses, self.indptr[:-1][filled])
        return totals

    def atoms(self, index: int) -> tuple[Floats, Floats]:
        """Return the locations and masses of one measure's atoms."""
        own = slice(self.indptr[index], self.indptr[index + 1])
        return self.locations.take(self.sites[own], axis=0), self.masses[own]

    def take(self, indices: Any) -> "Measures":
        """Return the measures at these indices. Clouds keep only their points."""
        indices = np.asarray(indices, dtype=np.int64)
        starts, stops = self.indptr[indices], self.indptr[indices + 1]
        sizes, is_run = stops - starts, len(starts) and (starts[1:] == stops[:-1]).all()
        atoms = (
            slice(starts[0], stops[-1])
            if is_run
            else concatenated_ranges(starts, sizes)
        )
        sites, masses = self.sites[atoms].copy(), self.masses[atoms].copy()
        locations = self.locations
        if not self.shared:
            sites, locations = np.arange(len(sites)), locations.take(sites, axis=0)
        return Measures(offsets_of(sizes), sites, masses, locations, self.shared)

    def on_bins(self, bins: Ints, locations: Floats) -> "Measures":
        """Return histograms on `locations`, with each atom's mass in its given bin."""
        shape = (len(self), len(locations))
        merged = sparse.csr_array((self.masses, bins, self.indptr), shape, copy=True)
        merged.sum_duplicates()
        return Measures.from_histograms(merged, locations)

    def occupied_sites(self) -> Ints:
        """Return the sites at which some measure has mass, ascending."""
        occupied = np.zeros(len(self.locations), dtype=bool)
        occupied[self.sites] = True
        return np.flatnonzero(occupied)

    def shares_sites_with(self, other: "Measures") -> bool:
        """Tell whether both hold histograms on the same bins."""
        if not (self.shared and other.shared):
            return False
        same = self.locations is other.locations
        return same or np.array_equal(self.locations, other.locations)

    def to_sparse(self) -> Any:
        """Return the masses as a CSR array with one column for each site."""
        shape = (len(self), len(self.locations))
        return sparse.csr_array(
            (self.masses, self.sites, self.indptr), shape, copy=True
        )
