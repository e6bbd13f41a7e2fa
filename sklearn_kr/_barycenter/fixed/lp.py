"""The fixed-support programme written out in full, and solved exactly.

It is much slower than the iterative methods on all but tiny problems, but no range of
masses or costs is too wide for it.
"""

import numpy as np

from ..._common.types import Floats
from ..._numerics.linear_program import LinearProgram, incidence, solve_program
from ..._numerics.tolerances import EXACT_GAP
from ..bracket import Bracket, solve_empty
from ..exact_masses import exact_floor, round_masses
from ..problem import Problem, Reason, Solution
from .formulations import arc_network
from .program import Program
from .unanimous import offer_unanimous
from .working_set import all_arcs

#: Beyond this many arcs HiGHS can need more than a few seconds.
LARGEST_LP = 50_000


def offer_optimum(program: Program, bracket: Bracket) -> Floats:
    """Narrow a bracket to the optimum of a programme; return the optimal `g`."""
    everything = all_arcs(program)
    network = arc_network(program, everything.active, everything.flows)[0]
    arcs, nodes = np.arange(len(network.tails)), np.arange(len(network.supplies))
    fed = np.where(network.feeders >= 0, nodes, -1)
    matrix = incidence(
        np.concatenate([network.tails, network.heads, fed]),
        np.concatenate([arcs, arcs, len(arcs) + network.feeders]),
        np.repeat([1, -1], [len(arcs), len(arcs) + len(nodes)]),
        (len(nodes), len(network.costs)),
    )
    # An arc carries at most its atom, and no optimum is over twice the heaviest sample.
    limits = np.full(
        len(network.costs), 2 * np.bincount(program.owners, program.masses).max()
    )
    to_atoms = np.flatnonzero(network.heads >= 0)
    limits[to_atoms] = -network.supplies[network.heads[to_atoms]]
    whole, floor = np.ones(len(limits), dtype=bool), exact_floor(program)
    linear = LinearProgram(network.costs, matrix, network.supplies, limits)
    found = solve_program(linear, whole, EXACT_GAP / 10, floor)

    space, masses = program.problem.transport.space, np.zeros(len(program.candidates))
    masses[everything.active] = round_masses(
        space, program.candidates[everything.active], found.x[len(arcs) :]
    )
    bracket.offer(program.to_center(masses, program.candidates))
    bracket.raise_bound(program.to_user(float(found.bound - floor)))
    return -found.duals[-len(program.masses) :] / program.atom_weights


def solve_lp(problem: Problem, candidates: Floats) -> Solution:
    """Minimise `F` over the masses on `candidates`, to optimality."""
    if len(problem.measures.masses) == 0 or len(candidates) == 0:
        return solve_empty(problem, candidates)
    program, bracket = Program(problem, candidates), Bracket(problem)
    if offer_unanimous(program, bracket):
        return bracket.solution(1, Reason.PROVEN)
    if (n_arcs := program.scan.n_arcs) > LARGEST_LP:
        raise ValueError(
            f"The exact programme has about {n_arcs:,.0f} variables, over the limit of "
            f"{LARGEST_LP:,}. Use method='fixed', with a small tol if needed."
        )
    offer_optimum(program, bracket)
    return bracket.exact_solution()
