"""The loops of `plane.py`, which price eight arcs of one sample at once.

Sites and candidates each lie on a lattice of rows and columns. A cost is that between
the two rows plus that between the two columns.
"""

from typing import NamedTuple

import numpy as np

from ...._common.kernel import lean_kernel, step
from ...._common.lanes import (
    N_LANES,
    any_below,
    greater,
    lesser,
    load,
    minus,
    spread,
    store,
)
from ...._common.types import Floats, Ints
from ...._numerics.cheapest import Cheapest, offer
from .scan_kernels import FAR


class Lattices(NamedTuple):
    """Where atoms and candidates lie. The tables are padded with `FAR` for lanes."""

    indptr: Ints  # of the samples' atoms
    atom_rows: Ints
    atom_columns: Ints
    rows: Ints  # of the candidates
    columns: Ints
    down: Floats  # the cost from each row of sites to each row of candidates
    across: Floats  # from each column of sites to each column of candidates
    back: Floats  # from each column of candidates to each column of sites


@step
def _fill(table: Floats, value: float) -> None:
    for row in range(table.shape[0]):
        for chunk in range(table.shape[1] // N_LANES):
            store(table[row], chunk, spread(value))


@step
def _lower(least: Floats, costs: Floats, potential: float) -> None:
    """Lower each entry of `least` to its cost less the potential."""
    for chunk in range(len(least) // N_LANES):
        value = minus(load(costs, chunk), spread(potential))
        store(least, chunk, lesser(value, load(least, chunk)))


@lean_kernel
def to_candidates(
    on: Lattices,
    samples: tuple[int, int],
    g: Floats,
    halfway: Floats,
    is_used: Ints,
    least: Floats,
    f: Floats,
) -> None:
    """Write the least `cost - g` to `f[sample, candidate]`.

    The scratch `halfway` has the rows of the sites and the columns of the candidates,
    `is_used` has those rows, and `least` has the lattice of the candidates.
    """
    for i in range(*samples):
        _fill(halfway, np.inf)
        _fill(least, np.inf)
        for atom in range(on.indptr[i], on.indptr[i + 1]):
            source = on.atom_rows[atom]
            _lower(halfway[source], on.across[on.atom_columns[atom]], g[atom])
            is_used[source] = 1
        for source in range(len(is_used)):
            if is_used[source]:
                for row in range(len(least)):
                    if on.down[source, row] < FAR:
                        _lower(least[row], halfway[source], -on.down[source, row])
            is_used[source] = 0
        for y in range(len(on.rows)):
            f[i, y] = least[np.uint64(on.rows[y]), np.uint64(on.columns[y])]


@step
def _along_rows(
    on: Lattices, chosen: Ints, f: Floats, halfway: Floats, gains: Floats
) -> None:
    """Write the largest `f - cost` along each row of chosen candidates to `gains`.

    `gains` has a row for each column of sites. `halfway` is scratch for its transpose.
    """
    _fill(halfway, np.inf)
    for k in range(len(chosen)):
        y = np.uint64(chosen[k])
        _lower(halfway[on.rows[y]], on.back[on.columns[y]], f[k])
    for column in range(gains.shape[0]):
        for row in range(gains.shape[1]):
            gains[column, row] = -halfway[row, column]


@lean_kernel
def to_atoms(
    on: Lattices,
    samples: tuple[int, int],
    chosen: Ints,
    f: Floats,
    scratch: tuple[Floats, Floats, Floats],
    g: Floats,
) -> None:
    """Lower `g` to the least `cost - f`, with `f` by sample and chosen candidate."""
    halfway, gains, lanes = scratch
    for i in range(*samples):
        _along_rows(on, chosen, f[i], halfway, gains)
        for atom in range(on.indptr[i], on.indptr[i + 1]):
            down = on.down[on.atom_rows[atom]]
            own = gains[on.atom_columns[atom]]
            least = spread(g[atom])
            for chunk in range(len(down) // N_LANES):
                least = lesser(least, minus(load(down, chunk), load(own, chunk)))
            store(lanes, 0, least)
            lowest = lanes[0]
            for lane in range(1, N_LANES):
                lowest = min(lowest, lanes[lane])
            g[atom] = lowest


class Ballot(NamedTuple):
    """The chosen candidates on their lattice, for one sample at a time."""

    places: Ints  # among the chosen ones
    f: Floats  # `-FAR` where none is chosen
    bars: Floats  # the reduced cost that a nominee of the candidate must beat


@lean_kernel
def nominate(
    on: Lattices,
    samples: tuple[int, int],
    potentials: tuple[Ints, Floats, Floats],
    limits: tuple[float, float],
    scratch: tuple[Floats, Floats, Floats],
    ballot: Ballot,
    of_atoms: Cheapest,
    of_rows: Cheapest,
) -> None:
    """Nominate the arcs of least reduced cost, in the rows that may hold any.

    `potentials` has the chosen candidates, `f` by sample and chosen candidate, and `g`.
    `limits` has those of an arc's reduced cost and of its cost.
    """
    chosen, f, g = potentials
    margin, penalty = limits
    halfway, gains, keys = scratch
    last = of_atoms.values.shape[1] - 1
    for i in range(*samples):
        _along_rows(on, chosen, f[i], halfway, gains)
        for k in range(len(chosen)):
            cell = np.uint64(on.rows[chosen[k]]), np.uint64(on.columns[chosen[k]])
            ballot.places[cell] = k
            ballot.f[cell] = f[i, k]
            ballot.bars[cell] = margin
        first_voter = (i - samples[0]) * len(chosen)
        for atom in range(on.indptr[i], on.indptr[i + 1]):
            number = np.uint64(atom - on.indptr[samples[0]])
            down = on.down[on.atom_rows[atom]]
            across = on.across[on.atom_columns[atom]]
            own = gains[on.atom_columns[atom]]
            bar = margin
            for row in range(len(down)):
                rest = g[atom] - down[row]
                if not -own[row] - rest < margin:
                    continue
                at_row = ballot.f[row]
                bars = ballot.bars[row]
                for chunk in range(len(across) // N_LANES):
                    key = minus(load(across, chunk), load(at_row, chunk))
                    key = minus(key, spread(rest))
                    if not any_below(key, greater(load(bars, chunk), spread(bar))):
                        continue
                    store(keys, 0, key)
                    for lane in range(N_LANES):
                        column = np.uint64(N_LANES * chunk + lane)
                        value = keys[lane]
                        if not value < max(bar, bars[column]):
                            continue
                        cost = down[row] + across[column]
                        place = ballot.places[row, column]
                        if cost < penalty and value < bar:
                            offer(of_atoms, number, value, place, cost)
                            bar = of_atoms.values[number, last]
                        if cost < penalty and value < bars[column]:
                            voter = np.uint64(first_voter + place)
                            offer(of_rows, voter, value, number, cost)
                            bars[column] = of_rows.values[voter, last]
