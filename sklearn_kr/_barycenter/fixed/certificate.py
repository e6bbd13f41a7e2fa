"""A proof that no measure on a finite support has an `F` below some value.

Any potentials `g_i` on the samples' atoms give one. At each candidate `y`, the largest
feasible `f_i(y)` is `min(P / 2, min_x d(x, y)^p - g_i(x))`, and the *slack*
`sum_i w_i f_i(y)` is what unit mass at `y` would add to `F`: candidates with negative
slack are the ones worth adding. Shifting `f(y)` until the slack is zero, and taking the
largest `g` that is feasible for the result, gives a feasible point of the dual in
`program.py`. Its value is the bound.
"""

from typing import NamedTuple

import numpy as np

from ..._common.kernel import lean_kernel, step
from ..._common.memory import require_memory
from ..._common.types import Floats, Ints
from .program import Atoms, Pairs, Program
from .tree_paths import TreePaths

# The bound is a sum of terms of both signs, each rounded a few times.
_ROUNDING = 16 * float(np.finfo(np.float64).eps)


class Certificate(NamedTuple):
    """A feasible dual solution, in the units of its `Program`."""

    value: float
    g: Floats  # feasible potentials, one for each atom
    slack: Floats  # of the given potentials; infinite where mass can never pay


@step
def largest_potentials(
    row: int, pairs: Pairs, atoms: Atoms, g: Floats, f: Floats
) -> None:
    """Set `f[i]` to the least `cost - g` over sample i's arcs to one candidate."""
    for i in range(len(f)):
        f[i] = np.inf
    for pair in range(pairs.indptr[row], pairs.indptr[row + 1]):
        site, cost = pairs.sites[pair], pairs.costs[pair]
        first, last = np.uint64(atoms.indptr[site]), np.uint64(atoms.indptr[site + 1])
        for entry in range(first, last):
            i = atoms.owners[entry]
            f[i] = min(f[i], cost - g[entry])


@step
def balance(f: Floats, weights: Floats, cap: float) -> float:
    """Cap `f` and shift it to a weighted mean of 0. Return the mean it had.

    Samples out of reach, where `f` is infinite, stay at the cap. If they have half the
    weight, the result is infinite: no mass here can pay.
    """
    slack = reached = 0.0
    for i in range(len(f)):
        slack += weights[i] * min(f[i], cap)
        reached += weights[i] if f[i] < np.inf else 0.0
    if slack >= 0 or reached <= 0.5:
        shift = slack / max(reached, 0.5)
        for i in range(len(f)):
            f[i] = min(f[i], cap) - shift if f[i] < np.inf else cap
        return slack if reached > 0.5 else np.inf
    missing = -slack
    while missing > 0:
        free = 0.0
        for i in range(len(f)):
            free += weights[i] if f[i] < cap else 0.0
        shift, missing = missing / free, 0.0
        for i in range(len(f)):
            raised = f[i] + shift if f[i] < cap else cap
            missing += weights[i] * max(raised - cap, 0.0)
            f[i] = min(raised, cap)
    return slack


@lean_kernel
def _price(
    rows: Ints,
    pairs: Pairs,
    atoms: Atoms,
    weights: Floats,
    cap: float,
    g: Floats,
    f: Floats,
    slack: Floats,
    feasible: Floats,
) -> None:
    """Find each row's slack, and lower `feasible` to fit its balanced potentials."""
    for k in range(len(rows)):
        row = rows[k]
        largest_potentials(row, pairs, atoms, g, f)
        slack[k] = balance(f, weights, cap)
        if slack[k] == np.inf:
            continue
        for pair in range(pairs.indptr[row], pairs.indptr[row + 1]):
            site, cost = pairs.sites[pair], pairs.costs[pair]
            first = np.uint64(atoms.indptr[site])
            for entry in range(first, np.uint64(atoms.indptr[site + 1])):
                feasible[entry] = min(feasible[entry], cost - f[atoms.owners[entry]])


@lean_kernel
def _balance_rows(f: Floats, weights: Floats, cap: float, slack: Floats) -> None:
    for y in range(len(f)):
        slack[y] = balance(f[y], weights, cap)


def tree_potentials(
    program: Program, paths: TreePaths, chosen: Ints, g: Floats
) -> tuple[Floats, Floats]:
    """Return the balanced `f`, and the slack, at some candidates."""
    nodes = paths.candidates[chosen]
    shape = (len(nodes), len(program.weights))
    require_memory(
        8 * shape[0] * shape[1],
        f"A barycenter of {shape[1]:,} samples on {shape[0]:,} points",
        "Use fewer samples, or a coarser barycenter_support.",
    )
    f, slack = np.empty(shape), np.empty(len(nodes))
    for i, own in program.samples():
        least = paths.cheapest(nodes, paths.atoms[own], g[own]).values
        f[:, i] = np.where(program.reaches[i, chosen], least[:, 0], np.inf)
    _balance_rows(f, program.weights, program.cap, slack)
    return f, slack


def _price_tree(program: Program, paths: TreePaths, g: Floats) -> tuple[Floats, Floats]:
    f, slack = tree_potentials(program, paths, np.arange(len(paths.candidates)), g)
    paying = np.flatnonzero(slack < np.inf)
    nodes, feasible = paths.candidates[paying], np.empty(len(g))
    for i, own in program.samples():
        least = paths.cheapest(paths.atoms[own], nodes, f[paying, i]).values
        feasible[own] = np.minimum(least[:, 0], program.cap)
    return feasible, slack


def _price_arcs(program: Program, g: Floats) -> tuple[Floats, Floats]:
    atoms, weights, cap = program.atoms, program.weights, program.cap
    by_site = g[atoms.numbers]
    slack = np.empty(len(program.candidates))
    lowered, f = np.full(len(g), cap), np.empty(len(weights))
    for part, rows, pairs in program.blocks():
        _price(rows, pairs, atoms, weights, cap, by_site, f, slack[part], lowered)
    feasible = np.empty(len(g))
    feasible[atoms.numbers] = lowered
    return feasible, slack


def certify(program: Program, g: Floats) -> Certificate:
    """Price every candidate against any potentials `g`, one for each atom."""
    g = np.minimum(g, program.cap)
    if program.paths is None:
        feasible, slack = _price_arcs(program, g)
    else:
        feasible, slack = _price_tree(program, program.paths, g)
    masses = program.shares * program.masses
    # Balancing cancels the given potentials, and their rounding stays behind.
    sizes = np.abs(feasible) + np.abs(g) - slack.min(initial=0.0)
    value = (masses * feasible).sum() - _ROUNDING * (masses * sizes).sum()
    return Certificate(float(value), feasible, slack)
