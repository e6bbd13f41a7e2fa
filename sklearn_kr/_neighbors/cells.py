"""Two collections as histograms on the cells of one graph, for `duals.py`."""

from collections.abc import Callable
from itertools import count
from typing import NamedTuple

import numpy as np

from .._common.types import Floats, Ints
from .._geometry.space import Space
from .._measures.packed import Measures, number_rows
from .._transport.engine import Transport
from .._transport.pricing.search import scan_nearest
from .cover import Cover, least_distances, make_cover
from .duals import CellGraph, CellMasses, make_graph

# The reach is cut so that a cell has about this many arcs at most.
_MOST_ARCS = 160

# The least microseconds for putting one atom into its cell.
_FILING_WORK = 0.02

# Cells for later queries cover all bins, which pays only if this share of them is used.
_LEAST_OCCUPIED = 0.75

# Kept cells are made at these calls, each time with the budget of all calls so far. So
# a lone query pays for few cells, and a stream of queries gets fine ones.
_MAKING_CALLS = (1, 8, 64)


class OnCells(NamedTuple):
    """The graph of the cells, its reach, and both collections on the cells."""

    graph: CellGraph
    reach: float
    X: Measures
    Y: CellMasses


#: A function that is called as `on_cells` is.
FindCells = Callable[[Transport, Measures, Measures, float], OnCells | None]


def _distinct_locations(measures: Measures) -> tuple[Floats, Ints]:
    """Return the locations that hold mass, and the index of each atom's among them."""
    if measures.shared:
        occupied = measures.occupied_sites()
        numbers = np.zeros(len(measures.locations), dtype=np.int64)
        numbers[occupied] = np.arange(len(occupied))
        return measures.locations[occupied], numbers[measures.sites]
    return number_rows(measures.locations.take(measures.sites, axis=0))


def _choose_reach(distances: Floats, C: float) -> float:
    """Return C, or a smaller reach if C would give too many arcs.

    Returns 0 if all cells coincide.
    """
    most = len(distances) * min(_MOST_ARCS, len(distances) // 2 + 2)
    if np.count_nonzero(distances < C) <= most and distances.max() >= C:
        return C
    positive = distances[distances > 0]
    if len(positive) == 0:
        return 0.0
    rank = np.clip(most - (distances.size - len(positive)), 0, len(positive) - 1)
    return min(C, float(np.partition(positive, rank)[rank]))


def _filed(measures: Measures, cells: Ints, n_cells: int) -> Measures:
    """Return histograms with each atom in its cell. The graph says where those lie."""
    return measures.on_bins(cells, np.zeros((n_cells, 0)))


class _Library(NamedTuple):
    """A cover, the reach of its graphs, and the samples `Y` on its cells."""

    cover: Cover
    reach: float
    Y: CellMasses


def _library(
    cover: Cover | None, C: float, Y: Measures, atoms: Ints
) -> _Library | None:
    """File `Y`, given the covered location of each of its atoms."""
    if cover is None or not (reach := _choose_reach(cover.distances, C)):
        return None
    filed = _filed(Y, cover.labels[atoms], len(cover.centers))
    return _Library(cover, reach, CellMasses.of(filed))


def _can_file(X: Measures, Y: Measures, budget: float) -> bool:
    return budget >= _FILING_WORK * (len(X.sites) + len(Y.sites))


def on_cells(
    transport: Transport,
    X: Measures,
    Y: Measures,
    budget: float,
    find_cover: Callable[..., Cover | None] = make_cover,
) -> OnCells | None:
    """Put both on cells that are as fine as `budget` microseconds allow, if at all."""
    if not _can_file(X, Y, budget):
        return None
    locations, atoms = _distinct_locations(Measures.concatenate([X, Y]))
    of_x, of_y = np.split(atoms, [len(X.sites)])
    found = find_cover(transport.space, locations, transport.C, budget)
    if (library := _library(found, transport.C, Y, of_y)) is None:
        return None
    cover, reach, filed = library
    graph = make_graph(cover.distances, reach, transport.p)
    queries = _filed(X, cover.labels[of_x], len(cover.centers))
    return OnCells(graph, reach, queries, filed)


class KeptCells:
    """Does as `on_cells` for one library `Y`, and keeps its cells for later queries.

    A query's atoms join their nearest cells, which grow as far as they must. Cells only
    decide what is solved, never the result, so any thread may have made them.
    """

    def __init__(
        self, Y: Measures, find_cover: Callable[..., Cover | None] = make_cover
    ) -> None:
        n_bins = len(Y.locations)
        is_full = Y.shared and len(Y.occupied_sites()) >= _LEAST_OCCUPIED * n_bins
        self.covers_all_bins = is_full
        self.find_cover = find_cover
        self.calls = count(1)
        self.kept: _Library | None = None

    def _keep(self, transport: Transport, Y: Measures, budget: float) -> None:
        """Make the library's cells, unless each location is its own cell already."""
        if self.kept is not None and not self.kept.cover.gaps.any():
            return
        is_full = self.covers_all_bins
        locations, atoms = (Y.locations, Y.sites) if is_full else _distinct_locations(Y)
        cover = self.find_cover(transport.space, locations, transport.C, budget)
        self.kept = _library(cover, transport.C, Y, atoms) or self.kept

    def _place(self, space: Space, cover: Cover, X: Measures) -> tuple[Ints, Floats]:
        """Return the cell of each atom, and the distance to its centre."""
        if self.covers_all_bins:
            return cover.labels[X.sites], cover.gaps[X.sites]
        return scan_nearest(space, X.locations.take(X.sites, axis=0), cover.centers)

    def __call__(
        self, transport: Transport, X: Measures, Y: Measures, budget: float
    ) -> OnCells | None:
        """Put the queries `X` on the library's cells."""
        if not (self.covers_all_bins or transport.space.is_metric):
            return on_cells(transport, X, Y, budget)
        n_calls = next(self.calls)
        if n_calls in _MAKING_CALLS and _can_file(X, Y, n_calls * budget):
            self._keep(transport, Y, n_calls * budget)
        if self.kept is None:
            return None
        cover, reach, filed = self.kept
        cells, gaps = self._place(transport.space, cover, X)
        radii = np.zeros(len(cover.centers))
        np.maximum.at(radii, cells, gaps)
        own = np.unique(cells)
        distances = least_distances(cover.nearest[own], radii[own])
        graph = make_graph(distances, reach, transport.p, own)
        return OnCells(graph, reach, _filed(X, cells, len(radii)), filed)
