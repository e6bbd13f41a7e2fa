"""The simplex for one pair at a time: large pairs, and those that need more digits."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from ..._common.memory import require_memory
from ..._common.types import Floats, Ints
from ..._geometry.space import Space
from ..._measures.packed import group_sums, number_rows
from ..._numerics.cost import CostFunction
from ..._numerics.exact_mass import split_both
from ..accuracy import resolves_masses
from ..solver import Pairs, Plan, Results, Solver
from .column_generation import solve_network
from .precision import solve_precisely
from .state import PairProblem

# The basis and the most strips that column generation keeps, while they are joined.
_BYTES_PER_NODE = 1200


def _solve(
    problem: PairProblem, solve: Callable[[PairProblem], Plan] = solve_precisely
) -> Plan:
    """Solve with the atoms in spatial order, and the larger measure as the sources."""
    space, _, x, a, y, b = problem
    if len(x) < len(y):
        mirrored = _solve(problem._replace(x=y, a=b, y=x, b=a), solve)
        targets, sources, masses, created, destroyed, g, f, sums = mirrored
        return Plan(sources, targets, masses, destroyed, created, f, g, sums)
    require_memory(
        _BYTES_PER_NODE * (len(x) + len(y)),
        f"Transport between {len(x):,} and {len(y):,} points",
        "Merge nearby points, or use a coarser grid.",
    )
    rows = space.spatial_order(x)
    cols = rows if np.array_equal(x, y) else space.spatial_order(y)
    return solve(problem.take(rows, cols)).renumbered(rows, cols)


def _check_masses(plan: Plan, masses: Floats) -> tuple[bool, bool]:
    lightest = masses.min(initial=np.inf)
    return resolves_masses(plan.sums, masses.sum(), len(masses), lightest)


def _cancel(problem: PairProblem, pairs: Pairs, k: int) -> PairProblem:
    """Take out the mass that the two histograms of pair `k` have in the same bins."""
    (X, Y, rows, cols), a, b = pairs[:4], problem.a, problem.b
    own = X.sites[X.indptr[rows[k]] : X.indptr[rows[k] + 1]]
    other = Y.sites[Y.indptr[cols[k]] : Y.indptr[cols[k] + 1]]
    _, i, j = np.intersect1d(own, other, assume_unique=True, return_indices=True)
    a[i], b[j] = a[i] - b[j], b[j] - a[i]
    return problem.take(*(np.flatnonzero(m.real + m.imag > 0) for m in (a, b)))


class SingleSimplex(Solver):
    """Solves any pair whose masses fit the two parts of `exact_mass`."""

    def solve_ordered(self, problem: PairProblem) -> Plan:
        """Solve one pair whose atoms are in spatial order."""
        return solve_precisely(problem)

    def solve(self, pairs: Pairs, with_plans: bool) -> Results:
        """Solve the pairs one by one."""
        results = Results(pairs, with_plans)
        cancel = self.may_cancel(pairs, with_plans)
        for k in range(len(pairs.rows)):
            x, a, y, b = pairs.atoms(k)
            first, second = split_both(a, b)
            pair = x, first, y, second
            problem = PairProblem(self.space, self.cost, *pair)
            problem = _cancel(problem, pairs, k) if cancel else problem
            plan = _solve(problem, self.solve_ordered)
            results.put(k, plan, all(_check_masses(plan, np.append(a, b))))
        return results


def _merged(labels: Ints, masses: Floats, n_places: int) -> tuple[Floats, Any]:
    """Return the mass at each place, and each atom's share of it as a sparse matrix."""
    sums = group_sums(labels, masses, n_places)
    entries = masses / sums[labels], (labels, np.arange(len(labels)))
    return sums, sparse.csr_array(entries, (n_places, len(labels)))


def _exact_sums(labels: Ints, values: Floats) -> Floats:
    """Sum the values of each label, with one rounding."""
    order = np.argsort(labels, stable=True)
    runs = np.split(values[order], np.flatnonzero(np.diff(labels[order])) + 1)
    return np.array([math.fsum(run) for run in runs])


class SharedMassSimplex(Solver):
    """Solves pairs whose difference is lost beside the mass that they share.

    The mass that passes through a location is at most the total difference between the
    two measures. Any shared mass beyond that stays where it is, and can be set aside.
    """

    def solve(self, pairs: Pairs, with_plans: bool) -> Results:
        """Solve the pairs one by one."""
        results = Results(pairs, with_plans)
        for k in range(len(pairs.rows)):
            results.put(k, *self._solve(*pairs.atoms(k)))
        return results

    def _solve(self, x: Floats, a: Floats, y: Floats, b: Floats) -> tuple[Plan, bool]:
        places, labels = number_rows(np.vstack([x, y]))
        of_x, of_y = np.split(labels, [len(x)])
        (here, to_x), (there, to_y) = (
            _merged(*side, len(places)) for side in ((of_x, a), (of_y, b))
        )
        surplus, shared = _exact_sums(labels, np.append(a, -b)), np.minimum(here, there)
        difference = np.abs(surplus).sum()
        kept = np.minimum(shared, difference) if difference else np.ones(len(shared))
        rows, cols = np.flatnonzero(here), np.flatnonzero(there)
        sent = (kept + np.maximum(surplus, 0))[rows]
        taken = (kept + np.maximum(-surplus, 0))[cols]
        first, second = split_both(sent, taken)
        pair = places[rows], first, places[cols], second
        plan = _solve(PairProblem(self.space, self.cost, *pair))

        # The atoms at one place share its flows in proportion to their masses.
        moves = plan.masses, (rows[plan.sources], cols[plan.targets])
        flows = sparse.csr_array(moves, (len(places),) * 2) * bool(difference)
        flows += sparse.diags_array(shared - kept * bool(difference))
        flows = (to_x.T @ flows @ to_y).tocoo()
        flows.eliminate_zeros()
        whole = Plan(
            flows.row.astype(np.int64),
            flows.col.astype(np.int64),
            flows.data,
            to_x[rows].T @ plan.destroyed,
            to_y[cols].T @ plan.created,
            plan.f[np.searchsorted(rows, of_x)],
            plan.g[np.searchsorted(cols, of_y)],
            plan.sums,
        )
        # No solver follows this one, so a failed check is an error. The second check,
        # of the unmatched mass alone, is too cautious for that.
        return whole, _check_masses(plan, np.append(sent, taken))[0]


def rough_plan(
    space: Space,
    cost: CostFunction,
    tolerated: float,
    source: tuple[Floats, Floats],
    sink: tuple[Floats, Floats],
    guess: Floats | None,
) -> Plan:
    """Return a feasible, nearly optimal plan, for a search that needs many of them.

    Each measure is given as locations and masses. `solve_network` explains `tolerated`,
    and `guess`, which may hold the potentials `g` of an earlier plan to `sink`.
    """
    (x, y), (a, b) = (source[0], sink[0]), split_both(source[1], sink[1])
    rows, cols = space.spatial_order(x), space.spatial_order(y)
    problem = PairProblem(space, cost, x, a, y, b).take(rows, cols)
    simplex = solve_network(problem, None if guess is None else guess[cols], tolerated)
    plan = simplex.plan(simplex.potentials(), simplex.sum_up(0.0)[0])
    return plan.renumbered(rows, cols)
