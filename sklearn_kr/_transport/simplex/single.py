"""One pair that the batch cannot take: too large, or in need of more digits."""

import numpy as np

from ..._common.memory import require_memory
from ..._common.types import Floats, Ints
from ..._geometry.space import Space
from ..._numerics.cost import CostFunction
from ..._numerics.tolerances import TOTAL_ROUNDING
from ..solver import MOVED, UNMATCHED, Plan
from .exact import resolves_masses, two_part_masses
from .multiscale import solve_pair
from .outcome import read_plan
from .pair import Pair
from .refine import refine

# The basis and the most strips that column generation keeps, while they are joined.
_BYTES_PER_NODE = 1200

# A smaller reach is tried if it would lower the penalty by this factor at least. Its
# penalty is this many times the dearest move, so that chains of moves still pay.
_WORTH_SHRINKING = 1e6
_CHAIN_LENGTH = 1e3
_LEAST_PENALTY = 1e-250


def read_pair(pair: Pair, potentials: Floats, totals: Floats) -> Plan:
    """Return the plan of a pair's present basis."""
    parents = pair.basis.parent[: pair.root].astype(np.int64)
    return read_plan(parents, pair.flows(), potentials, pair.m, totals)


def _with_smaller_reach(pair: Pair, masses: np.ndarray) -> Plan | None:
    """Solve again with a reach near the longest move, if that gives the same plan.

    It does if it still moves all of one measure: a larger C cannot move more.
    """
    cost_function, nodes = (
        pair.cost_function,
        pair.tree_arcs(np.flatnonzero(pair.flows() > 0))[0],
    )
    penalty = _CHAIN_LENGTH * pair.tree_costs()[nodes].max(initial=0)
    if not _LEAST_PENALTY < penalty < cost_function.penalty / _WORTH_SHRINKING:
        return None
    p, unit = cost_function.p, cost_function.unit
    smaller = CostFunction(unit * penalty ** (1 / p), p, unit)
    plan = _solve_ordered(pair.space, smaller, pair.x, pair.y, masses)
    destroyed, created = plan.destroyed.sum(), plan.created.sum()
    if min(destroyed, created) > 0:
        return None
    if destroyed + created <= TOTAL_ROUNDING / 2 * masses.real.sum():
        return plan
    shift = np.sign(destroyed - created) * (cost_function.penalty - smaller.penalty) / 2
    return plan._replace(f=plan.f + shift, g=plan.g - shift)


def _solve_ordered(
    space: Space, cost_function: CostFunction, x: Floats, y: Floats, masses: np.ndarray
) -> Plan:
    pair = solve_pair(space, cost_function, x, y, masses)
    potentials = pair.potentials()
    totals, accurate = pair.sum_up(2 / pair.scale)
    if accurate:
        return read_pair(pair, potentials, totals)
    return _with_smaller_reach(pair, masses) or read_pair(
        pair, potentials, refine(pair)
    )


def _mirrored(plan: Plan) -> Plan:
    sources, targets, masses, destroyed, created, f, g, totals = plan
    return Plan(targets, sources, masses, created, destroyed, g, f, totals)


def unordered(plan: Plan, rows: Ints, cols: Ints) -> Plan:
    """Renumber a plan whose atoms were taken in the orders `rows` and `cols`."""
    row_of, col_of = np.empty_like(rows), np.empty_like(cols)
    row_of[rows], col_of[cols] = np.arange(len(rows)), np.arange(len(cols))
    return plan._replace(
        sources=rows[plan.sources],
        targets=cols[plan.targets],
        destroyed=plan.destroyed[row_of],
        created=plan.created[col_of],
        f=plan.f[row_of],
        g=plan.g[col_of],
    )


