"""Euclidean distances in many dimensions, computed like a matrix product.

The usual `|x|^2 + |y|^2 - 2 x.y` cancels for near points, and BLAS rounds it in a way
that depends on its threads and on the shapes of the matrices. So the kernel here takes
the tiling of a matrix product, which is where its speed comes from, but sums squared
differences. Every pair goes through the same sum, so a distance depends on its two
points alone, is accurate however near they are, and is 0 if they are equal.
"""

import numpy as np
from numba.extending import register_jitable

from ..._common.cancellation import checkpoint
from ..._common.kernel import lean_kernel
from ..._common.types import Floats, Ints
from ..._measures.packed import Measures

# Beyond this many dimensions, nearly every box of a k-d tree is close to every point.
_MOST_BOX_AXES = 12

# This many coordinates of `x` stay in the second-level cache while `y` streams past.
_CACHED_COORDINATES = 2**15

# Distances in one call of the kernel.
_PAIRS_PER_CALL = 2**21

# One side of some pairs: locations, the site of each atom, where each measure's atoms
# start, and the measure of each pair.
_Side = tuple[Floats, Ints, Ints, Ints]
_Triple = tuple[float, float, float]


def has_many_axes(x: Floats) -> bool:
    """Tell whether these locations have too many coordinates for a k-d tree."""
    return x.shape[1] > _MOST_BOX_AXES


@register_jitable(fastmath={"reassoc", "contract"}, forceinline=True)
def _add_squares(sums: _Triple, own: float, others: _Triple) -> _Triple:
    """Add one axis to three sums. The flags let the compiler sum in vector lanes."""
    first, second, third = own - others[0], own - others[1], own - others[2]
    return sums[0] + first * first, sums[1] + second * second, sums[2] + third * third


@lean_kernel
def _fill_tiles(X: _Side, Y: _Side, out: Floats) -> None:
    """Write the matrix of squared distances of each pair to `out`, end to end.

    The nine sums of a tile of three by three points stay in registers. A tile at an
    edge repeats the last point.
    """
    (x, x_sites, x_indptr, rows), (y, y_sites, y_indptr, cols), base = X, Y, 0
    for k in range(len(rows)):
        first, n = x_indptr[rows[k]], x_indptr[rows[k] + 1] - x_indptr[rows[k]]
        start, m = y_indptr[cols[k]], y_indptr[cols[k] + 1] - y_indptr[cols[k]]
        for j0 in range(0, m, 3):
            j1, j2 = min(j0 + 1, m - 1), min(j0 + 2, m - 1)
            u, v, w = y_sites[start + j0], y_sites[start + j1], y_sites[start + j2]
            for i0 in range(0, n, 3):
                i1, i2 = min(i0 + 1, n - 1), min(i0 + 2, n - 1)
                a, b, c = x_sites[first + i0], x_sites[first + i1], x_sites[first + i2]
                top = middle = bottom = (0.0, 0.0, 0.0)
                for axis in range(x.shape[1]):
                    others = y[u, axis], y[v, axis], y[w, axis]
                    top = _add_squares(top, x[a, axis], others)
                    middle = _add_squares(middle, x[b, axis], others)
                    bottom = _add_squares(bottom, x[c, axis], others)
                for i, sums in ((i0, top), (i1, middle), (i2, bottom)):
                    row = base + i * m
                    out[row + j0], out[row + j1], out[row + j2] = sums
        base += n * m


def euclidean_blocks(X: Measures, Y: Measures, rows: Ints, cols: Ints) -> Floats:
    """Do as `Space.distance_blocks`, for at most a few million distances."""
    squares = np.empty(X.sizes[rows] @ Y.sizes[cols])
    first = X.locations, X.sites, X.indptr, rows
    _fill_tiles(first, (Y.locations, Y.sites, Y.indptr, cols), squares)
    return np.sqrt(squares, out=squares)


def euclidean_distances(x: Floats, y: Floats) -> Floats:
    """Return the matrix of distances between the rows of `x` and those of `y`."""
    squares, only = np.empty((len(x), len(y))), np.zeros(1, np.int64)
    height = min(_CACHED_COORDINATES // x.shape[1], _PAIRS_PER_CALL // max(len(y), 1))
    height = 3 * max(1, height // 3)

    def side(points: Floats) -> _Side:
        n = len(points)
        points = np.require(points, requirements=("C", "W"))
        return points, np.arange(n), np.array([0, n]), only

    second = side(y)
    for top in range(0, len(x), height):
        checkpoint()
        rows = slice(top, top + height)
        _fill_tiles(side(x[rows]), second, squares[rows].reshape(-1))
    return np.sqrt(squares, out=squares)
