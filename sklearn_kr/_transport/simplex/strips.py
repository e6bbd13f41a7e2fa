"""Arcs in strips of eight, so that one vector instruction prices them all.

A strip holds the arcs from one node to eight consecutive nodes, whose potentials are
then one load instead of eight gathers. Only strips with at least one arc exist; their
other lanes cost `NO_ARC`. Nearby sinks have nearby numbers, so strips are well filled.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import config, types
from numba.extending import intrinsic

from ..._common.kernel import step
from ..._common.types import Ints
from ..._geometry.space import GROUP

LANES = GROUP

#: Dearer than any path of real arcs, and still safe to add potentials to.
NO_ARC = 2**61

# An arc's number within its block is kept in the low bits of its reduced cost, so that
# the search is a plain minimum without branches. The sign is unaffected.
_SLOTS = 2**9

_CHECK_BOUNDS = bool(getattr(config, "BOUNDSCHECK", False))


class Strips(NamedTuple):
    """Strip `s` leads from `tails[s]` to `heads[s] + lane`, for each lane.

    That arc costs `costs[cells[s] + lane]`, so strips can share their costs and be
    reordered cheaply. Node numbers and cells are uint32, and costs int64.
    """

    tails: Ints
    heads: Ints
    cells: Ints
    costs: Ints


def aligned_integers(length: int) -> Ints:
    """Allocate int64 on a cache-line boundary, so that no strip straddles two lines."""
    buffer = np.empty(length + LANES, dtype=np.int64)
    start = -buffer.ctypes.data % 64 // 8
    return buffer[start : start + length]


@step
def add_strip(network: Strips, strip: int, tail: int, head: int, row: int) -> int:
    """Write `strip`, whose costs are a `row` of `LANES`; return the next strip."""
    slot = np.uint64(strip)
    network.tails[slot] = tail
    network.heads[slot] = head
    network.cells[slot] = LANES * row
    return strip + 1


def _emit_least_key(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Write the loop of `_least_key` in portable LLVM vectors, which numba lacks."""
    network, by_node, start, stop = arguments
    kinds = *signature.args[0], signature.args[1]
    arrays = *(builder.extract_value(network, k) for k in range(4)), by_node
    tails, heads, cells, costs, potential = (
        context.make_array(kind)(context, builder, array).data
        for kind, array in zip(kinds, arrays, strict=True)
    )
    integer = ir.IntType(64)
    vector = ir.VectorType(integer, LANES)
    zero = ir.Constant(vector, [0] * LANES)

    def index(array: Any) -> Any:
        return builder.zext(builder.load(builder.gep(array, [strip])), integer)

    def load_lanes(array: Any, offset: Any) -> Any:
        pointer = builder.bitcast(builder.gep(array, [offset]), vector.as_pointer())
        return builder.load(pointer, align=8)

    def smaller(first: Any, second: Any) -> Any:
        return builder.select(builder.icmp_signed("<", first, second), first, second)

    def shuffle(lanes: Any, order: list[int]) -> Any:
        mask = ir.Constant(ir.VectorType(ir.IntType(32), LANES), order)
        return builder.shuffle_vector(lanes, zero, mask)

    entry, loop, done = builder.block, *(builder.append_basic_block() for _ in range(2))
    builder.branch(loop)
    builder.position_at_end(loop)
    strip, slots, best = builder.phi(integer), builder.phi(vector), builder.phi(vector)
    at_tail = builder.load(builder.gep(potential, [index(tails)]))
    at_tail = shuffle(builder.insert_element(zero, at_tail, integer(0)), [0] * LANES)
    reduced = builder.add(
        builder.sub(load_lanes(costs, index(cells)), at_tail),
        load_lanes(potential, index(heads)),
    )
    cleared = builder.and_(reduced, ir.Constant(vector, [-_SLOTS] * LANES))
    least = smaller(builder.or_(cleared, slots), best)
    next_slots = builder.add(slots, ir.Constant(vector, [LANES] * LANES))
    next_strip = builder.add(strip, integer(1))
    for variable, first, following in (
        (strip, start, next_strip),
        (slots, ir.Constant(vector, list(range(LANES))), next_slots),
        (best, zero, least),
    ):
        variable.add_incoming(first, entry)
        variable.add_incoming(following, loop)
    builder.cbranch(builder.icmp_signed("<", next_strip, stop), loop, done)
    builder.position_at_end(done)
    for width in (4, 2, 1):
        least = smaller(least, shuffle(least, [lane ^ width for lane in range(LANES)]))
    return builder.extract_element(least, integer(0))


def _type_least_key(_: Any, network: Any, potential: Any, start: Any, stop: Any) -> Any:
    """Return `min(0, reduced cost)` over some strips, with the arc in its low bits."""
    return types.int64(network, potential, types.int64, types.int64), _emit_least_key


def _interpreted_least_key(
    network: Strips, potential: Ints, start: int, stop: int
) -> int:
    """Do in numpy what `_emit_least_key` does, for `NUMBA_DISABLE_JIT=1`."""
    tails, heads, cells, costs = network
    strips, lanes = np.s_[start:stop, None], np.arange(LANES)
    reduced = costs[cells[strips] + lanes] - potential[tails[strips]]
    reduced += potential[heads[strips] + lanes]
    return min(0, ((reduced.ravel() & -_SLOTS) | np.arange(reduced.size)).min())


_least_key: Any = (
    _interpreted_least_key
    if getattr(config, "DISABLE_JIT", False)
    else intrinsic(_type_least_key)
)


@step
def find_entering_arc(network: Strips, potential: Ints, start: int, stop: int) -> int:
    """Return `LANES * strip + lane` of the most negative reduced cost, or -1.

    The strips `start:stop` must be at least one and at most `_SLOTS // LANES`.
    """
    tails, heads, cells, costs = network
    if _CHECK_BOUNDS:
        # numba cannot see the vector loads, so these reads stand in for them.
        for strip in range(start, stop):
            _ = costs[cells[strip] + LANES - 1], potential[heads[strip] + LANES - 1]
            _ = potential[tails[strip]]
    key = _least_key(network, potential, start, stop)
    return LANES * start + (key & (_SLOTS - 1)) if key < 0 else -1
