"""Lower bounds for sparse samples, from an index over all points of a library.

Without any move, a pair costs `C^p / 2` times its two total masses. A plan saves
`C^p - d^p` on each unit that it moves, and moves at most `min(a, b)` between atoms of
masses `a` and `b`. So the sum of `min(a, b) * (C^p - d^p)` over the atoms within C of
each other bounds the saving. The bound is exact if no atom has two partners, and a
query touches only the library's points within C of its own.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from .._common.cancellation import checkpoint
from .._common.kernel import lean_kernel, step
from .._common.types import Floats, Ints
from .._geometry.coordinates.kd_tree import (
    BoxTree,
    Lookup,
    bounding_boxes,
    measure_box,
    measure_range,
)
from .._geometry.coordinates.many_axes import has_many_axes
from .._geometry.coordinates.norm import NormSpace
from .._geometry.space import ArcList, Space, probe_rows
from .._measures.packed import Measures, offsets_of
from .._numerics.tolerances import COST_ACCURACY, HUGE, ROUGH_NOISE
from .._transport.engine import Transport
from .pruning import TIE

# The places in a leaf of the k-d tree. Vector instructions measure them all at once.
_LEAF = 64

# Samples are sparse if, on average, an atom has at most this many atoms of another
# sample within C. With more, the bound counts its mass several times.
_MOST_PARTNERS = 1.0

# Nor may more than this share of all atoms be within C, or the index would skip few.
_MOST_TOUCHED = 0.25

# The atoms from which those two figures are estimated.
_PROBES = 32

# Each probe is compared with the atoms of this many samples, at the least.
_PROBED_SAMPLES = 4

# And with at least this many atoms, for the sake of very small samples.
_PROBED_ATOMS = 128

# The pairs of atoms that are credited between two returns to Python, roughly.
_PAIRS_PER_CALL = 2**22

# What unit mass costs if it is not moved, lowered for the rounding of the savings.
_HALF = (1 - ROUGH_NOISE) / 2

# A smaller C has no square in float64.
_SMALLEST_C = 1e-140


class _Postings(NamedTuple):
    """The library's atoms by place: place `j` has those `indptr[j]:indptr[j + 1]`."""

    indptr: Ints
    owners: Ints  # uint32: the sample of each atom
    masses: Floats


class _Queries(NamedTuple):
    """Some atoms of the queries, and the table in which their savings are summed."""

    owners: Ints  # the row of each atom
    masses: Floats
    savings: Floats  # in units of `C^p`, with a column for each sample of the library


@step
def _to_gains(lengths: Floats, count: int, C: float, p: float) -> None:
    """Replace some lengths by what a move so long saves for unit mass, if anything.

    Each exponent has its own loop, which then becomes vector instructions.
    """
    per_C = 1 / C
    if p == 1:
        for k in range(count):
            lengths[k] = 1 - lengths[k] * per_C
    elif p == 2:
        for k in range(count):
            lengths[k] = 1 - (lengths[k] * per_C) ** 2
    else:
        for k in range(count):
            lengths[k] = 1 - (lengths[k] * per_C) ** p


@step
def _credit(
    postings: _Postings, place: int, mass: float, gain: float, savings: Floats
) -> None:
    """Add to a query's `savings` what one of its atoms could save at a place."""
    first = np.uint64(postings.indptr[np.uint64(place)])
    for atom in range(first, np.uint64(postings.indptr[np.uint64(place + 1)])):
        savings[postings.owners[atom]] += gain * min(mass, postings.masses[atom])


@lean_kernel
def _credit_arcs(
    postings: _Postings, queries: _Queries, arcs: ArcList, C: float, p: float
) -> None:
    """Sum the savings along `arcs` from the queries' atoms to places, using them up."""
    gains = arcs.distances
    _to_gains(gains, len(gains), C, p)
    for i in range(len(queries.masses)):
        savings = queries.savings[queries.owners[i]]
        for arc in range(arcs.indptr[i], arcs.indptr[i + 1]):
            _credit(postings, arcs.heads[arc], queries.masses[i], gains[arc], savings)


@lean_kernel
def _credit_boxes(
    postings: _Postings,
    queries: _Queries,
    search: Lookup,
    boxes: BoxTree,
    C: float,
    p: float,
) -> None:
    """Sum the savings at the places that a descent of their k-d tree finds."""
    own = BoxTree(search.x, search.x)
    n_leaves = len(boxes.lower) // 2
    gains = search.reduced
    for i in range(len(queries.masses)):
        savings = queries.savings[queries.owners[i]]
        mass = queries.masses[i]
        node = 1
        while node:
            if measure_box(search, own, i, boxes, node) < search.radius:
                if node < n_leaves:
                    node *= 2
                    continue
                first = (node - n_leaves) * _LEAF
                size = min(_LEAF, search.axes.shape[1] - first)
                measure_range(search, i, search.axes, first, size)
                for k in range(size if search.order == 2 else 0):
                    gains[k] = np.sqrt(gains[k])
                _to_gains(gains, size, C, p)
                for k in range(size):
                    if gains[k] > 0:
                        _credit(postings, first + k, mass, gains[k], savings)
            # Climb to the nearest left child, and go on at its sibling.
            while node & 1:
                node >>= 1
            node += node > 0


