"""The nearest centre of every sample, kept up as the centres move.

In a metric space, a distance to a centre falls by no more than the centre moves (Elkan
2003), so what one round has learnt bounds the next. Labels are always those of the
full cost matrix.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._common.execution import progress_bar
from .._common.memory import require_memory
from .._common.parallel import part_of, run_tasks
from .._common.types import Bools, Floats, Ints
from .._measures.packed import Measures, slices_by_load
from .._neighbors.bounds import LowerBounds
from .._neighbors.pruning import TIE, prune, row_limits
from .._neighbors.triangle import third_side, triangle_slack
from .._numerics.tolerances import HUGE
from .._transport.engine import Transport, mean_work, pair_work
from .center_duals import dual_bounds, duals_pay
from .centers import ground
from .progress import Advance

# The microseconds that a task would take without bounds, which save most of them.
_TASK_WORK = 1_500_000

# Bytes for each sample and centre: the table, and temporaries of its shape.
_BYTES_PER_PAIR = 48

# A lone assignment holds about this many atoms and pairs at a time.
_MOST_LOAD = 2**22

# Pairs that take at most this many microseconds are solved before bounds would pay.
_LITTLE_WORK = 20_000


def _least(costs: Floats) -> tuple[Ints, Floats]:
    """Return the column of each row's least cost, the first of equals, and the cost."""
    labels = np.argmax(costs <= costs.min(axis=1, keepdims=True) * TIE, axis=1)
    return labels, costs[np.arange(len(labels)), labels]


def _settle_block(
    transport: Transport, samples: Measures, centers: Measures, *table: Any
) -> tuple[Floats, Bools]:
    values, exact, k, ceilings = table
    if len(centers) == 1 and np.isinf(ceilings).all():
        costs = transport.costs(samples, centers, np.arange(len(samples)), 0)
        return costs[:, None], np.ones_like(exact)
    bounds = LowerBounds(transport, centers, samples)
    return prune(bounds, values, exact, k, ceilings, to_centers=True)


def require_table(n_samples: int, n_centers: int) -> None:
    """Refuse a `CostTable` that the process cannot hold."""
    require_memory(
        _BYTES_PER_PAIR * n_samples * n_centers,
        f"Comparing {n_samples:,} samples with {n_centers:,} centres",
        "Ask for fewer clusters, or use KRMiniBatchKMeans with a small summary_size.",
    )


class CostTable:
    """What is known of the cost from each sample (row) to each centre (column).

    `values` holds the cost where `exact`, and a lower bound on it elsewhere.
    """

    def __init__(
        self, transport: Transport, samples: Measures, centers: list[Measures]
    ) -> None:
        require_table(len(samples), len(centers))
        self.transport = transport
        self.samples = samples
        self.centers = list(centers)
        self.values = np.zeros((len(samples), len(centers)))
        self.exact = np.zeros((len(samples), len(centers)), dtype=bool)

    def move(self, moved: dict[int, Measures]) -> None:
        """Replace these centres, and fall back on bounds for their costs."""
        transport = self.transport
        columns = [j for j in moved if self.values[:, j].any()]
        known = np.zeros(1)
        if columns and transport.space.is_metric:
            old = Measures.concatenate([self.centers[j] for j in columns])
            new = Measures.concatenate([moved[j] for j in columns])
            drift = transport.costs(old, new, *np.diag_indices(len(columns)))
            slack = triangle_slack(transport, self.samples, old, new)
            known = third_side(self.values[:, columns], drift, slack, transport.p)
        self.values[:, columns], self.exact[:, list(moved)] = known, False
        self.centers = [moved.get(j, center) for j, center in enumerate(self.centers)]

    def record(self, rows: Ints, columns: Ints | int, costs: Floats) -> None:
        """Enter exact costs."""
        self.values[rows, columns] = costs
        self.exact[rows, columns] = True

    def floors(self, labels: Ints) -> Floats:
        """Bound each sample's cost to every centre but that of its label."""
        is_other = labels[:, None] != np.arange(len(self.centers))
        return self.values.min(axis=1, where=is_other, initial=HUGE)

    def _blocks(self, rows: Ints, centers: Measures) -> list[Ints]:
        """Cut `rows` into tasks of about equal work, by size alone."""
        solver = self.transport.solver(self.samples, centers)
        sizes = self.samples.sizes[rows], centers.sizes.mean(keepdims=True)
        work = len(centers) * pair_work(solver, *sizes)
        capacity = work.sum() / math.ceil(work.sum() / _TASK_WORK)
        return [rows[part] for part in slices_by_load(work, capacity)]

    def _raise_by_duals(self, centers: Measures) -> None:
        """Raise the bounds, and give each row an exact cost for them to be above."""
        bounds = dual_bounds(self.transport, self.samples, centers)
        np.maximum(self.values, bounds, out=self.values, where=~self.exact)
        rows = np.flatnonzero(~self.exact.any(axis=1))
        likeliest = self.values[rows].argmin(axis=1)
        costs = self.transport.costs(self.samples, centers, rows, likeliest)
        self.record(rows, likeliest, costs)

    def least_costs(
        self, k: int, ceilings: Floats, advance: Advance = lambda n: None
    ) -> Floats:
        """Return a table with each sample's `k` least costs under its ceiling.

        Other entries are exact too, or infinite. `advance` counts the samples done.
        """
        values = self.values
        exact = self.exact
        centers = Measures.concatenate(self.centers)
        is_open = ~exact & (values <= row_limits(values, exact, k, ceilings))
        if duals_pay(self.transport, self.samples, centers, int(is_open.sum())):
            self._raise_by_duals(centers)
            is_open = ~exact & (values <= row_limits(values, exact, k, ceilings))
        rows = np.flatnonzero(is_open.any(axis=1))
        advance(len(values) - len(rows))
        blocks = self._blocks(rows, centers) if len(rows) else []

        def task(block: Ints) -> tuple[Any, ...]:
            part = part_of(self.samples, Measures.take, block)
            table = values[block], exact[block], k, ceilings[block]
            return self.transport, part, centers, *table

        shared = ground(self.transport, self.samples)
        results = run_tasks(_settle_block, map(task, blocks), shared=shared)
        for result, block in zip(results, blocks, strict=True):
            values[block], exact[block] = result
            advance(len(block))
        return np.where(exact, values, np.inf)

    def assign(self, advance: Advance = lambda n: None) -> tuple[Ints, Floats]:
        """Return each sample's nearest centre, the first of equals, and its cost."""
        return _least(self.least_costs(1, np.full(len(self.samples), np.inf), advance))


