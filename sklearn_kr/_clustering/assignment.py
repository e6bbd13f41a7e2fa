"""The nearest centre of every sample, kept up as the centres move.

In a metric space, a distance to a centre falls by no more than the centre moves (Elkan
2003), so what one round has learnt bounds the next. Labels are always those of the
full cost matrix.
"""

import math
from contextlib import ExitStack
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
from .._transport.engine import Transport, pair_work
from .centers import ground
from .progress import Advance

# The microseconds that a task would take without bounds, which save most of them.
_TASK_WORK = 1_500_000

# Bytes for each sample and centre: the table, and temporaries of its shape.
_BYTES_PER_PAIR = 48

# A lone assignment holds about this many atoms and pairs at a time.
_MOST_LOAD = 2**22


def _settle_block(
    transport: Transport, samples: Measures, centers: Measures, *table: Any
) -> tuple[Floats, Bools]:
    values, exact, k, ceilings = table
    if len(centers) == 1 and np.isinf(ceilings).all():
        costs = transport.costs(samples, centers, np.arange(len(samples)), 0)
        return costs[:, None], np.ones_like(exact)
    bounds = LowerBounds(transport, centers, samples)
    return prune(bounds, values, exact, k, ceilings, to_centers=True)


class CostTable:
    """What is known of the cost from each sample (row) to each centre (column).

    `values` holds the cost where `exact`, and a lower bound on it elsewhere.
    """

    def __init__(
        self, transport: Transport, samples: Measures, centers: list[Measures]
    ) -> None:
        self.transport, self.centers = transport, list(centers)
        self.values = np.zeros((0, len(centers)))
        self.exact = np.zeros((0, len(centers)), dtype=bool)
        self.grow(samples)

    def grow(self, samples: Measures) -> None:
        """Add rows, for samples that begin with the present ones."""
        n_samples, n_centers = len(samples), len(self.centers)
        require_memory(
            _BYTES_PER_PAIR * n_samples * n_centers,
            f"Assigning {n_samples:,} samples to {n_centers:,} centres",
            "Use KRMiniBatchKMeans, or pass the samples in batches.",
        )
        added = (0, n_samples - len(self.values)), (0, 0)
        self.samples = samples
        self.values, self.exact = np.pad(self.values, added), np.pad(self.exact, added)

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

    def record(self, rows: Ints, column: int, costs: Floats) -> None:
        """Enter exact costs to one centre."""
        self.values[rows, column], self.exact[rows, column] = costs, True

    def _blocks(self, rows: Ints, centers: Measures) -> list[Ints]:
        """Cut `rows` into tasks of about equal work, by size alone."""
        solver = self.transport.solver(self.samples, centers)
        sizes = self.samples.sizes[rows], centers.sizes.mean(keepdims=True)
        work = len(centers) * pair_work(solver, *sizes)
        capacity = work.sum() / math.ceil(work.sum() / _TASK_WORK)
        return [rows[part] for part in slices_by_load(work, capacity)]

    def least_costs(
        self, k: int, ceilings: Floats, advance: Advance = lambda n: None
    ) -> Floats:
        """Return a table with each sample's `k` least costs under its ceiling.

        Other entries are exact too, or infinite. `advance` counts the samples done.
        """
        values, exact = self.values, self.exact
        is_open = ~exact & (values <= row_limits(values, exact, k, ceilings))
        rows = np.flatnonzero(is_open.any(axis=1))
        advance(len(values) - len(rows))
        centers = Measures.concatenate(self.centers)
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
        costs = self.least_costs(1, np.full(len(self.samples), np.inf), advance)
        labels = np.argmax(costs <= costs.min(axis=1, keepdims=True) * TIE, axis=1)
        return labels, costs[np.arange(len(labels)), labels]


def nearest_centers(
    transport: Transport,
    samples: Measures,
    centers: list[Measures],
    rows: Ints | None = None,
    advance: Advance | None = None,
) -> tuple[Ints, Floats]:
    """Return the nearest centre of each sample in `rows`, and the exact cost to it.

    By default that is all samples, with a progress bar in place of `advance`.
    """
    rows = np.arange(len(samples)) if rows is None else rows
    labels, costs = np.empty(len(rows), np.int64), np.empty(len(rows))
    loads = samples.sizes[rows] + len(centers)
    with ExitStack() as stack:
        if advance is None:
            bar = progress_bar("Nearest centres", len(rows), "sample")
            advance = stack.enter_context(bar).update
        for part in slices_by_load(loads, _MOST_LOAD) if len(rows) else []:
            is_all = (
                part.stop - part.start == len(samples) and (np.diff(rows) > 0).all()
            )
            own = samples if is_all else samples.take(rows[part])
            table = CostTable(transport, own, centers)
            labels[part], costs[part] = table.assign(advance)
    return labels, costs
