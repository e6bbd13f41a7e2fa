"""Dropping the candidates outside the box that holds all the samples' mass.

Under a norm, the nearest point of the box is at least as near to every atom. If that
point is a candidate too, as on a line or a grid, the one outside is never needed.
"""

import numpy as np

from ...._geometry.coordinates.norm import NormSpace
from ...._measures.packed import number_rows
from ...state import State
from ..task import Steps, Task
from .some_candidates import on_chosen

# With fewer candidates than this, finding the box takes longer than pricing them.
_MANY_CANDIDATES = 2000

# With more axes than this they form no grid, and sorting them would be in vain.
_MOST_AXES = 6

# The box must hold at most this share of them.
_SMALL_BOX = 0.5


def within_bounding_box(task: Task) -> Steps:
    """Solve on the candidates that the samples' box leaves, if those are few."""
    measures, candidates = task.problem.measures, task.candidates
    space = task.problem.transport.space
    if not isinstance(space, NormSpace) or space.periods is not None:
        return None
    if len(candidates) < _MANY_CANDIDATES or candidates.shape[1] > _MOST_AXES:
        return None
    if task.start is not None and not task.has_start_on_candidates:
        return None
    points = measures.locations[measures.occupied_sites()]
    nearest = candidates.clip(points.min(axis=0), points.max(axis=0))
    is_inside = (nearest == candidates).all(axis=1)
    if is_inside.mean() > _SMALL_BOX:
        return None

    places = number_rows(nearest)[1]
    is_needless = ~is_inside & np.isin(places, places[is_inside])
    if task.start is not None:
        is_needless[task.start.center.sites] = False
    if is_needless.mean() < 1 - _SMALL_BOX:
        return None
    stop = task.stop.for_part(task.stop.tol)
    found = yield from on_chosen(task, np.flatnonzero(~is_needless), stop)
    task.bracket.raise_bound(found.lower_bound)
    state = found.state if isinstance(found.state, State) else None
    return task.solution(found.reason, state)