@dataclass(frozen=True)
class Assignment:
    """The clusters of some samples. Each array has an entry for each of `rows`.

    Before there are centres, it holds only labels, and the costs are infinite.
    """

    centers: list[Measures]
    rows: Ints  # the samples' numbers, in any order
    labels: Ints
    costs: Floats  # exact, to the centre of the label
    floors: Floats  # lower bounds on the costs to all other centres

    @classmethod
    def of_labels(cls, rows: Ints, labels: Ints) -> "Assignment":
        """Return clusters that have no centres yet."""
        return cls([], rows, labels, np.full(len(rows), np.inf), np.zeros(len(rows)))

    @classmethod
    def of_centers(cls, centers: list[Measures]) -> "Assignment":
        """Return centres that have no samples yet."""
        no_rows = np.zeros(0, dtype=np.int64)
        return replace(cls.of_labels(no_rows, no_rows), centers=centers)

    def take(self, places: Ints) -> "Assignment":
        """Return the entries at these places."""
        arrays: tuple[Any, ...] = self.rows, self.labels, self.costs, self.floors
        return Assignment(self.centers, *(array[places] for array in arrays))

    def on_rows(
        self, transport: Transport, samples: Measures, rows: Ints, advance: Advance
    ) -> "Assignment":
        """Return the assignment of `rows`, solving only those that this one lacks."""
        labels = np.full(len(samples), -1, dtype=np.int64)
        costs = np.empty(len(samples))
        floors = np.empty(len(samples))
        labels[self.rows] = self.labels
        costs[self.rows] = self.costs
        floors[self.rows] = self.floors
        new = np.sort(rows[labels[rows] < 0])
        advance(len(rows) - len(new))
        loads = samples.sizes[new] + len(self.centers)
        for part in slices_by_load(loads, _MOST_LOAD) if len(new) else []:
            own = new[part]
            block = samples if len(own) == len(samples) else samples.take(own)
            table = CostTable(transport, block, self.centers)
            labels[own], costs[own] = table.assign(advance)
            floors[own] = table.floors(labels[own])
        return Assignment(self.centers, rows, labels[rows], costs[rows], floors[rows])


def nearest_centers(
    transport: Transport,
    samples: Measures,
    centers: list[Measures],
    rows: Ints | None = None,
) -> tuple[Ints, Floats]:
    """Return the nearest centre of each sample in `rows`, and the exact cost to it.

    The rows are distinct, and by default all.
    """
    rows = np.arange(len(samples)) if rows is None else rows
    with progress_bar("Nearest centres", len(rows), "sample") as bar:
        start = Assignment.of_centers(centers)
        found = start.on_rows(transport, samples, rows, bar.update)
    return found.labels, found.costs


def nearest_of_packed(
    transport: Transport, samples: Measures, centers: Measures
) -> tuple[Ints, Floats]:
    """Do as `nearest_centers`, for centres that are in one collection."""
    work = mean_work(transport.solver(samples, centers), samples, centers)
    if len(samples) * len(centers) * work <= _LITTLE_WORK:
        return _least(transport.cost_matrix(samples, centers))
    each = [centers.take([j]) for j in range(len(centers))]
    return nearest_centers(transport, samples, each)
