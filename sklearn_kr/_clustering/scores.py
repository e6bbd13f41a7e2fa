"""The score of a barycenter, which can be compared between values of C."""

import numpy as np

from .._barycenter.problem import Problem, dot
from .._common.types import Floats
from .._geometry.space import probe_rows
from .._measures.packed import Measures
from .._neighbors.bounds import mass_floor

# Points over which the reference of `structure_explained` is spread within a box.
_REFERENCE_SIZE = 256


def _floor_costs(problem: Problem, gaps: Floats) -> Floats:
    """Return the cost of destroying these masses, even if `C^p` alone overflows."""
    C, p = problem.transport.C, problem.transport.p
    with np.errstate(over="ignore"):
        return mass_floor(gaps, C, p) ** p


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
