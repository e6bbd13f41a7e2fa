"""Exact transport between packed measures: the entry point for every layer above."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._common.execution import progress_bar
from .._common.memory import require_memory
from .._common.parallel import part_of, run_tasks, sent_once
from .._common.types import Floats, Ints
from .._geometry.coordinates.categorical import CategoricalSpace
from .._geometry.space import Space
from .._measures.packed import Measures, slices_by_load
from .categories import ByCategory, SplitPairs, inner_measures
from .dispatch import choose_solver, solve_pairs
from .lift import DenseLift
from .solver import Pairs, Solver
from .units import Conversion, check_paired_totals, check_totals, make_cost_function

# Microseconds of work in a task: enough to hide its set-up, little enough to balance.
_TASK_WORK = 100_000

# Tasks grow, up to `_LONGEST_TASK` times, to keep their number down to `_ENOUGH_TASKS`,
# so that a cluster's scheduler keeps up with its workers.
_ENOUGH_TASKS = 512
_LONGEST_TASK = 30

# The most pairs in such a task. Its lists take some 100 bytes for each.
_MOST_PAIRS = 2**18


class Coupling(NamedTuple):
    """An optimal plan in the user's units. Indices count atoms within each measure."""

    cost: float
    sources: Ints
    targets: Ints
    masses: Floats
    destroyed: Floats
    created: Floats
    f: Floats  # f, g <= C^p / 2 and f[i] + g[j] <= d(i, j)^p
    g: Floats


def _split(C: float, solver: ByCategory, pairs: Pairs) -> SplitPairs:
    split = SplitPairs(solver.space, pairs)
    X, Y, rows, cols = split.parts
    check_paired_totals(C, X.totals[rows], Y.totals[cols], in_category=True)
    return split


def _block_values(
    solver: Solver | ByCategory, C: float, as_costs: bool, *block: Any
) -> Floats:
    """Return `KR^p`, or else KR, for the `Pairs` whose fields are `block`."""
    pairs = Pairs(*block)
    if isinstance(solver, ByCategory):
        split = _split(C, solver, pairs)
        values = _block_values(solver.inner, C, as_costs, *split.parts)
        p = solver.inner.cost.p
        return split.add_costs(values) if as_costs else split.add_distances(values, p)
    sums = solve_pairs(solver, pairs, with_plans=False).sums
    conversion = Conversion(C, solver.cost, pairs, sums)
    return conversion.costs() if as_costs else conversion.distances()


def _joined(split: SplitPairs, couplings: list[Coupling], k: int) -> Coupling:
    """Return the coupling of pair `k`, given those of all parts."""
    parts = range(*split.indptr[k : k + 2])
    rows, cols = zip(*map(split.atoms, parts), strict=True)
    costs, sources, targets, *rest = zip(*(couplings[j] for j in parts), strict=True)
    masses, destroyed, created, f, g = map(np.concatenate, rest)
    i, j = (np.argsort(np.concatenate(atoms)) for atoms in (rows, cols))
    starts, ends = (
        np.concatenate(list(map(np.take, atoms, own)))
        for atoms, own in ((rows, sources), (cols, targets))
    )
    return Coupling(
        sum(costs), starts, ends, masses, destroyed[i], created[j], f[i], g[j]
    )


def _block_couplings(
    solver: Solver | ByCategory, C: float, *block: Any
) -> list[Coupling]:
    pairs = Pairs(*block)
    if isinstance(solver, ByCategory):
        split = _split(C, solver, pairs)
        couplings = _block_couplings(solver.inner, C, *split.parts)
        return [_joined(split, couplings, k) for k in range(len(pairs.rows))]
    results = solve_pairs(solver, pairs, with_plans=True)
    conversion, plans = Conversion(C, solver.cost, pairs, results.sums), results.plans
    return [
        Coupling(cost, *plans[k][:5], *conversion.potentials(k, plans[k]))
        for k, cost in enumerate(conversion.costs().tolist())
    ]


def _task_work(total: float, n_pairs: int) -> float:
    """Return the microseconds of work for one task of a job."""
    longest = min(_LONGEST_TASK * _TASK_WORK, _MOST_PAIRS * total / max(n_pairs, 1))
    return max(_TASK_WORK, min(total / _ENOUGH_TASKS, longest))


def _own_block(measures: Measures, indices: Ints) -> tuple[Any, Ints]:
    """Return a task's argument for only the measures it needs, and their indices."""
    if len(measures) == 1:
        return measures, indices
    needed, renumbered = np.unique(indices, return_inverse=True)
    return part_of(measures, Measures.take, needed), renumbered


