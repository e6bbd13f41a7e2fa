"""Scores that can be compared between values of C, as the inertia cannot."""

import numpy as np

from .._barycenter.problem import Problem, dot
from .._barycenter.totals import median_interval
from .._common.types import Floats, Ints
from .._geometry.space import probe_rows
from .._measures.packed import Measures
from .._neighbors.bounds import mass_floor
from .._numerics.tolerances import COST_ACCURACY, TOTAL_ROUNDING
from .assignment import nearest_centers
from .centers import Cluster, Effort, solve_center

#: The least shape explained. NaN would rank last too, but makes every search warn.
WORST_SHAPE = -1.0

# The relative gap to which the barycenter of all samples is solved.
_OVERALL_GAP = 1e-3

# Points over which the reference of `structure_explained` is spread within a box.
_REFERENCE_SIZE = 256

# A centre is drained if it has less than this share of its samples' median total.
_DRAINED = 0.05


def drained_centers(
    centers: list[Measures], labels: Ints, totals: Floats, weights: Floats
) -> list[int]:
    """Return the clusters whose centres have lost nearly all their samples' mass."""
    drained = []
    for j in np.unique(labels).tolist():
        own = labels == j
        median = median_interval(totals[own], weights[own] / weights[own].sum())[0]
        if centers[j].totals[0] < _DRAINED * median:
            drained.append(j)
    return drained


def _floor_costs(problem: Problem, gaps: Floats) -> Floats:
    """Return the cost of destroying these masses, even if `C^p` alone overflows."""
    C, p = problem.transport.C, problem.transport.p
    with np.errstate(over="ignore"):
        return mass_floor(gaps, C, p) ** p


def _mean_excess(problem: Problem, costs: Floats, center_totals: Floats) -> float:
    """Return the mean cost beyond what the differences in total mass explain."""
    gaps = np.abs(problem.measures.totals - center_totals)
    gaps[gaps <= TOTAL_ROUNDING * problem.measures.totals] = 0.0
    excess = costs - _floor_costs(problem, gaps)
    excess[excess <= COST_ACCURACY * costs] = 0.0
    return float(dot(excess, problem.weights))


def shape_explained(problem: Problem, centers: list[Measures]) -> float:
    """Compare the samples' excess cost to their centres with that to their barycenter.

    It is `1 - within / total` where that is positive. Below, it is `total / within -
    1`, which keeps the order and ends at -1, the score if nothing is to explain.
    """
    transport, samples = problem.transport, problem.measures
    labels, costs = nearest_centers(transport, samples, centers)
    within = _mean_excess(problem, costs, Measures.concatenate(centers).totals[labels])
    everyone = Cluster(np.arange(len(samples)), problem.weights, seed=0)
    effort = Effort(_OVERALL_GAP, thorough=True)
    overall = solve_center(transport, samples, everyone, effort).center
    total = _mean_excess(problem, problem.costs(overall), overall.totals)
    return (total - within) / max(total, within) if total > 0 else WORST_SHAPE


def reference_locations(problem: Problem, center: Measures) -> Floats:
    """Return the fixed support of `center`, or else locations that span the samples."""
    samples, space = problem.measures, problem.transport.space
    if center.shared or samples.shared:
        return (center if center.shared else samples).locations.copy()
    points = samples.locations[samples.sites]
    if len(points) == 0:
        return points
    from scipy.stats import qmc

    low, high = points.min(axis=0), points.max(axis=0)
    sequence = qmc.Halton(len(low), rng=np.random.default_rng(0))
    in_box = low + sequence.random(_REFERENCE_SIZE) * (high - low)
    # Going there from the samples' points keeps to their categories, or their sphere.
    origins = points[np.resize(probe_rows(len(points)), _REFERENCE_SIZE)]
    return space.displace(origins, space.offsets_from(origins, in_box))


def structure_explained(problem: Problem, center: Measures, locations: Floats) -> float:
    """Return how much nearer the samples are to `center` than to its mass spread out.

    The mass is spread evenly over `locations`, and the gain is a fraction of the cost
    of matching nothing at all. It is 0 for an empty centre, and at an infinite C.
    """
    mass, n = float(center.totals[0]), len(locations)
    most = dot(_floor_costs(problem, problem.measures.totals + mass), problem.weights)
    if mass == 0 or most == 0:
        return 0.0
    even = Measures.from_histograms(np.full((1, n), mass / n), locations)
    return float((problem.objective(even) - problem.objective(center)) / most)
