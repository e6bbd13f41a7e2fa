"""One problem on its way through the solver, and the interface of a reduction."""

from collections.abc import Callable, Generator, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._common.types import Floats, Ints
from ..bracket import Bracket
from ..problem import Problem, Reason, Solution
from ..state import State
from .program import ChoosePricing, Program
from .stopping import Stop


@dataclass
class Task:
    """A problem on some candidates, where its solve begins, and when it ends."""

    problem: Problem
    candidates: Floats
    stop: Stop
    pricing: ChoosePricing
    start: Solution | None = None  # a guess, from any C, samples or candidates
    start_costs: Floats | None = None  # from its centre to each sample, if known
    sample_ids: Ints | None = None  # by default, the samples' places
    keeps_state: bool = True  # whether its solution is to have one

    @cached_property
    def program(self) -> Program:
        """The linear programme."""
        return Program(self.problem, self.candidates, self.pricing)

    @cached_property
    def bracket(self) -> Bracket:
        """The best measure and bound so far. The start is the first offer."""
        bracket = Bracket(self.problem)
        if self.has_start_on_candidates:
            assert self.start is not None
            center = replace(self.start.center, locations=self.candidates, shared=True)
            bracket.offer_start(center, self.start_costs)
        return bracket

    @property
    def has_start_on_candidates(self) -> bool:
        """Whether there is a start whose centre is a histogram on the candidates."""
        if self.start is None:
            return False
        places = self.start.center.locations
        return places is self.candidates or np.array_equal(places, self.candidates)

    @property
    def is_on_bins(self) -> bool:
        """Whether the samples are histograms on the candidates."""
        measures = self.problem.measures
        return measures.shares_sites_with(replace(measures, locations=self.candidates))

    def part(self, stop: Stop, **changes: Any) -> "Task":
        """Return a task with some changes, which starts from nothing unless told."""
        fresh = replace(self, stop=stop, start=None, start_costs=None)
        return replace(fresh, **changes)

    def go_on_from(self, found: Solution) -> None:
        """Offer the centre of a part, and let whatever runs next start from it."""
        self.bracket.offer(found.center, found.costs)
        self.start = found
        self.start_costs = found.costs

    def solution(self, reason: Reason, state: State | None = None) -> Solution:
        """Return the best measure."""
        kept = state if self.keeps_state else None
        return self.bracket.solution(max(self.stop.n_iter, 1), reason, kept)

    def verdict(
        self, estimate: float = 0.0, state: State | None = None
    ) -> Solution | None:
        """Return the solution if the stop is met, given any settled `estimate`."""
        reason = self.stop.reason(self.bracket, estimate)
        return None if reason is None else self.solution(reason, state)


#: A reduction yields smaller tasks, which may be solved side by side, and is sent their
#: solutions. From those it narrows the bracket of its own task. It returns the solution
#: of that task, or None if it does not apply or has left the gap open.
Steps = Generator[Iterable[Task], list[Solution], Solution | None]
Reduction = Callable[[Task], Steps]