@dataclass(frozen=True)
class Transport:
    """Exact KR costs, distances and plans for one space, C and p, already checked.

    Work is cut into tasks by size alone, so results do not depend on `n_jobs`.
    """

    space: Space
    C: float
    p: float
    dense_lift: bool = False

    def costs(self, X: Measures, Y: Measures, rows: Any, cols: Any) -> Floats:
        """Return `KR^p` between each `X[rows[k]]` and `Y[cols[k]]`; they broadcast."""
        blocks = self._run_listed(_block_values, X, Y, rows, cols, True)
        return np.concatenate([np.zeros(0), *blocks])

    def distances(self, X: Measures, Y: Measures, rows: Any, cols: Any) -> Floats:
        """Return KR between each `X[rows[k]]` and `Y[cols[k]]`; they broadcast."""
        blocks = self._run_listed(_block_values, X, Y, rows, cols, False)
        return np.concatenate([np.zeros(0), *blocks])

    def cost_matrix(self, X: Measures, Y: Measures | None = None) -> Floats:
        """Return `KR^p` between all of `X` and all of `Y`, or within `X`."""
        return self._matrix(X, Y, as_costs=True)

    def distance_matrix(self, X: Measures, Y: Measures | None = None) -> Floats:
        """Return KR between all of `X` and all of `Y`, or within `X`."""
        return self._matrix(X, Y, as_costs=False)

    def couplings(
        self, X: Measures, Y: Measures, rows: Any, cols: Any
    ) -> list[Coupling]:
        """Return an optimal plan, with potentials, for each listed pair."""
        blocks = self._run_listed(_block_couplings, X, Y, rows, cols)
        return [coupling for block in blocks for coupling in block]

    def _solver(self, X: Measures, Y: Measures) -> Solver | ByCategory:
        space = self.space
        if isinstance(space, CategoricalSpace):
            X, Y = inner_measures(space, X), inner_measures(space, Y)
            return ByCategory(space, self._solver_in(space.inner, X, Y))
        return self._solver_in(space, X, Y)

    def _solver_in(self, space: Space, X: Measures, Y: Measures) -> Solver:
        cost = make_cost_function(space, self.C, self.p, X, Y)
        if self.dense_lift:
            return DenseLift(space, cost)
        return choose_solver(space, cost, X, Y)

    def _run(
        self,
        function: Callable[..., Any],
        solver: Solver | ByCategory,
        X: Measures,
        Y: Measures,
        blocks: Iterable[tuple[Ints, Ints]],
        n_pairs: int,
        *extra: Any,
    ) -> Iterator[Any]:
        """Yield the result of `function` on each block of pairs."""

        def tasks() -> Iterator[tuple[Any, ...]]:
            for rows, cols in blocks:
                (first, i), (second, j) = _own_block(X, rows), _own_block(Y, cols)
                yield solver, self.C, *extra, first, second, i, j

        bins = [side.locations for side in (X, Y) if side.shared]
        lone = [side for side in (X, Y) if len(side) == 1]
        with (
            sent_once(self.space, solver, *bins, *lone),
            progress_bar("KR distances", n_pairs, "pair") as bar,
        ):
            for result in run_tasks(function, tasks()):
                bar.update(len(result))
                yield result

    def _run_listed(
        self,
        function: Callable[..., Any],
        X: Measures,
        Y: Measures,
        rows: Any,
        cols: Any,
        *extra: Any,
    ) -> Iterator[Any]:
        rows, cols = (
            a.astype(np.int64).ravel() for a in np.broadcast_arrays(rows, cols)
        )
        if len(rows) == 0:
            return iter(())
        check_paired_totals(self.C, X.totals[rows], Y.totals[cols])
        solver = self._solver(X, Y)
        work = solver.work(X.sizes[rows], Y.sizes[cols])
        parts = slices_by_load(work, _task_work(work.sum(), len(work)))
        blocks = ((rows[part], cols[part]) for part in parts)
        return self._run(function, solver, X, Y, blocks, len(rows), *extra)

    def _matrix(self, X: Measures, Y: Measures | None, as_costs: bool) -> Floats:
        symmetric = Y is None
        Y = X if Y is None else Y
        n, m = len(X), len(Y)
        require_memory(
            8 * n * m,
            f"A matrix of {n:,} by {m:,} distances",
            "Compute it in blocks of rows, or use KRNeighborsTransformer for a sparse "
            "graph.",
        )
        check_totals(self.C, X, Y)
        solver = self._solver(X, Y)
        work = solver.work(X.sizes.mean(keepdims=True), Y.sizes.mean(keepdims=True))[0]
        n_pairs = n * (n - 1) // 2 if symmetric else n * m
        size = max(1, int(_task_work(work * n_pairs, n_pairs) / work))
        tiling = (n, m, size, symmetric)
        matrix = np.zeros((n, m))
        blocks = self._run(
            _block_values, solver, X, Y, _tiles(*tiling), n_pairs, as_costs
        )
        height, width = _tile_shape(n, m, size)
        in_many_tiles = [X] * (m > width) + [Y] * (n > height)
        with sent_once(*in_many_tiles):
            for values, (rows, cols) in zip(blocks, _tiles(*tiling), strict=True):
                matrix[rows, cols] = values
                if symmetric:
                    matrix[cols, rows] = values
        return matrix


def _tile_shape(n: int, m: int, size: int) -> tuple[int, int]:
    """Return a near-square tile, so that a task needs few measures for its pairs."""
    width = min(m, max(math.isqrt(size), size // n))
    return max(1, size // width), width


def _tiles(n: int, m: int, size: int, symmetric: bool) -> Iterator[tuple[Ints, Ints]]:
    """Yield the pairs of a matrix, or of its upper triangle, about `size` at a time."""
    height, width = _tile_shape(n, m, size)
    for top in range(0, n, height):
        for left in range(top if symmetric else 0, m, width):
            cols, rows = np.mgrid[
                left : min(left + width, m), top : min(top + height, n)
            ]
            keep = rows < cols if symmetric else np.ones(rows.shape, dtype=bool)
            if keep.any():
                yield rows[keep], cols[keep]
