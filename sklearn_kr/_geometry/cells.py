"""Weighted locations grouped into ever smaller cells, in any ground space.

Each cell has a centre, and its *distortion* is what it costs to move its mass there.
A sweep halves the cells of most distortion by a step of 2-means, as in tree-structured
vector quantisation. So cells are small where the mass is, and a sweep needs only a few
distances for each location.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._common.cancellation import checkpoint
from .._common.types import Floats, Ints
from .space import Space

# Splitting ends after this many sweeps that have stalled, as in many dimensions.
_PATIENCE = 4

# They have if the mean distance to the centres stays above this share of what it was.
_STALLED = 0.96

# A cell is split if its distortion is at least this share of the mean.
_SPLIT_SHARE = 0.75


class Partition(NamedTuple):
    """A partition of some locations."""

    labels: Ints  # the cell of each location
    centers: Floats  # the location of each cell
    radius: float  # the p-mean of the distances to the centres, each capped at C


def first_maxima(labels: Ints, values: Floats, n_cells: int) -> Ints:
    """Return the first location with the largest value in each cell, or -1 if empty."""
    largest = np.full(n_cells, -np.inf)
    np.maximum.at(largest, labels, values)
    at = np.flatnonzero(values == largest[labels])[::-1]
    first = np.full(n_cells, -1)
    first[labels[at]] = at
    return first


class _Splitter:
    """Cells while they are split."""

    def __init__(
        self, space: Space, x: Floats, masses: Floats, C: float, p: float
    ) -> None:
        self.space, self.x, self.masses, self.p = space, x, masses / masses.sum(), p
        self.labels = space.categories(x)
        self.centers = x[first_maxima(self.labels, masses, self.labels.max() + 1)]
        #: The distance from each location to its centre.
        self.gaps = space.paired_distances(x, self.centers[self.labels])
        self.cap = min(C, 2 * float(self.gaps.max())) or 1.0

    def costs(self, gaps: Floats, members: Ints | slice = slice(None)) -> Floats:
        """Return the cost of moving the `members` by `gaps`, in units of `cap**p`."""
        return self.masses[members] * (np.minimum(gaps, self.cap) / self.cap) ** self.p

    def _gaps_to(self, centers: Floats, cells: Ints, members: Ints) -> Floats:
        return self.space.paired_distances(
            self.x.take(members, axis=0), centers.take(cells, axis=0)
        )

    def recenter(self, members: Ints) -> None:
        """Move each centre to the middle of its cell, if that lowers the cell's cost.

        `members` lists all the locations of the cells to consider.
        """
        members = members[np.argsort(self.labels[members], kind="stable")]
        is_first = np.diff(self.labels[members], prepend=-1) != 0
        starts, runs = np.flatnonzero(is_first), np.cumsum(is_first) - 1
        proposed = self.space.merge_runs(
            self.x.take(members, axis=0), self.masses[members], starts
        )
        gaps = self._gaps_to(proposed, runs, members)
        change = self.costs(gaps, members) - self.costs(self.gaps[members], members)
        moves = np.add.reduceat(change, starts) <= 0
        self.centers[self.labels[members[starts[moves]]]] = proposed[moves]
        self.gaps[members[moves[runs]]] = gaps[moves[runs]]

    def split(self) -> None:
        """Give the worst cells a second centre, at the location that costs most."""
        costs, n = self.costs(self.gaps), len(self.centers)
        distortions = np.bincount(self.labels, costs, n)
        worst = np.flatnonzero(distortions > _SPLIT_SHARE * distortions.mean())
        dearest = first_maxima(self.labels, costs, n)[worst]
        self.centers = np.concatenate([self.centers, self.x[dearest]])
        twins = np.append(np.full(n, -1), worst)
        twins[worst] = n + np.arange(len(worst))
        members = np.flatnonzero(twins[self.labels] >= 0)
        for _ in range(2):
            others = twins[self.labels[members]]
            gaps = self._gaps_to(self.centers, others, members)
            nearer = gaps < self.gaps[members]
            self.labels[members[nearer]] = others[nearer]
            self.gaps[members[nearer]] = gaps[nearer]
            self.recenter(members)


def finer_cells(
    space: Space, x: Floats, masses: Floats, C: float, p: float
) -> Iterator[Partition]:
    """Yield partitions of `x`, each with up to twice the cells of the one before.

    They end when splitting no longer helps. There is at least one location, and
    all `masses` are positive.
    """
    partition = _Splitter(space, x, masses, C, p)
    spreads = [np.inf] * _PATIENCE
    while True:
        checkpoint()
        distortion = partition.costs(partition.gaps).sum()
        radius = float(partition.cap * distortion ** (1 / p))
        yield Partition(partition.labels.copy(), partition.centers.copy(), radius)
        spreads.append((partition.masses * partition.gaps).sum())
        if distortion == 0 or spreads[-1] > _STALLED * spreads[-1 - _PATIENCE]:
            return
        partition.split()
