"""The pure components, on one list of sites, and their weighted sums."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from .._common.types import Floats, Ints
from .._measures.packed import Measures, number_rows


def unit_masses(measures: Measures) -> Measures:
    """Return the measures with a total mass of 1 each. Empty ones stay empty."""
    shares = measures.to_sparse()
    shares.data /= np.repeat(measures.totals, measures.sizes)
    shares.eliminate_zeros()  # those that underflowed
    return _as_measures(shares, measures)


def _as_measures(rows: Any, like: Measures) -> Measures:
    """Pack a canonical CSR array whose columns are the sites of `like`."""
    packed = Measures.from_histograms(rows, like.locations)
    return replace(packed, shared=like.shared)


def _on_distinct_points(measures: Measures) -> Measures:
    """Give the points of clouds one site for each location, so that they can add up."""
    if measures.shared or len(measures.sites) == 0:
        return measures
    points, numbers = number_rows(measures.locations[measures.sites])
    return replace(measures.on_bins(numbers, points), shared=False)


def weighted_sums(weights: Any, measures: Measures) -> Measures:
    """Return one sum of the measures for each row of non-negative `weights`."""
    terms = _on_distinct_points(measures)
    rows = sparse.csr_array(weights) @ terms.to_sparse()
    rows.eliminate_zeros()
    rows.sort_indices()
    # `take` gives each cloud sites of its own again.
    return _as_measures(rows, terms).take(np.arange(rows.shape[0]))


def pooled(samples: Measures, groups: Ints) -> Measures:
    """Return the mean of each group of samples. Groups are numbered from 0."""
    shares = 1 / np.bincount(groups)[groups]
    return weighted_sums((shares, (groups, np.arange(len(groups)))), samples)


@dataclass(frozen=True, eq=False)
class Library:
    """The components that have mass, scaled to a total of 1."""

    shapes: Any  # a CSR array, with a row for each of them and a column for each site
    locations: Floats  # of the sites
    shared: bool  # whether the sites are the bins of a support
    occupied: Ints  # the sites at which some component has mass

    @classmethod
    def of(cls, components: Measures) -> "Library":
        """Take components that are not empty."""
        own = unit_masses(_on_distinct_points(components))
        return cls(own.to_sparse(), own.locations, own.shared, own.occupied_sites())

    def __len__(self) -> int:
        return int(self.shapes.shape[0])

    def blend(self, shares: Floats) -> Measures:
        """Return the sum of the components with these masses."""
        masses = (shares @ self.shapes)[None]
        return replace(
            Measures.from_histograms(masses, self.locations), shared=self.shared
        )
