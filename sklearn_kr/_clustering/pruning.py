"""Exact costs from samples to centres, for only the pairs that can matter.

A pair is skipped only if a proven lower bound puts it out of the running. Bounds come
from total masses, from feasible duals, and from the triangle inequality. A task takes a
block of samples through bounds and exact solves alike.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._common.parallel import part_of, run_tasks
from .._common.types import Bools, Floats, Ints
from .._measures.packed import Measures, slices_by_load
from .._neighbors.bounds import LowerBounds
from .._numerics.tolerances import COST_ACCURACY, NOISE
from .._transport.choice import choose_solver
from .._transport.engine import Transport
from .._transport.units import make_cost_function
from .progress import Advance

#: Costs within this ratio are equal but for rounding.
TIE = 1 + NOISE


# The microseconds that a task would take without bounds, which save most of them.
_TASK_WORK = 500_000


def obeys_triangle(transport: Transport) -> bool:
    """Tell whether the triangle inequality holds between KR distances."""
    # With an infinite C, totals may differ by float32 rounding that no one pays for.
    return transport.space.is_metric and math.isfinite(transport.C)


def triangle_bound(far: Floats, near: Floats, p: float) -> Floats:
    """Bound the cost of a triangle's third side by the costs of the other two."""
    gap = far ** (1 / p) * (1 - COST_ACCURACY) - near ** (1 / p) * (1 + COST_ACCURACY)
    return np.maximum(gap, 0.0) ** p


def _undecided(values: Floats, exact: Bools, ceilings: Floats | None) -> Bools:
    if ceilings is None:
        ceilings = np.where(exact, values, np.inf).min(axis=1)
    return ~exact & (values <= ceilings[:, None] * TIE)


def _settle_block(
    transport: Transport,
    samples: Measures,
    centers: Measures,
    values: Floats,
    exact: Bools,
    ceilings: Floats | None,
) -> tuple[Floats, Bools]:
    values, exact = values.copy(), exact.copy()

    def tighten(bound: Any, *effort: int) -> None:
        columns, rows = np.nonzero(_undecided(values, exact, ceilings).T)
        if len(rows):
            with np.errstate(over="ignore"):
                costs = bound(columns, rows, *effort) ** transport.p * (
                    1 - COST_ACCURACY
                )
            values[rows, columns] = np.maximum(values[rows, columns], costs)

    def solve(pairs: Bools, width: int) -> None:
        """Solve the `width` most promising of these pairs for each sample."""
        order = np.lexsort((values, ~pairs), axis=1)[:, :width]
        picked = np.take_along_axis(pairs, order, axis=1)
        rows, columns = np.nonzero(picked)[0], order[picked]
        values[rows, columns] = transport.costs(samples, centers, rows, columns)
        exact[rows, columns] = True

    if ceilings is None and len(centers) == 1:
        solve(~exact, 1)
        return values, exact
    bounds = LowerBounds(transport, centers, samples)
    tighten(bounds.floor)
    for effort in bounds.efforts[:1]:
        tighten(bounds.dual, effort)
    if ceilings is None:
        # Finer bounds are of use only once there is a cost to compare them with.
        solve(~exact & ~exact.any(axis=1, keepdims=True), 1)
    for effort in bounds.efforts[1:]:
        tighten(bounds.dual, effort)
    if bounds.has_large_pairs:
        tighten(bounds.coarse_dual)
    width = 1 if ceilings is None else len(centers)
    while (pairs := _undecided(values, exact, ceilings)).any():
        solve(pairs, width)
        width *= 2
    return values, exact


def _blocks(
    transport: Transport, samples: Measures, centers: Measures, rows: Ints
) -> list[Ints]:
    """Cut `rows` into tasks of about equal work, by size alone."""
    space, C, p = transport.space, transport.C, transport.p
    cost_function = make_cost_function(space, C, p, samples, centers)
    solver = choose_solver(space, cost_function, samples, centers)
    work = len(centers) * solver.work(samples.sizes[rows], centers.sizes.mean()[None])
    capacity = work.sum() / math.ceil(work.sum() / _TASK_WORK)
    return [rows[part] for part in slices_by_load(work, capacity)]


def settle(
    transport: Transport,
    samples: Measures,
    centers: Measures,
    values: Floats,
    exact: Bools,
    ceilings: Floats | None = None,
    advance: Advance = lambda n: None,
) -> None:
    """Make exact, in place, every cost that may be under its sample's ceiling.

    `values` has a row for each sample and a column for each centre. It holds the cost
    where `exact`, and a lower bound on it elsewhere. By default a sample's ceiling is
    its least cost. `advance` counts the samples that are done.
    """
    rows = np.flatnonzero(_undecided(values, exact, ceilings).any(axis=1))
    advance(len(samples) - len(rows))
    if len(rows) == 0:
        return
    blocks = _blocks(transport, samples, centers, rows)

    def tasks() -> Iterator[tuple[Any, ...]]:
        for block in blocks:
            own = None if ceilings is None else ceilings[block]
            part = part_of(samples, Measures.take, block)
            yield transport, part, centers, values[block], exact[block], own

    results = run_tasks(_settle_block, tasks())
    for result, block in zip(results, blocks, strict=True):
        values[block], exact[block] = result
        advance(len(block))
