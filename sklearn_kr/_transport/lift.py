"""The paper's dense lift, solved by POT: the baseline and a cross-check.

Each measure gains a dummy point with the other's total mass, at cost `C^p / 2` from
every point and 0 from the other dummy, and all other costs are capped at `C^p`.
Balanced transport between the two has the optimum of the KR problem (Heinemann, Klatt
and Munk).

POT works in plain floats, so each result is checked against its duals. A pair whose
cost is lost in rounding, such as a measure and itself, goes to the general solver.
"""

import math
import sys

import numpy as np

from .._common.interrupt import interruptible
from .._common.memory import require_scratch
from .._common.types import Floats, Ints
from .._measures.packed import Measures
from .._numerics.tolerances import SOLVER_ACCURACY
from .solver import Plan, Solver

# POT's arc arrays, with our distances, costs and plan.
_BYTES_PER_PAIR = 64


# The rounding of POT's flows, as a share of the total mass.
_FLOW_ROUNDING = 1e-15


def _emd(a: Floats, b: Floats, costs: Floats) -> tuple[Floats, Floats, Floats]:
    import ot

    plan, log = ot.emd(a, b, costs, numItermax=sys.maxsize, log=True)
    return plan, log["u"], log["v"]


class DenseLift(Solver):
    """Solves each pair through `ot.emd`."""

    def totals(self, X: Measures, Y: Measures, rows: Ints, cols: Ints) -> Floats:
        """Return the sums of each pair's plan."""
        plans = self.plans(X, Y, rows, cols)
        return np.array([plan.totals if plan else [np.nan] * 3 for plan in plans])

    def plans(
        self, X: Measures, Y: Measures, rows: Ints, cols: Ints
    ) -> list[Plan | None]:
        """Return a plan for each pair."""
        pairs = zip(rows, cols, strict=True)
        return [self._solve(*X.atoms(i), *Y.atoms(j)) for i, j in pairs]

    def _solve(self, x: Floats, a: Floats, y: Floats, b: Floats) -> Plan | None:
        n, m, cost_function = len(a), len(b), self.cost_function
        if n == 0 or m == 0:
            return None
        require_scratch(
            _BYTES_PER_PAIR * n * m,
            f"solver='lift' on {n:,} by {m:,} points",
            "Use solver='auto', which builds no dense matrix.",
        )
        # POT's tolerances are absolute, so costs and masses are brought near 1.
        distances = self.space.distances(x, y)
        costs = np.full((n + 1, m + 1), 0.5)
        costs[:n, :m] = (
            cost_function.costs(np.minimum(distances, cost_function.reach))
            / cost_function.penalty
        )
        costs[n, m] = 0
        scale = 2.0 ** math.frexp(a.sum() + b.sum())[1]
        lifted = np.append(a, b.sum()) / scale, np.append(b, a.sum()) / scale
        plan, u, v = interruptible(_emd, *lifted, costs)

        slack = costs - u[:, None] - v
        error = np.vdot(plan, slack) - slack.min() + _FLOW_ROUNDING
        if not error <= SOLVER_ACCURACY * np.vdot(plan, costs):
            return None
        plan = plan[:n, :m] * scale * (distances < cost_function.reach)
        i, j = np.nonzero(plan)
        destroyed = np.maximum(a - plan.sum(axis=1), 0)
        created = np.maximum(b - plan.sum(axis=0), 0)
        unmatched = destroyed.sum() + created.sum()
        if min(destroyed.sum(), created.sum()) <= _FLOW_ROUNDING * scale * (n + m):
            # One measure is used up. A huge C would magnify any rounding in the rest.
            unmatched = abs(math.fsum(np.append(a, -b)))
        transport = plan[i, j] @ costs[i, j] * cost_function.penalty
        totals = [transport, unmatched, plan[distances > 0].sum()]
        f, g = (
            (u[:n] + v[m]) * cost_function.penalty,
            (v[:m] + u[n]) * cost_function.penalty,
        )
        return Plan(i, j, plan[i, j], destroyed, created, f, g, np.array(totals))
