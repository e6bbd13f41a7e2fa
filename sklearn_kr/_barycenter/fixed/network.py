"""A fixed-support programme as one flow network a sample, joined by the masses `b`.

This is the form that the interior point method takes. Its Newton systems have an
unknown for each node and each mass, and are solved in nested dissection order (George
1973): candidates are numbered so that neighbours are close, their range is halved again
and again, and the nodes that join two halves come after both. Within short ranges each
sample is eliminated on its own, and the masses then join the samples. The more samples
there are, the longer those ranges, until one holds all candidates and the work is
linear in the number of samples.
"""

from typing import NamedTuple

import numpy as np

from ..._common.types import Floats, Ints

# The shortest ranges have 2**_LEAF_LEVEL candidates.
_LEAF_LEVEL = 3

# Samples are joined in ranges this many times as long as a cut has nodes.
_RANGE_PER_CUT = 0.6


class JointNetwork(NamedTuple):
    """Minimise `costs @ x` over `x >= 0`: a flow for each arc, and then the masses.

    The flow out of a node, less the flow in, is its supply plus the mass that feeds it.
    Node -1 is the ground, which takes and gives any amount.
    """

    tails: Ints
    heads: Ints
    costs: Floats  # of each arc, then of each mass; times the sample's weight
    supplies: Floats
    feeders: Ints  # for each node, the number of the mass that feeds it, or -1
    samples: Ints  # of each node
    holders: Ints  # for each arc between nodes, which come first: its end in any cut
    ranks: Ints  # of each node, then of each mass: where it is in spatial order


def _node_levels(network: JointNetwork) -> Ints:
    """Return for each node the widest cut that it is in, as a power of two, or 0."""
    inner = slice(len(network.holders))
    ranks = network.ranks[network.tails[inner]], network.ranks[network.heads[inner]]
    levels = np.zeros(len(network.supplies), np.int32)
    np.maximum.at(levels, network.holders, np.frexp(ranks[0] ^ ranks[1])[1])
    return levels.astype(np.int64)


def elimination_order(network: JointNetwork) -> tuple[Ints, Ints]:
    """Return the nodes and masses in the order to eliminate them, and their groups."""
    levels, ranks = _node_levels(network), network.ranks
    n_nodes, n_masses = len(levels), len(ranks) - len(levels)
    n_cuts = max(int(ranks.max()) >> _LEAF_LEVEL, 1)
    cut_size = np.count_nonzero(levels > _LEAF_LEVEL) / n_cuts
    joined = max(round(np.log2(1 + _RANGE_PER_CUT * cut_size)), _LEAF_LEVEL)

    # A node that no mass feeds and that spans no cut goes first, and alone.
    is_alone = np.append(
        (levels == 0) & (network.feeders < 0), np.zeros(n_masses, bool)
    )
    levels = np.append(np.maximum(levels, _LEAF_LEVEL), np.full(n_masses, joined))
    samples = np.append(network.samples, np.zeros(n_masses, np.int64))
    n_samples = int(samples.max()) + 1
    is_joined = (levels > joined) | (np.arange(len(levels)) >= n_nodes)
    # Ranges come in the order of their last ranks, and the shorter of two first.
    lasts = ranks | ((1 << levels) - 1)
    block, within = lasts >> joined, lasts & ((1 << joined) - 1)
    groups = block * (n_samples + 1) + np.where(is_joined, n_samples, samples)
    groups = ((groups << joined | within) << 6 | levels) << 1 | ~is_alone
    order = np.lexsort((ranks, samples, groups))
    return order, np.where(is_alone[order], -1 - order, groups[order])
