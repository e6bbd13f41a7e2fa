"""The paper's dense lift, solved by POT: the baseline and a cross-check.

Each measure gains a dummy point with the other's total mass, at cost `C^p / 2` from
every point and 0 from the other dummy, and all other costs are capped at `C^p`.
Balanced transport between the two has the optimum of the KR problem (Heinemann, Klatt
and Munk).
"""

import math
import sys

import numpy as np

from .._common.memory import require_scratch
from .._common.types import Floats, Ints
from .._measures.packed import Measures
from .solver import Plan, Solver

# POT's arc arrays, with our distances, costs and plan.
_BYTES_PER_PAIR = 64


class DenseLift(Solver):
    """Solves each pair through `ot.emd`."""

    def totals(self, X: Measures, Y: Measures, rows: Ints, cols: Ints) -> Floats:
        """Return the sums of each pair's plan."""
        return np.array([plan.totals for plan in self.plans(X, Y, rows, cols)])

    def plans(self, X, Y, rows, cols):
        """Return a plan for each pair."""
        return [
            self._solve(*X.atoms(i), *Y.atoms(j))
            for i, j in zip(rows, cols, strict=True)
        ]

    def _solve(self, x: Floats, a: Floats, y: Floats, b: Floats) -> Plan:
        import ot

        n, m, penalty = len(a), len(b), self.tariff.penalty
        require_scratch(
            _BYTES_PER_PAIR * n * m,
            f"solver='lift' on {n:,} by {m:,} points",
            "Use solver='auto', which builds no dense matrix.",
        )
        if n == 0 or m == 0:
            none = np.zeros(0, np.int64)
            return Plan(
                none,
                none,
                np.zeros(0),
                a,
                b,
                np.full(n, penalty / 2),
                np.full(m, penalty / 2),
                np.array([0, a.sum() + b.sum(), 0]),
            )
        distances = self.space.distances(x, y)
        costs = np.full((n + 1, m + 1), 0.5)
        costs[:n, :m] = (
            self.tariff.costs(np.minimum(distances, self.tariff.reach)) / penalty
        )
        costs[n, m] = 0
        scale = 2.0 ** math.frexp(a.sum() + b.sum())[1]
        lifted = np.append(a, b.sum()) / scale, np.append(b, a.sum()) / scale
        plan, log = ot.emd(*lifted, costs, numItermax=sys.maxsize, log=True)
        plan = plan[:n, :m] * scale * (distances < self.tariff.reach)
        i, j = np.nonzero(plan)
        destroyed, created = (
            np.maximum(a - plan.sum(1), 0),
            np.maximum(b - plan.sum(0), 0),
        )
        f, g = (
            (log["u"][:n] + log["v"][m]) * penalty,
            (log["v"][:m] + log["u"][n]) * penalty,
        )
        totals = [
            plan[i, j] @ costs[i, j] * penalty,
            destroyed.sum() + created.sum(),
            plan[distances > 0].sum(),
        ]
        return Plan(i, j, plan[i, j], destroyed, created, f, g, np.array(totals))
