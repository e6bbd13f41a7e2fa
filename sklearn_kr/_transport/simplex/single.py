"""One pair that the batch cannot take: too large, or in need of more digits."""

from dataclasses import replace

import numpy as np

from ..._common.memory import require_memory
from ..._common.types import Floats, Ints
from ..._geometry.space import Space, Tariff
from ..solver import MASS_ROUNDING, Plan
from .exact import two_part_masses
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


def _read(pair: Pair, potentials: Floats, totals: Floats) -> Plan:
    parents = pair.basis.parent[: pair.root].astype(np.int64)
    return read_plan(parents, pair.flows(), potentials, pair.m, totals)


def _with_smaller_reach(pair: Pair, masses: np.ndarray) -> Plan | None:
    """Solve again with a reach near the longest move, if that gives the same plan.

    It does if it still moves all of one measure: a larger C cannot move more.
    """
    tariff, nodes = pair.tariff, pair.tree_arcs(np.flatnonzero(pair.flows() > 0))[0]
    penalty = _CHAIN_LENGTH * pair.tree_costs()[nodes].max(initial=0)
    if not _LEAST_PENALTY < penalty < tariff.penalty / _WORTH_SHRINKING:
        return None
    smaller = replace(tariff, reach=tariff.unit * penalty ** (1 / tariff.p))
    plan = _solve_ordered(pair.space, smaller, pair.x, pair.y, masses)
    destroyed, created = plan.destroyed.sum(), plan.created.sum()
    if min(destroyed, created) > 0:
        return None
    if destroyed + created <= MASS_ROUNDING * masses.real.sum():
        return plan
    shift = np.sign(destroyed - created) * (tariff.penalty - smaller.penalty) / 2
    return plan._replace(f=plan.f + shift, g=plan.g - shift)


def _solve_ordered(
    space: Space, tariff: Tariff, x: Floats, y: Floats, masses: np.ndarray
) -> Plan:
    pair = solve_pair(space, tariff, x, y, masses)
    potentials = pair.potentials()
    totals, accurate = pair.sum_up(2 / pair.scale)
    if accurate:
        return _read(pair, potentials, totals)
    return _with_smaller_reach(pair, masses) or _read(pair, potentials, refine(pair))


def _mirrored(plan: Plan) -> Plan:
    sources, targets, masses, destroyed, created, f, g, totals = plan
    return Plan(targets, sources, masses, created, destroyed, g, f, totals)


def _solve(
    space: Space, tariff: Tariff, x: Floats, a: np.ndarray, y: Floats, b: np.ndarray
) -> Plan:
    """Solve for two-part masses `a` and `b`."""
    if len(x) < len(y):
        return _mirrored(_solve(space, tariff, y, b, x, a))
    require_memory(
        _BYTES_PER_NODE * (len(x) + len(y)),
        f"Transport between {len(x):,} and {len(y):,} points",
        "Merge nearby points, or use a coarser grid.",
    )
    rows, cols = space.spatial_order(x), space.spatial_order(y)
    ordered = x.take(rows, axis=0), y.take(cols, axis=0)
    plan = _solve_ordered(space, tariff, *ordered, np.append(b[cols], a[rows]))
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


def solve_single(
    space: Space,
    tariff: Tariff,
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
    first, second = np.split(two_part_masses(np.append(a, b)), [len(a)])
    if common is not None:
        surplus = first[common[0]] - second[common[1]]
        first[common[0]], second[common[1]] = surplus, -surplus
        left, right = first.real + first.imag > 0, second.real + second.imag > 0
        x, first, y, second = x[left], first[left], y[right], second[right]
    return _solve(space, tariff, x, first, y, second)
