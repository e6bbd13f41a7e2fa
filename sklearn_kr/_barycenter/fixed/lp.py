"""The barycenter on a fixed support, by exact arithmetic alone."""

from ..._common.types import Floats
from ..._numerics.tolerances import EXACT_GAP
from ..problem import Problem, Solution
from .methods.exact import EXACT, LARGEST_LP
from .reductions.closed_forms import by_closed_form
from .solver import Toolbox, solve_fixed
from .stopping import Proof
from .task import Steps, Task


def _refuse_if_large(task: Task) -> Steps:
    yield from ()
    if (n_arcs := task.program.scan.n_arcs) > LARGEST_LP:
        raise ValueError(
            f"The exact programme has about {n_arcs:,.0f} variables, over the limit of "
            f"{LARGEST_LP:,}. Use method='fixed', with a small tol if needed."
        )
    return None


def solve_lp(problem: Problem, candidates: Floats) -> Solution:
    """Minimise `F` over the masses on `candidates`, to optimality."""
    toolbox = Toolbox([by_closed_form, _refuse_if_large], [EXACT])
    return solve_fixed(problem, candidates, Proof(EXACT_GAP, 1), toolbox=toolbox)
