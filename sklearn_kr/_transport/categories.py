"""Pairs in a space with categorical axes, as one smaller pair for each category."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._common.types import Floats, Ints
from .._geometry.coordinates.categorical import CategoricalSpace
from .._measures.packed import Measures, concatenated_ranges, number_rows, offsets_of
from .solver import Pairs, Solver


class _Parts(NamedTuple):
    """Some measures, each cut into one part for every category in which it has mass.

    The parts are in order, and one empty part follows them all.
    """

    measures: Measures  # in the inner space
    keys: Ints  # by part: its owner times the number of categories, plus its category
    firsts: Ints  # by owner: its first part
    atoms: Ints  # by atom: its number within its owner


def inner_measures(space: CategoricalSpace, measures: Measures) -> Measures:
    """Return the measures in the inner space, as if all categories were one."""
    return replace(measures, locations=space.inside(measures.locations))


def _cut(space: CategoricalSpace, whole: Measures, categories: Ints, n: int) -> _Parts:
    """Cut measures into parts, given the category of each location, below `n`."""
    locations, sites, shared = space.inside(whole.locations), whole.sites, False
    if whole.shared:
        # All categories share their bins, unless one has two bins at one place.
        bins, numbers = number_rows(locations)
        if shared := len(np.unique(numbers * n + categories)) == len(numbers):
            locations, sites = bins, numbers[sites]
    owners = whole.owners
    keys = owners * n + categories[whole.sites]
    order = np.lexsort((sites, keys))
    keys, starts = np.unique(keys[order], return_index=True)
    sites = sites[order]
    if not shared:
        locations, sites = locations[sites], np.arange(len(sites))
    indptr = np.append(starts, [len(sites), len(sites)])
    return _Parts(
        Measures(indptr, sites, whole.masses[order], locations, shared),
        keys,
        np.searchsorted(keys, n * np.arange(len(whole) + 1)),
        order - whole.indptr[owners],
    )


def _partners(
    own: _Parts, rows: Ints, other: _Parts, cols: Ints, n: int
) -> tuple[Ints, Ints, Ints]:
    """Find the partner of each part of the measures `rows`, in the measures `cols`.

    Returns the number of the pair, the part, and the other measure's part in the same
    category. Where that measure has no mass in the category, it is the empty part.
    """
    counts = np.diff(own.firsts)[rows]
    pairs = np.repeat(np.arange(len(rows)), counts)
    parts = concatenated_ranges(own.firsts[rows], counts)
    wanted, empty = cols[pairs] * n + own.keys[parts] % n, len(other.keys)
    found = np.searchsorted(other.keys, wanted)
    is_there = np.append(other.keys, -1)[found] == wanted
    return pairs, parts, np.where(is_there, found, empty)


class SplitPairs:
    """The `parts` of some pairs: one for each category in which either has mass."""

    def __init__(self, space: CategoricalSpace, pairs: Pairs) -> None:
        X, Y, rows, cols = pairs[:4]
        categories = space.categories(np.concatenate([X.locations, Y.locations]))
        n = int(categories.max(initial=0)) + 1
        of_x, of_y = np.split(categories, [len(X.locations)])
        first, second = self._sides = _cut(space, X, of_x, n), _cut(space, Y, of_y, n)
        owners, i, j = _partners(first, rows, second, cols, n)
        others, lone_j, lone_i = _partners(second, cols, first, rows, n)
        # A pair of empty measures keeps one empty part.
        is_lone, void = lone_i == len(first.keys), np.add(*pairs.sizes()) == 0
        owners = np.concatenate([owners, others[is_lone], np.flatnonzero(void)])
        i = np.append(i, np.full(len(owners) - len(i), len(first.keys)))
        j = np.concatenate([j, lone_j[is_lone], np.full(void.sum(), len(second.keys))])
        order = np.argsort(owners, kind="stable")
        self.parts = Pairs(first.measures, second.measures, i[order], j[order])
        #: Pair `k` has the parts `indptr[k]:indptr[k + 1]`, and at least one.
        self.indptr = offsets_of(np.bincount(owners, minlength=len(rows)))

    def add_costs(self, costs: Floats) -> Floats:
        """Return the cost of each pair, given those of the parts."""
        return np.add.reduceat(costs, self.indptr[:-1])

    def add_distances(self, distances: Floats, p: float) -> Floats:
        """Return each pair's distance from those of its parts, without overflow."""
        largest = np.maximum.reduceat(distances, self.indptr[:-1])
        units = np.repeat(np.where(largest > 0, largest, 1.0), np.diff(self.indptr))
        return largest * self.add_costs((distances / units) ** p) ** (1 / p)

    def atoms(self) -> tuple[Ints, Ints]:
        """Return where the atoms of all parts are among those of all pairs."""
        orders = []
        for side, indices in zip(self._sides, self.parts[2:4], strict=True):
            sizes = side.measures.sizes[indices]
            atoms = concatenated_ranges(side.measures.indptr[indices], sizes)
            starts = offsets_of(sizes)[self.indptr]
            orders.append(side.atoms[atoms] + np.repeat(starts[:-1], np.diff(starts)))
        return orders[0], orders[1]


@dataclass(frozen=True)
class ByCategory:
    """Stands for a solver: pairs are split in `space`, and the parts go to `inner`."""

    space: CategoricalSpace
    inner: Solver
