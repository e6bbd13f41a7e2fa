"""Pricing on a tree, by branch and bound.

Seen from a node, one sink *dominates* another if it is nearer and its price is no
higher. The cost is convex, so the nearer sink then stays cheaper for every source whose
path passes through the node. The few sinks that no other dominates are the node's
*front*. One pass up the tree gives the front of the sinks below each node, and one pass
down gives the front of all sinks. A front that grows too long is shortened in a way
that can only lower its prices, so it still bounds them from below.

A search climbs from its source for as long as the front of all sinks promises a price
under the limit. On the way, it descends into each side branch whose own front promises
such a price.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._common.kernel import lean_kernel, step
from ..._common.types import Floats, Ints
from ..._geometry.space import GROUP, ArcRows, run_search
from ..._geometry.tree.rooted import Subtree
from ..._geometry.tree.space import TreeSpace
from ..._numerics.cheapest import NO_SOURCE, Cheapest, clear, offer
from ..._numerics.cost import CostFunction, cost_of
from .query import Query

# The most sinks in a front.
_FRONT = 4

# Nodes visited between two returns to Python.
_VISITS_PER_CALL = 2**23


class _NodeSinks(NamedTuple):
    """The sinks, and the ways to find them from a node."""

    nodes: Ints
    potentials: Floats
    first: Ints  # by node: one of its sinks, or -1
    following: Ints  # by sink: another on the same node, or -1
    lowest: Ints  # by node: the least node of its subtree


class _Fronts(NamedTuple):
    """Row `v` is the front below node `v`, and row `n + v` its front of all sinks.

    Sinks are listed nearest first.
    """

    sizes: Ints
    sinks: Floats  # [_FRONT * row + slot] is (distance, potential)


class _Walk(NamedTuple):
    """The sources, and the distances from the present one to the nodes it reached."""

    starts: Ints  # by source: its node
    limits: Floats  # by source: the price to beat
    source: Ints  # by node: the row of the last source that reached it
    distance: Floats


@step
def _least_price(fronts: _Fronts, row: int, cost: CostFunction, offset: float) -> float:
    """Bound the prices of a front's sinks for a source `offset` from its node."""
    least = np.inf
    for slot in range(fronts.sizes[np.uint64(row)]):
        entry = np.uint64(_FRONT * row + slot)
        distance = offset + fronts.sinks[entry, 0]
        if distance < cost.reach:
            least = min(least, cost_of(distance, cost) - fronts.sinks[entry, 1])
    return least


@step
def _shorten(merged: Floats, size: int, cost: CostFunction) -> None:
    """Shorten a front by joining two neighbouring sinks.

    The new sink has the distance of the nearer one, and the price of the cheaper one.
    """
    best, least = 0, np.inf
    for k in range(size - 1):
        loss = (merged[k + 1, 0] - merged[k, 0]) * (merged[k, 2] - merged[k + 1, 2])
        if loss < least:
            best, least = k, loss
    merged[best, 2] = merged[best + 1, 2]
    merged[best, 1] = cost_of(merged[best, 0], cost) - merged[best, 2]
    for k in range(best + 1, size - 1):
        for column in range(3):
            merged[k, column] = merged[k + 1, column]


@lean_kernel
def _merge(
    fronts: _Fronts, row: int, other: int, gap: float, cost: CostFunction, work: Floats
) -> None:
    """Add to the front `row` the front `other`, whose node lies `gap` away.

    `work` is scratch for the distance, potential and price of both fronts' sinks.
    """
    i, j, size, cheapest = _FRONT * row, _FRONT * other, 0, np.inf
    i_stop, j_stop = i + fronts.sizes[row], j + fronts.sizes[other]
    while i < i_stop or j < j_stop:
        own = fronts.sinks[i, 0] if i < i_stop else np.inf
        distance = fronts.sinks[j, 0] + gap if j < j_stop else np.inf
        if own <= distance:
            distance, potential, i = own, fronts.sinks[i, 1], i + 1
        else:
            potential, j = fronts.sinks[j, 1], j + 1
        if distance >= cost.reach:
            break
        price = cost_of(distance, cost) - potential
        if price < cheapest:
            work[size, 0], work[size, 1] = distance, potential
            work[size, 2] = cheapest = price
            size += 1
    while size > _FRONT:
        _shorten(work, size, cost)
        size -= 1
    fronts.sizes[row] = size
    for k in range(size):
        fronts.sinks[_FRONT * row + k, 0] = work[k, 0]
        fronts.sinks[_FRONT * row + k, 1] = work[k, 1]


