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
    """Tell whether the unmatched mass is right by itself, or too little to be charged.

    A C beyond the reach magnifies it, so its error must not hide behind the transport.
    """
    return (
        lost <= SOLVER_ACCURACY * sums[UNMATCHED]
        or lost + sums[UNMATCHED] <= SOLVER_ACCURACY * sums[MOVED]
    )


@lean_kernel
def resolves_masses(
    sums: Floats, mass: float, n_atoms: int, lightest: float
) -> tuple[bool, bool]:
    """Judge the splitting of so many atoms, of which the `lightest` may lose digits.

    Returns whether the loss is negligible beside all mass that moves or is unmatched,
    and whether it is beside the unmatched mass alone.
    """
    quantum = quanta_for(mass, n_atoms).fine
    lost = 0.0 if lightest >= 2.0**53 * quantum else n_atoms * quantum
    changed = sums[MOVED] + sums[UNMATCHED]
    return lost <= NOISE * changed, _resolves_unmatched(sums, lost)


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
    is_accurate = resolves_cost(sums, 1.0, penalty, error)
    is_accurate &= _resolves_unmatched(sums, lost)
    # A move that underflows must not look free.
    sums[TRANSPORT] = max(sums[TRANSPORT] / scale, SUBNORMAL if moved > 0 else 0.0)
    sums[UNMATCHED], sums[MOVED] = unmatched / scale, moved / scale
    return SOLVED if is_accurate else INACCURATE
