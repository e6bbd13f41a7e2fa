"""The nearest centre of every sample, by exact transport to as few as possible.

A pair is skipped only if a proven lower bound puts it out of the running: a cheap
bound on its cost, or, in a metric space, its earlier distance less how far the centre
has moved since (Elkan 2003). So the labels are those of the full cost matrix.
"""

import math
from dataclasses import dataclass

import numpy as np

from .._common.memory import require_memory
from .._common.types import Bools, Floats, Ints
from .._measures.packed import Measures
from .._neighbors.bounds import cost_lower_bounds
from .._transport.engine import Transport

# Costs this close are equal but for rounding, and the first such centre is taken.
_TIE = 1e-12

# Bounds give way by this much, which is more than the error of any solver.
SLACK = 1e-8

# Bytes for each sample and centre: the table, and temporaries of its shape.
_BYTES_PER_PAIR = 48


def obeys_triangle(transport: Transport) -> bool:
    """Tell whether the triangle inequality holds between KR distances."""
    # With an infinite C, totals may differ by float32 rounding that no one pays for.
    return transport.space.is_metric and math.isfinite(transport.C)


def triangle_bound(far: Floats, near: Floats, p: float) -> Floats:
    """Bound the cost of a triangle's third side by the costs of the other two."""
    gap = far ** (1 / p) * (1 - SLACK) - near ** (1 / p) * (1 + SLACK)
    return np.maximum(gap, 0.0) ** p


def first_cheapest(costs: Floats) -> Ints:
    """Return the first column of each row whose cost is the least, up to rounding."""
    return np.argmax(costs <= costs.min(axis=1, keepdims=True) * (1 + _TIE), axis=1)


@dataclass
class CostTable:
    """What is known of the cost from each sample to each centre."""

    transport: Transport
    samples: Measures
    centers: list[Measures]  # one measure each
    values: Floats  # the cost where `exact`, and a lower bound on it elsewhere
    exact: Bools

    @classmethod
    def of(
        cls, transport: Transport, samples: Measures, centers: list[Measures]
    ) -> "CostTable":
        """Start from the cheap bounds alone."""
        require_memory(
            _BYTES_PER_PAIR * len(samples) * len(centers),
            f"Assigning {len(samples):,} samples to {len(centers):,} centres",
            "Use KRMiniBatchKMeans, or pass the samples in batches.",
        )
        bounds = cost_lower_bounds(transport, samples, Measures.concatenate(centers))
        exact = np.zeros(bounds.shape, dtype=bool)
        return cls(transport, samples, list(centers), bounds * (1 - SLACK), exact)

    def move(self, moved: dict[int, Measures]) -> None:
        """Replace these centres, and fall back on bounds for their costs."""
        if not moved:
            return
        columns, new = list(moved), Measures.concatenate(list(moved.values()))
        bounds = cost_lower_bounds(self.transport, self.samples, new) * (1 - SLACK)
        if obeys_triangle(self.transport):
            old = Measures.concatenate([self.centers[j] for j in columns])
            pairs = np.arange(len(columns))
            drift = self.transport.costs(old, new, pairs, pairs)
            kept = triangle_bound(self.values[:, columns], drift, self.transport.p)
            bounds = np.maximum(bounds, kept)
        self.values[:, columns], self.exact[:, columns] = bounds, False
        for j, center in moved.items():
            self.centers[j] = center

    def record(self, rows: Ints, columns: Ints | int, costs: Floats) -> None:
        """Enter exact costs."""
        self.values[rows, columns], self.exact[rows, columns] = costs, True

    def assign(self) -> tuple[Ints, Floats]:
        """Return the nearest centre of each sample, and the exact cost to it."""
        centers, width = Measures.concatenate(self.centers), 1
        while True:
            known = np.where(self.exact, self.values, np.inf)
            best = known.min(axis=1, keepdims=True)
            undecided = ~self.exact & (self.values <= best * (1 + _TIE))
            rows = np.flatnonzero(undecided.any(axis=1))
            if len(rows) == 0:
                labels = first_cheapest(known)
                return labels, known[np.arange(len(labels)), labels]
            # The most promising centres go first: they may rule out the others.
            promise = np.where(undecided[rows], self.values[rows], np.inf)
            order = np.argsort(promise, axis=1, kind="stable")[:, :width]
            picked = np.take_along_axis(undecided[rows], order, axis=1)
            rows, columns = rows[np.nonzero(picked)[0]], order[picked]
            costs = self.transport.costs(self.samples, centers, rows, columns)
            self.record(rows, columns, costs)
            width *= 2


def nearest_centers(
    transport: Transport, samples: Measures, centers: list[Measures]
) -> tuple[Ints, Floats]:
    """Return the nearest centre of each sample, and the exact cost to it."""
    return CostTable.of(transport, samples, centers).assign()
