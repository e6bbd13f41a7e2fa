"""Pricing on a grid in the plane, whose cost is a sum over its two axes.

The least of `cost - potential` is taken along the rows, and then along the columns. No
pairs are listed, and a sparse sample takes less time than a dense one.
"""

import math
from typing import NamedTuple

import numpy as np

from ...._common.lanes import N_LANES, new_rows
from ...._common.threads import on_threads
from ...._common.types import Floats, Ints
from ...._geometry.coordinates.norm import NormSpace
from ...._numerics.cheapest import Cheapest
from ...normalised import Normalised
from ...scaling.gibbs import distances_along
from . import plane_kernels as kernels
from .base import Nominees
from .by_sample import BySample
from .plane_kernels import Ballot, Lattices
from .scan_kernels import FAR


class _Axis(NamedTuple):
    """The distinct coordinates along one axis, and which of them each point has."""

    ticks: Floats
    places: Ints

    @classmethod
    def of(cls, coordinates: Floats) -> "_Axis":
        return cls(*np.unique(coordinates, return_inverse=True))


def _table(n_rows: int, n_columns: int, value: float) -> Floats:
    """Return a table whose rows are padded for the lanes."""
    n_chunks = math.ceil(n_columns / N_LANES)
    return new_rows(n_rows * n_chunks, value).reshape(n_rows, -1)


def _padded(costs: Floats) -> Floats:
    n_rows, n_columns = costs.shape
    table = _table(n_rows, n_columns, FAR)
    table[:, :n_columns] = costs
    return table


class Axes(NamedTuple):
    """The rows and the columns of the occupied sites, and of the candidates."""

    sites: list[_Axis]
    candidates: list[_Axis]

    @classmethod
    def of(cls, normalised: Normalised, candidates: Floats) -> "Axes | None":
        """Return them if the cost is a sum over two axes, and no candidate repeats."""
        measures, transport = normalised.problem.measures, normalised.problem.transport
        space = transport.space
        is_sum = isinstance(space, NormSpace) and space.order == transport.p
        if not is_sum or candidates.shape[1] != 2:
            return None
        rows, columns = map(_Axis.of, candidates.T)
        cells = rows.places * len(columns.ticks) + columns.places
        if len(np.unique(cells)) < len(cells):
            return None
        sites = measures.locations[measures.occupied_sites()]
        return cls(list(map(_Axis.of, sites.T)), [rows, columns])

    @property
    def work(self) -> int:
        """The most sums that one sample takes, in one direction."""
        n_rows, n_columns = (len(axis.ticks) + N_LANES for axis in self.candidates)
        longest = max(len(axis.ticks) + N_LANES for axis in self.sites)
        return longest * n_rows * n_columns


class Plane(BySample):
    """Works a shard of samples at a time."""

    def __init__(self, normalised: Normalised, axes: Axes) -> None:
        super().__init__(normalised, len(axes.candidates[0].places))
        measures = normalised.problem.measures
        space = normalised.problem.transport.space
        prices = normalised.cost_function
        tables = []
        for direction, start, end in zip(np.eye(2), *axes, strict=True):
            lengths = distances_along(space, direction, start.ticks, end.ticks)
            costs = prices.costs(np.minimum(lengths, prices.reach))
            tables.append(np.where(lengths < prices.reach, costs, FAR))
        down, across = tables
        sites = np.searchsorted(measures.occupied_sites(), measures.sites)
        self._on = Lattices(
            indptr=measures.indptr,
            atom_rows=axes.sites[0].places[sites],
            atom_columns=axes.sites[1].places[sites],
            rows=axes.candidates[0].places,
            columns=axes.candidates[1].places,
            down=_padded(down),
            across=_padded(across),
            back=_padded(across.T),
        )
        self._shape = down.shape[1], across.shape[1]

    def _scratch(self) -> tuple[Floats, Floats, Floats]:
        n_rows, n_columns = self._on.down.shape[1], len(self._on.across)
        halfway = _table(n_rows, n_columns, 0.0)
        return halfway, _table(n_columns, n_rows, 0.0), new_rows(1, 0.0)

    def _least_values(self, g: Floats) -> Floats:
        f = np.empty((len(self._normalised.weights), self._n_candidates))
        n_rows = len(self._on.down)

        def lower(shard: slice) -> None:
            halfway = _table(n_rows, self._shape[1], 0.0)
            is_used = np.zeros(n_rows, np.int64)
            least = _table(*self._shape, 0.0)
            samples = shard.start, shard.stop
            kernels.to_candidates(self._on, samples, g, halfway, is_used, least, f)

        on_threads(lower, self.batches)
        return np.ascontiguousarray(f.T)

    def _allowed(self, paying: Ints, f: Floats) -> Floats:
        g = np.full(len(self._normalised.masses), self._normalised.cap)
        f = np.ascontiguousarray(f[paying].T)

        def lower(shard: slice) -> None:
            samples = shard.start, shard.stop
            kernels.to_atoms(self._on, samples, paying, f, self._scratch(), g)

        on_threads(lower, self.batches)
        return g

    def nominate(
        self, batch: slice, chosen: Ints, f: Floats, g: Floats, margin: float, k: int
    ) -> Nominees:
        """Find up to `k` arcs for each atom and row, with the least reduced costs."""
        margin = min(margin, FAR / 2)
        atoms = self._normalised.atoms_of(batch)
        of_atoms = Cheapest.below(np.full(atoms.stop - atoms.start, margin), k)
        of_rows = Cheapest.below(np.full(len(f[batch]) * len(chosen), margin), k)
        lattice = _table(*self._shape, -FAR)
        ballot = Ballot(np.zeros(lattice.shape, np.int64), lattice, lattice.copy())
        kernels.nominate(
            self._on,
            (batch.start, batch.stop),
            (chosen, f, g),
            (margin, self._normalised.cost_function.penalty),
            self._scratch(),
            ballot,
            of_atoms,
            of_rows,
        )
        return Nominees(of_atoms, of_rows)
