"""The last move of a local search: bringing the total mass to the samples' median.

For a large C, some optimum has the median total. Near that total, about half of the
weight wants more mass and half wants less, so the derivatives of `F` by the masses
nearly cancel. A change of mass then pays only after the other atoms have moved, and no
derivative predicts that. So we simply make the change, run some sweeps, and keep the
result if its cost is lower.
"""

import numpy as np

from ..._common.types import Floats
from ..._numerics.tolerances import NOISE
from ..problem import dot
from ..totals import median_interval
from .local_search import LocalSearch, Outcome
from .matching import Matching, taken_in_turn

# A trial is given up once this many more sweeps like the last would not make it pay.
_PATIENCE = 3


def _missing_mass(matching: Matching) -> float:
    """Return the mass to add for a median total, negative if there is too much."""
    samples, mass = matching.samples, matching.masses.sum()
    nearest = np.clip(mass, *median_interval(samples.measures.totals, samples.weights))
    return float(nearest - mass) if abs(nearest - mass) > NOISE * mass else 0.0


def _changed(
    matching: Matching, slopes: Floats, amount: float
) -> tuple[Floats, Floats] | None:
    """Add `amount` by doubling the cheapest atoms, or remove it from the dearest.

    Return None if moving the atoms is unlikely to win back the cost of the change. That
    is so if the change costs more, for unit mass, than transport does now.
    """
    positions, masses = matching.positions, matching.masses
    prices = np.sign(amount) * slopes
    order = np.argsort(prices, kind="stable")
    parts = np.empty(len(order))
    parts[order] = taken_in_turn(abs(amount), masses[order])
    if dot(parts, prices) / parts.sum() >= matching.transport_cost / masses.sum():
        return None
    if amount > 0:
        positions, changed = np.tile(positions, (2, 1)), np.append(masses, parts)
    else:
        changed = masses - parts
    kept = changed > NOISE * np.resize(masses, len(changed))
    return (positions[kept], changed[kept]) if kept.any() else None


def toward_median(search: LocalSearch, last: Outcome, max_iter: int) -> Outcome:
    """Try the median total mass from where a search ended, and then half the way."""
    best, n_iter, converged, work = last
    if search.is_hasty or len(best.masses) == 0 or n_iter >= max_iter:
        return last
    if (missing := _missing_mass(best)) == 0:
        return last
    slopes = search.match(best.positions, best.masses)[1]
    least = search.least_gains(best, work)[1]
    for amount in (missing, missing / 2):
        if (atoms := _changed(best, slopes, amount)) is None:
            continue
        trial = search.match(*atoms)[0].recentered()
        while n_iter < max_iter:
            before, trial, n_iter = trial.cost, search.sweep(trial)[0], n_iter + 1
            gain = before - trial.cost
            if _PATIENCE * gain <= max(trial.cost - best.cost, least):
                break
        if trial.cost < (1 - NOISE) * best.cost:
            return Outcome(trial.shrunk(), n_iter, converged)
    return Outcome(best, n_iter, converged)
