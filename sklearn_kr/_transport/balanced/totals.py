"""Sums of masses in two parts, and the verdict on a closed form's result."""

from typing import Final

from ..._common.kernel import step
from ..._common.types import Floats, Ints
from ..._measures.packed import Measures
from ..._numerics.tolerances import SOLVER_ACCURACY, UNDERFLOW
from ..solver import INACCURATE, MOVED, SOLVED, TRANSPORT, UNMATCHED

#: One side of some pairs. The five fields are the `indptr` of its measures, the place
#: of each atom, the mass of each atom, the total of each measure (as a rounded sum and
#: its remainder), and the number of each pair's measure. It is a plain tuple, because
#: numba takes longer to recognise a named one than to solve a small pair.
Side = tuple[Ints, Floats, Floats, Floats, Ints]
INDPTR: Final = 0
PLACES: Final = 1
MASSES: Final = 2
MEASURES: Final = 4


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
def atoms_of(side: Side, k: int) -> tuple[int, int]:
    """Return where the atoms of pair `k` start and stop on one side."""
    indptr, _, _, _, measures = side
    return indptr[measures[k]], indptr[measures[k] + 1]


@step
def total_of(side: Side, k: int) -> tuple[float, float]:
    """Return the total of pair `k` on one side, as a rounded sum and its remainder."""
    _, _, _, totals, measures = side
    return totals[measures[k], 0], totals[measures[k], 1]


@step
def surplus(X: Side, Y: Side, k: int) -> float:
    """Return the difference between the totals of pair `k`."""
    (first, first_rest), (second, second_rest) = total_of(X, k), total_of(Y, k)
    return abs((first - second) + (first_rest - second_rest))


@step
def judge(
    X: Side, Y: Side, k: int, transport: float, moved: float, error: float, sums: Floats
) -> int:
    """Write the sums of pair `k`, and return its status, given their `error`."""
    sums[k, TRANSPORT], sums[k, MOVED] = transport, moved
    sums[k, UNMATCHED] = surplus(X, Y, k)
    if error + UNDERFLOW * max(1.0, total_of(X, k)[0]) <= SOLVER_ACCURACY * transport:
        return SOLVED
    # Identical measures have a cost of 0, beside which no error is negligible. So they
    # are recognised by comparing their atoms.
    (i, stop), (j, end) = atoms_of(X, k), atoms_of(Y, k)
    x, a, y, b = X[PLACES], X[MASSES], Y[PLACES], Y[MASSES]
    while i < stop and j < end and x[i] == y[j] and a[i] == b[j]:
        i, j = i + 1, j + 1
    return SOLVED if i == stop and j == end and transport == 0 else INACCURATE
