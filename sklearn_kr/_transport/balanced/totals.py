"""Sums of masses in two parts, and the verdict on a closed form's result."""

from ..._common.kernel import step
from ..._common.types import Floats, Ints
from ..._measures.packed import Measures
from ..._numerics.tolerances import SOLVER_ACCURACY, UNDERFLOW
from ..solver import INACCURATE, MOVED, SOLVED, TRANSPORT, UNMATCHED

#: One side of some pairs. The five fields are the `indptr` of its measures, the place
#: of each atom, the mass of each atom, the total of each measure (as a rounded sum and
#: its remainder), and the number of each pair's measure.
Side = tuple[Ints, Floats, Floats, Floats, Ints]


def are_balanced(X: Measures, Y: Measures) -> bool:
    """Tell whether all totals are so close that a closed form may be accurate."""
    totals = X.total_range + Y.total_range
    return max(totals) - min(totals) < SOLVER_ACCURACY * max(totals)


@step
def add_exactly(rounded: float, term: float) -> tuple[float, float]:
    """Return a rounded sum and what it lost (Knuth's two-sum)."""
    total = rounded + term
    part = total - rounded
    return total, (rounded - (total - part)) + (term - part)


@step
def surplus(X: Side, Y: Side, k: int) -> float:
    """Return the difference between the totals of pair `k`."""
    first, second, i, j = X[3], Y[3], X[4][k], Y[4][k]
    return abs((first[i, 0] - second[j, 0]) + (first[i, 1] - second[j, 1]))


@step
def judge(
    X: Side, Y: Side, k: int, transport: float, moved: float, error: float, sums: Floats
) -> int:
    """Write the sums of pair `k`, and return its status, given their `error`."""
    sums[k, TRANSPORT], sums[k, MOVED] = transport, moved
    sums[k, UNMATCHED] = surplus(X, Y, k)
    if error + UNDERFLOW * max(1.0, X[3][X[4][k], 0]) <= SOLVER_ACCURACY * transport:
        return SOLVED
    # Identical measures have a cost of 0, beside which no error is negligible. So they
    # are recognised by comparing their atoms.
    i, stop, j, end = X[0][X[4][k]], X[0][X[4][k] + 1], Y[0][Y[4][k]], Y[0][Y[4][k] + 1]
    while i < stop and j < end and X[1][i] == Y[1][j] and X[2][i] == Y[2][j]:
        i, j = i + 1, j + 1
    return SOLVED if i == stop and j == end and transport == 0 else INACCURATE
