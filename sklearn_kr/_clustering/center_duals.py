"""Lower bounds on the costs from histograms to centres, from plans between the centres.

The potentials of the plan between two centres are feasible for any histogram against
either of them. For a histogram near the first they are nearly optimal against the
second, whatever its noise, and the bound is one dot product.
"""

import math
from typing import Any

import numpy as np
from scipy import sparse

from .._common.types import Floats, Ints
from .._measures.packed import Measures
from .._numerics.tolerances import COST_ACCURACY, MASS_TOLERANCE
from .._transport.engine import Transport, mean_work

# A sample meets every pair of centres, which beyond so many takes as long as a solve.
_MOST_CENTERS = 32

# The plans may take this share of the time of solving all open pairs. The bounds of the
# pruning loop would rule out most of those too, if a little more slowly.
_AFFORDABLE = 0.005

# Those bounds fail on faint patterns, so there the plans may take this share.
_AFFORDABLE_IF_FAINT = 0.25

# Patterns are faint if the centres all share at least this much of their mass.
_FAINT = 0.75


def _on_bins(histograms: Measures, bins: Ints) -> Any:
    """Return the masses as a sparse matrix, on ascending bins that hold them all."""
    columns = np.searchsorted(bins, histograms.sites)
    arrays = histograms.masses, columns, histograms.indptr
    return sparse.csr_array(arrays, (len(histograms), len(bins)))


def duals_pay(
    transport: Transport, samples: Measures, centers: Measures, n_open: int
) -> bool:
    """Tell whether the bounds are worth their time, with so many pairs unsolved."""
    k = len(centers)
    n_plans = k * (k - 1) / 2
    if not 1 < k <= _MOST_CENTERS or n_plans > _AFFORDABLE_IF_FAINT * n_open:
        return False
    if not (samples.shares_sites_with(centers) and centers.sizes.all()):
        return False
    common = _on_bins(centers, centers.occupied_sites()).min(axis=0).sum()
    is_faint = common >= _FAINT * centers.totals.mean()
    plans = n_plans * mean_work(transport.solver(centers, centers), centers, centers)
    solves = n_open * mean_work(transport.solver(samples, centers), samples, centers)
    return bool(plans <= (_AFFORDABLE_IF_FAINT if is_faint else _AFFORDABLE) * solves)


def dual_bounds(transport: Transport, samples: Measures, centers: Measures) -> Floats:
    """Return a lower bound on the cost from each sample (row) to each centre."""
    k = len(centers)
    firsts, seconds = np.triu_indices(k, 1)
    plan = transport.plan(centers, centers, firsts, seconds)
    f = np.split(plan.f, np.cumsum(centers.sizes[firsts])[:-1])
    g = np.split(plan.g, np.cumsum(centers.sizes[seconds])[:-1])
    # Each centre's potentials, by its own number and that of the other centre.
    potentials: dict[Any, Floats] = dict(
        zip(zip(firsts, seconds, strict=True), f, strict=True)
    )
    potentials |= zip(zip(seconds, firsts, strict=True), g, strict=True)

    length = transport.C
    if math.isinf(length):
        x = centers.locations[centers.occupied_sites()]
        length = transport.space.span(x, x)
    bins = np.union1d(samples.occupied_sites(), centers.sites)
    masses = _on_bins(samples, bins)
    places = np.searchsorted(bins, centers.sites)
    own = [slice(*centers.indptr[j : j + 2]) for j in range(k)]
    bounds = np.zeros((len(samples), k))
    with np.errstate(all="ignore"):
        # Potentials are rounded, and totals that are nearly equal count as equal.
        largest = max(np.abs(plan.f).max(), np.abs(plan.g).max())
        error = COST_ACCURACY * np.float64(length) ** transport.p
        error += 2 * MASS_TOLERANCE * largest
        for j in range(k):
            on_bins = np.empty((len(bins), k - 1))
            constants = np.empty(k - 1)
            for column, other in enumerate(np.delete(np.arange(k), j)):
                # No cost is negative, so this is feasible where `other` has no mass.
                on_bins[:, column] = -potentials[j, other].max(initial=0.0)
                on_bins[places[own[other]], column] = potentials[other, j]
                constants[column] = (
                    potentials[j, other] * centers.masses[own[j]]
                ).sum()
            values = (masses @ on_bins + constants).max(axis=1)
            bounds[:, j] = values - error * (samples.totals + centers.totals[j])
    return np.where(np.isfinite(bounds) & (bounds > 0), bounds, 0.0)
