"""Feasible dual values for one histogram against many, in vector lanes.

Costs are in units of the penalty, so any potentials with `f, g <= 1/2` and
`f[i] + g[j] <= cost(i, j)` prove `KR^p >= <f, a> + <g, b>`. The first guess at `f`
compares blurred copies of `a` and `b`, and Sinkhorn's iteration may improve it. Neither
has to be accurate: the last step is always a c-transform, which makes any guess
feasible.

The *query* `a` is compared with up to 64 *targets* `b` at once. Work arrays have a row
for each cell and a column, or lane, for each target, so one pass over the query's arcs
serves all targets with vector instructions. `own` lists the cells of the query.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from .._common.cancellation import checkpoint
from .._common.kernel import lean_kernel, step
from .._common.lanes import unmasked
from .._common.types import Floats, Ints
from .._measures.packed import Measures, offsets_of

LANES = 64

# The entropic regularisation of the first guess. Each later stage halves it.
_FIRST_EPSILON = 0.5
_STAGES = 2

# Scaled masses stay within this factor of 1, so that float32 cannot overflow.
_MASS_RANGE = 1e9

# One call of the kernel visits this many arcs for each lane. Ctrl-C then waits only
# briefly, even if no two pairs have the same query.
_ARCS_PER_CALL = 600_000

_ONE, _HALF, _TINY = np.float32(1), np.float32(0.5), np.float32(1e-15)


class CellGraph(NamedTuple):
    """The arcs between cells that cost less than the penalty, as a CSR matrix.

    Only the rows of the queries' cells are read.
    """

    indptr: Ints
    heads: Ints  # uint32: the cell that each arc leads to
    costs: Any  # float32
    weights: Any  # float32 `exp(-cost / epsilon)`, a row for the guess and each stage


class CellMasses(NamedTuple):
    """Histograms on the cells, as in a CSR matrix."""

    indptr: Ints
    cells: Ints  # uint32
    masses: Floats

    @classmethod
    def of(cls, measures: Measures) -> "CellMasses":
        """Return the arrays of histograms whose bins are the cells."""
        return cls(measures.indptr, measures.sites.astype(np.uint32), measures.masses)


class _LaneWork(NamedTuple):
    """Scratch arrays of float32: `a` for each cell, the others for each lane too."""

    a: Any  # the query's masses, scaled
    b: Any  # the targets' masses, on the same scale
    f: Any  # potentials, or Sinkhorn's scalings `exp(potential / epsilon)`
    g: Any
    blurred: Any  # the result of `_blur`


def make_graph(
    distances: Floats, reach: float, p: float, tails: Ints | slice = slice(None)
) -> CellGraph:
    """Return the graph of the `distances` from some cells, ascending, to all cells."""
    near = distances < reach
    costs = ((distances[near] / reach) ** p).astype(np.float32)
    epsilons = (_FIRST_EPSILON / 2 ** np.arange(_STAGES + 1)).astype(np.float32)
    heads = (np.flatnonzero(near) % near.shape[1]).astype(np.uint32)
    weights = np.exp(-costs / epsilons[:, None])
    counts = np.zeros(near.shape[1], np.int64)
    counts[tails] = near.sum(axis=1)
    return CellGraph(offsets_of(counts), heads, costs, weights)


def count_passes(n_iter: int) -> int:
    """Return how often `dual_values` goes over a query's arcs."""
    return 2 + (2 * _STAGES * n_iter + 1 if n_iter else 0)


@step
def _at_most(value: Any, most: Any) -> Any:
    """Return the smaller, or `most` for NaN, in a form that vectorises."""
    return value if value < most else most


@step
def _scaled(mass: float, unit: float) -> float:
    return _at_most(mass / unit + 1 / _MASS_RANGE, _MASS_RANGE)


@step
def _fill(array: Any, value: float) -> None:
    for cell in range(len(array)):
        for lane in range(array.shape[1]):
            array[cell, lane] = value


@step
def _blur(
    graph: CellGraph, weights: Any, own: Ints, inward: bool, values: Any, out: Any
) -> None:
    """Sum weighted `values` along the arcs into the cells `own`, or out of them."""
    _fill(out, _TINY)
    for i in own:
        for arc in range(graph.indptr[i], graph.indptr[i + 1]):
            j, weight = graph.heads[arc], weights[arc]
            source, target = (j, i) if inward else (i, j)
            for lane in range(out.shape[1]):
                out[target, lane] += weight * values[source, lane]


@step
def _c_transform(
    graph: CellGraph, own: Ints, inward: bool, other: Any, out: Any
) -> None:
    """Write the largest potentials that are feasible beside `other`.

    `own` and `inward` choose the arcs as they do in `_blur`.
    """
    _fill(out, _HALF)
    for i in own:
        for arc in range(graph.indptr[i], graph.indptr[i + 1]):
            j, cost = graph.heads[arc], graph.costs[arc]
            source, target = (j, i) if inward else (i, j)
            for lane in range(out.shape[1]):
                slack = cost - other[source, lane]
                out[target, lane] = _at_most(slack, unmasked(out[target, lane]))


@step
def _load(X: CellMasses, Y: CellMasses, row: int, cols: Ints, work: _LaneWork) -> None:
    """Put `X[row]` in `a` and `Y[cols]` in `b`, in units of a typical query atom."""
    total, unit = 0.0, 0.0
    for k in range(X.indptr[row], X.indptr[row + 1]):
        total += X.masses[k]
    for k in range(X.indptr[row], X.indptr[row + 1]):
        unit += X.masses[k] / total * X.masses[k]
    for cell in range(len(work.a)):
        work.a[cell] = 0
    for k in range(X.indptr[row], X.indptr[row + 1]):
        work.a[X.cells[k]] = _scaled(X.masses[k], unit)
    _fill(work.b, 0.0)
    for lane in range(len(cols)):
        for k in range(Y.indptr[cols[lane]], Y.indptr[cols[lane] + 1]):
            work.b[Y.cells[k], lane] = _scaled(Y.masses[k], unit)


