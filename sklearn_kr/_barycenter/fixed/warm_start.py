"""Where the fixed-support iteration begins: at a mean, a measure, or an earlier solve.

A start is only a guess. A poor one costs iterations, and never correctness.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._common.types import Floats, Ints
from ..._geometry.space import BLOCK_ENTRIES
from ..._measures.packed import Measures, concatenated_ranges
from ..._numerics.tolerances import ROUGH_NOISE
from ..._transport.solver import Plan
from ..problem import Solution, dot
from ..totals import median_interval
from .program import Program
from .working_set import Flows, Iterate, require_room

# A solve that reached rounding leaves a primal weight below this: too low a start.
_STALE_WEIGHT = 1e-8

# A cold start solves exact plans if they are cheap, unless the first measure has this
# many times the atoms of a sample. The mean of sparse samples has, and soon loses
# most of them.
_WIDER = 2

# Sums over the samples are rounded to this, since their order must not break ties.
_GRAIN = 2.0**-36


class WarmState(NamedTuple):
    """The last iterate of a solve, with what it takes to reuse it in another."""

    iterate: Iterate  # its flows are in float32, and have no costs
    candidates: Floats
    sample_ids: Ints
    indptr: Ints  # of the samples' atoms
    totals: Floats  # of their masses
    mass_unit: float
    unit: float

    @classmethod
    def of(cls, program: Program, iterate: Iterate, sample_ids: Ints) -> "WarmState":
        """Record an iterate of `program`."""
        measures = program.problem.measures
        samples = sample_ids, measures.indptr, measures.totals
        units = program.mass_unit, program.cost_function.unit
        # States are kept for every cluster and sent to workers, so they are lean.
        used = iterate.flows.take(np.flatnonzero(iterate.flows.masses > 0))
        lean = used._replace(costs=np.zeros(0), masses=used.masses.astype(np.float32))
        iterate = iterate._replace(flows=lean)
        return cls(iterate, program.candidates, *samples, *units)

    def per_cost(self, program: Program) -> float:
        """Return the factor that turns these potentials into the units of `program`."""
        # Potentials that would change by more than this say nothing about the new ones.
        change = program.cost_function.p * np.log(
            self.unit / program.cost_function.unit
        )
        return float(np.exp(np.clip(change, -30, 30)))

    def potentials(self, program: Program) -> Floats:
        """Return `g` for a programme of the same samples."""
        return self.iterate.g * self.per_cost(program)


def _plausible(program: Program, b: Floats) -> Floats:
    """Scale masses down to twice the samples' mean total, which no optimum exceeds."""
    most = 2 * program.mean_mass
    return b if b.sum() <= most else b * (most / b.sum())


def _lengths(program: Program, candidates: Ints, atoms: Ints) -> Floats:
    """Return the length of each arc, in blocks, as locations may have many axes."""
    measures, space = program.problem.measures, program.problem.transport.space
    lengths, size = np.empty(len(atoms)), BLOCK_ENTRIES // program.candidates.shape[1]
    for first in range(0, len(atoms), size + 1):
        part = slice(first, first + size + 1)
        lengths[part] = space.paired_distances(
            program.candidates.take(candidates[part], axis=0),
            measures.locations.take(measures.sites[atoms[part]], axis=0),
        )
    return lengths


def with_resting_flows(program: Program, iterate: Iterate) -> Iterate:
    """Let the atoms take what they can from the candidates that they lie on."""
    homes, costs = program.homes
    places = np.full(len(program.candidates), -1)
    places[iterate.active] = np.arange(len(iterate.active))
    atoms = np.flatnonzero((costs == 0) & (places[homes] >= 0))
    ends = places[homes[atoms]]
    masses = np.minimum(program.masses[atoms], iterate.b[ends])
    added = atoms.astype(np.uint32), ends.astype(np.uint32), costs[atoms], masses
    return iterate._replace(flows=iterate.flows.joined(Flows(*added)))


