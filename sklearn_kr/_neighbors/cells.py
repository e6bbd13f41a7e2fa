"""Two collections as histograms on the cells of one graph, for `duals.py`."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._common.types import Floats, Ints
from .._measures.packed import Measures, number_rows
from .._transport.engine import Transport
from .cover import Cover, make_cover
from .duals import CellGraph, CellMasses, make_graph

# The reach is cut so that a cell has about this many arcs at most.
_MOST_ARCS = 160

# The least microseconds for putting one atom into its cell.
_FILING_WORK = 0.02

# Cells for later queries cover all bins, which pays only if this share of them is used.
_LEAST_OCCUPIED = 0.75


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
    return number_rows(measures.locations)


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


def _on_cover(
    transport: Transport, cover: Cover | None, X: Measures, Y: Measures, atoms: Ints
) -> OnCells | None:
    """File both collections. `atoms` has the location of each atom of X, then of Y."""
    if cover is None or not (reach := _choose_reach(cover.distances, transport.C)):
        return None
    graph = make_graph(cover.distances, reach, transport.p)
    n_cells = len(cover.distances)
    of_x, of_y = np.split(cover.labels[atoms], [len(X.sites)])
    second = CellMasses.of(_filed(Y, of_y, n_cells))
    return OnCells(graph, reach, _filed(X, of_x, n_cells), second)


def on_cells(
    transport: Transport,
    X: Measures,
    Y: Measures,
    budget: float,
    find_cover: Callable[..., Cover | None] = make_cover,
) -> OnCells | None:
    """Put both on cells that are as fine as `budget` microseconds allow, if at all."""
    if budget < _FILING_WORK * (len(X.sites) + len(Y.sites)):
        return None
    locations, atoms = _distinct_locations(Measures.concatenate([X, Y]))
    cover = find_cover(transport.space, locations, transport.C, budget)
    return _on_cover(transport, cover, X, Y, atoms)


class KeptCells:
    """Does as `on_cells` for one library `Y`, and keeps its cells for later queries.

    It keeps those of histograms, whose bins hold every query. Cells only decide what is
    solved, never the result, so it does not matter which thread has made them.
    """

    def __init__(self, Y: Measures) -> None:
        n_bins = len(Y.locations)
        self.keeps = Y.shared and len(Y.occupied_sites()) >= _LEAST_OCCUPIED * n_bins
        self.kept: tuple[Ints, OnCells] | None = None

    def __call__(
        self, transport: Transport, X: Measures, Y: Measures, budget: float
    ) -> OnCells | None:
        """Put the queries `X` on the library's cells."""
        if not self.keeps:
            return on_cells(transport, X, Y, budget)
        if self.kept is None:
            cover = make_cover(transport.space, Y.locations, transport.C, budget)
            cells = _on_cover(transport, cover, X, Y, np.append(X.sites, Y.sites))
            if cover is not None and cells is not None:
                self.kept = cover.labels, cells
            return cells
        labels, cells = self.kept
        return cells._replace(X=_filed(X, labels[X.sites], len(cells.X.locations)))