@step
def _guess(graph: CellGraph, own: Ints, work: _LaneWork) -> None:
    """Make `f` high where the blurred query exceeds the blurred target."""
    _blur(graph, graph.weights[0], own, True, work.b, work.blurred)
    for i in own:
        mine = _TINY
        for arc in range(graph.indptr[i], graph.indptr[i + 1]):
            mine += graph.weights[0, arc] * work.a[graph.heads[arc]]
        for lane in range(work.f.shape[1]):
            theirs = work.blurred[i, lane]
            work.f[i, lane] = _at_most((mine - theirs) / (mine + theirs), _HALF)


@step
def _relaxed(old: Any, new: Any, most: Any) -> Any:
    """Return a Sinkhorn update, over-relaxed by half and capped by the penalty."""
    return _at_most(new * np.sqrt(new / (old + _TINY)), most)


@step
def _sinkhorn(graph: CellGraph, own: Ints, n_iter: int, work: _LaneWork) -> None:
    """Improve `f` by `n_iter` of Sinkhorn's iterations in each stage.

    Each stage halves epsilon, which squares the scalings.
    """
    a, b, u, v, blurred = work
    lanes = u.shape[1]
    for i in own:
        for lane in range(lanes):
            u[i, lane] = (_ONE + u[i, lane]) / (_ONE - u[i, lane])
    epsilon = _FIRST_EPSILON
    for stage in range(1, _STAGES + 1):
        epsilon /= 2
        most = np.float32(math.exp(0.5 / epsilon))
        for i in own:
            for lane in range(lanes):
                u[i, lane] = _at_most(u[i, lane] * u[i, lane], most)
        for iteration in range(n_iter):
            _blur(graph, graph.weights[stage], own, False, u, blurred)
            for j in range(len(b)):
                for lane in range(lanes):
                    new = b[j, lane] / blurred[j, lane]
                    v[j, lane] = _relaxed(v[j, lane] if iteration else new, new, most)
            _blur(graph, graph.weights[stage], own, True, v, blurred)
            for i in own:
                for lane in range(lanes):
                    u[i, lane] = _relaxed(u[i, lane], a[i] / blurred[i, lane], most)
    for i in own:
        for lane in range(lanes):
            potential = epsilon * math.log(u[i, lane] + _TINY)
            u[i, lane] = _at_most(potential if potential > -0.5 else -0.5, 0.5)


@step
def _integral(measures: CellMasses, index: int, potential: Any, lane: int) -> float:
    """Return the integral of one lane's potential against `measures[index]`."""
    total = 0.0
    for k in range(measures.indptr[index], measures.indptr[index + 1]):
        total += measures.masses[k] * potential[measures.cells[k], lane]
    return total


@lean_kernel
def _fill_values(
    graph: CellGraph,
    X: CellMasses,
    Y: CellMasses,
    rows: Ints,
    cols: Ints,
    n_iter: int,
    work: _LaneWork,
    out: Floats,
) -> None:
    """Put the dual value of `X[rows[k]]` and `Y[cols[k]]` in `out[k]`.

    Adjacent pairs with one row share the lanes. `n_iter` is as for `dual_values`.
    """
    start = 0
    while start < len(rows):
        row, stop = rows[start], start + 1
        while stop < len(rows) and stop < start + LANES and rows[stop] == row:
            stop += 1
        own = X.cells[X.indptr[row] : X.indptr[row + 1]]
        _load(X, Y, row, cols[start:stop], work)
        _guess(graph, own, work)
        if n_iter:
            _sinkhorn(graph, own, n_iter, work)
        _c_transform(graph, own, False, work.f, work.g)
        if n_iter:
            # A cell where the target has no mass must not hold `f` down.
            for j in range(len(work.b)):
                for lane in range(work.g.shape[1]):
                    work.g[j, lane] = work.g[j, lane] if work.b[j, lane] else -_HALF
            _c_transform(graph, own, True, work.g, work.f)
        for k in range(start, stop):
            out[k] = _integral(X, row, work.f, k - start)
            out[k] += _integral(Y, cols[k], work.g, k - start)
        start = stop


def dual_values(
    graph: CellGraph, X: CellMasses, Y: CellMasses, rows: Ints, cols: Ints, n_iter: int
) -> Floats:
    """Return a dual value for each pair, feasible to float32 rounding.

    Pairs with the same row should be adjacent. `n_iter` counts Sinkhorn's iterations
    in each stage.
    """
    n_cells = len(graph.indptr) - 1
    # Rows that start on a cache line load faster.
    buffer = np.zeros((4 * n_cells + 1) * LANES, np.float32)
    aligned = buffer[-buffer.ctypes.data % 64 // 4 :][: 4 * n_cells * LANES]
    work = _LaneWork(np.zeros(n_cells, np.float32), *aligned.reshape(4, n_cells, LANES))
    values = np.empty(len(rows))
    arcs_per_pair = (len(graph.heads) + n_cells) * count_passes(n_iter)
    size = max(1, _ARCS_PER_CALL // arcs_per_pair)
    for start in range(0, len(rows), size * LANES):
        checkpoint()
        part = slice(start, start + size * LANES)
        _fill_values(graph, X, Y, rows[part], cols[part], n_iter, work, values[part])
    return values