def are_sparse(space: Space, C: float, Y: Measures) -> bool:
    """Tell whether so few atoms lie within C of each other that an index pays."""
    if not _SMALLEST_C < C < math.inf or len(Y.sites) <= _PROBES:
        return False
    size = len(Y.sites) / len(Y)
    n_probed = max(int(_PROBED_SAMPLES * size), _PROBED_ATOMS)
    atoms = probe_rows(len(Y.sites), _PROBES + n_probed)
    x, y = np.split(Y.locations[Y.sites[atoms]], [_PROBES])
    share = space.count_within(x, y, C).mean() / len(y)
    return bool(share <= _MOST_TOUCHED and share * size <= _MOST_PARTNERS)


class PointIndex:
    """The atoms of the samples `Y`, filed by place. `Y` must have some mass.

    Nothing writes to it once it is built, so threads can share it.
    """

    def __init__(self, space: Space, Y: Measures) -> None:
        self.space = space
        self.totals = Y.totals
        self.lightest = Y.total_range[0]
        self.has_boxes = isinstance(space, NormSpace) and not has_many_axes(Y.locations)
        sites = Y.occupied_sites()
        if self.has_boxes:
            x = Y.locations.take(sites, axis=0)
            is_line = x.shape[1] == 1
            sites = sites[np.argsort(x[:, 0]) if is_line else space.spatial_order(x)]
        self.places = Y.locations.take(sites, axis=0)
        # The transposed table has a row for each site, and a column for each sample.
        table = Y.to_sparse().tocsc()[:, sites]
        indptr = offsets_of(np.diff(table.indptr))
        self.postings = _Postings(indptr, table.indices.astype(np.uint32), table.data)
        if self.has_boxes:
            self.boxes = bounding_boxes(self.places, _LEAF)
            self.axes = np.ascontiguousarray(self.places.T)

    def _credit(self, x: Floats, queries: _Queries, C: float, p: float) -> None:
        space = self.space
        if not (self.has_boxes and isinstance(space, NormSpace)):
            arcs = space.pairs_within(x, self.places, C)
            _credit_arcs(self.postings, queries, arcs, C, p)
            return
        # On a line all norms agree, and this one needs no root.
        order = 1.0 if x.shape[1] == 1 else space.order
        radius = C * C if order == 2 else C
        scratch = np.empty(_LEAF)
        search = Lookup(order, space.periods_of(x), x, self.axes, radius, scratch)
        _credit_boxes(self.postings, queries, search, self.boxes, C, p)

    def savings(self, X: Measures, C: float, p: float) -> Floats:
        """Bound what a plan saves, in units of `C^p`, from each of `X` to each sample.

        The bound is 0 for a pair in which nothing can move.
        """
        savings = np.zeros((len(X), len(self.totals)))
        owners = X.owners
        n_atoms = max(_PAIRS_PER_CALL // len(self.totals), 1)
        for start in range(0, len(owners), n_atoms):
            checkpoint()
            part = slice(start, start + n_atoms)
            x = X.locations.take(X.sites[part], axis=0)
            self._credit(x, _Queries(owners[part], X.masses[part], savings), C, p)
        return savings

    def floors(self, X: Measures, savings: Floats) -> Floats:
        """Return lower bounds on the costs, in units of `C^p`, given the `savings`."""
        floors = _HALF * self.totals - savings
        floors += _HALF * X.totals[:, None]
        return floors

    def least_floors(self, X: Measures) -> Floats:
        """Return, for each of `X`, the least floor of a pair that saves nothing."""
        return _HALF * self.lightest + _HALF * X.totals


def to_distances(floors: Floats, transport: Transport) -> Floats:
    """Turn some of `PointIndex.floors` into lower bounds on distances."""
    roots = np.maximum(floors, 0) ** (1 / transport.p)
    with np.errstate(over="ignore"):
        distances = transport.C * (1 - COST_ACCURACY) * roots
    return np.minimum(distances, HUGE)


def to_ceilings(distances: Any, transport: Transport) -> Floats:
    """Return the largest of `PointIndex.floors` that pairs so near, or tied, have."""
    per_C = TIE * (1 + COST_ACCURACY) / transport.C
    with np.errstate(over="ignore"):
        return np.minimum(np.multiply(distances, per_C) ** transport.p, HUGE)
