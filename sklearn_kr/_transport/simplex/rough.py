"""Nearly optimal plans of large pairs, for a search that solves them again and again.

Column generation starts from the potentials of an earlier plan to the same measure, and
stops once few arcs are violated. The plan is feasible, but nothing is proven about it.
"""

import numpy as np

from ..._common.types import Floats
from ..._geometry.space import Space
from ..._numerics.cost import CostFunction
from ..solver import Plan
from .exact import two_part_masses
from .multiscale import solve_pair
from .single import read_pair, unordered


def rough_plan(
    space: Space,
    cost_function: CostFunction,
    tolerated: float,
    source: tuple[Floats, Floats],
    sink: tuple[Floats, Floats],
    guess: Floats | None,
) -> Plan:
    """Return a plan between two measures, each given as locations and masses.

    The last round is the first to find violated arcs at no more than the share
    `tolerated` of the sources. `guess` holds potentials `g` for the atoms of `sink`, if
    any are known.
    """
    (x, a), (y, b) = source, sink
    a, b = np.split(two_part_masses(np.append(a, b)), [len(a)])
    rows, cols = space.spatial_order(x), space.spatial_order(y)
    pair = solve_pair(
        space,
        cost_function,
        x.take(rows, axis=0),
        y.take(cols, axis=0),
        np.append(b[cols], a[rows]),
        None if guess is None else guess[cols],
        tolerated,
    )
    return unordered(
        read_pair(pair, pair.potentials(), pair.sum_up(0.0)[0]), rows, cols
    )
