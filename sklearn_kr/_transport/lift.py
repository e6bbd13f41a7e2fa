"""The paper's dense lift, solved by POT: the baseline and a cross-check.

Each measure gains a dummy point with the other's total mass, at cost `C^p / 2` from
every point and 0 from the other dummy, and all other costs are capped at `C^p`.
Balanced transport between the two has the optimum of the KR problem (Heinemann, Klatt
and Munk).

POT works in plain floats, so each result is checked against its duals. A pair whose
cost is lost in rounding, such as a measure and itself, fails that check.
"""

import math
import sys

import numpy as np

from .._common.interrupt import interruptible
from .._common.memory import require_scratch
from .._common.types import Floats
from .._numerics.tolerances import STEP_ROUNDING
from .accuracy import resolves_cost
from .solver import Pairs, Plan, Results, Solver

# POT's arc arrays, with our distances, costs and plan.
_BYTES_PER_PAIR = 64


def _emd(a: Floats, b: Floats, costs: Floats) -> tuple[Floats, Floats, Floats]:
    import ot

    plan, log = ot.emd(a, b, costs, numItermax=sys.maxsize, log=True)
    return plan, log["u"], log["v"]


class DenseLift(Solver):
    """Solves each pair through `ot.emd`."""

    def solve(self, pairs: Pairs, with_plans: bool) -> Results:
        """Solve the pairs in which neither measure is empty."""
        results = Results(pairs, with_plans)
        for k in np.flatnonzero(np.minimum(*pairs.sizes())).tolist():
            results.put(k, *self._solve(*pairs.atoms(k)))
        return results

    def _solve(self, x: Floats, a: Floats, y: Floats, b: Floats) -> tuple[Plan, bool]:
        """Return a plan, and whether its duality gap passes the accuracy check."""
        n, m, cost = len(a), len(b), self.cost
        require_scratch(
            _BYTES_PER_PAIR * n * m,
            f"solver='lift' on {n:,} by {m:,} points",
            "Use solver='auto', which builds no dense matrix.",
        )
        # POT's tolerances are absolute, so costs and masses are brought near 1.
        distances = self.space.distances(x, y)
        costs = np.full((n + 1, m + 1), 0.5)
        costs[:n, :m] = cost.costs(np.minimum(distances, cost.reach)) / cost.penalty
        costs[n, m] = 0
        scale = 2.0 ** math.frexp(a.sum() + b.sum())[1]
        lifted = np.append(a, b.sum()) / scale, np.append(b, a.sum()) / scale
        plan, u, v = interruptible(_emd, *lifted, costs)

        slack = costs - u[:, None] - v
        error = (np.vdot(plan, slack) - slack.min() + STEP_ROUNDING) * cost.penalty
        plan = plan[:n, :m] * scale * (distances < cost.reach)
        i, j = np.nonzero(plan)
        destroyed = np.maximum(a - plan.sum(axis=1), 0)
        created = np.maximum(b - plan.sum(axis=0), 0)
        unmatched = destroyed.sum() + created.sum()
        if min(destroyed.sum(), created.sum()) <= STEP_ROUNDING * scale * (n + m):
            # One measure is used up. A huge C would magnify any rounding in the rest.
            unmatched = abs(math.fsum(np.append(a, -b)))
        transport = plan[i, j] @ costs[i, j] * cost.penalty
        sums = np.array([transport, unmatched, plan[distances > 0].sum()])
        f, g = (u[:n] + v[m]) * cost.penalty, (v[:m] + u[n]) * cost.penalty
        is_accurate = resolves_cost(sums / scale, 1.0, cost.penalty, error)
        return Plan(i, j, plan[i, j], destroyed, created, f, g, sums), is_accurate
