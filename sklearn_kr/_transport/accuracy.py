"""The accuracy checks that decide whether a solver's result for a pair stands.

A solver states how far its own arithmetic can be off. `sums` is a row of `Results.sums`
and `mass` is the total of both measures.
"""

from .._common.kernel import lean_kernel, step
from .._common.types import Floats
from .._numerics.exact_mass import SUBNORMAL, quanta_for
from .._numerics.tolerances import (
    MASS_TOLERANCE,
    NOISE,
    SOLVER_ACCURACY,
    STEP_ROUNDING,
    UNDERFLOW,
)
from .solver import INACCURATE, MOVED, SOLVED, TRANSPORT, UNMATCHED


@step
def _may_go_free(sums: Floats, mass: float) -> bool:
    """Tell whether the unmatched mass may be rounding, which is not charged for."""
    return sums[MOVED] > 0 and sums[UNMATCHED] <= MASS_TOLERANCE * mass


@lean_kernel
def resolves_cost(sums: Floats, mass: float, penalty: float, error: float) -> bool:
    """Tell whether `error` is negligible beside the cost that is sure to be paid."""
    charged = 0.0 if _may_go_free(sums, mass) else sums[UNMATCHED]
    return error <= SOLVER_ACCURACY * (sums[TRANSPORT] + charged * penalty / 2)


@lean_kernel
def resolves_masses(sums: Floats, mass: float, n_atoms: int, lightest: float) -> bool:
    """Tell whether splitting the atoms is exact, or negligible beside what changes."""
    quantum, changed = quanta_for(mass, n_atoms).fine, sums[MOVED] + sums[UNMATCHED]
    return lightest >= 2.0**53 * quantum or n_atoms * quantum <= NOISE * changed


@step
def check_and_unscale(sums: Floats, scale: float, lost: float, penalty: float) -> int:
    """Return the status of `sums` of masses times `scale`, and divide them by it.

    On lines and trees two things are inexact: `lost` mass fell below the fine quantum,
    and the choice of what to destroy is rounded at the size of the penalty. The second
    matters only if the unmatched mass goes free, for otherwise its cost is far larger.
    """
    unmatched, moved, error = sums[UNMATCHED], sums[MOVED], lost * penalty
    if _may_go_free(sums, 1.0):
        error += STEP_ROUNDING * unmatched * penalty + UNDERFLOW
    # A C beyond the reach magnifies the unmatched mass, so it must be right by itself,
    # or be too little to be charged for.
    unmatched_is_right = (
        lost <= SOLVER_ACCURACY * unmatched
        or lost + unmatched <= SOLVER_ACCURACY * moved
    )
    is_accurate = unmatched_is_right and resolves_cost(sums, 1.0, penalty, error)
    # A move that underflows must not look free.
    sums[TRANSPORT] = max(sums[TRANSPORT] / scale, SUBNORMAL if moved > 0 else 0.0)
    sums[UNMATCHED], sums[MOVED] = unmatched / scale, moved / scale
    return SOLVED if is_accurate else INACCURATE
