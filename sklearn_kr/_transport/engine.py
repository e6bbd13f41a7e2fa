"""Exact transport between packed measures: the entry point for every layer above."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import starmap
from typing import Any

import numpy as np

from .._common.execution import progress_bar
from .._common.memory import require_memory
from .._common.parallel import part_of, run_tasks
from .._common.types import Floats, Ints
from .._geometry.coordinates.categorical import CategoricalSpace
from .._geometry.coordinates.many_axes import has_many_axes
from .._geometry.space import Space
from .._measures.packed import Measures, slices_by_load
from .._numerics.cost import CostFunction
from .blocks import block_plan, block_values, tile_values
from .categories import ByCategory, inner_measures
from .dispatch import (
    FALLBACKS,
    Route,
    along_route,
    choose_solver,
    expected_solver,
    solve_pairs,
)
from .simplex.large_pairs import rough_plan
from .solver import Guess, Pairs, Plan, Solver, join_plans
from .units import (
    check_paired_totals,
    check_totals,
    cost_function_within,
    make_cost_function,
    span_between,
)

# A task holds this many microseconds of work. That is enough to hide its set-up, and
# little enough to keep the workers evenly loaded.
_TASK_WORK = 100_000

# A cluster's scheduler cannot keep up with very many tasks. So if a job would have more
# than `_ENOUGH_TASKS`, its tasks grow, by a factor of at most `_LONGEST_TASK`.
_ENOUGH_TASKS = 512
_LONGEST_TASK = 30

# The most pairs in a task, whose lists then stay in cache.
_MOST_PAIRS = 2**16

# Microseconds for each atom of a pair that is split by category.
_SPLIT_WORK = 0.2

# Microseconds for each atom of a pair whose atoms have one arc each.
_ARC_WORK = 0.06

_FIRST = np.zeros(1, np.int64)


def _task_work(total: float, n_pairs: int) -> float:
    """Return the microseconds of work for one task of a job."""
    wanted = min(max(_TASK_WORK, total / _ENOUGH_TASKS), _LONGEST_TASK * _TASK_WORK)
    return min(wanted, _MOST_PAIRS * total / max(n_pairs, 1))


def pair_work(solver: Solver | ByCategory, n: Ints, m: Ints) -> Floats:
    """Guess the microseconds for pairs of `n` and `m` atoms."""
    if isinstance(solver, ByCategory):
        return pair_work(solver.inner, n, m) + _SPLIT_WORK * (n + m)
    return expected_solver(solver).work(n, m)


def mean_work(solver: Solver | ByCategory, X: Measures, Y: Measures) -> float:
    """Guess the microseconds for an average pair."""
    n = np.array([len(X.sites) / len(X)])
    m = np.array([len(Y.sites) / len(Y)])
    return float(pair_work(solver, n, m)[0])


def _only(measures: Measures, indices: Ints) -> Any:
    """Return a task's argument for the measures at these ascending indices."""
    if len(indices) == len(measures):
        return measures
    return part_of(measures, Measures.take, indices)


def distinct(indices: Ints, n: int) -> tuple[Ints, Ints]:
    """Return the distinct `indices` of `n` measures, ascending, and each one's rank."""
    if n == 1:
        return _FIRST, indices
    if (indices[1:] > indices[:-1]).all():
        return indices, np.arange(len(indices))
    return np.unique(indices, return_inverse=True)


def _on_fields(
    function: Callable[..., Any], given: tuple[Any, ...], *pairs: Any
) -> Any:
    """Call a function on `Pairs`, whose measures must be arguments of the task."""
    return function(*given, Pairs(*pairs))


def _constants(X: Measures, Y: Measures) -> list[Any]:
    """Return what every task of a job needs, however it is cut."""
    bins = [side.locations for side in (X, Y) if side.shared]
    return [*bins, *(side for side in (X, Y) if len(side) == 1)]


