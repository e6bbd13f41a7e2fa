"""A first basis from a `Guess`: the flows of a plan that is nearly optimal.

The arcs of an optimal basis form a spanning forest. We guess that forest from the
largest flows, by Kruskal's algorithm. Filling it from its leaves inwards gives each arc
the flow that the masses force on it. Where the guess was right, no pivot is left to do.
"""

import numpy as np

from ..._common.kernel import lean_kernel, step
from ..._common.types import Floats, Ints
from ..solver import Guess, Pairs

# Flows are only sorted roughly, into `_N_CLASSES` classes. Shifting a float by
# `_CLASS_SHIFT` bits leaves its exponent and its first bit, which give the class.
_N_CLASSES = 64
_CLASS_SHIFT = 51


@step
def _sort_roughly(bits: Ints, counts: Ints, order: Ints) -> None:
    """Order non-negative floats, given as their bits, from large to small."""
    top = 0
    for k in range(len(bits)):
        top = max(top, bits[k] >> _CLASS_SHIFT)
    for rank in range(_N_CLASSES + 1):
        counts[rank] = 0
    for k in range(len(bits)):
        counts[min(top - (bits[k] >> _CLASS_SHIFT), _N_CLASSES - 1) + 1] += 1
    for rank in range(_N_CLASSES):
        counts[rank + 1] += counts[rank]
    for k in range(len(bits)):
        rank = min(top - (bits[k] >> _CLASS_SHIFT), _N_CLASSES - 1)
        order[counts[rank]] = k
        counts[rank] += 1


@step
def _leader(leaders: Ints, node: int) -> int:
    """Return the node that stands for the tree of `node`, and shorten the way to it."""
    while leaders[np.uint64(node)] != node:
        above = leaders[np.uint64(leaders[np.uint64(node)])]
        leaders[np.uint64(node)] = above
        node = above
    return node


@lean_kernel
def _order_arcs(
    guess: Guess,
    sides: tuple[Ints, Ints, Floats, Ints, Ints, Floats],
    flows: Floats,
    bits: Ints,
    scratch: Ints,
    out: Ints,
) -> None:
    """List each pair's arcs in `out`: its forest, leaves first, and then the others.

    For each side, `sides` has the first atom of each pair, the number of atoms of each
    pair, and all masses. `flows` is scratch, and `bits` is a view of it as integers.
    """
    x_starts, x_sizes, a, y_starts, y_sizes, b = sides
    order, leaders, degrees = scratch[0], scratch[1], scratch[2]
    arcs_of, tails, heads = scratch[3], scratch[4], scratch[5]
    for k in range(len(x_sizes)):
        # The nodes are the sources, the sinks and the root. The guessed arcs come
        # first. Then each node has an arc to the root, which carries whatever mass the
        # guessed arcs leave at that node.
        first, n, root = guess.indptr[k], x_sizes[k], x_sizes[k] + y_sizes[k]
        n_arcs = guess.indptr[k + 1] - first
        for node in range(root + 1):
            leaders[node], degrees[node], arcs_of[node] = node, 0, 0
        for node in range(root):
            tails[n_arcs + node], heads[n_arcs + node] = node, root
            mass = a[x_starts[k] + node] if node < n else b[y_starts[k] + node - n]
            flows[n_arcs + node] = mass
        for arc in range(n_arcs):
            tail, head = guess.sources[first + arc], n + guess.targets[first + arc]
            tails[arc], heads[arc], flows[arc] = tail, head, guess.masses[first + arc]
            flows[n_arcs + tail] -= flows[arc]
            flows[n_arcs + head] -= flows[arc]
        for arc in range(n_arcs + root):
            flows[arc] = flows[arc] if flows[arc] > 0 else 0.0
        _sort_roughly(bits[: n_arcs + root], scratch[6], order)

        n_listed, last = 0, first + n_arcs
        for arc in order[: n_arcs + root]:
            tail, head = tails[np.uint64(arc)], heads[np.uint64(arc)]
            one, other = _leader(leaders, tail), _leader(leaders, head)
            if one != other:
                leaders[min(one, other)] = max(one, other)
                for end in (np.uint64(tail), np.uint64(head)):
                    degrees[end] += 1
                    arcs_of[end] ^= arc  # A leaf is left with its only arc.
            elif arc < n_arcs:
                last -= 1
                out[last] = first + arc
        for start in range(root):
            node = start
            while node != root and degrees[node] == 1:
                arc, degrees[node] = arcs_of[node], 0
                node = tails[arc] + heads[arc] - node
                degrees[node] -= 1
                arcs_of[node] ^= arc
                if arc < n_arcs:
                    out[first + n_listed] = first + arc
                    n_listed += 1


def in_filling_order(pairs: Pairs, guess: Guess) -> tuple[Ints, Ints]:
    """Return the sources and targets of the guess, in the order for `fill_arc`."""
    (X, Y, rows, cols), (n, m) = pairs[:4], pairs.sizes()
    size = int((np.diff(guess.indptr) + n + m).max()) + _N_CLASSES + 1
    flows, order = np.empty(size), np.empty(len(guess.masses), np.int64)
    sides = X.indptr[rows], n, X.masses, Y.indptr[cols], m, Y.masses
    scratch = np.empty((7, size), np.int64)
    _order_arcs(guess, sides, flows, flows.view(np.int64), scratch, order)
    return guess.sources.take(order), guess.targets.take(order)
