"""Sums against the Gibbs kernel as plain matrix products, for all samples at once.

They are several times as quick as those of `gibbs.py`, but lose every term that is far
below its sample's largest. That is good enough for a start, on which no proof rests.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._common.cancellation import checkpoint
from ..._common.kernel import lean_kernel
from ..._common.types import Floats, Ints
from ..._geometry.coordinates.norm import NormSpace
from ..._geometry.space import Space
from ..._measures.packed import Measures
from ..._numerics.cost import CostFunction
from ..._numerics.tiles import TILE_COLUMNS, TILE_ROWS, multiply_tile
from .gibbs import NEGLIGIBLE, distances_along

# The largest term of each sample gets this exponent, near the top of float64.
_TOP = 680.0

# Smaller terms and sums are raised to this exponent.
_BOTTOM = -200.0

# A weight below this exponent counts as zero. No product is then subnormal, and slow.
_LEAST_WEIGHT = -500.0

#: Potentials that differ by up to this many times `reg` are summed accurately.
RANGE = 600.0

# A thinned lattice keeps at least this many ticks along each axis.
_FEWEST_TICKS = 8

# Samples are summed atom by atom if they fill at most one site in this many.
_SPARSE = 16

_LEAST_SUM = math.exp(_BOTTOM)


@lean_kernel
def _multiply(weights: Floats, spans: Ints, values: Floats, out: Floats) -> None:
    """Write `out[slab] = W @ values[slab]`, where `weights` has `W` in strips of rows.

    `spans` has, for each strip, the run of columns outside which it is zero.
    """
    n_slabs, n_targets, width = out.shape
    n_sources = weights.shape[1] // TILE_ROWS
    for slab in range(n_slabs):
        for strip in range(n_targets // TILE_ROWS):
            first, last = spans[strip, 0], spans[strip, 1]
            own = weights[strip, first * TILE_ROWS :]
            start = (slab * n_sources + first) * width
            rows = out[slab, strip * TILE_ROWS : (strip + 1) * TILE_ROWS]
            for place in range(0, width, TILE_COLUMNS):
                multiply_tile(
                    own, last - first, values, start + place, width, rows, place
                )
            for row in range(TILE_ROWS):
                for place in range(width):
                    rows[row, place] += _LEAST_SUM


@lean_kernel
def _scatter(
    weights: Floats, sources: Ints, places: Ints, terms: Floats, out: Floats
) -> None:
    """Write `out = W @ values`, where `values[sources, places]` are the only terms."""
    for target in range(len(out)):
        row = out[target]
        own = weights[target]
        for place in range(len(row)):
            row[place] = _LEAST_SUM
        for k in range(len(terms)):
            row[places[k]] += own[sources[k]] * terms[k]


@lean_kernel
def _gather(
    weights: Floats, values: Floats, cells: tuple[Ints, Ints, Ints], out: Floats
) -> None:
    """Write some entries of `W @ values[slab]`, by their slab, target and place."""
    slabs, targets, places = cells
    for k in range(len(out)):
        own = weights[targets[k]]
        slab = values[slabs[k]]
        total = _LEAST_SUM
        for source in range(len(own)):
            total += own[source] * slab[source, places[k]]
        out[k] = total


def _padded(length: int, multiple: int = TILE_ROWS) -> int:
    return multiple * math.ceil(length / multiple)


class _Factor:
    """The costs from the sources to the targets along one axis."""

    def __init__(self, costs: Floats, penalty: float) -> None:
        self.n_targets, self.n_sources = map(_padded, costs.shape)
        padded = np.full((self.n_targets, self.n_sources), np.inf)
        padded[: costs.shape[0], : costs.shape[1]] = costs
        strips = padded.reshape(-1, TILE_ROWS, self.n_sources).swapaxes(1, 2)
        self._costs = np.ascontiguousarray(strips)
        self._penalty = penalty
        self._reg = math.nan

    def _set_reg(self, reg: float) -> None:
        if reg == self._reg:
            return
        # Potentials are at most the cap, so pairs far beyond reach carry nothing.
        least = max(_LEAST_WEIGHT, -self._penalty / reg - NEGLIGIBLE)
        exponents = self._costs / -reg
        is_kept = exponents > least
        weights = np.exp(np.maximum(exponents, least)) * is_kept
        is_used = weights.sum(axis=2) > 0
        firsts = is_used.argmax(axis=1)
        lasts = self.n_sources - is_used[:, ::-1].argmax(axis=1)
        self._weights = weights.reshape(len(weights), -1)
        self._matrix = weights.swapaxes(1, 2).reshape(self.n_targets, -1)
        self._spans = np.column_stack([firsts, lasts]).astype(np.int64)
        self._reg = reg

    def apply(self, values: Floats, n_slabs: int, reg: float) -> Floats:
        """Sum flat values, of shape `(n_slabs, n_sources, -1)`, over the sources."""
        self._set_reg(reg)
        width = len(values) // (n_slabs * self.n_sources)
        out = np.empty((n_slabs, self.n_targets, width))
        _multiply(self._weights, self._spans, values, out)
        return out.ravel()

    def apply_from(
        self, terms: Floats, cells: tuple[Ints, ...], width: int, reg: float
    ) -> Floats:
        """Do as `apply` on one slab, which is zero but for `terms` in these cells."""
        self._set_reg(reg)
        out = np.empty((self.n_targets, width))
        _scatter(self._matrix, *cells, terms, out)
        return out.ravel()

    def apply_at(
        self, values: Floats, cells: tuple[Ints, ...], width: int, reg: float
    ) -> Floats:
        """Return only these cells of what `apply` gives."""
        self._set_reg(reg)
        out = np.empty(len(cells[0]))
        _gather(self._matrix, values.reshape(-1, self.n_sources, width), cells, out)
        return out


class _Side(NamedTuple):
    """Some points as a part of a lattice, whose axes are padded for the tiles."""

    ticks: list[Floats]  # along each axis; or the points themselves, as a single axis
    places: Ints  # of the points in the flat lattice

    @property
    def shape(self) -> list[int]:
        return [_padded(len(own)) for own in self.ticks]

    @classmethod
    def in_one_row(cls, points: Floats) -> "_Side":
        return cls([points], np.arange(len(points)))

    @classmethod
    def by_axes(cls, points: Floats) -> "_Side":
        axes = [np.unique(column, return_inverse=True) for column in points.T]
        places = np.zeros(len(points), np.int64)
        for ticks, indices in axes:
            places = places * _padded(len(ticks)) + indices
        return cls([ticks for ticks, _ in axes], places)


def _multiplications(sources: _Side, targets: _Side) -> int:
    """Count those of one sample's sums, from the sources to the targets."""
    before, after = sources.shape, targets.shape
    return sum(
        math.prod(after[: axis + 1]) * math.prod(before[axis:])
        for axis in range(len(before))
    )