def _solve(
    space: Space,
    cost_function: CostFunction,
    x: Floats,
    a: np.ndarray,
    y: Floats,
    b: np.ndarray,
) -> Plan:
    """Solve for two-part masses `a` and `b`."""
    if len(x) < len(y):
        return _mirrored(_solve(space, cost_function, y, b, x, a))
    require_memory(
        _BYTES_PER_NODE * (len(x) + len(y)),
        f"Transport between {len(x):,} and {len(y):,} points",
        "Merge nearby points, or use a coarser grid.",
    )
    rows = space.spatial_order(x)
    cols = rows if np.array_equal(x, y) else space.spatial_order(y)
    ordered = x.take(rows, axis=0), y.take(cols, axis=0)
    plan = _solve_ordered(space, cost_function, *ordered, np.append(b[cols], a[rows]))
    return unordered(plan, rows, cols)


def _coinciding_atoms(x: Floats, a: Floats, y: Floats, b: Floats) -> tuple[Ints, Ints]:
    """Pair up atoms at equal locations, the heaviest with the heaviest."""
    places = np.unique(np.vstack([x, y]), axis=0, return_inverse=True)[1].ravel()
    orders, keys = [], []
    for place, masses in ((places[: len(x)], a), (places[len(x) :], b)):
        orders.append(np.lexsort((-masses, place)))
        place = place[orders[-1]]
        keys.append(
            place * len(places) + np.arange(len(place)) - np.searchsorted(place, place)
        )
    _, i, j = np.intersect1d(keys[0], keys[1], assume_unique=True, return_indices=True)
    return orders[0][i], orders[1][j]


def _is_resolved(plan: Plan, masses: Floats) -> bool:
    changed = plan.totals[MOVED] + plan.totals[UNMATCHED]
    return bool(
        resolves_masses(masses.min(initial=np.inf), masses.sum(), len(masses), changed)
    )


def _solve_lightened(
    space: Space,
    cost_function: CostFunction,
    x: Floats,
    a: Floats,
    y: Floats,
    b: Floats,
) -> Plan:
    """Solve a pair whose difference is lost beside the mass that it shares.

    No more mass passes through a place than the measures differ by, so shared mass
    beyond that stays where it is, and can be set aside.
    """
    i, j = _coinciding_atoms(x, a, y, b)
    shared, masses = np.minimum(a[i], b[j]), np.append(a, b)
    both = np.append(i, len(a) + j)
    masses[both] -= np.tile(shared, 2)
    difference = masses.sum()
    kept = np.minimum(shared, difference) if difference else np.ones(len(shared))
    masses[both] += np.tile(kept, 2)
    parts = two_part_masses(masses)
    plan = _solve(space, cost_function, x, parts[: len(a)], y, parts[len(a) :])
    if not _is_resolved(plan, masses):
        raise ValueError(
            "The two measures differ by less than 1e-15 of the mass that they share at "
            "distance zero, which float64 cannot resolve. Merge the bins that coincide."
        )
    if not difference:
        return plan._replace(sources=i, targets=j, masses=shared)
    aside = shared > kept
    return plan._replace(
        sources=np.append(plan.sources, i[aside]),
        targets=np.append(plan.targets, j[aside]),
        masses=np.append(plan.masses, (shared - kept)[aside]),
    )


def solve_single(
    space: Space,
    cost_function: CostFunction,
    x: Floats,
    a: Floats,
    y: Floats,
    b: Floats,
    common: tuple[Ints, Ints] | None = None,
) -> Plan:
    """Return an optimal plan from masses `a` at `x` to masses `b` at `y`.

    `common` lists atoms of each measure that coincide, and whose shared mass is known
    to stay in place. It is left out, and then only the plan's totals are meaningful.
    """
    masses = np.append(a, b)
    first, second = np.split(two_part_masses(masses), [len(a)])
    if common is None:
        plan = _solve(space, cost_function, x, first, y, second)
    else:
        surplus = first[common[0]] - second[common[1]]
        first[common[0]], second[common[1]] = surplus, -surplus
        left, right = first.real + first.imag > 0, second.real + second.imag > 0
        plan = _solve(
            space, cost_function, x[left], first[left], y[right], second[right]
        )
    return (
        plan
        if _is_resolved(plan, masses)
        else _solve_lightened(space, cost_function, x, a, y, b)
    )
