"""Coarser copies of a programme on coordinates, and the way back from their solutions.

Each level merges the candidates, and each sample's atoms, within cells twice as wide as
the last. A coarse solution only says where to start: no bound rests on it.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._common.types import Floats, Ints
from ..._measures.packed import (
    Measures,
    concatenated_ranges,
    group_sums,
    number_rows,
    offsets_of,
)
from ..state import Flows, Iterate
from .program import Program

# A level with no more candidates than this, or so few arcs for each atom, is the last.
_FEWEST_CANDIDATES = 24
_FEWEST_ARCS = 6

# A level has at most this share of the cells of the one before.
_SHRINKAGE = 0.7

# An arc with less than this share of its atom's mass is left behind.
_TRICKLE = 0.15

# A candidate with less than this share of what the mean sample has there is too.
_DUST = 1e-3


class CoarseLevel(NamedTuple):
    """A programme, and where the finest one's atoms and candidates are in it."""

    program: Program
    atoms: Ints
    candidates: Ints


def _merge(positions: Floats, cells: Ints) -> tuple[Floats, Ints]:
    """Return the mean of the positions in each occupied cell, and each one's cell."""
    _, firsts, numbers = np.unique(cells, return_index=True, return_inverse=True)
    offsets = group_sums(numbers, positions - positions[firsts][numbers], 0)
    return positions[firsts] + offsets / np.bincount(numbers)[:, None], numbers


def _coarsen(level: CoarseLevel, width: float) -> tuple[CoarseLevel, float]:
    """Return the next level, and the width of its cells, which is above `width`."""
    program, measures = level.program, level.program.problem.measures
    positions, places = number_rows(np.vstack([measures.locations, program.candidates]))
    gaps = np.concatenate([np.diff(np.unique(axis)) for axis in positions.T])
    width = max(2 * width, 2 * float(np.median(gaps)))
    while True:
        corners = np.floor((positions - positions.min(axis=0)) / width + 0.25)
        corners, cells = number_rows(corners)
        if len(corners) <= _SHRINKAGE * len(cells):
            break
        width *= 2
    of_sites, of_candidates = np.split(cells[places], [len(measures.locations)])
    locations, site_cells = _merge(measures.locations, of_sites)
    merged, parents = _merge(program.candidates, of_candidates)
    keys = program.owners * len(locations) + site_cells[measures.sites]
    keys, atoms = np.unique(keys, return_inverse=True)
    owners, coarse_sites = np.divmod(keys, len(locations))
    indptr = offsets_of(np.bincount(owners, minlength=len(measures)))
    coarse = Measures(
        indptr, coarse_sites, group_sums(atoms, measures.masses, 0), locations, True
    )
    coarser = Program(replace(program.problem, measures=coarse), merged)
    return CoarseLevel(coarser, atoms[level.atoms], parents[level.candidates]), width


def coarse_levels(program: Program) -> list[CoarseLevel]:
    """Return ever finer levels, of which the last is the programme itself."""
    numbers = np.arange(len(program.masses)), np.arange(len(program.candidates))
    levels, width = [CoarseLevel(program, *numbers)], 0.0
    while len(
        number_rows((last := levels[-1].program).candidates)[0]
    ) > _FEWEST_CANDIDATES and last.scan.n_arcs > _FEWEST_ARCS * len(last.masses):
        level, width = _coarsen(levels[-1], width)
        levels.append(level)
    return levels[::-1]


def _parents(coarse: Ints, fine: Ints) -> Ints:
    """Return each fine item's coarse one, given where the finest items are in both."""
    parents = np.empty(fine.max() + 1, np.int64)
    parents[fine] = coarse
    return parents


def _expand(keys: Ints, wanted: Ints, n_keys: int) -> tuple[Ints, Ints]:
    """Return all pairs `(w, k)` with `wanted[w] == keys[k]`, in the order of `w`."""
    indptr = offsets_of(np.bincount(keys, minlength=n_keys))
    counts = np.diff(indptr)[wanted]
    found = np.argsort(keys, stable=True)[concatenated_ranges(indptr[wanted], counts)]
    return np.repeat(np.arange(len(wanted)), counts), found


def refine(
    coarse: CoarseLevel, fine: CoarseLevel, last: Iterate, with_flows: bool
) -> Iterate:
    """Carry an iterate to a finer level.

    A cell's mass is shared out as that of the mean sample is. Each atom's potential is
    the largest that the arcs of its coarse atom allow.
    """
    source, program = coarse.program, fine.program
    measures, space = program.problem.measures, program.problem.transport.space
    per_mass = source.mass_unit / program.mass_unit
    per_cost = (
        source.cost_function.unit / program.cost_function.unit
    ) ** program.cost_function.p
    above = _parents(coarse.atoms, fine.atoms)
    cells = _parents(coarse.candidates, fine.candidates)
    points = measures.locations[measures.sites]

    def costs_to(atoms: Ints, locations: Floats) -> Floats:
        distances = space.paired_distances(points[atoms], locations)
        return program.cost_function.costs(
            np.minimum(distances, program.cost_function.reach)
        )

    atoms, arcs = _expand(last.flows.atoms, above, len(last.g))
    ends = last.flows.candidates[arcs]
    values = costs_to(atoms, source.candidates[last.active[ends]])
    values -= last.f[program.owners[atoms], ends] * per_cost
    g = np.full(len(above), program.cap)
    np.minimum.at(g, atoms, values)

    mean = program.gather(program.homes[0], program.atom_weights * program.masses)
    in_cell = np.bincount(cells, mean)[cells]
    shares = mean + np.where(
        in_cell > 0, _DUST * in_cell / np.bincount(cells)[cells], 1
    )
    shares /= np.bincount(cells, shares)[cells]
    coarse_b = source.gather(last.active, last.b * per_mass)[cells]
    active = np.flatnonzero(coarse_b > 0)

    flows = Flows.empty()
    if with_flows:
        carried = last.flows.masses[arcs] / source.masses[above[atoms]]
        fills_end = last.flows.masses[arcs] > _TRICKLE * last.b[ends]
        kept = np.flatnonzero((carried > _TRICKLE) | fills_end)
        which, places = _expand(cells[active], last.active[ends[kept]], cells.max() + 1)
        atoms, carried = atoms[kept][which], carried[kept][which]
        flows = Flows(
            atoms.astype(np.uint32),
            places.astype(np.uint32),
            costs_to(atoms, program.candidates[active[places]]),
            carried * program.masses[atoms] * shares[active[places]],
        )
        flows = flows.take(np.flatnonzero(flows.costs < program.cost_function.penalty))
    f = np.full((len(measures), len(active)), np.nan)
    return Iterate(active, (coarse_b * shares)[active], f, g, flows, 0.0)
