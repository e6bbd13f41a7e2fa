"""Ways to make a free-support problem smaller without changing its optimum."""

import math
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..._common.types import Floats, Ints
from ..._geometry.space import Space
from ..._measures.packed import Measures, group_sums, offsets_of
from ..problem import Problem, dot
from ..totals import times_power

# The most pairs that are listed to find the groups.
_LARGEST_GRAPH = 10**6

# Small groups are solved together, about this many points at a time, since each solve
# has a cost in Python that does not depend on its size.
_TASK_POINTS = 1000


def merge_copies(problem: Problem) -> Problem:
    """Replace identical samples by one, with their total weight."""
    measures = problem.measures
    if len(np.unique(measures.totals)) == len(measures):
        return problem
    seen: dict[bytes, int] = {}
    keys = (
        b"".join(a.tobytes() for a in measures.atoms(i)) for i in range(len(measures))
    )
    firsts = [seen.setdefault(key, i) for i, key in enumerate(keys)]
    distinct = list(seen.values())
    weights = group_sums(np.array(firsts), problem.weights, 0)[distinct]
    return Problem(measures.take(distinct), weights, problem.transport)


def label_groups(space: Space, points: Floats, gap: float) -> Ints:
    """Label points so that those with different labels are at least `gap` apart.

    Crowded points are first gathered in small cells, which may join groups that are
    only a little farther apart than that.
    """
    cells = np.arange(len(points))
    together = np.zeros(len(points), np.int64)
    if len(points) ** 2 > _LARGEST_GRAPH:
        corners = np.floor((points - points.min(axis=0)) / (gap / 16))
        order = np.lexsort(corners.T)
        is_first = np.diff(corners[order], axis=0, prepend=-1).any(axis=1)
        cells[order] = np.cumsum(is_first) - 1
        leaders = points[order[is_first]]
        gap += 2 * space.paired_distances(leaders[cells], points).max()
        points = leaders
        if space.estimate_pairs(points, points, gap) > _LARGEST_GRAPH:
            return together
    arcs = space.pairs_within(points, points, gap)
    edges = np.ones(len(arcs.heads), dtype=bool), arcs.heads, arcs.indptr
    graph = sparse.csr_array(edges, shape=(len(points), len(points)))
    return connected_components(graph, directed=False)[1][cells]


def independent_parts(problem: Problem) -> tuple[list[Problem], float]:
    """Split a problem at gaps of 2C, across which no atom can serve two points.

    A group of points gets no mass unless the samples with points in it have more than
    half of the weight. The other groups are left out of the parts. The second result is
    what they add to `F`.
    """
    measures, space, C = problem.measures, problem.transport.space, problem.transport.C
    if not space.is_metric or math.isinf(C):
        return [problem], 0.0
    points, owners = measures.locations[measures.sites], measures.owners
    if space.span(points, points) < 2 * C:
        return [problem], 0.0
    labels = label_groups(space, points, 2 * C).astype(np.int64)
    groups, visitors = np.divmod(
        np.unique(labels * len(measures) + owners), len(measures)
    )
    pays = np.bincount(groups, problem.weights[visitors]) > 0.5
    sizes = np.bincount(labels) * pays
    tasks = np.where(pays, (np.cumsum(sizes) - sizes) // _TASK_POINTS, -1)[labels]
    parts = []
    for task in np.unique(tasks[tasks >= 0]):
        own = np.flatnonzero(tasks == task)
        indptr = offsets_of(np.bincount(owners[own], minlength=len(measures)))
        part = Measures(
            indptr, np.arange(len(own)), measures.masses[own], points[own], False
        )
        parts.append(replace(problem, measures=part))
    lost = float(dot(measures.masses * (tasks < 0), problem.weights[owners]))
    return parts, times_power(lost / 2, C, problem.transport.p)
