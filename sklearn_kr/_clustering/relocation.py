"""A centre that might do more good among badly served samples.

Lloyd's loop never takes a centre far, and a start from a few samples cannot see a rare
cluster. Once all samples are assigned, its members stand out by their costs. So a few
such *strays* are tried as a further centre, and the gain of the best is compared with
the loss of doing without a present one (Lattanzi and Sohler 2019).
"""

from typing import NamedTuple

import numpy as np

from .._common.types import Floats
from .._measures.packed import Measures, group_sums
from .._transport.engine import Transport
from .assignment import Assignment, CostTable
from .sampling import from_each_cluster, highest

# A stray costs more than this many times the mean.
_STRAY_COST = 2

# So many strays are drawn to measure a gain on.
_N_STRAYS = 48

# So many of those are tried as a centre.
_N_PROBES = 8

# A gain below this share of a mean cluster's inertia is not worth more rounds.
_LEAST_GAIN = 0.02

# The loss of a centre is measured on so many of its samples.
_N_MEMBERS = 16

# The other centres move closer afterwards. If a cluster had been cut in two, that wins
# back this share of the loss.
_WON_BACK = 0.5


class Relocation(NamedTuple):
    """A cluster, and the sample from which it could start again."""

    cluster: int
    center: Measures


def _best_stray(
    transport: Transport,
    samples: Measures,
    assigned: Assignment,
    weights: Floats,
    priorities: Floats,
) -> tuple[Measures | None, float]:
    """Return the stray that gains most as a further centre, and that gain."""
    mean_cost = np.average(assigned.costs, weights=weights)
    excess = np.maximum(assigned.costs - _STRAY_COST * mean_cost, 0)
    best = None
    best_gain = _LEAST_GAIN * mean_cost * weights.sum() / len(assigned.centers)
    if (weights * assigned.costs)[excess > 0].sum() <= best_gain:
        return best, best_gain
    drawn = highest(weights, priorities, _N_STRAYS, excess / excess.max())
    strays = samples.take(assigned.rows[drawn.rows])
    costs = assigned.costs[drawn.rows]
    left = costs
    for _ in range(min(_N_PROBES, len(strays))):
        probe = int(left.argmax())
        to_probe = transport.costs(strays, strays, np.arange(len(strays)), probe)
        left = np.minimum(left, to_probe)
        # The probe stands for other samples, which it would not serve for nothing.
        stand_for = drawn.weights.copy()
        stand_for[probe] = weights[drawn.rows[probe]]
        gain = float((stand_for * np.maximum(costs - to_probe, 0)).sum())
        if gain > best_gain:
            best = strays.take([probe])
            best_gain = gain
    return best, best_gain


def _losses(
    transport: Transport,
    samples: Measures,
    assigned: Assignment,
    weights: Floats,
    priorities: Floats,
) -> Floats:
    """Estimate what each cluster would lose by going to the next nearest centres."""
    drawn = from_each_cluster(
        weights, priorities, assigned.labels, assigned.costs, _N_MEMBERS
    )
    members = assigned.take(drawn.rows)
    table = CostTable(transport, samples.take(members.rows), members.centers)
    table.record(np.arange(len(members.rows)), members.labels, members.costs)
    costs = table.least_costs(2, np.full(len(members.rows), np.inf))
    rises = np.partition(costs, 1)[:, 1] - members.costs
    return group_sums(members.labels, drawn.weights * rises, len(members.centers))


def propose_relocation(
    transport: Transport,
    samples: Measures,
    assigned: Assignment,
    weights: Floats,
    priorities: Floats,
) -> Relocation | None:
    """Return a move that may lower the inertia, if there seems to be one.

    `weights` and `priorities` are those of the assigned rows.
    """
    if len(assigned.centers) < 2:
        return None
    center, gain = _best_stray(transport, samples, assigned, weights, priorities)
    if center is None:
        return None
    losses = _losses(transport, samples, assigned, weights, priorities)
    if gain <= (1 - _WON_BACK) * losses.min():
        return None
    return Relocation(int(losses.argmin()), center)
