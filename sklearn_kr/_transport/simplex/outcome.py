"""Reading the result off an optimal basis, and judging how accurate it is."""

import numpy as np

from ..._common.kernel import lean_kernel
from ..._common.types import Floats, Ints
from ..._numerics.tolerances import MASS_TOLERANCE, SOLVER_ACCURACY
from ..exact_mass import value
from ..solver import MOVED, TRANSPORT, UNMATCHED, Plan
from .basis import Basis


@lean_kernel
def sum_up(
    basis: Basis,
    costs: Floats,
    m: int,
    root: int,
    penalty: float,
    error: float,
    totals: Floats,
) -> bool:
    """Write the `Solver.totals` of a basis whose arcs cost `costs[node]`.

    Returns whether they are accurate, given that the basis is optimal for costs that
    are each wrong by at most `error`.
    """
    transport = moved = matched = destroyed = created = 0.0
    for node in range(root):
        flow = value(basis.flow[node])
        if basis.parent[node] != root:
            transport += flow * costs[node]
            moved += flow * (costs[node] > 0)
            matched += flow
        elif node < m:
            created += flow
        else:
            destroyed += flow
    unmatched = destroyed + created
    totals[TRANSPORT], totals[UNMATCHED], totals[MOVED] = transport, unmatched, moved
    if moved == 0 and min(destroyed, created) == 0:
        return True
    mass = 2 * matched + unmatched
    charged = unmatched if unmatched > MASS_TOLERANCE * mass else 0.0
    return error * mass <= SOLVER_ACCURACY * (transport + charged * penalty / 2)


def read_plan(
    parents: Ints, flows: Floats, potentials: Floats, m: int, totals: Floats
) -> Plan:
    """Return the plan of a basis, given as one entry for each node but the root."""
    at_root = parents == len(parents)
    unmatched = np.where(at_root, flows, 0.0)
    nodes = np.flatnonzero(flows > unmatched)
    others = parents[nodes]
    return Plan(
        sources=np.maximum(nodes, others) - m,
        targets=np.minimum(nodes, others),
        masses=flows[nodes],
        destroyed=unmatched[m:],
        created=unmatched[:m],
        f=potentials[m:],
        g=0.0 - potentials[:m],
        totals=totals,
    )
