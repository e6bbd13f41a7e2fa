"""A barycenter in a space with categorical axes, as one problem for each category."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._common.execution import progress_bar
from .._common.types import Bools, Floats
from .._geometry.coordinates.categorical import CategoricalSpace
from .._measures.packed import Measures
from .._transport.units import check_totals
from .bracket import solve_empty
from .free.matching import single_measure
from .problem import Problem, Reason, Solution
from .state import State, States

#: Solves a problem on some candidates, or anywhere for None, from a start or none.
Method = Callable[[Problem, Floats | None, Solution | None], Solution]


class Category(NamedTuple):
    """The part of some measures that lies in one category."""

    example: Floats  # one location in it, as a row
    measures: Measures  # in the inner space


def _is_in(space: CategoricalSpace, x: Floats, example: Floats) -> Bools:
    if len(x) == 0:
        return np.zeros(0, dtype=bool)
    return (space.keys(x) == space.keys(example)).all(axis=1)


def _part(space: CategoricalSpace, whole: Measures, example: Floats) -> Measures:
    """Return the measures within the category of `example`, in the inner space."""
    kept = _is_in(space, whole.locations, example)
    atoms = np.flatnonzero(kept[whole.sites])
    return Measures(
        np.searchsorted(atoms, whole.indptr),
        (np.cumsum(kept) - 1)[whole.sites[atoms]],
        whole.masses[atoms],
        space.inside(whole.locations[kept].reshape(-1, example.shape[1])),
        whole.shared,
    )


def each_category(space: CategoricalSpace, measures: Measures) -> Iterator[Category]:
    """Yield the categories that hold mass."""
    x = measures.locations[measures.occupied_sites()]
    for first in np.unique(space.categories(x), return_index=True)[1]:
        yield Category(x[[first]], _part(space, measures, x[[first]]))


def solve_by_category(
    problem: Problem, candidates: Floats | None, start: Solution | None, method: Method
) -> Solution:
    """Apply a method in each category and join the results, or if none, just once."""
    space, whole = problem.transport.space, problem.measures
    if not isinstance(space, CategoricalSpace):
        return method(problem, candidates, start)
    transport = replace(problem.transport, space=space.inner)
    categories = list(each_category(space, whole))
    for _, measures in categories:
        check_totals(transport.C, measures, measures, in_category=True)
    positions, masses = [whole.locations[:0]], [np.zeros(0)]
    histogram = np.zeros((1, 0 if candidates is None else len(candidates)))
    solutions: dict[bytes, Solution] = {}
    states: States = start.state if start and isinstance(start.state, dict) else {}
    with progress_bar("KR barycenter", len(categories), "category") as bar:
        for example, measures in categories:
            key, last = space.keys(example).tobytes(), None
            part = Problem(measures, problem.weights, transport)
            if start is not None:
                center = _part(space, start.center, example)
                last = Solution.guess(center, states.get(key))
            if candidates is None:
                found = method(part, None, last)
                positions.append(space.placed(found.center.atoms(0)[0], example))
                masses.append(found.center.masses)
            else:
                own = np.flatnonzero(_is_in(space, candidates, example))
                x = space.inside(candidates[own])
                found = method(part, x, last) if len(x) else solve_empty(part, x)
                histogram[0, own[found.center.sites]] = found.center.masses
            solutions[key] = found
            bar.update()
    parts = solutions.values()
    costs = [own.costs for own in parts if own.costs is not None]
    return Solution(
        single_measure(np.concatenate(positions), np.concatenate(masses))
        if candidates is None
        else Measures.from_histograms(histogram, candidates),
        objective=sum((own.objective for own in parts), 0.0),
        lower_bound=sum((own.lower_bound for own in parts), 0.0),
        n_iter=max((own.n_iter for own in parts), default=0),
        reason=max((own.reason for own in parts), default=Reason.PROVEN),
        state={
            key: own.state
            for key, own in solutions.items()
            if isinstance(own.state, State)
        },
        costs=sum(costs, np.zeros(len(whole))) if len(costs) == len(parts) else None,
    )