def exact_plans(
    program: Program, active: Ints, b: Floats, samples: Ints
) -> tuple[Plan, Flows]:
    """Return the plan from these samples to masses `b` on `active`, and its flows.

    The flows are in any order, until they are `joined` to others.
    """
    measures, transport = program.problem.measures, program.problem.transport
    held, cost = np.flatnonzero(b > 0), program.cost_function
    center = Measures(
        np.array([0, len(held)]), active[held], b[held], program.candidates, True
    )
    scaled = replace(measures, masses=program.masses)
    plan = replace(transport, C=cost.reach).plan(scaled, center, samples, 0)
    atoms = concatenated_ranges(measures.indptr[samples], measures.sizes[samples])
    tails, ends = atoms[plan.sources], held[plan.targets % len(held)]
    costs = cost.costs(_lengths(program, active[ends], tails))
    numbers = tails.astype(np.uint32), ends.astype(np.uint32)
    return plan, Flows(*numbers, costs, plan.masses)


def _rounded(b: Floats) -> Floats:
    """Drop the last bits, which depend on the samples' order and make plans jump."""
    return b.astype(np.float32).astype(np.float64)


def with_exact_flows(program: Program, iterate: Iterate) -> tuple[Iterate, float]:
    """Add the exact plans to the iterate's masses, and return their value too."""
    b, flows = _rounded(iterate.b), Flows.empty()
    if b.any():
        flows = exact_plans(program, iterate.active, b, np.arange(len(iterate.f)))[1]
    moved = program.atom_weights[flows.atoms] * flows.masses
    unmatched = b.sum() + program.mean_mass - 2 * moved.sum()
    value = dot(flows.costs, moved) + program.cap * max(unmatched, 0.0)
    return iterate._replace(flows=iterate.flows.joined(flows)), float(value)


def _with_plans(program: Program, iterate: Iterate, samples: Ints) -> Iterate:
    """Give these samples their exact plans to the iterate's masses, with potentials.

    The iteration then needs a quarter of the steps that it does from zero potentials.
    """
    b, measures = _rounded(iterate.b), program.problem.measures
    held, cost = np.flatnonzero(b > 0), program.cost_function
    if len(held) == 0 or len(samples) == 0:
        return iterate
    plan, flows = exact_plans(program, iterate.active, b, samples)
    atoms = concatenated_ranges(measures.indptr[samples], measures.sizes[samples])
    f, g = np.full(iterate.f.shape, np.nan), iterate.g.copy()
    f[:, held] = iterate.f[:, held]
    with np.errstate(all="ignore"):
        unit = np.float64(cost.unit) ** cost.p
        own_f, g[atoms] = (np.nan_to_num(h / unit, posinf=0) for h in (plan.g, plan.f))
    own_f = own_f.reshape(len(samples), -1)
    # Between equal totals, rounding decides which potentials lie at the cap.
    totals = measures.totals[samples] / program.mass_unit
    shifts = np.isclose(totals, b.sum(), ROUGH_NOISE, 0) * dot(own_f, b[held] / b.sum())
    f[np.ix_(samples, held)] = own_f - shifts[:, None]
    g[atoms] += np.repeat(shifts, measures.sizes[samples])
    # Unbalanced potentials would throw the masses far off in the first steps.
    means = np.round(dot(f.T, program.weights) / _GRAIN) * _GRAIN
    f, g = np.minimum(f - means, program.cap), np.minimum(g, program.cap)
    return iterate._replace(f=f, g=g, flows=iterate.flows.joined(flows))


def cold_iterate(program: Program, b: Floats) -> Iterate:
    """Return the iterate with these masses on the candidates, and all else zero."""
    active = np.flatnonzero(b)
    require_room(program, len(active))
    f = np.zeros((len(program.weights), len(active)))
    b, g = _plausible(program, b[active]), np.zeros(len(program.masses))
    iterate = Iterate(active, b, f, g, Flows.empty(), 0.0)
    if program.has_cheap_plans and f.size <= _WIDER * len(g):
        return _with_plans(program, iterate, np.arange(len(f)))
    return with_resting_flows(program, iterate)


