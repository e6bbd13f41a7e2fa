"""Closing the gap of one programme: choose a method, run it, and fall back once.

A method works in rounds. After each, pricing every arc gives a lower bound. The upper
bound is the exact `F` of the masses so far. The best measure seen is kept.
"""

import math
from collections.abc import Sequence

from ..._numerics.tolerances import NOISE
from ..bracket import solve_empty
from ..problem import Reason, Solution
from ..totals import times_power
from .method import Method, Round
from .stopping import Watch
from .task import Task
from .total_mass import TotalMass
from .warm_start import first_iterate, state_of

# The first method may take this many times the work of the fallback. A wrong choice
# then costs only a small factor.
_ALLOWANCE = 2


def search(task: Task, methods: Sequence[Method]) -> Solution:
    """Solve a task by some of the methods, which ascend in how sure they are.

    The quickest that does not decline goes first. It runs even if the start is within
    `tol`, as any measure of the right mass is when unequal totals dominate `F`.
    """
    progress = _Progress(task)
    others = list(methods)
    for method in sorted(methods, key=progress.work):
        if progress.work(method) == math.inf:
            break
        others.remove(method)
        first = _Run(progress, method)
        reason = first.go_on(others)
        if first.has_begun or reason is Reason.MAX_ITER:
            return progress.solution(_fall_back(progress, first, reason, others))
    return progress.solution(Reason.STALLED)


def _fall_back(
    progress: "_Progress", first: "_Run", reason: Reason | None, others: list[Method]
) -> Reason:
    """Give the surest other method a turn, if the first has ended without success."""
    is_resumable = reason is None
    if reason in (None, Reason.STALLED) and (fallback := progress.surest(others)):
        reason = _Run(progress, fallback).go_on()
    if reason is Reason.STALLED and is_resumable:
        reason = first.go_on()
    assert reason is not None
    return reason


class _Progress:
    """What the methods of one search share: the task, and the latest iterate."""

    def __init__(self, task: Task) -> None:
        self.task = task
        self.iterate = first_iterate(task.program, task.start, task.sample_ids)
        self._is_offered = False
        self._totals = TotalMass(task.program, task.bracket)

    def work(self, method: Method) -> float:
        """Return the work that a method would take from here."""
        return method.work(self.task.program, self.iterate, self.task.stop)

    def surest(self, methods: Sequence[Method]) -> Method | None:
        """Return the last of some methods that applies from here."""
        usable = (own for own in reversed(methods) if self.work(own) < math.inf)
        return next(usable, None)

    def take(self, found: Round) -> None:
        """Go on from a round's iterate, and note what it has proven."""
        program, bracket = self.task.program, self.task.bracket
        self._is_offered &= found.iterate is self.iterate
        self.iterate = found.iterate
        bracket.raise_bound(program.to_user(found.bound - program.floor))
        if found.optimum is not None:
            bracket.offer(found.optimum.center)
            bracket.raise_bound(found.optimum.lower_bound)
            self._is_offered = True

    def offer(self, watch: Watch | None = None) -> None:
        """Offer the masses of the latest iterate, unless that has been done.

        If they should have met the stop and do not, try them with another total.
        """
        if self._is_offered:
            return
        self._is_offered = True
        self._totals.offer_likelier(self.iterate)
        if watch is not None and watch.is_disappointed(self.task.bracket):
            self._totals.offer_other(watch.wanted)

    def solution(self, reason: Reason) -> Solution:
        """Return the best measure, which may be the empty one."""
        task, program = self.task, self.task.program
        transport = task.problem.transport
        if task.bracket.objective == math.inf:
            self.offer()
        mass = program.mean_mass * program.mass_unit
        cost_of_nothing = times_power(mass / 2, transport.C, transport.p)
        if cost_of_nothing <= task.bracket.objective * (1 + NOISE):
            task.bracket.offer(solve_empty(task.problem, task.candidates).center)
        if reason > Reason.SETTLED and task.bracket.is_within(task.stop.tol):
            reason = Reason.PROVEN
        return task.solution(reason, state_of(program, self.iterate, task.sample_ids))


class _Run:
    """One method at work. It can be set aside, and go on later."""

    def __init__(self, progress: _Progress, method: Method) -> None:
        task = progress.task
        self._progress = progress
        self._rounds = method.rounds(task.program, progress.iterate, task.stop)
        self._watch = Watch(task.stop, task.program, method.patience)
        self.has_begun = False

    def go_on(self, others: Sequence[Method] = ()) -> Reason | None:
        """Run rounds, and return why they ended; None if another deserves a turn."""
        progress, watch = self._progress, self._watch
        stop, bracket = progress.task.stop, progress.task.bracket
        ending: Reason | None = Reason.STALLED
        for found in self._rounds:
            self.has_begun = True
            progress.take(found)
            if found.optimum is not None:
                return Reason.ROUNDING
            watch.note(found.bound, found.estimate, found.spread)
            if watch.calls_for_objective():
                progress.offer(watch)
            if watch.is_met(bracket):
                return stop.reason(bracket, watch.settled)
            if watch.has_stalled:
                break
            fallback = progress.surest(others)
            if fallback and watch.n_iter >= _ALLOWANCE * progress.work(fallback):
                ending = None
                break
        if not self.has_begun:
            return Reason.STALLED if stop.left else Reason.MAX_ITER
        progress.offer(watch)
        reason = stop.reason(bracket, watch.settled)
        return ending if reason is None else reason
