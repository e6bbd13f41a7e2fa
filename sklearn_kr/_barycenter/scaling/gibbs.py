"""Sums against the Gibbs kernel `exp(-cost / reg)`, in the log domain.

The *soft maximum* of values `v` at a point is `reg * log sum exp((v - cost) / reg)`.
It is a plain matrix product wherever that keeps its digits, and is summed again around
its largest term wherever the product underflows. So it is right for any `reg`.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from ..._common.kernel import lean_kernel, step
from ..._common.memory import require_scratch
from ..._common.threads import on_threads
from ..._common.types import Floats, Ints
from ..._geometry.coordinates.norm import NormSpace
from ..._geometry.space import Space
from ..._measures.packed import Measures

# A factor with a smaller exponent counts as zero. The product of two factors is then
# never subnormal, which would be slow.
_LEAST_EXPONENT = -345.0

# A sum above this is right even without those factors, since rounding would lose them.
_TRUSTED_SUM = 1e-125

#: A term this many times `reg` below the largest does not change a sum.
NEGLIGIBLE = 37.0

# Terms summed in one call of the kernel: enough to be worth a thread's while.
_CALL_WORK = 2**20

# A logarithm takes as long as this many terms.
_TERMS_PER_LOG = 20

# A pair has a cost, a weight and an index in each direction, and is copied on the way.
_BYTES_PER_PAIR = 64


@step
def _exact_soft_maximum(
    sources: Ints, costs: Floats, values: Floats, reg: float
) -> float:
    top = -np.inf
    for k in range(len(sources)):
        top = max(top, values[sources[k]] - costs[k])
    if top == -np.inf:
        return top
    total = 0.0
    for k in range(len(sources)):
        below = values[sources[k]] - costs[k] - top
        if below > -NEGLIGIBLE * reg:
            total += np.exp(below / reg)
    return top + reg * np.log(total)


@lean_kernel
def _soft_maxima(
    indptr: Ints,
    sources: Ints,
    costs: Floats,
    weights: Floats,
    lines: Floats,
    tops: Floats,
    factors: Floats,
    reg: float,
    out: Floats,
) -> None:
    """Write the soft maximum of each of the `lines` at each target to `out`.

    `out` must be zero at first. `factors[:, j]` is `exp((lines[j] - tops[j]) / reg)`.
    """
    for row in range(len(out)):
        first, last = indptr[row], indptr[row + 1]
        for k in range(first, last):
            weight, source = weights[k], sources[k]
            if weight > 0:
                for j in range(len(tops)):
                    out[row, j] += weight * factors[source, j]
        for j in range(len(tops)):
            if out[row, j] > _TRUSTED_SUM:
                out[row, j] = tops[j] + reg * np.log(out[row, j])
            else:
                out[row, j] = _exact_soft_maximum(
                    sources[first:last], costs[first:last], lines[j], reg
                )


def _exp_or_zero(exponents: Floats) -> Floats:
    kept = exponents > _LEAST_EXPONENT
    return np.exp(exponents, out=np.zeros(exponents.shape), where=kept)


class _Factor:
    """The costs from sources to targets, either in full or along one axis of a grid."""

    def __init__(self, costs: Any) -> None:
        self.indptr = costs.indptr.astype(np.int64)
        self.sources, self.costs = costs.indices.astype(np.uint32), costs.data
        self.n_targets, self.n_sources = costs.shape
        self._reg = math.nan

    def soft_maxima(self, values: Floats, reg: float, times_cost: bool) -> Floats:
        """Map each column of values at the sources to one at the targets."""
        costs = self.costs
        if reg != self._reg:
            self._reg, self._weights = reg, _exp_or_zero(costs / -reg)
        weights = self._weights
        if times_cost:
            with np.errstate(divide="ignore"):
                costs, weights = costs - reg * np.log(costs), weights * costs
        lines = np.ascontiguousarray(values.T)
        tops = np.nan_to_num(lines.max(axis=1), neginf=0.0)
        factors = _exp_or_zero((values - tops) / reg)
        out = np.zeros((self.n_targets, len(tops)))
        work = (len(costs) + _TERMS_PER_LOG * len(out)) * len(tops)
        height = max(math.ceil(_CALL_WORK * len(out) / (work + 1)), 1)

        def fill(top: int) -> None:
            indptr = self.indptr[top : top + height + 1]
            part = out[top : top + height]
            _soft_maxima(
                indptr, self.sources, costs, weights, lines, tops, factors, reg, part
            )

        on_threads(fill, range(0, len(out), height))
        return out


def _lattice_axes(locations: Floats) -> list[Floats] | None:
    """Return the coordinates along each axis, if these form a grid in C order."""
    axes = [np.unique(column) for column in locations.T]
    if math.prod(map(len, axes)) != len(locations):
        return None
    grid = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    return axes if np.array_equal(grid.reshape(locations.shape), locations) else None


def distances_along(space: Space, direction: Floats, x: Floats, y: Floats) -> Floats:
    """Return the distances between two sets of coordinates along one axis."""
    return space.distances(np.outer(x, direction), np.outer(y, direction))


def _costs_by_axis(
    space: Space, sites: Floats, candidates: Floats, cost: Callable[[Floats], Floats]
) -> list[Any] | None:
    """Return the costs along each axis, if both supports are grids."""
    from_axes, to_axes = _lattice_axes(sites), _lattice_axes(candidates)
    if from_axes is None or to_axes is None:
        return None
    tables = []
    for sources, targets, direction in zip(
        from_axes, to_axes, np.eye(sites.shape[1]), strict=True
    ):
        n, m = len(targets), len(sources)
        _require_pairs(n * m)
        distances = distances_along(space, direction, targets, sources)
        layout = np.tile(np.arange(m), n), np.arange(n + 1) * m
        tables.append(sparse.csr_array((cost(distances).ravel(), *layout), (n, m)))
    return tables


def _require_pairs(n_pairs: float) -> None:
    require_scratch(
        _BYTES_PER_PAIR * n_pairs,
        f"The scaling iteration on {n_pairs:,.0f} pairs of points",
        "Use a coarser barycenter_support, or histograms on a Grid with squared "
        "Euclidean costs, which need no list of pairs.",
    )


class Gibbs:
    """The kernel between the atoms of each sample and the candidates.

    `cost` maps distances to costs, and pairs beyond `radius` may be left out. If the
    cost is a multiple of `d^p`, then `power` is p. Between two grids under the p-norm,
    such a cost is a sum over the axes, so the kernel is applied one axis at a time.
    """

    def __init__(
        self,
        measures: Measures,
        candidates: Floats,
        space: Space,
        cost: Callable[[Floats], Floats],
        radius: float,
        power: float | None,
    ) -> None:
        sites, locations, owners = measures.sites, measures.locations, measures.owners
        self._n_samples = n_samples = len(measures)
        require_scratch(
            _BYTES_PER_PAIR * n_samples * len(candidates),
            f"The scaling iteration for {n_samples:,} samples on {len(candidates):,} "
            "points",
            "Use fewer samples, or a coarser barycenter_support.",
        )
        tables = None
        is_sum = isinstance(space, NormSpace) and space.order == power
        if is_sum and measures.shared and locations.shape[1] > 1:
            tables = _costs_by_axis(space, locations, candidates, cost)
        if tables is None:
            occupied, sites = np.unique(sites, return_inverse=True)
            locations = locations[occupied]
            _require_pairs(space.estimate_pairs(candidates, locations, radius))
            arcs = space.pairs_within(candidates, locations, radius)
            rows, n_rows = arcs.tails.astype(np.int64), len(candidates)
            if not measures.shared:
                # No two clouds share a site, so all fit in a single column of values.
                rows, n_rows = rows * n_samples + owners[arcs.heads], n_rows * n_samples
            entries = cost(arcs.distances), (rows, arcs.heads)
            tables = [sparse.csr_array(entries, (n_rows, len(locations)))]
        self._forward = [_Factor(table) for table in tables]
        self._backward = [_Factor(table.T.tocsr()) for table in tables]
        self._width = n_samples if measures.shared else 1
        self._size = len(locations) * self._width
        self._slots = sites * n_samples + owners if measures.shared else sites

    def _apply(
        self, factors: list[_Factor], values: Floats, reg: float, costed: int = -1
    ) -> Floats:
        values = values.reshape(*(factor.n_sources for factor in factors), self._width)
        for axis, factor in enumerate(factors):
            values = np.ascontiguousarray(values.swapaxes(0, axis))
            out = factor.soft_maxima(
                values.reshape(len(values), -1), reg, axis == costed
            )
            values = out.reshape(-1, *values.shape[1:]).swapaxes(0, axis)
        return values.ravel()

    def to_candidates(self, at_atoms: Floats, reg: float) -> Floats:
        """Return the soft maximum over each sample's atoms: `(candidates, samples)`."""
        values = np.full(self._size, -np.inf)
        values[self._slots] = at_atoms
        return self._apply(self._forward, values, reg).reshape(-1, self._n_samples)

    def to_atoms(self, at_candidates: Floats, reg: float) -> Floats:
        """Return, at each atom, the soft maximum over its sample's column."""
        return self._apply(self._backward, at_candidates, reg)[self._slots]

    def mean_costs(self, at_candidates: Floats, reg: float) -> Floats:
        """Return each atom's mean cost, weighted by the terms that `to_atoms` sums."""
        totals = self.to_atoms(at_candidates, reg)
        totals[totals == -np.inf] = 0.0
        means = np.zeros(len(totals))
        for axis in range(len(self._backward)):
            sums = self._apply(self._backward, at_candidates, reg, axis)[self._slots]
            means += np.exp((sums - totals) / reg)
        return means
