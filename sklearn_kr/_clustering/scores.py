"""Scores that can be compared between values of C, as the inertia cannot."""

import math

import numpy as np

from .._barycenter.problem import Problem, dot
from .._common.types import Floats, Ints
from .._measures.packed import Measures
from .._numerics.tolerances import COST_ACCURACY, TOTAL_ROUNDING

#: The least shape explained. NaN would rank last too, but makes every search warn.
WORST_SHAPE = -1.0


# Points over which the reference of `structure_explained` is spread within a box.
_REFERENCE_SIZE = 256


def _penalty_on(masses: Floats, problem: Problem) -> Floats:
    """Return the cost of destroying these masses, even if `C^p` alone overflows."""
    C, p = problem.transport.C, problem.transport.p
    with np.errstate(over="ignore"):
        return (C * (masses / 2) ** (1 / p)) ** p


def _mean_excess(problem: Problem, costs: Floats, center_masses: Floats) -> float:
    """Return the mean cost beyond what the differences in total mass explain."""
    if math.isinf(problem.transport.C):
        return float(dot(costs, problem.weights))
    masses = problem.measures.totals
    gaps = np.abs(masses - center_masses)
    gaps[gaps <= TOTAL_ROUNDING * masses] = 0.0
    excess = costs - _penalty_on(gaps, problem)
    return float(
        dot(np.where(excess > COST_ACCURACY * costs, excess, 0.0), problem.weights)
    )


def shape_explained(
    problem: Problem, centers: Measures, labels: Ints, costs: Floats, overall: Measures
) -> float:
    """Compare the samples' excess cost to their centres with that to `overall`.

    It is `1 - within / total` where that is positive. Below, it is `total / within -
    1`, which keeps the order and ends at -1, the score if nothing is to explain.
    """
    within = _mean_excess(problem, costs, centers.totals[labels])
    total = _mean_excess(problem, problem.costs(overall), overall.totals)
    return (total - within) / max(total, within) if total > 0 else WORST_SHAPE


def reference_places(samples: Measures, center: Measures) -> Floats:
    """Return the fixed support of `center`, or else locations that span the samples."""
    if center.shared or samples.shared:
        return (center if center.shared else samples).locations.copy()
    points = samples.locations[samples.sites]
    if len(points) == 0:
        return points
    from scipy.stats import qmc

    low, high = points.min(axis=0), points.max(axis=0)
    sequence = qmc.Halton(len(low), rng=np.random.default_rng(0))
    return low + sequence.random(_REFERENCE_SIZE) * (high - low)


def structure_explained(problem: Problem, center: Measures, places: Floats) -> float:
    """Return how much nearer the samples are to `center` than to its mass spread out.

    The mass is spread evenly over the locations `places`, and the gain is a share of
    the cost of matching nothing at all.
    """
    mass = float(center.totals[0])
    if mass == 0 or math.isinf(problem.transport.C):
        return 0.0
    even = Measures.from_histograms(
        np.full((1, len(places)), mass / len(places)), places
    )
    gain = problem.objective(even) - problem.objective(center)
    most = dot(_penalty_on(problem.measures.totals + mass, problem), problem.weights)
    return float(gain / most)
