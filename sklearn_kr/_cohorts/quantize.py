"""The bin of every point of many clouds, a block at a time."""

from collections.abc import Iterator, Sequence

import numpy as np

from .._common.execution import progress_bar
from .._common.parallel import run_tasks
from .._common.types import Floats, Ints
from .._geometry.coordinates.categorical import APART
from .._geometry.space import Space
from .._measures.packed import group_sums, slices_by_load
from .nearest import BLOCK_POINTS, NearestBin

# A task has whole clouds with about this many points.
_TASK_POINTS = 2**17


def _assign(space: Space, bins: Floats, clouds: list[Floats]) -> list[Ints]:
    search = NearestBin(space, bins)
    found: list[Ints] = []
    for points in clouds:
        labels = np.empty(len(points), np.int64)
        for start in range(0, len(points), BLOCK_POINTS):
            rows = slice(start, start + BLOCK_POINTS)
            x = space.locate(points[rows], "X")
            labels[rows] = search(x)
            if space.has_categories:
                gaps = space.paired_distances(x, bins[labels[rows]])
                labels[rows][gaps >= APART] = -1
        found.append(labels)
    return found


def assign_points(
    space: Space, bins: Floats, clouds: Sequence[tuple[Floats, Floats]]
) -> Iterator[Ints]:
    """Yield the bin of each point of each cloud, or -1 if its category has none."""
    sizes = np.array([len(masses) for _, masses in clouds])
    parts = slices_by_load(sizes + 1, _TASK_POINTS)
    tasks = ((space, bins, [points for points, _ in clouds[part]]) for part in parts)
    with progress_bar("Quantising", len(clouds), "cloud") as bar:
        for found in run_tasks(_assign, tasks, shared=[space]):
            yield from found
            bar.update(len(found))


def count_in_bins(
    space: Space, bins: Floats, clouds: Sequence[tuple[Floats, Floats]]
) -> Floats:
    """Return the mass of each cloud in each bin."""
    histograms = np.zeros((len(clouds), len(bins)))
    for i, labels in enumerate(assign_points(space, bins, clouds)):
        points, masses = clouds[i]
        sums = group_sums(labels + 1, masses, len(bins) + 1)
        if sums[0] > 0:
            point = points[(labels < 0) & (masses > 0)][0]
            raise ValueError(
                f"X[{i}] has the point {point.tolist()}, whose category has no bin, so "
                "its mass has nowhere to go. Fit on clouds that have every category."
            )
        histograms[i] = sums[1:]
    return histograms
