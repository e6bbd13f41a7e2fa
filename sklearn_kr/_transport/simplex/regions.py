"""Pivoting within one region of a large network at a time.

A pivot shifts the potentials of a whole subtree, which may have thousands of nodes. But
the cycle that an arc closes passes only through the arc's two ends and their ancestors.
For the arcs of one region, those nodes form a small tree, from which all other nodes
hang unchanged. So the preorder is built for that small tree alone, and the work of a
pivot depends only on the size of the region.
"""

from collections.abc import Callable, Iterator

import numpy as np

from ..._common.kernel import lean_kernel
from ..._common.types import Bools, Ints
from .basis import Basis, insert_leaf, link
from .strips import LANES, Strips

# The sources of each first region, whose part of the tree then stays in cache.
_FIRST_REGION = 256

# Each round of regions is this many times as wide as the last.
_GROWTH = 4

# With fewer sources, subtrees are too small for regions to pay.
_LEAST_SOURCES = 6000

#: A function that cuts a network into parts, as `growing_regions` does.
Regions = Callable[[Basis, Strips, int, int], Iterator[tuple[Strips, int]]]


@lean_kernel
def _span_region(
    basis: Basis, region: Strips, rises: Ints, is_in: Bools, root: int
) -> int:
    """Make the basis the subtree that spans the region's strips, and return its size.

    The subtree's nodes below the root are listed in `basis.hung`, and marked in
    `is_in`. At first, only the root may be marked. `rises` has each node's potential
    minus that of its parent.
    """
    n = basis.potential[root] = 0
    link(basis, root, root)
    basis.size[root], basis.last[root] = 1, root
    for strip in range(len(region.tails)):
        for lane in range(LANES + 1):
            head = min(region.heads[strip] + lane, root)
            node, depth = np.uint32(head if lane < LANES else region.tails[strip]), 0
            while not is_in[node]:
                is_in[node], basis.tail_path[depth] = True, node
                node, depth = basis.parent[node], depth + 1
            while depth:
                node, depth = basis.tail_path[depth - 1], depth - 1
                basis.potential[node], basis.size[node] = rises[node], 1
                insert_leaf(basis, node)
                basis.hung[n], n = node, n + 1
    # Children are inserted in front, so a node's last child is the one listed first.
    for slot in range(n - 1, -1, -1):
        node = basis.hung[slot]
        basis.size[basis.parent[node]] += basis.size[node]
        basis.last[basis.parent[node]] = basis.last[node]
    return n + 1


def _runs(n_strips: int, n_sources: int, size: int) -> Iterator[slice]:
    """Yield ever longer runs of strips; each round straddles the last one's borders."""
    is_shifted = False
    while 2 * size <= n_sources:
        width = n_strips * size // n_sources
        for start in range(-(width // 2) * is_shifted, n_strips, width):
            yield slice(max(start, 0), start + width)
        size, is_shifted = _GROWTH * size, not is_shifted


def growing_regions(
    basis: Basis, network: Strips, n_sources: int, root: int, first: int = _FIRST_REGION
) -> Iterator[tuple[Strips, int]]:
    """Yield parts of a network to pivot on, each with its number of nodes.

    While a part is in use, the basis is cut down to those nodes. The network's strips
    must be in spatial order, and reach every node. The last part is the whole network.
    """
    (tails, heads, cells, costs), potential = network, basis.potential
    rises = potential[:root] - potential[basis.parent[:root]]
    is_in = np.arange(root + 1) == root
    for run in (*_runs(len(tails), n_sources, first), slice(None)):
        region = Strips(tails[run], heads[run], cells[run], costs)
        n_nodes = _span_region(basis, region, rises, is_in, root)
        yield region, n_nodes
        nodes = basis.hung[: n_nodes - 1].astype(np.int64)
        rises[nodes] = potential[nodes] - potential.take(basis.parent[nodes])
        is_in[nodes] = False


def regions_if_large(
    basis: Basis, network: Strips, n_sources: int, root: int
) -> Iterator[tuple[Strips, int]]:
    """Do as `growing_regions`, but leave a network of moderate size whole."""
    if n_sources < _LEAST_SOURCES:
        yield network, root + 1
    else:
        yield from growing_regions(basis, network, n_sources, root)
