"""The arcs to pivot on, and the first basis, between two images."""

from typing import NamedTuple

import numpy as np

from ..._common.kernel import kernel, lean_kernel, step
from ..._common.types import Ints
from ..simplex.basis import Basis, close_basis, fill_arc, open_basis
from ..simplex.strips import LANES, NO_ARC, Strips, add_strip
from .pricing import Best, Costs, Pixels, cost_between

# A window reaches this many rows above and below its middle.
_REACH = 1

#: The most strips for each source: those of its window, and the one to the root.
STRIPS_PER_SOURCE = 2 * _REACH + 2

#: And for each sink: one from its best source, and at most one from the root.
STRIPS_PER_SINK = 2


class Images(NamedTuple):
    """Two images on the same pixels. The nodes are numbered as in `simplex`."""

    sources: Pixels
    sinks: Pixels
    costs: Costs
    half_penalty: int


class _Block(NamedTuple):
    """The sources and sinks that one coarse arc stands for, and room for its keys."""

    tails: Ints
    heads: Ints
    keys: Ints


@step
def _add_window_strip(
    images: Images, network: Strips, strip: int, source: int, row: int, col: int
) -> int:
    """Add the arcs from a source to the sinks around a pixel; return the next strip."""
    sources, sinks, costs, half_penalty = images
    m = len(sinks.rows)
    middle = sinks.before[np.uint64(row * len(costs.horizontal) + col)]
    first = max(min(middle - LANES // 2 + 1, m - LANES), 0)
    cell = LANES * strip
    for lane in range(LANES):
        sink = min(first + lane, m - 1)
        cost = cost_between(costs, sources, source, sinks, sink)
        is_arc = (cost < 2 * half_penalty) & (sink == first + lane)
        network.costs[np.uint64(cell + lane)] = cost if is_arc else NO_ARC
    return add_strip(network, strip, m + source, first, strip)


@step
def _add_root_strip(
    images: Images, network: Strips, strip: int, tail: int, head: int, n_arcs: int
) -> int:
    """Add arcs that destroy or create mass, and return the next strip."""
    cell = LANES * strip
    for lane in range(LANES):
        cost = images.half_penalty if lane < n_arcs else NO_ARC
        network.costs[np.uint64(cell + lane)] = cost
    return add_strip(network, strip, tail, head, strip)


@lean_kernel
def list_windows(
    images: Images, of_sources: Best, of_sinks: Best, network: Strips
) -> int:
    """List the strips around the best arc of every atom, and return their number."""
    sources, sinks, costs, _ = images
    n, m = len(sources.rows), len(sinks.rows)
    height, width = len(costs.vertical), len(costs.horizontal)
    count = 0
    for source in range(n):
        middle, col = of_sources.rows[source], of_sources.cols[source]
        for row in range(max(middle - _REACH, 0), min(middle + _REACH + 1, height)):
            count = _add_window_strip(images, network, count, source, row, col)
        count = _add_root_strip(images, network, count, m + source, m + n, 1)
    for sink in range(m):
        source = sources.before[of_sinks.rows[sink] * width + of_sinks.cols[sink]]
        row, col = sinks.rows[sink], sinks.cols[sink]
        is_level = abs(row - of_sources.rows[source]) <= _REACH
        if not (is_level and abs(col - of_sources.cols[source]) < LANES // 2):
            count = _add_window_strip(images, network, count, source, row, col)
        if sink % LANES == 0:
            count = _add_root_strip(images, network, count, m + n, sink, m - sink)
    return count


@step
def _list_children(
    fine: Pixels, coarse: Pixels, atom: int, width: int, out: Ints
) -> int:
    """List the atoms that a coarse atom stands for, and count them."""
    top, left = 2 * coarse.rows[atom], 2 * coarse.cols[atom]
    count = 0
    for row in range(top, min(top + 2, (len(fine.before) - 1) // width)):
        start = fine.before[row * width + left]
        for child in range(start, fine.before[row * width + min(left + 2, width)]):
            out[count] = child
            count += 1
    return count


@step
def _fill_block(
    images: Images, basis: Basis, block: _Block, f: Ints, g: Ints, n_hung: int
) -> int:
    """Fill the arcs of a block, least reduced cost first; return the new `n_hung`.

    A key is a reduced cost, followed by two bits for the tail and two for the head.
    """
    sources, sinks, costs, half_penalty = images
    tails, heads, keys = block
    m = len(g)
    root = m + len(f)
    count = 0
    for i in range(len(tails)):
        for j in range(len(heads)):
            cost = cost_between(costs, sources, tails[i], sinks, heads[j])
            keys[count] = 16 * (cost - f[tails[i]] - g[heads[j]]) + 4 * i + j
            has_mass = basis.parent[m + tails[i]] == root
            has_room = basis.parent[heads[j]] == root
            count += has_mass & has_room & (cost < 2 * half_penalty)
    while count:
        least = keys[0]
        for k in range(count):
            least = min(least, keys[k])
        source = tails[(least >> 2) & 3]
        sink = heads[least & 3]
        n_hung = fill_arc(basis, root, m + source, sink, 0, n_hung)
        hung = basis.hung[n_hung - 1]
        cost = cost_between(costs, sources, source, sinks, sink)
        basis.potential[hung] = -cost if hung < m else cost
        # Drop the other arcs of the end that is used up.
        bits = 0b0011 if hung < m else 0b1100
        kept = 0
        for k in range(count):
            keys[kept] = keys[k]
            kept += (keys[k] & bits) != (least & bits)
        count = kept
    return n_hung


@kernel
def start_from_coarse(
    images: Images, basis: Basis, coarse: Images, solved: Basis, f: Ints, g: Ints
) -> None:
    """Build a first basis that moves the same masses as that of the coarser images.

    `f` and `g` are guesses of the potentials. The coarse arcs are taken from the leaves
    of their tree inwards.
    """
    m = len(g)
    root = m + len(f)
    coarse_m = len(coarse.sinks.rows)
    coarse_root = coarse_m + len(coarse.sources.rows)
    width = len(images.costs.horizontal)
    tails, heads, keys = (
        np.empty(4, np.int64),
        np.empty(4, np.int64),
        np.empty(16, np.int64),
    )
    open_basis(basis, root)
    n_hung = 0
    node = solved.preceding[coarse_root]
    while node != coarse_root:
        parent = solved.parent[node]
        if parent != coarse_root:
            source = max(node, parent) - coarse_m
            sink = min(node, parent)
            n_tails = _list_children(
                images.sources, coarse.sources, source, width, tails
            )
            n_heads = _list_children(images.sinks, coarse.sinks, sink, width, heads)
            block = _Block(tails[:n_tails], heads[:n_heads], keys)
            n_hung = _fill_block(images, basis, block, f, g, n_hung)
        node = solved.preceding[node]
    close_basis(basis, m, root, images.half_penalty, n_hung)
