"""The free-support barycenter to proven optimality, by the paper's two programmes."""

from dataclasses import replace

import numpy as np

from ..._common.types import Floats, Ints
from ..fixed.lp import LARGEST_LP, solve_lp
from ..fixed.program import Program
from ..problem import Problem, Solution, dot
from .centers import group_sums
from .centroids import Tuples, distinct_centers, list_tuples
from .groups import merge_copies
from .matching import single_measure
from .multimarginal import solve_multimarginal

# The relative gap that HiGHS's tolerances leave.
_GAP = 1e-8

# Centres are found, and told apart, to better than this relative error in their cost.
_CENTER_ERROR = 1e-11


def evaluate(problem: Problem, positions: Floats, masses: Floats) -> Solution:
    """Return atoms as a solution with its exact objective, and no proof yet."""
    positions, masses = positions[masses > 0], masses[masses > 0]
    measures, transport = problem.measures, problem.transport
    if len(masses) and len(measures.masses):
        positions, places = np.unique(positions, axis=0, return_inverse=True)
        masses = group_sums(places, masses, len(positions))
        if transport.C > transport.space.span(positions, measures.locations):
            # A huge C would magnify the rounding in the total mass.
            program = Program(problem, positions)
            positions, masses = program.to_center(masses / program.mass_unit).atoms(0)
    center = single_measure(positions, masses)
    costs = problem.costs(center)
    return Solution(
        center, float(dot(costs, problem.weights)), 0.0, 0, True, costs=costs
    )


def bounding_program(problem: Problem) -> Program:
    """Return a programme whose units and C suit atoms anywhere among the points."""
    measures = problem.measures
    return Program(problem, measures.locations[measures.occupied_sites()])


def tuple_costs(program: Program, members: Ints, distances: Floats) -> Floats:
    """Return the `F` of a unit atom against the points of each tuple."""
    moves = (distances / program.unit) ** program.problem.transport.p
    return dot(np.where(members >= 0, moves, program.cap), program.weights)


def solve_on_tuples(program: Program, tuples: Tuples) -> tuple[Floats, Floats, float]:
    """Solve the multi-marginal programme; return positions, masses and a bound."""
    costs = tuple_costs(program, tuples.members, tuples.distances)
    masses, bound, _ = solve_multimarginal(
        tuples.members, costs, program.masses, program.cap * program.shares
    )
    return tuples.centers, masses * program.mass_unit, program.to_user_bound(bound)


def solve_on_centroids(
    problem: Problem, centers: Floats
) -> tuple[Floats, Floats, float]:
    """Solve the fixed-support programme on the centroid set; return the same."""
    solution = solve_lp(problem, centers)
    return *solution.center.atoms(0), solution.lower_bound


def solve_exact(problem: Problem) -> Solution:
    """Minimise `F` over all measures; without coordinates, over those on the bins."""
    space, p = problem.transport.space, problem.transport.p
    if not space.has_coordinates:
        return solve_lp(problem, problem.measures.locations)
    merged = merge_copies(problem)
    measures = merged.measures
    if len(measures) == 1:
        return replace(evaluate(problem, *measures.atoms(0)), n_iter=1)
    program = bounding_program(merged)
    tuples = list_tuples(measures, merged.weights, space, program.reach, p)
    centers = distinct_centers(tuples)
    n_tuples = len(tuples.members)
    if len(centers) == 0:
        empty = evaluate(problem, centers, np.zeros(0))
        return replace(empty, lower_bound=empty.objective, n_iter=1)

    def proven(positions: Floats, masses: Floats, bound: float) -> Solution:
        found = evaluate(problem, positions, masses)
        bound = min(bound * (1 - _CENTER_ERROR), found.objective)
        converged = found.objective - bound <= _GAP * found.objective
        return replace(found, lower_bound=bound, n_iter=1, converged=converged)

    # The centroid programme is the smaller only where many tuples share a centre.
    if len(centers) < n_tuples and Program(merged, centers).n_arcs < min(
        n_tuples, LARGEST_LP
    ):
        solution = proven(*solve_on_centroids(merged, centers))
        if solution.converged:
            return solution
    return proven(*solve_on_tuples(program, tuples))
