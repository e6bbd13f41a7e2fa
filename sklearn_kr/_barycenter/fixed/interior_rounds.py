"""The interior point method on a fixed-support programme, round by round.

A round solves the programme on a working set. Pricing all arcs then proves the result,
or finds the arcs for another round. On a line, a coarser level gives the first working
set, and the solve ends on a coarse level if that is already accurate enough.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..._common.memory import scratch_limit
from ..._common.types import Floats
from ..problem import dot
from .coarse import coarse_levels, refine
from .formulations import GroundGraph, arc_network, edge_network, ground_graph
from .interior import InteriorPoint, Point, interior_start
from .network import JointNetwork
from .program import Certificate, Program
from .rounds import Budget, Goal, Round
from .warm_start import with_exact_flows
from .working_set import Flows, Iterate, all_arcs, renew

# A second round takes as long as the first, so each atom and row nominates more arcs
# than the first-order iteration needs.
_NOMINEES = 4

# The method ends after this many steps in a row that do not narrow the gap, or after as
# many rounds that do not halve it.
_STALLED = 4

# The gap may widen while the constraints are far from holding. Until only the first
# share of their errors is left, lowering them by the second factor counts as progress.
_FEASIBLE, _LESS_INFEASIBLE = 1e-3, 0.99

# A network is solved to this share of the goal; the rest is for the arcs that it lacks.
_GAP_SHARE = 0.8

# The *resolution* of a level is the cost of moving all mass by one cell. A coarse level
# only has to show where mass moves, and is solved to this share of that. Its result
# may meet the goal if the resolution is within this many times the goal.
_COARSE_SHARE = 0.3
_FINE_ENOUGH = 15

# A level gets another round if its gap is this many times its value and its first gap.
_WORSE = 10

# Reduced costs start this far from zero: in gaps per unit of mass, or in caps if there
# is nothing to start from. From too near zero, the steps stay short.
_DOUBT_PER_GAP = 30
_FROM_NOTHING = 0.02

# Flows on edges start at this share of the heaviest atom. From that of a typical one,
# steps are too short to ever carry a mass that is thousands of times larger.
_FIRST_FLOW = 0.1


class _Target(NamedTuple):
    """When to stop the steps on one network."""

    goal: Goal
    budget: Budget
    most_work: float  # multiplications in one step, for each arc
    gap: float = 0.0  # one that is small enough, whatever the goal


def _in_doubt(program: Program, iterate: Iterate, gap: float) -> Iterate:
    """Return an iterate as the start of a solve, given how wide its gap is."""
    doubt = _DOUBT_PER_GAP * max(gap, 0.0) / program.mean_mass
    return iterate._replace(scale=min(doubt, program.cap))


def _solve(
    network: JointNetwork, start: Point, target: _Target
) -> tuple[Floats, Floats, float] | None:
    """Return the best `x`, its potentials and its cost; None if steps are too dear."""
    method = InteriorPoint(network, start)
    work, n_bytes = method.cholesky.work, method.cholesky.n_bytes
    if work > target.most_work * len(network.costs) or n_bytes > scratch_limit():
        return None
    best, least, n_stalled, infeasibility = method.solution(), np.inf, 0, 1.0
    while target.budget.left and n_stalled < _STALLED:
        with np.errstate(all="ignore"):
            method.step()
            primal, dual, products = method.values()
            gap = max(abs(primal - dual), products)
        target.budget.spend(1)
        n_stalled += 1
        is_nearer = _FEASIBLE < method.infeasibility < _LESS_INFEASIBLE * infeasibility
        if gap < least or (is_nearer and gap < np.inf):
            best, least, n_stalled = method.solution(), gap, 0
            infeasibility = method.infeasibility
        if gap <= max(_GAP_SHARE * target.goal.gap(dual), target.gap):
            break
    return *best, float(dot(network.costs, best[0]))


def _solve_working_set(
    program: Program, last: Iterate, target: _Target
) -> tuple[Iterate, float] | None:
    """Solve on the arcs of `last`; return the iterate and its cost."""
    arcs, weights, masses = last.flows, program.weights, program.masses
    network, rows = arc_network(program, last.active, arcs)
    n_arcs, n_rows = len(arcs.atoms), len(rows)
    row_weights = weights[network.samples[:n_rows]]
    destroyed = last.b[network.feeders[:n_rows]]
    destroyed -= np.bincount(network.tails[:n_arcs], arcs.masses, n_rows)
    created = masses - np.bincount(arcs.atoms, arcs.masses, len(masses))
    start = interior_start(
        network,
        np.concatenate([arcs.masses, destroyed, created, last.b]).clip(0),
        np.append(last.f.ravel()[rows] * row_weights, -last.g * program.atom_weights),
        (last.scale or program.cap) / len(weights),
    )
    if (solved := _solve(network, start, target)) is None:
        return None
    x, potentials, value = solved
    f = np.full(last.f.shape, program.cap)
    f.ravel()[rows] = np.minimum(potentials[:n_rows] / row_weights, program.cap)
    g = np.minimum(-potentials[n_rows:] / program.atom_weights, program.cap)
    flows, b = arcs._replace(masses=x[:n_arcs]), x[len(network.tails) :]
    return Iterate(last.active, b, f, g, flows, last.scale), value


def _working_set_rounds(
    program: Program, iterate: Iterate, proof: Certificate, target: _Target
) -> Iterator[Round]:
    """Renew the working set and solve on it, while that is affordable and gains."""
    gaps = [np.inf] * _STALLED
    while target.budget.left:
        iterate = renew(program, iterate, proof.slack, np.inf, _NOMINEES)
        if (solved := _solve_working_set(program, iterate, target)) is None:
            return
        iterate, value = solved
        proof = program.certify(iterate.g)
        gaps.append(gap := max(abs(value - proof.value), target.goal.gap(value)))
        iterate = _in_doubt(program, iterate, gap)
        yield Round(iterate, proof, value)
        if not 0 < gap < gaps[-1 - _STALLED] / 2:
            return


def _step_cost(program: Program) -> float:
    """Return the cost of a typical move between neighbouring candidates on a line."""
    cost_function, gaps = program.cost_function, np.diff(np.unique(program.candidates))
    spacing = np.median(gaps) if len(gaps) else cost_function.unit
    return max(
        float(cost_function.costs(np.minimum(spacing, cost_function.unit))), 1e-100
    )


def _solve_level(
    program: Program, iterate: Iterate, guess: Certificate, target: _Target
) -> tuple[Iterate, float] | None:
    """Solve a coarse level, as `_solve_working_set` does, mostly in one round.

    A few missing arcs can make the potentials jump by the whole penalty. They would
    mislead every finer level, so those arcs are added here, where that is cheap.
    """
    solved, proof = None, guess
    for _ in range(_STALLED):
        iterate = renew(program, iterate, proof.slack, np.inf, _NOMINEES)
        if (found := _solve_working_set(program, iterate, target)) is None:
            break
        iterate, value = solved = found
        proof = program.certify(iterate.g)
        if (gap := value - proof.value) <= _WORSE * max(value, value - guess.value):
            break
        iterate = _in_doubt(program, iterate, gap)
    return solved


def _coarse_to_fine_rounds(program: Program, target: _Target) -> Iterator[Round]:
    """Solve each level of a line in turn, and report those that may meet the goal."""
    levels = coarse_levels(program)
    iterate = all_arcs(levels[0].program)
    guess = levels[0].program.certify(iterate.g)
    for level, finer in pairwise(levels):
        coarse, own_goal = level.program, Goal.of(level.program, target.goal.tol)
        resolution = _step_cost(coarse) * coarse.mean_mass
        own = target._replace(goal=own_goal, gap=_COARSE_SHARE * resolution)
        solved = _solve_level(coarse, iterate, guess, own)
        iterate, value = solved or (iterate, 0.0)
        is_last = target.budget.left == 0 or solved is None
        if is_last or resolution < _FINE_ENOUGH * own_goal.gap(value):
            finest = refine(level, levels[-1], iterate, with_flows=False)
            proof = program.certify(finest.g)
            # Nothing but the exact F tells what the coarse masses are worth.
            yield Round(finest, proof, proof.value)
        if is_last:
            return
        # Without the exact plans, the working set may have no way to carry the masses.
        iterate = refine(level, finer, iterate, with_flows=True)
        iterate, value = with_exact_flows(finer.program, iterate)
        guess = finer.program.certify(iterate.g)
        iterate = _in_doubt(finer.program, iterate, value - guess.value)
    yield from _working_set_rounds(program, iterate, guess, target)


def _edge_rounds(
    graph: GroundGraph, program: Program, target: _Target
) -> Iterator[Round]:
    """Solve for p = 1 on the edges of the ground space, in one round."""
    (network, active), n_samples = edge_network(program, graph), len(program.weights)
    flows = np.full(len(network.costs), _FIRST_FLOW * abs(network.supplies).max())
    doubt = _FROM_NOTHING * program.cap / n_samples
    start = interior_start(network, flows, 0 * network.supplies, doubt)
    if (solved := _solve(network, start, target)) is None:
        return
    x, potentials, value = solved
    g = -potentials[program.owners * graph.n_vertices + graph.atoms]
    g = np.minimum(g / program.atom_weights, program.cap)
    order, f = np.argsort(active), np.full((n_samples, len(active)), np.nan)
    b = x[len(network.tails) :][order]
    iterate = Iterate(active[order], b, f, g, Flows.empty(), 0.0)
    yield Round(iterate, program.certify(g), value)


def interior_rounds(
    program: Program, iterate: Iterate, goal: Goal, budget: Budget, most_work: float
) -> Iterator[Round]:
    """Return the method's rounds, in the form that suits the space.

    They end if a step would take over `most_work` multiplications for each arc.
    """
    target = _Target(goal, budget, most_work)
    if program.cost_function.p == 1 and (graph := ground_graph(program)) is not None:
        return _edge_rounds(graph, program, target)
    if program.is_on_line:
        return _coarse_to_fine_rounds(program, target)
    return _working_set_rounds(program, iterate, program.certify(iterate.g), target)
