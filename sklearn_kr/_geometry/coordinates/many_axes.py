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
from ..._common.types import Floats

# In more dimensions nearly every box of a k-d tree is close to every point.
_MOST_BOX_AXES = 12

# Coordinates of `x` that stay in the second-level cache while `y` streams past.
_CACHED_COORDINATES = 2**15

# Points of `y` in one call of the kernel.
_COLUMNS_PER_CALL = 2**15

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
def _fill_tiles(x: Floats, y: Floats, start: int, stop: int, out: Floats) -> None:
    """Write the squared distance from `x[i]` to `y[j]` to `out[i, j]`.

    That is for all `i`, and `start <= j < stop`. The nine sums of a tile of three by
    three points stay in registers. A tile at an edge repeats the last point.
    """
    for j0 in range(start, stop, 3):
        j1, j2 = min(j0 + 1, stop - 1), min(j0 + 2, stop - 1)
        for i0 in range(0, len(x), 3):
            i1, i2 = min(i0 + 1, len(x) - 1), min(i0 + 2, len(x) - 1)
            top = middle = bottom = (0.0, 0.0, 0.0)
            for axis in range(x.shape[1]):
                others = y[j0, axis], y[j1, axis], y[j2, axis]
                top = _add_squares(top, x[i0, axis], others)
                middle = _add_squares(middle, x[i1, axis], others)
                bottom = _add_squares(bottom, x[i2, axis], others)
            out[i0, j0], out[i0, j1], out[i0, j2] = top
            out[i1, j0], out[i1, j1], out[i1, j2] = middle
            out[i2, j0], out[i2, j1], out[i2, j2] = bottom


def euclidean_distances(x: Floats, y: Floats) -> Floats:
    """Return the matrix of distances between the rows of `x` and those of `y`."""
    x, y = np.ascontiguousarray(x), np.ascontiguousarray(y)
    squares = np.empty((len(x), len(y)))
    height = 3 * max(1, _CACHED_COORDINATES // (3 * x.shape[1]))
    for top in range(0, len(x), height):
        rows = slice(top, top + height)
        for start in range(0, len(y), _COLUMNS_PER_CALL):
            checkpoint()
            stop = min(start + _COLUMNS_PER_CALL, len(y))
            _fill_tiles(x[rows], y, start, stop, squares[rows])
    return np.sqrt(squares, out=squares)
