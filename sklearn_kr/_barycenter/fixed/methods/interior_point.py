"""The interior point method on a fixed-support programme, round by round.

A round solves the programme on a working set. Pricing all arcs then proves the result,
or finds the arcs for another round. On a line, a coarser level gives the first working
set, and the solve ends on a coarse level if that is already accurate enough.
"""

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from ...._common.memory import scratch_limit
from ...._common.types import Floats
from ...problem import dot
from ...state import Flows, Iterate
from ..coarse import coarse_levels, refine
from ..formulations import GroundGraph, arc_network, edge_network, ground_graph
from ..interior import InteriorPoint, Point, interior_start
from ..method import Method, Round
from ..network import JointNetwork
from ..program import Certificate, Program
from ..stopping import Stop
from ..warm_start import with_exact_flows
from ..working_set import all_arcs, renew

# A second round takes as long as the first, so each atom and row nominates more arcs
# than the first-order iteration needs.
_NOMINEES = 4

# The method takes at least as long as this many first-order iterations.
_LEAST_WORK = 750

# On a line it takes this many, and more for each sample that its masses join.
_LINE_WORK = 500
_LINE_WORK_PER_SAMPLE = 5

# On the edges of a tree it takes this many for each sample, if they are few.
_EDGE_WORK_PER_SAMPLE = 30

# It counts as at most this many, so that it gets its turn within the default budget.
_MOST_WORK = 5000

# The multiplications in a step, for each arc and pair of samples: on a tree's edges,
_PER_PAIR_ON_EDGES = 1.5

# on a tree with other powers, times the square root of the number of candidates,
_PER_PAIR_ON_TREES = 0.5

# in the plane, times that root too,
_PER_PAIR_IN_PLANE = 2.5

# and elsewhere for each candidate.
_PER_PAIR_AND_CANDIDATE = 0.5

# Dense factors take this share of the squared number of candidates.
_DENSE_SHARE = 0.25

# These guesses can be too high by this factor.
_MISJUDGED = 4

# With more multiplications than this in a step, for each arc, it is slower than the
# most iterations that the first-order method gets by default.
_MOST_MULTIPLICATIONS = 20_000

# The solve of a network ends after this many steps in a row that do not narrow its gap.
_IDLE_STEPS = 4

# The method must halve the gap of the programme in this many rounds.
_PATIENCE = 4

# The gap may widen while the constraints are far from holding: until only this share of
# their errors is left.
_FEASIBLE = 1e-3

# Until then, lowering the errors by this factor counts as progress.
_LESS_INFEASIBLE = 0.99

# A network is solved to this share of the goal; the rest is for the arcs that it lacks.
_GAP_SHARE = 0.8

# The *resolution* of a level is the cost of moving all mass by one cell. A coarse level
# only has to show where mass moves, and is solved to this share of that.
_COARSE_SHARE = 0.3

# A level's result may meet the goal if its resolution is within this many times that.
_FINE_ENOUGH = 15

# A level gets another round if its gap is this many times its value and its first gap.
_WORSE = 10

# Reduced costs start this far from zero, in gaps per unit of mass. From too near zero,
# the steps stay short.
_DOUBT_PER_GAP = 30

# If there is nothing to start from, they start at this share of the cap.
_FROM_NOTHING = 0.02

# Flows on edges start at this share of the heaviest atom. From that of a typical one,
# steps are too short to ever carry a mass that is thousands of times larger.
_FIRST_FLOW = 0.1


def _in_doubt(program: Program, iterate: Iterate, gap: float) -> Iterate:
    """Return an iterate as the start of a solve, given how wide its gap is."""
    doubt = _DOUBT_PER_GAP * max(gap, 0.0) / program.mean_mass
    return iterate._replace(scale=min(doubt, program.cap))