def _match_samples(
    state: WarmState, measures: Measures, ids: Ints
) -> tuple[Ints, Ints]:
    """Return the old and the new index of each sample that both solves have."""
    _, old, new = np.intersect1d(state.sample_ids, ids, return_indices=True)
    same = np.diff(state.indptr)[old] == measures.sizes[new]
    same &= state.totals[old] == measures.totals[new]
    return old[same], new[same]


def warm_iterate(program: Program, state: WarmState, sample_ids: Ints) -> Iterate:
    """Carry an iterate over to other samples, other candidates or another C."""
    measures, last = program.problem.measures, state.iterate
    old, new = _match_samples(state, measures, sample_ids)
    old_atoms = concatenated_ranges(state.indptr[old], measures.sizes[new])
    new_atoms = concatenated_ranges(measures.indptr[new], measures.sizes[new])
    per_mass = state.mass_unit / program.mass_unit
    per_cost = state.per_cost(program)

    moved = program.snap(state.candidates, last.active)[0]
    stays = moved >= 0
    active = np.unique(moved[stays])
    places = np.where(stays, np.searchsorted(active, moved), -1)
    b = _plausible(program, program.gather(moved, last.b * per_mass)[active])
    if state.totals.min() < (total := b.sum() * program.mass_unit) < state.totals.max():
        # The total keeps its rank among those of the samples.
        ranks = np.linspace(0, 1, len(state.totals))
        rank = np.interp(total, np.sort(state.totals), ranks)
        b *= np.quantile(measures.totals, rank) / total
    f = np.zeros((len(measures), len(active)))
    f[np.ix_(new, places[stays])] = last.f[np.ix_(old, stays)] * per_cost
    g = np.zeros(len(program.masses))
    g[new_atoms] = last.g[old_atoms] * per_cost

    renumbered = np.full(len(last.g), -1)
    renumbered[old_atoms] = new_atoms
    atoms, ends = renumbered[last.flows.atoms], places[last.flows.candidates]
    kept = np.flatnonzero((atoms >= 0) & (ends >= 0))
    kept = kept[np.argsort(atoms[kept], stable=True)]
    distances = _lengths(program, active[ends[kept]], atoms[kept])
    near = distances < program.cost_function.reach
    kept = kept[near]
    flows = Flows(
        atoms[kept].astype(np.uint32),
        ends[kept].astype(np.uint32),
        program.cost_function.costs(distances[near]),
        last.flows.masses[kept].astype(np.float64) * per_mass,
    )
    f, g = np.minimum(f, program.cap), np.minimum(g, program.cap)
    weight = min(last.scale * per_cost, program.cap)
    iterate = Iterate(active, b, f, g, flows, weight if weight > _STALE_WEIGHT else 0.0)
    return _with_plans(program, iterate, np.setdiff1d(np.arange(len(f)), new))


def first_iterate(
    program: Program, start: Solution | None, sample_ids: Ints
) -> Iterate:
    """Return the iterate of an earlier solve, or else its centre, or else the mean."""
    if start is not None and isinstance(start.state, WarmState):
        return warm_iterate(program, start.state, sample_ids)
    if start is not None and len(start.center.sites):
        places = program.snap(start.center.locations, start.center.sites)[0]
        masses = start.center.masses / program.mass_unit
    else:
        # The iteration is slow to find the total mass, which at a large C is a median.
        places, masses = program.homes[0], program.atom_weights * program.masses
        median = np.mean(
            median_interval(program.problem.measures.totals, program.weights)
        )
        masses *= median / program.mass_unit / program.mean_mass or 1.0
    return cold_iterate(program, program.gather(places, masses))
