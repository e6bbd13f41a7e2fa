"""Where the fixed-support iteration begins: at a mean, a measure, or an earlier solve.

A start is only a guess. A poor one costs iterations, and never correctness.
"""

from dataclasses import replace

import numpy as np

from ..._common.types import Floats, Ints
from ..._geometry.space import BLOCK_ENTRIES
from ..._measures.packed import Measures, concatenated_ranges
from ..._numerics.tolerances import ROUGH_NOISE
from ..._transport.solver import Plan
from ..problem import Solution, dot
from ..state import Flows, Iterate, State
from ..totals import median_interval
from .program import Program
from .working_set import require_room

# A solve that reached rounding leaves a primal weight below this: too low a start.
_STALE_WEIGHT = 1e-8

# Potentials that would change by more than `e` to this power say nothing of the new.
_MOST_CHANGE = 30

# A cold start solves exact plans if they are cheap, unless the first measure has this
# many times the atoms of a sample. The mean of sparse samples has, and soon loses
# most of them.
_WIDER = 2

# Sums over the samples are rounded to this, since their order must not break ties.
_GRAIN = 2.0**-36


def _ids(program: Program, sample_ids: Ints | None) -> Ints:
    return np.arange(len(program.weights)) if sample_ids is None else sample_ids


def state_of(program: Program, iterate: Iterate, sample_ids: Ints | None) -> State:
    """Record an iterate of `program`."""
    measures = program.problem.measures
    used = iterate.flows.take(np.flatnonzero(iterate.flows.masses > 0))
    return State(
        iterate._replace(flows=used),
        program.candidates,
        _ids(program, sample_ids),
        measures.indptr,
        measures.totals,
        program.mass_unit,
        program.cost_function,
    )


def cost_ratio(state: State, program: Program) -> float:
    """Return the factor that turns a state's potentials into the units of `program`."""
    own = program.cost_function
    change = own.p * np.log(state.cost_function.unit / own.unit)
    return float(np.exp(np.clip(change, -_MOST_CHANGE, _MOST_CHANGE)))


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


def _in_units(state: State, program: Program) -> Iterate:
    """Return a state's iterate in the units of `program`, but for its arcs' costs."""
    last = state.iterate
    per_mass = state.mass_unit / program.mass_unit
    if per_mass != 1:
        flows = last.flows._replace(masses=last.flows.masses * per_mass)
        last = last._replace(b=last.b * per_mass, flows=flows)
    if state.cost_function != program.cost_function:
        per_cost = cost_ratio(state, program)
        last = last._replace(
            f=np.minimum(last.f * per_cost, program.cap),
            g=np.minimum(last.g * per_cost, program.cap),
            scale=last.scale * per_cost,
        )
    scale = min(last.scale, program.cap)
    return last._replace(scale=scale if scale > _STALE_WEIGHT else 0.0)


def _match_samples(state: State, measures: Measures, ids: Ints) -> tuple[Ints, Ints]:
    """Return the old and the new index, ascending, of each sample that stays."""
    _, old, new = np.intersect1d(state.sample_ids, ids, return_indices=True)
    same = np.diff(state.indptr)[old] == measures.sizes[new]
    same &= state.totals[old] == measures.totals[new]
    order = np.argsort(new[same])
    return old[same][order], new[same][order]


def _with_samples(
    program: Program, last: Iterate, old_indptr: Ints, old: Ints, new: Ints
) -> Iterate:
    """Move the potentials and arcs of the samples that stay to their new places."""
    measures = program.problem.measures
    f = np.zeros((len(measures), len(last.active)))
    f[new] = last.f[old]

    sizes = measures.sizes[new]
    moves = measures.indptr[new] - old_indptr[old]
    old_atoms = concatenated_ranges(old_indptr[old], sizes)
    g = np.zeros(len(program.masses))
    g[old_atoms + np.repeat(moves, sizes)] = last.g[old_atoms]

    # Arcs are in the order of their atoms, so those of a sample are one run.
    arc_starts = last.flows.atoms.searchsorted(old_indptr.astype(np.uint32))
    n_arcs = np.diff(arc_starts)[old]
    flows = last.flows.take(concatenated_ranges(arc_starts[old], n_arcs))
    atoms = (flows.atoms + np.repeat(moves, n_arcs)).astype(np.uint32)
    return last._replace(f=f, g=g, flows=flows._replace(atoms=atoms))


def _on_candidates(program: Program, last: Iterate, old_candidates: Floats) -> Iterate:
    """Move the masses to the nearest candidates, and price the arcs anew."""
    moved = program.snap(old_candidates, last.active)[0]
    stays = moved >= 0
    active = np.unique(moved[stays])
    places = np.where(stays, np.searchsorted(active, moved), -1)
    b = program.gather(moved, last.b)[active]
    f = np.zeros((len(last.f), len(active)))
    f[:, places[stays]] = last.f[:, stays]

    flows = last.flows.take(np.flatnonzero(stays[last.flows.candidates]))
    ends = places[flows.candidates]
    lengths = _lengths(program, active[ends], flows.atoms)
    near = np.flatnonzero(lengths < program.cost_function.reach)
    flows = flows._replace(candidates=ends.astype(np.uint32)).take(near)
    flows = flows._replace(costs=program.cost_function.costs(lengths[near]))
    return last._replace(active=active, b=b, f=f, flows=flows)


def _at_same_rank(program: Program, b: Floats, old_totals: Floats) -> Floats:
    """Scale masses so that their total keeps its rank among those of the samples."""
    total = b.sum() * program.mass_unit
    if not old_totals.min() < total < old_totals.max():
        return b
    rank = np.interp(total, np.sort(old_totals), np.linspace(0, 1, len(old_totals)))
    totals = np.sort(program.problem.measures.totals)
    return b * (np.interp(rank, np.linspace(0, 1, len(totals)), totals) / total)


def resumed_iterate(program: Program, state: State, sample_ids: Ints) -> Iterate:
    """Return the iterate of a state, changed only where the programme has changed."""
    measures = program.problem.measures
    iterate = _in_units(state, program)
    old, new = _match_samples(state, measures, sample_ids)
    are_all_there = len(new) == len(measures) == len(state.totals)
    has_same_samples = are_all_there and np.array_equal(old, new)
    if not has_same_samples:
        iterate = _with_samples(program, iterate, state.indptr, old, new)
    if state.cost_function != program.cost_function or not np.array_equal(
        state.candidates, program.candidates
    ):
        iterate = _on_candidates(program, iterate, state.candidates)
    if has_same_samples:
        return iterate
    b = _at_same_rank(program, _plausible(program, iterate.b), state.totals)
    newcomers = np.delete(np.arange(len(measures)), new)
    return _with_plans(program, iterate._replace(b=b), newcomers)


def first_iterate(
    program: Program, start: Solution | None, sample_ids: Ints | None
) -> Iterate:
    """Return the iterate of an earlier solve, or else its centre, or else the mean."""
    if start is not None and isinstance(start.state, State):
        return resumed_iterate(program, start.state, _ids(program, sample_ids))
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
