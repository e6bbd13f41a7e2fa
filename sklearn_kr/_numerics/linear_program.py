"""Linear programmes solved to a relative gap, whatever the scale of their numbers.

HiGHS has absolute tolerances, so it resolves about nine digits of the largest cost and
mass. Here its answers are added up in exact arithmetic, and what is still wrong is
magnified and solved for again: the iterative refinement of Gleixner, Steffy and Wolter
("Iterative refinement for linear programming", 2016). HiGHS sees only the columns that
have had a negative reduced cost, so the programme may have millions.
"""

from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._common.cancellation import checkpoint
from .._common.types import Bools, Floats
from .highs import TOLERANCE, run_highs

# The costs and the bounds that HiGHS is given are clipped to this.
_RANGE = 1e5

# Each refinement gains five digits or more, of the masses or of the costs.
_MOST_REFINEMENTS = 60

# A reduced cost in float64 has the right sign if it is at least this share of its
# terms.
_SURE_SIGN = 1e-12

# Exact numbers are Python integers, in units of 2**-_BITS: every float64 is one.
_BITS = 1126
_ONE = 1 << _BITS


class LinearProgram(NamedTuple):
    """Minimise `costs @ x` over `x >= 0` with `matrix @ x == masses`."""

    costs: Floats  # not negative
    matrix: Any  # a CSC array of ones and minus ones
    masses: Floats
    limits: Floats  # values of `x` that some optimum does not exceed


class Optimum(NamedTuple):
    """A solution, and a proof of how good it is."""

    x: Any  # an array of `Fraction`, and of 0 where nothing flows
    duals: Floats
    bound: Fraction


def _exact(values: Floats) -> Any:
    mantissas, exponents = np.frexp(values)
    integers = np.ldexp(mantissas, 53).astype(np.int64).astype(object)
    return integers << (exponents + (_BITS - 53)).astype(object)


def _rounded(integers: Any) -> Floats:
    return (integers / _ONE).astype(np.float64)


def _times(matrix: Any, vector: Any) -> Any:
    """Return the exact product of a CSR array of signs and exact numbers."""
    terms = np.append(vector[matrix.indices] * matrix.data.astype(np.int64), 0)
    sums = np.add.reduceat(terms, matrix.indptr[:-1])
    return np.where(np.diff(matrix.indptr) > 0, sums, 0)


def _reduced_costs(program: LinearProgram, duals: Any) -> Floats:
    """Return each column's reduced cost, exact where its sign could be in doubt."""
    rows, rough = program.matrix.T, _rounded(duals)
    reduced = program.costs - rows @ rough
    doubtful = np.flatnonzero(
        abs(reduced) < _RANGE * _SURE_SIGN * (program.costs + abs(rows) @ abs(rough))
    )
    exact = _exact(program.costs[doubtful]) - _times(rows[doubtful], duals)
    reduced[doubtful] = _rounded(exact)
    return reduced


def _correct(
    program: LinearProgram, active: Bools, costs: Floats, masses: Floats, x: Floats
) -> tuple[Floats, Floats] | None:
    """Return the best change of `x` and of the duals, adding columns to `active`.

    `costs` are the reduced costs and `masses` what `x` leaves unplaced, all magnified.
    """
    costs, lowest = np.clip(costs, -_RANGE, _RANGE), -np.minimum(x, _RANGE)
    while True:
        checkpoint()
        found = run_highs(
            costs[active], program.matrix[:, active], masses, lowest[active]
        )
        if found is None:
            return None
        reduced = costs - program.matrix.T @ found[1]
        entering = np.flatnonzero((reduced < -TOLERANCE) & ~active)
        if len(entering) == 0:
            return found
        active[entering[np.argsort(reduced[entering])[: 100 + 2 * len(masses)]]] = True


def solve_program(
    program: LinearProgram, first: Bools, gap: float, floor: Fraction = Fraction(0)
) -> Optimum:
    """Solve until the cost and the bound are within a relative `gap`.

    The gap is relative to the cost minus `floor`. The columns marked in `first` must be
    enough for a feasible solution.
    """
    active, masses = first.copy(), _exact(program.masses)
    x, duals = np.zeros(len(active), object), np.zeros(len(masses), object)
    rough, reduced, unplaced = np.zeros(len(active)), program.costs, program.masses
    mass_unit, cost_unit = abs(program.masses).max(), program.costs.max() or 1.0
    dearest, bound, best = cost_unit, Fraction(0), None
    for _ in range(_MOST_REFINEMENTS):
        with np.errstate(over="ignore"):
            magnified = reduced / cost_unit, unplaced / mass_unit, rough / mass_unit
        if (found := _correct(program, active, *magnified)) is None:
            break
        x[active] = np.maximum(x[active] + _exact(found[0] * mass_unit), 0)
        duals = duals + _exact(found[1] * cost_unit)
        used = np.flatnonzero(x)
        rough[:], rough[used] = 0.0, _rounded(x[used])
        unplaced = _rounded(masses - _times(program.matrix[:, used].tocsr(), x[used]))
        reduced = _reduced_costs(program, duals)

        # The gap is a sum of products of a mass and a cost, one for each column.
        amounts = np.where(reduced < 0, program.limits, rough)
        products = amounts * abs(reduced)
        shortfall = (1 + _SURE_SIGN * _RANGE) * products[reduced < 0].sum()
        bound = max(
            bound, Fraction((duals * masses).sum(), _ONE**2) - Fraction(shortfall)
        )
        cost = Fraction((_exact(program.costs[used]) * x[used]).sum(), _ONE**2)
        allowed = gap * float(abs(cost - floor))
        if abs(unplaced).sum() * dearest * len(masses) > allowed:
            mass_unit = abs(unplaced).max()
            continue
        if best is None or cost < best[0]:
            best = cost, x.copy()
        if best[0] - bound <= allowed or not products.any():
            break
        mass_unit = amounts[products.argmax()]
        cost_unit = abs(reduced[products.argmax()])
        mass_unit = max(mass_unit, abs(unplaced).max())
        cost_unit = max(cost_unit, -reduced.min() / _RANGE)
    x = x if best is None else best[1]
    used = np.flatnonzero(x)
    x[used] = [Fraction(amount, _ONE) for amount in x[used]]
    return Optimum(x, _rounded(duals), bound)


def incidence(rows: Any, columns: Any, signs: Any, shape: tuple[int, int]) -> Any:
    """Return a matrix for a `LinearProgram`, without the entries in row -1."""
    kept = rows >= 0
    signs = np.broadcast_to(signs, rows.shape)[kept].astype(np.float64)
    return sparse.csc_array((signs, (rows[kept], columns[kept])), shape)