def _solve(
    network: JointNetwork, start: Point, program: Program, stop: Stop, enough: float = 0
) -> tuple[Floats, Floats, float] | None:
    """Return the best `x`, its potentials and its cost; None if steps are too dear.

    A gap is small enough if the stop says so, or if it is below `enough`.
    """
    method = InteriorPoint(network, start)
    is_slow = method.cholesky.work > _MOST_MULTIPLICATIONS * len(network.costs)
    if is_slow or method.cholesky.n_bytes > scratch_limit():
        return None
    best = method.solution()
    least_gap = np.inf
    infeasibility = 1.0
    n_idle = 0
    while stop.left and n_idle < _IDLE_STEPS:
        with np.errstate(all="ignore"):
            method.step()
            primal, dual, products = method.values()
            gap = max(abs(primal - dual), products)
        stop.spend(1)
        n_idle += 1
        is_nearer = _FEASIBLE < method.infeasibility < _LESS_INFEASIBLE * infeasibility
        if gap < least_gap or (is_nearer and gap < np.inf):
            best = method.solution()
            least_gap = gap
            infeasibility = method.infeasibility
            n_idle = 0
        if gap <= max(_GAP_SHARE * stop.gap(program, dual), enough):
            break
    return *best, float(dot(network.costs, best[0]))


