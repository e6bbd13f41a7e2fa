"""The fixed-support programme written out in full, and solved exactly.

It is much slower than the iterative methods on all but tiny problems, but no range of
masses or costs is too wide for it.
"""

import math
from collections.abc import Iterator

import numpy as np

from ...._numerics.linear_program import LinearProgram, incidence, solve_program
from ...._numerics.tolerances import EXACT_GAP
from ...exact_masses import exact_floor, round_masses
from ...state import Flows, Iterate
from ..formulations import arc_network
from ..method import Method, Optimum, Round
from ..program import Program
from ..stopping import Stop
from ..working_set import all_arcs

#: Beyond this many arcs HiGHS can need more than a few seconds.
LARGEST_LP = 50_000

# The smallest programme takes as long as this many first-order iterations.
_LEAST_WORK = 1000

# It takes one more for every so many arcs.
_ARCS_PER_WORK = 50


def _work(program: Program, iterate: Iterate, stop: Stop) -> float:
    n_arcs = program.scan.n_arcs
    return _LEAST_WORK + n_arcs / _ARCS_PER_WORK if n_arcs <= LARGEST_LP else math.inf


def _rounds(program: Program, iterate: Iterate, stop: Stop) -> Iterator[Round]:
    """Solve to optimality, in one round."""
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

    exact_masses = found.x[len(arcs) :]
    space, active = program.problem.transport.space, everything.active
    b = round_masses(space, program.candidates[active], exact_masses)
    optimum = Optimum(
        program.to_center(program.gather(active, b), program.candidates),
        program.to_user(float(found.bound - floor)),
    )
    f = np.full(everything.f.shape, np.nan)
    g = -found.duals[-len(program.masses) :] / program.atom_weights
    solved = Iterate(active, b, f, g, Flows.empty(), 0.0)
    yield Round(solved, -math.inf, None, optimum=optimum)


EXACT = Method(_work, _rounds)
