"""A cheap lower bound on the free-support optimum, from plans between samples.

An atom that serves two points `d` apart pays at least `2^(1-p) d^p` for them. A point
costs `C^p / 2` if no atom serves it, or if its atom serves no point of the other
sample. So for any `b`, in a metric space,

    cost_C(b, mu) + cost_C(b, nu) >= 2^(1-p) cost_D(mu, nu),   D = 2^(1-1/p) C.

The lightest samples are paired with the heaviest. The sum over the pairs is then at
least the bound that the differences in total mass give. For two samples of equal weight
in a normed space, the sum is the optimum.
"""

from dataclasses import replace

import numpy as np

from ..._numerics.tolerances import SOLVER_ACCURACY
from ..normalised import Normalised
from ..problem import Problem, dot
from ..totals import times_power


def pair_bound(problem: Problem) -> float:
    """Return a lower bound, from at most one transport problem for each sample."""
    measures, transport = problem.measures, problem.transport
    bound = Normalised(problem, measures.locations).to_user(0.0)
    if transport.space.is_metric:
        order = np.argsort(measures.totals, kind="stable")
        ends = np.cumsum(problem.weights[order])
        cuts = np.unique(np.append(np.minimum(ends, 1 - ends).clip(0), [0.0, 0.5]))
        shares, middles = np.diff(cuts), (cuts[:-1] + cuts[1:]) / 2
        middles = middles[shares > SOLVER_ACCURACY]
        shares = shares[shares > SOLVER_ACCURACY]
        light, heavy = (order[np.searchsorted(ends, t)] for t in (middles, 1 - middles))
        stretch = 2 ** (1 - 1 / transport.p)
        wider = replace(transport, C=transport.C * stretch)
        distances = wider.distances(measures, measures, light, heavy) / stretch
        largest = distances.max()
        if largest > 0:
            mean = float(dot((distances / largest) ** transport.p, shares))
            bound = max(bound, times_power(mean, largest, transport.p))
    return bound * (1 - SOLVER_ACCURACY)