def _solve_working_set(
    program: Program, last: Iterate, stop: Stop, enough: float = 0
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
    if (solved := _solve(network, start, program, stop, enough)) is None:
        return None
    x, potentials, value = solved
    f = np.full(last.f.shape, program.cap)
    f.ravel()[rows] = np.minimum(potentials[:n_rows] / row_weights, program.cap)
    g = np.minimum(-potentials[n_rows:] / program.atom_weights, program.cap)
    flows, b = arcs._replace(masses=x[:n_arcs]), x[len(network.tails) :]
    return Iterate(last.active, b, f, g, flows, last.scale), value


def _working_set_rounds(
    program: Program, iterate: Iterate, proof: Certificate, stop: Stop
) -> Iterator[Round]:
    """Renew the working set and solve on it, while that is affordable."""
    while stop.left:
        iterate = renew(program, iterate, proof.slack, np.inf, _NOMINEES)
        if (solved := _solve_working_set(program, iterate, stop)) is None:
            return
        iterate, value = solved
        proof = program.certify(iterate.g)
        gap = max(abs(value - proof.value), stop.gap(program, value))
        iterate = _in_doubt(program, iterate, gap)
        yield Round(iterate, proof.value, value)


def _step_cost(program: Program) -> float:
    """Return the cost of a typical move between neighbouring candidates on a line."""
    cost_function, gaps = program.cost_function, np.diff(np.unique(program.candidates))
    spacing = np.median(gaps) if len(gaps) else cost_function.unit
    return max(
        float(cost_function.costs(np.minimum(spacing, cost_function.unit))), 1e-100
    )


def _solve_level(
    program: Program, iterate: Iterate, guess: Certificate, stop: Stop, enough: float
) -> tuple[Iterate, float] | None:
    """Solve a coarse level, as `_solve_working_set` does, mostly in one round.

    A few missing arcs can make the potentials jump by the whole penalty. They would
    mislead every finer level, so those arcs are added here, where that is cheap.
    """
    solved, proof = None, guess
    for _ in range(_PATIENCE):
        iterate = renew(program, iterate, proof.slack, np.inf, _NOMINEES)
        if (found := _solve_working_set(program, iterate, stop, enough)) is None:
            break
        iterate, value = solved = found
        proof = program.certify(iterate.g)
        if (gap := value - proof.value) <= _WORSE * max(value, value - guess.value):
            break
        iterate = _in_doubt(program, iterate, gap)
    return solved


def _coarse_to_fine_rounds(program: Program, stop: Stop) -> Iterator[Round]:
    """Solve each level of a line in turn, and report those that may meet the goal."""
    levels = coarse_levels(program)
    iterate = all_arcs(levels[0].program)
    guess = levels[0].program.certify(iterate.g)
    for level, finer in pairwise(levels):
        coarse = level.program
        resolution = _step_cost(coarse) * coarse.mean_mass
        solved = _solve_level(coarse, iterate, guess, stop, _COARSE_SHARE * resolution)
        iterate, value = solved or (iterate, 0.0)
        is_last = stop.left == 0 or solved is None
        if is_last or resolution < _FINE_ENOUGH * stop.gap(coarse, value):
            finest = refine(level, levels[-1], iterate, with_flows=False)
            # Nothing but the exact F tells what the coarse masses are worth.
            yield Round(finest, program.certify(finest.g).value, None)
        if is_last:
            return
        # Without the exact plans, the working set may have no way to carry the masses.
        iterate = refine(level, finer, iterate, with_flows=True)
        iterate, value = with_exact_flows(finer.program, iterate)
        guess = finer.program.certify(iterate.g)
        iterate = _in_doubt(finer.program, iterate, value - guess.value)
    yield from _working_set_rounds(program, iterate, guess, stop)


def _edge_rounds(graph: GroundGraph, program: Program, stop: Stop) -> Iterator[Round]:
    """Solve for p = 1 on the edges of the ground space, in one round."""
    network, active = edge_network(program, graph)
    n_samples = len(program.weights)
    flows = np.full(len(network.costs), _FIRST_FLOW * abs(network.supplies).max())
    doubt = _FROM_NOTHING * program.cap / n_samples
    start = interior_start(network, flows, 0 * network.supplies, doubt)
    if (solved := _solve(network, start, program, stop)) is None:
        return
    x, potentials, value = solved
    g = -potentials[program.owners * graph.n_vertices + graph.atoms]
    g = np.minimum(g / program.atom_weights, program.cap)
    order, f = np.argsort(active), np.full((n_samples, len(active)), np.nan)
    b = x[len(network.tails) :][order]
    iterate = Iterate(active[order], b, f, g, Flows.empty(), 0.0)
    yield Round(iterate, program.certify(g).value, value)


def _multiplications(program: Program, n_active: int) -> float:
    """Guess those of one step, for each arc, without setting anything up.

    The factors are dense in the nodes that cut the space in two, of which each sample
    has its own. At worst each sample's factor is dense in all candidates.
    """
    transport = program.problem.transport
    if transport.space.is_tree and transport.p == 1:
        per_pair = _PER_PAIR_ON_EDGES
    elif transport.space.is_tree:
        per_pair = _PER_PAIR_ON_TREES * math.sqrt(n_active)
    elif transport.space.is_normed and program.candidates.shape[1] == 2:
        per_pair = _PER_PAIR_IN_PLANE * math.sqrt(n_active)
    else:
        per_pair = _PER_PAIR_AND_CANDIDATE * n_active
    return min(per_pair * len(program.weights) ** 2, _DENSE_SHARE * n_active**2)


def _work(program: Program, iterate: Iterate, stop: Stop) -> float:
    n_samples = len(program.weights)
    if program.is_on_line:
        n_joined = min(n_samples, len(program.candidates))
        return max(_LEAST_WORK, _LINE_WORK + _LINE_WORK_PER_SAMPLE * n_joined)
    transport = program.problem.transport
    least = _LEAST_WORK
    if transport.p == 1 and transport.space.is_tree:
        least = min(least, _EDGE_WORK_PER_SAMPLE * n_samples)
    # All steps together take about one iteration for each multiplication in one.
    multiplications = _multiplications(program, len(iterate.active))
    if multiplications > _MISJUDGED * _MOST_MULTIPLICATIONS:
        return math.inf
    return min(max(least, multiplications), _MOST_WORK)


def _rounds(program: Program, iterate: Iterate, stop: Stop) -> Iterator[Round]:
    """Run in the form that suits the space."""
    if program.cost_function.p == 1 and (graph := ground_graph(program)) is not None:
        yield from _edge_rounds(graph, program, stop)
    elif program.is_on_line:
        yield from _coarse_to_fine_rounds(program, stop)
    else:
        proof = program.certify(iterate.g)
        yield from _working_set_rounds(program, iterate, proof, stop)


INTERIOR_POINT = Method(_work, _rounds, _PATIENCE)
