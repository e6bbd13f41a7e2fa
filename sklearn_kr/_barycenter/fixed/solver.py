"""The barycenter on a fixed support, with a proof of how near the optimum it is.

A solve has four steps. It *reduces* the problem, here. `search.py` then *chooses* a
method from an estimate of its work, *runs* it, and *falls back* once.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from ..._common.execution import progress_bar
from ..._common.parallel import run_tasks
from ..._common.types import Floats, Ints
from ..bracket import solve_empty
from ..problem import Problem, Solution
from .method import Method
from .methods.exact import EXACT
from .methods.first_order import FIRST_ORDER
from .methods.interior_point import INTERIOR_POINT
from .methods.quantile_steps import QUANTILE_STEPS
from .program import ChoosePricing, quickest_pricing
from .reductions.blocks import in_blocks
from .reductions.bounding_box import within_bounding_box
from .reductions.closed_forms import by_closed_form
from .reductions.shared_mass import without_shared_mass
from .reductions.shorter_reaches import at_shorter_reaches
from .reductions.some_candidates import on_likely_bins
from .search import search
from .stopping import Stop
from .task import Reduction, Steps, Task

#: The reductions that keep all samples and all candidates.
PLAIN_REDUCTIONS = (by_closed_form, at_shorter_reaches, without_shared_mass)

#: In the order in which they are tried. The parts of one meet only those after it.
REDUCTIONS = (in_blocks, within_bounding_box, on_likely_bins, *PLAIN_REDUCTIONS)

#: From the least sure to the surest.
METHODS = (
    QUANTILE_STEPS,
    FIRST_ORDER,
    INTERIOR_POINT,
    EXACT,
)


class Toolbox(NamedTuple):
    """What a solve may use."""

    reductions: Sequence[Reduction] = REDUCTIONS
    methods: Sequence[Method] = METHODS
    pricing: ChoosePricing = quickest_pricing


def solve_fixed(
    problem: Problem,
    candidates: Floats,
    stop: Stop,
    *,
    start: Solution | None = None,
    start_costs: Floats | None = None,
    sample_ids: Ints | None = None,
    toolbox: Toolbox = Toolbox(),  # noqa: B008
) -> Solution:
    """Minimise `F` over the masses on `candidates`, until the `stop` is met.

    `start` may have been solved for another C, other samples or other candidates, or
    hold only a centre. If that centre is on `candidates`, the result is no worse; a
    caller who knows its cost to each sample saves work by giving `start_costs`.
    `sample_ids` tell which samples `start` had too; by default those in the same place.
    """
    with progress_bar("KR barycenter", None, "iteration") as bar:
        own = stop.for_part(stop.tol)
        own.bar = bar
        task = Task(
            problem, candidates, own, toolbox.pricing, start, start_costs, sample_ids
        )
        return _solve(task, toolbox.reductions, toolbox.methods)


def _solve(
    task: Task, reductions: Sequence[Reduction], methods: Sequence[Method]
) -> Solution:
    """Try each reduction, and search for the optimum if none ends the task."""
    if len(task.problem.measures.masses) == 0 or len(task.candidates) == 0:
        return solve_empty(task.problem, task.candidates)
    for place, reduce in enumerate(reductions):
        found = _carry_out(reduce(task), task, reductions[place + 1 :], methods)
        if found is not None:
            return found
    return search(task, methods)


def _carry_out(
    steps: Steps,
    whole: Task,
    reductions: Sequence[Reduction],
    methods: Sequence[Method],
) -> Solution | None:
    """Solve the parts that a reduction asks for, and return what it makes of them."""
    measures = whole.problem.measures
    bins = [measures.locations] if measures.shared else []
    shared = [whole.problem.transport.space, whole.candidates, *bins]

    def solve_all(parts: Iterable[Task]) -> list[Solution]:
        jobs = ((part, reductions, methods) for part in parts)
        solutions = []
        for solution in run_tasks(_solve, jobs, shared=shared):
            solutions.append(solution)
            whole.stop.show(parts=len(solutions))
        return solutions

    try:
        parts = next(steps)
        while True:
            parts = steps.send(solve_all(parts))
    except StopIteration as end:
        return end.value
