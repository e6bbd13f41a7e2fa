"""The free-support barycenter to proven optimality, by the paper's two programmes."""

from dataclasses import replace

import numpy as np

from ..._common.types import Floats, Ints
from ..._measures.packed import group_sums
from ..._numerics.tolerances import EXACT_GAP
from ..._transport.solver import Guess
from ..bracket import Bracket
from ..exact_masses import exact_floor, round_masses
from ..fixed.lp import solve_lp
from ..fixed.methods.exact import LARGEST_LP
from ..fixed.program import Program
from ..normalised import Normalised
from ..problem import Problem, Reason, Solution, dot
from .centroids import Tuples, distinct_centers, list_tuples
from .groups import merge_copies
from .matching import single_measure
from .multimarginal import solve_multimarginal

# Centres are found, and told apart, to better than this relative error in their cost.
_CENTER_ERROR = 1e-11


def evaluate(
    problem: Problem, positions: Floats, masses: Floats, links: Guess | None = None
) -> Solution:
    """Return atoms as a solution with its exact objective, and no proof yet.

    Any `links` from the atoms to the samples, which need positive masses, save work.
    """
    positions, masses = positions[masses > 0], masses[masses > 0]
    guess = None
    if len(masses) and len(problem.measures.masses):
        positions, places = np.unique(positions, axis=0, return_inverse=True)
        masses = group_sums(places, masses, len(positions))
        normalised = Normalised(problem, positions)
        center = normalised.to_center(masses / normalised.mass_unit, positions)
        if links is not None and len(center.sites) == len(positions):
            atoms = places[links.sources].astype(np.uint32)
            guess = Guess(links.indptr, links.targets, atoms, links.masses)
        positions, masses = center.atoms(0)
    center = single_measure(positions, masses)
    bracket = Bracket(problem)
    bracket.offer(center, problem.costs(center, guess))
    return bracket.solution(0, Reason.SETTLED)


def normalise(problem: Problem) -> Normalised:
    """Return the problem in units that suit atoms anywhere among the points."""
    return Normalised(problem, problem.measures.locations)


def tuple_costs(normalised: Normalised, members: Ints, distances: Floats) -> Floats:
    """Return the `F` of a unit atom against the points of each tuple."""
    moves = normalised.cost_function.costs(distances)
    return dot(np.where(members >= 0, moves, normalised.cap), normalised.weights)


def solve_on_tuples(
    normalised: Normalised, tuples: Tuples
) -> tuple[Floats, Floats, float]:
    """Solve the multi-marginal programme; return positions, masses and a bound."""
    costs = tuple_costs(normalised, tuples.members, tuples.distances)
    floor = exact_floor(normalised)
    found = solve_multimarginal(
        normalised, tuples.members, costs, EXACT_GAP / 10, floor
    )
    used = np.flatnonzero(found.x)
    positions, places = np.unique(tuples.centers[used], axis=0, return_inverse=True)
    exact = np.zeros(len(positions), object)
    np.add.at(exact, places, found.x[used])
    masses = round_masses(normalised.problem.transport.space, positions, exact)
    bound = normalised.to_user(float(found.bound - floor))
    return positions, masses * normalised.mass_unit, bound


def solve_on_centroids(
    problem: Problem, centers: Floats
) -> tuple[Floats, Floats, float]:
    """Solve the programme on the centroid set; return positions, masses and a bound."""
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
        return replace(
            evaluate(problem, *measures.atoms(0)), n_iter=1, reason=Reason.PROVEN
        )
    normalised = normalise(merged)
    tuples = list_tuples(
        measures, merged.weights, space, normalised.cost_function.reach, p
    )
    centers = distinct_centers(tuples)
    n_tuples = len(tuples.members)
    if len(centers) == 0:
        empty = evaluate(problem, centers, np.zeros(0))
        return replace(
            empty, lower_bound=empty.objective, n_iter=1, reason=Reason.PROVEN
        )

    def proven(positions: Floats, masses: Floats, bound: float) -> Solution:
        bracket = Bracket.of(problem, evaluate(problem, positions, masses))
        bracket.raise_bound(bound * (1 - _CENTER_ERROR))
        return bracket.exact_solution()

    # The centroid programme is the smaller only where many tuples share a centre.
    if len(centers) < n_tuples and Program(merged, centers).scan.n_arcs < min(
        n_tuples, LARGEST_LP
    ):
        solution = proven(*solve_on_centroids(merged, centers))
        if solution.converged:
            return solution
    return proven(*solve_on_tuples(normalised, tuples))
