"""The peer for distances: POT's exact solver on the dense and on the sparse lift.

Both drop empty bins, have no iteration cap, and count the time to build their costs.
"""

import sys

import numpy as np
import ot
from scipy import sparse
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

# Up to this many pairs, a dense matrix finds the arcs sooner than k-d trees do.
SMALL = 2**18


def _emd2(a, b, costs):
    # POT compares totals to six decimals, and is quickest on masses near 1.
    total = a.sum() + b.sum()
    lifted = np.append(a, b.sum()) / total, np.append(b, a.sum()) / total
    return total * ot.emd2(
        *lifted, costs, numItermax=sys.maxsize, check_marginals=False
    )


def _powers(x, y, p):
    return cdist(x, y, "sqeuclidean") if p == 2 else cdist(x, y) ** p


def lift_on_costs(a, b, costs, penalty):
    """Return the cost for a dense matrix of ground costs."""
    lifted = np.full((len(a) + 1, len(b) + 1), penalty / 2)
    np.minimum(costs, penalty, out=lifted[:-1, :-1])
    lifted[-1, -1] = 0
    return _emd2(a, b, lifted)


def dense_lift(x, a, y, b, C, p):
    """Return the cost between masses `a` at `x` and `b` at `y`."""
    return lift_on_costs(a[a > 0], b[b > 0], _powers(x[a > 0], y[b > 0], p), C**p)


def lift_on_arcs(a, b, i, j, costs, penalty):
    """Return the cost when only the listed arcs may carry mass."""
    n, m = len(a), len(b)
    rows = np.concatenate([i, np.arange(n), np.full(m + 1, n)])
    cols = np.concatenate([j, np.full(n, m), np.arange(m + 1)])
    values = np.concatenate([costs, np.full(n + m, penalty / 2), [0]])
    return _emd2(a, b, sparse.coo_matrix((values, (rows, cols)), (n + 1, m + 1)))


def sparse_lift(x, a, y, b, C, p):
    """Return the same cost from the arcs within C."""
    x, a, y, b = x[a > 0], a[a > 0], y[b > 0], b[b > 0]
    if len(a) * len(b) <= SMALL:
        costs = _powers(x, y, p)
        i, j = np.nonzero(costs < C**p)
        return lift_on_arcs(a, b, i, j, costs[i, j], C**p)
    arcs = KDTree(x).sparse_distance_matrix(
        KDTree(y), np.nextafter(C, 0), output_type="ndarray"
    )
    return lift_on_arcs(a, b, arcs["i"], arcs["j"], arcs["v"] ** p, C**p)
