"""One solve by HiGHS, which Ctrl-C stops."""

from typing import Any

import highspy
import numpy as np

from .._common.interrupt import interruptible
from .._common.types import Floats

#: The tightest tolerance that HiGHS accepts.
TOLERANCE = 1e-10

# Up to this many rows, HiGHS returns so soon that it need not look out for Ctrl-C.
_QUICK_ROWS = 200

# Above this many rows, its interior point method is quicker than its simplex.
_SIMPLEX_ROWS = 2000

_OPTIONS: dict[str, Any] = {
    "output_flag": False,
    "threads": 1,
    "presolve": "off",  # It cannot be cancelled, and saves no time on transport.
    "primal_feasibility_tolerance": TOLERANCE,
    "dual_feasibility_tolerance": TOLERANCE,
}


def _model(costs: Floats, matrix: Any, masses: Floats, lowest: Floats) -> Any:
    model = highspy.HighsLp()
    model.num_row_, model.num_col_ = matrix.shape
    model.col_cost_ = costs
    model.col_lower_ = lowest
    model.col_upper_ = np.full(len(costs), np.inf)
    model.row_lower_ = masses
    model.row_upper_ = masses
    model.a_matrix_.start_ = matrix.indptr
    model.a_matrix_.index_ = matrix.indices
    model.a_matrix_.value_ = matrix.data
    return model


def run_highs(
    costs: Floats, matrix: Any, masses: Floats, lowest: Floats
) -> tuple[Floats, Floats] | None:
    """Minimise `costs @ x` over `x >= lowest` with `matrix @ x == masses`.

    `matrix` is a CSC array. Return `x` and the duals, or None if no optimum was found.
    """
    model = _model(costs, matrix, masses, lowest)
    solvers = ["simplex", "ipm"]
    for solver in solvers if len(masses) <= _SIMPLEX_ROWS else solvers[::-1]:
        highs = highspy.Highs()
        for name, value in {**_OPTIONS, "solver": solver}.items():
            highs.setOptionValue(name, value)
        highs.passModel(model)
        highs.HandleUserInterrupt = len(masses) > _QUICK_ROWS
        # HiGHS keeps settings for each thread, so even a quick solve gets its own.
        interruptible(highs.run, cancel=highs.cancelSolve)
        highs.HandleUserInterrupt = False
        if highs.getModelStatus() == highspy.HighsModelStatus.kOptimal:
            solution = highs.getSolution()
            return np.array(solution.col_value), np.array(solution.row_dual)
    return None
