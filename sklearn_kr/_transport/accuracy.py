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


@step
def _resolves_unmatched(sums: Floats, lost: float) -> bool:
    """Tell whether the unmatched mass is accurate, or too small to be charged for.

    If the user's C is larger than the reach, the cost of that mass is magnified later.
    So its error must be small even where the cost of transport is much larger.
    """
    return (
        lost <= SOLVER_ACCURACY * sums[UNMATCHED]
        or lost + sums[UNMATCHED] <= SOLVER_ACCURACY * sums[MOVED]
    )


@lean_kernel
def resolves_masses(
    sums: Floats, mass: float, n_atoms: int, lightest: float
) -> tuple[bool, bool]:
    """Tell whether splitting the masses into two parts has lost too much.

    Nothing is lost unless the `lightest` atom has digits below the fine quantum. The
    first result says that the loss is negligible beside all the mass that moves or is
    unmatched. The second says that it is negligible beside the unmatched mass alone.
    """
    quantum = quanta_for(mass, n_atoms).fine
    lost = 0.0 if lightest >= 2.0**53 * quantum else n_atoms * quantum
    changed = sums[MOVED] + sums[UNMATCHED]
    return lost <= NOISE * changed, _resolves_unmatched(sums, lost)


@step
def check_and_unscale(sums: Floats, scale: float, lost: float, penalty: float) -> int:
    """Judge `sums` whose masses were multiplied by `scale`, and undo that scaling.

    Returns the status of the pair. The solvers on lines and trees have two sources of
    error. First, the mass `lost` fell below the fine quantum. Second, the choice of
    what to destroy is rounded at the size of the penalty. The second error matters only
    if the unmatched mass is not charged for, since that charge would be far larger.
    """
    unmatched, moved, error = sums[UNMATCHED], sums[MOVED], lost * penalty
    if _may_go_free(sums, 1.0):
        error += STEP_ROUNDING * unmatched * penalty + UNDERFLOW
    is_accurate = resolves_cost(sums, 1.0, penalty, error)
    is_accurate &= _resolves_unmatched(sums, lost)
    # A move that underflows must not look free.
    sums[TRANSPORT] = max(sums[TRANSPORT] / scale, SUBNORMAL if moved > 0 else 0.0)
    sums[UNMATCHED], sums[MOVED] = unmatched / scale, moved / scale
    return SOLVED if is_accurate else INACCURATE