class Layout(NamedTuple):
    """The cheaper way to arrange histograms and candidates: by axes, or in one row."""

    sites: _Side
    candidates: _Side
    occupied: Ints  # the bins that `sites` stands for
    width: int  # the number of samples, padded

    @classmethod
    def of(
        cls, measures: Measures, candidates: Floats, space: Space, p: float
    ) -> "Layout":
        """Arrange by axes if the cost is a sum over them, and that saves work."""
        occupied = measures.occupied_sites()
        points = measures.locations[occupied], candidates
        options = [tuple(map(_Side.in_one_row, points))]
        if isinstance(space, NormSpace) and space.order == p:
            options.append(tuple(map(_Side.by_axes, points)))
        sites, targets = min(options, key=lambda sides: _multiplications(*sides))
        return cls(sites, targets, occupied, _padded(len(measures), TILE_COLUMNS))

    def thinned(self, stride: int) -> "Layout | None":
        """Return it with every `stride`-th tick of the candidates, if that is smaller.

        The candidates then fill their lattice.
        """
        ticks = self.candidates.ticks
        stride = min(stride, min(map(len, ticks)) // _FEWEST_TICKS)
        if stride < 2 or ticks[0].ndim > 1:
            return None
        kept = [own[(len(own) - 1) % stride // 2 :: stride] for own in ticks]
        points = np.stack(np.meshgrid(*kept, indexing="ij"), axis=-1)
        side = _Side.by_axes(points.reshape(-1, len(kept)))
        return self._replace(candidates=side)

    @property
    def multiplications(self) -> int:
        """Those of the sums in one direction."""
        return self.width * _multiplications(self.sites, self.candidates)

    @property
    def n_entries(self) -> int:
        """The floats in the largest array of sums, and in the tables of costs."""
        shapes = self.sites.shape, self.candidates.shape
        tables = sum(n * m for n, m in zip(*shapes, strict=True))
        return self.width * math.prod(map(max, *shapes)) + tables

    def distances(self, space: Space) -> list[Floats]:
        """Return those from the candidates to the sites, along each axis."""
        pairs = list(zip(self.candidates.ticks, self.sites.ticks, strict=True))
        if pairs[0][0].ndim == 2:
            return [space.distances(*pairs[0])]
        directions = np.eye(len(pairs))
        return [
            distances_along(space, direction, *pair)
            for direction, pair in zip(directions, pairs, strict=True)
        ]


class RoughGibbs:
    """The kernel between histograms and candidates, with the sums that `Gibbs` has."""

    def __init__(
        self, measures: Measures, layout: Layout, space: Space, cost: CostFunction
    ) -> None:
        with np.errstate(over="ignore"):
            tables = [(own / cost.unit) ** cost.p for own in layout.distances(space)]
        self._forward = [_Factor(table, cost.penalty) for table in tables]
        self._backward = [_Factor(table.T, cost.penalty) for table in tables]
        self._layout = layout
        self._n_samples = len(measures)
        self._owners = measures.owners
        self._is_filled = measures.sizes > 0
        self._starts = measures.indptr[:-1][self._is_filled]
        places = layout.sites.places[np.searchsorted(layout.occupied, measures.sites)]
        self._slots = places * layout.width + self._owners
        self._at_sites = np.zeros(math.prod(layout.sites.shape) * layout.width)
        self._is_sparse = _SPARSE * len(places) < len(self._at_sites)
        self._first_width = len(self._at_sites) // layout.sites.shape[0]
        self._first_cells = _cells(self._slots, self._first_width)
        self._last_cells = _cells(self._slots, layout.sites.shape[-1], layout.width)
        self._at_candidates = np.zeros(
            (math.prod(layout.candidates.shape), layout.width)
        )
        steps = [np.where(table > 0, table, np.inf).min(axis=0) for table in tables]
        #: The cost of a typical step from a site to the nearest other candidate.
        self.step_cost = float(min(map(np.median, steps)))

    @staticmethod
    def _sums(
        factors: list[_Factor], values: Floats, reg: float, n_slabs: int = 1
    ) -> Floats:
        for factor in factors:
            checkpoint()
            values = factor.apply(values, n_slabs, reg)
            n_slabs *= factor.n_targets
        return values

    def to_candidates(self, at_atoms: Floats, reg: float) -> Floats:
        """Return the soft maximum over each sample's atoms: `(candidates, samples)`."""
        offsets = np.full(self._n_samples, -np.inf)
        offsets[self._is_filled] = np.maximum.reduceat(at_atoms, self._starts)
        offsets -= _TOP * reg
        terms = _terms(at_atoms - offsets[self._owners], reg)
        if self._is_sparse:
            first, *others = self._forward
            sums = first.apply_from(terms, self._first_cells, self._first_width, reg)
            sums = self._sums(others, sums, reg, first.n_targets)
        else:
            self._at_sites[self._slots] = terms
            sums = self._sums(self._forward, self._at_sites, reg)
        sums = sums.reshape(self._at_candidates.shape)
        return _levels(
            sums[self._layout.candidates.places, : len(offsets)], offsets, reg
        )

    def to_atoms(self, at_candidates: Floats, reg: float) -> Floats:
        """Return, at each atom, the soft maximum over its sample's column."""
        offsets = at_candidates.max(axis=0) - _TOP * reg
        terms = _terms(at_candidates - offsets, reg)
        self._at_candidates[self._layout.candidates.places, : len(offsets)] = terms
        if self._is_sparse:
            *others, last = self._backward
            sums = self._sums(others, self._at_candidates.ravel(), reg)
            sums = last.apply_at(sums, self._last_cells, self._layout.width, reg)
        else:
            sums = self._sums(self._backward, self._at_candidates.ravel(), reg)
            sums = sums[self._slots]
        return _levels(sums, offsets[self._owners], reg)


def _cells(slots: Ints, *lengths: int) -> tuple[Ints, ...]:
    """Turn flat indices into those of an array whose last axes have these lengths."""
    shape = slots.max() // math.prod(lengths) + 1, *lengths
    return tuple(own.astype(np.uint32) for own in np.unravel_index(slots, shape))


def _terms(values: Floats, reg: float) -> Floats:
    """Turn values into `exp(values / reg)`, in place."""
    values *= 1 / reg
    return np.exp(np.maximum(values, _BOTTOM, out=values), out=values)


def _levels(sums: Floats, offsets: Floats, reg: float) -> Floats:
    """Turn sums into `reg * log(sums) + offsets`, in place."""
    np.log(sums, out=sums)
    sums *= reg
    sums += offsets
    return sums
