"""Eight floats as one value in a kernel, so that one vector instruction acts on all.

numba turns only long, plain loops into vector instructions. These functions write
portable LLVM vectors instead. With `NUMBA_DISABLE_JIT=1` they act on arrays of eight.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import config, types
from numba.extending import intrinsic, models, register_model

from .kernel import step
from .types import Floats

N_LANES = 8

#: `tagged` writes a number into these bits of a float.
TAG_MASK = 2**32 - 1

_FLOATS = ir.VectorType(ir.DoubleType(), N_LANES)
_INTEGERS = ir.VectorType(ir.IntType(64), N_LANES)
_CHECK_BOUNDS = bool(getattr(config, "BOUNDSCHECK", False))


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="sklearn_kr.Lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _FLOATS)


_LANES = _LanesType()


def _with_twin(twin: Callable[..., Any]) -> Callable[[Any], Any]:
    """Make a function an intrinsic, or replace it by its `twin` in numpy."""
    is_interpreted = getattr(config, "DISABLE_JIT", False)
    return lambda typer: twin if is_interpreted else intrinsic(typer)


def _repeated(builder: Any, value: Any, vector: Any) -> Any:
    first = builder.insert_element(vector(None), value, ir.IntType(32)(0))
    zeros = ir.VectorType(ir.IntType(32), N_LANES)(None)
    return builder.shuffle_vector(first, first, zeros)


def _pointer(context: Any, builder: Any, kind: Any, array: Any, start: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [start]), _FLOATS.as_pointer())


@_with_twin(lambda array, start: array[start : start + N_LANES].copy())
def _load(_: Any, array: Any, start: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, given: Any) -> Any:
        return builder.load(_pointer(context, builder, array, *given), align=8)

    return _LANES(array, types.int64), emit


@_with_twin(lambda array, start, lanes: np.copyto(array[start:][:N_LANES], lanes))
def _store(_: Any, array: Any, start: Any, lanes: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, given: Any) -> Any:
        builder.store(given[2], _pointer(context, builder, array, *given[:2]), align=8)

    return types.void(array, types.int64, _LANES), emit


@step
def load(array: Floats, row: int) -> Any:
    """Return a row of a flat, contiguous array, whose rows have eight entries."""
    if _CHECK_BOUNDS:
        # Touch the row's last entry, since numba cannot check a vector's bounds.
        _ = array[N_LANES * row + N_LANES - 1]
    return _load(array, N_LANES * row)


@step
def store(array: Floats, row: int, lanes: Any) -> None:
    """Write the row that `load` reads."""
    if _CHECK_BOUNDS:
        _ = array[N_LANES * row + N_LANES - 1]
    _store(array, N_LANES * row, lanes)


@_with_twin(lambda value: np.full(N_LANES, value))
def spread(_: Any, value: Any) -> Any:
    """Return the same value in every lane."""
    return _LANES(types.float64), lambda _, b, __, x: _repeated(b, x[0], _FLOATS)


@_with_twin(np.subtract)
def minus(_: Any, first: Any, second: Any) -> Any:
    """Return the difference in each lane."""
    return _LANES(_LANES, _LANES), lambda _, builder, __, given: builder.fsub(*given)


def _extreme(name: str) -> Any:
    # A comparison and a selection could become a masked store; see `unmasked`.
    def emit(_: Any, builder: Any, __: Any, given: Any) -> Any:
        kind = ir.FunctionType(_FLOATS, [_FLOATS, _FLOATS])
        full_name = f"llvm.{name}.v{N_LANES}f64"
        function = builder.module.declare_intrinsic(full_name, fnty=kind)
        return builder.call(function, given, fastmath=("nnan", "nsz"))

    return _LANES(_LANES, _LANES), emit


@_with_twin(np.minimum)
def lesser(_: Any, first: Any, second: Any) -> Any:
    """Return the smaller value in each lane. Neither may be NaN."""
    return _extreme("minnum")


@_with_twin(np.maximum)
def greater(_: Any, first: Any, second: Any) -> Any:
    """Return the larger value in each lane. Neither may be NaN."""
    return _extreme("maxnum")


@_with_twin(lambda first, second: (first < second).any())
def any_below(_: Any, first: Any, second: Any) -> Any:
    """Tell whether the first value is the smaller one in any lane."""

    def emit(_: Any, builder: Any, __: Any, given: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered("<", *given), ir.IntType(N_LANES))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(_LANES, _LANES), emit


@_with_twin(lambda x, tag: (x.view(np.int64) & ~TAG_MASK | int(tag)).view(np.float64))
def tagged(_: Any, lanes: Any, tag: Any) -> Any:
    """Write a number into the last bits of finite values.

    The values keep six correct digits. After taking the least of several tagged values,
    its tag tells where it came from.
    """

    def emit(_: Any, builder: Any, __: Any, given: Any) -> Any:
        bits = builder.bitcast(given[0], _INTEGERS)
        bits = builder.and_(bits, _INTEGERS([~TAG_MASK] * N_LANES))
        bits = builder.or_(bits, _repeated(builder, given[1], _INTEGERS))
        return builder.bitcast(bits, _FLOATS)

    return _LANES(_LANES, types.int64), emit


@step
def unmasked(held: Any) -> Any:
    """Return an array's entry, for a loop that may write it back unchanged.

    LLVM turns `a[i] = min(a[i], x)` into a masked store, which takes five times as long
    on AMD's cores. It does not see through this addition.
    """
    return held + np.float32(0)


def new_rows(n_rows: int, value: float) -> Floats:
    """Return rows for `load` and `store`, each on a cache line of its own."""
    buffer = np.full(N_LANES * (n_rows + 1), value)
    return buffer[-buffer.ctypes.data % 64 // 8 :][: N_LANES * n_rows]