@lean_kernel
def _build_fronts(
    tree: Subtree,
    sinks: _NodeSinks,
    cost: CostFunction,
    fronts: _Fronts,
    merged: Floats,
) -> None:
    """Fill the zeroed `fronts` and the links of `sinks`; `merged` is scratch."""
    n = len(tree.parent)
    for sink in range(len(sinks.nodes)):
        node, potential = sinks.nodes[sink], sinks.potentials[sink]
        sinks.following[sink], sinks.first[node] = sinks.first[node], sink
        if fronts.sizes[node] == 0 or potential > fronts.sinks[_FRONT * node, 1]:
            fronts.sizes[node], fronts.sinks[_FRONT * node, 1] = 1, potential
    for node in range(n - 1):
        above = tree.parent[node]
        sinks.lowest[above] = min(sinks.lowest[above], sinks.lowest[node])
        if fronts.sizes[node]:
            _merge(fronts, above, node, tree.length[node], cost, merged)
    for node in range(n - 1, -1, -1):
        fronts.sizes[n + node] = fronts.sizes[node]
        for k in range(_FRONT * node, _FRONT * node + fronts.sizes[node]):
            fronts.sinks[_FRONT * n + k, 0] = fronts.sinks[k, 0]
            fronts.sinks[_FRONT * n + k, 1] = fronts.sinks[k, 1]
        if node < n - 1:
            above = n + tree.parent[node]
            _merge(fronts, n + node, above, tree.length[node], cost, merged)


@step
def _distance_to(
    tree: Subtree, sinks: _NodeSinks, walk: _Walk, row: int, top: int, node: int
) -> tuple[float, int]:
    """Return a node's distance from the source, and the new `top`.

    `top` is the highest ancestor that the source has reached.
    """
    while not sinks.lowest[top] <= node <= top:
        above = tree.parent[top]
        walk.source[above] = row
        walk.distance[above] = walk.distance[top] + tree.length[top]
        top = above
    climbed = 0.0
    while walk.source[np.uint64(node)] != row:
        climbed += tree.length[np.uint64(node)]
        node = tree.parent[np.uint64(node)]
    return walk.distance[node] + climbed, top


@lean_kernel
def _search(
    tree: Subtree,
    sinks: _NodeSinks,
    fronts: _Fronts,
    cost: CostFunction,
    best: Cheapest,
    walk: _Walk,
    row: int,
    out: ArcRows,
) -> int:
    """List, for `run_search`, the best groups of each source of `walk`."""
    (counts, heads, distances), sources, limits = out, walk.starts, walk.limits
    n, k, n_pairs, visits = len(tree.parent), best.values.size, 0, 0
    room = len(heads) - k * GROUP
    while row < len(sources) and n_pairs <= room and visits < _VISITS_PER_CALL:
        top, came_from, limit = sources[row], -1, limits[row]
        clear(best, 0, limit)
        walk.source[top], walk.distance[top] = row, 0.0
        while _least_price(fronts, n + top, cost, walk.distance[top]) < limit:
            # Counting down from a node visits its subtree, parents first.
            node, distance = top, walk.distance[top]
            while node >= sinks.lowest[top]:
                visits += 1
                if node < top:
                    above = np.uint64(tree.parent[np.uint64(node)])
                    distance = walk.distance[above] + tree.length[np.uint64(node)]
                    if node == came_from or not (
                        _least_price(fronts, node, cost, distance) < limit
                    ):
                        node = sinks.lowest[np.uint64(node)] - 1
                        continue
                    walk.source[node], walk.distance[node] = row, distance
                sink = sinks.first[node]
                while sink >= 0:
                    price = cost_of(distance, cost) - sinks.potentials[sink]
                    if price < limit:
                        offer(best, 0, price, sink // GROUP, 0.0)
                        limit = best.values[0, k - 1]
                    sink, visits = sinks.following[sink], visits + 1
                node -= 1
            if top == n - 1:
                break
            came_from, top = top, tree.parent[top]
            walk.source[top] = row
            walk.distance[top] = walk.distance[came_from] + tree.length[came_from]
        before = n_pairs
        for slot in range(k):
            if best.sources[0, slot] == NO_SOURCE:
                break
            start = best.sources[0, slot] * GROUP
            for sink in range(start, min(start + GROUP, len(sinks.nodes))):
                distance, top = _distance_to(
                    tree, sinks, walk, row, top, sinks.nodes[sink]
                )
                heads[n_pairs], distances[n_pairs] = sink, distance
                n_pairs += distance < cost.reach
        counts[row] = n_pairs - before
        row += 1
    return row


def search_tree(
    space: TreeSpace, cost: CostFunction, query: Query
) -> Iterator[ArcRows]:
    """Answer a query on the subtree that its locations induce."""
    x, y, g, limits, k = query
    tree, sources, nodes = space.induce_pair(x, y)
    n, k = len(tree.parent), max(1, min(k, len(y)))
    links = np.full(n, -1), np.empty(len(y), np.int64), np.arange(n)
    sinks = _NodeSinks(nodes, np.ascontiguousarray(g), *links)
    fronts = _Fronts(np.zeros(2 * n, np.int64), np.zeros((2 * n * _FRONT, 2)))
    _build_fronts(tree, sinks, cost, fronts, np.empty((2 * _FRONT, 3)))
    walk = _Walk(sources, np.ascontiguousarray(limits), np.full(n, -1), np.empty(n))
    given = tree, sinks, fronts, cost, Cheapest.below(np.zeros(1), k), walk
    return run_search(_search, len(x), k * GROUP, False, *given)
