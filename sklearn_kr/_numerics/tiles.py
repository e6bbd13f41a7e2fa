"""One tile of a matrix product, in LLVM vectors, since numba has no vector type."""

from typing import Any

from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.extending import intrinsic

from .._common.types import Floats

#: The rows and the columns of a tile.
TILE_ROWS, TILE_COLUMNS = 4, 8


def _interpreted(
    left: Floats, n: int, right: Floats, start: int, width: int, out: Floats, place: int
) -> None:
    """Multiply `n` rows of `left`, transposed, with a strip of as many rows of `right`.

    All arrays are flat. `left` has `TILE_ROWS` columns. The strip begins at `start`,
    and its rows are `width` apart. Row r of the tile goes to `out[r, place:]`.
    """
    tile = out[:, place : place + TILE_COLUMNS]
    tile[:] = 0.0
    for k in range(n):
        column = left[k * TILE_ROWS :][:TILE_ROWS, None]
        tile += column * right[start + k * width :][:TILE_COLUMNS]


def _emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    """Write `_interpreted` in portable LLVM vectors."""
    left, right, out = (
        context.make_array(signature.args[k])(context, builder, arguments[k])
        for k in (0, 2, 5)
    )
    _, n, _, start, width, _, place = arguments
    vector = ir.VectorType(ir.DoubleType(), TILE_COLUMNS)
    zero = ir.Constant(vector, [0.0] * TILE_COLUMNS)
    firsts = ir.Constant(ir.VectorType(ir.IntType(32), TILE_COLUMNS), None)

    def offset(first: Any, row: Any, length: Any) -> Any:
        return builder.add(first, builder.mul(row, length))

    def lanes(array: Any, index: Any) -> Any:
        return builder.bitcast(builder.gep(array.data, [index]), vector.as_pointer())

    sums = [cgutils.alloca_once_value(builder, zero) for _ in range(TILE_ROWS)]
    with cgutils.for_range(builder, n) as loop:
        strip = builder.load(lanes(right, offset(start, loop.index, width)), align=8)
        for row, total in enumerate(sums):
            index = offset(n.type(row), loop.index, n.type(TILE_ROWS))
            factor = builder.load(builder.gep(left.data, [index]))
            factor = builder.insert_element(zero, factor, n.type(0))
            factor = builder.shuffle_vector(factor, zero, firsts)
            product = builder.fmul(factor, strip, flags=["contract"])
            added = builder.fadd(builder.load(total), product, flags=["contract"])
            builder.store(added, total)
    length = builder.extract_value(out.shape, 1)
    for row, total in enumerate(sums):
        target = lanes(out, offset(place, n.type(row), length))
        builder.store(builder.load(total), target, align=8)


def _type(
    _: Any, left: Any, n: Any, right: Any, start: Any, width: Any, out: Any, place: Any
) -> Any:
    index = types.int64
    return types.void(left, index, right, index, index, out, index), _emit


multiply_tile: Any = (
    _interpreted if getattr(config, "DISABLE_JIT", False) else intrinsic(_type)
)
