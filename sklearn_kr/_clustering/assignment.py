"""The nearest centre of every sample, kept up as the centres move.

In a metric space, a distance to a centre falls by no more than the centre moves (Elkan
2003), so what one round has learnt bounds the next. Labels are always those of the
full cost matrix.
"""

from dataclasses import dataclass

import numpy as np

from .._common.execution import progress_bar
from .._common.memory import require_memory
from .._common.parallel import sent_once
from .._common.types import Bools, Floats, Ints
from .._measures.packed import Measures
from .._transport.engine import Transport
from .progress import Advance
from .pruning import TIE, obeys_triangle, settle, triangle_bound

# Bytes for each sample and centre: the table, and temporaries of its shape.
_BYTES_PER_PAIR = 48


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
        """Start from knowing nothing."""
        shape = len(samples), len(centers)
        require_memory(
            _BYTES_PER_PAIR * shape[0] * shape[1],
            f"Assigning {shape[0]:,} samples to {shape[1]:,} centres",
            "Use KRMiniBatchKMeans, or pass the samples in batches.",
        )
        values, exact = np.zeros(shape), np.zeros(shape, dtype=bool)
        return cls(transport, samples, list(centers), values, exact)

    def move(self, moved: dict[int, Measures]) -> None:
        """Replace these centres, and fall back on bounds for their costs."""
        columns = [j for j in moved if self.values[:, j].any()]
        if columns and obeys_triangle(self.transport):
            old = Measures.concatenate([self.centers[j] for j in columns])
            new = Measures.concatenate([moved[j] for j in columns])
            pairs = np.arange(len(columns))
            drift = self.transport.costs(old, new, pairs, pairs)
            known = self.values[:, columns]
            self.values[:, columns] = triangle_bound(known, drift, self.transport.p)
        else:
            self.values[:, columns] = 0.0
        self.exact[:, list(moved)] = False
        for j, center in moved.items():
            self.centers[j] = center

    def record(self, rows: Ints, column: int, costs: Floats) -> None:
        """Enter exact costs to one centre."""
        self.values[rows, column], self.exact[rows, column] = costs, True

    def _settle(self, ceilings: Floats | None, advance: Advance) -> None:
        centers, known = Measures.concatenate(self.centers), (self.values, self.exact)
        settle(self.transport, self.samples, centers, *known, ceilings, advance)

    def runner_up_costs(self, labels: Ints, ceilings: Floats) -> Floats:
        """Return each sample's least cost to another centre, or its ceiling if less."""
        self._settle(ceilings, lambda n: None)
        is_other = np.arange(len(self.centers)) != labels[:, None]
        return np.minimum(self.values.min(1, initial=np.inf, where=is_other), ceilings)

    def assign(self, advance: Advance = lambda n: None) -> tuple[Ints, Floats]:
        """Return each sample's nearest centre, the first of equals, and its cost."""
        self._settle(None, advance)
        known = np.where(self.exact, self.values, np.inf)
        labels = np.argmax(known <= known.min(axis=1, keepdims=True) * TIE, axis=1)
        return labels, known[np.arange(len(labels)), labels]


def nearest_centers(
    transport: Transport, samples: Measures, centers: list[Measures]
) -> tuple[Ints, Floats]:
    """Return the nearest centre of each sample, and the exact cost to it."""
    table = CostTable.of(transport, samples, centers)
    support = [samples.locations] if samples.shared else []
    with (
        sent_once(transport.space, *support),
        progress_bar("Nearest centres", len(samples), "sample") as bar,
    ):
        return table.assign(bar.update)
