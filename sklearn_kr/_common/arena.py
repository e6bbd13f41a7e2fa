"""Scratch arrays that a kernel cuts from one block of memory.

Allocating dozens of arrays in Python, and passing them in, takes longer than solving a
small problem. An *arena* is one int64 array. Its first entry counts the entries that
are in use.
"""

from typing import Any

import numpy as np
from numba import config, types
from numba.core import cgutils
from numba.extending import intrinsic

from .types import Ints

# Each array starts on a cache line, which is this many entries of the arena long.
_LINE = 8


def _interpreted_carve(arena: Ints, count: int, kind: Any) -> Any:
    start = arena[0] + 1
    start += -(arena.ctypes.data // 8 + start) % _LINE
    arena[0] = start + count * np.dtype(kind).itemsize // 8
    return (
        arena[start : arena[0] + 1].view(np.uint8)[: count * kind().itemsize].view(kind)
    )


def _type_carve(_: Any, arena: Any, count: Any, kind: Any) -> Any:
    """Return an uninitialised array of `count` items, of a kind such as `np.uint32`.

    Set `arena[0] = 0` before the first call. After the last call, the arrays may be
    used only if `arena[0] < len(arena)`. Otherwise the arena is too small, and
    `arena[0]` tells how large it must be.
    """
    result = types.Array(kind.instance_type, 1, "C")

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        base = cgutils.create_struct_proxy(arena)(context, builder, arguments[0]).data
        length = arguments[1]
        integer, item = length.type, context.get_data_type(result.dtype)
        size = integer(context.get_abi_sizeof(item))
        # An atomic load hides the earlier cuts from LLVM. Otherwise LLVM would express
        # each address through all the earlier cuts, which takes it seconds.
        start = builder.add(builder.load_atomic(base, "monotonic", 8), integer(1))
        address = builder.ptrtoint(builder.gep(base, [start]), integer)
        gap = builder.neg(builder.lshr(address, integer(3)))
        start = builder.add(start, builder.and_(gap, integer(_LINE - 1)))
        used = builder.lshr(builder.mul(length, size), integer(3))
        builder.store(builder.add(start, used), base)
        data = builder.bitcast(builder.gep(base, [start]), item.as_pointer())
        array = cgutils.create_struct_proxy(result)(context, builder)
        array.data, array.nitems, array.itemsize = data, length, size
        array.shape = cgutils.pack_array(builder, [length])
        array.strides = cgutils.pack_array(builder, [size])
        return array._getvalue()

    return result(arena, types.int64, kind), emit


carve: Any = (
    _interpreted_carve
    if getattr(config, "DISABLE_JIT", False)
    else intrinsic(_type_carve)
)