@dataclass(slots=True)
class Transport:
    """Exact KR costs, distances and plans for one space, C and p, already checked.

    Work is cut into tasks by size alone, so results do not depend on `n_jobs`.
    A `route` names the solvers to use, as `solver="lift"` does.
    """

    space: Space
    C: float
    p: float
    route: Route = ()  # by default, `choose_solver` decides

    def distance(self, X: Measures, Y: Measures) -> float:
        """Return KR between two single measures, without cutting the job into tasks."""
        check_totals(self.C, X, Y)
        pair = Pairs(X, Y, _FIRST, _FIRST)
        return block_values(self.solver(X, Y), self.C, False, pair).item()

    def costs(
        self,
        X: Measures,
        Y: Measures,
        rows: Any,
        cols: Any,
        *,
        guess: Guess | None = None,
    ) -> Floats:
        """Return `KR^p` between each `X[rows[k]]` and `Y[cols[k]]`; they broadcast."""
        blocks = self._run_listed(block_values, X, Y, rows, cols, guess, True)
        return np.concatenate([np.zeros(0), *blocks])

    def distances(self, X: Measures, Y: Measures, rows: Any, cols: Any) -> Floats:
        """Return KR between each `X[rows[k]]` and `Y[cols[k]]`; they broadcast."""
        blocks = self._run_listed(block_values, X, Y, rows, cols, None, False)
        return np.concatenate([np.zeros(0), *blocks])

    def cost_matrix(self, X: Measures, Y: Measures | None = None) -> Floats:
        """Return `KR^p` between all of `X` and all of `Y`, or within `X`."""
        return self._matrix(X, Y, as_costs=True)

    def distance_matrix(self, X: Measures, Y: Measures | None = None) -> Floats:
        """Return KR between all of `X` and all of `Y`, or within `X`."""
        return self._matrix(X, Y, as_costs=False)

    def plan(
        self,
        X: Measures,
        Y: Measures,
        rows: Any,
        cols: Any,
        *,
        guess: Guess | None = None,
    ) -> Plan:
        """Return the optimal plans of at least one listed pair, put end to end.

        They are in the user's units, and `sums` is one column with each pair's cost.
        """
        plans = list(self._run_listed(block_plan, X, Y, rows, cols, guess))
        return plans[0] if len(plans) == 1 else join_plans(plans)

    def potentials(self, X: Measures, Y: Measures, cost: CostFunction) -> Floats:
        """Return the optimal `f` of two single measures, in the units of `cost`."""
        solver = along_route(FALLBACKS, self.space, cost)
        return solve_pairs(solver, Pairs(X, Y, _FIRST, _FIRST), with_plans=True).plan.f

    def rough_plans(
        self,
        center: Measures,
        samples: Measures,
        rows: Ints,
        tolerated: float,
        guesses: dict[int, Floats],
    ) -> tuple[Plan, float]:
        """Return nearly optimal plans from one large measure, and their unit of length.

        `solve_network` explains `tolerated`. `guesses` holds the potentials of earlier
        plans, by the number of the sample, and is updated with the new potentials.
        """
        cost = cost_function_within(self.C, self.p)
        given = self.space, cost, tolerated, center.atoms(0)
        tasks = ((*given, samples.atoms(i), guesses.get(i)) for i in rows.tolist())
        plans = list(run_tasks(rough_plan, tasks, shared=[self.space]))
        guesses.update(zip(rows.tolist(), (plan.g for plan in plans), strict=True))
        return join_plans(plans), cost.unit

    def typical_work(self, X: Measures) -> float:
        """Guess the microseconds for a pair of these measures, counting its arcs.

        `mean_work` knows only the sizes, and is far too high where C is small.
        """
        work = mean_work(self.solver(X, X), X, X)
        middle = np.argsort(X.sizes, stable=True)[len(X) // 2 :][:2]
        x, y = X.atoms(middle[0])[0], X.atoms(middle[-1])[0]
        if len(x) == 0 or has_many_axes(x):
            return work
        degree = self.space.estimate_pairs(x, y, self.C) / len(x)
        return min(work, 1 + X.sizes.mean() * _ARC_WORK * (1 + degree) ** 0.75)

    def solver(
        self, X: Measures, Y: Measures, with_plans: bool = False
    ) -> Solver | ByCategory:
        """Return the solver that pairs of these measures go to first."""
        space = self.space
        if isinstance(space, CategoricalSpace):
            X, Y = inner_measures(space, X), inner_measures(space, Y)
            # Equal totals say nothing of the categories, so closed forms are left out.
            return ByCategory(
                space, self._solver_in(space.inner, X, Y, is_general=True)
            )
        return self._solver_in(space, X, Y, with_plans=with_plans)

    def _solver_in(
        self, space: Space, X: Measures, Y: Measures, **needs: bool
    ) -> Solver:
        if self.route:
            cost = make_cost_function(self.C, self.p, span_between(space, X, Y))
            return along_route(self.route, space, cost)
        return choose_solver(space, self.C, self.p, X, Y, **needs)

    def _run_listed(
        self,
        function: Callable[..., Any],
        X: Measures,
        Y: Measures,
        rows: Any,
        cols: Any,
        guess: Guess | None,
        *extra: Any,
    ) -> Iterator[Any]:
        """Yield the result of `function` on each block of the pairs."""
        rows, cols = np.broadcast_arrays(rows, cols)
        rows = rows.astype(np.int64).ravel()
        cols = cols.astype(np.int64).ravel()
        if len(rows) == 0:
            return
        check_paired_totals(self.C, X.totals[rows], Y.totals[cols])
        solver = self.solver(X, Y, function is block_plan)
        work = pair_work(solver, X.sizes[rows], Y.sizes[cols])
        total = float(work.sum())
        capacity = _task_work(total, len(work))
        is_lone = total <= capacity
        parts = [slice(0, len(work))] if is_lone else slices_by_load(work, capacity)

        def task(part: slice) -> tuple[Any, ...]:
            first, i = distinct(rows[part], len(X))
            second, j = distinct(cols[part], len(Y))
            given = solver, self.C, *extra
            own = guess and guess.take(np.r_[part])
            return function, given, _only(X, first), _only(Y, second), i, j, own

        shared = [self.space, solver, *_constants(X, Y)]
        with progress_bar("KR distances", len(rows), "pair") as bar:
            results = run_tasks(_on_fields, map(task, parts), shared=shared)
            for result, part in zip(results, parts, strict=True):
                bar.update(part.stop - part.start)
                yield result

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
        matrix, n_pairs = np.zeros((n, m)), n * (n - 1) // 2 if symmetric else n * m
        if n_pairs == 0:
            return matrix
        solver = self.solver(X, Y)
        work = mean_work(solver, X, Y)
        size = max(1, int(_task_work(work * n_pairs, n_pairs) / work))
        # A near-square tile needs few measures for its pairs.
        width = min(m, max(math.isqrt(size), size // n))
        height = max(1, size // width)

        def tiles() -> Iterator[tuple[slice, slice, int]]:
            """Yield rows, columns, and the diagonal that `tile_values` takes."""
            for top in range(0, n, height):
                for left in range(top + 1 if symmetric else 0, m, width):
                    rows = slice(top, min(top + height, n))
                    yield (
                        rows,
                        slice(left, min(left + width, m)),
                        left - top if symmetric else n,
                    )

        def task(rows: slice, cols: slice, diagonal: int) -> tuple[Any, ...]:
            first = _only(X, np.arange(rows.start, rows.stop))
            second = _only(Y, np.arange(cols.start, cols.stop))
            return solver, self.C, as_costs, first, second, diagonal

        in_many_tiles = [X] * (m > width) + [Y] * (n > height)
        shared = [self.space, solver, *_constants(X, Y), *in_many_tiles]
        with progress_bar("KR distances", n_pairs, "pair") as bar:
            results = run_tasks(tile_values, starmap(task, tiles()), shared=shared)
            for values, (rows, cols, diagonal) in zip(results, tiles(), strict=True):
                matrix[rows, cols] += values
                if symmetric:
                    matrix[cols, rows] += values.T
                counts = np.arange(values.shape[1]) + diagonal
                bar.update(int(np.minimum(counts, len(values)).sum()))
        return matrix
